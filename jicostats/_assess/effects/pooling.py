"""Combine the groups' slopes of some columns: their mean, and whether they differ.

The shapes are those of `slopes`. Every result is the same in any basis of the columns.
`Verdicts` corrects the p-values for their number, and reads them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, fdtrc, ndtri, stdtr, stdtrit

from jicostats._assess.effects.slopes import GroupSlopes, map_pairs, power, trace
from jicostats._base import checks
from jicostats._base.arrays import Bools, Floats, Ints, as_slice
from jicostats._core.linalg import TINY, apply, dot

# A group counts in full while it has a quarter of the pooled variance, or half of the
# standard deviation. Ordinary groups thus count by their rows alone.
_FULL_WEIGHT = 0.25
# Two groups' errors count as the same if their correlation is this close to 1.
_SAME = 1e-10
DIFFERS = "differs"
SHARED = "shared"
OVERALL_ONLY = "overall only"
NO_EVIDENCE = "no evidence"
NOT_TESTED = "not tested"


@dataclass(frozen=True)
class Estimates:
    """Values in the units of the data, their errors and df. NaN where there are none.

    The arrays are usually contrasts by groups, with a last column for the mean.
    """

    value: Floats
    se: Floats
    df: Floats

    @classmethod
    def missing(cls, *shape: int) -> Estimates:
        """Return estimates to be filled in."""
        return cls(*np.full((3, *shape), np.nan))

    @property
    def pvalue(self) -> Floats:
        """The two-sided p-values for a value of 0; NaN where the error is 0."""
        t = np.abs(self.value) / np.where(self.se > 0, self.se, np.nan)
        return np.asarray(2 * stdtr(self.df, -t), float)

    def bounds(self, alpha: float) -> Floats:
        """Return the lower and the upper ends of the t intervals."""
        half_width = -stdtrit(self.df, alpha / 2) * self.se
        return np.array([self.value - half_width, self.value + half_width])

    def with_bounds(self, alpha: float) -> Floats:
        """Stack the values on their `bounds`."""
        return np.array([self.value, *self.bounds(alpha)])

    def columns(self, name: str, alpha: float) -> dict[str, Any]:
        """Give the columns of a table, in which the values have this name."""
        lower, upper = self.bounds(checks.share(alpha, "alpha", example=0.05))
        return {
            name: self.value,
            "se": self.se,
            "lower": lower,
            "upper": upper,
            "pvalue": self.pvalue,
        }

    def take(self, where: Any) -> Estimates:
        """Select by an index."""
        return Estimates(self.value[where], self.se[where], self.df[where])

    def put(self, where: Any, part: Estimates) -> None:
        """Copy other estimates to an index."""
        self.value[where] = part.value
        self.se[where] = part.se
        self.df[where] = part.df


def shares(information: Floats, sizes: Ints) -> Floats:
    """Return the matrices S_g for which the mean of the groups is Σ S_g b_g.

    In the basis in which the pooled information per row is the identity, let that of
    group g be U diag(λ) U'. Its weight is M_g = n_g U min(1, 4λ) U', and its share is
    (Σ M_h)⁻¹ M_g. A group that hardly varies in some direction has a slope of huge
    variance there, which would otherwise swamp the rest. For one contrast the shares
    are numbers from 0 to 1, so its mean lies among the groups' values.
    """
    n_rows = (information.any(axis=(2, 3)) @ sizes).clip(1)
    pooled = (information.sum(axis=1) / n_rows[:, None, None])[:, None]
    whitener, _ = power(pooled, -0.5)
    per_row = whitener @ information @ whitener / sizes[:, None, None]
    values, vectors = np.linalg.eigh(per_row)
    counted = np.minimum(values / _FULL_WEIGHT, 1) * sizes[:, None]
    weights = (vectors * counted[..., None, :]) @ vectors.swapaxes(2, 3)
    inverse, _ = power(weights.sum(axis=1, keepdims=True), -1)
    result: Floats = whitener @ inverse @ weights @ power(pooled, 0.5)[0]
    return result


@dataclass(frozen=True)
class Sum:
    """Σ_g S_g b_g, with its covariance and degrees of freedom.

    Let Σ_g be the share of group g in the covariance of a sum of rank r. Its df are
    r (r + 1) / Σ_g [(tr Σ_g² + (tr Σ_g)²) / df_g], which for r = 1 are Satterthwaite's.
    If clusters are ``crossed``, the groups' covariances rest on the same clusters, so
    the roots of those terms add up, and not the terms.

    Attributes
    ----------
    with_groups : ndarray of shape (m, G, d, d)
        Each group's covariance with the sum.
    df_without : ndarray of shape (m, G)
        The degrees of freedom of the other groups' part, with crossed clusters.
    """

    value: Floats
    covariance: Floats
    df: Floats
    with_groups: Floats
    df_without: Floats

    @classmethod
    def of(cls, slopes: GroupSlopes, S: Floats, crossed: bool) -> Sum:
        """Add up slopes that are `GroupSlopes.unbiased`."""
        with_groups = slopes.covariance_with_sum(S)
        parts = S @ slopes.covariance @ S.swapaxes(2, 3)
        inverse, rank = power(parts.sum(axis=1, keepdims=True), -1)
        share = inverse @ parts
        squares = trace(share @ share) + trace(share) ** 2
        size = np.sqrt(squares.clip(0) / (rank * (rank + 1)).clip(1))
        noise = size / np.sqrt(slopes.df)
        variance = noise.sum(axis=1) ** 2 if crossed else dot(noise, noise)
        rest, rest_noise = (x.sum(axis=1, keepdims=True) - x for x in (size, noise))
        return cls(
            value=apply(S, slopes.value).sum(axis=1),
            covariance=(S @ with_groups).sum(axis=1),
            df=(1 / (variance + TINY)).clip(1),
            with_groups=with_groups,
            df_without=(rest**2 / (rest_noise**2 + TINY)).clip(1),
        )


@dataclass(frozen=True)
class Tests:
    """The tests of some sets of columns. A p-value is NaN where there is no test.

    Attributes
    ----------
    rank : ndarray of shape (m,)
        The number of directions that are tested.
    pvalue, pvalue_differs : ndarray of shape (m,)
        For a mean of 0, and for the same slopes in all groups.
    in_group : ndarray of shape (m, G)
        For slopes of 0 in each group alone, or 1 if they point away from the mean.
    """

    rank: Ints
    pvalue: Floats
    pvalue_differs: Floats
    in_group: Floats

    @classmethod
    def missing(cls, count: int, n_groups: int) -> Tests:
        """Return tests to be filled in."""
        pvalue, pvalue_differs = np.full((2, count), np.nan)
        in_group = np.full((count, n_groups), np.nan)
        return cls(np.zeros(count, np.intp), pvalue, pvalue_differs, in_group)

    def put(self, places: Ints, groups: Ints, part: Tests) -> None:
        """Copy the tests of some groups, less any stratum that follows them."""
        self.rank[places] = part.rank
        self.pvalue[places] = part.pvalue
        self.pvalue_differs[places] = part.pvalue_differs
        self.in_group[np.ix_(places, groups)] = part.in_group[:, : len(groups)]


def pool(
    slopes: GroupSlopes, information: Floats, sizes: Ints, crossed: bool
) -> tuple[Sum, Tests]:
    """Give the mean of the groups, and test it and their differences."""
    alone, _ = _test(slopes.value, slopes.covariance, slopes.df, slopes.robust)
    slopes = slopes.unbiased()
    mean = Sum.of(slopes, shares(information, sizes), crossed)
    pvalue, rank = _test(mean.value, mean.covariance, mean.df, slopes.robust)
    known, ranks = power(information, 0)
    if crossed:
        differs = _each_against_the_mean(slopes, known, mean)
    else:
        differs = _alexander_govern(slopes, ranks)
    agrees = dot(slopes.value, apply(information, mean.value[:, None])) > 0
    in_group = np.where(agrees | np.isnan(alone), alone, 1)
    return mean, Tests(rank, pvalue, differs, in_group)


def _hotelling(statistic: Floats, rank: Ints, df: Floats, robust: bool) -> Floats:
    """Return the p-value of b'V⁻¹b, or NaN if V has too few degrees of freedom.

    With all entries of V estimated, (df - r + 1) / (df r) times the statistic is F on r
    and df - r + 1 degrees of freedom. With only its scale, 1 / r times it is F on df.
    """
    left = df - (rank - 1) * robust
    testable = (rank > 0) & (left > 0)
    r = rank.clip(1)
    left = np.where(testable, left, np.nan)
    return np.asarray(fdtrc(r, left, statistic.clip(0) * left / (df * r)), float)


def _test(
    value: Floats,
    covariance: Floats,
    df: Floats,
    robust: bool,
    floor: Floats | float = 0,
) -> tuple[Floats, Ints]:
    """Test that the values are 0, and count the directions that are tested."""
    inverse, rank = power(covariance, -1, floor)
    return _hotelling(dot(value, apply(inverse, value)), rank, df, robust), rank


def _each_against_the_mean(slopes: GroupSlopes, known: Floats, mean: Sum) -> Floats:
    """Test each group against the mean, with Bonferroni's correction.

    A joint test would invert a matrix that few clusters cannot determine.
    """
    gap = apply(known, slopes.value - mean.value[:, None])
    shared = mean.with_groups + mean.with_groups.swapaxes(2, 3)
    covariance = known @ (slopes.covariance - shared + mean.covariance[:, None]) @ known
    df = np.minimum(slopes.df, mean.df_without)
    each, _ = _test(gap, covariance, df, True, _SAME * trace(slopes.covariance))
    count = np.isfinite(each).sum(axis=1)
    # With two groups, both tests are the same.
    least = np.fmin.reduce(each, axis=1)
    return np.asarray(np.minimum(least * np.where(count > 2, count, 1), 1))


def _alexander_govern(slopes: GroupSlopes, ranks: Ints) -> Floats:
    """Test for equal slopes, allowing for covariances that are estimated.

    The slopes are whitened, and their best common value is taken off. What is left in
    each group is a Hotelling statistic, which becomes the χ² with the same tail. Their
    sum is χ² on the number of all directions, less that of the common value. For one
    column this is the test of Alexander and Govern (1994).
    """
    usable = slopes.df > (ranks - 1) * slopes.robust
    whitener, ranks = power(slopes.covariance * usable[..., None, None], -0.5)
    # The last column has the whitened slopes, and the others their design.
    both = np.concatenate([whitener, apply(whitener, slopes.value)[..., None]], axis=3)
    if slopes.between is not None:
        both[:, slopes.linked] = _decorrelated(slopes, whitener, both[:, slopes.linked])
    design = both[..., :-1]
    white = both[..., -1]
    precision = (design.swapaxes(2, 3) @ design).sum(axis=1)
    inverse, n_common = power(precision, -1)
    common = apply(inverse, apply(design.swapaxes(2, 3), white).sum(axis=1))
    left = white - apply(design, common[:, None])
    pvalues = _hotelling(dot(left, left), ranks, slopes.df, slopes.robust)
    pvalues = pvalues.clip(TINY)
    # The normal quantile is the same for one direction, and much faster.
    each = ndtri(pvalues / 2) ** 2 if left.shape[2] == 1 else chdtri(ranks, pvalues)
    squares = np.nansum(each, axis=1)
    df = ranks.sum(axis=1) - n_common
    return np.where(df > 0, chdtrc(df.clip(1), squares), np.nan)


def _decorrelated(slopes: GroupSlopes, whitener: Floats, values: Floats) -> Floats:
    """Take the correlations between the linked groups out of their whitened values.

    Those with the other groups are left in. They come from an error that both share, so
    they make slopes more alike, and the test cautious.
    """
    assert slopes.between is not None
    assert slopes.linked is not None
    m, count, d, _ = values.shape
    own = whitener[:, slopes.linked]
    blocks = map_pairs(own, slopes.between[:, :, as_slice(slopes.linked)], own)
    correlation = blocks.swapaxes(2, 3).reshape(m, count * d, -1) + np.eye(count * d)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    root = vectors / np.sqrt(eigenvalues.clip(_SAME))[:, None, :]
    white: Floats = root @ (vectors.swapaxes(1, 2) @ values.reshape(m, count * d, -1))
    return white.reshape(values.shape)


class Verdicts:
    """The tests of all columns, or of all variables, judged at the level alpha.

    Attributes
    ----------
    adjusted, adjusted_differs : ndarray
        The predictors are corrected as one family, and the covariates as another.
    readings : ndarray of str
    """

    def __init__(
        self, tests: Tests, n_predictors: int, correction: str, alpha: float
    ) -> None:
        from jicostats._base.lazy_statsmodels import corrected

        def by_family(pvalues: Floats) -> Floats:
            families = np.split(pvalues, [n_predictors])
            return np.concatenate([corrected(p, correction, alpha) for p in families])

        self.tests = tests
        self.n_predictors = n_predictors
        self.adjusted = by_family(tests.pvalue)
        self.adjusted_differs = by_family(tests.pvalue_differs)
        present = self.adjusted <= alpha
        everywhere = (tests.in_group <= alpha).all(axis=1)
        self.readings: NDArray[Any] = np.select(
            [
                self.adjusted_differs <= alpha,
                present & everywhere & (tests.pvalue_differs > alpha),
                present,
                ~np.isnan(tests.pvalue),
            ],
            [DIFFERS, SHARED, OVERALL_ONLY, NO_EVIDENCE],
            NOT_TESTED,
        )

    @property
    def found(self) -> Bools:
        """Mark those with an effect, in the mean or as a difference."""
        return np.isin(self.readings, [DIFFERS, SHARED, OVERALL_ONLY])

    def clearest(self) -> Ints:
        """Order the predictors by p-value: differences first, then other findings."""
        least = np.fmin(self.tests.pvalue, self.tests.pvalue_differs)
        rank = np.select([self.readings == DIFFERS, self.found], [0, 1], 2)
        predictors = slice(self.n_predictors)
        return np.lexsort((np.nan_to_num(least, nan=2)[predictors], rank[predictors]))
