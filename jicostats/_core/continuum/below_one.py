"""The direction for 0 ≤ γ < 1: constrained ridge regression at the right penalty.

By the weighted inequality of arithmetic and geometric means, the largest criterion is,
up to a constant, the maximum over δ > 0 of δ^γ φ(δ), where φ(δ) = d'z(δ) and z(δ)
solves (E + δ) z = d under the constraints. So the search is over t = log δ alone, for
the maximum of g(t) = γt + log φ. Three facts make it global:

* g rises exactly where δ < κρ(δ), with κ = γ/(1 - γ) and ρ = z'Ez / z'z.
* ρ grows with δ, so every stationary point lies between κρ(0) and κρ(∞), which come
  from least squares and from PLS.
* g cannot fall fast, so a grid shows which peaks may be the highest (`ridge_grid`).
  All of those are polished.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.ridge_grid import ROUNDING, SPACING, contenders
from jicostats._core.linalg import (
    TINY,
    apply,
    combine,
    dot,
    falling_root,
    orthonormal,
    project_out,
    unit,
)

_FLAT = 1e-8  # a smaller reach into the null space of E is rounding
_SMALLEST_GAMMA = 1e-40  # below it, z(δ) equals z(0) in every digit


def direction_below_one(e: Floats, d: Floats, Q: Floats, gamma: Floats) -> Floats:
    """Solve the problems of `best_direction` that have γ < 1."""
    Q, reach = _separate(e, Q)
    z = unit(_least_squares(e, d, Q, reach))
    ridge = (gamma > _SMALLEST_GAMMA) & z.any(axis=1)
    if ridge.any():
        z[ridge] = _search(e[ridge], d[ridge], Q[ridge], gamma[ridge], z[ridge])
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
    reach = dot(part, part)
    flat = reach <= _FLAT**2
    Q[..., columns] -= part * flat[..., None]
    # The rotation may spread zero rows over the others that miss the null space.
    missing = orthonormal(Q * flat[..., None], _FLAT)
    return np.where(flat[..., None], missing, Q), reach * ~flat


def _least_squares(e: Floats, d: Floats, Q: Floats, reach: Floats) -> Floats:
    """Return the constrained least-squares coefficients of smallest norm."""
    whiten = (e > 0) / np.sqrt(np.maximum(e, TINY))
    binding = Q * (reach == 0)[..., None] * whiten[:, None, :]
    z = whiten * project_out(whiten * d, orthonormal(unit(binding), ROUNDING))
    # The other constraints are met by a move in the null space, which costs no fit.
    move = apply(Q, z) * (reach > 0) / np.maximum(reach, _FLAT**2)
    shortest: Floats = z - combine(move, Q) * (e == 0)
    return shortest


def _search(e: Floats, d: Floats, Q: Floats, gamma: Floats, ols: Floats) -> Floats:
    """Polish each grid point that may neighbour the maximum, and keep the best."""
    log_kappa = np.log(gamma / (1 - gamma))
    low, high = (
        log_kappa + np.log(np.maximum(dot(z * e, z), ROUNDING**3))
        for z in (ols, unit(project_out(d, Q)))
    )
    high = np.maximum(low, high)
    owner, start = contenders(e, d, Q, gamma, low, high)
    e, d, gamma, log_kappa = (a[owner] for a in (e, d, gamma, log_kappa))
    last_t, (last_z, last_fall) = start.copy(), np.empty((2, *d.shape))

    def excess(t: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Return log(κρ/δ) and its slope in t."""
        ridge = _Ridge(e[which], Q[owner[which]], t)
        z = ridge.solve(d[which])
        fall, ez = ridge.solve(z), e[which] * z
        last_t[which], last_z[which], last_fall[which] = t, z, fall
        variance, norm = dot(ez, z) + TINY, dot(z, z) + TINY
        slope = 2 * (dot(z, fall) / norm - dot(ez, fall) / variance) - 1
        return log_kappa[which] + np.log(variance / norm) - t, slope

    bracket = low[owner] - 2 * SPACING, high[owner] + 2 * SPACING
    step = falling_root(excess, start, *bracket, SPACING) - last_t
    z = unit(last_z - step[:, None] * last_fall)  # so short a step is linear
    value = np.log(dot(d, z) ** 2 + TINY) + (gamma - 1) * np.log(dot(e * z, z) + TINY)
    order = np.lexsort((-value, owner))
    return z[order[np.searchsorted(owner, np.arange(len(low)))]]


class _Ridge:
    """The operator δ(E + δ)⁻¹ under the constraints Qz = 0, at δ = exp(t)."""

    def __init__(self, e: Floats, Q: Floats, t: Floats) -> None:
        delta = np.exp(t)[:, None]
        self.Q, self.D = Q, delta / (e + delta)
        self.QD = Q * self.D[:, None, :]
        gram = self.QD @ Q.swapaxes(1, 2)
        diagonal = np.einsum("...ii->...i", gram)
        # Zero rows get a unit diagonal; the nudge keeps a singular matrix solvable.
        diagonal[...] = np.where(diagonal > 0, diagonal * (1 + 2e-15), 1)
        scale = 1 / np.sqrt(diagonal)
        outer = scale[:, :, None] * scale[:, None, :]
        self.inverse = np.linalg.inv(gram * outer) * outer

    def solve(self, v: Floats) -> Floats:
        """Apply the operator; the second pass refines the first."""
        z = self.D * v
        for _ in range(2):
            z -= combine(apply(self.inverse, apply(self.Q, z)), self.QD)
        return z
