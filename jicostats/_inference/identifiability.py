"""The conditions of the paper's Lemma 1 and Corollary 1, measured on a fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.messages import name_groups
from jicostats._base.note import Note
from jicostats._core.fit import Fit, Products
from jicostats._selection.estimate import Estimate, Method

# A cosine below this is rounding, and the two spaces count as orthogonal.
_COSINE = 1e-6
# An eigenvalue this close to 1 is a common direction, and one above the next nearly.
_COMMON = 1e-8
_NEARLY_COMMON = 0.95
# Scores with less than this share of the group's sum of squares do not vary.
_FLAT = 1e-15
# Nor does a combination of unit-length scores whose sum of squares is below this.
_COLLINEAR = 1e-12


class Condition(NamedTuple):
    """One condition as measured."""

    name: str
    measured: str
    measure: float
    passed: bool
    note: Note


def measure(estimate: Estimate, groups: pd.Index[Any]) -> list[Condition]:
    """Measure the lemma's three conditions, and the corollary's if the fit seeks it."""
    fit = estimate.fit
    parts = fit.joint, *fit.individual
    joint, *individual = (np.linalg.qr(part.weights.T)[0].T for part in parts)
    conditions = [
        _full_rank(fit, groups),
        _orthogonal_rows(joint, individual),
        _nothing_common(individual, estimate.method),
    ]
    if estimate.method.orthogonal_scores:
        conditions.append(_orthogonal_scores(fit))
    return conditions


def _full_rank(fit: Fit, groups: pd.Index[Any]) -> Condition:
    """Count the directions that some group's scores [S_g, T_g] fail to span."""
    missing = np.array(
        [len(p.zz) - whitener(p, slice(None)).shape[1] for p in fit.products]
    )
    note = Note(
        f"In {name_groups(groups[missing > 0])} the rows are too few, or too alike, to "
        "span all directions, so the split is not unique there.",
        "Lower the ranks, or merge small groups.",
    )
    worst = int(missing.max())
    name = "(i) one joint row space"
    measured = "directions a group lacks"
    return Condition(name, measured, worst, worst == 0, note if worst else Note())


def _orthogonal_rows(joint: Floats, individual: list[Floats]) -> Condition:
    """Measure the largest cosine between the span of W and that of any W_g."""
    cosine = max(_largest(joint @ basis.T) for basis in individual)
    note = Note(
        "Rounding has mixed joint and individual directions.",
        "Scale the predictors, or remove nearly collinear ones.",
    )
    return _orthogonality("(ii) orthogonal row spaces", cosine, note)


def _nothing_common(individual: list[Floats], method: Method) -> Condition:
    """Measure whether one direction lies in the individual part of every group.

    With P_g the projector on W_g, it does if the mean of the P_g has the eigenvalue 1.
    """
    top = _largest(np.vstack(individual)) ** 2 / len(individual)
    passed = top < 1 - _COMMON
    note = Note()
    if len(individual) == 1 and not passed:
        note = Note(
            "With one group nothing tells individual from joint.",
            method.advice_for_one_group,
        )
    elif top > _NEARLY_COMMON and all(len(basis) for basis in individual):
        share = "nearly share" if passed else "share"
        note = Note(
            f"All groups' individual parts {share} a direction, so read them as one "
            "effect of differing strength.",
            method.advice_for_common_direction,
        )
    name = "(iii) no common direction"
    return Condition(name, "top eigenvalue, below 1", top, passed, note)


def _orthogonal_scores(fit: Fit) -> Condition:
    """Measure the largest cosine between the spans of S_g and T_g in any group."""
    K = len(fit.joint.alpha)
    S = slice(K)
    T = slice(K, None)
    cosine = max(
        _largest(whitener(p, S).T @ p.zz[S, T] @ whitener(p, T)) for p in fit.products
    )
    note = Note(
        "Joint and individual scores are correlated, so their shares of y overlap.",
        "Fit with orthogonal_scores=True to keep them apart.",
    )
    return _orthogonality("orthogonal scores", cosine, note)


def _orthogonality(name: str, cosine: float, note: Note) -> Condition:
    passed = cosine <= _COSINE
    return Condition(name, "largest cosine", cosine, passed, Note() if passed else note)


def _largest(matrix: Floats) -> float:
    """Return the largest singular value, or 0 for an empty matrix."""
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def whitener(products: Products, which: slice) -> Floats:
    """Return a matrix M for which ZM has orthonormal columns.

    Z is the columns ``which`` of a group's scores. M has a row for each of them, and a
    column for each dimension that they span.
    """
    zz = products.zz[which, which]
    squares = np.diag(zz)
    inverse = 1 / np.sqrt(np.where(squares > _FLAT * products.xx, squares, np.inf))
    values, vectors = np.linalg.eigh(zz * np.outer(inverse, inverse))
    keep = values > _COLLINEAR
    combinations: Floats = inverse[:, None] * vectors[:, keep] / np.sqrt(values[keep])
    return combinations
