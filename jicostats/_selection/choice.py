"""Pick one candidate from their held-out errors."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.sweeps import Candidates

# Errors this close, relative to the smallest, differ by rounding alone.
_TIE = 1e-9
# Nor does anything separate errors this small beside the first: they are exact fits.
_EXACT = 1e-20


def simplest_first(candidates: Candidates) -> Ints:
    """Order by the number of directions, then of individual ones, then falling γ."""
    individual = candidates.individual_rank.sum(axis=1)
    total = candidates.joint_rank + individual
    return np.lexsort((-candidates.gamma, individual, total))


def first_lowest(errors: Floats, slack: float = 0.0) -> Ints:
    """Return the first place along the last axis that ties with the lowest error."""
    lowest = errors.min(axis=-1, keepdims=True)
    rounding = _TIE * np.abs(lowest) + _EXACT * np.abs(errors[..., :1])
    first: Ints = (errors <= lowest + rounding + slack).argmax(axis=-1)
    return first


def choose(candidates: Candidates, mse: Floats, se: Floats, rule: str) -> int:
    """Return the simplest candidate that is best, or within a standard error of it."""
    order = simplest_first(candidates)
    best = order[first_lowest(mse[order])]
    if rule == "1se":
        if np.isnan(se[best]):
            raise ValueError("rule='1se' needs two folds or more. Use rule='min'.")
        best = order[first_lowest(mse[order], float(se[best]))]
    return int(best)


def best_per_group(
    candidates: Candidates, squares: Floats, levels: int
) -> tuple[Candidates, Floats]:
    """For each γ and K, give every group the K_g that suits it, if they differ.

    A group's error depends on its own K_g alone, so this is the exhaustive search.
    The candidates come in runs of ``levels`` with K_g = 0, 1, …, and ``squares`` has
    the shape (folds, candidates, groups). Return the new candidates and their squares.
    """
    groups = np.arange(squares.shape[2])
    totals = squares.sum(axis=0).reshape(-1, levels, len(groups))
    ranks = first_lowest(totals.swapaxes(1, 2))
    (runs,) = np.nonzero((ranks != ranks[:, :1]).any(axis=1))
    base = candidates.take(runs * levels)
    mixed = Candidates(base.gamma, base.joint_rank, ranks[runs])
    return mixed, squares[:, runs[:, None] * levels + ranks[runs], groups]
