"""Array aliases and indexing shared by the whole package."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

# A tile of this many numbers stays in the processor's cache. Rows are not cut into
# pieces shorter than `_SHORTEST_RUN`, which would be slow to read.
TILE = 2**18
_SHORTEST_RUN = 1024


def as_slice(positions: Ints) -> slice | Ints:
    """Turn consecutive positions into a slice, which indexes without a copy."""
    if len(positions) and (positions[1:] - positions[:-1] == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def consecutive(counts: Iterable[int]) -> list[slice]:
    """Slice out runs of these lengths, one after another."""
    return [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]


def tiles(X: Floats) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and columns of pieces of X, to make several passes over each."""
    n, p = X.shape
    by_columns = X.strides[0] < X.strides[1]
    width = max(TILE // max(n, 1), 1 if by_columns else _SHORTEST_RUN)
    height = max(n if by_columns else TILE // max(min(width, p), 1), 1)
    for j in range(0, p, width):
        for i in range(0, n, height):
            yield slice(i, i + height), slice(j, j + width)


def sum_by(keys: Ints, values: Floats, count: int) -> Floats:
    """Add up the rows that have the same key, for the keys from 0 to count - 1."""
    from scipy.sparse import csc_array

    marks = np.ones(len(keys)), keys, np.arange(len(keys) + 1)
    return np.asarray(csc_array(marks, shape=(count, len(keys))) @ values)


def as_counts(values: Iterable[int]) -> Ints:
    """Make an array of counts that can be multiplied.

    The default integer of NumPy 1 on Windows has 32 bits, and 46,341² overflows it.
    """
    return np.fromiter(values, np.intp)
