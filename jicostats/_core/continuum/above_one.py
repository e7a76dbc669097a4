"""The direction for 1 < γ ≤ ∞.

The maximum is the one stationary point whose shift σ = ργ/(γ - 1), ρ = z'Ez, is at
least the largest eigenvalue of E under the constraints. With c constraints that
eigenvalue is at least e[c], so σ can meet a pole only among the first c + 1
coordinates, the head. In the tail, the solution for a given σ is a combination of the
c + 1 vectors (σ - E)⁻¹ [d, Q'].

Head and tail vectors span a small space, in which the problem is solved exactly. That
gives a new σ and a new space. The criterion never falls, because the space also holds
the previous solution z. It holds (σ - E)⁻¹z too, the derivative of the solution in σ,
which makes the convergence quadratic. The limit is stationary and passes the eigenvalue
test, since eliminating the tail at σ is exact.

A cheaper answer is tried first: `ascend` seeks σ by itself, with one ridge regression
for each trial. That fails if σ is all but an eigenvalue of E, or if d has nothing along
the top eigenvector. What it cannot prove to be the maximum goes to the search above.
"""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.continuum.ridge import series
from jicostats._core.linalg import (
    TINY,
    apply,
    combine,
    dot,
    falling_root,
    project_out,
    select,
    unit,
)

_TIED = 1e-6  # eigenvalues this close to the head join it
_EQUAL = 1e-12  # and these differ by rounding alone
_SETTLED = 1e-8  # change in σ over its distance from the tail; the error is its square
_ROUNDING = 4e-15
_LARGEST_GAMMA = 1e60  # keeps the powers in the secular equation finite
_MAX_ROUNDS = 100
_ASCENT_STEPS = 4
_LEAD = 1.02  # σ starts a little above where the gradient led, to clear the top pole
_TRIES = 12
_LAST_STEP = 1e-7  # change in σ over its distance from the nearest pole
_BESIDE = 1e-7  # at γ = ∞, σ stays this far below the pole that it seeks
_STILL = 2e-14  # a shorter step along the gradient is rounding
_CLEAR = 1e-13  # smaller pivots, relative to the largest, have no sure sign


def direction_above_one(
    e: Floats, d: Floats, Q: Floats, gamma: Floats, *, implied: int
) -> Floats:
    """Solve the problems of `best_direction` that have γ > 1."""
    z, proved = ascend(e, d, Q, gamma, implied)
    if not proved.all():
        z[~proved] = _search(*select(~proved, e, d, Q, gamma, z))
    return z


def _search(e: Floats, d: Floats, Q: Floats, gamma: Floats, z: Floats) -> Floats:
    """Go from any z to the maximum."""
    problems, c, m = Q.shape
    least = e[:, min(c, m - 1)]
    above = e > least[:, None] * (1 - _TIED)
    head = max(min(c + 1, m), int(above.sum(axis=1).max()))
    shift = np.maximum(dot(e * z, z), least) / (1 - 1 / gamma)

    # Zero rows are made to constrain spare coordinates, so that all rows count alike.
    spare = np.zeros((problems, c + 1))
    unused = np.eye(c, c + 1) * (dot(Q, Q) < 0.5)[..., None]
    e, d, z = (np.hstack([v, spare]) for v in (e, d, z))
    Q = np.concatenate([Q, unused], axis=2)

    active = np.arange(problems)
    for _ in range(_MAX_ROUNDS):
        ea = e[active]
        da = d[active]
        old = shift[active]
        basis = _subspace(ea, da, Q[active], z[active], old, head)
        values, vectors = np.linalg.eigh((basis * ea[:, None]) @ basis.swapaxes(1, 2))
        along = combine(apply(basis, da), vectors)
        weights, new = _unconstrained(values.clip(0), along, gamma[active], old)
        z[active] = combine(apply(vectors, weights), basis)
        shift[active] = new
        moving = np.abs(new - old) > _SETTLED * (new - ea[:, head]) + _ROUNDING * new
        active = active[moving & (new > _ROUNDING**2)]
        if not len(active):
            break
    return z[:, :m]


def _subspace(
    e: Floats, d: Floats, Q: Floats, z: Floats, shift: Floats, head: int
) -> Floats:
    """Return orthonormal, feasible rows that span the solution at this shift."""
    distance = np.maximum(shift[:, None] - e[:, head:], _TIED * shift[:, None] / 2)
    tail = np.hstack([Q, np.stack([d, z, z], axis=1)])[..., head:]
    tail[:, :-1] /= distance[:, None] + _ROUNDING**3
    tail = np.linalg.qr(tail.swapaxes(1, 2))[0]
    constraints = np.concatenate([Q[..., :head], Q[..., head:] @ tail], axis=2)
    complete = np.linalg.qr(constraints.swapaxes(1, 2), mode="complete")[0]
    free = complete[..., Q.shape[1] :]
    return np.hstack([free[:, :head], tail @ free[:, head:]]).swapaxes(1, 2)


def _unconstrained(
    values: Floats, d: Floats, gamma: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """Return the maximiser and its shift, for ascending eigenvalues."""
    # PCR is the limit of a growing γ, in which d chooses among tied eigenvalues.
    shift = values[:, -1].copy()
    z = unit(d * (values >= shift[:, None] * (1 - _EQUAL)))
    z[~z.any(axis=1), -1] = 1
    finite = np.isfinite(gamma) & (shift > 0)
    if finite.any():
        top = shift[finite]
        gaps = 1 - values[finite] / top[:, None]
        start = guess[finite] / top - 1
        z[finite], excess = _secular(gaps, unit(d[finite]), gamma[finite], start)
        shift[finite] = top * (1 + excess)
    return z, shift


def _secular(
    gaps: Floats, d: Floats, gamma: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Solve (γ - 1)x + γ r(x) = 1 for x = σ - 1, where the top eigenvalue is 1.

    Here z ∝ d / (x + gaps), and r = 1 - ρ is the mean gap under the weights z². The
    left side rises with x. If d has nothing along the top eigenvector, the maximum may
    sit at the pole x = 0. A rounding-sized entry there turns that into the usual case.
    """
    gamma = np.minimum(gamma, _LARGEST_GAMMA)
    d[:, -1] = np.copysign(np.maximum(np.abs(d[:, -1]), 1e-17), d[:, -1])

    def shortfall(t: Floats, which: Ints) -> tuple[Floats, Floats]:
        x = np.exp(t)
        gap = gaps[which]
        g = gamma[which]
        near = x[:, None] / (x[:, None] + gap)
        weight = unit(d[which] * near) ** 2
        r = dot(weight, gap)
        rise = 2 * dot(weight * (1 - near), gap - r[:, None])
        total = (g - 1) * x + g * r + TINY
        return -np.log(total), -((g - 1) * x + g * rise) / total

    high = -np.log(gamma - 1)
    low = -np.log(gamma - 1 + gamma / (4 * d[:, -1] ** 2))  # since r ≤ x / 4d₁²
    t = np.log(np.maximum(start, TINY)).clip(low, high)
    x = np.exp(falling_root(shortfall, t, low - 1, high + 1, 8))
    return unit(d * x[:, None] / (x[:, None] + gaps)), x


def ascend(
    e: Floats, d: Floats, Q: Floats, gamma: Floats, implied: int = 0
) -> tuple[Floats, Bools]:
    """Return a z for each problem, and mark those that are the maximum."""
    share = 1 / gamma
    W, others = np.split(Q, [implied], axis=1)
    z = project_out(d, others, passes=1)
    for _ in range(_ASCENT_STEPS):
        z = _step(e, d, others, share, z)
    if others.shape[1] > len(d):  # `series` is slow for few problems of many rows
        return z, np.zeros(len(d), dtype=bool)
    with np.errstate(all="ignore"):
        point, floor = _top_point(e, d, W, others, share, dot(e * z, z))
        point = unit(project_out(point, Q, passes=1))
        moved = _step(e, d, Q, share, point) - point
        still = dot(moved, moved) < _STILL**2
        proved = still & (dot(e * point, point) > floor * (1 - share))
    return np.where(proved[:, None], point, z), proved


def _top_point(
    e: Floats, d: Floats, W: Floats, Q: Floats, share: Floats, rho: Floats
) -> tuple[Floats, Floats]:
    """Seek the maximum, and a shift that no other stationary point exceeds.

    The poles are the eigenvalues of E under the constraints Q and the implied ones, W.
    ``share`` is 1/γ, and ``rho`` is at most the top pole. A finite γ ends with no pole
    above σ. At γ = ∞ the maximum is the top pole's eigenvector, so σ ends just below
    that pole and above all others. Where the search fails, the shift is infinite.
    """
    # With W left to itself, the eigenvalues of WEW' would be counted as poles.
    idle = np.asarray(np.linalg.eigvalsh(W * e[:, None] @ W.swapaxes(1, 2)), float)
    least = e[:, min(W.shape[1] + Q.shape[1], e.shape[1] - 1)]
    low = np.maximum(rho, least) * (1 - 2 * _BESIDE)
    high = 1 / (1 - share)
    shift = np.minimum(_LEAD * np.maximum(rho * high, low), high * (1 - _BESIDE))
    z, floor = np.zeros_like(d), np.full(len(d), np.inf)
    which = np.arange(len(d))
    for _ in range(_TRIES):
        terms, pivots = series(e, d, Q, -shift, 3)
        poles, sure = _poles_above(shift, e, idle, pivots)
        u, gap = _towards_root(d, terms, share, poles == 0)
        pcr = share == 0
        seen = poles == (gap < 0)  # The step allows for every pole above σ.
        reach = np.where(pcr, 20 * _BESIDE, _LAST_STEP * gap)
        done = seen & (poles == pcr) & (np.abs(u) < reach)
        # The series in u, continued as if its later terms came from the nearest pole.
        powers = np.array([1 - u / gap, u - u * u / gap, u * u])[:, done]
        z[which[done]] = np.einsum("kp,kpm->pm", powers, terms[:, done])
        floor[which[done & sure]] = (shift * (1 - 2 * reach * ~pcr))[done & sure]
        if done.all():
            break
        rises = (poles > 0) | (u < 0)
        low = np.where(rises, shift * (1 - _BESIDE * pcr), low)
        high = np.where(rises, high, shift)
        shift = shift * (1 - u - _BESIDE * pcr)
        shift = np.where(seen & (low < shift) & (shift < high), shift, (low + high) / 2)
        which, e, d, Q, share, idle, low, high, shift = select(
            ~done, which, e, d, Q, share, idle, low, high, shift
        )
    return z, floor


def _poles_above(
    shift: Floats, e: Floats, idle: Floats, pivots: Floats
) -> tuple[Ints, Bools]:
    """Count the poles above σ, and tell whether the count is sure.

    By the law of inertia, σ - E has as many negative eigenvalues under the constraints
    as without them, less the negative pivots of Q (σ - E)⁻¹ Q'.
    """
    count = (e > shift[:, None]).sum(axis=1) - (idle > shift[:, None]).sum(axis=1)
    size = np.abs(pivots)
    sure = size.min(axis=0, initial=1) > _CLEAR * size.max(axis=0, initial=1)
    return count - (pivots < 0).sum(axis=0), sure


def _towards_root(
    d: Floats, terms: Floats, share: Floats, above_all: Bools
) -> tuple[Floats, Floats]:
    """Return the step u to a better shift (1 - u)σ, and that to the nearest pole.

    The stationary point has ψ/ψ' = (1 - u)/γ, where ψ(u) = d'(1 - uS)⁻¹Sd has the
    Taylor coefficients m_k = d'S^k d. A model of ψ as one pole and a constant, which
    matches m_1 to m_3, makes that a quadratic in the distance x from the pole.
    """
    m1 = dot(d, terms[0])
    m2, _, m6 = dot(terms, terms)
    m3, m5 = dot(terms[1:], terms[:-1])
    nearest = m5 / m6
    gap = np.where(above_all & (share > 0), m2 / m3, nearest)
    bend = np.maximum((m1 / (m2 * gap) - 1) / gap, 0)
    right = share * (1 - gap)
    x = 2 * right / (1 - share + np.sqrt((1 - share) ** 2 + 4 * bend * right))
    # From below a pole, the model is trusted only to get just past it.
    return gap - np.where(above_all, x, np.minimum(right, -0.3 * gap)), nearest


def _step(e: Floats, d: Floats, Q: Floats, share: Floats, z: Floats) -> Floats:
    """Return the direction of the feasible gradient, which is z if z is stationary."""
    image = e * z
    weights = share * dot(image, z), np.where(share > 0, (1 - share) * dot(d, z), 1)
    gradient = weights[0][:, None] * d + weights[1][:, None] * image
    return unit(project_out(gradient, Q, passes=1))
