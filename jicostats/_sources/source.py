"""What fitting and tuning need from data, whether rows or moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.sweeps import Candidates, Options, Path, solve_path
from jicostats._core.scaling import Standardised


@dataclass(frozen=True)
class Training:
    """Standardised data to fit on. ``groups`` lists those that have rows in it."""

    data: Standardised
    groups: Ints
    options: Options

    def solve(self, candidates: Candidates) -> Path:
        """Fit candidates whose individual ranks are given for all groups."""
        ranks = candidates.individual_rank[:, self.groups]
        present = replace(candidates, individual_rank=ranks)
        return solve_path(self.data, present, self.options)


@dataclass(frozen=True)
class Errors:
    """The held-out errors of all candidates in one fold, in the units of y.

    Rows of a group that is absent from the training part are left out: the final model
    will know that group, so their errors would say nothing about it.

    Attributes
    ----------
    counts : ndarray of shape (groups,)
    squares : ndarray of shape (candidates, groups)
    products : ndarray of shape (candidates, candidates)
        The sums of products of the candidates' errors.
    by_unit : ndarray of shape (units, candidates)
        The sums of squares in independent units, such as rows or clusters. All folds
        have the same units.
    """

    counts: Ints
    squares: Floats
    products: Floats
    by_unit: Floats


class Fold(Protocol):
    """A training part and a held-out part."""

    def errors(self, candidates: Candidates, options: Options) -> Errors:
        """Fit on the one and score on the other."""


class Source(Protocol):
    """Data, with the way to centre and scale them."""

    def training(self, options: Options) -> Training:
        """Standardise all the data."""

    def folds(self, folds: object, seed: int) -> Sequence[Fold]:
        """Cut the data as the user's ``folds`` argument asks."""
