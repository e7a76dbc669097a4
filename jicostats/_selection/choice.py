"""Pick one candidate from their held-out errors."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.estimator import Estimator
from jicostats._selection.scores import Scores

# Errors this close, relative to the smallest, differ by rounding alone.
_TIE = 1e-9
# Nor does anything separate errors this small beside the first: they are exact fits.
_EXACT = 1e-20


def first_lowest(errors: Floats, slack: float = 0.0) -> Ints:
    """Return the first place along the last axis that ties with the lowest error."""
    least = errors.min(axis=-1, keepdims=True)
    rounding = _TIE * np.abs(least) + _EXACT * np.abs(errors[..., :1])
    first: Ints = (errors <= least + rounding + slack).argmax(axis=-1)
    return first


def choose(
    candidates: Estimator, scores: Scores, among: Bools | None = None, rule: str = "min"
) -> int:
    """Return the simplest candidate that is best, or within a standard error of it."""
    best = lowest(candidates, scores.mse, among)
    if rule == "1se":
        if np.isnan(scores.se[best]):
            raise ValueError("rule='1se' needs two folds or more. Use rule='min'.")
        best = lowest(candidates, scores.mse, among, float(scores.se[best]))
    return best


def lowest(
    candidates: Estimator, errors: Floats, among: Bools | None = None, slack: float = 0
) -> int:
    """Return the simplest candidate whose error is within ``slack`` of the lowest."""
    order = candidates.simplest_first
    if among is not None:
        order = order[among[order]]
    return int(order[first_lowest(errors[order], slack)])
