"""The conditions of the paper's Lemma 1 and Corollary 1, measured on a fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.messages import listing
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.fit import Fit, Products
from jicostats._selection.fitting import Estimate

_COSINE = 1e-6  # a smaller cosine is rounding
_COMMON = 1e-8  # an eigenvalue this close to 1 is a common direction
_NEARLY_COMMON = 0.95
_FLAT = 1e-15  # scores with a smaller share of the group's variance have none
_COLLINEAR = 1e-12  # the same for a combination of scores of unit length


class Condition(NamedTuple):
    """One condition as measured."""

    name: str
    measured: str
    measure: float
    passed: bool
    advice: str


def measure(estimate: Estimate, groups: pd.Index[Any]) -> list[Condition]:
    """Measure the three conditions of the lemma, and the corollary's where it applies.

    The regularised fit makes no attempt at orthogonal scores.
    """
    fit, ranks = estimate.fit, isinstance(estimate.settings, Continuum)
    joint, *own = (_basis(d.weights) for d in (fit.joint, *fit.individual))
    lemma = [
        _full_rank(fit, groups),
        _orthogonal_rows(joint, own),
        _nothing_common(own, ranks),
    ]
    return lemma + [_orthogonal_scores(fit)] * ranks


def _full_rank(fit: Fit, groups: pd.Index[Any]) -> Condition:
    missing = np.array(
        [len(p.zz) - whitener(p, slice(None)).shape[1] for p in fit.products]
    )
    text = (
        f"In {listing(groups[missing > 0])} the rows are too few, or too alike, to "
        "span all directions, so the split is not unique there. Lower the ranks, or "
        "merge small groups."
    )
    worst = int(missing.max())
    name, measured = "(i) one joint row space", "directions a group lacks"
    return Condition(name, measured, worst, worst == 0, text if worst else "")


def _orthogonal_rows(joint: Floats, own: list[Floats]) -> Condition:
    cosine = max(_largest(joint @ basis.T) for basis in own)
    text = (
        "Rounding has mixed joint and individual directions. Scale the predictors, or "
        "remove nearly collinear ones."
    )
    passed = cosine <= _COSINE
    name, measured = "(ii) orthogonal row spaces", "largest cosine"
    return Condition(name, measured, cosine, passed, "" if passed else text)


def _nothing_common(own: list[Floats], ranks: bool) -> Condition:
    top = _largest(np.vstack(own)) ** 2 / len(own)  # of the mean of the projectors
    passed, text = top < 1 - _COMMON, ""
    if len(own) == 1 and not passed:
        remedy = "individual_rank=0" if ranks else "individual_penalty=np.inf"
        text = f"With one group nothing tells individual from joint. Use {remedy}."
    elif top > _NEARLY_COMMON and all(len(basis) for basis in own):
        text = (
            f"All groups' individual parts {'nearly ' * passed}share a direction, so "
            "read them as one effect of differing strength. "
        )
        text += (
            "Raise joint_rank, or lower individual_rank; with few predictors there may "
            "be no room for both."
            if ranks
            else "With few predictors there may be no room for any other."
        )
    name, measured = "(iii) no common direction", "top eigenvalue, below 1"
    return Condition(name, measured, top, passed, text)


def _orthogonal_scores(fit: Fit) -> Condition:
    K = len(fit.joint.alpha)
    S, T = slice(K), slice(K, None)
    cosine = max(
        _largest(whitener(p, S).T @ p.zz[S, T] @ whitener(p, T)) for p in fit.products
    )
    text = (
        "Joint and individual scores are correlated, so their shares of y overlap. Fit "
        "with orthogonal_scores=True to keep them apart."
    )
    passed = cosine <= _COSINE
    name, measured = "orthogonal scores", "largest cosine"
    return Condition(name, measured, cosine, passed, "" if passed else text)


def _basis(rows: Floats) -> Floats:
    basis: Floats = np.linalg.qr(rows.T)[0].T
    return basis


def _largest(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def whitener(products: Products, which: slice) -> Floats:
    """Return the combinations of some scores that form an orthonormal basis of them."""
    zz = products.zz[which, which]
    squares = np.diag(zz)
    inverse = 1 / np.sqrt(np.where(squares > _FLAT * products.xx, squares, np.inf))
    values, vectors = np.linalg.eigh(zz * np.outer(inverse, inverse))
    keep = values > _COLLINEAR
    found: Floats = inverse[:, None] * vectors[:, keep] / np.sqrt(values[keep])
    return found
