"""Read a formula with a frame, or arrays, into the checked `Data` of a model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._base.warn import note
from jicostats._core.moments import is_residue
from jicostats._core.scaling import Scale
from jicostats._design.coding import learn
from jicostats._design.factor import find_levels
from jicostats._design.imputation import Imputation, warn_of_many_filled
from jicostats._design.observed import Observations
from jicostats._design.screening.repeats import find_clusters
from jicostats._design.screening.text import (
    screen_saved_index,
    screen_source_of_weights,
    screen_text,
)
from jicostats._design.screening.values import Screen, report
from jicostats._formula.terms import (
    ModelTerms,
    groups_as_predictor,
    read_columns,
    read_formula,
)
from jicostats._frames.columns import as_numbers, holds_numbers, label_index
from jicostats._frames.grouping import (
    fitted_groups,
    is_name,
    same_column,
    screen_groups,
)
from jicostats._frames.labels import warn_of_odd_labels
from jicostats._frames.missing import Gaps, check_missing, require_finite, require_rows
from jicostats._frames.roles import Roles, read_roles
from jicostats._frames.table import Table, as_table
from jicostats._sources.data import Data
from jicostats._sources.rows import Rows


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that say how to read a table, as the user gave them.

    They are documented in `JICO.from_formula`.
    """

    groups: Any
    clusters: Any
    missing: str
    adjust: Any
    weights: Any
    subset: Any = None
    scale: Scale = True


def read_frame(
    formula: str,
    frame: Any,
    request: Request,
    namespace: Mapping[str, Any],
    *,
    whole: bool = True,
) -> Data:
    """Evaluate a formula. Names that are no column are looked up in `namespace`.

    Unless the frame is `whole`, other rows will join it. Declared categories then get
    columns even if no row has them, and checks of the whole are left for later.
    """
    table = as_table(frame)
    require_rows(len(table))
    if not table.named:
        raise TypeError(
            "A formula needs data with column names, such as a DataFrame or a dict, "
            f"got {type(frame).__name__}. For arrays, use JICO(endog, exog, groups)."
        )
    roles = read_roles(
        table, request.groups, request.clusters, request.weights, request.subset
    )
    spec = read_formula(formula, table, roles, request.adjust, namespace)
    if numbers := _numbers_in_wanted_rows(spec, table, roles.wanted):
        table = table.replacing(numbers)
        spec = read_formula(formula, table, roles, request.adjust, namespace)
    return _evaluate(spec, table, roles, request, whole=whole)


def read_arrays(endog: Any, exog: Any, request: Request, center: bool) -> Data:
    """Read a response and predictors. Columns without names become y, x1, x2, ..."""
    given_roles = request.groups, request.clusters, request.weights
    table = _read_exog(exog, [endog, *given_roles, request.adjust])
    response = table.per_row(endog, "endog")
    name = "y" if response.name is None else response.name
    if same_column(response, table) is not None:
        raise ValueError(
            f"The response {show(name)} is also a column of exog. Drop it from exog."
        )
    roles = read_roles(table, *given_roles)
    if roles.groups.positions and "groups" in roles.detached:
        raise groups_as_predictor(roles.groups.labels.name)
    covariates = _read_covariates(request.adjust, table)
    adjusted = {table.position(x) for x in covariates if x not in table.extra}
    if adjusted & set(roles.groups.positions):
        raise groups_as_predictor(roles.groups.labels.name)
    given = np.delete(np.arange(len(table.labels)), list(roles.positions - adjusted))
    predictors = given[~np.isin(given, list(adjusted))]
    spec = read_columns(table, predictors, covariates)
    if numbers := _numbers_in_wanted_rows(spec, table, roles.wanted):
        table = table.replacing(numbers)
        spec = read_columns(table, predictors, covariates)
    if response.dtype == object:
        response = response.where(roles.wanted)
    named_response = name, as_numbers(response, name)
    data = _evaluate(spec, table, roles, request, named_response, center=center)
    if not adjusted:
        return data
    order = label_index([*table.labels[given], *table.extra])
    return replace(data, design=replace(data.design, given_order=order))


def _numbers_in_wanted_rows(
    spec: ModelTerms, table: Table, wanted: Bools
) -> dict[int, Floats]:
    """Convert the columns in use that hold text only in rows that are left out."""
    if wanted.all():
        return {}
    numbers = {}
    for label in spec.read_by_terms:
        position = table.find(label)
        values = table.column(label)
        if position is None or values.dtype != object or holds_numbers(values):
            continue
        if holds_numbers(values[wanted]):
            numbers[position] = as_numbers(values.where(wanted), label)
    return numbers


def _read_covariates(adjust: Any, table: Table) -> list[Hashable]:
    """Give their labels. Those that are no columns of exog join the table."""
    if adjust is None or (isinstance(adjust, list | tuple) and not adjust):
        return []
    names = list(adjust) if isinstance(adjust, list | tuple | pd.Index) else [adjust]
    if len(names) != len(table) and all(is_name(name, table) for name in names):
        return [table.labels[table.position(name)] for name in dict.fromkeys(names)]
    given = as_table(adjust, "adjust")
    labels = []
    for i, label in enumerate(given.labels):
        values = given.column(label)
        label = label if given.named else f"z{i + 1}"
        values = table.per_row(values if given.indexed else values.array, "adjust")
        if table.find(label) is None:
            table.extra[label] = values
        elif same_column(values.rename(label), table) is None:
            raise ValueError(
                f"exog and adjust have different columns named {show(label)}. Rename "
                "one."
            )
        labels.append(label)
    return labels


def _read_exog(exog: Any, companions: list[Any]) -> Table:
    """Read the predictors. If they have no index, the first companion lends its own."""
    table = as_table(exog, "exog")
    require_rows(len(table))
    for values in companions:
        has_index = isinstance(values, pd.Series | pd.DataFrame)
        if not table.indexed and has_index and len(values) == len(table):
            table.index = values.index
            table.indexed = True
    return table


def _evaluate(
    spec: ModelTerms,
    table: Table,
    roles: Roles,
    request: Request,
    endog: tuple[Hashable, Floats] | None = None,
    *,
    center: bool = True,
    whole: bool = True,
) -> Data:
    """Select the complete rows, learn the design from them, and check their values.

    ``endog`` is the name and the values of a response that was given as an array.
    """
    missing = check_missing(request.missing, from_rows=whole)
    if table.named:
        screen_saved_index(spec, table)
        screen_source_of_weights(spec, table, request.weights)
    as_given = table
    imputation = None
    filled = dict[Hashable, Bools]()
    if missing == "impute":
        table, imputation, filled = _impute(spec, table, roles, endog)
    gaps = find_gaps(spec, spec.block, table, roles)
    if endog:
        gaps.add(endog[0], np.isnan(endog[1]))
    gaps.counts.judge(missing)
    rows = gaps.complete_rows()
    kept = gaps.complete
    screen_text(spec, table.select(roles.wanted))
    weighted = roles.weights is not None
    codes, labels = fitted_groups(roles.groups, roles.subset, kept, weighted)
    if whole:
        screen_groups(labels, np.bincount(codes))
    clusters = None
    if roles.clusters:
        clusters, present = pd.factorize(roles.clusters.codes[kept])
        warn_of_odd_labels(roles.clusters.labels[np.sort(present)], "The clusters")
    if filled:
        warn_of_many_filled(filled, codes, labels)
    possible = {
        expression.name: seen.possible
        for expression in spec.expressions.values()
        if not whole and (seen := find_levels(expression, rows))
    }
    response = endog[0] if endog else None
    design = learn(spec, rows, labels, response=response, levels=possible)
    design = replace(design, weights=roles.weights_name)
    for name, levels in design.levels.items():
        warn_of_odd_labels(levels, f"The levels of {show(name)}")
    y = endog[1][kept] if endog else design.evaluate_response(rows)
    require_finite(y, f"The response {show(design.response)}", rows)
    if whole:
        _require_varying(y, design.response)
    X = design.layout.fill(rows, spec.block)
    if (residue := is_residue(X)).any():
        X[:, residue] = 0
        names = listing(design.labels[residue])
        note(f"Nothing but rounding error, and so taken as 0: {names}.")
    screen = Screen(
        X,
        y,
        codes,
        as_given.select(kept),
        design,
        spec,
        weights=None if roles.weights is None else roles.weights[kept],
        filled=design.entries_made_from(filled) if filled else None,
    )
    report(screen.findings(rescaled=whole))
    if request.clusters is None:
        clusters = find_clusters(X, y, screen.filled, codes, spec, rows)

    center = center and design.intercept
    design = replace(design.frozen(), imputation=imputation)
    arrays = Rows(
        X=screen.X,
        y=y,
        codes=codes,
        clusters=clusters,
        kept=kept,
        n_groups=len(labels),
        center=center,
        scale=request.scale,
        weights=screen.weights,
        n_covariates=len(design.covariates),
        filled=screen.filled,
        refill=design.refill,
    )
    return Data(
        design=design,
        center=center,
        scale=request.scale,
        n_dropped=int(roles.wanted.sum()) - len(y),
        clustered=clusters is not None,
        stored_rows=arrays,
        stored_index=table.index.copy(deep=True) if kept.all() else table.index[kept],
        weighted=weighted,
        n_imputed=sum(int(marks.sum()) for marks in filled.values()),
        spread=screen.spread,
        observed=Observations(design, rows, codes) if whole else {},
    )


def _impute(
    spec: ModelTerms, table: Table, roles: Roles, endog: tuple[Hashable, Floats] | None
) -> tuple[Table, Imputation | None, dict[Hashable, Bools]]:
    """Learn to fill gaps from the rows that lack nothing else, and fill them.

    Also mark which of those rows were filled, for each column that had any.
    """

    def usable(positions: Ints) -> Bools:
        """Mark the rows that lack nothing outside these columns."""
        zeros = dict.fromkeys(positions.tolist(), np.zeros(len(table)))
        kept = find_gaps(spec, spec.block, table.replacing(zeros), roles).complete
        return kept & ~np.isnan(endog[1]) if endog else kept

    positions = spec.imputable(table)
    kept = usable(positions)
    if categories := _read_as_categories(spec, table.select(kept)):
        positions = positions[~table.labels[positions].isin(categories)]
        kept = usable(positions)
    if not kept.any() or not len(positions):
        return table, None, {}
    codes = np.full(len(kept), -1)
    codes[kept] = np.unique(roles.groups.codes[kept], return_inverse=True)[1]
    weights = None if roles.weights is None else roles.weights[kept]
    in_terms = set(spec.read_by_terms)
    rows = table.select(kept)
    imputation = Imputation.learn(rows, positions, codes[kept], weights, in_terms)
    table, filled = imputation.apply(table, codes)
    marks = {label: rows[kept] for label, rows in filled.items() if rows[kept].any()}
    return table, imputation, marks


def _read_as_categories(spec: ModelTerms, table: Table) -> list[Hashable]:
    """List the columns that some term turns into categories, which have no mean."""
    labels = []
    for expression in spec.expressions.values():
        if expression.is_column:
            continue
        gaps = Gaps(table)
        gaps.add_columns(expression.labels)
        if gaps.complete.any() and find_levels(expression, gaps.complete_rows()):
            labels += expression.labels
    return labels


def _require_varying(y: Floats, name: Hashable) -> None:
    if y.min() == y.max():
        raise ValueError(
            f"The response {show(name)} is constant: it is {y[0]:g} in every complete "
            "row, so there is nothing to explain. Choose another response."
        )


def find_gaps(spec: ModelTerms, block: Ints, table: Table, roles: Roles) -> Gaps:
    """Find the missing values in all that a model reads.

    ``block`` has the positions in this table of the plain numeric columns.
    """
    gaps = Gaps(table, roles.wanted)
    gaps.add_columns(spec.read_by_terms)
    gaps.add_block(block)
    roles.add_gaps(gaps)
    return gaps
