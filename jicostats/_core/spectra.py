"""A block's cross-products X'X, X'y and y'y, and the spectrum of X'X."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from jicostats._base.arrays import TILE, Floats
from jicostats._core.linalg import EPS, times

# A Gram matrix squares the condition number. Its spectrum is used only if the smallest
# eigenvalue is at least this share of the largest; otherwise the rows are factorised.
# Eigenvectors that come through XX' also lose orthogonality, hence the stricter bar.
_TRUSTED_TALL = 1e-8
_TRUSTED_WIDE = 1e-6

# A ridge regression divides by each eigenvalue plus its penalty. If that is at least
# this share of the largest, any Gram matrix gives its predictions to about six digits.
_WELL_PENALISED = 1e-10

# An eigenvalue below this share of the largest may be a zero that was rounded.
_MAYBE_ZERO = 1e-13
_PROBES = 8
# Smaller singular values, relative to the largest, are rounding.
_ROWS_RANK = 1e-11
_GRAM_RANK = 1e-7


@dataclass(frozen=True)
class Spectrum:
    """The positive eigenvalues of X'X, descending, and their eigenvectors.

    For wide data the eigenvectors stay factored, as ``rows.T @ factor``: most uses
    need only their product with a few vectors. ``squared`` says that the spectrum came
    from a Gram matrix and not from the rows.
    """

    values: Floats
    factor: Floats
    rows: Floats | None = None
    squared: bool = True

    @property
    def rounding(self) -> float:
        """The error in the fitted values of a regression, per unit of its slopes."""
        if not len(self.values):
            return 0.0
        largest, smallest = np.sqrt(self.values[[0, -1]])
        return float(EPS * largest * (largest / smallest if self.squared else 1))

    @property
    def dimension(self) -> int:
        """The length of an eigenvector."""
        return len(self.factor) if self.rows is None else int(self.rows.shape[1])

    def to_eigen(self, v: Floats) -> Floats:
        """Return the coordinates of vectors in the eigenbasis."""
        return times(v if self.rows is None else times(v, self.rows.T), self.factor)

    def from_eigen(self, z: Floats) -> Floats:
        """Return the vectors that have these coordinates."""
        v = times(z, self.factor.T)
        return v if self.rows is None else times(v, self.rows)


class Gram:
    """The cross-products of one group or of the pool, held as rows or as X'X.

    Parameters
    ----------
    xy, yy : ndarray, float
        X'y and y'y.
    trace : float
        The sum of squares of X.
    max_rank : int
        The rank of X, if its columns are in general position.
    rows, cross : ndarray, optional
        X and X'X, of which at least one is needed.
    parts : list of Gram, optional
        For a pool, its groups. Their X'X add up to its own.
    spectrum : Spectrum, optional
        If it is known.
    """

    def __init__(
        self,
        xy: Floats,
        yy: float,
        trace: float,
        max_rank: int,
        *,
        rows: Floats | None = None,
        cross: Floats | None = None,
        parts: list[Gram] | None = None,
        spectrum: Spectrum | None = None,
    ) -> None:
        self.xy = xy
        self.yy = yy
        self.trace = trace
        self.max_rank = max_rank
        self.rows = rows
        self._cross = cross
        self._parts = parts
        self._spectrum = spectrum
        self._rough: Spectrum | None = None

    @classmethod
    def of_rows(cls, X: Floats, y: Floats, max_rank: int) -> Gram:
        """Return the cross-products of rows whose rank is at most ``max_rank``."""
        rank = max(min(*X.shape, max_rank), 0)
        return cls(y @ X, float(y @ y), float(np.vdot(X, X)), rank, rows=X)

    @property
    def wide(self) -> bool:
        """Whether XX' is the smaller Gram matrix, and available."""
        return self.rows is not None and self.rows.shape[0] < self.rows.shape[1]

    @property
    def cross(self) -> Floats:
        """The matrix X'X."""
        if self._cross is None:
            if self._parts and not any(part.wide for part in self._parts):
                self._cross = sum((p.cross for p in self._parts), np.zeros(()))
            else:
                assert self.rows is not None
                self._cross = self.rows.T @ self.rows
        return self._cross

    def times(self, v: Floats) -> Floats:
        """Multiply vectors by X'X, without forming it for the purpose."""
        if self.rows is None:
            return times(v, self.cross)
        if self._cross is None:
            return _through_rows(v, self.rows)
        # As cheap as the product with X'X, but as accurate as the one through the rows.
        spectrum = self.spectrum
        return spectrum.from_eigen(spectrum.to_eigen(v) * spectrum.values)

    def inner(self, v: Floats) -> Floats:
        """Return the cross-products of the scores of a few row vectors."""
        if self.rows is None:
            return v @ self.cross @ v.T
        scores = v @ self.rows.T
        return scores @ scores.T

    def release(self) -> None:
        """Free X'X, if the rows can give it back."""
        if self.rows is not None:
            self._cross = None

    def with_response(self, xy: Floats, yy: float) -> Gram:
        """Return the cross-products with another y, which share the spectrum."""
        other = copy.copy(self)
        other.xy = xy
        other.yy = yy
        other._spectrum = self.spectrum
        return other

    @property
    def spectrum(self) -> Spectrum:
        """The spectrum of X'X, by the cheapest route that is accurate."""
        return self.spectrum_for(penalty=0.0)

    def spectrum_for(self, penalty: float) -> Spectrum:
        """Return a spectrum good enough to predict by ridges of at least this penalty.

        It comes from the smaller Gram matrix if that is well conditioned, apart from
        exact collinearity, or if the penalty makes up for it. Otherwise it comes from
        the rows, at several times the cost.
        """
        # Before Python 3.12, cached_property lets only one thread compute at a time.
        if self._spectrum is not None:
            return self._spectrum
        spectrum, trusted = (self._rough, False) if self._rough else self._from_gram()
        if trusted:
            self._spectrum = spectrum
            return spectrum
        if penalty >= _WELL_PENALISED * spectrum.values[0]:
            self._rough = spectrum
            return spectrum
        del spectrum  # to make room
        assert self.rows is not None
        exact = _leading(*_svd(self.rows, self.max_rank), _ROWS_RANK)
        self._spectrum = replace(exact, squared=False)
        self._rough = None
        return self._spectrum

    def _from_gram(self) -> tuple[Spectrum, bool]:
        """Decompose the smaller Gram matrix, and say whether that is the best to do."""
        rank = self.max_rank
        rows = self.rows
        if rank == 0 or self.trace == 0:
            return Spectrum(np.zeros(0), np.zeros((len(self.xy), 0))), True
        if rows is None:
            return _leading(*_eigh(self.cross, rank), _GRAM_RANK), True
        if self.wide:
            values, vectors = _without_zeros(*_eigh(rows @ rows.T, rank), rows.T)
            spectrum = Spectrum(values, vectors / np.sqrt(values), rows)
            return spectrum, values[-1] >= _TRUSTED_WIDE * values[0]
        values, vectors = _without_zeros(*_eigh(self.cross, rank), rows)
        return Spectrum(values, vectors), values[-1] >= _TRUSTED_TALL * values[0]


def _through_rows(v: Floats, X: Floats) -> Floats:
    """Return vX'X. For one vector, memory sets the pace, so X is read only once."""
    step = TILE // X.shape[1]
    if v.size != X.shape[1] or not X.flags.c_contiguous or not 1 < step < len(X):
        return times(times(v, X.T), X)
    product = np.zeros(v.shape)
    for start in range(0, len(X), step):
        block = X[start : start + step]
        product += times(times(v, block.T), block)
    return product


def _without_zeros(values: Floats, vectors: Floats, A: Floats) -> tuple[Floats, Floats]:
    """Drop the eigenvalues of A'A that exact collinearity has made zero.

    A'A cannot tell a zero from the square of a small singular value, but A can: it maps
    the eigenvector of a zero to rounding. If any doubtful one fails that, all stay,
    and none is left smaller than rounding.
    """
    rank = int((values > _MAYBE_ZERO * values[0]).sum())
    if rank == len(values):
        return values, vectors
    # A few random combinations test all at once.
    mixtures = np.random.default_rng(0).normal(size=(len(values) - rank, _PROBES))
    images = A @ (vectors[:, rank:] @ mixtures)
    if np.linalg.norm(images) / np.sqrt(_PROBES) > _ROWS_RANK * np.sqrt(values[0]):
        return values.clip(EPS * values[0]), vectors
    return values[:rank], np.ascontiguousarray(vectors[:, :rank])


def _eigh(matrix: Floats, rank: int) -> tuple[Floats, Floats]:
    """Return the ``rank`` largest eigenvalues, descending, and their vectors."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:rank], np.ascontiguousarray(vectors[:, ::-1][:, :rank])


def _svd(rows: Floats, rank: int) -> tuple[Floats, Floats]:
    """Return what `_eigh` would of X'X, from the singular values of X itself.

    X is first cut down to a triangle by SciPy, which needs one copy of it fewer than
    NumPy. The triangle goes to NumPy, since SciPy's SVD stops all other threads.
    """
    basis = None
    if len(rows) > rows.shape[1]:
        triangle = scipy.linalg.qr(rows.copy("F"), overwrite_a=True, mode="raw")[1].T
    else:
        basis, triangle = scipy.linalg.qr(
            rows.T.copy("F"), overwrite_a=True, mode="economic"
        )
    square = np.asarray(triangle, float)
    try:
        vectors, singular, _ = np.linalg.svd(square)
    except np.linalg.LinAlgError:  # divide and conquer can fail where QR steps do not
        vectors, singular, _ = scipy.linalg.svd(square, lapack_driver="gesvd")
    vectors = vectors[:, :rank]
    return singular[:rank] ** 2, vectors if basis is None else basis @ vectors


def _leading(values: Floats, vectors: Floats, tol: float) -> Spectrum:
    """Keep the directions whose singular value exceeds ``tol`` times the largest."""
    rank = int((values > tol**2 * values[0]).sum())
    return Spectrum(values[:rank], vectors[:, :rank])
