"""The design: all that is needed to turn new rows into the arrays of the fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._design.factor import Factor
from jicostats._design.imputation import Imputation
from jicostats._design.layout import Layout, fingerprints
from jicostats._formula.expression import fingerprint
from jicostats._frames.columns import Index, label_index
from jicostats._frames.grouping import new_groups
from jicostats._frames.missing import Gaps
from jicostats._frames.roles import read_weights
from jicostats._frames.table import Table, as_table


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows to predict, in the data's order.

    Attributes
    ----------
    X : ndarray
        Zero in a row with a missing value.
    codes : ndarray
        Positions in the design's groups: -1 if unseen, and 0 in a row with a missing
        value.
    complete : ndarray
        Whether the row has no missing value, once any were filled in.
    unknown : ndarray of the shape of X, or None
        As `Design.unknown` gives it, if any value was imputed.
    """

    X: Floats
    codes: Ints
    complete: Bools
    index: Index
    unknown: Floats | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """What a model has learnt about its columns. It holds no rows.

    Attributes
    ----------
    formula : str or None
        As written. None for a model of arrays.
    response : hashable
        The response's label.
    terms : pandas.Index
        The labels of the predictors, which are the first columns of X.
    groups : pandas.Index
        The group labels, named after their column if there is one.
    intercept : bool
        False after ``- 1``.
    layout : Layout
        How each column of X is made from the table.
    outcome : Factor or None
        Evaluates the response. None for a model of arrays, and after loading.
    named : bool
        Whether the predictors came with names of their own.
    covariates : pandas.Index
        The labels of the other columns of X, which are adjusted for.
    imputation : Imputation or None
        What stands in for missing values, if anything does.
    given_order : pandas.Index or None
        The columns of exog and the covariates as they were given, for rows without
        names. None if that is their order in X.
    weights : hashable or None
        The label of the column of weights, if they had one.
    """

    formula: str | None
    response: Hashable
    terms: Index
    groups: Index
    intercept: bool
    layout: Layout
    outcome: Factor | None = None
    named: bool = True
    covariates: Index = field(default_factory=lambda: pd.Index([]))
    imputation: Imputation | None = None
    given_order: Index | None = None
    weights: Hashable = None

    @property
    def labels(self) -> Index:
        """The labels of all columns of X."""
        if not len(self.covariates):
            return self.terms
        return label_index([*self.terms, *self.covariates])

    @property
    def columns(self) -> list[Hashable]:
        """The labels of the columns that the predictors are made from."""
        return list(dict.fromkeys([*self._plain.tolist(), *self.layout.columns]))

    @property
    def levels(self) -> dict[Hashable, Index]:
        """The levels of each categorical factor."""
        return {f.name: f.levels for f in self.layout.factors if f.levels is not None}

    @property
    def unrepeatable(self) -> list[Hashable]:
        """The names of the factors that would mean something else for other rows."""
        factors = [*filter(None, [self.outcome]), *self.layout.factors]
        return [factor.name for factor in factors if not factor.rowwise]

    @property
    def recipe(self) -> str:
        """A text that is equal for responses that are computed in the same way."""
        assert self.outcome is not None
        return fingerprint(self.outcome.expression)

    @property
    def refill(self) -> tuple[Ints, Ints] | None:
        """The columns of X from which a fold learns to fill gaps, and those it fills.

        It cannot evaluate terms, so it leaves a column that one of them reads as it is.
        """
        if self.imputation is None or self.imputation.bounds is None:
            return None
        labels = self.imputation.labels
        made = self.entries_made_from(dict.fromkeys(labels, np.ones(1, dtype=bool)))[0]
        free = self._plain.isin(labels) & ~self._plain.isin(self.layout.columns)
        return np.flatnonzero(made), self.layout.plain[free]

    def rows(self, data: Any, groups: Any = None, refusal: str | None = "") -> NewRows:
        """Evaluate the predictors of new rows, matching their columns by name.

        An unseen group is an error with the advice ``refusal``, unless that is None.
        """
        table = self._table(data)
        for factor in self.layout.factors:
            _require_rowwise(factor)
        block = table.positions(self._plain)
        codes, lacking = new_groups(groups, table, self.groups, refusal)
        filled = None
        if self.imputation:
            table, marks = self.imputation.apply(table, codes)
            filled = self.entries_made_from(marks) if marks else None
        gaps = Gaps(table)
        gaps.add_block(block)
        gaps.add_columns(self.layout.columns)
        gaps.add("groups", lacking)
        X = self.layout.fill(gaps.complete_rows(), block)
        complete = gaps.complete
        if not complete.all():
            evaluated = X
            X = np.zeros((len(table), X.shape[1]))
            X[complete] = evaluated
        codes = np.where(complete, codes, 0)
        return NewRows(X, codes, complete, table.index.copy(), self.unknown(filled))

    def unknown(self, filled: Bools | None) -> Floats | None:
        """Give the share of its column's SD that imputing leaves open in each entry.

        ``filled`` marks entries of X. An entry that a term computed counts in full.
        """
        if filled is None or self.imputation is None:
            return None
        labels = self.imputation.labels
        imputable = self._plain.isin(labels)
        columns = self.layout.plain[imputable]
        places = labels.get_indexer(self._plain[imputable])
        # X does not tell which of the columns that only terms read had the gap.
        in_terms = np.delete(filled, self.layout.plain, axis=1).any(axis=1)
        gaps = np.outer(in_terms, np.ones(len(labels), dtype=bool))
        gaps[:, places] = filled[:, columns]
        shares = filled.astype(float)
        shares[:, columns] = self.imputation.factors.unknown(gaps)[:, places]
        return shares

    def weights_of(self, data: Any, source: Any) -> Floats | None:
        """Read the weights of new rows: by default their column, if they have it."""
        table = self._table(data)
        if source is None:
            source = self.weights
            if source is None or source not in [*table.labels, *table.index.names]:
                return None
        return read_weights(source, table, np.ones(len(table), dtype=bool))[0]

    def entries_made_from(self, marks: dict[Hashable, Bools]) -> Bools:
        """Mark the entries of X that depend on marked rows of the data's columns."""
        layout = self.layout
        n_rows = len(next(iter(marks.values())))
        entries = np.zeros((n_rows, layout.width), dtype=bool)
        for j, label in zip(layout.plain, self._plain, strict=True):
            entries[:, j] = marks.get(label, False)
        for product in layout.products:
            for i, _ in product.parts:
                for label in marks.keys() & layout.factors[i].expression.labels:
                    entries[marks[label], layout.span(product)] = True
        return entries

    def evaluate_response(self, table: Table) -> Floats:
        """Give the response of the selected rows, which must have no gaps."""
        assert self.outcome is not None
        return np.array(self.outcome.evaluate(table), dtype=np.float64).ravel()

    def difference(self, other: Design) -> str | None:
        """Say how two designs differ, apart from their groups and order of terms."""
        if self.response != other.response:
            return f"the responses are {listing([self.response, other.response])}"
        if self.intercept != other.intercept:
            return "only one has an intercept"
        for name, levels in self.levels.items():
            theirs = other.levels.get(name, levels)
            if levels.tolist() != theirs.tolist():
                return (
                    f"{show(name)} has the levels {listing(levels)} in one and "
                    f"{listing(theirs)} in the other"
                )
        if odd := set(self.terms) ^ set(other.terms):
            return f"only one has the terms {listing(sorted(odd, key=str))}"
        if odd := set(self.covariates) ^ set(other.covariates):
            return f"only one adjusts for {listing(sorted(odd, key=str))}"
        ours, others = (fingerprints(d.layout) for d in (self, other))
        if unlike := [x for x in ours | others if ours.get(x) != others.get(x)]:
            return f"{listing(unlike)} is computed from different values"
        return None

    def frozen(self) -> Design:
        """Give the design without any code that may hold the rows of the fit."""
        outcome = self.outcome and self.outcome.frozen()
        factors = tuple(factor.frozen() for factor in self.layout.factors)
        layout = replace(self.layout, factors=factors)
        return replace(self, layout=layout, outcome=outcome)

    @property
    def _plain(self) -> Index:
        """The labels of the columns of X that are numeric columns of the data."""
        return self.labels.take(self.layout.plain)

    def _table(self, data: Any) -> Table:
        """Read new rows as a table whose columns have the labels of the fit."""
        if isinstance(data, pd.Series) and self._is_one_row(data):
            index = None if data.name is None else label_index([data.name])
            data = pd.DataFrame([data.tolist()], columns=data.index, index=index)
        table = as_table(data)
        if table.named and (self.named or self.terms.isin(table.labels).any()):
            return table
        if self.formula is not None:
            raise TypeError(
                "A model from a formula needs data with column names, such as a "
                f"DataFrame or a dict, got {type(data).__name__}."
            )
        return self._by_position(table, data)

    def _is_one_row(self, data: pd.Series[Any]) -> bool:
        """Tell a row, indexed by column labels, from the only predictor's column."""
        first, *others = self.columns
        return bool(others) or (
            self.named and first in data.index and data.name != first
        )

    def _by_position(self, table: Table, data: Any) -> Table:
        """Give unnamed columns the labels of exog's, in its order."""
        starts = dict(zip(self.layout.plain.tolist(), self._plain, strict=True))
        for product in self.layout.products:
            starts[product.start] = self.layout.factors[product.parts[0][0]].name
        labels = [starts[start] for start in sorted(starts)]
        if self.given_order is not None:
            labels = self.given_order.tolist()
        if len(table.labels) == 1 < len(labels) == len(table) and np.ndim(data) == 1:
            table = as_table([list(data)])
        if len(table.labels) != len(labels) and len(table.labels) + len(table):
            what = "predictors"
            order = "the columns of exog in its order"
            if len(self.covariates):
                what += " and covariates"
                order += ", and then any other covariates"
            raise ValueError(
                f"The model has {len(labels):,} {what}, but the data have "
                f"{len(table.labels):,} columns. Give {order}."
            )
        if not len(table.labels):
            return Table(pd.DataFrame(columns=label_index(labels)))
        return table.relabel(label_index(labels))


def _require_rowwise(factor: Factor) -> None:
    if not factor.rowwise:
        raise ValueError(
            f"The term {factor.name} depends on other rows, or on values outside the "
            "data, so it would mean something else for new rows. Fit with center() or "
            "standardize(), which remember the fit's rows, or compute it as a column."
        )
