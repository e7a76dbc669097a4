"""The summaries of a fit, and of its tuning, its average and its bootstrap."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.messages import name_groups
from jicostats._base.note import Note, Remark
from jicostats._core.fit import Slopes
from jicostats._inference import components, identifiability, variance
from jicostats._inference.components import Blend
from jicostats._inference.identifiability import Condition
from jicostats._inference.resampling import LEFT_OUT, Draws
from jicostats._report import notes
from jicostats._report.escaping import one_line
from jicostats._report.tables import (
    Report,
    ReportTable,
    fixed,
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
    conditions = identifiability.measure(estimate, data.design.groups)
    fit = estimate.fit
    tables = [
        _overview(data, estimate, verdict(estimate, conditions)),
        _groups(data, estimate),
        predictors(data, fit.slopes, components.standardiser(fit), top),
        *_qsquared(data, estimate),
    ]
    if title is not None:
        tables[0] = replace(tables[0], title=one_line(title))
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
    title = f"Identifiability: {outcome}"
    return Report(
        [ReportTable(title, header, rows, "llrr")], notes.on_conditions(conditions)
    )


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
    sizes = fit.scaling.sizes
    squares = variance.response_squares(fit)[0]
    sizes, weight, squares = (
        np.append(x, x.sum()) for x in (sizes, fit.scaling.weight, squares)
    )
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
    rows = list(zip(*columns.values(), strict=True))
    title = "Fit and shares of variance"
    return ReportTable(title, list(columns), rows, "l" + "r" * (len(columns) - 1))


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
        yield ReportTable(title, ["Group", *header, "Total"], rows, "lrrrr")


def predictors(
    data: Data, slopes: Slopes, unit: Floats, top: int | None
) -> ReportTable:
    """List the largest standardised effects of each part."""
    joint = slopes.pooled.joint[0]
    rows = []
    for g, terms in components.strongest(slopes, unit, top):
        part = joint if g is None else slopes.individual[g]
        for place, j in enumerate(terms):
            name = part_name(data, g) if place == 0 else ""
            total = "" if g is None else number(slopes.joint[g, j] + part[j])
            values = fixed(part[j] * unit[j]), number(part[j]), total
            rows.append([name, data.design.terms[j], *values])
    header = ["Part", "Predictor", "Std. effect", "Slope", "Plus joint"]
    shown = 5 if slopes.joint.any() and slopes.individual.any() else 4
    rows = [row[:shown] for row in rows]
    return ReportTable("Strongest predictors", header[:shown], rows, "llrrr"[:shown])


def part_name(data: Data, g: int | None) -> object:
    """Name the joint part, or a group's own."""
    return "Joint" if g is None else data.design.groups[g]


def summarise_tuning(data: Data, estimate: Estimate, tuning: Tuning) -> Report:
    """Tabulate the chosen candidate, and then those with the lowest errors."""
    columns = tuning.columns
    order = np.argsort(tuning.mse, kind="stable")[:_LISTED].tolist()
    rows = [
        [
            f"{i} (chosen)" if i == tuning.best else f"{i}",
            *(setting(values[i]) for values in columns.values()),
            number(tuning.mse[i]),
            number(tuning.se[i], 2),
        ]
        for i in dict.fromkeys([tuning.best, *order])
    ]
    names = [name.replace("_", "\n").capitalize() for name in columns]
    header = ["Candidate", *names, "Held-out\nMSE", "SE"]
    best = ReportTable(
        "Candidates with the lowest errors", header, rows, "l" + "r" * (len(header) - 1)
    )
    text = notes.of_tuning(data, estimate)
    return Report([best, *_qsquared(data, estimate)], text)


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
    header = ["Candidate", *(k.replace("_", "\n").capitalize() for k in blend.settings)]
    rows = [
        [used[i], *(setting(v[i]) for v in blend.settings.values()), fixed(weights[i])]
        for i in heaviest
    ]
    tables = [
        overview("JICO Average of Candidates", data, blend.slopes.sizes.sum(), facts),
        ReportTable(
            "Candidates with most weight",
            [*header, "Weight"],
            rows,
            "l" + "r" * len(header),
        ),
    ]
    if blend.unit is not None:
        tables.append(predictors(data, blend.slopes, blend.unit, top))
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
    rows = []
    for g, terms in components.strongest(fit.slopes, components.standardiser(fit), top):
        columns = (
            [components.over_groups(fit, c) for c in joint]
            if g is None
            else [c[g] for c in individual]
        )
        for place, j in enumerate(terms):
            part = part_name(data, g) if place == 0 else ""
            rows.append([part, data.design.terms[j], *(number(c[j]) for c in columns)])
    header = [
        "Part",
        "Predictor",
        "Slope",
        "Std. err.",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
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
    table = ReportTable("Bootstrap of the strongest predictors", header, rows, "llrrrr")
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
