"""Find the slopes that the data cannot give, and name the reason for each."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum

import numpy as np

from jicostats._assess.effects.mixed_model import RotatedRows
from jicostats._assess.shared.clusters import FEWEST_UNITS
from jicostats._assess.shared.groups import DETERMINED, Group
from jicostats._base.arrays import Bools, Floats, Ints, as_counts, sum_by
from jicostats._core.linalg import dot, unit
from jicostats._sources.rows import Rows

# Outside least squares, whose jackknife allows for it, a column must differ from its
# usual value in this many rows or clusters of a group, as a count must in a χ² test.
FEWEST_UNUSUAL = 5
# Two columns of length 1 are the same if they are this close.
_SAME = 1e-9
# The mixed model cannot hold a column apart from others that explain this share of its
# variance, which is the customary variance inflation of 10.
_NEARLY_EXPLAINED = 0.9
# From this share on, the intervals of a pair with opposite effects cover under 90% in
# benchmarks/formulas.py. Such slopes are biased towards 0 but still show, so only those
# that show are named.
_HALF_EXPLAINED = 0.5
_CHUNK = 2**20  # A piece of the correlation matrix has about this many entries.
# A column is compared with so many on either side, to keep the time linear in them.
_NEIGHBOURS = 2000


class Reason(IntEnum):
    """Why a slope is missing. Where several apply, the one listed last is given."""

    NONE = 0
    NO_RESIDUAL = 1
    COLLINEAR = 2
    RARE = 3
    CONSTANT = 4
    SPLIT = 5
    FEW_ROWS = 6
    FLAT_RESPONSE = 7
    FEW_UNITS = 8
    IMPUTED = 9


def of_group(group: Group) -> Reason:
    """Say why a group can give no slope of any kind."""
    df = group.n_free - group.intercept.shape[1]
    response = group.y
    if group.Z.size:
        left = replace(group, X=group.X[:, :0]).adjusted()
        df = left.df
        response = left.y
    n_units = df + 1
    if group.clusters is not None:
        n_units = min(n_units, len(group.cluster_numbers))
    if n_units < FEWEST_UNITS:
        return Reason.FEW_UNITS
    return Reason.NONE if response.any() else Reason.FLAT_RESPONSE


def rare_columns(rows: Rows, positions: Ints) -> Bools:
    """Mark the columns in which nearly all units of some rows have the same value.

    A value that most rows have is their median.
    """
    X = rows.X[positions]
    unusual = np.median(X, axis=0) != X
    if rows.clusters is not None:
        clusters = np.unique(rows.clusters[positions], return_inverse=True)[1]
        unusual = sum_by(clusters, unusual * 1.0, clusters.max() + 1) > 0
    count = unusual.sum(axis=0)
    return np.asarray((count > 0) & (count < FEWEST_UNUSUAL))


def collinear_columns(data: RotatedRows, groups: Ints, distinct: Ints) -> Bools:
    """Mark, as columns by these groups, those that cannot move while the others stay.

    With more predictors than rows, every column is a combination of the others, which
    says nothing about it. Only exact duplicates are marked there. ``distinct`` counts
    the different rows of each group, and last of all groups together.
    """
    spent = np.array([rows.basis.shape[1] for rows in data.rows])
    df = data.ranks + data.rest_df
    marks = []
    for g in groups:
        rows = data.rows[g]
        X = data.X[data.spans[g]]
        B = rows.x_on_z
        if rows.X.any(axis=0).sum() > min(df[g], distinct[g] - spent[g]):
            marks.append(np.append(_duplicates(X), np.zeros(len(B), dtype=bool)))
            continue
        # Predictor j's slope is b_j, and a covariate's depends on the predictors'
        # through Bb. Either is determined if that vector lies in the row space of X.
        basis = X / np.sqrt(data.e[data.spans[g]])[:, None]
        inside = B @ basis.T
        covariates = dot(inside, inside) < DETERMINED * dot(B, B)
        marks.append(np.append(dot(basis.T, basis.T) < DETERMINED, covariates))
    collinear = np.column_stack(marks)
    if data.X.any(axis=0).sum() <= min(df.sum(), distinct[-1] - spent.max()):
        basis = data.pooled.from_eigen(np.eye(len(data.pooled.values)))
        collinear[np.flatnonzero(dot(basis.T, basis.T) < DETERMINED)] = True
    return collinear


def explained_by_others(data: RotatedRows) -> Floats:
    """Give the share of each predictor's variance that the others explain.

    It is taken over all groups together. With fewer than two rows for each predictor,
    chance alone would explain much, so only one other predictor at a time counts.
    """
    p = data.X.shape[1]
    df = len(data.y) + data.rest_df.sum()
    if 2 * p <= df:
        values = data.pooled.values
        inverse_root = data.pooled.from_eigen(np.diag(values**-0.5))
        inflation = dot(data.X.T, data.X.T) * dot(inverse_root.T, inverse_root.T)
        by_chance = df / (df - len(values) + 1)
        return np.asarray(1 - by_chance / inflation.clip(by_chance))
    columns = unit(data.X.T).astype(np.float32)
    closest = np.zeros(p)
    step = _CHUNK // _NEIGHBOURS
    for start in range(0, p, step):
        part = slice(start, start + step)
        others = slice(start, start + step + _NEIGHBOURS)
        correlation = columns[part] @ columns[others].T
        np.fill_diagonal(correlation, 0)
        np.abs(correlation, out=correlation)
        closest[part] = np.maximum(closest[part], correlation.max(axis=1))
        closest[others] = np.maximum(closest[others], correlation.max(axis=0))
    return closest**2


def not_held_apart(explained: Floats, pvalue: Floats) -> Bools:
    """Mark the borrowed slopes that opposite effects of other predictors may bias."""
    return (explained > _NEARLY_EXPLAINED) | (
        (explained > _HALF_EXPLAINED) & (pvalue <= 0.05)
    )


def distinct_rows(rows: Rows) -> Ints:
    """Count the different rows of X in each group, and last in all groups together."""
    keys = np.array([hash(row.tobytes()) for row in rows.X])
    parts = [*rows.by_group(), np.arange(len(keys))]
    return as_counts(len(np.unique(keys[positions])) for positions in parts)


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
    marks[order[1:][same]] = True
    marks[order[:-1][same]] = True
    return marks
