"""Marginal slopes: least squares on one predictor and the covariates, in each group.

With x and y less what the intercept and the covariates explain, the slope is w'y for
the weights w = x / x'x. A covariate's slope comes from the regression on the covariates
alone. With the residuals e, their leverages h and k coefficients, the variance is

    Σ_i (w_i e_i / (1 - h_i))²                          for rows (HC3),
    m/(m - 1) (n - 1)/(n - k) Σ_c (Σ_{i in c} w_i e_i)²   for m clusters,
    w'w e'e / (n - k)                                   for moments.

A slope that rests on a few far-out rows has a variance that rests on them too. So its
degrees of freedom are one less than the effective number of units, (Σ u)² / Σ u², where
u is each unit's sum of w².
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jicostats._assess.effects.pooling import GroupSlopes
from jicostats._assess.shared.groups import DETERMINED, Adjusted, Group
from jicostats._base.arrays import Floats, sum_by
from jicostats._core.covariates import EXPLAINED
from jicostats._core.linalg import TINY, dot

_CHUNK = (
    2**21
)  # The arrays for the terms that are handled together have this many cells.


def marginal_slopes(
    groups: Sequence[Group], adjusted: Sequence[Adjusted], robust: bool, crossed: bool
) -> Iterator[GroupSlopes]:
    """Yield the slopes of some predictors at a time, and then of the covariates."""
    p, q = groups[0].X.shape[1], groups[0].Z.shape[1]
    size = sum(len(group.y) for group in groups) * (len(groups) if crossed else 1)
    step = max(_CHUNK // max(size, 1), 1)
    for start in range(0, p, step):
        fits = [_predictors(rows, slice(start, start + step)) for rows in adjusted]
        yield _with_variances(groups, fits, robust, crossed)
    if q:
        fits = [_covariates(rows) for rows in adjusted]
        yield _with_variances(groups, fits, robust, crossed)


class _Regressions(NamedTuple):
    """One group's regression for each of some terms. The matrices are rows by terms."""

    slope: Floats
    weights: Floats
    residuals: Floats
    leverage: Floats
    df: int


def _predictors(rows: Adjusted, which: slice) -> _Regressions:
    x = rows.X[:, which]
    weights = x / np.maximum(dot(x.T, x.T), TINY)
    slope = rows.y @ weights
    residuals = rows.y[:, None] - x * slope
    residuals *= dot(residuals.T, residuals.T) > EXPLAINED * (rows.y @ rows.y)
    leverage = dot(rows.basis, rows.basis)[:, None] + x * weights
    return _Regressions(slope, weights, residuals, leverage, rows.df - 1)


def _covariates(rows: Adjusted) -> _Regressions:
    each = np.ones(len(rows.z_slopes))
    residuals = np.outer(rows.y, each)
    leverage = np.outer(dot(rows.basis, rows.basis), each)
    slope = rows.z_slopes[:, -1]
    return _Regressions(slope, rows.z_weights, residuals, leverage, rows.df)


def _with_variances(
    groups: Sequence[Group], fits: list[_Regressions], robust: bool, crossed: bool
) -> GroupSlopes:
    slope = np.column_stack([fit.slope for fit in fits])
    variance, df = np.empty((2, *slope.shape))
    influences = []
    for g, (group, fit) in enumerate(zip(groups, fits, strict=True)):
        if robust:
            influence, df[:, g] = _influence(group, fit)
            variance[:, g] = dot(influence.T, influence.T)
            influences.append(influence)
        else:
            df[:, g] = max(fit.df, 1)
            noise = dot(fit.residuals.T, fit.residuals.T) / df[:, g]
            variance[:, g] = dot(fit.weights.T, fit.weights.T) * noise
    if not crossed:
        clustered = groups[0].clusters is not None
        return GroupSlopes(slope, variance, df, short=clustered)
    # A cluster that lies in two groups moves both slopes.
    places = [np.unique(np.asarray(group.clusters)) for group in groups]
    by_cluster = np.zeros((*slope.shape, max(place[-1] for place in places) + 1))
    for g, (place, influence) in enumerate(zip(places, influences, strict=True)):
        by_cluster[:, g, place] = influence.T
    covariance = by_cluster @ by_cluster.swapaxes(1, 2)
    return GroupSlopes(slope, variance, df, covariance, short=True)


def _influence(group: Group, fit: _Regressions) -> tuple[Floats, Floats]:
    """Return what each unit moves each slope by, and the degrees of freedom."""
    moves, squares = fit.weights * fit.residuals, fit.weights**2
    # A row that is fitted exactly shows no error, though the slope may depend on it.
    exact = fit.leverage > DETERMINED
    unseen = (squares * exact).sum(axis=0) > EXPLAINED * squares.sum(axis=0)
    if group.clusters is None:
        moves /= np.where(exact, np.inf, 1 - fit.leverage)
    else:
        units = group.units
        m, n = units.max() + 1, len(units)
        moves, squares = sum_by(units, moves, m), sum_by(units, squares, m)
        moves *= np.sqrt(m / max(m - 1, 1) * (n - 1) / max(fit.df, 1))
    effective = squares.sum(axis=0) ** 2 / (dot(squares.T, squares.T) + TINY)
    return moves * ~unseen, np.minimum(effective - 1, fit.df).clip(1)
