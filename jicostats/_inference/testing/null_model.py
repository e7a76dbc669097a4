"""The variance matrix V of the response, when all groups have the same slopes.

The shared slopes count as random. With the rows whitened for the noise, and U and e the
left vectors and eigenvalues of the pooled predictors, y has the variance 1 + τe^(1 + θ)
along U, and 1 elsewhere. The noise has a spread σ_g in each group, and the rows of a
cluster share a further term of variance φ. V is never formed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import EPS, TINY, dot
from jicostats._core.spectra import Gram
from jicostats._inference.units import LARGEST_PHI, decorrelate
from jicostats._selection.scores import sum_by

_ROUNDS = 4
_CLUSTERED_ROUNDS = 7
_POWERS = np.array([0, 0.5, 1, 1.5, 2])  # 1 + θ
_SIGNALS = np.logspace(-3, 14, 69)  # τ, for a largest eigenvalue of 1
# Each σ_g is drawn towards the pooled one with this many degrees of freedom.
_PRIOR_FREEDOM = 2
# Two deviances that are closer than this count as equal.
_LEVEL = 0.01


@dataclass(frozen=True)
class Noise:
    """Each row's spread, and the correlation within clusters. L whitens it."""

    sigma: Floats
    clusters: Ints | None
    phi: float

    def whiten(self, values: Floats) -> Floats:
        """Multiply columns by L."""
        return self._decorrelate(values / self.sigma[:, None])

    def transposed(self, values: Floats) -> Floats:
        """Multiply columns by L'."""
        return self._decorrelate(values) / self.sigma[:, None]

    def _decorrelate(self, values: Floats) -> Floats:
        if self.clusters is None:
            return values
        return decorrelate(values, self.clusters, self.phi)


@dataclass(frozen=True)
class NullModel:
    """The noise, U, the variances along U, and the predicted shared slopes."""

    noise: Noise
    U: Floats
    variances: Floats
    slopes: Floats

    def power(self, values: Floats, exponent: float) -> Floats:
        """Multiply columns, whitened for the noise, by a power of what is left of V."""
        change = self.variances[:, None] ** exponent - 1
        return values + self.U @ (change * (self.U.T @ values))


def fit_null(
    X: Floats, y: Floats, codes: Ints, freedom: Ints, clusters: Ints | None
) -> NullModel:
    """Alternate between the shared slopes and the noise, on centred rows."""
    noise = Noise(np.ones(len(y)), clusters, 1.0)
    for _ in range(_ROUNDS if clusters is None else _CLUSTERED_ROUNDS):
        model = _given_noise(X, y, noise, int(freedom.sum()))
        noise = _next_noise(model, y, codes, freedom)
    return _given_noise(X, y, noise, int(freedom.sum()))


def _given_noise(X: Floats, y: Floats, noise: Noise, freedom: int) -> NullModel:
    """Choose τ and θ by restricted likelihood, with the overall scale profiled out."""
    X, y = noise.whiten(X), noise.whiten(y[:, None])[:, 0]
    # Whitening clusters undoes a little of the centring, so the rank may rise.
    spectrum = Gram.of_rows(X, y, freedom).spectrum
    e = spectrum.values
    U = spectrum.to_eigen(X) / np.sqrt(e)
    along = y @ U
    rest = np.sum((y - U @ along) ** 2)
    tried = 1 + _SIGNALS[:, None, None] * (e / e[0]) ** _POWERS[:, None]
    tried = tried.reshape(-1, len(e))
    deviance = freedom * np.log((along**2 / tried).sum(axis=1) + rest + TINY)
    deviance += np.log(tried).sum(axis=1)
    # With more predictors than rows it may level off, where a larger τ only costs
    # digits.
    variances = tried[np.argmax(deviance <= deviance.min() + _LEVEL)]
    slopes = spectrum.from_eigen(along * (1 - 1 / variances) / np.sqrt(e))
    return NullModel(noise, U, variances, slopes)


def _next_noise(model: NullModel, y: Floats, codes: Ints, freedom: Ints) -> Noise:
    """Compare the residuals' sums of squares with their degrees of freedom."""
    noise, clusters = model.noise, model.noise.clusters
    residuals = model.power(noise.whiten(y[:, None]), -1)[:, 0]
    fitted = model.U * np.sqrt(1 - 1 / model.variances)
    left = (freedom - np.bincount(codes, dot(fitted, fitted))).clip(EPS)
    squares = np.bincount(codes, residuals**2)
    pooled = squares.sum() / left.sum() + TINY
    ratio = (squares / pooled + _PRIOR_FREEDOM) / (left + _PRIOR_FREEDOM)
    phi = noise.phi
    if clusters is not None:  # the same ratio for the clusters' sums
        sizes = np.bincount(clusters)
        sums = sum_by(clusters, np.column_stack([residuals, fitted]), len(sizes)) ** 2
        weight = 1 / (1 + phi * sizes)
        expected = weight @ (sizes - sums[:, 1:].sum(axis=1)).clip(EPS)
        phi = min(phi * (weight @ sums[:, 0]) / (pooled * expected), LARGEST_PHI)
    return Noise(noise.sigma * np.sqrt(ratio)[codes], clusters, phi)
