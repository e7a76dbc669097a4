"""Linear combinations of slopes, with their errors, in each group and overall.

A single slope, a t test, a difference of groups and a point of a profile are all such
combinations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from jicostats._assess.effects.pooling import (
    Sum,
    Tests,
    pool,
    shares,
    t_bounds,
    two_sided,
)
from jicostats._assess.effects.reasons import Reason
from jicostats._assess.effects.regression import Regression
from jicostats._assess.effects.slopes import Block, Slopes, power, within
from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.linalg import TINY, apply, dot


@dataclass(frozen=True)
class Estimates:
    """Values in the units of the data, their errors and df. NaN where there are none.

    The arrays are usually combinations by groups, with a last column for the mean.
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
        """The two-sided p-values for a value of 0."""
        return two_sided(self.value, self.se, self.df)

    def bounds(self, alpha: float) -> Floats:
        """Return the lower and the upper ends of the t intervals."""
        return t_bounds(self.value, self.se, self.df, alpha)

    def with_bounds(self, alpha: float) -> Floats:
        """Stack the values on their `bounds`."""
        return np.array([self.value, *self.bounds(alpha)])

    def take(self, where: Any) -> Estimates:
        """Select by an index."""
        return Estimates(self.value[where], self.se[where], self.df[where])

    def put(self, where: Any, part: Estimates) -> None:
        """Copy other estimates to an index."""
        for name, values in vars(part).items():
            getattr(self, name)[where] = values


class Combinations:
    """Some combinations of the slopes of tested columns.

    Parameters
    ----------
    columns : ndarray of shape (m, q), or (1, q) if all use the same
    contrasts : ndarray of shape (m, q)
        The weights of the slopes, which are in the units of the data.
    """

    def __init__(
        self, regression: Regression, block: Block, columns: Ints, contrasts: Floats
    ) -> None:
        self._regression = regression
        self._block = block
        self._columns = columns
        # Contrasts of length 1 keep every variance far from overflow.
        contrasts = contrasts * regression.to_data_units[columns]
        contrasts = regression.basis.rewritten(contrasts, columns[0])
        self._length = np.hypot.reduce(np.abs(contrasts), axis=1, keepdims=True)
        self._contrasts = contrasts / np.maximum(self._length, TINY)
        self._known = within(block.known, self._contrasts[:, None])
        self._known &= block.known.any(axis=(2, 3))

    def estimate(self) -> tuple[Estimates, Tests]:
        """Give each group's value and the mean. Test the values of the groups."""
        regression = self._regression
        block = self._block
        contrasts = self._contrasts[:, None]
        slopes = self._slopes(np.ones(len(regression.sizes)))
        unscaled = dot(contrasts, apply(power(block.information, -1)[0], contrasts))
        information = (self._known / (unscaled + TINY))[..., None, None]
        information *= unscaled[..., None, None] > 0
        mean, tests = pool(slopes, information, regression.sizes, regression.crossed)
        has_mean = self._known.any(axis=1)
        if self._columns.shape[1] > 1:
            # A group that lacks one direction still adds to the mean of the others.
            S = shares(block.information, regression.sizes)
            has_mean = within(power(block.known.sum(axis=1), 0)[0], self._contrasts)
            has_mean &= block.known.any()
            parts = contrasts[:, :, None] @ S @ block.known
            mean = self._sum(block.slopes(parts))

        known = np.column_stack([self._known, has_mean])
        value = np.column_stack([slopes.value[..., 0], mean.value])
        variance = np.column_stack(
            [slopes.covariance[..., 0, 0], mean.covariance[:, 0]]
        )
        df = np.column_stack([slopes.df, mean.df])
        return self._in_data_units(value, variance, df, known), tests

    def difference(self, g: int, h: int) -> Estimates:
        """Give the values in group g less those in h, as one column."""
        signs = np.zeros(len(self._regression.sizes))
        signs[[g, h]] = 1, -1
        total = self._sum(self._slopes(signs))
        known = self._known[:, [g]] & self._known[:, [h]]
        return self._in_data_units(
            total.value, total.covariance[:, 0], total.df[:, None], known
        )

    def reasons(self) -> Ints:
        """Give a `Reason` for each value in each group."""
        regression = self._regression
        determined = within(self._block.determined, self._contrasts[:, None])
        reasons = np.where(determined, Reason.NO_RESIDUAL, Reason.COLLINEAR)
        if regression.borrows.any() and not regression.can_borrow(self._columns[0]):
            reasons[:, regression.borrows] = Reason.SPLIT
        reasons = np.maximum(reasons, regression.barred[self._columns].max(axis=1))
        return np.where(self._known, Reason.NONE, reasons)

    def _slopes(self, factors: Floats) -> Slopes:
        """Estimate the contrasts times a factor for each group, where it knows them."""
        contrasts = self._contrasts[:, None] * (self._known * factors)[..., None]
        return self._block.slopes(contrasts[:, :, None])

    def _sum(self, slopes: Slopes) -> Sum:
        ones = np.ones_like(slopes.covariance)
        return Sum.of(slopes.unbiased(), ones, self._regression.crossed)

    def _in_data_units(
        self, value: Floats, variance: Floats, df: Floats, known: Bools
    ) -> Estimates:
        factor = np.where(known, self._length, np.nan)
        se = np.sqrt(variance.clip(0)) * factor
        return Estimates(value * factor, se, np.where(known, df, np.nan))
