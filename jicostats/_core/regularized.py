"""The regularised fit: a shared ridge, a strength per group, and a ridge on the rest.

With C = X'X and s = X'y, pooled or of group g, and u = trace(C) / (n - G):

    β   = (C + λu I)⁻¹ s
    c_g = 1 + t (β's_g / β'C_g β - 1)
    b_g = c_g β + (C_g + μu I)⁻¹ (s_g - c_g C_g β)

All three are closed forms in the spectra, where a penalty of 0 gives the solution of
least norm. The adaptive fit solves the same equations for reweighted predictors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.estimator import Training
from jicostats._core.fit import Fit, WorkingPart, assemble
from jicostats._core.linalg import apply, dot, project_out, times
from jicostats._core.reweighting import ROUNDING, penalty_unit, reweighted_space
from jicostats._core.space import Space
from jicostats._core.spectra import Gram, Spectrum

SETTINGS = "joint_penalty", "own_strength", "individual_penalty"

_CHUNK = 2**17  # A temporary array of this many numbers stays in the processor's cache.


@dataclass(frozen=True)
class Regularized:
    """Candidate values of λ, t and μ, as an `Estimator`.

    If ``pilot`` is given, a fit at its λ, t and μ first reweights the predictors, in
    every data set that the candidates are fitted to.
    """

    joint_penalty: Floats
    own_strength: Floats
    individual_penalty: Floats
    pilot: Floats | None = None

    @property
    def columns(self) -> dict[str, Floats]:
        """Each setting's values, by the setting's name."""
        return {name: getattr(self, name) for name in SETTINGS}

    def __len__(self) -> int:
        return len(self.joint_penalty)

    def __add__(self, other: Regularized) -> Regularized:
        theirs = other.columns
        both = {name: np.append(v, theirs[name]) for name, v in self.columns.items()}
        return replace(self, **both)

    def take(self, which: Ints | Sequence[int]) -> Regularized:
        """Select candidates."""
        positions = np.asarray(which)
        return replace(self, **{name: v[positions] for name, v in self.columns.items()})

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
        space = ridges.space
        (beta,) = ridges.beta
        departures = np.array(
            [ridges.slopes(g)[1][0] for g in range(len(space.groups))]
        )
        if self.pilot is not None:
            # W, J and A belong to the predictors in the model's own scale.
            beta = space.leave(beta)
            departures = space.leave(departures)
            space = Space.of(training.data, reduce=False)
        parts = [_direction(beta, 0, space.pool, ridges.joint_penalty[0])]
        strength = np.ones(len(space.groups))
        for g, (gram, departure) in enumerate(
            zip(space.groups, departures, strict=True)
        ):
            if beta.any():
                strength[g] += departure @ beta / (beta @ beta)
            rest = project_out(departure, parts[0].weights)
            floor = ROUNDING * float(np.linalg.norm(beta) + np.linalg.norm(departure))
            parts.append(_direction(rest, floor, gram, ridges.individual_penalty[0]))
        return replace(assemble(space, parts), strength=strength)


class Ridges:
    """All candidates' slopes, kept as one β for each λ and the groups' spectra.

    ``joint_penalty`` and ``individual_penalty`` hold the distinct values of λu and μu.
    For each candidate, the arrays named ``_which`` point to its value of either, and to
    its pair of both.
    """

    def __init__(self, training: Training, candidates: Regularized) -> None:
        data = training.data
        least = 0.0
        if training.only_scored:
            least = np.min([candidates.joint_penalty, candidates.individual_penalty])
        if candidates.pilot is None:
            penalty = least * penalty_unit(data)
            space = training.space or Space.of(data, reduce=True, penalty=penalty)
        else:
            space = reweighted_space(data, candidates.pilot, least)
        self.space = space
        u = penalty_unit(space.data)
        self._least_penalty = least * u
        joint, self._which_joint = np.unique(
            candidates.joint_penalty, return_inverse=True
        )
        individual, self._which_individual = np.unique(
            candidates.individual_penalty, return_inverse=True
        )
        self.joint_penalty = joint * u
        self.individual_penalty = individual * u
        self._which_pair = self._which_joint * len(individual) + self._which_individual
        self._t = candidates.own_strength
        self.beta = self._shared(space.pool.xy)

    def slopes(self, g: int) -> tuple[Floats, Floats]:
        """Return each candidate's joint and individual coefficients in group g."""
        gram = self.space.groups[g]
        spectrum, s, C_beta, inverse, c = self._group(g, gram.xy, self.beta)
        left = s - c[:, None] * C_beta[self._which_joint]
        rest = left * inverse[self._which_individual]
        joint = self.beta[self._which_joint]
        return joint, (c[:, None] - 1) * joint + spectrum.from_eigen(rest)

    def predict(self, g: int, X: Floats) -> Floats:
        """Return the predictions, rows of group g by candidates.

        With R = (C_g + μu I)⁻¹, they are c_g X(β - R C_g β) + X R s_g. Only c_g depends
        on t, so products with X are needed only for each λ and μ.
        """
        gram = self.space.groups[g]
        spectrum, s, C_beta, inverse, c = self._group(g, gram.xy, self.beta)
        T = spectrum.to_eigen(X)
        pairs = (len(C_beta), len(inverse))
        through = (C_beta[:, None] * inverse).reshape(math.prod(pairs), len(s))
        shared = (X @ self.beta.T)[..., None] - (T @ through.T).reshape(len(X), *pairs)
        predicted: Floats = shared.reshape(len(X), -1).take(self._which_pair, axis=1)
        predicted *= c
        predicted += (T @ (s * inverse).T).take(self._which_individual, axis=1)
        return predicted

    def squares(
        self, xy: Floats, X: Sequence[Floats], Y: Sequence[Floats], weights: Floats
    ) -> Floats:
        """Return the weighted sums of squared errors, many responses by candidates.

        By the formula of `predict`, the errors are a - c_g z, with a = y - X R s_g and
        z = X(β - R C_g β). Their sum of squares is a'a - 2 c_g a'z + c_g² z'z. Adaptive
        weights would not do, since each response would need its own.

        Parameters
        ----------
        xy : ndarray of shape (responses, groups, coordinates)
            X'y in the training rows, for each response.
        X, Y : sequences with an array for each group
            The held-out rows, and the responses by those rows.
        weights : ndarray of shape (responses, groups)
        """
        total = np.zeros((len(xy), len(self._t)))
        betas = self._shared(xy.sum(axis=1))
        penalties = len(self.joint_penalty), len(self.individual_penalty)
        for g, (rows, responses) in enumerate(zip(X, Y, strict=True)):
            if not len(rows):
                continue
            spectrum, s, C_beta, inverse, c = self._group(g, xy[:, g], betas)
            shape = penalties[1], len(rows)
            XR = spectrum.to_eigen(rows) * inverse[:, None]
            XR = XR.reshape(math.prod(shape), s.shape[1]).T
            a = responses[:, None] - (s @ XR).reshape(-1, *shape)
            az, zz = np.empty((2, len(xy), *penalties))
            step = max(_CHUNK // (math.prod(penalties) * len(rows)), 1)
            for i in (slice(at, at + step) for at in range(0, len(xy), step)):
                z = times(C_beta[i], XR).reshape(-1, penalties[0], *shape)
                np.subtract(times(betas[i], rows.T)[:, :, None], z, out=z)
                az[i] = dot(z, a[i, None])
                zz[i] = dot(z, z)
            aa = dot(a, a).take(self._which_individual, 1)
            az = az.reshape(len(xy), -1).take(self._which_pair, 1)
            zz = zz.reshape(len(xy), -1).take(self._which_pair, 1)
            total += (aa + c * (c * zz - 2 * az)) * weights[:, g, None]
        return total

    def _shared(self, xy: Floats) -> Floats:
        """Return β for each λ, and for each of any leading axes."""
        pool = self.space.pool.spectrum_for(self._least_penalty)
        shrunk = 1 / (pool.values + self.joint_penalty[:, None])
        return pool.from_eigen(pool.to_eigen(xy)[..., None, :] * shrunk)

    def _group(
        self, g: int, xy: Floats, shared: Floats
    ) -> tuple[Spectrum, Floats, Floats, Floats, Floats]:
        """Return the pieces of b_g, given s_g as ``xy`` and each λ's β as ``shared``.

        They are the spectrum of C_g; in its eigenbasis s_g, C_g β for each λ, and the
        diagonal of (C_g + μu I)⁻¹ for each μ; and c_g for each candidate. A group whose
        predictors do not vary along β keeps c_g = 1.
        """
        gram = self.space.groups[g]
        spectrum = gram.spectrum_for(self._least_penalty)
        s = spectrum.to_eigen(xy)
        beta = spectrum.to_eigen(shared)
        C_beta = spectrum.values * beta
        variance = dot(beta, C_beta)
        seen = variance > ROUNDING**2 * gram.trace * dot(shared, shared)
        gain = (apply(beta, s) - variance) / np.where(seen, variance, np.inf)
        inverse = 1 / (spectrum.values + self.individual_penalty[:, None])
        c = 1 + self._t * gain.take(self._which_joint, -1)
        return spectrum, s, C_beta, inverse, c


def _direction(slopes: Floats, floor: float, gram: Gram, penalty: float) -> WorkingPart:
    """Express slopes as one direction, or none.

    The ridge direction w with the penalty δ is that of continuum regression at
    γ = δ / (δ + w'Cw).
    """
    length = np.linalg.norm(slopes[None], axis=1)
    length = length[length > floor]
    weights = slopes / length[:, None]
    variance = gram.inner(weights).diagonal().clip(0)
    gamma = 1 / (1 + variance.sum() / penalty) if penalty else 0.0
    return WorkingPart(weights, length, variance, weights @ gram.xy, gamma)
