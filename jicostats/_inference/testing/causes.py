"""Duller causes of unequal slopes, as columns that the test can allow for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._inference.testing.scores import SlopeScores

# Each predictor gets a curve of its own if there are this many units for each.
_UNITS_PER_CURVE = 10


def shared_curve(scores: SlopeScores) -> Floats:
    """Return the squares of the pooled fitted value and, if few, of the predictors.

    The fitted value includes the groups' means. One curve gives the groups different
    slopes where they lie on different parts of it.
    """
    rows, scaling, p = scores.rows, scores.scaling, scores.X.shape[1]
    y_unit = (scaling.y_factor * scaling.y_unit)[scores.codes]
    residuals = np.empty(len(rows.y))
    residuals[scores.order] = (scores.y - scores.X @ scores.null.slopes) * y_unit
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


def own_strength(scores: SlopeScores) -> Floats:
    """Return a column for each group, with the pooled score in that group's rows."""
    in_group = scores.codes[:, None] == np.arange(scores.rows.n_groups)
    return np.asarray((scores.X @ scores.null.slopes)[:, None] * in_group)
