"""Each group's rows, ready for least squares: centred, scaled and weighted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints, consecutive, sum_by
from jicostats._core.covariates import EXPLAINED
from jicostats._core.linalg import dot, unit
from jicostats._core.moments import Cell
from jicostats._core.scaling import standardise_moments
from jicostats._core.units import Scaling
from jicostats._sources.rows import Rows

# A coefficient is determined if its unit vector lies this close to the row space.
DETERMINED = 1 - 1e-8
# A group with fewer units gets no test and no standard error. No pattern of their signs
# would be rarer than 1 in 20.
FEWEST_UNITS = 6
# The variance that a cluster's rows share is at most this many times their own.
LARGEST_PHI = 1e6
# The complete rows suffice if they are half of all, or this many for each slope.
_ROWS_PER_SLOPE = 5
# Otherwise a group is kept if at most these shares are filled: of all its values, and
# of any one predictor's.
_MOST_OF_ALL = 0.1
_MOST_OF_ONE = 0.5


@dataclass(frozen=True)
class Adjusted:
    """A group's rows, less what its intercept and its covariates explain.

    Attributes
    ----------
    X, y : ndarray
        The residuals. A column that was fully explained is exactly zero.
    basis : ndarray of shape (rows, rank)
        Orthonormal columns that span the intercept and the covariates.
    z_weights : ndarray of shape (rows, covariates)
        Their products with a column give its slopes on the covariates.
    z_undetermined : ndarray of shape (covariates, any)
        Those slopes mean something only along contrasts that are orthogonal to these
        unit vectors. There are some if a covariate is constant, or collinear.
    y_on_z : ndarray of shape (covariates,)
        Those slopes for the response.
    df : int
        The number of rows, less that rank.
    """

    X: Floats
    y: Floats
    basis: Floats
    z_weights: Floats
    z_undetermined: Floats
    y_on_z: Floats
    df: int


@dataclass(frozen=True)
class Group:
    """One group's predictors, response and covariates, times the root of the weights.

    Attributes
    ----------
    intercept : ndarray of shape (rows, 1), or (rows, 0) if there is none to fit
    n_free : int
        The number of independent rows. It differs from their count only if a few rows
        stand in for moments.
    clusters : ndarray or None
        Each row's cluster, numbered over all groups.
    """

    X: Floats
    y: Floats
    Z: Floats
    intercept: Floats
    n_free: int
    clusters: Ints | None = None

    @cached_property
    def units(self) -> Ints:
        """Each row's cluster, or else the row itself, numbered within the group."""
        if self.clusters is None:
            return np.arange(len(self.y))
        return np.unique(self.clusters, return_inverse=True)[1]

    @cached_property
    def cluster_numbers(self) -> Ints:
        """The number, over all groups, of each of its `units`."""
        return np.unique(np.asarray(self.clusters))

    def decorrelated(self, phi: float) -> Group:
        """Whiten all columns for a variance φ that the rows of a cluster share."""
        X, y, Z, intercept = (
            decorrelate(values, self.units, phi)
            for values in (self.X, self.y[:, None], self.Z, self.intercept)
        )
        return replace(self, X=X, y=y[:, 0], Z=Z, intercept=intercept)

    def adjusted(self) -> Adjusted:
        """Regress the intercept and the covariates out of X and y."""
        fixed = np.hstack([self.Z, self.intercept])
        lengths = np.sqrt(dot(fixed.T, fixed.T))
        lengths[lengths == 0] = 1
        n_rows, n_fixed = fixed.shape
        U, s, Vt = np.linalg.svd(fixed / lengths, full_matrices=n_rows < n_fixed)
        rank = int((s**2 > EXPLAINED).sum())
        U = U[:, :rank]
        covariates = slice(self.Z.shape[1])
        z_weights = ((U / s[:rank]) @ Vt[:rank] / lengths)[:, covariates]
        z_undetermined = unit(Vt[rank:] / lengths).T[covariates]

        before = np.column_stack([self.X, self.y])
        after = before - U @ (U.T @ before)
        after *= dot(after.T, after.T) > EXPLAINED * dot(before.T, before.T)
        return Adjusted(
            X=np.ascontiguousarray(after[:, :-1]),
            y=after[:, -1].copy(),
            basis=U,
            z_weights=z_weights,
            z_undetermined=z_undetermined,
            y_on_z=self.y @ z_weights,
            df=self.n_free - rank,
        )


def count_clusters(groups: Sequence[Group]) -> int:
    """Count the clusters of all groups together."""
    return int(max(group.cluster_numbers[-1] for group in groups)) + 1


def groups_of_rows(rows: Rows) -> tuple[list[Group], Floats, float]:
    """Prepare rows, in which no group may be empty.

    Also return the factors that bring slopes back to the units of the data, for the
    predictors and then the covariates, and the unit of the response. The model's
    ``scale`` plays no part.
    """
    listed = rows.by_group()
    p = rows.shape[1]
    data = replace(rows, scale=True, n_covariates=0).standardised(listed)
    assert data.y is not None
    responses = [data.y[span] for span in consecutive(data.scaling.sizes)]
    groups = []
    for gram, y, positions in zip(data.groups, responses, listed, strict=True):
        assert gram.rows is not None
        intercept = np.ones((len(y), int(rows.center)))
        if rows.weights is not None:
            intercept *= np.sqrt(rows.weights[positions, None] / rows.weights.mean())
        clusters = None if rows.clusters is None else rows.clusters[positions]
        X = gram.rows[:, :p]
        Z = gram.rows[:, p:]
        groups.append(Group(X, y, Z, intercept, len(y), clusters))
    return groups, *_units(data.scaling)


def groups_of_moments(
    cells: Sequence[Cell], center: bool, n_predictors: int
) -> tuple[list[Group], Floats, float]:
    """Do as `groups_of_rows`, with a few rows that have each group's cross-products."""
    data = standardise_moments(cells, center, scale=True)
    p = n_predictors
    groups = []
    for gram, cell in zip(data.groups, cells, strict=True):
        cross = np.block([[gram.cross, gram.xy[:, None]], [gram.xy, gram.yy]])
        rows = replace(cell, cross=cross).root()
        X = rows[:, :p]
        Z = rows[:, p:-1]
        y = rows[:, -1]
        groups.append(Group(X, y, Z, np.zeros((len(y), 0)), cell.n - center))
    return groups, *_units(data.scaling)


def _units(scaling: Scaling) -> tuple[Floats, float]:
    return scaling.y_divisor(0) / scaling.x_divisor(0), scaling.y_divisor(0)


def decorrelate(values: Floats, clusters: Ints, phi: float) -> Floats:
    """Multiply columns by (I + φ11')^(-1/2) within each cluster.

    That whitens noise of which the rows of a cluster share a part with variance φ. For
    a cluster of m rows, it takes 1 - 1/√(1 + φm) times their mean off each.
    """
    sizes = np.bincount(clusters)
    share = (1 - 1 / np.sqrt(1 + phi * sizes)) / sizes.clip(1)
    sums = sum_by(clusters, values, len(sizes))
    white: Floats = values - (share[:, None] * sums)[clusters]
    return white


def noise_parts(residuals: Floats, df: int, clusters: Ints) -> tuple[Floats, Floats]:
    """Split each column's noise into a row's own variance, and that of its cluster."""
    sizes = np.bincount(clusters)
    squares = (residuals**2).sum(axis=0)
    between = (1 / sizes) @ sum_by(clusters, residuals, len(sizes)) ** 2
    noise = squares / max(df, 1)
    if len(sizes) == len(clusters):
        return noise, 0 * noise
    within = (squares - between) / (len(clusters) - len(sizes))
    own = (within * len(clusters) / max(df, 1)).clip(0, noise)
    return own, noise - own


def trusted_rows(rows: Rows) -> Bools:
    """Mark the rows from which slopes may be compared, given all other predictors.

    A predictor that was filled in leaves its effect to those that go with it. If one
    group has more such values, its slopes then differ for no other reason.

    So we take the rows without a filled value. Where the predictors are many, hardly
    a row may be complete, while each filled value matters little. We then take all rows
    of the groups in which few values were filled.
    """
    if rows.filled is None:
        return np.ones(len(rows.y), dtype=bool)
    (n, p) = rows.shape
    complete = ~rows.filled.any(axis=1)
    if complete.sum() >= min(n / 2, _ROWS_PER_SLOPE * p * rows.n_groups):
        return np.asarray(complete)
    trusted = np.array(complete)
    for positions in rows.by_group():
        shares = rows.filled[positions, :p].mean(axis=0)
        if shares.mean() <= _MOST_OF_ALL and shares.max() <= _MOST_OF_ONE:
            trusted[positions] = True
    return trusted
