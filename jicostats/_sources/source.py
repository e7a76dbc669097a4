"""What fitting and tuning need from data, whether rows or moments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.estimator import Solution, Training

_CHUNK = 2**18  # At most about this many errors, rows times candidates, exist at once.
# Standard errors come from the sums of errors in independent batches of rows. There are
# about this many batches in all, and at least this many in each group.
_BATCHES = 2000
_MIN_BATCHES = 10


def batches_per_group(groups: int) -> int:
    """Return into how many parts a group's units fall, for standard errors."""
    return max(_BATCHES // groups, _MIN_BATCHES)


@dataclass(frozen=True)
class HeldOut:
    """The rows to score in one fold, sorted by group.

    Rows of a group that the training part cannot fit are left out: the final model will
    know that group, so their errors would say nothing about it.

    Attributes
    ----------
    X, y : ndarray
        Centred like the training rows, and times the root of the weight. X is also
        scaled, while y keeps its units.
    weight, group : ndarray
    unit : ndarray
        The independent unit that the row counts under, such as its cluster.
    batch : ndarray
        The part of its group that the row falls in. Each has whole units.
    """

    X: Floats
    y: Floats
    weight: Floats
    group: Ints
    unit: Ints
    batch: Ints

    def errors(
        self, training: Training, solution: Solution, count: int
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield some of the rows at a time, with their errors under each candidate."""
        scaling = training.data.scaling
        X = solution.space.enter(self.X)
        place = training.groups.searchsorted(self.group)
        step = max(_CHUNK // count, 1)
        X = X * (scaling.y_factor[place, None] * (scaling.y_unit / scaling.x_unit))
        for start in range(0, len(X), step):
            rows = slice(start, start + step)
            groups, firsts = np.unique(place[rows], return_index=True)
            parts = zip(groups.tolist(), np.split(X[rows], firsts[1:]), strict=True)
            predicted = np.vstack([solution.predict(*part) for part in parts])
            yield rows, np.subtract(self.y[rows, None], predicted, out=predicted)


class Fold(Protocol):
    """A training part and a held-out part."""

    @property
    def source(self) -> Source:
        """The data that were cut."""

    @property
    def n_held(self) -> int:
        """The most rows that `held_out` can have."""

    def training(self) -> Training | None:
        """Standardise the training part, unless it is empty."""

    def held_out(self, training: Training) -> HeldOut:
        """Treat the held-out part likewise."""


class Source(Protocol):
    """Data, with the way to centre and scale them."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows, or what stands in for them, and the columns that a fit reads."""

    @property
    def n_groups(self) -> int:
        """The number of groups."""

    @property
    def n_units(self) -> int:
        """The number of independent units that the average of a search reweights."""

    @property
    def crossed(self) -> bool:
        """Whether a unit may have rows in several groups."""

    def training(self) -> Training:
        """Standardise all the data."""

    def folds(self, folds: object, seed: int) -> Sequence[Fold]:
        """Cut the data as the user's ``folds`` argument asks."""
