"""The summary of a test of equal slopes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.shared.clusters import FEWEST_UNITS
from jicostats._assess.slope_test.slopes import SlopeEvidence
from jicostats._base.arrays import Bools
from jicostats._base.messages import listing, series, show
from jicostats._base.note import Note, Remark
from jicostats._inference.variance import response_sd
from jicostats._report.split import on_narrow_response
from jicostats._report.summary import overview
from jicostats._report.tables import Report, ReportTable, fixed, pvalue
from jicostats._sources.data import Data

_LEVEL = 0.05  # The summary has no alpha, and reads p-values at the customary level.
_LISTED = 12
# With fewer clusters, each has so much of its group's score that one can decide it.
_FEW_CLUSTERS = 15
# Where p-values are known to be too small, one below this share of the level is still
# good evidence.
_BEYOND_DOUBT = 0.1


def summarise_slopes(data: Data, evidence: SlopeEvidence) -> Report:
    """Tabulate the groups, and the predictors that stand out."""
    design = data.design
    by_group = evidence.groups
    by_term = evidence.terms
    flagged = by_term.pvalue <= _LEVEL
    facts = {
        "Null hypothesis:": "equal slopes",
        "p-value:": pvalue(evidence.overall),
        "Sign flips:": evidence.n_resamples,
    }
    columns = evidence.units, by_group.statistic, by_group.pvalue, flagged.sum(axis=1)
    groups = [
        [label, units, fixed(statistic, 2), pvalue(p), count]
        for label, units, statistic, p, count in zip(
            design.groups, *columns, strict=True
        )
    ]
    count = _units(data).capitalize()
    if len(design.covariates) and not data.clustered:
        count += " beyond\ncovariates"
    header = ["Group", count, "Statistic", "p-value"]
    order = np.argsort(-np.abs(by_term.statistic[flagged]), kind="stable")
    terms = [
        [
            design.groups[g],
            design.terms[j],
            "higher" if by_term.statistic[g, j] > 0 else "lower",
            fixed(by_term.statistic[g, j], 2),
            pvalue(by_term.pvalue[g, j]),
        ]
        for g, j in np.argwhere(flagged)[order[:_LISTED]]
    ]
    tables = [
        overview("Test of Equal Slopes", data, evidence.n_rows.sum(), facts),
        ReportTable("Groups", [*header, "Predictors\nflagged"], groups, "lrrrr"),
        ReportTable(
            f"Predictors that differ ({len(terms)} of {flagged.sum()})",
            ["Group", "Predictor", "Association", "Statistic", "p-value"],
            terms,
            "lllrr",
        ),
    ]
    notes = [
        *data.notes,
        *_findings(data, evidence),
        *cautions(data, evidence),
        *on_leverage(data, evidence),
    ]
    if left_out := len(data.rows.y) - evidence.n_rows.sum():
        notes.append(
            f"Imputed values would pass for a difference, so {left_out:,} rows that "
            "have some were left out."
        )
    notes.append(_method(data))
    return Report([table for table in tables if table.rows], notes)


def reasons(data: Data, evidence: SlopeEvidence) -> list[str]:
    """Say for each group why it was not tested, or nothing."""
    few = f"fewer than {FEWEST_UNITS} {_units(data)}"
    if len(data.design.covariates):
        few += " beyond the covariates"
    flat = "no predictor that varies both in it and elsewhere"
    texts = np.full(len(evidence.units), flat, dtype=object)
    too_few = evidence.units < FEWEST_UNITS
    texts[too_few] = few
    lost_rows = evidence.n_rows < np.bincount(data.rows.codes)
    texts[too_few & lost_rows] = "too few rows without imputed values"
    texts[evidence.tested] = ""
    return list(texts)


def cautions(data: Data, evidence: SlopeEvidence) -> Iterator[str]:
    """Name the groups that were not tested, and say where the test is known to fail."""
    yield from untested(data, evidence)
    yield from doubts(data, evidence, _LEVEL)


def untested(data: Data, evidence: SlopeEvidence) -> Iterator[str]:
    """Name the groups that were not tested, and say why."""
    why = np.array(reasons(data, evidence))
    for text in np.unique(why[why != ""]):
        yield f"Not tested, with {text}: {listing(data.design.groups[why == text])}."


def doubts(data: Data, evidence: SlopeEvidence, alpha: float) -> Iterator[str]:
    """Give the reasons to distrust a rejection."""
    if not evidence.overall <= alpha:
        return
    if evidence.uses_imputed or (data.n_imputed and data.rows.filled is None):
        yield (
            "The test had to use imputed values as if they had been observed. A group "
            "that has more of them can seem to differ for that reason alone."
        )
    if data.scale == "within" and evidence.in_data_units > alpha:
        yield (
            "The slopes differ only in each group's own standard deviations. In the "
            f"units of the data p is {pvalue(evidence.in_data_units)}, so unequal "
            "noise or unequal spreads may be the whole difference."
        )
    if evidence.overall > _BEYOND_DOUBT * alpha and evidence.wide_and_unlike:
        yield (
            "The predictors outnumber a group's rows, and are far more correlated in "
            "some groups than in others. P-values can then be less than half of what "
            f"they should be, so {pvalue(evidence.overall)} is weak evidence."
        )


def who_departs(data: Data, evidence: SlopeEvidence, which: Bools, most: int) -> str:
    """Name the groups that depart. Of the last two, neither can be singled out."""
    labels = data.design.groups
    test = evidence.groups
    named = np.flatnonzero(which).tolist()
    alone = [g for g in named if g not in test.pair]
    parts = []
    if alone:
        verb = "departs" if len(alone) == 1 else "depart"
        names = [show(label) for label in labels[alone[:most]]]
        if len(alone) > most:
            names.append(f"{len(alone) - most:,} more")
        parts.append(f"{series(names)} {verb} from the pooled slopes")
    if len(alone) < len(named):
        first, second = (show(labels[g]) for g in test.pair)
        parts.append(f"{first} and {second} differ from each other")
    return ", and ".join(parts)


def on_few_clusters(data: Data, evidence: SlopeEvidence, alpha: float) -> Iterator[str]:
    """Say so if a group that departs has few clusters."""
    departs = evidence.groups.pvalue <= alpha
    if data.clustered and (evidence.units[departs] < _FEW_CLUSTERS).any():
        yield (
            "With so few clusters, one of them can decide which groups and "
            "predictors are flagged. Repeat the test without any unusual one."
        )


def on_leverage(data: Data, evidence: SlopeEvidence) -> Iterator[str]:
    """Name a row that could decide a slope alone."""
    if far_out := evidence.far_row:
        position, leverage = far_out
        yield (
            f"Row {show(data.index[position])} lies far from the others in its "
            f"predictors (leverage {leverage:.2f}), and can decide which effects "
            "differ. Repeat the analysis without it."
        )


def remedy_for_curve(data: Data) -> str:
    """Name what straightens a curve, given the signs of the response."""
    if (data.rows.y > 0).all():
        return "the logarithm of the response, a squared term or a spline"
    if (data.rows.y >= 0).all():
        return "the square root of the response, a squared term or a spline"
    return "a squared term or a spline"


def _findings(data: Data, evidence: SlopeEvidence) -> Iterator[Remark]:
    flagged = (evidence.terms.pvalue <= _LEVEL).any()
    if evidence.overall <= _LEVEL:
        who = who_departs(data, evidence, evidence.groups.pvalue <= _LEVEL, _LISTED)
        yield (
            f"The slopes differ between the groups. At {_LEVEL:.0%}, "
            f"{who}. That does not say that "
            "the difference is large: the Q-squared of a tuned fit does."
        )
        yield from _kind_of_difference(data, evidence)
        for note in on_narrow_response(data, response_sd(data.rows.standardised())):
            yield note.statement
        yield from on_few_clusters(data, evidence, _LEVEL)
    elif flagged:
        yield (
            f"At {_LEVEL:.0%}, single predictors differ, though no group's slopes do "
            "as a whole. A difference in one or two slopes shows in the predictors "
            "first."
        )
    elif evidence.overall > _LEVEL:
        yield (
            f"At {_LEVEL:.0%} there is no evidence that a group's slopes as a whole "
            "differ from the others'. They may differ by less than these data can show."
        )
    if flagged:
        yield Note(
            "A flagged predictor may stand in for one that goes with it.",
            "For each slope with the others held fixed, use model.estimate_effects().",
        )


def _kind_of_difference(data: Data, evidence: SlopeEvidence) -> Iterator[Remark]:
    """Say which duller causes would explain the difference, and what to do then."""
    _, curve, strength = evidence.checks.values()
    if curve > _LEVEL:
        yield (
            "One curved law could hold in all groups: allowing for it, p is "
            f"{pvalue(curve)}. Try {remedy_for_curve(data)}, and test again."
        )
    if strength > _LEVEL:
        yield Note(
            "The groups could have one pattern of slopes at different strengths: "
            f"allowing for that, p is {pvalue(strength)}. A narrow range of the "
            "response, as in groups cut on severity, or less reliable predictors "
            "weaken all of a group's slopes alike, and no scaling undoes that.",
            "For the strengths, use model.cross_predict().",
        )
    if curve <= _LEVEL and strength <= _LEVEL:
        yield (
            "The pattern of slopes differs. Neither one curved law for all groups "
            f"(p = {pvalue(curve)}) nor a strength for each (p = {pvalue(strength)}) "
            "explains the difference."
        )


def _method(data: Data) -> str:
    units = "the units of the data; intercepts and noise may differ"
    if data.scale == "within":
        units = "each group's standard deviations, so more noise makes them smaller"
    flipped = "whole clusters" if data.clustered else "rows"
    return (
        f"A score test, with the signs of {flipped} flipped. Each group is compared "
        "with the pooled slopes, in which noisy groups weigh less than in a fit's "
        f"joint part. Slopes are in {units}. The p-values are adjusted for all groups, "
        "or for all predictors in all groups."
    )


def _units(data: Data) -> str:
    return "clusters" if data.clustered else "rows"
