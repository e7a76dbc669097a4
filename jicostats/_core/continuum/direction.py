"""One direction of continuum regression, in the eigenbasis of X'X.

Each problem is to maximise (d'z)² (z'Ez)^(γ-1) over unit vectors z with Qz = 0, where
E = diag(e). The eigenvalues e descend and end in exact zeros, if any; d is zero
wherever e is; the rows of Q are orthonormal or zero.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.continuum.above_one import direction_above_one
from jicostats._core.continuum.below_one import direction_below_one
from jicostats._core.linalg import TINY, project_out, select, unit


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
    e = e / np.maximum(e[:, :1], TINY)
    d = unit(d)
    z = d.copy()  # γ = 1 needs only the projection below
    for chosen, solve in (
        (gamma < 1, direction_below_one),
        (gamma > 1, direction_above_one),
    ):
        if chosen.any():
            z[chosen] = solve(*select(chosen, e, d, Q, gamma))
    return unit(project_out(z, Q))
