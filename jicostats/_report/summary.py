"""The tables in the summary of a fit."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from jicostats._core.fit import Fit
from jicostats._inference import effects, identifiability, variance
from jicostats._report import notes
from jicostats._report.identifiability import advice
from jicostats._report.tables import Report, Table, fixed, number, percent
from jicostats._selection.fitting import Estimate
from jicostats._sources.data import OVERALL, Data

_GAMMA_NAMES = {0: " (OLS)", 1: " (PLS)", np.inf: " (PCR)"}
_SCALINGS = {True: "within-group SD", False: "none", "group": "group norm"}


def summarise(data: Data, estimate: Estimate, top: int | None) -> Report:
    """Build the summary. It needs no rows."""
    conditions = identifiability.measure(estimate.fit, data.design.groups)
    passed = all(condition.passed for condition in conditions)
    tables = [
        _overview(data, estimate, passed),
        _groups(data, estimate),
        _predictors(data, estimate.fit, top),
    ]
    text = [
        *notes.on_settings(data, estimate),
        *notes.on_fit(data, estimate),
        *advice(conditions),
        *notes.on_reading(data, estimate),
    ]
    return Report([table for table in tables if table.rows], text)


def rank_range(fit: Fit) -> str:
    """Describe the individual ranks in a few characters."""
    ranks = [len(directions.alpha) for directions in fit.individual]
    return f"{min(ranks)}" + f" to {max(ranks)}" * (min(ranks) < max(ranks))


def _overview(data: Data, estimate: Estimate, identified: bool) -> Table:
    fit, tuning = estimate.fit, estimate.tuning
    free = tuning.search.grid.free if tuning else []

    def setting(name: str, value: str) -> str:
        return f"{value}, {'tuned' if name in free else 'given'}"

    left = {
        "Response:": data.design.response,
        "Predictors:": len(data.design.terms),
        "Groups:": len(data.design.groups),
        "Rows used:": fit.scaling.sizes.sum(),
        "Rows dropped:": data.n_dropped,
        "Centring:": "by group" if data.center else "none",
        "Scaling:": _SCALINGS[data.scale],
    }
    right = {
        "Gamma:": setting("gamma", f"{fit.gamma:g}{_GAMMA_NAMES.get(fit.gamma, '')}"),
        "Joint rank K:": setting("joint_rank", f"{len(fit.joint.alpha)}"),
        "Individual rank K_g:": setting("individual_rank", rank_range(fit)),
        "R-squared:": fixed(variance.rsquared(fit, within=False)),
    }
    if data.center:
        right["R-squared in groups:"] = fixed(variance.rsquared(fit, within=True))
    if tuning:
        mse, se = tuning.mse[tuning.best], tuning.se[tuning.best]
        right["Held-out MSE (SE):"] = f"{number(mse)} ({number(se, 2)})"
    right["Identifiability:"] = "passed" if identified else "FAILED"
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    return Table("JICO Regression Results", [], [[*a, *b] for a, b in pairs], "lrlr")


def _groups(data: Data, estimate: Estimate) -> Table:
    fit, tuning = estimate.fit, estimate.tuning
    shares, sizes = variance.shares(fit), fit.scaling.sizes
    squares = variance.response_squares(fit)[0]
    sizes, squares = np.append(sizes, sizes.sum()), np.append(squares, squares.sum())
    columns = {
        "Group": [*data.design.groups, OVERALL],
        "n": sizes,
        "K_g": [*(len(directions.alpha) for directions in fit.individual), ""],
        "R2": map(fixed, 1 - shares[:, 1, 2]),
        "Fitted\nMSE": map(number, squares / sizes),
    }
    if tuning:
        held_out = [*tuning.group_mse[tuning.best], tuning.mse[tuning.best]]
        columns["Held-out\nMSE"] = map(number, held_out)
    for i, of in enumerate("Xy"):
        columns[f"Joint\n% of {of}"] = map(percent, shares[:, i, 0])
        columns[f"Indiv.\n% of {of}"] = map(percent, shares[:, i, 1])
    rows = list(zip(*columns.values(), strict=True))
    title = "Fit and shares of variance"
    return Table(title, list(columns), rows, "l" + "r" * (len(columns) - 1))


def _predictors(data: Data, fit: Fit, top: int | None) -> Table:
    slopes, unit, rows = fit.slopes, effects.standardiser(fit), []
    joint = effects.over_groups(fit, slopes.joint)
    for g, terms in effects.strongest(fit, top):
        part = joint if g is None else slopes.individual[g]
        for place, j in enumerate(terms):
            name = part_name(data, g) if place == 0 else ""
            total = "" if g is None else number(slopes.joint[g, j] + part[j])
            values = fixed(part[j] * unit[j]), number(part[j]), total
            rows.append([name, data.design.terms[j], *values])
    header = ["Part", "Predictor", "Std. effect", "Slope", "Plus joint"]
    shown = 5 if slopes.joint.any() and slopes.individual.any() else 4
    rows = [row[:shown] for row in rows]
    return Table("Strongest predictors", header[:shown], rows, "llrrr"[:shown])


def part_name(data: Data, g: int | None) -> object:
    """Name the joint part, or a group's own."""
    return "Joint" if g is None else data.design.groups[g]
