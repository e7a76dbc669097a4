"""The direction for 0 ≤ γ < 1: constrained ridge regression at the right penalty.

By the weighted inequality of arithmetic and geometric means, the largest criterion is,
up to a constant, the maximum over δ > 0 of δ^γ φ(δ), where φ(δ) = d'z(δ) and z(δ)
solves (E + δ) z = d under the constraints. So the search is over t = log δ alone, for
the maximum of g(t) = γt + log φ. Three facts make it global:

* g rises exactly where δ < κρ(δ), with κ = γ/(1 - γ) and ρ = z'Ez / z'z.
* ρ grows with δ, so every stationary point lies between κρ(0) and κρ(∞), which come
  from least squares and from PLS. Mostly the smallest eigenvalue can stand in for ρ(0).
* g cannot fall fast, so a grid shows which peaks may be the highest (`ridge_grid`).
  All of those are polished.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.continuum.ridge import stationary
from jicostats._core.continuum.ridge_grid import ROUNDING, SPACING, contenders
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
_LAST_STEP = 4e-4  # no eigenvalue of δ(E + δ)⁻¹ exceeds 1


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
    columns = np.flatnonzero((null & (Q != 0)).any(axis=(0, 1)))
    if not len(columns):
        return Q, np.zeros(Q.shape[:2])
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
    z = whiten * project_out(whiten * d, orthonormal(unit(binding), ROUNDING))
    # The other constraints are met by a move in the null space, which costs no fit.
    move = apply(Q, z) * (null_part > 0) / np.maximum(null_part, _FLAT**2)
    shortest: Floats = z - combine(move, Q) * (e == 0)
    return shortest


def _search(e: Floats, d: Floats, Q: Floats, gamma: Floats, least: Floats) -> Floats:
    """Polish each grid point that may neighbour the maximum, and keep the best."""
    kappa = gamma / (1 - gamma)
    pls = unit(project_out(d, Q))
    low, high = np.log(kappa * np.maximum([least, dot(pls * e, pls)], ROUNDING**3))
    high = np.maximum(low, high)
    owner, start = contenders(e, d, Q, gamma, low, high)
    e = e[owner]
    d = d[owner]
    gamma = gamma[owner]
    bracket = low[owner] - 2 * SPACING, high[owner] + 2 * SPACING
    z = stationary(e, d, Q[owner], kappa[owner], start, *bracket, _LAST_STEP)
    value = np.log(dot(d, z) ** 2 + TINY) + (gamma - 1) * np.log(dot(e * z, z) + TINY)
    order = np.lexsort((-value, owner))
    return z[order[np.searchsorted(owner, np.arange(len(low)))]]
