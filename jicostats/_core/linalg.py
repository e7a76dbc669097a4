"""Batched vector algebra, and a safeguarded Newton search."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints

EPS = float(np.finfo(float).eps)
TINY = 1e-300

# A unit vector this close to the span of others adds no constraint of its own.
_DEPENDENT = 1e-9

# Newton's method squares the error, so a step this short ends at rounding level.
_LAST_STEP = 1e-7
_MAX_STEPS = 200


def select(chosen: Bools, *arrays: Any) -> Sequence[Any]:
    """Keep the chosen problems of each array, without a copy if that is all of them."""
    return arrays if chosen.all() else [array[chosen] for array in arrays]


def dot(u: Floats, v: Floats) -> Floats:
    """Return the inner products of matching vectors."""
    product: Floats = np.einsum("...i,...i->...", u, v)
    return product


def unit(v: Floats) -> Floats:
    """Scale each vector to length one; zero vectors stay zero."""
    return v / np.maximum(np.sqrt(dot(v, v)), TINY)[..., None]


def apply(matrix: Floats, v: Floats) -> Floats:
    """Multiply each vector by its own matrix."""
    return (matrix @ v[..., None])[..., 0]


def combine(weights: Floats, rows: Floats) -> Floats:
    """Return the weighted sum of the rows of each matrix."""
    if rows.shape[-2] == 1:  # matmul has no fast way for this
        return weights * rows[..., 0, :]
    return (weights[..., None, :] @ rows)[..., 0, :]


def times(vectors: Floats, matrix: Floats) -> Floats:
    """Multiply a stack of row vectors by one matrix, in a single BLAS call."""
    shape = vectors.shape[:-1]
    flat = vectors.reshape(math.prod(shape), matrix.shape[0])
    return (flat @ matrix).reshape(*shape, matrix.shape[1])


def project_out(v: Floats, basis: Floats, passes: int = 2) -> Floats:
    """Remove from each vector its part in the span of orthonormal rows.

    The second pass makes the result orthogonal relative to its own length, however
    little of the vector is left.
    """
    if basis.shape[-2]:
        for _ in range(passes):
            v = v - combine(apply(basis, v), basis)
    return v


def extend(basis: Floats, rows: Floats, floor: float = _DEPENDENT) -> Floats:
    """Append rows, none longer than one, to an orthonormal basis.

    A row within ``floor`` of the span of the earlier ones becomes a zero row.
    """
    known = basis.shape[-2]
    basis = np.concatenate([basis, rows], axis=-2)
    for j in range(known, basis.shape[-2]):
        rest = project_out(basis[..., j, :], basis[..., :j, :])
        length = np.sqrt(dot(rest, rest))[..., None]
        basis[..., j, :] = rest * ((length > floor) / np.maximum(length, floor))
    return basis


def orthonormal(rows: Floats, floor: float = _DEPENDENT) -> Floats:
    """Orthonormalise rows in order, as `extend` does."""
    return extend(rows[..., :0, :], rows, floor)


def independent(rows: Floats) -> Floats:
    """Choose among rows no longer than one a set that spans all, as unit vectors.

    The most independent row goes first. In any other order a nearly dependent one may
    magnify rounding, until that passes for a further dimension.
    """
    each = np.arange(len(rows))
    rest = rows.copy()
    chosen = [rows[:, :0]]
    for _ in range(min(rows.shape[1:])):
        squares = dot(rest, rest)
        pivot = squares.argmax(axis=1)
        new = squares.max(axis=1) > _DEPENDENT**2
        if not new.any():
            break
        chosen.append((rows[each, pivot] * new[:, None])[:, None])
        axis = unit(rest[each, pivot])
        rest -= apply(rest, axis)[..., None] * axis[:, None]
    return unit(np.hstack(chosen))


def falling_root(
    function: Callable[[Floats, Ints], tuple[Floats, Floats]],
    start: Floats,
    low: Floats,
    high: Floats,
    max_step: float,
    last_step: float = _LAST_STEP,
) -> Floats:
    """Find where each function falls through zero, near ``start``.

    ``function(t, which)`` gives the values and slopes of the functions numbered
    ``which``. Each is positive at ``low`` and negative at ``high``. A Newton step that
    leaves the bracket is replaced by bisection. The search ends with a step no longer
    than ``last_step``.
    """
    root = start.copy()
    which = np.arange(len(start))
    t = start
    for _ in range(_MAX_STEPS):
        value, slope = function(t, which)
        low = np.where(value > 0, t, low)
        high = np.where(value > 0, high, t)
        target = t + value / np.maximum(-slope, np.abs(value) / max_step + TINY)
        moving = np.abs(target - t) > last_step
        outside = moving & ((target <= low) | (target >= high))
        root[which] = t = np.where(outside, (low + high) / 2, target)
        moving &= high - low > _LAST_STEP**2
        if not moving.any():
            break
        which, t, low, high = select(moving, which, t, low, high)
    return root
