"""Counts, means and centred cross-products, which are all that a fit needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpstrf

from jicostats._base.arrays import Bools, Floats, Ints, tiles
from jicostats._core.linalg import EPS

_LARGEST_RESIDUE = 4e-6  # It takes in that of single precision.
_FEW_BITS = 8


def center_columns(
    source: Floats, rows: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Centre a matrix into ``rows``, and return its column means and sums of squares.

    A column whose spread is small beside its mean is centred twice, so that it keeps
    its digits. If nothing but rounding is left of it, it becomes exactly zero. With
    ``weights``, the centred rows are multiplied by their roots.
    """
    each = np.ones(len(rows)) if weights is None else weights
    n = len(rows) if weights is None else weights.sum()
    root = each if weights is None else np.sqrt(weights)
    mean: Floats = each @ source / n
    squares = np.zeros(len(mean))
    for i, j in tiles(rows):
        tile = np.subtract(source[i, j], mean[j], out=rows[i, j])
        if weights is not None:
            tile *= root[i, None]
        squares[j] += np.einsum("ij,ij->j", tile, tile)
    (narrow,) = (np.sqrt(squares) < 1e-5 * n**0.5 * np.abs(mean)).nonzero()
    if len(narrow):
        part = rows[:, narrow]
        correction = root @ part / n
        mean[narrow] += correction
        part -= root[:, None] * correction
        part *= ~is_rounding((part**2).sum(axis=0), n, mean[narrow])
        rows[:, narrow] = part
        squares[narrow] = (part**2).sum(axis=0)
    return mean, squares


def is_rounding(squares: Floats, n: Floats | float, mean: Floats) -> Bools:
    """Tell which centred sums of squares are those of a constant."""
    return np.sqrt(squares / n) <= 4 * EPS * np.abs(mean)


def is_residue(X: Floats) -> Bools:
    """Tell the columns that would be 0 but for rounding, from those in a tiny unit.

    Both are far smaller than the other columns. But the difference of two nearly equal
    numbers is a small multiple of their last bit, so it has few binary digits, while a
    measurement in a decimal unit has them all.
    """
    residue = np.zeros(X.shape[1], dtype=bool)
    sizes = np.abs(X[:: len(X) // 16 + 1]).max(axis=0, initial=0)
    bar = _LARGEST_RESIDUE * min(sizes.max(initial=0), 1)
    (small,) = np.nonzero(sizes < bar)
    for j in small.tolist():
        values = X[:, j][X[:, j] != 0]
        if len(values) and np.abs(values).max() < bar:
            digits = np.ldexp(np.frexp(values)[0], _FEW_BITS)
            # The slack allows for a file that was written with 15 decimal digits.
            residue[j] = np.mean(np.abs(digits - np.rint(digits)) < 1e-9) > 0.5
    return residue


def require_finite_squares(squares: Floats) -> None:
    """Refuse sums of squares that have overflowed."""
    with np.errstate(over="ignore"):
        if not np.isfinite(squares.sum()):
            raise ValueError(
                "The data hold values so large that their squares overflow (beyond "
                "about 1e150). Express those columns in larger units."
            )


@dataclass(frozen=True)
class Cell:
    """The moments of some rows of the matrix [X, y].

    Attributes
    ----------
    n : int
    origin : ndarray of shape (p + 1,)
        A point near the rows.
    offset : ndarray of shape (p + 1,)
        The mean less ``origin``. Kept apart from it, the mean of a column near 1e8
        has the digits that merging needs.
    cross : ndarray of shape (p + 1, p + 1)
        Cross-products about the mean.
    weight : float
        The sum of the rows' weights, which is ``n`` if they have none.
    """

    n: int
    origin: Floats
    offset: Floats
    cross: Floats
    weight: float

    @classmethod
    def from_matrix(cls, rows: Floats, weights: Floats | None = None) -> Cell:
        """Summarise one row or more of [X, y], which are overwritten."""
        origin: Floats = np.ones(len(rows)) @ rows / len(rows)
        rows -= origin
        offset: Floats = np.ones(len(rows)) @ rows / len(rows)
        # Centre a second time only if what is left of the mean would show in X'X.
        if weights is not None or (len(rows) * offset**2 > EPS * rows[0] ** 2).any():
            offset, _ = center_columns(rows, rows, weights)
        weight = float(len(rows) if weights is None else weights.sum())
        return cls(len(rows), origin, offset, rows.T @ rows, weight)

    @property
    def mean(self) -> Floats:
        """The column means."""
        return self.origin + self.offset

    def __add__(self, other: Cell) -> Cell:
        """Merge two sets of rows by the pairwise rule of Chan, Golub and LeVeque.

        With the total weights u and v, and the gap d between the means, the
        cross-products are the sum of both and of dd' uv / (u + v).
        """
        weight = self.weight + other.weight
        gap = (other.origin - self.origin) + (other.offset - self.offset)
        cross = np.outer(gap, gap * (self.weight * other.weight / weight))
        cross += self.cross
        cross += other.cross
        shift = self.offset + gap * (other.weight / weight)
        origin = self.origin + shift  # so that no part's own mean stays behind
        offset = (self.origin - origin) + shift
        return Cell(self.n + other.n, origin, offset, cross, weight)

    def take(self, columns: Ints) -> Cell:
        """Reorder the columns."""
        cross = self.cross[np.ix_(columns, columns)]
        return replace(
            self, origin=self.origin[columns], offset=self.offset[columns], cross=cross
        )

    def root(self) -> Floats:
        """Return a few rows that have the same cross-products, by pivoted Cholesky."""
        length = np.sqrt(self.cross.diagonal())
        divisor = np.where(length > 0, length, 1)
        factor, order, rank, _ = dpstrf(self.cross / divisor / divisor[:, None])
        rows: Floats = np.triu(factor[:rank])[:, np.argsort(order)] * length
        return rows
