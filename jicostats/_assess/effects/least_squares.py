"""Least squares on each group's own rows: on all columns, or `Marginal` on each alone.

With the centred columns [X, Z] = U diag(s) V', the slope c'b is a'U'y for
a = diag(1/s) V'c. It is determined if c is orthogonal to the null space of the columns.
Its error comes from the rescaled jackknife. The classical one is its floor, and all
that moments give.

For the jackknife, let Q be an orthonormal basis of a group's columns, and e its
residuals. Some estimates are W'y. For each unit c, a row or a cluster, put

    P_c = (I - Q_c Q_c')⁻¹ W_c,    R_c = Q_c' P_c,    T_cd = δ_cd P_c'P_c - R_c'R_d.

Leaving c out moves the estimates by P_c'e_c. The sum of the squares of these moves is
HC3 for rows and CR3 for clusters. Under equal noise σ² its mean is σ²Ω, for
Ω = Σ_c T_cc, where σ²W'W is wanted. So we divide by the mean eigenvalue of (W'W)⁻¹Ω
(Hansen 2026, for one estimate). With W scaled so that Ω = I, the degrees of freedom of
d estimates are those of Tipton and Pustejovsky (2015):

    η = d (d + 1) / Σ_cd [(tr T_cd)² + tr T_cd²].

Each cluster's rows are first turned to their singular vectors. That makes Q_c Q_c'
diagonal, so that P is W divided by one less the leverage, for clusters as for rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jicostats._assess.effects.slopes import (
    GroupSlopes,
    Knowledge,
    OwnSlopes,
    floored,
    orthogonal_to,
    outer,
    power,
    trace,
)
from jicostats._assess.shared.groups import (
    DETERMINED,
    Adjusted,
    Group,
    count_clusters,
    noise_parts,
)
from jicostats._base.arrays import Bools, Floats, Ints, as_slice, sum_by
from jicostats._core.covariates import EXPLAINED
from jicostats._core.linalg import TINY, apply, dot, times, unit

# Residuals below this share of the response's sum of squares are rounding. Moments have
# squared the rows, and so keep half of the digits.
_EXACT_ROWS = 1e-24
_EXACT_MOMENTS = EXPLAINED
# If the terms with c = d alone leave so many degrees of freedom, the others are left
# out. They are the costly ones, and could move a 95% interval by 1 part in 1,000.
_PLENTY = 2000
_HAT_PIECE = 2**22  # A piece of the hat matrix has at most this many entries.


class Jackknife:
    """One group's basis and residuals. ``units`` numbers its clusters, if it has any.

    Attributes
    ----------
    unseen : ndarray
        The rows of the turned Q whose leverage is 1. They are fitted exactly, so an
        estimate that depends on one has an error that cannot be seen.
    """

    def __init__(self, Q: Floats, residuals: Floats, units: Ints | None) -> None:
        self._starts = None
        if units is not None:
            Q, residuals, sizes = _turned(Q, residuals, units)
            self._starts = np.cumsum(sizes) - sizes
        leverage = dot(Q, Q)
        exact = leverage > DETERMINED
        self.unseen = Q[exact]
        self._Q = Q
        self._residuals = residuals
        self._leverage = leverage
        self._enlargement = 1 / np.where(exact, np.inf, 1 - leverage)

    def unscaled_moves(self, A: Floats) -> Floats:
        """Return what leaving each unit out moves the estimates A Q'y by."""
        return self._by_unit(A @ self._Q.T * (self._enlargement * self._residuals))

    def moves(self, A: Floats) -> tuple[Floats, Floats]:
        """Return each unit's rescaled move of the estimates A Q'y, and their df.

        A has the shape (m, d, columns of Q), and the moves (m, d, units).
        """
        P = times(A, self._Q.T)
        P *= self._enlargement
        omega = (P * (1 - self._leverage)) @ P.swapaxes(1, 2)
        inverse, rank = power(outer(A), -1)
        scale = np.sqrt(rank / (trace(inverse @ omega) + TINY))
        moves = self._by_unit(P * self._residuals) * scale[:, None, None]

        P = power(omega, -0.5)[0] @ P
        wanted = rank * (rank + 1)
        variance = self._within_units(P, 1 - self._leverage)
        if (few := wanted < _PLENTY * variance).any():
            P = P[few]
            between = self._all_pairs(P) - self._within_units(P, self._leverage)
            variance[few] += np.maximum(between, 0)
        return moves, np.maximum(wanted / (variance + TINY), 1)

    def _by_unit(self, values: Floats) -> Floats:
        """Add up the last axis within units."""
        if self._starts is None:
            return values
        return np.add.reduceat(values, self._starts, axis=-1)

    def _within_units(self, P: Floats, weight: Floats) -> Floats:
        """Return Σ_c (tr S_c)² + tr S_c², for S_c = P_c' diag(weight) P_c."""
        traces = self._by_unit(np.einsum("mdi,mdi->mi", P, P) * weight)
        total = dot(traces, traces)
        if self._starts is None or P.shape[1] == 1:  # Each S_c has the rank 1.
            return 2 * total
        for s in range(P.shape[1]):
            total += (self._by_unit(P * (P[:, [s]] * weight)) ** 2).sum(axis=(1, 2))
        return total

    def _all_pairs(self, P: Floats) -> Floats:
        """Return Σ_cd (tr S_cd)² + tr S_cd², for S_cd = R_c'R_d, the cheaper way."""
        m, d, n = P.shape
        if self._starts is None and n < m * d**2 * self._Q.shape[1]:
            return self._through_hat_matrix(P)
        return np.array([self._through_columns(one) for one in P])

    def _through_hat_matrix(self, P: Floats) -> Floats:
        """Sum 2 H_ij² (P_i'P_j)² over pairs of rows, with H = QQ'."""
        m, d, n = P.shape
        total = np.zeros(m)
        step = max(_HAT_PIECE // n, 1)
        for start in range(0, n, step):
            part = slice(start, start + step)
            squared = (self._Q[part] @ self._Q.T) ** 2
            if d == 1:
                total += dot(P[:, 0, part] ** 2, P[:, 0] ** 2 @ squared.T)
            else:
                total += [np.sum(squared * (one[:, part].T @ one) ** 2) for one in P]
        return 2 * total

    def _through_columns(self, P: Floats) -> float:
        """Sum |Γ_st|² + tr Γ_st² over pairs of estimates, for Γ_st = Σ_c R_cs R_ct'."""
        R = [self._by_unit(self._Q.T * weights) for weights in P]
        total = 0.0
        for s, first in enumerate(R):
            for t, second in enumerate(R[: s + 1]):
                gamma = first @ second.T
                total += (1 if s == t else 2) * np.sum(gamma * (gamma + gamma.T))
        return total


def _turned(Q: Floats, residuals: Floats, units: Ints) -> tuple[Floats, Floats, Ints]:
    """Turn each cluster's rows to their singular vectors, and count what is left.

    The rows of the result are sorted by cluster. Clusters of one size go together.
    """
    sizes = np.bincount(units)
    order = np.argsort(units, kind="stable")
    starts = np.cumsum(sizes) - sizes
    kept = np.minimum(sizes, Q.shape[1])
    new_starts = np.cumsum(kept) - kept
    turned = np.empty((kept.sum(), Q.shape[1]))
    turned_residuals = np.empty(kept.sum())
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        U, s, Vt = np.linalg.svd(Q[rows], full_matrices=False)
        places = new_starts[sizes == size, None] + np.arange(s.shape[1])
        turned[places] = s[..., None] * Vt
        turned_residuals[places] = apply(U.swapaxes(1, 2), residuals[rows])
    return turned, turned_residuals, kept


class _GroupFit:
    """One group's regression.

    Attributes
    ----------
    weights : ndarray of shape (columns, rank + intercept)
        Its rows are the a of the single slopes.
    classical : ndarray
        The covariance of U'y under equal noise, and equal correlation in clusters.
    row_space, unseen : ndarray of shape (columns, any)
        Unit vectors. A contrast is determined if it lies among the first, and rests on
        no single unit if it is orthogonal to the second.
    """

    def __init__(self, group: Group, robust: bool) -> None:
        columns = np.hstack([group.X, group.Z])
        U, s, Vt = np.linalg.svd(columns, full_matrices=False)
        rank = int(np.sum(s**2 > EXPLAINED * s.max(initial=0) ** 2))
        Q = np.hstack([U[:, :rank], unit(group.intercept.T).T])
        self.weights = np.zeros((columns.shape[1], Q.shape[1]))
        self.weights[:, :rank] = Vt[:rank].T / s[:rank]
        self.row_space = Vt[:rank].T
        self.along = group.y @ Q
        residuals = group.y - Q @ self.along
        squares = residuals @ residuals
        self.n_spare = group.n_free - Q.shape[1]
        self.df = max(self.n_spare, 1)
        self.noise = squares / self.df
        self.classical = self.noise * np.eye(Q.shape[1])
        if group.clusters is not None:
            own, shared = noise_parts(residuals[:, None], self.df, group.units)
            sums = sum_by(group.units, Q, len(group.cluster_numbers))
            self.classical = own * np.eye(Q.shape[1]) + shared * outer(sums.T)
        exact = _EXACT_ROWS if robust else _EXACT_MOMENTS
        self.has_noise = squares > exact * (group.y @ group.y)
        self.jackknife = None
        self.unseen = self.weights[:, :0]
        if robust:
            units = None if group.clusters is None else group.units
            self.jackknife = Jackknife(Q, residuals, units)
            if len(self.jackknife.unseen):
                self.unseen = unit(self.jackknife.unseen @ self.weights.T).T

    @cached_property
    def undetermined(self) -> Floats:
        """The unit vectors that complete the `row_space`."""
        n_columns, rank = self.row_space.shape
        if rank == n_columns:
            return self.row_space[:, :0]
        return np.asarray(np.linalg.qr(self.row_space, mode="complete")[0][:, rank:])


class LeastSquares:
    """The regressions of the ``chosen`` groups. Only rows make them ``robust``."""

    def __init__(
        self, groups: Sequence[Group], chosen: Bools, robust: bool, crossed: bool
    ) -> None:
        self._groups = groups
        self._fits = {
            g: _GroupFit(groups[g], robust) for g in np.flatnonzero(chosen).tolist()
        }
        self._robust = robust
        self._crossed = crossed

    def block(self, columns: Ints) -> Knowledge:
        """Say what the groups know of each set of columns, given as a row."""
        m, q = columns.shape
        shape = m, len(self._groups), q, q
        undetermined = np.broadcast_to(np.eye(q), shape).copy()
        unseen = np.zeros(shape)
        unscaled = np.zeros(shape)
        for g, fit in self._fits.items():
            undetermined[:, g] = outer(fit.undetermined[columns])
            unseen[:, g] = outer(fit.unseen[columns]) if fit.has_noise else np.eye(q)
            unscaled[:, g] = outer(fit.weights[columns])
        known = orthogonal_to(undetermined + unseen)
        information, _ = power(known @ unscaled @ known, -1)
        slopes = partial(self._slopes, columns)
        return Knowledge(orthogonal_to(undetermined), known, information, slopes)

    def by_own_rows(self, columns: Ints, contrasts: Floats) -> OwnSlopes:
        """Estimate a contrast of each set of columns in every group, chosen or not."""
        own = OwnSlopes(*np.zeros((6, len(contrasts), len(self._groups))))
        contrasts = contrasts[:, None]
        for g, fit in enumerate(self._all_fits):
            inside = (contrasts @ fit.row_space[columns])[:, 0]
            determined = dot(inside, inside) > DETERMINED
            A = contrasts @ fit.weights[columns]
            own.value[:, g] = A[:, 0] @ fit.along
            own.unscaled[:, g] = dot(A[:, 0], A[:, 0]) * determined
            own.noise[:, g] = fit.noise * fit.has_noise
            own.noise_df[:, g] = fit.n_spare
            if not (fit.has_noise and determined.any()):
                continue
            if fit.jackknife is None:
                own.variance[:, g] = fit.noise * own.unscaled[:, g]
                own.df[:, g] = fit.n_spare
                continue
            moves, df = fit.jackknife.moves(A)
            unseen = (contrasts @ fit.unseen[columns])[:, 0]
            own.variance[:, g] = outer(moves)[:, 0, 0]
            own.df[:, g] = df * (dot(unseen, unseen) < 1 - DETERMINED)
        return own

    @cached_property
    def _all_fits(self) -> list[_GroupFit]:
        groups = enumerate(self._groups)
        return [
            self._fits.get(g) or _GroupFit(group, self._robust) for g, group in groups
        ]

    def covariance(self, columns: Ints, g: int) -> Floats:
        """Give one group's covariance of some slopes, before any rescaling."""
        if g not in self._fits:
            return np.zeros((len(columns), len(columns)))
        fit = self._fits[g]
        A = fit.weights[columns]
        if fit.jackknife is None:
            return np.asarray(A @ fit.classical @ A.T)
        return outer(fit.jackknife.unscaled_moves(A))

    def _slopes(self, columns: Ints, contrasts: Floats) -> GroupSlopes:
        m, n_groups, d, _ = contrasts.shape
        value = np.zeros((m, n_groups, d))
        covariance = np.zeros((m, n_groups, d, d))
        df = np.ones((m, n_groups))
        n_clusters = count_clusters(self._groups) if self._crossed else 0
        influence = np.zeros((m, n_groups, d, n_clusters))
        asked = np.asarray(contrasts.any(axis=(0, 2, 3)))
        for g, fit in self._fits.items():
            if not asked[g]:
                continue
            A = contrasts[:, g] @ fit.weights[columns]
            value[:, g] = A @ fit.along
            classical = times(A, fit.classical) @ A.swapaxes(1, 2)
            if fit.jackknife is None:
                covariance[:, g] = classical
                df[:, g] = fit.df
                continue
            moves, df[:, g] = fit.jackknife.moves(A)
            covariance[:, g], moves = floored(moves, classical)
            if self._crossed:
                influence[:, g][..., self._groups[g].cluster_numbers] = moves
        slopes = GroupSlopes(value, covariance, df, robust=self._robust)
        return slopes.crossed(influence) if self._crossed else slopes


@dataclass(frozen=True)
class Marginal:
    """The marginal slopes of single columns, for thousands of them at once.

    With x and y less what the intercept and the covariates explain, the slope is w'y
    for the weights w = x / x'x. A covariate's slope comes from the regression on the
    covariates alone. With the residuals e, their leverages h and k coefficients, the
    variance is

        Σ_i (w_i e_i / (1 - h_i))²                          for rows (HC3),
        m/(m - 1) (n - 1)/(n - k) Σ_c (Σ_{i in c} w_i e_i)²   for m clusters.

    The classical variance is its floor, and all that moments give.

    A slope that rests on a few far-out rows has a variance that rests on them too. So
    its degrees of freedom are one less than the effective number of units,
    (Σ u)² / Σ u², where u is each unit's sum of w².
    """

    groups: Sequence[Group]
    adjusted: Sequence[Adjusted]
    robust: bool
    crossed: bool

    def block(self, columns: Ints) -> Knowledge:
        """Regress on each of some predictors, or covariates, given one to a row."""
        shape = len(columns), len(self.groups)
        slope, variance, df, unscaled = np.empty((4, *shape))
        n_clusters = count_clusters(self.groups) if self.crossed else 0
        influence = np.zeros((*shape, n_clusters))
        for g, group, fit in self._fits(columns[:, 0]):
            slope[:, g] = fit.slope
            unscaled[:, g] = fit.unscaled
            variance[:, g] = _classical(group, fit)
            if not self.robust:
                df[:, g] = max(fit.df, 1)
                continue
            moves, df[:, g] = _influence(group, fit)
            classical = variance[:, g] * moves.any(axis=0)
            raised, moves = floored(moves.T[:, None], classical[:, None, None])
            variance[:, g] = raised[:, 0, 0]
            if self.crossed:
                influence[:, g, group.cluster_numbers] = moves[:, 0]

        short = self.groups[0].clusters is not None
        slopes = GroupSlopes(
            slope[..., None], variance[..., None, None], df, short=short
        )
        if self.crossed:
            slopes = slopes.crossed(influence[:, :, None])
        determined = (unscaled > 0)[..., None, None].astype(float)
        known = (variance > 0)[..., None, None].astype(float)
        information = known / (unscaled + TINY)[..., None, None]
        return Knowledge(determined, known, information, slopes.mapped)

    def by_own_rows(self, columns: Ints, contrasts: Floats) -> OwnSlopes:
        """Estimate multiples of single slopes, with variances that are unbiased.

        HC3 is several times too large in a group of four rows, so this takes HC2. The
        clusters lose a degree of freedom to the slope, as they do to the intercept.
        """
        own = OwnSlopes(*np.zeros((6, len(contrasts), len(self.groups))))
        (multiple,) = contrasts.T
        for g, group, fit in self._fits(columns[:, 0]):
            own.value[:, g] = fit.slope * multiple
            own.unscaled[:, g] = fit.unscaled * multiple**2
            own.noise[:, g] = dot(fit.residuals.T, fit.residuals.T) / max(fit.df, 1)
            own.noise_df[:, g] = own.df[:, g] = max(fit.df, 0)
            variance = own.noise[:, g] * fit.unscaled
            if self.robust:
                moves, df = _influence(group, fit)
                if group.clusters is None:
                    variance = dot(moves.T**2, 1 - fit.leverage.T)
                else:
                    df = np.where(df >= 2, df - 1, 0)
                    variance = dot(moves.T, moves.T) * (1 + 1 / df.clip(1))
                own.df[:, g] = df * (variance > 0)
            own.variance[:, g] = variance * multiple**2
        return own

    def _fits(self, which: Ints) -> Iterator[tuple[int, Group, _Regressions]]:
        p = self.groups[0].X.shape[1]
        for g, (group, rows) in enumerate(zip(self.groups, self.adjusted, strict=True)):
            if which[0] < p:
                yield g, group, _predictors(rows, which)
            else:
                yield g, group, _covariates(rows, which - p)


class _Regressions(NamedTuple):
    """One group's regression for each of some terms. The matrices are rows by terms."""

    slope: Floats
    weights: Floats
    residuals: Floats
    leverage: Floats
    df: int

    @property
    def unscaled(self) -> Floats:
        """The variance of each slope, for each unit of noise."""
        return dot(self.weights.T, self.weights.T)


def _predictors(rows: Adjusted, which: Ints) -> _Regressions:
    x = rows.X[:, as_slice(which)]
    weights = x / np.maximum(dot(x.T, x.T), TINY)
    slope = rows.y @ weights
    residuals = rows.y[:, None] - x * slope
    residuals *= dot(residuals.T, residuals.T) > EXPLAINED * (rows.y @ rows.y)
    leverage = dot(rows.basis, rows.basis)[:, None] + x * weights
    return _Regressions(slope, weights, residuals, leverage, rows.df - 1)


def _covariates(rows: Adjusted, which: Ints) -> _Regressions:
    determined = orthogonal_to(outer(rows.z_undetermined[which, None]))[:, 0, 0]
    each = np.ones(len(which))
    residuals = np.outer(rows.y, each)
    leverage = np.outer(dot(rows.basis, rows.basis), each)
    weights = rows.z_weights[:, which] * determined
    return _Regressions(rows.y_on_z[which], weights, residuals, leverage, rows.df)


def _classical(group: Group, fit: _Regressions) -> Floats:
    """Return the variances under equal noise, and equal correlation in clusters."""
    e = fit.residuals
    if group.clusters is None:
        return fit.unscaled * dot(e.T, e.T) / max(fit.df, 1)
    own, shared = noise_parts(e, fit.df, group.units)
    sums = sum_by(group.units, fit.weights, len(group.cluster_numbers))
    return own * fit.unscaled + shared * dot(sums.T, sums.T)


def _influence(group: Group, fit: _Regressions) -> tuple[Floats, Floats]:
    """Return what each unit moves each slope by, and the degrees of freedom."""
    moves = fit.weights * fit.residuals
    squares = fit.weights**2
    # A row that is fitted exactly shows no error, though the slope may depend on it.
    exact = fit.leverage > DETERMINED
    unseen = (squares * exact).sum(axis=0) > EXPLAINED * squares.sum(axis=0)
    if group.clusters is None:
        moves /= np.where(exact, np.inf, 1 - fit.leverage)
    else:
        units = group.units
        m = units.max() + 1
        moves = sum_by(units, moves, m)
        squares = sum_by(units, squares, m)
        moves *= np.sqrt(m / max(m - 1, 1) * (len(units) - 1) / max(fit.df, 1))
    effective = squares.sum(axis=0) ** 2 / (dot(squares.T, squares.T) + TINY)
    return moves * ~unseen, np.minimum(effective - 1, fit.df).clip(1)
