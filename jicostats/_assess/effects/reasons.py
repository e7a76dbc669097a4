"""Find the slopes that the data cannot give, and name the reason for each."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from jicostats._assess.effects.mixed_model import RotatedRows
from jicostats._assess.shared.clusters import FEWEST_UNITS
from jicostats._assess.shared.groups import DETERMINED, Adjusted, Group
from jicostats._base.arrays import Bools, Floats, Ints, sum_by
from jicostats._core.linalg import dot, unit
from jicostats._sources.rows import Rows

# A term must differ from its usual value in this many rows or clusters of a group.
FEWEST_UNUSUAL = 5
# Two columns of length 1 are the same if they are this close.
_SAME = 1e-9


class Reason(IntEnum):
    """Why a slope is missing. Where several apply, the one listed last is given."""

    NONE = 0
    NO_RESIDUAL = 1
    COLLINEAR = 2
    RARE = 3
    CONSTANT = 4
    FLAT_RESPONSE = 5
    FEW_UNITS = 6
    IMPUTED = 7


def plain_reasons(groups: Sequence[Group], adjusted: Sequence[Adjusted]) -> Ints:
    """Give the reasons that hold for either kind of slope, as terms by groups."""
    reasons = []
    for group, rows in zip(groups, adjusted, strict=True):
        varies = np.append(group.X.any(axis=0), group.Z.any(axis=0))
        left = np.append(rows.X.any(axis=0), rows.z_weights.any(axis=0))
        reason = np.where(left, Reason.NONE, Reason.COLLINEAR)
        reason[~varies] = Reason.CONSTANT
        if not rows.y.any():
            reason[:] = Reason.FLAT_RESPONSE
        n_units = rows.df + 1
        if group.clusters is not None:
            n_units = min(n_units, group.units.max() + 1)
        if n_units < FEWEST_UNITS:
            reason[:] = Reason.FEW_UNITS
        reasons.append(reason)
    return np.column_stack(reasons)


def rare_terms(rows: Rows) -> Bools:
    """Mark, as terms by groups, where nearly all units have one and the same value.

    A value that most rows have is their median.
    """
    rare = []
    for positions in rows.by_group():
        X = rows.X[positions]
        unusual = np.median(X, axis=0) != X
        if rows.clusters is not None:
            clusters = rows.clusters[positions]
            unusual = sum_by(clusters, unusual * 1.0, clusters.max() + 1) > 0
        count = unusual.sum(axis=0)
        rare.append((count > 0) & (count < FEWEST_UNUSUAL))
    return np.column_stack(rare)


def collinear_terms(data: RotatedRows, distinct: Ints) -> Bools:
    """Mark, as terms by groups, those that cannot move while the others stay fixed.

    With more predictors than rows, every column is a combination of the others, which
    says nothing about it. Only exact duplicates are marked there. ``distinct`` counts
    the different rows of each group, and last of all groups together.
    """
    spent = np.array([rows.basis.shape[1] for rows in data.rows])
    df = data.ranks + data.rest_df
    marks = []
    for g, (rows, span) in enumerate(zip(data.rows, data.spans, strict=True)):
        X, B = data.X[span], rows.z_slopes[:, :-1]
        if rows.X.any(axis=0).sum() > min(df[g], distinct[g] - spent[g]):
            marks.append(np.append(_duplicates(X), np.zeros(len(B), dtype=bool)))
            continue
        # Predictor j's slope is b_j, and a covariate's depends on the predictors'
        # through Bb. Either is determined if that vector lies in the row space of X.
        basis = X / np.sqrt(data.e[span])[:, None]
        inside = B @ basis.T
        covariates = dot(inside, inside) < DETERMINED * dot(B, B)
        marks.append(np.append(dot(basis.T, basis.T) < DETERMINED, covariates))
    collinear = np.column_stack(marks)
    if data.X.any(axis=0).sum() <= min(df.sum(), distinct[-1] - spent.max()):
        basis = data.pooled.from_eigen(np.eye(len(data.pooled.values)))
        collinear[np.flatnonzero(dot(basis.T, basis.T) < DETERMINED)] = True
    return collinear


def distinct_rows(rows: Rows) -> Ints:
    """Count the different rows of X in each group, and last in all groups together."""
    keys = np.array([hash(row.tobytes()) for row in rows.X])
    parts = [*rows.by_group(), np.arange(len(keys))]
    return np.array([len(np.unique(keys[positions])) for positions in parts])


def _duplicates(X: Floats) -> Bools:
    """Mark the columns that are a multiple of another.

    Sorting by the size of one random projection brings such columns together.
    """
    columns = unit(X.T)
    projections = columns @ np.random.default_rng(0).normal(size=len(X))
    order = np.argsort(np.abs(projections))
    steps = np.diff(columns[order] * np.sign(projections[order])[:, None], axis=0)
    same = dot(steps, steps) < _SAME**2
    marks = np.zeros(len(columns), dtype=bool)
    marks[order[1:][same]] = marks[order[:-1][same]] = True
    return marks
