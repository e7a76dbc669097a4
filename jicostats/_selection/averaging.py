"""Weights for a mean of the candidates that predicts better than any single one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import dot
from jicostats._selection.scores import first_lowest

_GREEDY_STEPS = 30  # Each adds a candidate, which may be one that was added before.
_DRAWS = 300  # The Bayesian bootstrap reweights the units this many times.


@dataclass(frozen=True)
class Agreement:
    """How the held-out errors of the candidates go together.

    Attributes
    ----------
    by_unit : ndarray of shape (units, candidates)
        Their sums of squares in independent units, such as rows or clusters.
    kept : ndarray of shape (candidates, candidates), or (rows, candidates)
        Their sums of products. If it ``is_sketch``, it has the errors themselves
        instead, or sums of them with random signs.
    """

    by_unit: Floats
    kept: Floats
    is_sketch: bool

    def weights(self, order: Ints, seed: int) -> Floats:
        """Blend greedy selection with how often each candidate wins.

        Only the candidates in ``order`` take part, and ties go to its earlier ones.
        """
        weights = np.empty(len(order))
        weights[order] = (self._greedy(order) + self._wins(order, seed)) / 2
        return weights

    def _greedy(self, order: Ints) -> Floats:
        """Keep adding the candidate that most lowers the error of the mean.

        If the errors of those added so far sum to s, adding the errors e gives
        ‖s + e‖² = s's + 2 s'e + e'e. ``with_sum`` holds s'e for every candidate.
        """
        squares = self.by_unit.sum(axis=0)
        product = self._product()
        counts, with_sum = np.zeros((2, len(squares)))
        for _ in range(_GREEDY_STEPS):
            errors = with_sum @ counts + 2 * with_sum + squares
            best = int(order[first_lowest(errors[order])])
            counts[best] += 1
            with_sum += product(best)
        return counts[order] / _GREEDY_STEPS

    def _product(self) -> Callable[[int], Floats]:
        """Return what gives one candidate's sums of products with all."""
        if not self.is_sketch:
            return lambda i: self.kept[i]
        sketch = self.kept
        # 2 e'f = e'e + f'f - |e - f|², and the sketch need give only the last term.
        missed = (self.by_unit.sum(axis=0) - dot(sketch.T, sketch.T)) / 2
        return cache(lambda i: sketch[:, i] @ sketch + missed + missed[i])

    def _wins(self, order: Ints, seed: int) -> Floats:
        """Count the wins when the units are reweighted by a Bayesian bootstrap."""
        rng = np.random.default_rng(seed)
        draws = rng.exponential(size=(_DRAWS, len(self.by_unit)))
        winners = first_lowest((draws @ self.by_unit)[:, order])
        return np.bincount(winners, minlength=len(order)) / _DRAWS
