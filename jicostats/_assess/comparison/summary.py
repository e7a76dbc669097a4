"""The summary of a comparison, and its verdict."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.comparison.methods import (
    AVERAGE,
    BASELINES,
    FLOOR,
    METHODS,
    REGULARIZED,
    TUNED,
)
from jicostats._assess.comparison.splits import LEVEL, SplitErrors
from jicostats._base.messages import name_groups
from jicostats._report.escaping import one_line
from jicostats._report.tables import WIDTH, Report, ReportTable, number
from jicostats._sources.data import Data

_RIVALS = np.array([METHODS.index(name) for name in BASELINES])
_READINGS = {-1: "better", 0: "within noise", 1: "worse"}


def summarise_comparison(
    data: Data, errors: SplitErrors, adaptive: bool | str
) -> Report:
    """Tabulate all methods overall and by group, and judge them."""
    notes = [
        *(_verdict(errors, name) for name in (TUNED, AVERAGE, REGULARIZED)),
        *_cautions(data, errors, adaptive),
        *_protocol(data, errors),
    ]
    tables = [_overall(errors), _by_group(data, errors), *_in_full(data, errors)]
    return Report(tables if len(data.design.groups) > 1 else tables[:1], notes)


def _verdict(errors: SplitErrors, name: str) -> str:
    """Say whether a variant of JICO beats all simpler methods, or loses to any."""
    mse, _ = errors.estimate()
    gaps = errors.gaps(METHODS.index(name))
    ranked = _RIVALS[np.argsort(gaps.mean[_RIVALS], kind="stable")]
    ahead, level = (ranked[gaps.sign[ranked] == sign] for sign in (-1, 0))
    if len(ahead):
        rival = ahead[0]
        finding = f"A simpler method wins: {METHODS[rival]} predicts better than {name}"
    elif len(level):
        rival = level[0]
        finding = f"No clear winner: {METHODS[rival]} is within noise of {name}"
    else:
        rival = ranked[0]
        finding = f"{name} beats every simpler method. The nearest is {METHODS[rival]}"
    return (
        f"{finding} (MSE {number(mse[rival, -1])} against "
        f"{number(mse[METHODS.index(name), -1])}; the difference has SE "
        f"{number(gaps.se[rival], 2)})."
    )


def _overall(errors: SplitErrors) -> ReportTable:
    mse, se = errors.estimate()
    gaps = errors.gaps(METHODS.index(TUNED))
    rows = []
    for i, name in enumerate(METHODS):
        gap = [number(gaps.mean[i], 3), number(gaps.se[i], 2), _READINGS[gaps.sign[i]]]
        cells = [name, number(mse[i, -1]), number(se[i, -1], 2)]
        rows.append(cells + (["", "", ""] if name == TUNED else gap))
    header = ["Method", "Test MSE", "SE", f"Minus\n{TUNED}", "SE", "Reading"]
    return ReportTable("JICO against simpler methods", header, rows)


def _by_group(data: Data, errors: SplitErrors) -> ReportTable:
    cells = np.vectorize(_cell)(*errors.estimate())
    best_rival = _RIVALS[errors.estimate()[0][_RIVALS, -1].argmin()]
    columns = {"Group": list(data.design.groups)}
    for name in (TUNED, AVERAGE, METHODS[best_rival], FLOOR):
        columns[name.replace(" ", "\n", 1)] = list(cells[METHODS.index(name), :-1])
    return ReportTable.of("Test MSE (SE) by group", columns)


def _in_full(data: Data, errors: SplitErrors) -> Iterator[ReportTable]:
    """Tabulate every method in every group, in as many tables as the width needs."""
    cells = np.vectorize(_cell)(*errors.estimate())
    names = [one_line(label) for label in data.groups_and_overall]
    widest = max(*map(len, cells.ravel()), *map(len, names))
    step = max((WIDTH - max(map(len, METHODS))) // (widest + 1), 1)
    title = "Test MSE (SE) of every method"
    for first in range(0, len(names), step):
        header = ["Method", *names[first : first + step]]
        rows = np.column_stack([METHODS, cells[:, first : first + step]]).tolist()
        yield ReportTable(f"{title}, continued" if first else title, header, rows)


def _cell(mse: float, se: float) -> str:
    return f"{number(mse, 3)} ({number(se, 2)})"


def _cautions(data: Data, errors: SplitErrors, adaptive: bool | str) -> Iterator[str]:
    if adaptive:
        where = "each split where it clearly helped"
        yield (
            f"{REGULARIZED} and its average took a step of adaptive ridge in "
            f"{where if adaptive == 'auto' else 'every split'} "
            f"(adaptive={adaptive!r}). That favours a few strong predictors, as a "
            "lasso would and none of the simpler methods here does."
        )
    if not (errors.gaps(METHODS.index(FLOOR)).sign < 0).any():
        yield (
            "No method beats the group means beyond noise: these data do not show that "
            "the predictors help within the groups."
        )
    if (untested := errors.n_splits[:-1] == 0).any():
        yield (
            "Groups that were too small to be tested in any split count in no figure: "
            f"{name_groups(data.design.groups[untested])}."
        )
    if not data.center:
        yield "The model has no intercepts, but here JICO got them like every method."


def _protocol(data: Data, errors: SplitErrors) -> list[str]:
    tested = errors.tested[:, -1].mean()
    trained = errors.trained[:, -1].mean()
    whole = " with clusters whole" if data.clustered else ""
    return [
        f"From {errors.n_splits[-1]} random splits, stratified by group"
        f"{whole}, of about {trained:.0f} training "
        f"and {tested:.0f} test rows. Every method has an intercept per group, and was "
        f"tuned by {errors.n_folds}-fold cross-validation inside the training rows.",
        "Standard errors allow for the overlap of the splits (Nadeau and Bengio). "
        f"Within noise means that the {LEVEL:.0%} interval of the paired difference "
        "holds 0, not that the methods are equal. Each interval holds alone.",
    ]
