"""Centre, adjust and scale each group, from rows or from moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from jicostats._base.arrays import Floats, Ints, as_counts, consecutive, tiles
from jicostats._core.covariates import Adjustment, adjust_cell, adjust_rows
from jicostats._core.moments import (
    Cell,
    center_columns,
    is_rounding,
    require_finite_squares,
)
from jicostats._core.spectra import Gram
from jicostats._core.units import Scaling

Scale: TypeAlias = bool | Literal["group", "within"]


@dataclass(frozen=True)
class Standardised:
    """Groups in the solver's units, with each row times the root of its weight.

    ``y_offset`` is the mean that each group's response still has, in its own units:
    zero, if it was centred. ``y`` matches ``pool.rows``, if there are rows. ``n_means``
    counts the groups that the rows were centred in, if those were then pooled.
    """

    scaling: Scaling
    groups: list[Gram]
    pool: Gram
    y_offset: Floats
    y: Floats | None = None
    n_means: int | None = None


def standardise_rows(
    X: Floats,
    y: Floats,
    members: Sequence[Ints],
    center: bool,
    scale: Scale,
    weights: Floats | None = None,
    n_covariates: int = 0,
) -> Standardised:
    """Standardise a copy of the rows that ``members`` lists for each group.

    In each group, the covariates in the last columns of X are regressed out, the rest
    is centred, and each row is multiplied by the root of its weight. `_learn` then
    chooses what the columns are divided by. The rows of the result are sorted by group.
    """
    order = np.concatenate(members)
    sizes = as_counts(len(m) for m in members)
    if (size := _tiny_sizes(X, order, n_covariates, scale)) is not None:
        enlarged = X / np.pad(size, (0, n_covariates), constant_values=1)
        result = standardise_rows(
            enlarged, y, members, center, scale, weights, n_covariates
        )
        return replace(result, scaling=result.scaling.for_units(size))
    spans = consecutive(sizes)
    y = y[order]
    group_weights: list[Any] = [None] * len(spans)
    if weights is not None:
        mean = weights[order].mean()
        group_weights = [weights[m] / mean for m in members]
    regressions = []
    if n_covariates:
        rows = np.column_stack([X[order, :-n_covariates], y])
        Z = X[order, -n_covariates:]
        with np.errstate(over="ignore", invalid="ignore"):
            for span, w in zip(spans, group_weights, strict=True):
                regressions.append(adjust_rows(rows[span], Z[span], w, center))
        source = X = rows[:, :-1].copy()
        y = rows[:, -1].copy()
    elif center and np.array_equal(order, np.arange(len(X))):
        source = X
        X = np.empty_like(X)
    elif X.flags.f_contiguous:
        source = X = X.T.take(order, axis=1).T
    else:
        source = X = X.take(order, axis=0)

    means, squares = np.empty((2, len(spans), X.shape[1] + 1))
    with np.errstate(over="ignore", invalid="ignore"):  # _learn reports it
        for g, (span, w) in enumerate(zip(spans, group_weights, strict=True)):
            for given, block, columns in (
                (source[span], X[span], slice(-1)),
                (y[span, None], y[span, None], slice(-1, None)),
            ):
                into = block if center else np.empty_like(block)
                means[g, columns], squares[g, columns] = center_columns(given, into, w)
                if w is not None and not center:
                    block *= np.sqrt(w)[:, None]
    weight = sizes.astype(float)
    if weights is not None:
        weight = np.array([w.sum() for w in group_weights])
    scaling, traces, ranks = _learn(
        sizes, weight, means, squares, regressions, center, scale
    )

    groups = []
    for g, span in enumerate(spans):
        rows = X[span]
        response = y[span]
        response /= scaling.y_divisor(g)
        factor = 1 / scaling.x_divisor(g)
        xy = np.zeros(X.shape[1])
        for i, j in tiles(rows):
            rows[i, j] *= factor[j]
            xy[j] += response[i] @ rows[i, j]
        yy = float(response @ response)
        groups.append(Gram(xy, yy, traces[g], ranks[g], rows=rows))
    offset = means[:, -1] - scaling.y_mean
    return Standardised(scaling, groups, pooled(groups, scaling, X), offset, y)


def standardise_moments(
    cells: Sequence[Cell], center: bool, scale: Scale, n_covariates: int = 0
) -> Standardised:
    """Standardise groups that are known by their moments alone."""
    regressions = []
    if n_covariates:
        adjusted = [adjust_cell(cell, n_covariates, center) for cell in cells]
        cells = [a[0] for a in adjusted]
        regressions = [a[1] for a in adjusted]
    sizes = as_counts(cell.n for cell in cells)
    weight = np.array([cell.weight for cell in cells])
    mean_weight = weight.sum() / sizes.sum()
    weight /= mean_weight
    regressions = [replace(r, explained=r.explained / mean_weight) for r in regressions]
    means = np.array([cell.mean for cell in cells])
    squares = np.array([np.diag(cell.cross) for cell in cells]) / mean_weight
    varies = ~is_rounding(squares, weight[:, None], means)
    squares *= varies
    scaling, traces, ranks = _learn(
        sizes, weight, means, squares, regressions, center, scale
    )

    groups = []
    for g, cell in enumerate(cells):
        cross = cell.cross * np.outer(varies[g], varies[g] / mean_weight)
        if not center:
            cross += weight[g] * np.outer(means[g], means[g])
        divisor = np.append(scaling.x_divisor(g), scaling.y_divisor(g))
        cross /= np.outer(divisor, divisor)
        xx = cross[:-1, :-1].copy()
        xy = cross[-1, :-1].copy()
        yy = cross[-1, -1]
        groups.append(Gram(xy, yy, traces[g], ranks[g], cross=xx))
    offset = means[:, -1] - scaling.y_mean
    return Standardised(scaling, groups, pooled(groups, scaling, None), offset)


def _tiny_sizes(
    X: Floats, order: Ints, n_covariates: int, scale: Scale
) -> Floats | None:
    """Give powers of two to divide the predictors by, if their squares would vanish.

    A few rows are enough to tell. If no predictor is that small, return None.
    """
    some = X[order[:: len(order) // 16 + 1], : X.shape[1] - n_covariates]
    size = np.abs(some).max(axis=0)
    if scale in (False, "group"):  # the predictors must keep their relative sizes
        size[:] = size.max()
    tiny = (size > 0) & (size < 1e-100)
    return np.where(tiny, np.ldexp(1.0, np.frexp(size)[1]), 1) if tiny.any() else None


def pooled(groups: list[Gram], scaling: Scaling, rows: Floats | None) -> Gram:
    """Add up the groups' cross-products. ``rows`` are theirs, one above the other."""
    if len(groups) == 1:
        return groups[0]
    return Gram(
        np.sum([group.xy for group in groups], axis=0),
        sum(group.yy for group in groups),
        sum(group.trace for group in groups),
        int(min(scaling.freedom.sum(), (~scaling.constant).sum())),
        rows=rows,
        parts=groups,
    )


def _learn(
    sizes: Ints,
    weight: Floats,
    means: Floats,
    squares: Floats,
    regressions: list[Adjustment],
    center: bool,
    scale: Scale,
) -> tuple[Scaling, list[float], list[int]]:
    """Choose the scaling, as `Scaling` describes it.

    ``means`` and the centred sums of ``squares`` are groups by the columns of [X, y].
    Also return each group's sum of squares of X once it is scaled, and the largest rank
    that its X can have.
    """
    with np.errstate(over="ignore"):
        raw = squares + weight[:, None] * means**2
    require_finite_squares(raw)
    seen = squares if center else raw
    sd = np.sqrt(squares.sum(axis=0) / max(sizes.sum() - len(sizes), 1))
    # Without centring a constant column is an intercept, and is scaled by its size.
    column_size = np.where(sd > 0, sd, np.sqrt(seen.sum(axis=0) / sizes.sum()))[:-1]
    x_scale = _or_one(column_size) if scale is True else np.ones_like(column_size)
    x_factor = np.ones((len(sizes), 1))
    y_factor = np.ones(len(sizes))
    if scale == "group":
        x_factor = _or_one(np.sqrt(raw[:, :-1].sum(axis=1, keepdims=True)))
        y_factor = _or_one(np.sqrt(raw[:, -1]))
    elif scale == "within":  # where a group has no spread, the pooled one serves
        group_sd = np.sqrt(squares / (sizes[:, None] - 1).clip(1))
        group_sd = np.where(
            group_sd > 0, group_sd, _or_one(np.append(column_size, sd[-1]))
        )
        x_factor = group_sd[:, :-1]
        y_factor = group_sd[:, -1]

    xx = (seen[:, :-1] / x_scale**2 / x_factor**2).sum(axis=1)
    yy = seen[:, -1] / y_factor**2
    x_unit, y_unit = (2.0 ** int(np.frexp(np.sqrt(s.sum()))[1]) for s in (xx, yy))
    origin = means if center else np.zeros_like(means)
    if not regressions:
        regressions = [Adjustment(np.zeros(0), means[:0], 0, 0) for _ in sizes]
    df = sizes - center - np.array([r.rank for r in regressions])
    scaling = Scaling(
        sizes=sizes,
        weight=weight,
        x_mean=origin[:, :-1],
        y_mean=origin[:, -1],
        z_mean=np.array([r.origin for r in regressions]),
        z_slopes=np.array([r.slopes for r in regressions]),
        x_scale=x_scale,
        x_factor=x_factor,
        y_factor=y_factor,
        x_unit=x_unit,
        y_unit=y_unit,
        x_sd=sd[:-1],
        y_sd=float(sd[-1]),
        constant=column_size == 0,
        freedom=df,
        y_adjusted=np.array([r.explained for r in regressions], float),
        z_cross=np.array([r.cross for r in regressions]),
    )
    ranks = np.minimum(df, (seen[:, :-1] > 0).sum(axis=1))
    return scaling, (xx / x_unit**2).tolist(), ranks.tolist()


def _or_one(divisor: Floats) -> Floats:
    """Leave a column without spread as it is, and never divide by 0."""
    return np.where(divisor > 0, divisor, 1.0)
