"""Partial slopes: each predictor's slope in each group, with the others held fixed.

Predictor j is fixed, and all others are random, as `mixed_model` describes. Let Z have
a column for each group, which holds x_j in that group's rows. Write V = K + D, where D
is the noise. The slopes are W'y, by generalised least squares:

    W = QZ (Z'QZ)⁻¹,   Q = (10 K + D)⁻¹.

W'Z = I, so they are not shrunken. Their error is the noise W'e, plus what leaks in from
the other slopes. Its covariance is W'VW, less predictor j's own part of K. The factor
10 lets the other slopes range more widely than they were estimated to, so that less
leaks.

Below, the weights of a slope are a row vector over the components. An array of weights
is terms by groups by components.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from jicostats._assess.effects.mixed_model import (
    PRIOR_DF,
    MixedModel,
    Precision,
    clusters_within_groups,
)
from jicostats._assess.effects.pooling import GroupSlopes
from jicostats._assess.shared.groups import Group
from jicostats._base.arrays import Floats, Ints, sum_by
from jicostats._core.linalg import TINY, apply, dot, times

LOOSENESS = 10
# A slope stands out if it passes Bonferroni's correction at this level. That is lax, so
# that a true effect stands out before its near-duplicate can become a finding.
_STANDS_OUT = 0.25
_MOST_LARGE = 100  # Only so many, the clearest, get a variance of their own.
_CHUNK = (
    2**20
)  # The weights of the terms that are handled together have this many cells.
# A row that leaves less than this share of its noise in its residual is fitted exactly.
_EXACT = 1e-8


@dataclass(frozen=True)
class _LargeSlopes:
    """Slopes that are too large for the model, and so get a variance of their own.

    One strong effect among many null ones is no draw from a normal distribution. Left
    at the variance τ, it would leak into its near-duplicates and pass for theirs.

    Attributes
    ----------
    predictor : ndarray of shape (count,)
    size : ndarray of shape (groups, count)
        The estimated slope in the groups that it stands out in: one, or all.
    """

    predictor: Ints
    size: Floats

    @classmethod
    def of(cls, model: MixedModel) -> _LargeSlopes:
        """Score each x, in each group alone and in all, by x'Py / √(x'Px)."""
        data, P = model.data, model.precision
        products = data.by_group(data.X * P.times(data.y)[:, None])
        squares = data.by_group(data.X**2 / P.d[:, None])
        shared = [P.F[span].T @ data.X[span] for span in data.spans]
        all_shared = np.sum(shared, axis=0)
        products = np.vstack([products, products.sum(axis=0)])
        squares = np.vstack([squares, squares.sum(axis=0)])
        squares -= [dot(part.T, part.T) for part in (*shared, all_shared)]
        slopes = products / np.where(squares > 0, squares, np.inf)
        pvalues = chdtrc(1, slopes * products) * slopes.shape[1]
        pvalues[:-1] *= len(data.rows)
        order = np.argsort(pvalues, axis=None, kind="stable")[:_MOST_LARGE]
        chosen = order[pvalues.ravel()[order] <= _STANDS_OUT]
        where, j = np.unravel_index(chosen, slopes.shape)
        groups = np.arange(len(data.rows))[:, None]
        applies = (where == groups) | (where == len(groups))
        return cls(j, slopes[where, j] * applies)

    def columns(self, X: Floats, group: Ints) -> Floats:
        """Return each of these slopes times its predictor, for rows of these groups."""
        return X[:, self.predictor] * self.size[group]


def partial_slopes(
    model: MixedModel, groups: Sequence[Group], robust: bool
) -> Iterator[GroupSlopes]:
    """Yield the slopes of some predictors at a time, and then of each covariate."""
    estimator = _Estimator(model, groups, robust)
    places = len(groups) * sum(len(group.y) for group in groups)
    step, p = max(_CHUNK // places, 1), groups[0].X.shape[1]
    for start in range(0, p, step):
        yield estimator.predictors(np.arange(start, min(start + step, p)))
    for k in range(groups[0].Z.shape[1]):
        yield estimator.covariate(k)


class _Estimator:
    """What the slopes of all terms share: Q, and the residuals."""

    def __init__(
        self, model: MixedModel, groups: Sequence[Group], robust: bool
    ) -> None:
        self.model, self.data, data = model, model.data, model.data
        self.large = _LargeSlopes.of(model)
        self.extra = self.large.columns(data.X, data.group)
        self.root = np.hstack([np.sqrt(model.tau) * data.root, self.extra])
        self.Q = Precision(model.diagonal(LOOSENESS), np.sqrt(LOOSENESS) * self.root)

        self.noise_df = model.noise_df
        self.bias_df = len(data.y) - (self.noise_df - data.rest_df).sum()
        self.clusters = None
        if groups[0].clusters is not None:
            self.clusters = np.concatenate([np.asarray(g.clusters) for g in groups])
            # Each cluster leaves its group one degree of freedom, less what is fitted.
            places, share = (
                clusters_within_groups(groups),
                model.unfitted_share(self.clusters),
            )
            left = share[self.clusters] / np.bincount(places)[places]
            between = np.bincount(data.row_group, left)
            self.noise_df = np.minimum(self.noise_df, between)
        self.errors = _enlarged_residuals(model, self.clusters) if robust else None

    def predictors(self, which: Ints) -> GroupSlopes:
        """Estimate the slopes of these predictors."""
        model, data, Q = self.model, self.data, self.Q
        x, each = data.X[:, which], np.arange(len(data.rows))
        # With Q = diag(1/d) - FF', Z'QZ is a diagonal matrix less (Z'F)(Z'F)'.
        ZF = np.stack([x[span].T @ Q.F[span] for span in data.spans], axis=1)
        squares = data.by_group(x**2 / Q.d[:, None]).T
        varies = squares > 0
        ZQZ = -ZF @ ZF.swapaxes(1, 2)
        ZQZ[:, each, each] += np.where(varies, squares, 1)
        inverse = np.linalg.inv(ZQZ)
        W = np.repeat(inverse, data.ranks, axis=2)
        W *= (x.T / Q.d)[:, None, :]
        W -= times(inverse @ ZF, Q.F.T)

        covariance = self._covariance(W, which)
        own = apply(W, x.T)
        covariance -= model.tau * own[:, :, None] * own[:, None, :]
        covariance[:, each, each] -= model.omega * varies
        noise = np.square(W) @ model.noise[data.group]
        if self.errors is not None:
            covariance += self._for_unequal_noise(data.in_rows(W))
        return self._slopes(W @ data.y, covariance, noise)

    def covariate(self, k: int) -> GroupSlopes:
        """Estimate a covariate's slope a - Bb in each group.

        a and B are the slopes of y and X on the covariate. For Bb we take its
        prediction W'y, with W = 10 Q Cov(y, Bb). The error of a is independent of it.
        """
        model, data = self.model, self.data
        each = np.arange(len(data.rows))
        a = np.array([rows.z_slopes[k, -1] for rows in data.rows])
        B = np.array([rows.z_slopes[k, :-1] for rows in data.rows])
        extra = self.large.columns(B, each)
        prior = model.tau + model.omega * np.eye(len(each))
        with_y = (B @ data.X.T) * prior[:, data.group] + extra @ self.extra.T
        W = LOOSENESS * self.Q.times(with_y)

        covariance = (B @ B.T) * prior + extra @ extra.T - with_y @ W.T - W @ with_y.T
        covariance += self._covariance(W[None], np.array([-1]))[0]
        z_weights = [rows.z_weights[:, k] for rows in data.rows]
        noise_in_a = model.noise * [w @ w for w in z_weights]
        covariance[each, each] += noise_in_a
        if self.errors is not None:
            in_rows = block_diag(*z_weights) - data.in_rows(W[None])
            covariance += self._for_unequal_noise(in_rows)[0]
        noise = noise_in_a + W**2 @ model.noise[data.group]
        return self._slopes((a - W @ data.y)[None], covariance[None], noise[None])

    def _covariance(self, W: Floats, predictors: Ints) -> Floats:
        """Return W'VW, with the outstanding slopes of all but each term's predictor."""
        bias = times(W, self.root)
        first = self.root.shape[1] - len(self.large.predictor)
        bias[..., first:] *= predictors[:, None, None] != self.large.predictor
        return _squared(bias) + _squared(W * np.sqrt(self.model.diagonal()))

    def _for_unequal_noise(self, W: Floats) -> Floats:
        """Return by how much the sandwich exceeds W'DW, for weights on the rows.

        The sandwich is Σ w_i w_i' e_i², with w_i e_i summed within clusters first. Only
        the positive eigenvalues of the difference count, so that a few small residuals
        never shorten an interval.
        """
        assert self.errors is not None
        noise = self.model.noise[self.data.row_group]
        if self.clusters is None:
            # This is W diag(surplus) W', from symmetric products, which are quicker.
            surplus = self.errors**2 - noise
            scaled = W * np.sqrt(np.abs(surplus))
            excess = 2 * _squared(scaled.compress(surplus > 0, axis=2)) - _squared(
                scaled
            )
        else:
            moves = (W * self.errors).reshape(-1, W.shape[2]).T
            sums = sum_by(self.clusters, moves, self.clusters.max() + 1)
            sums = sums.T.reshape(*W.shape[:2], -1)
            excess = _squared(sums) - _squared(W * np.sqrt(noise))
        values, vectors = np.linalg.eigh(excess)
        positive: Floats = (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2)
        return positive

    def _slopes(self, slope: Floats, covariance: Floats, noise: Floats) -> GroupSlopes:
        """Add Satterthwaite's degrees of freedom.

        The part ``noise`` of each variance has those of σ_g², and the rest has those
        that the slopes take up.
        """
        variance = np.einsum("jgg->jg", covariance).clip(0)
        share = (noise / (variance + TINY)).clip(0, 1)
        of_noise = self.noise_df + PRIOR_DF
        of_bias = np.maximum(self.bias_df, of_noise)
        df = 1 / (share**2 / of_noise + (1 - share) ** 2 / of_bias)
        return GroupSlopes(slope, variance, df, covariance)


def _squared(A: Floats) -> Floats:
    """Return AA' for each term."""
    return A @ A.swapaxes(1, 2)


def _enlarged_residuals(model: MixedModel, clusters: Ints | None) -> Floats:
    """Give the residuals the variance of their noise, part of which the fit took up.

    A fit can take up most of what a cluster's rows share and little of the rest, so the
    clusters' means and the deviations from them are enlarged apart.
    """

    def enlarged(values: Floats, share: Floats) -> Floats:
        return values / np.sqrt(np.where(share > _EXACT, share, np.inf))

    row_share = model.unfitted_share(np.arange(len(model.residuals)))
    if clusters is None:
        return enlarged(model.residuals, row_share)
    sd = np.sqrt(model.noise[model.data.row_group])
    residuals, sizes = model.residuals / sd, np.bincount(clusters)
    means = np.bincount(clusters, residuals) / sizes
    mean_share = model.unfitted_share(clusters)
    rest_share = (np.bincount(clusters, row_share) - mean_share) / (sizes - 1).clip(1)
    deviations = enlarged(residuals - means[clusters], rest_share[clusters])
    return sd * (enlarged(means, mean_share)[clusters] + deviations)
