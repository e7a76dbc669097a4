"""Constrained ridge regressions, and the stationary point next to one of them.

Whatever γ is, a stationary point of the criterion is a constrained ridge regression
whose penalty is δ = κρ, with κ = γ/(1 - γ) and ρ = z'Ez / z'z. For γ > 1 the penalty is
negative.

With S = δ(E + δ)⁻¹ under the constraints, the regression at δ is z = Sd, and that at
(1 - u)δ is proportional to z + uSz + u²S²z + ⋯. So one factorisation serves a whole
neighbourhood, and from a good start it is the only one.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import TINY, apply, combine, dot, falling_root, unit

_TERMS = 4
_LONGEST_STEP = 0.5
_LAST_STEP = 4e-4  # The error is its fourth power: no eigenvalue of S exceeds 1.


def stationary(
    e: Floats, d: Floats, Q: Floats, kappa: Floats, t: Floats, low: Floats, high: Floats
) -> Floats:
    """Return the unit z at which κρ/δ falls through 1, for κ > 0.

    The search starts at ``t`` = log δ, and stays between ``low`` and ``high``.
    """
    base = t.copy()
    kept = np.empty((_TERMS, 0, 0))

    def excess(t: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Return log(κρ/δ), and its mean slope in t on the way to its root."""
        nonlocal kept
        i = which if len(which) < len(d) else slice(None)
        terms, _ = series(e[i], d[i], Q[i], np.exp(t), _TERMS)
        base[i] = t
        if len(which) < len(d):
            kept[:, i] = terms
        else:
            kept = terms
        # The coefficients of z'Ez and z'z as series in u, and those of log ρ.
        sums = np.stack([dot(terms, e[i] * terms[0]), dot(terms, terms[0])], axis=1)
        sums[0] += TINY
        a, b, c = sums[1:] / sums[0] * np.arange(2, _TERMS + 1)[:, None, None]
        logs = np.array([a, b - a * a / 2, c - a * (b - a * a / 3)])
        value = np.log(kappa[i] * sums[0, 0] / sums[0, 1]) - t
        return value, _mean_slope(value, *(logs[:, 0] - logs[:, 1]))

    root = falling_root(excess, t, low, high, _LONGEST_STEP, _LAST_STEP)
    powers = np.vander(-np.expm1(root - base), _TERMS, increasing=True)
    return unit(combine(powers, kept.swapaxes(0, 1)))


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


def series(
    e: Floats, d: Floats, Q: Floats, delta: Floats, count: int
) -> tuple[Floats, Floats]:
    """Return Sd, S²d and so on, and the pivots of QDQ' for D = δ(E + δ)⁻¹."""
    D = delta[:, None] / (e + delta[:, None])
    QD = Q * D[:, None, :]
    inverse, pivots = _invert((QD @ Q.swapaxes(1, 2)).T)
    terms = np.empty((count, *d.shape))
    passes = 2 if Q.size else 0  # The second refines the term that counts.
    for k, term in enumerate(terms):
        d = np.multiply(D, d, out=term)
        for _ in range(passes if k == 0 else min(passes, 1)):
            d -= combine(np.einsum("ijp,pj->pi", inverse, apply(Q, d)), QD)
    return terms, pivots


def _invert(A: Floats) -> tuple[Floats, Floats]:
    """Invert symmetric matrices by Gauss-Jordan steps, and also give the pivots.

    The problems are on the last axis, because each is too small to pay for a call.
    """
    c = len(A)
    both = np.zeros((c, 2 * c, A.shape[2]))
    both[:, :c] = A
    diagonal = np.einsum("iip->ip", both[:, :c])
    # Zero rows get a unit diagonal; the nudge keeps a singular matrix solvable.
    diagonal[...] = np.where(diagonal != 0, diagonal * (1 + 2e-15), 1)
    np.einsum("iip->ip", both[:, c:])[...] = 1
    for k in range(c):
        live = both[:, k + 1 : c + k + 1]
        row = live[k] / both[k, k]
        live -= both[:, k, None] * row
        live[k] = row
    return both[:, c:], diagonal
