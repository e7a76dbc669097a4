"""Held-out sums of squares, and the means and standard errors that they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from jicostats._base.arrays import Floats, Ints, sum_by
from jicostats._core.fit import members

# A difference in error counts as real if it exceeds this many standard errors.
CLEARLY = 2

# Two errors tie if they differ by less than this share of the smaller one.
_TIE = 1e-9
# Errors below this share of the simplest candidate's are exact fits, which tie too.
_EXACT = 1e-20

# The columns of `Scores.qsquared`.
QSQUARED = ("joint_only", "added", "added_se", "total", "total_se")
# The columns of `Scores.precision`: the sum of squares that Q² is relative to; the
# standard errors of the chosen candidate's Q², of what own parts add to shared slopes,
# and of the gain on the groups' own models; and their degrees of freedom.
PRECISION = ("null", "total_se", "added_se", "own_se", "df")


@dataclass(frozen=True)
class Sums:
    """Sums of squared errors, cells by candidates. A cell is one part of one group."""

    group: Ints
    part: Ints
    weight: Floats
    squares: Floats

    @classmethod
    def stacked(cls, sums: Sequence[Sums]) -> Sums:
        """List the cells of all."""
        names = [field.name for field in fields(cls)]
        return cls(**{n: np.concatenate([getattr(s, n) for s in sums]) for n in names})

    def plus(self, other: Sums) -> tuple[Sums, Ints]:
        """Add the sums of like cells. Also tell where the cells of both have gone."""
        both = Sums.stacked([self, other])
        width = both.part.max() + 1
        cells, places = np.unique(both.group * width + both.part, return_inverse=True)
        weight, squares = (
            sum_by(places, sums, len(cells)) for sums in (both.weight, both.squares)
        )
        return Sums(cells // width, cells % width, weight, squares), places

    def select(self, columns: Ints) -> Sums:
        """Keep some candidates. With a row per group, each group keeps its own."""
        if columns.ndim == 1:
            return replace(self, squares=self.squares[:, columns])
        return replace(
            self, squares=np.take_along_axis(self.squares, columns[self.group], 1)
        )

    def beside(self, other: Sums) -> Sums:
        """Append candidates that were scored in the same cells."""
        return replace(self, squares=np.hstack([self.squares, other.squares]))


@dataclass(frozen=True)
class Scores:
    """The errors of all candidates, in the units of y.

    Attributes
    ----------
    folds : Sums
        The parts are the folds in which rows were scored, numbered from 0.
    batches : Sums
        The parts are independent of each other: rows, clusters, or batches of them.
    null : ndarray
        For each batch, the sum of squares when every row is predicted by its group's
        training mean.
    overlapping : bool
        Whether a row is held out more than once. Its errors then add up in its batch,
        and the folds are not independent.
    """

    folds: Sums
    batches: Sums
    null: Floats
    n_groups: int
    overlapping: bool = False

    def with_repeat(self, other: Scores) -> Scores:
        """Add the errors of the same candidates and rows in another draw of folds."""
        batches, places = self.batches.plus(other.batches)
        null = sum_by(places, np.append(self.null, other.null), len(batches.part))
        folds, _ = self.folds.plus(other.folds)
        return Scores(folds, batches, null, self.n_groups, overlapping=True)

    def select(self, columns: Ints | Sequence[int]) -> Scores:
        """Keep some candidates, as `Sums.select` does."""
        kept = np.asarray(columns)
        folds, batches = self.folds.select(kept), self.batches.select(kept)
        return replace(self, folds=folds, batches=batches)

    def __add__(self, other: Scores) -> Scores:
        folds = self.folds.beside(other.folds)
        batches = self.batches.beside(other.batches)
        return replace(self, folds=folds, batches=batches)

    @property
    def n_folds(self) -> int:
        """The number of folds in which rows were scored, in one draw."""
        return int(self.folds.part.max()) + 1

    @cached_property
    def mse(self) -> Floats:
        """The mean squared error over all held-out rows."""
        mse: Floats = self.folds.squares.sum(axis=0) / self.folds.weight.sum()
        return mse

    @cached_property
    def group_squares(self) -> Floats:
        """The sums of squares, groups by candidates."""
        return sum_by(self.folds.group, self.folds.squares, self.n_groups)

    @property
    def group_mse(self) -> Floats:
        """Candidates by groups; NaN for a group with no row scored."""
        weight = np.bincount(self.folds.group, self.folds.weight, self.n_groups)
        mse: Floats = self.group_squares.T / np.where(weight > 0, weight, np.nan)
        return mse

    @cached_property
    def se(self) -> Floats:
        """The standard error of `mse`, from its spread over the folds.

        More folds of the same rows are no more evidence. So if they overlap, it is
        that of `se_of_sum` over the batches.
        """
        cells = self.batches if self.overlapping else self.folds
        parts = np.unique(cells.part, return_inverse=True)[1]
        count = parts.max() + 1
        if count < 2:
            return np.full(len(self.mse), np.nan)
        sizes = np.bincount(parts, cells.weight)[:, None]
        shares = sizes / sizes.sum()
        gaps = sum_by(parts, cells.squares, count) / sizes - self.mse
        gaps *= np.sqrt(
            (count * shares**2 if self.overlapping else shares) / (count - 1)
        )
        se: Floats = np.hypot.reduce(gaps, axis=0)  # squares of squares may overflow
        return se

    def paired_se(self, first: Floats, second: Floats) -> Floats:
        """Return the standard error of the difference of two sums over the batches.

        There is one for each group, and a last one for all together.
        """
        both = np.column_stack([first - second, self.batches.weight])
        return np.array([se_of_sum(*sample.T) for sample in self._samples(both)])

    def _samples(self, values: Floats) -> list[Floats]:
        """List a row for each independent batch: in each group, and last in all."""
        cells = self.batches
        parts = np.unique(cells.part, return_inverse=True)[1]
        by_group = [values[i] for i in members(cells.group, self.n_groups)]
        return [*by_group, sum_by(parts, values, parts.max() + 1)]

    def gain(self) -> tuple[float, float]:
        """Return by how much the second of two candidates lowers the sum of squares.

        Also return the standard error of that, from their paired errors.
        """
        first, second = self.batches.squares.T
        return float((first - second).sum()), float(self.paired_se(first, second)[-1])

    def qsquared(self) -> Floats:
        """Return `QSQUARED` for each group, and in a last row for all together.

        A candidate's Q² is 1 - SSE / SSE₀, where SSE₀ is the sum of ``null``. The
        first three candidates are the best without own parts, one with them, and the
        chosen one.
        """
        cells = np.column_stack([self.null, self.batches.squares[:, :3]])
        sums = sum_by(self.batches.group, cells, self.n_groups)
        null, before, after, chosen = np.vstack([sums, sums.sum(axis=0)]).T
        added_se = self.paired_se(cells[:, 1], cells[:, 2])
        total_se = self.paired_se(cells[:, 0], cells[:, 3])
        columns = null - before, before - after, added_se, null - chosen, total_se
        shares: Floats = np.column_stack(columns)
        return shares / np.where(null > 0, null, np.nan)[:, None]

    def precision(self) -> Floats:
        """Return `PRECISION` for each group, and in a last row for all together.

        The candidates are those of `qsquared`, and then each group's best without a
        joint part. Every figure is a ratio R = Σa / Σb of sums over the batches. By the
        delta method its standard error is that of the sum of the terms (a - R b) / Σb.
        """
        squares = np.column_stack([self.null, self.batches.squares])
        return np.array([_precision(*sample.T) for sample in self._samples(squares)])


def se_of_sum(values: Floats, weight: Floats) -> float:
    """Return the standard error of the sum of m independent values v.

    Each has a mean in proportion to its weight w, so the variance is estimated by
    m / (m - 1) Σ (v - w Σv / Σw)².
    """
    count = len(values)
    if count < 2:
        return np.nan
    deviation = np.hypot.reduce(values - weight * (values.sum() / weight.sum()))
    return float(deviation * np.sqrt(count / (count - 1)))


def first_lowest(errors: Floats, slack: float = 0.0) -> Ints:
    """Return the first place along the last axis that ties with the lowest error."""
    least = errors.min(axis=-1, keepdims=True)
    rounding = _TIE * np.abs(least) + _EXACT * np.abs(errors[..., :1])
    first: Ints = (errors <= least + rounding + slack).argmax(axis=-1)
    return first


def _precision(
    null: Floats, joint_only: Floats, with_own: Floats, chosen: Floats, own_only: Floats
) -> list[float]:
    """Return `PRECISION`, given each batch's sums of squares."""
    total = null.sum()
    count = len(null)
    if count < 2 or total == 0:
        return [total, *[np.nan] * (len(PRECISION) - 1)]
    sums = chosen, joint_only - with_own, own_only - chosen
    return [total, *(se_of_sum(values, null) / total for values in sums), count - 1]
