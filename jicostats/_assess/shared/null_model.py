"""The variance matrix V of the response, when all groups have the same slopes.

The shared slopes count as random. With the rows whitened for the noise, and U and e the
left vectors and eigenvalues of the pooled predictors, y has the variance 1 + τe^(1 + θ)
along U, and 1 elsewhere. The noise has a spread σ_g in each group, and the rows of a
cluster share a further term of variance φ. V is never formed.

No power of e fits a signal that lies along a few strong directions. So we also try
variances that are only taken to fall as e does, and keep whichever are likelier.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jicostats._assess.shared.groups import LARGEST_PHI, decorrelate
from jicostats._assess.shared.stack import Stack
from jicostats._base.arrays import Floats, Ints, consecutive, sum_by
from jicostats._core.covariates import EXPLAINED
from jicostats._core.linalg import EPS, TINY, dot
from jicostats._core.spectra import Gram, Spectrum

# The variances are estimated in turn, each given the others. The correlation within
# clusters is one more to settle. benchmarks/testing.py measures the level that results.
_ROUNDS = 4
_CLUSTERED_ROUNDS = 7
# The grids span noise to an almost exact fit, and slopes that follow the weak or the
# strong directions of the predictors.
_POWERS = np.array([0, 0.5, 1, 1.5, 2])  # 1 + θ
_SIGNALS = np.logspace(-3, 14, 69)  # τ, for a largest eigenvalue of 1
# Each σ_g is drawn towards the pooled one with this many degrees of freedom.
_PRIOR_DF = 2
# Two deviances that are closer than this count as equal.
_SAME_DEVIANCE = 0.01
# The weakest directions, at least this share of all, are taken to hold noise alone.
_NOISE_SHARE = 0.25
_LEAST_LEFT = 0.01  # A mean that the covariates fit exactly has nothing to restore.
# Whitening a cluster that crosses groups presumes that its noise in one group has
# nothing to do with its predictors in another. That fails if instruments measure one
# sample with error. So we whiten such clusters only this far, and rely on flipping them
# whole.
_CROSSED_PHI = 0.1


@dataclass(frozen=True)
class Noise:
    """Each row's spread, and the correlation within clusters. L whitens it.

    The rows come with their covariates taken out by ordinary least squares. In clusters
    that leaves an error along the covariates, which differs by group and which
    whitening magnifies. So L also takes out the whitened ``covariates``, which makes
    that fit one of generalised least squares. They are a matrix for each group, and the
    rows are then sorted by group.
    """

    sigma: Floats
    clusters: Ints | None
    phi: float
    largest_phi: float
    covariates: Sequence[Floats] = ()

    def whiten(self, values: Floats) -> Floats:
        """Multiply columns by L."""
        return self._adjust(self._decorrelate(values / self.sigma[:, None]))

    def transposed(self, values: Floats) -> Floats:
        """Multiply columns by L'. They may be overwritten."""
        values = self._decorrelate(self._adjust(values))
        values *= 1 / self.sigma[:, None]
        return values

    def restored(self, white: Floats) -> Floats:
        """Give the clusters' means back the variance that the covariates took.

        Covariates of whole clusters take the share h of it, which is the leverage of
        that mean. Among few clusters, h is far more than that of a row.
        """
        white = white.copy() if self._bases else white
        for span, basis in self._bases:
            assert self.clusters is not None
            unit = np.unique(self.clusters[span], return_inverse=True)[1]
            sizes = np.bincount(unit)[:, None]
            sums = sum_by(unit, basis, len(sizes))
            # The flips allow for the rows' mean leverage already.
            left = (1 - dot(sums, sums)[:, None] / sizes).clip(_LEAST_LEFT)
            growth = np.sqrt((1 - basis.shape[1] / len(basis)) / left)
            means = sum_by(unit, white[span], len(sizes)) / sizes
            white[span] += ((growth - 1) * means)[unit]
        return white

    def _decorrelate(self, values: Floats) -> Floats:
        if self.clusters is None:
            return values
        return decorrelate(values, self.clusters, self.phi)

    def _adjust(self, values: Floats) -> Floats:
        for span, basis in self._bases:
            values[span] -= basis @ (basis.T @ values[span])
        return values

    @cached_property
    def _bases(self) -> list[tuple[slice, Floats]]:
        """Each group's rows, and orthonormal columns for its whitened covariates."""
        bases = []
        spans = consecutive(map(len, self.covariates))
        for Z, span in zip(self.covariates, spans, strict=True):
            assert self.clusters is not None
            white = decorrelate(Z, self.clusters[span], self.phi)
            bases.append((span, column_basis(white)))
        return bases


@dataclass(frozen=True)
class NullModel:
    """The noise, the whitened rows' spectrum, U, its variances, and shared slopes."""

    noise: Noise
    spectrum: Spectrum
    U: Floats
    variances: Floats
    slopes: Floats

    def along_u(self, products: Floats) -> Floats:
        """Return U'z for each row z'LX of products with the whitened predictors."""
        return self.spectrum.to_eigen(products) / np.sqrt(self.spectrum.values)

    def power(self, values: Floats, exponent: float) -> Floats:
        """Multiply columns, whitened for the noise, by a power of what is left of V."""
        change = self.variances[:, None] ** exponent - 1
        result: Floats = self.U @ (change * (self.U.T @ values))
        result += values
        return result

    def residual_df(self, stack: Stack) -> Floats:
        """Return what the shared slopes leave of each group's degrees of freedom."""
        leverage = np.einsum("ij,ij,j->i", self.U, self.U, 1 - 1 / self.variances)
        return np.asarray((stack.df - np.bincount(stack.codes, leverage)).clip(EPS))


def fit_null(
    stack: Stack,
    X: Floats,
    covariates: Sequence[Floats] = (),
    start: Noise | None = None,
) -> NullModel:
    """Alternate between the noise of the stack's response, and its shared slopes on X.

    One round is enough from a ``start`` that was fitted to much the same rows.
    """
    clusters = stack.clusters
    if start is None:
        largest = _CROSSED_PHI if stack.rows.crossed else LARGEST_PHI
        noise = Noise(np.ones(len(X)), clusters, min(1.0, largest), largest, covariates)
        rounds = _ROUNDS if clusters is None else _CLUSTERED_ROUNDS
    else:
        noise = replace(start, clusters=clusters, covariates=covariates)
        rounds = 1
    for _ in range(rounds):
        noise = _next_noise(stack, given_noise(stack, X, noise))
    return given_noise(stack, X, noise)


def column_basis(columns: Floats) -> Floats:
    """Return orthonormal columns that span these, whatever their units and rank."""
    columns = columns / (np.sqrt(dot(columns.T, columns.T)) + TINY)
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(basis[:, lengths**2 > EXPLAINED])


def given_noise(stack: Stack, X: Floats, noise: Noise) -> NullModel:
    """Choose the variances along U by restricted likelihood."""
    X = noise.whiten(X)
    y = noise.whiten(stack.y[:, None])[:, 0]
    df = int(stack.df.sum())
    # Whitening clusters undoes a little of the centring, so the rank may rise.
    spectrum = Gram.of_rows(X, y, df).spectrum
    e = spectrum.values
    U = spectrum.to_eigen(X)
    U /= np.sqrt(e)
    along = y @ U
    rest = np.sum((y - U @ along) ** 2)

    def deviance(variances: Floats) -> Floats:
        """Profile out the overall scale."""
        squares = (along**2 / variances).sum(axis=-1) + rest + TINY
        return np.asarray(df * np.log(squares) + np.log(variances).sum(axis=-1))

    tried = 1 + _SIGNALS[:, None, None] * (e / e[0]) ** _POWERS[:, None]
    tried = tried.reshape(-1, len(e))
    deviances = deviance(tried)
    # With more predictors than rows it may level off, where a larger τ only costs
    # digits.
    variances = tried[np.argmax(deviances <= deviances.min() + _SAME_DEVIANCE)]
    falling = _falling_variances(along**2, rest, df)
    if deviance(falling) < deviances.min():
        variances = falling
    slopes = spectrum.from_eigen(along * (1 - 1 / variances) / np.sqrt(e))
    return NullModel(noise, spectrum, U, variances, slopes)


def _falling_variances(squares: Floats, rest: float, df: int) -> Floats:
    """Return the likeliest variances that never rise, in units of the noise.

    They are the isotonic regression of the ``squares`` of y along U. Its last point is
    the mean square of the ``rest`` of y and of the weakest directions.
    """
    from scipy.optimize import isotonic_regression

    n_free = min(len(squares), int(df * (1 - _NOISE_SHARE)))
    n_noise = df - n_free
    points = np.append(squares[:n_free], (squares[n_free:].sum() + rest) / n_noise)
    weights = np.append(np.ones(n_free), n_noise)
    levels = isotonic_regression(points, weights=weights, increasing=False).x
    ratios = levels[:-1] / max(levels[-1], levels[0] / _SIGNALS[-1], TINY)
    return np.pad(ratios.clip(1), (0, len(squares) - n_free), constant_values=1)


def _next_noise(stack: Stack, model: NullModel) -> Noise:
    """Compare the residuals' sums of squares with their degrees of freedom."""
    noise = model.noise
    codes, clusters = stack.codes, stack.clusters
    residuals = model.power(noise.whiten(stack.y[:, None]), -1)[:, 0]
    share = 1 - 1 / model.variances
    left = model.residual_df(stack)
    squares = np.bincount(codes, residuals**2)
    pooled = squares.sum() / left.sum() + TINY
    ratio = (squares / pooled + _PRIOR_DF) / (left + _PRIOR_DF)
    phi = noise.phi
    if clusters is not None:  # the same ratio for the clusters' sums
        sizes = np.bincount(clusters)
        fitted = sum_by(clusters, model.U, len(sizes)) ** 2 @ share
        sums = np.bincount(clusters, residuals) ** 2
        weight = 1 / (1 + phi * sizes)
        expected = weight @ (sizes - fitted).clip(EPS)
        phi = min(phi * (weight @ sums) / (pooled * expected), noise.largest_phi)
    return replace(noise, sigma=noise.sigma * np.sqrt(ratio)[codes], phi=phi)
