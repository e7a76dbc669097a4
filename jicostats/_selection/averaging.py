"""Weights for a mean of the candidates that predicts better than any single one."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.continuum.sweeps import Candidates
from jicostats._selection.choice import first_lowest, simplest_first

_GREEDY_STEPS = 30
_DRAWS = 300


def average_weights(
    products: Floats, by_unit: Floats, candidates: Candidates, seed: int
) -> Floats:
    """Blend greedy selection with how often each candidate wins.

    ``products`` and ``by_unit`` summarise the held-out errors, as in `Errors`.
    """
    order = simplest_first(candidates)
    weights = np.empty(len(order))
    greedy = _greedy(products[np.ix_(order, order)])
    weights[order] = (greedy + _wins(by_unit[:, order], seed)) / 2
    return weights


def _greedy(products: Floats) -> Floats:
    """Add, again and again, the candidate that most lowers the error of the mean."""
    counts, own = np.zeros(len(products)), np.diag(products)
    for _ in range(_GREEDY_STEPS):
        shared = counts @ products
        counts[first_lowest(shared @ counts + 2 * shared + own)] += 1
    return counts / _GREEDY_STEPS


def _wins(by_unit: Floats, seed: int) -> Floats:
    """Count the wins when the units are reweighted by a Bayesian bootstrap."""
    draws = np.random.default_rng(seed).exponential(size=(_DRAWS, len(by_unit)))
    winners = first_lowest(draws @ by_unit)
    return np.bincount(winners, minlength=by_unit.shape[1]) / _DRAWS
