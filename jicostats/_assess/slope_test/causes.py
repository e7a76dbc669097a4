"""Duller causes of unequal slopes, for which the test can allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._base.arrays import Floats, sum_by
from jicostats._core.linalg import TINY

# Each predictor gets a curve of its own if there are this many units for each.
_UNITS_PER_CURVE = 10
_STRENGTH_ROUNDS = 3


def allowing_curve(scores: SlopeScores) -> SlopeScores:
    """Allow for one curved law that holds in all groups."""
    return scores.allowing(_curves(scores))


def allowing_strengths(scores: SlopeScores) -> SlopeScores:
    """Allow for slopes c_g β, with a strength c_g for each group.

    Unequal strengths blur the pooled β. Where the noise is small, that blur would show
    as a difference of pattern. So we first alternate between β and the strengths.
    """
    if (signs := _signs(scores)).min() < 0:
        scores = scores.at_strengths(signs)
    for _ in range(_STRENGTH_ROUNDS):
        strengths = scores.strengths * _calibration(scores)
        if strengths.any():
            scores = scores.at_strengths(strengths / np.abs(strengths).max())
    in_group = scores.codes[:, None] == np.arange(scores.rows.n_groups)
    return scores.allowing((scores.y - scores.held_out_errors())[:, None] * in_group)


def _signs(scores: SlopeScores) -> Floats:
    """Give -1 to the groups that run against the rest, or they could cancel β.

    These are the signs of the leading singular vector of the groups' X'y.
    """
    products = sum_by(scores.codes, scores.X * scores.y[:, None], scores.rows.n_groups)
    leading = np.linalg.svd(products, full_matrices=False)[0][:, 0]
    return np.where(leading * leading.sum() < 0, -1.0, 1.0)


def _calibration(scores: SlopeScores) -> Floats:
    """Return each group's slope on its held-out predictions, shrunken towards 1."""
    errors = scores.held_out_errors()
    codes = scores.codes
    predicted = scores.y - errors
    squares = np.bincount(codes, predicted**2) + TINY
    gap = np.bincount(codes, predicted * errors) / squares
    rest = errors - gap[codes] * predicted
    variance = np.bincount(codes, rest**2) / scores.units.clip(1) / squares
    return np.asarray(1 + gap * (gap**2 - variance).clip(0) / (gap**2 + TINY))


def _curves(scores: SlopeScores) -> Floats:
    """Return the squares of the pooled fitted value and, if few, of the predictors.

    The fitted value includes the groups' means. One curve gives the groups different
    slopes where they lie on different parts of it.
    """
    rows = scores.rows
    scaling = scores.scaling
    p = scores.X.shape[1]
    y_unit = (scaling.y_factor * scaling.y_unit)[scores.codes]
    residuals = np.empty(len(rows.y))
    residuals[scores.order] = scores.held_out_errors() * y_unit
    if rows.weights is not None:
        residuals /= np.sqrt(rows.weights / rows.weights.mean())
    curved = (rows.y - residuals)[:, None]
    if _UNITS_PER_CURVE * p <= scores.units.sum():
        curved = np.hstack([curved, rows.X[:, :p]])
    curved = curved - curved.mean(axis=0)
    curved /= np.where(curved.any(axis=0), np.abs(curved).max(axis=0), 1)
    # As predictors, the squares are centred, adjusted and weighted like the others.
    squares = replace(rows, X=np.hstack([curved**2, rows.X[:, p:]]), scale=False)
    columns = squares.standardised().pool.rows
    assert columns is not None
    return columns / scaling.y_factor[scores.codes, None]
