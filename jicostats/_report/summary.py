"""The summaries of a fit, and of its tuning, its average and its bootstrap."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.messages import name_groups
from jicostats._base.note import Note, Remark
from jicostats._core.fit import Slopes
from jicostats._inference import variance
from jicostats._inference.components import Blend, ranked, standardiser
from jicostats._inference.identifiability import Condition, measure
from jicostats._inference.resampling import LEFT_OUT, Draws
from jicostats._report import notes
from jicostats._report.escaping import one_line
from jicostats._report.tables import (
    Report,
    ReportTable,
    fixed,
    interval_ends,
    number,
    percent,
    setting,
)
from jicostats._selection.estimate import Estimate
from jicostats._selection.qsquared import qsquared
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data

_SCALINGS = {
    True: "within-group SD",
    False: "none",
    "group": "group norm",
    "within": "each group's SD",
}

# So many candidates are listed for their low errors, and so many for their weight.
_LISTED = 8
_HEAVIEST = 5


def summarise_fit(
    data: Data, estimate: Estimate, top: int | None, title: str | None = None
) -> Report:
    """Build the summary. It needs no rows."""
    conditions = measure(estimate, data.design.groups)
    fit = estimate.fit
    tables = [
        _overview(data, estimate, verdict(estimate, conditions)),
        _groups(data, estimate),
        _predictors(data, fit.slopes, standardiser(fit), top),
        *_qsquared(data, estimate),
    ]
    if title is not None:
        tables[0].title = one_line(title)
    text = notes.of_fit(data, estimate, conditions)
    return Report([table for table in tables if table.rows], text)


def verdict(estimate: Estimate, conditions: list[Condition]) -> str:
    """Say whether the split is unique, if there is anything to split."""
    if not estimate.fit.slopes.total.any():
        return "no component"
    return "passed" if all(condition.passed for condition in conditions) else "FAILED"


def summarise_conditions(conditions: list[Condition], outcome: str) -> Report:
    """Tabulate the conditions for a unique split, under their `verdict`."""
    rows = [
        [c.name, c.measured, f"{c.measure:.3g}", "pass" if c.passed else "FAIL"]
        for c in conditions
    ]
    header = ["Condition", "Measured by", "Measure", "Verdict"]
    table = ReportTable(f"Identifiability: {outcome}", header, rows, "ll")
    return Report([table], notes.on_conditions(conditions))


def overview(
    title: str, data: Data, rows: int, right: dict[str, Any], n_variables: int = 0
) -> ReportTable:
    """Describe the data on the left, beside some facts about the model.

    The predictors are counted by their columns, unless ``n_variables`` is given.
    """
    left = {
        "Response:": data.design.response,
        "Predictors:": n_variables or len(data.design.terms),
        "Covariates:": len(data.design.covariates) or None,
        "Groups:": len(data.design.groups),
        "Clusters:": "kept whole" if data.clustered else None,
        "Rows used:": rows,
        "Rows dropped:": data.n_dropped,
        "Values imputed:": data.n_imputed or None,
        "Weights:": "given" if data.weighted else None,
        "Centring:": "by group" if data.center else "none",
        "Scaling:": _SCALINGS[data.scale],
    }
    shown = [item for item in left.items() if item[1] is not None]
    pairs = zip_longest(shown, right.items(), fillvalue=("", ""))
    return ReportTable(title, [], [[*a, *b] for a, b in pairs], "lrlr")


def _overview(data: Data, estimate: Estimate, identified: str) -> ReportTable:
    fit = estimate.fit
    tuning = estimate.tuning
    free = tuning.search.free if tuning else []
    right = {
        f"{title}:": f"{value}, {'tuned' if name in free else 'given'}"
        for name, (title, value) in estimate.method.shown_settings(estimate).items()
    }
    right["R-squared:"] = fixed(variance.rsquared(fit, within=False))
    if data.center:
        right["R-squared in groups:"] = fixed(variance.rsquared(fit, within=True))
    if tuning:
        mse = tuning.mse[tuning.best]
        se = tuning.se[tuning.best]
        right["Held-out MSE (SE):"] = f"{number(mse)} ({number(se, 2)})"
    right["Identifiability:"] = identified
    return overview(estimate.method.title, data, fit.scaling.sizes.sum(), right)


def _groups(data: Data, estimate: Estimate) -> ReportTable:
    fit = estimate.fit
    tuning = estimate.tuning
    shares = variance.shares(fit)
    sums = fit.scaling.sizes, fit.scaling.weight, variance.response_parts(fit)[:, 2]
    sizes, weight, squares = (np.append(x, x.sum()) for x in sums)
    header, cells = estimate.method.group_column(fit)
    columns: dict[str, Iterable[Any]] = {
        "Group": data.groups_and_overall.tolist(),
        "n": sizes,
        header: [*cells, ""],
        "R2": map(fixed, 1 - shares[:, 1, 2]),
        "Fitted\nMSE": map(number, squares / weight),
    }
    if tuning:
        held_out = [*tuning.group_mse[tuning.best], tuning.mse[tuning.best]]
        columns["Held-out\nMSE"] = map(number, held_out)
    columns["Joint\n% of X"] = map(percent, shares[:, 0, 0])
    columns["Indiv.\n% of X"] = map(percent, shares[:, 0, 1])
    columns["Joint\n% of y"], columns["Indiv.\n% of y"] = zip(
        *map(_shares_of_response, shares[:, 1]), strict=True
    )
    return ReportTable.of("Fit and shares of variance", columns)


def _shares_of_response(shares: Floats) -> tuple[str, str]:
    """Format a group's joint and individual shares of y, where they are shares.

    If the joint slopes alone fit the group worse than its mean does, its own part first
    has to undo them. The two figures then cancel, and can be of any size.
    """
    joint, individual, _ = shares
    if round(joint, 3) < 0:
        return "<0", "n/a"
    return percent(joint), percent(individual)


def held_out_frame(data: Data, estimate: Estimate, alpha: float) -> pd.DataFrame:
    """Label the held-out figures of a tuned fit, and add the groups' sizes."""
    assert estimate.tuning is not None
    sizes = estimate.fit.scaling.sizes
    columns = {"n": np.append(sizes, sizes.sum())}
    columns |= vars(qsquared(estimate.tuning, alpha))
    return pd.DataFrame(columns, data.groups_and_overall, copy=True)


def _qsquared(data: Data, estimate: Estimate) -> Iterator[ReportTable]:
    """Tabulate Q², if there is any."""
    if estimate.tuning and (values := estimate.tuning.qsquared) is not None:
        labels = data.groups_and_overall.tolist()
        rows = [[g, *map(fixed, q[:4])] for g, q in zip(labels, values, strict=True)]
        header = ["Shared\nslopes alone", "Added by\nown parts", "SE of\nadded"]
        title = "Q-squared on held-out rows"
        if np.nan_to_num(values[:, 1]).any() and not estimate.settings.individual[0]:
            title += " (own parts were tried, and are not in the total)"
        yield ReportTable(title, ["Group", *header, "Total"], rows)


def _strongest(
    data: Data, slopes: Slopes, unit: Floats, top: int | None
) -> Iterator[tuple[list[object], int | None, int]]:
    """Find the largest standardised effects of the joint part, and of each group's own.

    Each comes as the first cells of its row, its group or None, and its predictor.
    """
    top = None if top is None else checks.count(top, "top", minimum=1)
    for place, j in enumerate(ranked(slopes.pooled.joint[0] * unit, top or 5)):
        yield ["" if place else "Joint", data.design.terms[j]], None, j
    per_group = top or int(np.clip(20 // len(slopes.sizes), 1, 5))
    for g, label in enumerate(data.design.groups):
        for place, j in enumerate(ranked(slopes.individual[g] * unit, per_group)):
            yield ["" if place else label, data.design.terms[j]], g, j


def _predictors(
    data: Data, slopes: Slopes, unit: Floats, top: int | None
) -> ReportTable:
    joint = slopes.pooled.joint[0]
    rows = []
    for names, g, j in _strongest(data, slopes, unit, top):
        slope = joint[j] if g is None else slopes.individual[g, j]
        total = "" if g is None else number(slopes.joint[g, j] + slope)
        rows.append([*names, fixed(slope * unit[j]), number(slope), total])
    header = ["Part", "Predictor", "Std. effect", "Slope", "Plus joint"]
    shown = 5 if slopes.joint.any() and slopes.individual.any() else 4
    rows = [row[:shown] for row in rows]
    return ReportTable("Strongest predictors", header[:shown], rows, "ll")


def _candidates(
    title: str, settings: dict[str, Any], shown: dict[int, str], more: dict[str, Any]
) -> ReportTable:
    """Tabulate the settings of some candidates, each under a name, and more columns."""
    columns: dict[str, Iterable[str]] = {"Candidate": shown.values()}
    for name, values in settings.items():
        header = name.replace("_", "\n").capitalize()
        columns[header] = [setting(values[i]) for i in shown]
    return ReportTable.of(title, columns | more)


def summarise_tuning(data: Data, estimate: Estimate, tuning: Tuning) -> Report:
    """Tabulate the chosen candidate, and then those with the lowest errors."""
    lowest = np.argsort(tuning.mse, kind="stable")[:_LISTED].tolist()
    shown = {i: f"{i}" for i in [tuning.best, *lowest]}
    shown[tuning.best] += " (chosen)"
    errors = {
        "Held-out\nMSE": [number(tuning.mse[i]) for i in shown],
        "SE": [number(tuning.se[i], 2) for i in shown],
    }
    title = "Candidates with the lowest errors"
    best = _candidates(title, tuning.columns, shown, errors)
    return Report([best, *_qsquared(data, estimate)], notes.of_tuning(data, estimate))


def summarise_average(data: Data, blend: Blend, top: int | None) -> Report:
    """Tabulate the candidates with most weight, and the strongest predictors."""
    (used,) = np.nonzero(blend.weights)
    weights = blend.weights[used]
    heaviest = np.argsort(-weights, kind="stable")[:_HEAVIEST]
    facts = {
        "Candidates:": len(blend.weights),
        "With weight:": len(used),
        "Weight of those listed:": fixed(weights[heaviest].sum()),
    }
    shown = {i: f"{used[i]}" for i in heaviest}
    listed = {"Weight": map(fixed, weights[heaviest])}
    tables = [
        overview("JICO Average of Candidates", data, blend.slopes.sizes.sum(), facts),
        _candidates("Candidates with most weight", blend.settings, shown, listed),
    ]
    if blend.unit is not None:
        tables.append(_predictors(data, blend.slopes, blend.unit, top))
    text: list[Remark] = [
        *data.notes,
        Note(
            "The average is for prediction. It mixes candidates that split the slopes "
            "in different ways, so its joint and individual parts do not say what is "
            "shared.",
            "For that, use fit_regularized() and test_slopes().",
        ),
        Note(
            "The weights were learnt from the held-out errors, so those cannot also "
            "judge the average.",
            "To test it on fresh splits, use model.compare().",
        ),
    ]
    return Report([table for table in tables if table.rows], text)


def summarise_bootstrap(
    data: Data, estimate: Estimate, draws: Draws, alpha: float, top: int | None
) -> Report:
    """Tabulate the strongest effects of each part, with their spread."""
    fit = estimate.fit
    joint, individual = (
        [*draws.with_se(part), *draws.bounds(alpha, part)]
        for part in ("joint", "individual")
    )
    joint = [fit.slopes.over_groups(values) for values in joint]
    rows = []
    for names, g, j in _strongest(data, fit.slopes, standardiser(fit), top):
        figures = [c[j] for c in joint] if g is None else [c[g, j] for c in individual]
        rows.append([*names, *map(number, figures)])
    header = ["Part", "Predictor", "Slope", "Std. err.", *interval_ends(alpha)]
    units = "clusters" if data.clustered else "rows"
    how = f"draw {units} with replacement within groups"
    if not draws.replace:
        how = f"leave out {LEFT_OUT:.0%} of each group's {units}, scaled up to match"
    held = ", ".join(
        f"{name.replace('_', ' ')} {value}"
        for name, (_, value) in estimate.method.shown_settings(estimate).items()
    )
    notes: list[Remark] = [
        f"From {len(draws.deviations)} resamples that {how}. "
        f"The settings were held fixed: {held}.",
        "These are shrunken estimates. The intervals show their stability, and need "
        "not cover the true coefficients. They leave out the choice of the settings.",
        Note(
            "An interval that excludes 0 is no evidence that a group has the effect: "
            "its slope borrows from the other groups and from correlated predictors.",
            "For confidence intervals, use model.estimate_effects().",
        ),
    ]
    notes += on_lone_units(data, draws)
    if not rows:
        rows.append(["None", "", "", "", "", ""])
        notes[1:3] = [
            Note(
                "At these settings every slope is 0, in every resample too. That is no "
                "evidence that the predictors have no effect.",
                "To test that, use model.estimate_effects().",
            )
        ]
    table = ReportTable("Bootstrap of the strongest predictors", header, rows, "ll")
    return Report([table], notes)


def on_lone_units(data: Data, draws: Draws) -> list[str]:
    """Say why some standard errors are NaN, if any group is one row or one cluster."""
    lone = data.design.groups[draws.n_units == 1]
    if not len(lone):
        return []
    unit = "cluster" if data.clustered else "row"
    return [
        f"There is only one {unit} in {name_groups(lone)}, so every resample has the "
        "same rows there. The standard errors that rest on such a group are NaN, and "
        "the others leave out its variation. Merge it with another, or leave it out."
    ]
