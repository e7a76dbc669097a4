"""Centre and scale each group, from rows or from moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.moments import Cell, center_columns, is_rounding
from jicostats._core.spectra import Gram

Scale: TypeAlias = bool | Literal["group"]


@dataclass(frozen=True)
class Scaling:
    """The map from the data's units to the solver's.

    In group g the model sees (x - x_mean[g]) / (x_scale * x_factor[g]) and
    (y - y_mean[g]) / y_factor[g]. The solver divides these once more, by the powers of
    two ``x_unit`` and ``y_unit``, so that its numbers are near 1 in any units.

    ``x_sd`` and ``y_sd`` are pooled within-group standard deviations, and ``constant``
    marks the predictors that hold no information.
    """

    sizes: Ints
    x_mean: Floats
    y_mean: Floats
    x_scale: Floats
    x_factor: Floats
    y_factor: Floats
    x_unit: float
    y_unit: float
    x_sd: Floats
    y_sd: float
    constant: Bools

    def scaled(self, X: Floats, g: int) -> Floats:
        """Centre and scale rows of group g as the model sees them."""
        scaled: Floats = (X - self.x_mean[g]) / (self.x_scale * self.x_factor[g])
        return scaled * ~self.constant

    def x_divisor(self, g: int) -> Floats:
        """Return what divides the centred predictors of group g for the solver."""
        divisor: Floats = self.x_scale * (self.x_factor[g] * self.x_unit)
        return divisor

    def y_divisor(self, g: int) -> float:
        """Return what divides the centred response of group g for the solver."""
        return float(self.y_factor[g] * self.y_unit)


@dataclass(frozen=True)
class Standardised:
    """Groups in the solver's units. ``y`` matches ``pool.rows``, if there are rows."""

    scaling: Scaling
    groups: list[Gram]
    pool: Gram
    y: Floats | None = None


def standardise_rows(
    X: Floats, y: Floats, members: Sequence[Ints], center: bool, scale: Scale
) -> Standardised:
    """Standardise a copy of the rows that ``members`` lists for each group."""
    order, sizes = np.concatenate(members), np.array([len(m) for m in members])
    if center and np.array_equal(order, np.arange(len(X))):
        source, X = X, np.empty_like(X)  # centring makes the copy
    elif X.flags.f_contiguous:
        source = X = X.T.take(order, axis=1).T
    else:
        source = X = X.take(order, axis=0)
    y = y[order]
    spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(sizes)])]

    means, squares = np.empty((2, len(spans), X.shape[1] + 1))
    with np.errstate(over="ignore", invalid="ignore"):  # _learn reports it
        for g, span in enumerate(spans):
            for given, block, columns in (
                (source[span], X[span], slice(-1)),
                (y[span, None], y[span, None], slice(-1, None)),
            ):
                found = center_columns(given, block if center else np.empty_like(block))
                means[g, columns], squares[g, columns] = found
    scaling, traces, ranks = _learn(sizes, means, squares, center, scale)

    groups = []
    for g, span in enumerate(spans):
        rows, response = X[span], y[span]
        rows *= 1 / scaling.x_divisor(g)
        response /= scaling.y_divisor(g)
        yy = float(response @ response)
        groups.append(Gram(response @ rows, yy, traces[g], ranks[g], rows=rows))
    return Standardised(scaling, groups, _pool(groups, scaling, center, X), y)


def standardise_moments(
    cells: Sequence[Cell], center: bool, scale: Scale
) -> Standardised:
    """Standardise groups that are known by their moments alone."""
    sizes = np.array([cell.n for cell in cells])
    means = np.array([cell.mean for cell in cells])
    squares = np.array([np.diag(cell.cross) for cell in cells])
    varies = np.array(
        [~is_rounding(*row) for row in zip(squares, sizes, means, strict=True)]
    )
    scaling, traces, ranks = _learn(sizes, means, squares * varies, center, scale)

    groups = []
    for g, cell in enumerate(cells):
        cross = cell.cross * np.outer(varies[g], varies[g])
        if not center:
            cross += cell.n * np.outer(means[g], means[g])
        divisor = np.append(scaling.x_divisor(g), scaling.y_divisor(g))
        cross /= np.outer(divisor, divisor)
        xx, xy, yy = cross[:-1, :-1].copy(), cross[-1, :-1].copy(), cross[-1, -1]
        groups.append(Gram(xy, yy, traces[g], ranks[g], cross=xx))
    return Standardised(scaling, groups, _pool(groups, scaling, center, None))


def _pool(
    groups: list[Gram], scaling: Scaling, center: bool, rows: Floats | None
) -> Gram:
    if len(groups) == 1:
        return groups[0]
    freedom = scaling.sizes.sum() - center * len(groups)
    return Gram(
        np.sum([group.xy for group in groups], axis=0),
        sum(group.yy for group in groups),
        sum(group.trace for group in groups),
        int(min(freedom, (~scaling.constant).sum())),
        rows=rows,
        parts=groups,
    )


def _learn(
    sizes: Ints, means: Floats, squares: Floats, center: bool, scale: Scale
) -> tuple[Scaling, list[float], list[int]]:
    """Choose the scaling from the groups' means and centred sums of squares of [X, y].

    Also return each group's sum of squares of X, once scaled, and its largest rank.
    """
    with np.errstate(over="ignore"):
        raw = squares + sizes[:, None] * means**2
        if not np.isfinite(raw.sum()):
            raise ValueError(
                "The data hold values so large that their squares overflow (beyond "
                "about 1e150). Express those columns in larger units."
            )
    seen = squares if center else raw
    sd = np.sqrt(squares.sum(axis=0) / max(sizes.sum() - len(sizes), 1))
    # Without centring a constant column is an intercept, and is scaled by its size.
    spread = np.where(sd > 0, sd, np.sqrt(seen.sum(axis=0) / sizes.sum()))[:-1]
    x_scale = _or_one(spread) if scale is True else np.ones_like(spread)
    x_factor = y_factor = np.ones(len(sizes))
    if scale == "group":
        x_factor = _or_one(np.sqrt(raw[:, :-1].sum(axis=1)))
        y_factor = _or_one(np.sqrt(raw[:, -1]))

    xx = (seen[:, :-1] / x_scale**2).sum(axis=1) / x_factor**2
    yy = seen[:, -1] / y_factor**2
    x_unit, y_unit = (2.0 ** int(np.frexp(np.sqrt(s.sum()))[1]) for s in (xx, yy))
    origin = means if center else np.zeros_like(means)
    scaling = Scaling(
        sizes=sizes,
        x_mean=origin[:, :-1],
        y_mean=origin[:, -1],
        x_scale=x_scale,
        x_factor=x_factor,
        y_factor=y_factor,
        x_unit=x_unit,
        y_unit=y_unit,
        x_sd=sd[:-1],
        y_sd=float(sd[-1]),
        constant=spread == 0,
    )
    ranks = np.minimum(sizes - center, (seen[:, :-1] > 0).sum(axis=1))
    return scaling, (xx / x_unit**2).tolist(), ranks.tolist()


def _or_one(divisor: Floats) -> Floats:
    return np.where(divisor > 0, divisor, 1.0)
