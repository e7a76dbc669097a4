"""One direction of continuum regression, in the eigenbasis of X'X.

Each problem is to maximise (d'z)² (z'Ez)^(γ-1) over unit vectors z with Qz = 0, where
E = diag(e). The eigenvalues e descend and end in exact zeros, if any; d is zero
wherever e is; the rows of Q are orthonormal or zero.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.continuum.above_one import direction_above_one
from jicostats._core.continuum.below_one import direction_below_one
from jicostats._core.linalg import TINY, dot, project_out, unit

_WASTE = 2**14  # numbers in zero rows that take as long as a few more calls


def best_direction(e: Floats, d: Floats, Q: Floats, gamma: Floats) -> Floats:
    """Return the global maximiser of each problem.

    Parameters
    ----------
    e, d : ndarray of shape (problems, m)
        Eigenvalues of X'X, and X'y in their basis.
    Q : ndarray of shape (problems, constraints, m)
    gamma : ndarray of shape (problems,)
        From 0 to infinity. Where it is finite, d must not lie in the span of Q.
    """
    e, d = e / np.maximum(e[:, :1], TINY), unit(d)
    z = d.copy()  # γ = 1 needs only the projection below
    for chosen, solve in (
        (gamma < 1, direction_below_one),
        (gamma > 1, direction_above_one),
    ):
        for which, rows in _alike(Q, chosen):
            z[which] = solve(e[which], d[which], rows, gamma[which])
    return unit(project_out(z, Q))


def _alike(Q: Floats, chosen: Bools) -> Iterator[tuple[Ints, Floats]]:
    """Yield the chosen problems in batches, with their constraints.

    Zero rows cost as much as others. Where there are enough of them to pay for more
    calls, problems are sorted by their number of constraints and lose those rows.
    """
    (which,) = np.nonzero(chosen)
    if not len(which):
        return
    used = (dot(Q, Q) > 0)[which]
    if (~used).sum() * Q.shape[2] < _WASTE:
        yield which, Q[which]
        return
    counts = used.sum(axis=1)
    for count in np.unique(counts):
        same = counts == count
        rows = np.nonzero(used[same])[1].reshape(same.sum(), count)
        yield which[same], Q[which[same, None], rows]
