"""A quick answer for γ > 1, and whether it is provably the maximum.

A few steps along the gradient come near a stationary point, which `ridge` then finds.
That is cheap, but fails near a pole and may end on a lower peak. What does not pass the
test of `above_one` serves as a start there.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from jicostats._base.arrays import Bools, Floats
from jicostats._core.continuum.ridge import stationary
from jicostats._core.linalg import dot, project_out, select, unit

_STEPS = 4
_HOPELESS = 8  # for a larger γ the maximum mostly lies next to a pole
_TRIES = 3  # a search that needs more has met a pole
_LAST_STEP = 2e-5  # short, because a pole may be close
_STILL = 2e-14  # a shorter step along the gradient is rounding
_CLEAR = 1e-8  # smaller eigenvalues, relative to the largest term, have no sure sign


def ascend(e: Floats, d: Floats, Q: Floats, gamma: Floats) -> tuple[Floats, Bools]:
    """Return a feasible z for each problem, and mark those that are the maximum."""
    z = unit(project_out(d, Q, passes=1))
    proved = np.zeros(len(d), dtype=bool)
    for _ in range(_STEPS):
        z = _step(e, d, Q, gamma, z)
    (which,) = np.nonzero(ready := (gamma < _HOPELESS) & (dot(e * z, z) > 0))
    if len(which):
        e, d, Q, gamma, start = select(ready, e, d, Q, gamma, z)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            kappa = gamma / (1 - gamma)
            t = np.log(-kappa * dot(e * start, start))
            high = np.log(-kappa)
            point = stationary(e, d, Q, kappa, t, t - 1, high + 1, _LAST_STEP, _TRIES)
            moved = _step(e, d, Q, gamma, point) - point
            still = (dot(moved, moved) < _STILL**2) & point.any(axis=1)
            e, Q, kappa, point, which = select(still, e, Q, kappa, point, which)
            top = _above_spectrum(-kappa * dot(e * point, point), e, Q)
            z[which[top]] = point[top]
            proved[which[top]] = True
    return z, proved


def _step(e: Floats, d: Floats, Q: Floats, gamma: Floats, z: Floats) -> Floats:
    """Return the direction of the feasible gradient, which is z if z is stationary."""
    image = e * z
    share = 1 / gamma
    weights = share * dot(image, z), (1 - share) * dot(d, z)
    gradient = weights[0][:, None] * d + weights[1][:, None] * image
    return unit(project_out(gradient, Q, passes=1))


def _above_spectrum(shift: Floats, e: Floats, Q: Floats) -> Bools:
    """Tell whether σ surely exceeds every eigenvalue of E under the constraints.

    By the law of inertia, it does if Q (σ - E)⁻¹ Q' has as many negative eigenvalues
    as σ - E. Zero rows are given an eigenvalue of 1.
    """
    D = shift[:, None] / (shift[:, None] - e)
    gram = (Q * D[:, None]) @ Q.swapaxes(1, 2)
    np.einsum("...ii->...i", gram)[dot(Q, Q) == 0] = 1
    values = np.linalg.eigvalsh(gram)
    largest = np.abs(D).max(axis=1, keepdims=True)
    sure = (np.abs(values) > _CLEAR * largest).all(axis=1) & (
        largest[:, 0] < 1 / _CLEAR
    )
    return np.asarray(sure & ((values < 0).sum(axis=1) == (D < 0).sum(axis=1)))
