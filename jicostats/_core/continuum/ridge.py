"""The stationary point next to a given penalty.

Whatever γ is, a stationary point of the criterion is a constrained ridge regression
whose penalty is δ = κρ, with κ = γ/(1 - γ) and ρ = z'Ez / z'z. For γ > 1 the penalty is
negative. The search is over t = log |δ|.

With S = δ(E + δ)⁻¹ under the constraints, the regression at δ is z = Sd, and that at
(1 - u)δ is proportional to z + uSz + u²S²z + ⋯. So one factorisation serves a whole
neighbourhood, and from a good start it is the only one.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import MAX_STEPS, TINY, apply, combine, falling_root, unit

_TERMS = 4
_LONGEST_STEP = 0.5


def stationary(
    e: Floats,
    d: Floats,
    Q: Floats,
    kappa: Floats,
    start: Floats,
    low: Floats,
    high: Floats,
    last_step: float,
    tries: int = MAX_STEPS,
) -> Floats:
    """Return the unit z at which κρ/δ falls through 1, for t from ``low`` to ``high``.

    The error is the fourth power of ``last_step`` times the largest eigenvalue of S.
    """
    base = start.copy()
    series = np.empty((_TERMS, *d.shape))

    def excess(t: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Return log(κρ/δ), and its mean slope in t on the way to its root."""
        i = which if len(which) < len(d) else slice(None)
        terms = _series(e[i], d[i], Q[i], np.copysign(np.exp(t), kappa[i]))
        base[i] = t
        series[:, i] = terms
        # The coefficients of z'Ez and z'z as series in u, and those of log ρ.
        sums = np.einsum("kpm,spm->ksp", terms, np.stack([e[i] * terms[0], terms[0]]))
        sums[0] += TINY
        a, b, c = sums[1:] / sums[0] * np.arange(2, _TERMS + 1)[:, None, None]
        logs = np.array([a, b - a * a / 2, c - a * (b - a * a / 3)])
        value = np.log(np.abs(kappa[i]) * sums[0, 0] / sums[0, 1]) - t
        return value, _mean_slope(value, *(logs[:, 0] - logs[:, 1]))

    root = falling_root(excess, start, low, high, _LONGEST_STEP, last_step, tries)
    powers = np.vander(-np.expm1(root - base), _TERMS, increasing=True)
    return unit(combine(powers, series.swapaxes(0, 1)))


def _mean_slope(value: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """Return that from s = 0 to the root of value - s + au + bu² + cu³, u = 1 - eˢ."""
    first = -a - 1
    second = b - a / 2
    third = b - c - a / 6
    slope = first
    least = np.abs(value) / _LONGEST_STEP + TINY
    for _ in range(2):
        s = value / np.maximum(-slope, least)
        slope = first + s * (second + s * third)
    return slope


def _series(e: Floats, d: Floats, Q: Floats, delta: Floats) -> Floats:
    """Return Sd, S²d and so on."""
    D = delta[:, None] / (e + delta[:, None])
    QD = Q * D[:, None, :]
    gram = QD @ Q.swapaxes(1, 2)
    diagonal = np.einsum("...ii->...i", gram)
    # Zero rows get a unit diagonal; the nudge keeps a singular matrix solvable.
    diagonal[...] = np.where(diagonal != 0, diagonal * (1 + 2e-15), 1)
    scale = 1 / np.sqrt(np.abs(diagonal))
    outer = scale[:, :, None] * scale[:, None, :]
    inverse = np.linalg.inv(gram * outer) * outer
    terms = np.empty((_TERMS, *d.shape))
    for k, term in enumerate(terms):
        d = np.multiply(D, d, out=term)
        for _ in range(2 if k < 2 else 1):  # a second pass refines the terms that count
            d -= combine(apply(inverse, apply(Q, d)), QD)
    return terms
