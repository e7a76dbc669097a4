"""What the rest of the package knows of an estimator.

An `Estimator` is a list of candidate settings. It takes standardised groups, with their
spectra, and gives every candidate's slopes. Folds, the average, intervals and the
bootstrap ask no more of it than this.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.fit import Fit, Slopes
from jicostats._core.scaling import Standardised
from jicostats._core.space import Space

if TYPE_CHECKING:
    from typing import Self


@dataclass(frozen=True)
class Training:
    """Standardised data to fit on.

    ``groups`` lists those that have rows in it. If there are rows, ``places`` gives for
    each of these groups their positions among all of its rows. ``space``, if given, has
    spectra that are already known, and perhaps another response.
    """

    data: Standardised
    groups: Ints
    places: list[Ints] | None = None
    space: Space | None = None


class Coefficients(Protocol):
    """The slopes of all candidates, in the working coordinates of ``space``."""

    @property
    def space(self) -> Space:
        """The groups, as the solver saw them."""

    def slopes(self, g: int) -> tuple[Floats, Floats]:
        """Return each candidate's joint and individual coefficients in group g."""


class Solution(Coefficients, Protocol):
    """Slopes that can also be applied, perhaps without ever being formed."""

    def predict(self, g: int, X: Floats) -> Floats:
        """Return a new array of the predictions, rows of group g by candidates."""


class Estimator(Protocol):
    """Candidate settings of one method."""

    def __len__(self) -> int: ...

    def __add__(self, other: Self) -> Self: ...

    def take(self, which: Ints | Sequence[int]) -> Self:
        """Select candidates."""

    @property
    def simplest_first(self) -> Ints:
        """The order in which ties between the candidates are settled."""

    @property
    def individual(self) -> Bools:
        """Mark the candidates that give the groups parts of their own."""

    def solve(self, trainings: Sequence[Training]) -> Sequence[Solution]:
        """Fit all candidates to each of some data sets."""

    def fit(self, training: Training) -> Fit:
        """Fit the only candidate, with its components."""


def mean_slopes(found: Coefficients, weights: Floats) -> Slopes:
    """Return a weighted mean of the candidates' coefficients."""
    scaling = found.space.data.scaling
    means = [[weights @ b for b in found.slopes(g)] for g in range(len(scaling.sizes))]
    scaled = found.space.leave(np.array(means)) * (scaling.y_unit / scaling.x_unit)
    return Slopes.from_scaled(scaled[:, 0], scaled[:, 1], scaling)
