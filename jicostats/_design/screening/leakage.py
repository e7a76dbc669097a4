"""Find a few predictors that give the response exactly."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import unit

# Only this many predictors are searched: those most correlated with the response.
_SEARCHED = 100
# The first, quick regression has this many more rows than predictors.
_SPARE_ROWS = 20
# A fit is exact if it leaves this share of the response's spread, as rounding to six
# digits would.
_EXACT = 1e-5
# A response that needs more predictors than this is not reported.
_FEW = 5


def reproducing(X: Floats, y: Floats, correlations: Floats) -> Ints:
    """Give the columns of which y is a linear function, if they are few."""
    n = len(y)
    none = np.zeros(0, np.intp)
    count = min(_SEARCHED, int(np.count_nonzero(correlations)), (n - _FEW) // 2)
    if count < 1:
        return none
    columns = np.argsort(-np.abs(correlations), kind="stable")[:count]
    # Nearly always a few rows show that there is nothing to find.
    some = np.linspace(0, n - 1, min(n, count + _SPARE_ROWS), dtype=np.intp)
    table = np.column_stack([np.ones(len(some)), X[np.ix_(some, columns)], y[some]])
    left = np.asarray(np.linalg.qr(table, mode="r"))[-1, -1]
    if abs(left) > _EXACT * y.std() * np.sqrt(len(some)):
        return none
    for _ in range(2):  # with all of them, and then with those that count
        centred = X[:, columns] - X[:, columns].mean(axis=0)
        scaled = unit(centred.T).T
        target = unit(y - y.mean())
        slopes = np.linalg.lstsq(scaled, target, rcond=1e-10)[0]
        if np.linalg.norm(target - scaled @ slopes) > _EXACT:
            return none
        columns = columns[np.abs(slopes) > 100 * _EXACT]
    return np.sort(columns) if len(columns) <= _FEW else none
