"""The summary of the estimated effects."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.effects.evidence import (
    DIFFERS,
    OVERALL_ONLY,
    SHARED,
    EffectEvidence,
)
from jicostats._assess.effects.reasons import FEWEST_UNUSUAL, Reason
from jicostats._assess.shared.clusters import FEWEST_UNITS
from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import listing
from jicostats._report.split import on_narrow_response
from jicostats._report.summary import overview
from jicostats._report.tables import Report, ReportTable, interval_ends, number, pvalue
from jicostats._sources.data import Data

# The table by group has about this many rows, and at most so many groups for a term.
_GROUP_ROWS, _GROUPS_PER_TERM = 24, 8
_QUESTIONS = {
    "partial": "A partial slope is a predictor's effect with all other predictors held "
    "fixed.",
    "marginal": "A marginal slope is a predictor's association with the response, "
    "whatever the other predictors do. It can differ between groups merely because "
    "the predictors' correlations do.",
}
_OTHER_KIND = {
    "partial": "Correlated predictors can predict well though none stands out from the "
    "rest. To see which go with the response at all, use kind='marginal'.",
    "marginal": "Predictors can hide each other's effects. To hold the others fixed, "
    "use kind='partial'.",
}


def summarise_effects(
    data: Data, evidence: EffectEvidence, alpha: float, top: int
) -> Report:
    """Tabulate the clearest predictors and the covariates, overall and by group."""
    errors = "model-based"
    if evidence.robust:
        errors = "cluster-robust" if data.clustered else "robust"
    facts = {
        "Slopes:": evidence.kind,
        "Standard errors:": errors,
        "Correction:": evidence.correction,
    }
    p = evidence.n_predictors
    predictors = evidence.clearest(alpha)[:top]
    covariates = np.arange(p, len(data.design.labels))
    title = f"Clearest predictors ({len(predictors)} of {p}), over all groups"
    tables = [
        overview("Effects", data, evidence.n_rows, facts),
        overall_table(title, data, evidence, predictors, alpha),
        overall_table("Covariates, over all groups", data, evidence, covariates, alpha),
        _by_group(data, evidence, np.append(predictors, covariates), alpha),
    ]
    notes = [
        *data.notes,
        _QUESTIONS[evidence.kind],
        *_findings(data, evidence, alpha),
        *cautions(data, evidence),
        *_other_missing(data, evidence),
    ]
    if not evidence.robust:
        notes.append(
            "Moments give only model-based errors. They assume independent rows, and "
            "equal noise within a group. Robust errors need the rows."
        )
    if data.scale in ("within", "group") and len(data.design.groups) > 1:
        notes.append(
            "Slopes are compared in the units of the data, not in each group's scale."
        )
    return Report([table for table in tables if table.rows], notes)


def overall_table(
    title: str, data: Data, evidence: EffectEvidence, terms: Ints, alpha: float
) -> ReportTable:
    """Tabulate the mean slopes of some terms, with their readings."""
    bounds, readings = evidence.bounds(alpha), evidence.readings(alpha)
    rows = [
        [
            data.design.labels[j],
            *(number(v, 3) for v in (evidence.slope[j, -1], *bounds[:, j, -1])),
            pvalue(evidence.adjusted[j]),
            pvalue(evidence.adjusted_differs[j]),
            "n/a" if np.isnan(evidence.slope[j, -1]) else readings[j],
        ]
        for j in terms
    ]
    header = [
        "Term",
        "Slope",
        *interval_ends(alpha),
        "Adj. p,\nslope",
        "Adj. p,\ndiffers",
    ]
    return ReportTable(title, [*header, "Reading"], rows, "lrrrrrr")


def _by_group(
    data: Data, evidence: EffectEvidence, terms: Ints, alpha: float
) -> ReportTable:
    """Tabulate the first terms. Of many groups, take those furthest from the mean."""
    groups, bounds = data.design.groups, evidence.bounds(alpha)
    per_term = min(len(groups), _GROUPS_PER_TERM)
    estimated = terms[~np.isnan(evidence.slope[terms, -1])]
    rows = []
    for j in estimated[: _GROUP_ROWS // per_term]:
        slope, se = evidence.slope[j], evidence.se[j]
        distance: Floats = np.abs(slope[:-1] - slope[-1]) / se[:-1]
        for place, g in enumerate(np.sort(np.argsort(-distance)[:per_term])):
            rows.append(
                [
                    "" if place else data.design.labels[j],
                    groups[g],
                    number(slope[g], 3),
                    number(se[g], 3),
                    pvalue(evidence.pvalue[j, g]),
                    *(number(end, 3) for end in bounds[:, j, g]),
                ]
            )
    title = "The first terms by group"
    if per_term < len(groups):
        title = f"The first terms, in the {per_term} groups furthest from their mean"
    header = ["Term", "Group", "Slope", "Std. err.", "P>|t|", *interval_ends(alpha)]
    return ReportTable(title, header, rows, "llrrrrr")


def _findings(data: Data, evidence: EffectEvidence, alpha: float) -> Iterator[str]:
    order, level = evidence.clearest(alpha), f"{100 * alpha:g}%"
    readings = evidence.readings(alpha)[order]
    named = {r: data.design.terms[order[readings == r]] for r in _SENTENCES}
    if np.isnan(evidence.slope[order, -1]).all():
        if evidence.kind == "partial":
            yield "No partial slope could be estimated. Try kind='marginal'."
    elif not any(map(len, named.values())):
        yield (
            f"At {level}, after correction, no predictor has a clear {evidence.kind} "
            f"slope. {_OTHER_KIND[evidence.kind]}"
        )
    elif len(data.design.groups) == 1:
        yield f"Clear at {level}, after correction: {listing(named[OVERALL_ONLY], 6)}."
    else:
        for reading, sentence in _SENTENCES.items():
            if len(named[reading]):
                yield sentence.format(level=level, names=listing(named[reading], 6))
        unsettled = data.design.terms[order[evidence.may_differ(alpha)[order]]]
        if len(unsettled):
            yield (
                f"Before correction the groups also differ in {listing(unsettled, 6)}, "
                "so do not call such an effect shared."
            )
        if len(named[DIFFERS]):
            yield from map(str, on_narrow_response(data, evidence.response_sd))


_SENTENCES = {
    DIFFERS: "At {level}, after correction, the groups differ in the slope of {names}.",
    SHARED: "A mean slope that stays clear without any one group, and no clear "
    "difference: {names}. Their slopes may still differ by as much as the intervals "
    "allow.",
    OVERALL_ONLY: "A mean slope that is no longer clear once one group is left out: "
    "{names}.",
}


def describe_reasons(data: Data) -> list[str]:
    """Put each `Reason` in words, in the order of their numbers."""
    units = "clusters" if data.clustered else "rows"
    beyond = " beyond the covariates" if len(data.design.covariates) else ""
    texts = {
        Reason.NONE: "",
        Reason.NO_RESIDUAL: "fitted exactly, so that no error shows",
        Reason.COLLINEAR: "exactly collinear with other terms",
        Reason.RARE: f"varies in fewer than {FEWEST_UNUSUAL} {units}",
        Reason.CONSTANT: "constant in the group",
        Reason.FLAT_RESPONSE: f"the response does not vary{beyond}",
        Reason.FEW_UNITS: f"fewer than {FEWEST_UNITS} {units}{beyond}",
        Reason.IMPUTED: "too few rows without imputed values",
    }
    return [texts[reason] for reason in Reason]


def cautions(data: Data, evidence: EffectEvidence) -> Iterator[str]:
    """Give the notes that also deserve a warning: whole groups or terms are missing."""
    reasons, texts = evidence.estimates.reasons, describe_reasons(data)
    for reason in (Reason.FEW_UNITS, Reason.FLAT_RESPONSE, Reason.IMPUTED):
        if (lost := (reasons == reason).all(axis=0)).any():
            yield f"No slopes in {listing(data.design.groups[lost])}: {texts[reason]}."
    if len(collinear := np.flatnonzero((reasons == Reason.COLLINEAR).all(axis=1))):
        yield (
            f"No slopes for {listing(data.design.labels[collinear], 5)}: they are "
            "exactly collinear with other terms, so none can change while the rest "
            "stay fixed. Leave one of each such set out."
        )
    if evidence.estimates.uses_imputed:
        yield (
            "Few rows are complete, so imputed values were used as if they had been "
            "observed. A predictor's effect can then show in those that go with it. "
            "The slopes of kind='marginal' use observed values alone."
        )


def _other_missing(data: Data, evidence: EffectEvidence) -> Iterator[str]:
    """Count the missing slopes by reason, and the rows that imputing cost."""
    estimates, texts = evidence.estimates, describe_reasons(data)
    counts = np.bincount(estimates.reasons.ravel(), minlength=len(texts))
    if counts[1:].any():
        parts = [
            f"{n:,} ({text})"
            for n, text in zip(counts, texts, strict=True)
            if text and n
        ]
        yield (
            f"Of {counts.sum():,} slopes in groups, these are missing: "
            f"{'; '.join(parts)}. A term's mean is over the groups that have it. For "
            "each, see .reasons."
        )
    fewest = estimates.n_rows.sum(axis=1).min()
    if fewest < evidence.n_rows and not estimates.uses_imputed:
        yield (
            "Imputed values are no evidence, so their rows were left out. Each term "
            f"rests on at least {fewest:,} of the {evidence.n_rows:,} rows."
        )
