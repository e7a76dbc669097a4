"""The summary of a test of equal slopes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from jicostats._assess.shared.groups import FEWEST_UNITS
from jicostats._assess.shared.verdicts import LEVEL, Verdict, verdicts
from jicostats._assess.slope_test.causes import Curve
from jicostats._assess.slope_test.slopes import SlopeEvidence
from jicostats._base.arrays import Bools
from jicostats._base.messages import listing, name_groups, show
from jicostats._base.note import Note, Remark
from jicostats._design import meaning
from jicostats._inference.variance import response_sd
from jicostats._report.notes import on_narrow_response
from jicostats._report.summary import overview
from jicostats._report.tables import Report, ReportTable, fixed, p_equals, pvalue
from jicostats._sources.data import Data

_LISTED = 12
# The verdict names at most so many groups, in at most so many words.
_NAMED = 3
_WORDS = 45
# With fewer clusters, each has so much of its group's score that one can decide it.
_FEW_CLUSTERS = 15


def summarise_slopes(data: Data, evidence: SlopeEvidence) -> Report:
    """Tabulate the groups, and the predictors that stand out."""
    design = data.design
    by_group = evidence.groups
    by_term = evidence.terms
    flagged = by_term.pvalue <= LEVEL
    facts = {
        "Null hypothesis:": "equal slopes",
        "p-value:": pvalue(evidence.overall),
        "Sign flips:": evidence.n_resamples,
    }
    count = _units(data).capitalize()
    if len(design.covariates) and not data.clustered:
        count += " beyond\ncovariates"
    groups: dict[str, Iterable[object]] = {
        "Group": design.groups,
        count: evidence.units,
        "Statistic": [fixed(value, 2) for value in by_group.statistic],
        "p-value": map(pvalue, by_group.pvalue),
        "Predictors\nflagged": flagged.sum(axis=1),
    }
    order = np.argsort(-np.abs(by_term.statistic[flagged]), kind="stable")
    g, j = np.argwhere(flagged)[order[:_LISTED]].T
    terms: dict[str, Iterable[object]] = {
        "Group": design.groups[g],
        "Predictor": [design.terms[i] for i in j],
        "Association": np.where(by_term.statistic[g, j] > 0, "higher", "lower"),
        "Statistic": [fixed(value, 2) for value in by_term.statistic[g, j]],
        "p-value": map(pvalue, by_term.pvalue[g, j]),
    }
    title = f"Predictors that differ ({len(g)} of {flagged.sum()})"
    tables = [
        overview("Test of Equal Slopes", data, evidence.n_rows.sum(), facts),
        ReportTable.of("Groups", groups),
        replace(ReportTable.of(title, terms), aligns="lll"),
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
    yield from doubts(data, evidence, LEVEL)


def untested(data: Data, evidence: SlopeEvidence) -> Iterator[str]:
    """Name the groups that were not tested, and say why."""
    why = np.array(reasons(data, evidence))
    for text in np.unique(why[why != ""]):
        groups = data.design.groups[why == text]
        yield f"Not tested, with {text}: {name_groups(groups)}."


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


def _who_departs(data: Data, evidence: SlopeEvidence, which: Bools, most: int) -> str:
    """Name the groups that depart. Of the last two, neither can be singled out."""
    labels = data.design.groups
    test = evidence.groups
    named = np.flatnonzero(which).tolist()
    alone = [g for g in named if g not in test.pair]
    parts = []
    if alone:
        verb = "departs" if len(alone) == 1 else "depart"
        names = name_groups(labels[alone], most)
        parts.append(f"{names} {verb} from the pooled slopes")
    if len(alone) < len(named):
        parts.append(f"{name_groups(labels[list(test.pair)])} differ from each other")
    return ", and ".join(parts)


def on_few_clusters(data: Data, evidence: SlopeEvidence, alpha: float) -> Iterator[str]:
    """Say so if a group that departs has few clusters."""
    departs = evidence.groups.pvalue <= alpha
    if data.clustered and (evidence.units[departs] < _FEW_CLUSTERS).any():
        yield (
            "With so few clusters, one of them can decide which groups and "
            "predictors are flagged. Repeat the test without any unusual one."
        )


def on_leverage(data: Data, evidence: SlopeEvidence) -> Iterator[Note]:
    """Name a row that could decide a slope alone."""
    if far_out := evidence.far_row:
        position, leverage = far_out
        far = "lies far from the others in its predictors"
        outcome = "and can decide which effects differ. Repeat the analysis without it."
        row = show(data.index[position])
        yield Note(
            f"Row {row} {far} (leverage {leverage:.2f}), {outcome}",
            discreet=f"One row {far}, {outcome}",
        )


def claim(strength: Verdict) -> str:
    """Open the sentence on whether the slopes differ."""
    return {
        Verdict.CLEAR: "The slopes differ between the groups",
        Verdict.BORDERLINE: "The evidence is borderline that the slopes differ",
        Verdict.NONE: "There is no evidence that the groups' slopes differ as a whole",
    }[strength]


def wordings(
    data: Data, evidence: SlopeEvidence, alpha: float, kind: str = ""
) -> Iterator[str]:
    """Say whether the slopes differ and in which groups, and then without the groups.

    That takes at most two sentences, with any on the ``kind`` of a clear difference.
    """
    if np.isnan(evidence.overall):
        return
    strength = Verdict.of(evidence.overall, alpha)
    said = f"{claim(strength)} ({p_equals(evidence.overall)})"
    if strength == Verdict.NONE:
        yield f"{said}. That does not show that they are equal."
    if strength == Verdict.CLEAR and len(data.design.groups) > 2:
        departs = verdicts(evidence.groups.pvalue, alpha) == Verdict.CLEAR
        for most in range(_NAMED, 0, -1):
            who = _who_departs(data, evidence, departs, most)
            if len(f"{said} {who}".split()) > _WORDS:
                continue
            if kind:
                yield f"{said}; {who}. {kind}"
            else:
                yield f"{said}. {who[:1].upper()}{who[1:]}."
    yield f"{said}. {kind}".rstrip()


def kind_of_difference(data: Data, evidence: SlopeEvidence, alpha: float) -> Note:
    """Say which duller causes would explain a clear difference, and what to do then."""
    if Verdict.of(evidence.overall, alpha) != Verdict.CLEAR:
        return Note()
    curve = evidence.curve
    strength = evidence.beyond_strength
    beyond_curve = Verdict.of(curve.remaining, alpha) == Verdict.CLEAR
    beyond_strength = Verdict.of(strength, alpha) == Verdict.CLEAR
    if not beyond_curve and curve.curvature <= alpha:
        cause = "The groups may lie on different parts of one curve"
        return Note(
            f"{cause}: the relation bends within them ({p_equals(curve.curvature)}), "
            "and allowing for that leaves no clear difference "
            f"({p_equals(curve.remaining)}).",
            _remedy(data, curve),
            opening=Note(f"{cause}."),
        )
    if not beyond_strength and not np.isnan(strength):
        cause = "The groups may have one pattern of slopes at different strengths"
        return Note(
            f"{cause}: allowing for that leaves no clear difference "
            f"({p_equals(strength)}).",
            "A narrow range of the response or less reliable predictors can cause "
            "that. For the strengths, use model.cross_predict().",
            opening=Note(f"{cause}."),
        )
    if not beyond_curve:
        return Note(
            f"No bend shows within the groups ({p_equals(curve.curvature)}), but the "
            "data cannot rule out a slight one as the cause of the difference."
        )
    if beyond_strength:
        return Note.led_by(
            "The pattern of slopes differs.",
            f"Neither a shared curve ({p_equals(curve.remaining)}) nor a strength for "
            f"each group ({p_equals(strength)}) explains the difference.",
        )
    return Note()


def _remedy(data: Data, curve: Curve) -> str:
    """Advise what would straighten a curve, and is not in the formula yet."""
    design = data.design
    if curve.column is None:
        outcome = design.outcome
        if design.formula and not (outcome and outcome.expression.is_column):
            return "Try another transformation of the response."
        if curve.upward and (data.rows.y >= 0).all():
            name = "logarithm" if (data.rows.y > 0).all() else "square root"
            return f"Try the {name} of the response."
        change = "compresses" if curve.upward else "stretches"
        return f"Try a transformation that {change} the upper end of the response."
    sources = meaning.sources(design)[curve.column]
    names = [name for name in sources if meaning.levels_of(design, name) is None]
    named = listing(names or sources)
    if all(meaning.is_straight(design, name) for name in names):
        return f"Try a squared term or a spline in {named}."
    wide = (factor for factor in design.layout.factors if factor.width > 1)
    if any(c.label in names for factor in wide for c in factor.expression.columns):
        return f"Try more degrees of freedom for {named}."
    return f"Try a spline in {named}."


def _findings(data: Data, evidence: SlopeEvidence) -> Iterator[Remark]:
    yield from islice(wordings(data, evidence, LEVEL), 1)
    if kind := kind_of_difference(data, evidence, LEVEL):
        yield kind
    flagged = (evidence.terms.pvalue <= LEVEL).any()
    if evidence.overall <= LEVEL:
        for note in on_narrow_response(data, response_sd(data.rows.standardised())):
            yield note.statement
        yield from on_few_clusters(data, evidence, LEVEL)
    elif flagged:
        yield (
            f"At {LEVEL:.0%}, single predictors differ all the same. A difference in "
            "one or two slopes shows in the predictors first."
        )
    if flagged:
        yield Note(
            "A flagged predictor may stand in for one that goes with it.",
            "For each slope with the others held fixed, use model.estimate_effects().",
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
