"""What every estimator gives: the groups' slopes of some columns, with their errors.

Arrays have a first axis for the m sets of columns that are handled together, and a
second for the G groups. A set has q columns. A contrast is a row vector over those, and
d contrasts are estimated jointly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.covariates import EXPLAINED
from jicostats._core.linalg import apply, dot

# A contrast can be estimated if less than this share of its squared length lies along
# the directions that cannot. Rounding leaves about 1e-18 there at worst.
_UNKNOWN_SHARE = 1e-12
# No robust variance falls below this share s of the classical one. If all carriers of a
# rare value have the usual response, they show no noise. That happens with a chance of
# about exp(-sz²), for the z that the floor then gives: 5.6% at 1.96, and less than the
# normal tail from 2.1 on.
_LEAST_SHARE = 3 / 4
# Even groups with identical rows keep a little error of their own.
_MOST_COMMON = 1 - 1e-6


def outer(A: Floats) -> Floats:
    """Return AA' for each matrix."""
    return A @ A.swapaxes(-1, -2)


def trace(A: Floats) -> Floats:
    """Return the trace of each matrix."""
    return np.asarray(np.einsum("...ii->...", A))


def map_pairs(A: Floats, between: Floats, B: Floats) -> Floats:
    """Return A_g C_gh B_h' for the matrix C_gh of each pair of groups."""
    left = np.einsum("...ges,...ghst->...ghet", A, between)
    return np.asarray(np.einsum("...ghet,...hft->...ghef", left, B))


def power(A: Floats, exponent: float, floor: Floats | float = 0) -> tuple[Floats, Ints]:
    """Raise symmetric matrices to a power within their range, and give their ranks.

    Eigenvalues count as 0 if they are rounding beside the largest, or at most
    ``floor``.
    """
    if A.shape[-1] == 1:
        kept = A[..., 0, 0] > floor
        raised = np.where(kept, A[..., 0, 0], 1) ** exponent * kept
        return raised[..., None, None], kept.astype(np.intp)
    values, vectors = np.linalg.eigh(A)
    kept = values > np.maximum(EXPLAINED * values[..., -1], floor)[..., None]
    raised = np.where(kept, values, 1) ** exponent * kept
    result = (vectors * raised[..., None, :]) @ vectors.swapaxes(-1, -2)
    return result, kept.sum(axis=-1)


def orthogonal_to(products: Floats) -> Floats:
    """Project on the contrasts that are orthogonal to unit vectors K, given KK'."""
    values, vectors = np.linalg.eigh(products)
    return outer(vectors * (values < _UNKNOWN_SHARE)[..., None, :])


def within(projector: Floats, contrasts: Floats) -> Bools:
    """Mark the contrasts that lie in the range of a projector."""
    outside = contrasts - apply(projector, contrasts)
    return dot(outside, outside) <= _UNKNOWN_SHARE * dot(contrasts, contrasts)


def floored(moves: Floats, classical: Floats) -> tuple[Floats, Floats]:
    """Give the covariance of some moves, raised where it is far below the classical.

    Also return the moves, stretched in the same directions.
    """
    least = _LEAST_SHARE * classical
    whitener, _ = power(least, -0.5)
    ratios, directions = np.linalg.eigh(outer(whitener @ moves))
    lacking = (power(least, 0.5)[0] @ directions) * (ratios < 1)[..., None, :]
    stretch = np.where(ratios > EXPLAINED, ratios, 1) ** -0.5 - 1
    added = (lacking * stretch[..., None, :]) @ directions.swapaxes(-1, -2) @ whitener
    raised = outer(moves) + outer(lacking * np.sqrt((1 - ratios).clip(0))[..., None, :])
    return raised, moves + added @ moves


@dataclass(frozen=True)
class GroupSlopes:
    """Estimates of d contrasts in each group. They are 0 where there are none.

    Attributes
    ----------
    value : ndarray of shape (m, G, d)
    covariance : ndarray of shape (m, G, d, d)
    df : ndarray of shape (m, G)
        The degrees of freedom of each covariance.
    linked : ndarray of shape (B,), or None
        The groups whose errors are correlated with those of others.
    between : ndarray of shape (m, B, G, d, d), or None
        Their covariances with every other group, and 0 with themselves.
    robust : bool
        Whether each entry of a covariance was estimated, and not only its scale.
    short : bool
        Whether the variances come from residuals that were not enlarged for what the
        slope took from them. They then fall short by the factor df / (df + 1).
    """

    value: Floats
    covariance: Floats
    df: Floats
    linked: Ints | None = None
    between: Floats | None = None
    robust: bool = True
    short: bool = False

    def crossed(self, influence: Floats) -> GroupSlopes:
        """Link all groups: a cluster that lies in two moves the slopes of both.

        ``influence``, of shape (m, G, d, clusters), has those moves.
        """
        m, n_groups, d, _ = influence.shape
        products = outer(influence.reshape(m, n_groups * d, -1))
        between = products.reshape(m, n_groups, d, n_groups, d).swapaxes(2, 3)
        each = np.arange(n_groups)
        between[:, each, each] = 0
        return replace(self, linked=each, between=between)

    def mapped(self, A: Floats) -> GroupSlopes:
        """Give A_g b_g for matrices of shape (m, G, e, d), with the same df."""
        between = None
        if self.between is not None:
            between = map_pairs(A[:, self.linked], self.between, A)
        return replace(
            self,
            value=apply(A, self.value),
            covariance=A @ self.covariance @ A.swapaxes(-1, -2),
            df=np.broadcast_to(
                self.df, np.broadcast_shapes(self.df.shape, A.shape[:2])
            ),
            between=between,
        )

    def unbiased(self) -> GroupSlopes:
        """Make up for variances that fall short.

        One group's few degrees of freedom hide the shortfall. Those of a sum do not.
        """
        if not self.short or self.df.shape[1] == 1:
            return self
        enlarged = self.mapped(np.sqrt(1 + 1 / self.df)[..., None, None])
        return replace(enlarged, value=self.value, short=False)

    def common_share(self) -> Floats | float:
        """Give the mean correlation of one contrast's errors, if it is positive.

        All groups must be linked, or none.
        """
        if self.between is None:
            return 0
        inverse, rank = power(self.covariance, -0.5)
        inverse = inverse[..., 0, 0]
        total = dot(inverse, apply(self.between[..., 0, 0], inverse))
        count = rank.sum(axis=1)
        return np.asarray(total / (count * (count - 1)).clip(1)).clip(0, _MOST_COMMON)

    def covariance_with_sum(self, A: Floats) -> Floats:
        """Return each group's covariance with Σ_h A_h b_h."""
        result = self.covariance @ A.swapaxes(-1, -2)
        if self.between is not None:
            others = np.einsum("mbgts,mbet->mgse", self.between, A[:, self.linked])
            others[:, self.linked] = np.einsum("mbgst,mget->mbse", self.between, A)
            result += others
        return result


class OwnSlopes(NamedTuple):
    """One contrast from each group's own rows, however few. The arrays are (m, G).

    Attributes
    ----------
    unscaled : ndarray
        The variance for each unit of noise, or 0 if the rows do not determine it.
    noise, noise_df : ndarray
        The residual mean square.
    variance, df : ndarray
        A robust variance that is unbiased under equal noise. Without one, df is 0.
    """

    value: Floats
    unscaled: Floats
    noise: Floats
    noise_df: Floats
    variance: Floats
    df: Floats


@dataclass(frozen=True)
class Knowledge:
    """What the groups know of some columns, with the others held fixed.

    The matrices have the shape (m, G, q, q).

    Attributes
    ----------
    determined : ndarray
        Projects on the contrasts that a group's rows determine.
    known : ndarray
        Projects on those of them whose error shows too.
    information : ndarray
        The cross-products of the columns, less what the other columns explain.
    slopes : callable
        Estimates known contrasts of shape (m, G, d, q).
    """

    determined: Floats
    known: Floats
    information: Floats
    slopes: Callable[[Floats], GroupSlopes]
