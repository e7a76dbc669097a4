"""Where on a grid of penalties the criterion of `below_one` may have its maximum.

At distance s from a maximum, g has fallen by at most log(1 - γ + γe^s) - γs, the fall
for a single eigenvalue. A grid point that is further below the best one than this
allows cannot neighbour the global maximum.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import TINY, dot

# Neighbouring points of the grid lie this far apart in log δ.
SPACING = 0.5
ROUNDING = 1e-13
# A peak is interpolated through this many points on each side.
_NEIGHBOURS = 3
_NEAR = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
_TO_POWERS = np.linalg.inv(np.vander(_NEAR, increasing=True)).T
_SAME = 1e-3  # two interpolated peaks this close are one
# Temporary arrays of this many numbers stay in the processor's cache.
_CHUNK = 2**17


def contenders(
    e: Floats, d: Floats, Q: Floats, gamma: Floats, low: Floats, high: Floats
) -> tuple[Ints, Floats]:
    """Return a start for each peak that may be the highest, after its problem."""
    counts = np.rint((high - low) / SPACING).astype(np.intp) + 1
    steps = np.arange(-_NEIGHBOURS, counts.max() + _NEIGHBOURS)
    fit, error = np.zeros((2, len(e), len(steps)))
    rows = np.concatenate([Q, d[:, None]], axis=1)
    relative = e * np.exp(-low)[:, None]
    growth = np.exp(SPACING * steps)
    size = e.shape[1] * (rows.shape[1] ** 2 // 2 + counts.mean() + 2 * _NEIGHBOURS)
    order = np.argsort(counts, kind="stable")
    each = max(int(_CHUNK / size), 1)
    for at in range(0, len(e), each):
        who = order[at : at + each]
        end = counts[who[-1]] + 2 * _NEIGHBOURS
        fit[who, :end], error[who, :end] = _fit(relative[who], rows[who], growth[:end])

    def g(phi: Floats) -> Floats:
        value: Floats = np.log(np.maximum(phi, TINY))
        return value + np.outer(gamma, SPACING * steps)

    inside = (steps >= 0) & (steps < counts[:, None])
    s = SPACING / 2
    fall = np.maximum(*(np.log1p(gamma * np.expm1(x)) - gamma * x for x in (s, -s)))
    bar = g(fit - error).max(axis=1, where=inside, initial=-np.inf) - fall - ROUNDING
    upper = g(fit + error)
    owner, place = np.nonzero(inside & (upper >= bar[:, None]))
    shift = _peak(upper[owner[:, None], place[:, None] + _NEAR])
    start = low[owner] + SPACING * (steps[place] + shift)
    new = np.append(True, (np.diff(owner) > 0) | (np.abs(np.diff(start)) > _SAME))
    return owner[new], start[new]


def _fit(e: Floats, rows: Floats, delta: Floats) -> tuple[Floats, Floats]:
    """Return φ at each δ, and a bound on its rounding error.

    It is what elimination leaves of the last entry of R (E + δ)⁻¹ R', for R = [Q; d].
    """
    D = e + delta[:, None, None]
    A = _products(rows, np.reciprocal(D, out=D))
    c = len(A) - 1
    diagonal = A[range(c + 1), range(c + 1)]
    # Zero rows get a unit pivot, and dependent ones one of rounding size.
    floors = np.where(diagonal > 0, 2e-15 * diagonal, 1)
    for k in range(c):  # the multipliers go below the diagonal
        np.divide(A[k, k + 1 :], np.maximum(A[k, k], floors[k]), out=A[k + 1 :, k])
        A[k + 1, k + 1 :] -= np.einsum(
            "i...,ij...->j...", A[k + 1, : k + 1], A[: k + 1, k + 1 :]
        )
    multipliers = A[c, :c]
    for k in range(c - 1, 0, -1):
        multipliers[:k] -= A[k, :k] * multipliers[k]
    propagated = (multipliers**2 * diagonal[:c]).sum(axis=0)
    return A[c, c], ROUNDING * (diagonal[c] + propagated)


def _products(rows: Floats, D: Floats) -> Floats:
    """Return the upper half of R diag(D) R', by problem and grid point."""
    count = rows.shape[1]
    if count > len(D):  # the products of pairs of rows would take more room
        grams = [(rows * weights[:, None]) @ rows.swapaxes(1, 2) for weights in D]
        return np.transpose(grams, (2, 3, 1, 0)).copy()
    rows = rows.swapaxes(0, 1).copy()
    A = np.empty((count, count, *D.shape[1::-1]))
    pairs = np.empty((count * (count + 1) // 2, *rows.shape[1:]))
    ends = np.arange(count, 0, -1).cumsum().tolist()
    spans = [slice(end - count + k, end) for k, end in enumerate(ends)]
    for k, span in enumerate(spans):
        np.multiply(rows[k:], rows[k], out=pairs[span])
    sums = (pairs.swapaxes(0, 1) @ D.transpose(1, 2, 0)).swapaxes(0, 1)
    for k, span in enumerate(spans):
        A[k, k:] = sums[span]
    return A


def _peak(values: Floats) -> Floats:
    """Locate the top of a polynomial through each row, in steps from its middle."""
    powers = np.arange(1, len(_NEAR))
    slope = ((values - values[:, [_NEIGHBOURS]]) @ _TO_POWERS)[:, 1:] * powers
    bend = slope[:, 1:] * powers[:-1]
    x = (slope[:, 0] / np.maximum(-bend[:, 0], ROUNDING)).clip(-1, 1)
    for _ in range(2):
        terms = np.vander(x, len(powers), increasing=True)
        x = (
            x + dot(slope, terms) / np.maximum(-dot(bend, terms[:, :-1]), ROUNDING)
        ).clip(-1, 1)
    # A peak further off is a neighbour's, or an artefact.
    return np.where(np.abs(x) < 1, x, 0)
