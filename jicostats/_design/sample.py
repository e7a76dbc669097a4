"""The two doors: a formula with a frame, or arrays, become a checked sample."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import show
from jicostats._design.coding import learn
from jicostats._design.design import Design, NewRows
from jicostats._design.factor import find_levels
from jicostats._design.screening.text import screen_saved_index, screen_text
from jicostats._formula.terms import (
    ModelTerms,
    groups_as_predictor,
    read_columns,
    read_formula,
)
from jicostats._frames.columns import Index, as_numbers
from jicostats._frames.finite import require_finite
from jicostats._frames.grouping import (
    Labelling,
    fitted_groups,
    is_name,
    read_groups,
    read_labelling,
    same_column,
    screen_groups,
)
from jicostats._frames.labels import warn_of_odd_labels
from jicostats._frames.missing import Gaps, may_drop, require_rows
from jicostats._frames.table import Table, as_table


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete rows as read-only arrays of our own, in the data's order.

    Attributes
    ----------
    X : ndarray
        Rows by terms and then covariates, with no intercept.
    codes : ndarray
        Positions in ``design.groups``. No group is empty.
    clusters : ndarray or None
        Codes, numbered by first appearance.
    index : pandas.Index
        Of the kept rows.
    kept : ndarray
        Marks them among the rows of the data.
    weights : ndarray or None
        Positive, as the user gave them.
    """

    y: Floats
    X: Floats
    codes: Ints
    clusters: Ints | None
    index: Index
    kept: Bools
    design: Design
    weights: Floats | None = None

    def __post_init__(self) -> None:
        for values in (
            self.y,
            self.X,
            self.codes,
            self.clusters,
            self.kept,
            self.weights,
        ):
            if values is not None:
                values.flags.writeable = False

    def as_new_rows(self) -> NewRows:
        """Give these rows in the form that predicting takes."""
        complete = np.ones(len(self.y), dtype=bool)
        return NewRows(self.X, self.codes, complete, self.index.copy())


def from_formula(
    formula: str,
    data: Any,
    groups: Any,
    *,
    clusters: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any],
    whole: bool = True,
) -> Sample:
    """Evaluate a formula. Names that are no column are looked up in `namespace`.

    Unless the data are `whole`, other rows will join them. Declared categories then get
    columns even if no row has them, and checks of the whole are left for later.
    """
    table = _with_rows(as_table(data))
    if not table.named:
        raise TypeError(
            "A formula needs data with column names, such as a DataFrame or a dict, "
            f"got {type(data).__name__}. For arrays, use JICO(endog, exog, groups)."
        )
    grouping, units = read_groups(groups, table), _read_clusters(clusters, table)
    spec = read_formula(
        formula,
        table,
        groups=grouping.position,
        clusters=units.position if units else None,
        namespace=namespace,
    )
    return _sample(spec, table, grouping, units, missing, whole=whole)


def from_arrays(
    endog: Any, exog: Any, groups: Any, *, clusters: Any = None, missing: str = "raise"
) -> Sample:
    """Read a response and predictors. Columns without names become y, x1, x2, ..."""
    table = _read_exog(exog, [endog, groups, clusters])
    response = table.per_row(endog, "endog")
    name = "y" if response.name is None else response.name
    if same_column(response, table) is not None:
        raise ValueError(
            f"The response {show(name)} is also a column of exog. Drop it from exog."
        )
    grouping, units = read_groups(groups, table), _read_clusters(clusters, table)
    if grouping.position is not None and not is_name(groups, table):
        raise groups_as_predictor(grouping.labels.name)
    predictors = np.ones(len(table.labels), dtype=bool)
    for labelling in (grouping, units):
        if labelling and labelling.position is not None:
            predictors[labelling.position] = False
    spec = read_columns(table, np.flatnonzero(predictors))
    endog = (name, as_numbers(response, name))
    return _sample(spec, table, grouping, units, missing, endog)


def _read_exog(exog: Any, companions: list[Any]) -> Table:
    table = _with_rows(as_table(exog, "exog"))
    if not table.indexed:
        # An array has no index, so the first Series lends its own.
        for values in companions:
            if isinstance(values, pd.Series | pd.DataFrame) and len(values) == len(
                table
            ):
                table.index, table.indexed = values.index, True
                break
    return table


def _with_rows(table: Table) -> Table:
    require_rows(len(table))
    return table


def _read_clusters(clusters: Any, table: Table) -> Labelling | None:
    return None if clusters is None else read_labelling(clusters, table, "clusters")


def _sample(
    spec: ModelTerms,
    table: Table,
    groups: Labelling,
    clusters: Labelling | None,
    missing: str,
    endog: tuple[Hashable, Floats] | None = None,
    whole: bool = True,
) -> Sample:
    drop = may_drop(missing)
    if table.named:
        screen_saved_index(spec, table)
    gaps = find_gaps(spec, spec.block, table, groups, clusters)
    if endog:
        gaps.add(endog[0], np.isnan(endog[1]))
    gaps.counts.judge(may_drop=drop)
    rows, kept = gaps.complete_rows(), gaps.complete
    screen_text(spec, table)
    codes, labels = fitted_groups(groups, kept)
    if whole:
        screen_groups(labels, len(codes))
    possible = {
        expression.name: found.possible
        for expression in spec.expressions.values()
        if not whole and (found := find_levels(expression, rows))
    }
    response = endog[0] if endog else None
    design = learn(spec, rows, labels, response=response, levels=possible)
    for name, levels in design.levels.items():
        warn_of_odd_labels(levels, f"The levels of {show(name)}")
    y = endog[1][kept] if endog else design.evaluate_response(rows)
    require_finite(y, f"The response {show(design.response)}", rows)
    if whole:
        _require_varying(y, design.response)
    return Sample(
        y=y,
        X=design.layout.fill(rows, spec.block),
        codes=codes,
        clusters=pd.factorize(clusters.codes[kept])[0] if clusters else None,
        index=table.index.copy(deep=True) if kept.all() else table.index[kept],
        kept=kept,
        design=design.frozen(),
    )


def _require_varying(y: Floats, name: Hashable) -> None:
    if y.min() == y.max():
        raise ValueError(
            f"The response {show(name)} is constant: it is {y[0]:g} in every complete "
            "row, so there is nothing to explain. Choose another response."
        )


def find_gaps(
    spec: ModelTerms,
    block: Ints,
    table: Table,
    groups: Labelling,
    units: Labelling | None,
) -> Gaps:
    """Gather the gaps of a model. `block` locates its plain columns in this table."""
    found = Gaps(table)
    found.add_columns(c.label for part in spec.evaluated for c in part.columns)
    found.add_block(block)
    found.add(groups.title("groups"), groups.codes < 0)
    if units:
        found.add(units.title("clusters"), units.codes < 0)
    return found
