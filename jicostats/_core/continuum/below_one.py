"""The direction for 0 ≤ γ < 1: constrained ridge regression at the right penalty.

By the weighted inequality of arithmetic and geometric means, the largest criterion is,
up to a constant, the maximum over δ > 0 of δ^γ φ(δ), where φ(δ) = d'z(δ) and z(δ)
solves (E + δ) z = d under the constraints. So the search is over t = log δ alone, for
the maximum of g(t) = γt + log φ. Three facts make it global:

* g rises exactly where δ < κρ(δ), with κ = γ/(1 - γ) and ρ = z'Ez / z'z.
* ρ grows with δ, so every stationary point lies between κρ(0) and κρ(∞), which come
  from least squares and from PLS. Mostly the smallest eigenvalue can stand in for ρ(0).
* g cannot fall fast, so a grid shows which peaks may be the highest (`_contenders`).
  All of those are polished. Its points are the same for every problem, so those that
  share E are evaluated by one product of matrices.

At distance s from a maximum, g has fallen by at most log(1 - γ + γe^s) - γs, the fall
for a single eigenvalue. A grid point that is further below the best one than this
allows cannot neighbour the global maximum.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.ridge import stationary
from jicostats._core.linalg import (
    TINY,
    apply,
    combine,
    dot,
    orthonormal,
    project_out,
    select,
    unit,
)

_FLAT = 1e-8  # a smaller reach into the null space of E is rounding
_SMALLEST_GAMMA = 1e-40  # below it, z(δ) equals z(0) in every digit
# Neighbouring points of the grid lie this far apart in log δ.
_SPACING = 0.5
_ROUNDING = 1e-13
# A peak is interpolated through this many points on each side.
_NEIGHBOURS = 3
_NEAR = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
_FINE = 32  # The polynomial is read at this many points a step, for a step each way.
_TO_FINE = np.linalg.solve(
    np.vander(_NEAR).T, np.vander(np.linspace(-1, 1, 2 * _FINE + 1), len(_NEAR)).T
)
_BLUNT = 0.1  # A blunt peak falls by less than this share of what it might.
_SAME = 1e-3  # two interpolated peaks this close are one
# Temporary arrays of this many numbers stay in the processor's cache.
_CHUNK = 2**17


def direction_below_one(e: Floats, d: Floats, Q: Floats, gamma: Floats) -> Floats:
    """Solve the problems of `best_direction` that have γ < 1."""
    Q, null_part = _separate(e, Q)
    z = np.zeros_like(d)
    ridge = gamma > _SMALLEST_GAMMA
    # Only a move into the null space takes ρ below every positive eigenvalue.
    least = e.min(axis=1, where=e > 0, initial=1)
    exact = ~ridge | null_part.any(axis=1)
    if exact.any():
        z[exact] = ols = unit(_least_squares(*select(exact, e, d, Q, null_part)))
        least[exact] = dot(ols * e[exact], ols)
        ridge[exact] &= ols.any(axis=1)
    if ridge.any():
        z[ridge] = _search(*select(ridge, e, d, Q, gamma, least))
    return z


def _separate(e: Floats, Q: Floats) -> tuple[Floats, Floats]:
    """Rotate the constraints until their parts in the null space of E are orthogonal.

    Those parts get the weight 1/δ, which would otherwise swamp the rest. Also return
    the squared length of each.
    """
    null = (e == 0)[:, None, :]
    if not (null.any() and (reached := null & (Q != 0)).any()):
        return Q, np.zeros(Q.shape[:2])
    columns = np.flatnonzero(reached.any(axis=(0, 1)))
    part = Q[..., columns] * null[..., columns]
    rotation = np.linalg.svd(part, full_matrices=len(columns) < Q.shape[1])[0]
    Q = rotation.swapaxes(1, 2) @ Q
    part = Q[..., columns] * null[..., columns]
    null_part = dot(part, part)
    flat = null_part <= _FLAT**2
    Q[..., columns] -= part * flat[..., None]
    # The rotation may spread zero rows over the others that miss the null space.
    missing = orthonormal(Q * flat[..., None], _FLAT)
    return np.where(flat[..., None], missing, Q), null_part * ~flat


def _least_squares(e: Floats, d: Floats, Q: Floats, null_part: Floats) -> Floats:
    """Return the constrained least-squares coefficients of smallest norm."""
    whiten = (e > 0) / np.sqrt(np.maximum(e, TINY))
    binding = Q * (null_part == 0)[..., None] * whiten[:, None, :]
    z = whiten * project_out(whiten * d, orthonormal(unit(binding), _ROUNDING))
    # The other constraints are met by a move in the null space, which costs no fit.
    move = apply(Q, z) * (null_part > 0) / np.maximum(null_part, _FLAT**2)
    shortest: Floats = z - combine(move, Q) * (e == 0)
    return shortest


def _search(e: Floats, d: Floats, Q: Floats, gamma: Floats, least: Floats) -> Floats:
    """Polish each grid point that may neighbour the maximum, and keep the best."""
    kappa = gamma / (1 - gamma)
    pls = unit(project_out(d, Q, passes=1))
    low, high = np.log(kappa * np.maximum([least, dot(pls * e, pls)], _ROUNDING**3))
    high = np.maximum(low, high)
    owner, start = _contenders(e, d, Q, gamma, low, high)
    e = e[owner]
    d = d[owner]
    gamma = gamma[owner]
    bracket = low[owner] - 2 * _SPACING, high[owner] + 2 * _SPACING
    z = stationary(e, d, Q[owner], kappa[owner], start, *bracket)
    value = np.log(dot(d, z) ** 2 + TINY) + (gamma - 1) * np.log(dot(e * z, z) + TINY)
    order = np.lexsort((-value, owner))
    return z[order[np.searchsorted(owner, np.arange(len(low)))]]


def _contenders(
    e: Floats, d: Floats, Q: Floats, gamma: Floats, low: Floats, high: Floats
) -> tuple[Ints, Floats]:
    """Return a start for each peak that may be the highest, after its problem."""
    first, last = np.rint(np.array([low, high]) / _SPACING).astype(np.intp)
    steps = np.arange(-_NEIGHBOURS, (last - first).max() + _NEIGHBOURS + 1)
    fit, error = np.empty((2, len(e), len(steps)))
    rows = np.concatenate([Q.swapaxes(0, 1), d[None]])
    each = _CHUNK // (len(rows) ** 2 * len(steps) + len(rows) * e.shape[1]) + 1
    for at in range(0, len(e), each):
        i = slice(at, at + each)
        fit[i], error[i] = _fit(_products(e[i], rows[:, i], first[i], steps))

    gammas, gamma_of = np.unique(gamma, return_inverse=True)
    growth = np.exp(np.outer(gammas, _SPACING * steps))[gamma_of]
    inside = (steps >= 0) & (steps <= (last - first)[:, None])
    s = _SPACING / 2
    fall = np.maximum(*(np.log1p(gamma * np.expm1(x)) - gamma * x for x in (s, -s)))
    best = ((fit - error).clip(TINY) * growth * inside).max(axis=1, keepdims=True)
    upper = (fit + error).clip(TINY) * growth
    bar = best * np.exp(-fall - _ROUNDING)[:, None]
    owner, place = np.nonzero(inside & (upper >= bar))
    shift, outdone = _peak(
        np.log(upper[owner[:, None], place[:, None] + _NEAR]), fall[owner]
    )
    # If g clearly rises beyond a point's own stretch, the maximum is another's to find.
    doubt = fall[owner] / 64 + 16 * (error * growth / upper)[owner, place]
    keep = (outdone <= doubt) | (upper[owner, place] >= best[owner, 0])
    start = (_SPACING * (first[owner] + steps[place] + shift))[keep]
    owner = owner[keep]
    new = np.append(True, (np.diff(owner) > 0) | (np.abs(np.diff(start)) > _SAME))
    return owner[new], start[new]


def _products(e: Floats, rows: Floats, first: Ints, steps: Ints) -> Floats:
    """Return the upper half of R (E + δ)⁻¹ R', by problem and grid point.

    ``rows`` has each row of R for all problems, and log δ is ``first + steps`` times
    the spacing. Neighbours with the same E share one table of (E + δ)⁻¹.
    """
    count, problems, m = rows.shape
    if count > len(steps):  # the products of pairs of rows would take more room
        R = rows.swapaxes(0, 1)
        deltas = np.exp(_SPACING * np.add.outer(steps, first))[..., None, None]
        grams = [R / (e[:, None] + delta) @ R.swapaxes(1, 2) for delta in deltas]
        return np.transpose(grams, (2, 3, 1, 0)).copy()
    i, j = np.nonzero(np.tri(count).T)
    pairs = np.empty((problems, len(i), m))
    for k, at in enumerate(np.flatnonzero(i == j)):
        np.multiply(rows[k:], rows[k], out=pairs[:, at : at + count - k].swapaxes(0, 1))
    grid = np.arange(first.min() + steps[0], first.max() + steps[-1] + 1)
    starts = np.flatnonzero(np.append(True, (e[1:] != e[:-1]).any(axis=1)))
    tables = e[starts, :, None] + np.exp(_SPACING * grid)
    np.divide(1, tables, out=tables)
    sums = np.empty((problems, len(i), len(grid)))
    runs = pairwise([*(starts * len(i)).tolist(), None])
    flat_pairs, flat_sums = pairs.reshape(-1, m), sums.reshape(-1, len(grid))
    for table, (a, b) in zip(tables, runs, strict=True):
        np.matmul(flat_pairs[a:b], table, out=flat_sums[a:b])
    windows = sliding_window_view(sums, len(steps), axis=2)
    A = np.empty((count, count, problems, len(steps)))
    A[i, j] = windows[np.arange(problems), :, first - first.min()].swapaxes(0, 1)
    return A


def _fit(A: Floats) -> tuple[Floats, Floats]:
    """Return φ at each δ, and a bound on its rounding error.

    It is what elimination leaves of the last entry of R (E + δ)⁻¹ R', for R = [Q; d].
    """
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
    return A[c, c], _ROUNDING * (diagonal[c] + propagated)


def _peak(values: Floats, fall: Floats) -> tuple[Floats, Floats]:
    """Locate the top of a polynomial through each row, in steps from its middle.

    The top is sought within half a step. Also return by how much the polynomial exceeds
    it within a whole step. ``fall`` is the most that g can fall in half a step.
    """
    fine = (values - values[:, _NEIGHBOURS, None]) @ _TO_FINE
    half = _FINE // 2
    top = fine[:, half:-half].argmax(axis=1) + half
    left, middle, right = fine[np.arange(len(fine)), np.add.outer([-1, 0, 1], top)]
    bend = 2 * middle - left - right
    vertex = (right - left) / np.maximum(2 * bend, _ROUNDING)
    # A blunt top may hide two peaks, so there each grid point starts from itself.
    sharp = bend * half**2 / 2 > _BLUNT * fall
    shift = (top + vertex.clip(-half, half)) / _FINE - 1
    return shift * sharp, fine.max(axis=1) - middle
