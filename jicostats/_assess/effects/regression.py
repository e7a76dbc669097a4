"""The regression of the response on some columns, in each group by its own method.

Groups that are too small for an error of their own form one *stratum*, with an
intercept each and common slopes. Its clusters are those groups. In every `Knowledge` it
follows the groups, so that it counts in their means and tests.

A slope that the data cannot give is barred here, with its `Reason`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, TypeAlias

import numpy as np

from jicostats._assess.effects.borrowed import Borrowed
from jicostats._assess.effects.least_squares import LeastSquares, Marginal
from jicostats._assess.effects.mixed_model import RotatedRows, fit_mixed_model
from jicostats._assess.effects.slopes import GroupSlopes, Knowledge
from jicostats._assess.effects.variables import Variables, orthonormalised
from jicostats._assess.shared.groups import (
    DETERMINED,
    FEWEST_UNITS,
    Adjusted,
    Group,
    groups_of_moments,
    groups_of_rows,
)
from jicostats._base.arrays import Bools, Floats, Ints, as_counts, sum_by
from jicostats._base.messages import show
from jicostats._base.note import Refusal
from jicostats._core.covariates import EXPLAINED
from jicostats._core.linalg import dot, unit
from jicostats._core.moments import Cell
from jicostats._sources.rows import Rows

# "always" is least squares however few the rows. "singly" takes each column alone.
Method: TypeAlias = Literal["auto", "ols", "mixed", "always", "singly"]

# With fewer rows for each coefficient, the variance of a slope from least squares is
# more than twice what the other columns need cost, and grows without bound.
ROWS_PER_COEFFICIENT = 2
_CHUNK = 2**21  # The weights of the columns that go together have this many entries.
# Outside least squares, whose jackknife allows for it, a column must differ from its
# usual value in this many rows or clusters of a group, as a count must in a χ² test.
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
    SPLIT = 5
    COVARIATE = 6
    FEW_ROWS = 7
    FLAT_RESPONSE = 8
    FEW_UNITS = 9
    IMPUTED = 10


@dataclass(frozen=True)
class GroupMoments:
    """One cell for each group, in the place of rows. Their errors are model-based."""

    cells: Sequence[Cell]
    center: bool


class Regression:
    """Some ``columns`` of a study, on its ``usable`` rows.

    Its blocks are in the orthonormal `basis`.

    Attributes
    ----------
    groups, sizes : ndarray of shape (groups,)
        The study's groups that have such rows, and how many. ``counts`` adds those of
        any stratum, whose groups ``in_stratum`` marks.
    own : LeastSquares or Marginal
        The estimator that takes each group's own rows.
    borrows : ndarray of shape (groups,)
        Marks the groups that get their slopes from the mixed model.
    barred : ndarray of shape (columns, groups)
        A `Reason` against a slope that holds before anything is estimated.
    standardiser : ndarray of shape (columns,)
        Each column's standard deviation within groups, over that of the response.
    response_sd : float
        The latter, in the units of the data.
    """

    def __init__(
        self,
        source: Rows | GroupMoments,
        variables: Variables,
        columns: Ints,
        usable: Bools | None,
        method: Method,
    ) -> None:
        is_narrow = len(columns) < len(variables.of_column)
        self.variables = variables = variables.take(columns) if is_narrow else variables
        self.columns = columns
        rows = None
        if isinstance(source, Rows):
            X = source.X[:, columns] if is_narrow else source.X
            rows = replace(source, X=X, filled=None)
            self.groups = np.arange(rows.n_groups)
            if usable is not None:
                rows, self.groups = rows.part(np.flatnonzero(usable))
            self.sizes = np.bincount(rows.codes)
            prepared = groups_of_rows(rows)
        else:
            cells = [cell.take(np.append(columns, -1)) for cell in source.cells]
            self.groups = np.arange(len(cells))
            self.sizes = as_counts(cell.n for cell in cells)
            prepared = groups_of_moments(cells, source.center, variables.n_predictors)
        groups, self.to_data_units, y_unit = prepared
        self.crossed = rows is not None and rows.crossed

        squares = np.column_stack([_squares(group) for group in groups])
        self.constant = squares == 0
        response = sum(group.y @ group.y for group in groups) or 1
        self.standardiser = np.sqrt(squares.sum(axis=1) / response) / self.to_data_units
        self.response_sd = y_unit * math.sqrt(
            response / max(sum(self.sizes) - len(self.sizes), 1)
        )

        groups, self.basis = orthonormalised(groups, variables, rows is not None)
        # The spread of a product depends on where its factors' zeros lie. That of what
        # the factors leave of it does not.
        for own, margins in variables.parts():
            if len(margins):
                self.standardiser[own] /= self.basis.inflation(own)
                _require_variation_within(groups, variables, own, margins)
        self._choose_estimators(groups, rows, method)

    def _choose_estimators(
        self, groups: list[Group], rows: Rows | None, method: Method
    ) -> None:
        variables = self.variables
        robust = rows is not None
        of_group = np.array(list(map(reason_against, groups)))
        too_small = np.full(len(groups), method == "mixed")
        if method in ("auto", "ols"):
            too_small = _too_small(groups, variables)
        if method == "ols":
            of_group = np.maximum(of_group, too_small * Reason.FEW_ROWS)
        self.barred = np.tile(of_group, (len(self.columns), 1))
        usable = of_group == Reason.NONE
        self.borrows = usable & too_small
        adjusted = []
        if self.borrows.any() or method == "singly":
            adjusted = [group.adjusted() for group in groups]
        if not any(left.X.any() and left.y.any() for left in adjusted):
            self.borrows[:] = False  # There is no predictor to hold fixed.

        left_out = ~usable & (not self.crossed)
        strata = _stratum([groups[g] for g in np.flatnonzero(left_out)], robust)
        if method not in ("singly", "always") and _too_small(strata, variables).any():
            strata = []
        self.in_stratum = left_out & bool(strata)
        self.counts = self.sizes
        if strata:
            self.counts = np.append(self.sizes, self.sizes[left_out].sum())
        self._open_in_strata = np.ones((len(self.columns), len(strata)), dtype=bool)

        self.own: LeastSquares | Marginal
        if method == "singly":
            with_strata = [*adjusted, *(stratum.adjusted() for stratum in strata)]
            self.own = Marginal([*groups, *strata], with_strata, robust, self.crossed)
            varying = (~self.constant[:, self.in_stratum]).sum(axis=1, keepdims=True)
            self._open_in_strata &= varying >= FEWEST_UNUSUAL
        else:
            chosen = np.append(usable & ~self.borrows, np.ones(len(strata), dtype=bool))
            self.own = LeastSquares([*groups, *strata], chosen, robust, self.crossed)
        self._borrowed = None
        if self.borrows.any():
            self._borrowed = self._borrow(groups, adjusted, rows)
        if rows is not None:
            for g, positions in enumerate(rows.by_group()):
                if self.borrows[g] or method == "singly":
                    self._bar(_rare_columns(rows, positions), g, Reason.RARE)

    def block(self, columns: Ints) -> Knowledge:
        """Say what the groups know of each set of tested columns, given as a row."""
        block = self.own.block(columns)
        if self._borrowed is not None and self.can_borrow(columns[0]):
            block = _joined(block, self._borrowed.block(columns), self.borrows)
        is_open = [self.barred[columns] == Reason.NONE, self._open_in_strata[columns]]
        kept = np.asarray(np.concatenate(is_open, axis=2).all(axis=1))[..., None, None]
        information = block.information * kept
        return replace(block, known=block.known * kept, information=information)

    def can_borrow(self, columns: Ints) -> bool:
        """Tell whether the mixed model estimates these tested columns together.

        They must be those of one variable, and all predictors.
        """
        variables = self.variables
        owners = np.unique(variables.of_column[columns])
        of_one = any(len(variables.tested([v])) == len(columns) for v in owners)
        return bool(of_one and columns.max() < variables.n_predictors)

    def correlation(self, columns: Ints, g: int) -> Floats:
        """Give the correlations of one group's slopes of some tested columns."""
        contrasts = unit(self.basis.rewritten(np.eye(len(columns)), columns))
        if self.borrows[g]:
            block = self.block(columns[None])
            known = block.slopes(block.known).covariance[0, g]
        else:
            assert isinstance(self.own, LeastSquares)
            known = self.own.covariance(columns, g)
        covariance = contrasts @ known @ contrasts.T
        sd = np.sqrt(covariance.diagonal().clip(0))
        sd[sd == 0] = np.nan
        return np.asarray(covariance / sd / sd[:, None])

    def batches(self, single: Ints) -> Iterator[Ints]:
        """Cut single columns into batches that fit in memory, one column to a row."""
        linked = len(self.sizes)
        if not self.crossed:
            linked = self._borrowed.width if self._borrowed else 1
        step = max(_CHUNK // int(self.sizes.sum() * linked), 1)
        is_predictor = single < self.variables.n_predictors
        for part in single[is_predictor], single[~is_predictor]:
            for start in range(0, len(part), step):
                yield part[start : start + step, None]

    def _borrow(
        self, groups: Sequence[Group], adjusted: Sequence[Adjusted], rows: Rows | None
    ) -> Borrowed:
        variables = self.variables
        p = variables.n_predictors
        chosen = np.flatnonzero(self.borrows)
        model = fit_mixed_model(groups, adjusted)
        distinct = np.append(self.sizes, self.sizes.sum())
        if rows is not None:
            distinct = _distinct_rows(rows)
        collinear = _collinear_columns(model.data, chosen, distinct)
        for g, marks in zip(chosen.tolist(), collinear.T, strict=True):
            self._bar(marks, g, Reason.COLLINEAR)
        self.barred[p:, chosen] = Reason.COVARIATE

        single = np.flatnonzero(variables.is_single[variables.of_column[:p]])
        predictors = [own[None] for own, _ in variables.parts() if own[0] < p]
        sets = [single[:, None], *predictors]
        return Borrowed(model, groups, chosen, sets, rows is not None)

    def _bar(self, marks: Bools, g: int, reason: Reason) -> None:
        """Bar single columns. For others, such a rule would depend on the coding."""
        columns = np.flatnonzero(marks)
        columns = columns[self.variables.is_single[self.variables.of_column[columns]]]
        self.barred[columns, g] = np.maximum(self.barred[columns, g], reason)


def _squares(group: Group) -> Floats:
    return np.append(dot(group.X.T, group.X.T), dot(group.Z.T, group.Z.T))


def _rank(columns: Floats) -> int:
    return int(np.linalg.matrix_rank(columns, EXPLAINED**0.5))


def _stratum(small: Sequence[Group], from_rows: bool) -> list[Group]:
    """Stack some groups as one, if they are enough for a jackknife over them.

    A reflection turns each group's intercept into its first row, which then goes. The
    other rows keep the cross-products, and their noise stays independent.
    """
    blocks = []
    n_free = 0
    for group in small:
        block = np.column_stack([group.X, group.Z, group.y])
        if group.intercept.size:
            (u,) = unit(group.intercept.T)
            block = block[1:] - np.outer(u[1:], block[0] / (1 + u[0]))
        n_free += group.n_free - group.intercept.shape[1]
        if block.any():
            blocks.append(block)
    if len(blocks) < FEWEST_UNITS or not any(block[:, -1].any() for block in blocks):
        return []
    X, Z, y = np.split(np.vstack(blocks), [small[0].X.shape[1], -1], axis=1)
    clusters = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    if from_rows:
        return [Group(X, y[:, 0], Z, X[:, :0], len(y), clusters)]
    return [Group(X, y[:, 0], Z, X[:, :0], n_free)]


def _require_variation_within(
    groups: Sequence[Group], variables: Variables, own: Ints, margins: Ints
) -> None:
    """Refuse an interaction that adds nothing to its margins in any one group.

    The groups would then have no slope in common, so none could be seen to differ.
    """
    is_idle = False
    for group in groups:
        both = np.hstack([group.X, group.Z])[:, np.append(margins, own)]
        without = _rank(both[:, : len(margins)])
        if _rank(both) > without:
            return
        has_room = without < group.n_free - group.intercept.shape[1]
        is_idle |= bool(has_room and both[:, len(margins) :].any())
    v = variables.of_column[own[0]]
    if is_idle and variables.is_interaction[v]:
        raise Refusal(
            f"The interaction {show(variables.labels[v])} cannot be estimated within "
            "any group, since one of its variables describes the groups themselves. "
            "Take that variable out of the formula, and give it to the effects' "
            "meta_regression()."
        )


def _too_small(groups: Sequence[Group], variables: Variables) -> Bools:
    """Mark the groups that lack the rows, or the clusters, for least squares.

    Columns that are constant within clusters need more clusters than there are of them.
    A level that a group lacks is not counted.
    """
    single = variables.is_single[variables.of_column]
    parts = [own for own, _ in variables.parts()]
    plenty = ROWS_PER_COEFFICIENT * (len(single) + 1)
    marks = []
    for group in groups:
        if group.clusters is None and group.n_free >= plenty:
            marks.append(False)
            continue
        columns = np.hstack([group.X, group.Z])
        count = (single & columns.any(axis=0)) * 1.0
        for own in parts:
            count[own] = _rank(columns[:, own]) / len(own)
        intercept = group.intercept.shape[1]
        small = group.n_free < ROWS_PER_COEFFICIENT * (round(count.sum()) + intercept)
        if group.clusters is not None and not small:
            between = round(count @ _constant_in_clusters(columns, group)) + intercept
            small = between >= len(group.cluster_numbers)
        marks.append(small)
    return np.array(marks, dtype=bool)


def _constant_in_clusters(columns: Floats, group: Group) -> Bools:
    units = group.units
    root_weights = (
        group.intercept[:, 0] if group.intercept.size else np.ones(len(units))
    )
    sums = sum_by(units, columns * root_weights[:, None], units.max() + 1)
    between = (1 / np.bincount(units, root_weights**2)) @ sums**2
    return np.asarray(between > DETERMINED * dot(columns.T, columns.T))


def _joined(own: Knowledge, borrowed: Knowledge, borrows: Bools) -> Knowledge:
    """Join two blocks, each of which is 0 in the groups of the other.

    Only the first has a place for the stratum.
    """
    n_strata = own.known.shape[1] - len(borrows)

    def padded(values: Floats, axis: int = 1) -> Floats:
        ends = [(0, n_strata * (i == axis)) for i in range(values.ndim)]
        return np.pad(values, ends)

    def slopes(contrasts: Floats) -> GroupSlopes:
        first = own.slopes(contrasts)
        second = borrowed.slopes(contrasts[:, : len(borrows)])
        assert second.between is not None
        joined = replace(
            second,
            value=first.value + padded(second.value),
            covariance=first.covariance + padded(second.covariance),
            df=np.where(np.pad(borrows, (0, n_strata)), padded(second.df), first.df),
            between=padded(second.between, 2),
        )
        if first.between is None:
            return joined
        # Clusters cross the groups. The model has the covariances of those that borrow.
        between = first.between.copy()
        between[:, :, borrows] = second.between.transpose(0, 2, 1, 4, 3)
        between[:, borrows] = second.between
        return replace(joined, linked=first.linked, between=between)

    return Knowledge(
        own.determined + padded(borrowed.determined),
        own.known + padded(borrowed.known),
        own.information + padded(borrowed.information),
        slopes,
    )


def reason_against(group: Group) -> Reason:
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


def _rare_columns(rows: Rows, positions: Ints) -> Bools:
    """Mark the columns in which nearly all units of some rows have the same value.

    A value that most rows have is their median. If all but a few have it, it is also
    the median of the first rows.
    """
    X = rows.X[positions]
    if rows.clusters is None:
        unusual = np.median(X[: 2 * FEWEST_UNUSUAL - 1], axis=0) != X
    else:
        clusters = np.unique(rows.clusters[positions], return_inverse=True)[1]
        differs = 1.0 * (np.median(X, axis=0) != X)
        unusual = sum_by(clusters, differs, clusters.max() + 1) > 0
    count = unusual.sum(axis=0)
    return np.asarray((count > 0) & (count < FEWEST_UNUSUAL))


def _collinear_columns(data: RotatedRows, groups: Ints, distinct: Ints) -> Bools:
    """Mark, as predictors by these groups, those that cannot move while the rest stay.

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
        if rows.X.any(axis=0).sum() > min(df[g], distinct[g] - spent[g]):
            marks.append(_duplicates(X))
            continue
        # A slope is determined if its unit vector lies in the row space of X.
        basis = X / np.sqrt(data.e[data.spans[g]])[:, None]
        marks.append(dot(basis.T, basis.T) < DETERMINED)
    collinear = np.column_stack(marks)
    if data.X.any(axis=0).sum() <= min(df.sum(), distinct[-1] - spent.max()):
        collinear[dot(data.loadings, data.loadings) < DETERMINED] = True
    return collinear


def _distinct_rows(rows: Rows) -> Ints:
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
