"""The summary of the estimated effects: one verdict for each variable."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jicostats._assess.effects.contrasts import Profile, in_range, observed
from jicostats._assess.effects.display import MANY_GROUPS, Display
from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.effects.meta_analysis import MetaAnalysis
from jicostats._assess.effects.pooling import DIFFERS, NOT_TESTED, OVERALL_ONLY, SHARED
from jicostats._assess.effects.regression import (
    FEWEST_UNUSUAL,
    ROWS_PER_COEFFICIENT,
    Reason,
)
from jicostats._assess.shared.groups import FEWEST_UNITS
from jicostats._base.arrays import Bools, Ints
from jicostats._base.messages import listing, name_groups, show
from jicostats._base.note import Note, Remark
from jicostats._core.linalg import TINY
from jicostats._design import meaning
from jicostats._report.names import Names
from jicostats._report.notes import on_narrow_response
from jicostats._report.summary import overview
from jicostats._report.tables import Report, ReportTable, interval_ends, number, pvalue
from jicostats._sources.data import Data

# The table by group has about this many rows, and at most so many groups for a line.
_GROUP_ROWS = 24
_GROUPS_PER_LINE = 8
_LINES = 8  # At most so many of a variable's levels or columns are listed.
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
_SENTENCES = {
    DIFFERS: "At {level}, after correction, the effect differs between the groups "
    "for {names}.",
    SHARED: "An effect in every group, with no evidence of a difference: {names}. "
    "Their slopes may still differ by as much as the intervals allow.",
    OVERALL_ONLY: "An effect on average, which is not shown to be present and alike in "
    "every group: {names}.",
}


def summarise_effects(display: Display, top: int) -> Report:
    """Tabulate the clearest predictors and the covariates, overall and by group."""
    data = display.names.data
    estimates = display.estimates
    errors = "model-based"
    if data.has_rows:
        errors = "cluster-robust" if data.clustered else "robust"
    facts = {
        "Slopes:": estimates.kind,
        "Standard errors:": errors,
        "Correction:": estimates.correction,
    }
    p = display.verdicts.n_predictors
    predictors = display.verdicts.clearest()[:top]
    covariates = np.arange(p, len(estimates.variables))
    listed = np.append(predictors, covariates)
    is_predictor = estimates.variables.is_predictor
    n_variables = int(is_predictor.sum())
    title = (
        f"Clearest predictors ({is_predictor[predictors].sum()} of {n_variables}), "
        "over all groups"
    )
    sites_table = _between_sites(display, listed)
    tables = [
        overview("Effects", data, int(estimates.sizes.sum()), facts, n_variables),
        overall_table(title, display, predictors),
        overall_table("Covariates, over all groups", display, covariates),
        _by_group(display, listed),
        sites_table,
    ]
    notes = [
        *data.notes,
        _QUESTIONS[estimates.kind],
        *_findings(display),
        *on_lines(display, listed),
        *on_borrowing(data, estimates),
        *_on_stratum(data, estimates),
        *cautions(display.names, estimates),
        *_other_missing(data, estimates),
    ]
    if sites_table.rows:
        notes.append(
            "The last table takes the groups as a sample. Tau is the standard "
            "deviation of their true slopes, and I2 its share of the variance. The "
            "prediction interval is for the slope in a new group."
        )
    if not data.has_rows:
        notes.append(
            "Moments give only model-based errors. They assume independent rows, and "
            "equal noise within a group. Robust errors need the rows."
        )
    if data.scale in ("within", "group") and len(data.design.groups) > 1:
        notes.append(
            "Slopes are compared in the units of the data, not in each group's scale."
        )
    return Report([table for table in tables if table.rows], notes)


def overall_table(title: str, display: Display, variables: Ints) -> ReportTable:
    """Tabulate each variable's verdict, with its mean slope or its lines beneath it."""
    verdicts = display.verdicts
    rows = []
    for v in variables:
        shown = display.variable(v)
        means = shown.estimates.with_bounds(display.alpha)[..., -1]
        figures = [[number(x, 3) for x in line] for line in means.T]
        tests = [pvalue(verdicts.adjusted[v]), pvalue(verdicts.adjusted_differs[v])]
        if shown.is_one_line:
            rows.append([shown.lines[0], *figures[0], *tests, verdicts.readings[v]])
            continue
        rows.append([shown.heading, "", "", "", *tests, verdicts.readings[v]])
        for line, cells in zip(shown.lines[:_LINES], figures, strict=False):
            rows.append([f"  {line}", *cells, "", "", ""])
        if (more := len(shown.lines) - _LINES) > 0:
            rows.append([f"  and {more} more", *[""] * 6])
    header = ["Term", "Slope", *interval_ends(display.alpha), "Adj. p,\nslope"]
    return ReportTable(title, [*header, "Adj. p,\ndiffers", "Reading"], rows, "lrrrrrr")


def on_lines(display: Display, variables: Iterable[int]) -> Iterator[str]:
    """Say how to read the lines of any factors, curves and interactions."""
    shown = [display.variable(v) for v in variables]
    said = []
    if any(one.shape in ("levels", "curve") for one in shown):
        said.append(
            "A factor or a curve has one verdict. The lines beneath it give the change "
            "in the response from the level or value in brackets."
        )
    if held := {name: value for one in shown for name, value in one.held.items()}:
        said.append(
            "A variable has one verdict together with its interactions. The slopes "
            f"beneath it hold with {display.held(held)}."
        )
    if said:
        yield " ".join(said)


def on_borrowing(data: Data, estimates: EffectEstimates) -> Iterator[str]:
    """Name the groups whose slopes are borrowed."""
    borrows = estimates.borrows
    if borrows.any():
        who = name_groups(data.design.groups[borrows], 6)
        if borrows.all():
            who = "all groups"
        yield (
            f"The slopes of {who} are borrowed: a mixed model holds the other "
            "predictors fixed, with the rows of all groups. Borrowed slopes resemble "
            "each other by construction, so their agreement is weak evidence."
        )


def _on_stratum(data: Data, estimates: EffectEstimates) -> Iterator[str]:
    if (small := estimates.in_stratum).any():
        yield (
            f"{small.sum():,} groups, with {estimates.sizes[small].sum():,} rows, have "
            "no errors of their own. In the means and tests they count as one stratum, "
            "with an intercept each and common slopes."
        )


def on_sample(
    data: Data, estimates: EffectEstimates, sites: MetaAnalysis
) -> Iterator[Remark]:
    """Say what keeps the groups from being a sample."""
    counted = (sites.groups.se > 0).any(axis=0)
    if (left_out := estimates.borrows & ~counted).any():
        yield Note(
            f"The sample leaves out {name_groups(data.design.groups[left_out])}, whose "
            "own rows cannot give the slopes.",
            "Fewer predictors, or kind='marginal', would let them count.",
        )
    if estimates.in_stratum.any() and not counted.any():
        yield Note(
            "No group has a row to spare, so noise cannot be told from differences "
            "between the groups.",
            "For the mean slope, use overall().",
        )


def on_zero(data: Data, estimates: EffectEstimates) -> Iterator[Remark]:
    """Name a slope that holds where another variable is 0, if no row is there."""
    variables = estimates.variables
    for v in np.flatnonzero(~variables.is_single & ~variables.is_interaction).tolist():
        products = variables.including([v])[1:]
        if products and estimates.lacks_zero(variables.own([v])):
            (name,) = variables.names[v]
            other = next(n for n in variables.names[products[0]] if n != name)
            yield Note(
                f"The slope of {show(other)} is that with {show(name)} at 0, which "
                "lies outside the data.",
                f"For a typical value, use profile({show(other)}) or summary().",
            )


def on_split(data: Data, reasons: Ints) -> Iterator[str]:
    """Name the groups that cannot give a contrast because they borrow."""
    if (split := (reasons == Reason.SPLIT).any(axis=0)).any():
        groups = name_groups(data.design.groups[split])
        yield f"No estimate in {groups}: {describe_reasons(data)[Reason.SPLIT]}."


def on_extrapolation(data: Data, along: Profile, reference: Any) -> Iterator[Remark]:
    """Name the groups whose curve is given beyond their range, or from beyond it."""
    seen = observed(data, along.name)
    if (
        seen is None
        or not along.is_curve
        or meaning.is_straight(data.design, along.name)
    ):
        return
    width = along.wanted.shape[1]
    inside = in_range(seen, along.values, width)
    if reference is not None:
        inside &= in_range(seen, [reference], width)
    given = along.wanted & ~np.isnan(along.estimates.value)
    if len(beyond := np.flatnonzero((given & ~inside)[:, :-1].any(axis=0))):
        yield Note(
            f"A value of {show(along.name)}, or the reference, lies outside the range "
            f"of {name_groups(data.design.groups[beyond])}. Effects there are "
            "extrapolations, and can be of any size.",
            "Choose values= and reference= within the range.",
        )


def _by_group(display: Display, variables: Ints) -> ReportTable:
    """Tabulate the first lines. Of many groups, take those furthest from the mean."""
    groups = display.names.data.design.groups
    borrows = display.estimates.borrows
    per_line = min(len(groups), _GROUPS_PER_LINE)
    rows: list[list[object]] = []
    for shown in map(display.variable, variables):
        slope, se = shown.estimates.value, shown.estimates.se
        pvalues = shown.estimates.pvalue
        bounds = shown.estimates.bounds(display.alpha)
        for j in np.flatnonzero(~np.isnan(slope[:, -1]))[:_LINES]:
            if len(rows) + per_line > _GROUP_ROWS:
                break
            distance = np.abs(slope[j, :-1] - slope[j, -1]) / (se[j, :-1] + TINY)
            chosen = np.sort(np.argsort(-distance)[:per_line])
            if shown.shape == "curve":  # A group has no line outside its own range.
                chosen = chosen[~np.isnan(slope[j, chosen])]
            for place, g in enumerate(chosen):
                rows.append(
                    [
                        "" if place else shown.lines[j],
                        f"{groups[g]} (borrowed)" if borrows[g] else groups[g],
                        number(slope[j, g], 3),
                        number(se[j, g], 3),
                        pvalue(pvalues[j, g]),
                        *(number(end, 3) for end in bounds[:, j, g]),
                    ]
                )
    title = "The first terms by group"
    if per_line < len(groups):
        title = f"The first terms, in the {per_line} groups furthest from their mean"
    header = ["Term", "Group", "Slope", "Std. err.", "P>|t|"]
    return ReportTable(title, [*header, *interval_ends(display.alpha)], rows, "llrrrrr")


def _between_sites(display: Display, variables: Ints) -> ReportTable:
    """Tabulate how much the true slopes vary, and what a new group may have."""
    rows = []
    for v in variables if len(display.estimates.sizes) >= MANY_GROUPS else []:
        shown = display.variable(v)
        sites = shown.sites
        prediction = sites.prediction(display.alpha)
        for j in np.flatnonzero(sites.n_groups[:_LINES] >= MANY_GROUPS):
            figures = sites.mean.value[j], sites.mean.se[j], sites.tau[j]
            rows.append(
                [
                    shown.lines[j],
                    sites.n_groups[j],
                    *(number(figure, 3) for figure in figures),
                    f"{sites.i_squared[j]:.0%}",
                    *(number(end, 3) for end in prediction[:, j]),
                ]
            )
    lower, upper = interval_ends(display.alpha)
    header = ["Term", "Groups", "Mean", "Std. err.", "Tau", "I2"]
    header += [f"Prediction\n{lower}", upper]
    return ReportTable("The groups as a sample", header, rows, "lrrrrrrr")


def _findings(display: Display) -> Iterator[Remark]:
    data = display.names.data
    kind = display.estimates.kind
    order = display.verdicts.clearest()
    readings = display.verdicts.readings[order]
    level = f"{100 * display.alpha:g}%"
    named = {r: [display.name(v) for v in order[readings == r]] for r in _SENTENCES}
    if (readings == NOT_TESTED).all():
        if kind == "partial":
            yield Note("No partial slope could be estimated.", "Try kind='marginal'.")
    elif not any(named.values()):
        yield Note(
            f"At {level}, after correction, no predictor has a clear {kind} slope.",
            _OTHER_KIND[kind],
        )
    elif len(data.design.groups) == 1:
        yield f"Clear at {level}, after correction: {listing(named[OVERALL_ONLY], 6)}."
    else:
        for reading, sentence in _SENTENCES.items():
            if named[reading]:
                yield sentence.format(level=level, names=listing(named[reading], 6))
        if named[DIFFERS]:
            yield from on_narrow_response(data, display.estimates.response_sd)


def describe_reasons(data: Data) -> list[str]:
    """Put each `Reason` in words, in the order of their numbers."""
    units = "clusters" if data.clustered else "rows"
    beyond = " beyond the covariates" if len(data.design.covariates) else ""
    too_few = f"fewer than {ROWS_PER_COEFFICIENT} rows for each coefficient"
    if data.clustered:
        too_few += ", or too few clusters for those that are constant in them"
    texts = {
        Reason.NONE: "",
        Reason.NO_RESIDUAL: "fitted exactly, so that no error shows",
        Reason.COLLINEAR: "exactly collinear with other terms",
        Reason.RARE: f"varies in fewer than {FEWEST_UNUSUAL} {units}",
        Reason.CONSTANT: "constant in the group",
        Reason.SPLIT: "borrowed slopes are estimated for one variable at a time",
        Reason.COVARIATE: "a covariate, in a group with too few rows to tell its "
        "effect from that of the predictors",
        Reason.FEW_ROWS: too_few,
        Reason.FLAT_RESPONSE: f"the response does not vary{beyond}",
        Reason.FEW_UNITS: f"fewer than {FEWEST_UNITS} {units}{beyond}",
        Reason.IMPUTED: "too few rows without imputed values",
    }
    return [texts[reason] for reason in Reason]


def lost_groups(data: Data, estimates: EffectEstimates) -> Iterator[str]:
    """Name the groups that take part in no test, and say why.

    A group may lack every single slope of a spline or a factor, and still test it.
    """
    texts = describe_reasons(data)
    reasons = estimates.reasons
    lost = (reasons.min(axis=0) != Reason.NONE) & ~estimates.in_stratum
    lost &= np.isnan(estimates.of_variables.in_group).all(axis=0)
    commonest = np.array([np.bincount(column).argmax() for column in reasons.T[lost]])
    for reason in np.unique(commonest):
        those = np.flatnonzero(lost)[commonest == reason]
        yield (
            f"No slopes in {name_groups(data.design.groups[those])}: {texts[reason]}. "
            "The overall slopes and the tests lack those "
            f"{estimates.sizes[those].sum():,} rows."
        )


def cautions(names: Names, estimates: EffectEstimates) -> Iterator[Remark]:
    """Give the notes that also deserve a warning."""
    yield from lost_groups(names.data, estimates)
    yield from doubts(names, estimates)


def doubts(names: Names, estimates: EffectEstimates) -> Iterator[Remark]:
    """Say which slopes are missing or doubtful because of the other predictors."""
    variables = estimates.variables

    def named(marks: Bools) -> str:
        owners = np.unique(variables.of_column[marks])
        return listing((names.variable(variables.names[v]) for v in owners), 5)

    # A variable that is tested has lost nothing, though some column may be redundant.
    untested = (estimates.of_variables.rank == 0)[variables.of_column]
    collinear = (estimates.reasons == Reason.COLLINEAR).any(axis=1) & untested
    if collinear.any():
        yield Note(
            f"No slopes for {named(collinear)}: they are exactly collinear with other "
            "terms, so none can change while the rest stay fixed.",
            "Leave one of each such set out.",
        )
    if estimates.uses_imputed:
        yield Note(
            "Few rows are complete, so imputed values were used as if they had been "
            "observed. A predictor's effect can then show in those that go with it.",
            "The slopes of kind='marginal' use observed values alone.",
        )


def _other_missing(data: Data, estimates: EffectEstimates) -> Iterator[Remark]:
    """Count the missing slopes by reason, and the rows that imputing cost."""
    texts = describe_reasons(data)
    # A redundant column, such as one of cr(), costs a variable that is tested nothing.
    tested = ~np.isnan(estimates.of_variables.in_group)[estimates.variables.of_column]
    redundant = tested & (estimates.reasons == Reason.COLLINEAR)
    reasons = np.where(redundant, Reason.NONE, estimates.reasons)
    counts = np.bincount(
        reasons[:, ~estimates.in_stratum].ravel(), minlength=len(texts)
    )
    if counts[1:].any():
        parts = [
            f"{n:,} ({text})"
            for n, text in zip(counts, texts, strict=True)
            if text and n
        ]
        yield Note(
            f"Of {counts.sum():,} slopes in groups, these are missing: "
            f"{'; '.join(parts)}. Means and tests use what each group can give.",
            "For each, see .reasons.",
        )
    fewest = estimates.n_rows.sum(axis=1).min()
    if fewest < estimates.sizes.sum() and not estimates.uses_imputed:
        yield (
            "Imputed values are no evidence, so their rows were left out. Each term "
            f"rests on at least {fewest:,} of the {estimates.sizes.sum():,} rows."
        )
