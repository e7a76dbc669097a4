"""Combine the groups' slopes of each term: their mean, and whether they differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import chdtrc, ndtri, stdtr, stdtrit

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.linalg import TINY, apply, dot

# Two groups' errors count as the same if their correlation is this close to 1.
_SAME = 1e-10


@dataclass(frozen=True)
class GroupSlopes:
    """Estimates for some terms, as arrays of terms by groups.

    Attributes
    ----------
    slope, variance : ndarray
        The variance is 0 where there is no estimate.
    df : ndarray
        The degrees of freedom of each variance.
    covariance : ndarray of shape (terms, groups, groups), or None
        None if the groups' errors are independent.
    short : bool
        Whether the variances come from residuals that were not enlarged for what the
        slope took from them. They then fall short by the factor ν / (ν + 1).
    """

    slope: Floats
    variance: Floats
    df: Floats
    covariance: Floats | None = None
    short: bool = False

    def unbiased(self) -> GroupSlopes:
        """Make up for variances that fall short.

        One group's few degrees of freedom hide the shortfall. Those of a mean do not.
        """
        if not self.short:
            return self
        factor, covariance = np.sqrt(1 + 1 / self.df), self.covariance
        if covariance is not None:
            covariance = covariance * factor[:, :, None] * factor[:, None, :]
        return GroupSlopes(self.slope, self.variance * factor**2, self.df, covariance)

    def times_covariance(self, weights: Floats) -> Floats:
        """Multiply each term's vector over the groups by its covariance matrix."""
        if self.covariance is None:
            return self.variance * weights
        return apply(self.covariance, weights)


@dataclass(frozen=True)
class Pooled:
    """Each term's slopes, and what they say together. NaN where there is nothing.

    Attributes
    ----------
    slope, se, df : ndarray of shape (terms, groups + 1)
        The last column is for the mean of the groups, weighted by their rows.
    pvalue_differs : ndarray of shape (terms,)
        For the hypothesis that all groups have the same slope.
    pvalue_without_one : ndarray of shape (terms,)
        The largest p-value of the mean when any one group is left out of it.
    """

    slope: Floats
    se: Floats
    df: Floats
    pvalue_differs: Floats
    pvalue_without_one: Floats

    @classmethod
    def stacked(cls, parts: Sequence[Pooled]) -> Pooled:
        """List the terms of all parts."""
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(p, n) for p in parts]) for n in names))


def two_sided(estimate: Floats, variance: Floats, df: Floats) -> Floats:
    """Return the p-values of t tests of 0; NaN where the variance is not positive."""
    t = np.abs(estimate) / np.sqrt(np.where(variance > 0, variance, np.nan))
    return np.asarray(2 * stdtr(df, -t), float)


def t_bounds(estimate: Floats, se: Floats, df: Floats, alpha: float) -> Floats:
    """Return the lower and the upper ends of t intervals."""
    half_width = -stdtrit(df, alpha / 2) * se
    return np.array([estimate - half_width, estimate + half_width])


def pool(slopes: GroupSlopes, usable: Bools, sizes: Ints, crossed: bool) -> Pooled:
    """Combine the slopes that ``usable`` marks.

    With a_g the groups' shares of the rows, the mean is a'b and has the variance a'Σa.
    Its degrees of freedom are Satterthwaite's, (Σ v_g)² / Σ (v_g² / ν_g) for
    v_g = a_g² Σ_gg. If clusters are ``crossed``, the groups' variances rest on the
    same clusters, so their degrees of freedom do not add up.
    """
    count, own_variance = usable.sum(axis=1), slopes.variance
    if len(sizes) > 1:
        slopes = slopes.unbiased()
    b, df = slopes.slope * usable, np.where(usable, slopes.df, np.inf)
    a = usable * sizes / (usable @ sizes).clip(1)[:, None]
    with_mean, v = slopes.times_covariance(a), a**2 * slopes.variance
    mean, variance = dot(a, b), dot(a, with_mean)
    mean_df = _satterthwaite(v, df, crossed)

    # The same for the sum a'b without group g, for every g at once.
    rest = mean[:, None] - a * b
    rest_variance = variance[:, None] - 2 * a * with_mean + v
    others = np.ones((len(sizes), len(sizes))) - np.eye(len(sizes))
    rest_df = _satterthwaite(v, df, crossed, others)
    without_one = two_sided(rest, rest_variance, rest_df)

    if crossed:
        # Each group against the mean, with Bonferroni's correction. A Wald test would
        # invert a matrix that few clusters cannot determine.
        gap_variance = slopes.variance - 2 * with_mean + variance[:, None]
        least = np.minimum(df, rest_df)
        each = two_sided(b - mean[:, None], gap_variance * usable, least)
        differs = (np.fmin.reduce(each, axis=1) * np.where(count > 2, count, 1)).clip(
            0, 1
        )
    else:
        differs = _wald(slopes, usable)

    def beside(by_group: Floats, overall: Floats) -> Floats:
        known = np.column_stack([usable, count > 0])
        return np.where(known, np.column_stack([by_group, overall]), np.nan)

    return Pooled(
        slope=beside(b, mean),
        se=np.sqrt(beside(own_variance, variance.clip(0))),
        df=beside(df, mean_df),
        pvalue_differs=np.where(count > 1, differs, np.nan),
        pvalue_without_one=np.where(
            count > 1, without_one.max(axis=1, where=usable, initial=0), np.nan
        ),
    )


def _satterthwaite(
    v: Floats, df: Floats, crossed: bool, subsets: Floats | None = None
) -> Floats:
    """Return the degrees of freedom of the sum of variances v over the groups.

    With ``subsets``, do so for the groups that each of its columns marks with a 1.
    """
    among = np.ones(v.shape[1]) if subsets is None else subsets
    sd = v / np.sqrt(df)
    squares = (sd @ among) ** 2 if crossed else sd**2 @ among
    return np.asarray((v @ among) ** 2 / (squares + TINY)).clip(1)


def _wald(slopes: GroupSlopes, usable: Bools) -> Floats:
    """Test for equal slopes, allowing for variances that are estimated.

    The slopes are whitened, and their best common value is taken off. What is left of
    each is a t statistic, which becomes the normal deviate with the same tail. The sum
    of their squares is χ² on one less than the number of groups (Alexander and Govern).
    """
    ones = usable / np.sqrt(np.where(usable, slopes.variance, 1))
    white = slopes.slope * ones
    if slopes.covariance is not None:
        correlation = slopes.covariance * ones[:, :, None] * ones[:, None, :]
        diagonal = np.arange(usable.shape[1])
        correlation[:, diagonal, diagonal] = 1
        values, vectors = np.linalg.eigh(correlation)
        scaled = vectors / np.sqrt(values.clip(_SAME))[:, None, :]
        ones, white = (
            apply(scaled, apply(vectors.swapaxes(1, 2), x)) for x in (ones, white)
        )
    common = dot(ones, white) / (dot(ones, ones) + TINY)
    t = np.abs(white - common[:, None] * ones) * usable
    normal = ndtri(stdtr(np.where(usable, slopes.df, 1), -t).clip(TINY))
    return np.asarray(chdtrc((usable.sum(axis=1) - 1).clip(1), dot(normal, normal)))
