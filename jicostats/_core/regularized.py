"""The regularised fit: a shared ridge, a strength per group, and a ridge on the rest.

With C = X'X and s = X'y, pooled or of group g, and u = trace(C) / (n - G):

    β   = (C + λu I)⁻¹ s
    c_g = 1 + t (β's_g / β'C_g β - 1)
    b_g = c_g β + (C_g + μu I)⁻¹ (s_g - c_g C_g β)

All three are closed forms in the spectra, where a penalty of 0 gives the solution of
least norm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.estimator import Training
from jicostats._core.fit import Fit, Found, assemble
from jicostats._core.linalg import apply, dot, project_out, times
from jicostats._core.space import Space
from jicostats._core.spectra import Gram, Spectrum

_ROUNDING = 1e-12  # of a vector, relative to the one that it came from
_CHUNK = 2**17  # numbers in one temporary array, so that it stays in cache


@dataclass(frozen=True)
class Regularized:
    """Candidate values of λ, t and μ, as an `Estimator`."""

    joint_penalty: Floats
    own_strength: Floats
    individual_penalty: Floats

    def __len__(self) -> int:
        return len(self.joint_penalty)

    def __add__(self, other: Regularized) -> Regularized:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Regularized(*map(np.concatenate, pairs))

    def take(self, which: Ints | Sequence[int]) -> Regularized:
        """Select candidates."""
        return Regularized(*(v[np.asarray(which)] for v in vars(self).values()))

    @property
    def simplest_first(self) -> Ints:
        """By falling μ, then by rising t, then by falling λ."""
        keys = -self.joint_penalty, self.own_strength, -self.individual_penalty
        return np.lexsort(keys)

    @property
    def individual(self) -> Bools:
        """Mark the candidates with a strength or a direction for each group."""
        strength = (self.own_strength > 0) & np.isfinite(self.joint_penalty)
        return strength | np.isfinite(self.individual_penalty)

    def solve(self, trainings: Sequence[Training]) -> list[Ridges]:
        """Fit all candidates to each of some data sets."""
        return [Ridges(training, self) for training in trainings]

    def fit(self, training: Training) -> Fit:
        """Write the only candidate as a JICO model: b_g = δ_g W + v_g, W'v_g = 0."""
        ridges = Ridges(training, self)
        space, (beta,) = ridges.space, ridges.beta
        found = [_direction(beta, 0, space.pool, ridges.joint_penalty[0])]
        strength = np.ones(len(space.groups))
        for g, gram in enumerate(space.groups):
            (own,) = ridges.slopes(g)[1]
            if beta.any():
                strength[g] += own @ beta / (beta @ beta)
            rest = project_out(own, found[0].weights)
            floor = _ROUNDING * float(np.linalg.norm(beta) + np.linalg.norm(own))
            found.append(_direction(rest, floor, gram, ridges.individual_penalty[0]))
        return replace(assemble(space, found), strength=strength)


class Ridges:
    """All candidates' slopes, kept as one β for each λ and the groups' spectra."""

    def __init__(self, training: Training, candidates: Regularized) -> None:
        data = training.data
        self.space = space = training.space or Space.of(data, reduce=True)
        sizes = data.scaling.sizes
        u = (data.pool.trace or 1) / max(sizes.sum() - len(sizes), 1)
        joint, self._joint = np.unique(candidates.joint_penalty, return_inverse=True)
        own, self._own = np.unique(candidates.individual_penalty, return_inverse=True)
        self.joint_penalty, self.individual_penalty = joint * u, own * u
        self._pair, self._t = (
            self._joint * len(own) + self._own,
            candidates.own_strength,
        )
        self.beta = self._shared(space.pool.xy)

    def slopes(self, g: int) -> tuple[Floats, Floats]:
        """Return each candidate's joint and individual coefficients in group g."""
        gram = self.space.groups[g]
        spectrum, s, C_beta, inverse, c = self._group(g, gram.xy, self.beta)
        rest = (s - c[:, None] * C_beta[self._joint]) * inverse[self._own]
        joint = self.beta[self._joint]
        return joint, (c[:, None] - 1) * joint + spectrum.from_eigen(rest)

    def predict(self, g: int, X: Floats) -> Floats:
        """Return the predictions, rows of group g by candidates.

        They are linear in c_g, so products with X are needed only for each λ and μ.
        """
        gram = self.space.groups[g]
        spectrum, s, C_beta, inverse, c = self._group(g, gram.xy, self.beta)
        T, pairs = spectrum.to_eigen(X), (len(C_beta), len(inverse))
        through = (C_beta[:, None] * inverse).reshape(math.prod(pairs), len(s))
        shared = (X @ self.beta.T)[..., None] - (T @ through.T).reshape(len(X), *pairs)
        predicted: Floats = shared.reshape(len(X), -1).take(self._pair, axis=1)
        predicted *= c
        predicted += (T @ (s * inverse).T).take(self._own, axis=1)
        return predicted

    def squares(
        self, xy: Floats, X: Sequence[Floats], Y: Sequence[Floats], weights: Floats
    ) -> Floats:
        """Return the sums of squared errors of other responses, by candidate.

        ``xy`` and ``weights`` are responses by groups. Each group has rows X to
        predict, and in Y a row for each response.
        """
        total, shared = np.zeros((len(xy), len(self._t))), self._shared(xy.sum(axis=1))
        penalties = len(self.joint_penalty), len(self.individual_penalty)
        for g, (rows, wanted) in enumerate(zip(X, Y, strict=True)):
            if not len(rows):
                continue
            spectrum, s, C_beta, inverse, c = self._group(g, xy[:, g], shared)
            shape = penalties[1], len(rows)
            ridge = spectrum.to_eigen(rows) * inverse[:, None]
            ridge = ridge.reshape(math.prod(shape), s.shape[1]).T
            left = wanted[:, None] - (s @ ridge).reshape(-1, *shape)
            # The errors are left - c * scores, for each λ and μ.
            both, own = np.empty((2, len(xy), *penalties))
            step = max(_CHUNK // (math.prod(penalties) * len(rows)), 1)
            for i in (slice(at, at + step) for at in range(0, len(xy), step)):
                scores = times(C_beta[i], ridge).reshape(-1, penalties[0], *shape)
                np.subtract(times(shared[i], rows.T)[:, :, None], scores, out=scores)
                both[i], own[i] = dot(scores, left[i, None]), dot(scores, scores)
            both, own = (
                a.reshape(len(xy), -1).take(self._pair, 1) for a in (both, own)
            )
            found = dot(left, left).take(self._own, 1) + c * (c * own - 2 * both)
            total += found * weights[:, g, None]
        return total

    def _shared(self, xy: Floats) -> Floats:
        """Return β for each λ, and for each of any leading axes."""
        pool = self.space.pool.spectrum
        shrunk = 1 / (pool.values + self.joint_penalty[:, None])
        return pool.from_eigen(pool.to_eigen(xy)[..., None, :] * shrunk)

    def _group(
        self, g: int, xy: Floats, shared: Floats
    ) -> tuple[Spectrum, Floats, Floats, Floats, Floats]:
        """Return the spectrum; in its basis s_g, C_g β and (C_g + μu I)⁻¹; and c_g."""
        gram = self.space.groups[g]
        spectrum = gram.spectrum
        s, beta = spectrum.to_eigen(xy), spectrum.to_eigen(shared)
        C_beta = spectrum.values * beta
        variance = dot(beta, C_beta)
        seen = variance > _ROUNDING**2 * gram.trace * dot(shared, shared)
        gain = (apply(beta, s) - variance) / np.where(seen, variance, np.inf)
        inverse = 1 / (spectrum.values + self.individual_penalty[:, None])
        return spectrum, s, C_beta, inverse, 1 + self._t * gain.take(self._joint, -1)


def _direction(slopes: Floats, floor: float, gram: Gram, penalty: float) -> Found:
    """Express slopes as one direction, or none.

    The ridge direction w with the penalty δ is that of continuum regression at
    γ = δ / (δ + w'Cw).
    """
    length = np.linalg.norm(slopes[None], axis=1)
    length = length[length > floor]
    weights = slopes / length[:, None]
    variance = gram.inner(weights).diagonal().clip(0)
    gamma = 1 / (1 + variance.sum() / penalty) if penalty else 0.0
    return Found(weights, length, variance, weights @ gram.xy, gamma)
