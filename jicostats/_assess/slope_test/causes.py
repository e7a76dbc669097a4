"""Duller causes of unequal slopes, for which the test can allow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from jicostats._assess.shared.stack import Stack
from jicostats._assess.slope_test.flips import Flips
from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._assess.slope_test.steps import single_step
from jicostats._base.arrays import Floats, sum_by
from jicostats._core.linalg import TINY

# Each predictor gets a curve of its own if there are this many units for each.
_UNITS_PER_CURVE = 10
_STRENGTH_ROUNDS = 3


@dataclass(frozen=True)
class Curve:
    """The evidence on one curved law for all groups.

    Attributes
    ----------
    remaining : float
        The p-value for equal slopes once the curve is allowed for.
    curvature : float
        The p-value for straight lines within the groups, against the bend that would
        explain their different slopes.
    column : int or None
        The predictor in which the law bends. None if it bends in the prediction as a
        whole, which calls for another scale of the response.
    upward : bool
        Whether it is convex.
    """

    remaining: float
    curvature: float
    column: int | None
    upward: bool


def examine_curve(scores: SlopeScores, flips: Flips) -> Curve:
    """Allow for the square of the prediction, or else for those of the predictors.

    Together they would span straight lines of any slopes: with the prediction m_g + bx,
    its square less that of bx is linear in each group.

    Each square is the sum of a straight line for each group, and a bend within the
    groups. The lines choose the square that best explains the different slopes, and its
    sign. The bend then tests that square on evidence which had no part in the choice.
    """
    values, squares, columns = _candidates(scores)
    codes = scores.stack.codes
    n_groups = scores.stack.rows.n_groups
    lengths = sum_by(codes, values**2, n_groups)
    products = sum_by(codes, values * squares, n_groups)
    pooled = products.sum(axis=0) / (lengths.sum(axis=0) + TINY)
    between = scores.along(values * (products / (lengths + TINY) - pooled)[codes])
    j = np.abs(between).argmax()
    own_lines = scores.allowing(values[:, [j]] * _in_group(scores.stack))
    bend = own_lines.robustly_along(squares[:, j]) * np.sign(between[j])

    whole = scores.along(squares)
    kinds = [kind for kind in np.split(np.arange(len(columns)), [1]) if len(kind)]
    remaining = max(
        single_step(scores.allowing(squares[:, kind]), flips).overall for kind in kinds
    )
    best = np.abs(whole).argmax()
    return Curve(remaining, NormalDist().cdf(-bend), columns[best], whole[best] > 0)


def allowing_strengths(scores: SlopeScores) -> SlopeScores:
    """Allow for slopes c_g β, with a strength c_g for each group.

    Unequal strengths blur the pooled β. Where the noise is small, that blur would show
    as a difference of pattern. So we first alternate between β and the strengths.
    """
    if (signs := _signs(scores.stack)).min() < 0:
        scores = scores.at_strengths(signs)
    for _ in range(_STRENGTH_ROUNDS):
        strengths = scores.strengths * _calibration(scores)
        if strengths.any():
            scores = scores.at_strengths(strengths / np.abs(strengths).max())
    predicted = scores.stack.y - scores.held_out_errors()
    return scores.allowing(predicted[:, None] * _in_group(scores.stack))


def _in_group(stack: Stack) -> Floats:
    return np.eye(stack.rows.n_groups)[stack.codes]


def _signs(stack: Stack) -> Floats:
    """Give -1 to the groups that run against the rest, or they could cancel β.

    These are the signs of the leading singular vector of the groups' X'y.
    """
    products = np.array([stack.y[span] @ stack.narrow[span] for span in stack.spans])
    leading = np.linalg.svd(products, full_matrices=False)[0][:, 0]
    return np.where(leading * leading.sum() < 0, -1.0, 1.0)


def _calibration(scores: SlopeScores) -> Floats:
    """Return each group's slope on its held-out predictions, shrunken towards 1."""
    errors = scores.held_out_errors()
    codes = scores.stack.codes
    predicted = scores.stack.y - errors
    squares = np.bincount(codes, predicted**2) + TINY
    gap = np.bincount(codes, predicted * errors) / squares
    rest = errors - gap[codes] * predicted
    variance = np.bincount(codes, rest**2) / scores.units.clip(1) / squares
    return np.asarray(1 + gap * (gap**2 - variance).clip(0) / (gap**2 + TINY))


def _candidates(scores: SlopeScores) -> tuple[Floats, Floats, list[int | None]]:
    """Return the pooled fitted value and any few predictors, their squares, and which.

    The fitted value includes the groups' means. One curve gives the groups different
    slopes where they lie on different parts of it.
    """
    stack = scores.stack
    rows = stack.rows
    p = rows.shape[1]
    y_factor = stack.scaling.y_factor[stack.codes]
    residuals = np.empty(len(rows.y))
    residuals[stack.order] = scores.held_out_errors() * y_factor * stack.scaling.y_unit
    if rows.weights is not None:
        residuals /= np.sqrt(rows.weights / rows.weights.mean())
    columns = []
    if _UNITS_PER_CURVE * p <= scores.units.sum():
        X = rows.X[:, :p]
        has_third_value = ((X.min(axis=0) < X) & (X.max(axis=0) > X)).any(axis=0)
        columns = np.flatnonzero(has_third_value).tolist()
    curved = np.column_stack([rows.y - residuals, rows.X[:, columns]])
    curved -= curved.mean(axis=0)
    curved /= np.where(curved.any(axis=0), np.abs(curved).max(axis=0), 1)
    # As predictors, they are centred, adjusted and weighted like the others.
    both = replace(rows, X=np.hstack([curved, curved**2, rows.X[:, p:]]), scale=False)
    values, squares = np.hsplit(Stack(both).X / y_factor[:, None], 2)
    return values, squares, [None, *columns]
