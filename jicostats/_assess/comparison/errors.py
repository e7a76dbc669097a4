"""Means over overlapping splits, and how far they can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from jicostats._base.arrays import Floats, Ints

Numbers = TypeVar("Numbers", Floats, Ints)

LEVEL = 0.95
_ROUNDING = 1e-9  # a smaller difference, relative to the largest error, is none


@dataclass(frozen=True)
class Differences:
    """Each method's overall error less that of one, and the margin that is noise."""

    mean: Floats
    se: Floats
    margin: Floats

    @property
    def sign(self) -> Floats:
        """1 for a method that is worse beyond noise, -1 for a better one, else 0."""
        sign: Floats = np.sign(self.mean) * (np.abs(self.mean) > self.margin)
        return sign


@dataclass(frozen=True)
class SplitErrors:
    """The outcome of all splits. The last column is for all groups together.

    Attributes
    ----------
    errors : ndarray of shape (splits, methods, groups + 1)
        Test mean squared errors; 0 where no row was tested.
    tested, trained : ndarray of shape (splits, groups + 1)
        The numbers of rows.
    n_folds : int
        On how many folds the methods were tuned.
    """

    errors: Floats
    tested: Ints
    trained: Ints
    n_folds: int

    @classmethod
    def of(
        cls, squares: Floats, weight: Floats, held: Ints, trained: Ints, n_folds: int
    ) -> SplitErrors:
        """Start from sums of squares by split, method and group.

        ``weight`` is that of the rows tested: those held out, if their group could be
        fitted.
        """
        tested = _with_total(held * (weight > 0))
        weight = _with_total(weight)
        errors = _with_total(squares) / np.where(weight > 0, weight, 1)[:, None]
        return cls(errors, tested, _with_total(trained), n_folds)

    @property
    def n_splits(self) -> Ints:
        """In how many splits each column was tested."""
        count: Ints = (self.tested > 0).sum(axis=0)
        return count

    def estimate(self) -> tuple[Floats, Floats]:
        """Return the mean errors and their standard errors, methods by columns."""
        return self._corrected(self.errors)

    def gaps(self, method: int) -> Differences:
        """Compare all methods with one, split by split."""
        from scipy.special import stdtrit

        mean, se = self._corrected(self.errors - self.errors[:, [method]])
        quantile = stdtrit(float(self.n_splits[-1] - 1), (1 + LEVEL) / 2)
        rounding = _ROUNDING * self.errors[..., -1].mean(axis=0).max()
        return Differences(mean[:, -1], se[:, -1], quantile * se[:, -1] + rounding)

    def _corrected(self, values: Floats) -> tuple[Floats, Floats]:
        """Average over the J splits that tested a column; NaN if they are too few.

        The splits share rows, so the variance of the mean is not s²/J. Nadeau and
        Bengio (2003) put it at s² (1/J + n_test/n_train).
        """
        used = self.tested > 0
        count = np.where(self.n_splits > 0, self.n_splits, np.nan)
        df = np.where(count > 1, count - 1, np.nan)
        mean = values.sum(axis=0) / count
        # Squares of squared errors may overflow.
        deviation = np.hypot.reduce((values - mean) * used[:, None], axis=0)
        overlap = (self.tested / self.trained.clip(1)).sum(axis=0) / count
        return mean, deviation * np.sqrt((1 / count + overlap) / df)


def _with_total(by_group: Numbers) -> Numbers:
    return np.concatenate([by_group, by_group.sum(axis=-1, keepdims=True)], axis=-1)
