"""A factor is one expression of a formula, such as ``np.log(x)`` or ``C(site)``.

It is numeric, and evaluates to a matrix, or categorical, and evaluates to codes. Terms
are products of factors.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.warn import ignoring
from jicostats._formula import patsy_bridge
from jicostats._formula.expression import Expression, require_known
from jicostats._frames.columns import (
    Index,
    Series,
    are_numbers_as_text,
    as_numbers,
    categories,
    factorize,
    holds_numbers,
    is_categorical,
    label_index,
    match,
    not_numbers,
)
from jicostats._frames.labels import Levels
from jicostats._frames.missing import require_finite
from jicostats._frames.table import Table, as_series

# A factor's values agree if they differ by less than this share of the largest.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression that has learnt all it needs.

    Attributes
    ----------
    levels : pandas.Index or None
        None for a numeric factor.
    width : int
        The columns of a numeric factor.
    rowwise : bool
        Whether a row's value depends on that row alone. If not, as in
        ``I(x - x.mean())``, it has no meaning for new rows.
    """

    expression: Expression
    levels: Index | None = None
    width: int = 1
    rowwise: bool = True

    @property
    def name(self) -> Hashable:
        """The column's label, or the code as patsy spaces it."""
        return self.expression.name

    @property
    def column_names(self) -> list[str]:
        """The names of the columns of a numeric factor."""
        if self.width == 1:
            return [str(self.name)]
        return [f"{self.name}[{j}]" for j in range(self.width)]

    def evaluate(self, table: Table) -> Floats | Ints:
        """Give a matrix, or codes into the levels, for rows without gaps."""
        values, _ = _unpack(self.expression, table)
        if self.levels is None:
            numbers = _numbers(values, self.name)
            if numbers.shape[1] != self.width:
                raise ValueError(
                    f"The term {self.name} gives {numbers.shape[1]} columns, but gave "
                    f"{self.width} at the fit. Make it give the same for any rows."
                )
            require_finite(numbers, f"The term {self.name}", table)
            return numbers
        codes, labels = factorize(as_series(values, f"The term {self.name}"), self.name)
        require_finite(np.where(codes < 0, np.nan, 0), f"The term {self.name}", table)
        positions = match(labels, self.levels)
        require_known(labels[positions < 0], self.levels, self.name)
        return positions[codes]

    def marked_levels(self, contrast: Floats) -> Index | None:
        """Give the level that each column of a contrast marks, if they are dummies."""
        assert self.levels is not None
        if np.isin(contrast, [0, 1]).all() and (contrast.sum(axis=0) == 1).all():
            return self.levels.take(contrast.argmax(axis=0))
        return None

    def frozen(self) -> Factor:
        """Forget the code of a factor that cannot serve new rows: it may hold rows."""
        if self.rowwise:
            return self
        blank = Expression(self.name, "None", tuple(self.expression.columns))
        return replace(self, expression=blank)


def learn_factor(
    expression: Expression, table: Table, levels: Index | None = None
) -> tuple[Factor, Any]:
    """Learn from the selected rows. Give the factor and the contrast it asks for.

    `levels` stand in for those of the rows, if they were gathered elsewhere.
    """
    expression = expression.learn(table)
    values, options = _unpack(expression, table)
    if options is None and _is_numeric(values, expression):
        factor = Factor(expression, width=_numbers(values, expression.name).shape[1])
        return _probed(factor, table), None
    if levels is None:
        levels = _levels(expression, table, values, options).seen
    gives_text = levels.inferred_type == "string"
    if gives_text and options is None and not expression.is_column:
        _refuse_arithmetic_on_text(expression, table)
    return _probed(Factor(expression, levels), table), options and options[0]


def find_levels(expression: Expression, table: Table) -> Levels | None:
    """Give the levels of the selected rows, or None if the expression is numeric."""
    expression = expression.learn(table)
    values, options = _unpack(expression, table)
    if options is None and _is_numeric(values, expression):
        return None
    return _levels(expression, table, values, options)


def _levels(
    expression: Expression, table: Table, values: Any, options: tuple[Any, Any] | None
) -> Levels:
    """List the levels that occur, in any order that the user or the column declares.

    ``options`` is the contrast and the levels given to ``C()``, if that was used.
    """
    name = expression.name
    series = as_series(values, f"The term {name}")
    _, seen = factorize(series, name)
    if options and options[1] is not None:
        order = _declared(options[1], name)
        require_known(seen[match(seen, order) < 0], order, name)
        return Levels(order[match(order, seen) >= 0], order)
    # A term gets a categorical column without its unused categories.
    sources = map(table.column, expression.labels)
    for source in [*sources, series] if is_categorical(series) else []:
        if (declared := categories(source)) is not None:
            places = match(seen, declared)
            if (np.diff(places, prepend=-1) > 0).all():
                return Levels(seen, declared)
    return Levels(seen, label_index([False, True]) if seen.dtype == bool else None)


def _declared(levels: Any, name: Hashable) -> Index:
    """Read the argument ``levels=`` of ``C()``."""
    try:
        return label_index(list(dict.fromkeys(levels)))
    except TypeError:
        raise TypeError(f"levels= in {name} must be a list of labels.") from None


def _unpack(expression: Expression, table: Table) -> tuple[Any, tuple[Any, Any] | None]:
    """Evaluate to a Series or a matrix, with the options of ``C()`` if it was used."""
    values = expression.evaluate(table)
    box = patsy_bridge.unbox(values)
    if box:
        values = box[0]
    if isinstance(values, pd.Series | pd.DataFrame):
        values = _in_row_order(values)
    elif isinstance(values, list | tuple):
        values = pd.Series(values)
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) not in (1, 2) or shape[0] != len(table):
        raise ValueError(
            f"The term {expression.name} must give one value for each of "
            f"{len(table):,} complete rows, but gives "
            f"{f'shape {shape}' if shape else 'a single ' + type(values).__name__}. "
            "Build it from columns of the data."
        )
    if len(shape) == 1:
        values = as_series(values, f"The term {expression.name}")
    return values, box[1:] if box else None


def _in_row_order(values: Series | pd.DataFrame) -> Series | pd.DataFrame:
    """Undo a sort or a groupby: the columns went in numbered from 0."""
    index = values.index
    if index.is_monotonic_increasing or index.dtype.kind != "i":
        return values
    ordered = values.sort_index()
    return ordered if ordered.index.equals(pd.RangeIndex(len(index))) else values


def _is_numeric(values: Any, expression: Expression) -> bool:
    """Tell values that are fitted as numbers from those that become dummies."""
    if not isinstance(values, pd.Series):
        return True
    if expression.is_column:
        return expression.columns[0].numeric
    # Dates and complex numbers count, so that the conversion refuses them.
    if values.dtype.kind in "mMc":
        return True
    return holds_numbers(values) and pd.api.types.infer_dtype(values) != "boolean"


def _numbers(values: Any, name: Hashable) -> Floats:
    """Convert a column or a matrix to floats, rows by columns."""
    if isinstance(values, pd.Series):
        return as_numbers(values, name)[:, None]
    matrix = np.asarray(values)
    flat = as_numbers(pd.Series(matrix.ravel(), copy=False), name)
    return flat.reshape(matrix.shape)


def _refuse_arithmetic_on_text(expression: Expression, table: Table) -> None:
    """Catch ``I(2 * x)`` on numbers as text, which repeats the text without error."""
    for label in expression.labels:
        values = table.column(label)
        if is_categorical(values) or holds_numbers(values):
            continue
        if are_numbers_as_text(factorize(values, label)[1].tolist()):
            raise ValueError(
                f"{not_numbers(values, label)} If {expression.name} is meant to give "
                "categories, put it inside C(...)."
            )


def _probed(factor: Factor, table: Table) -> Factor:
    """Find out whether the factor gives a few rows alone what it gives them in all."""
    n = len(table)
    if factor.expression.elementwise or n < 2 or not factor.width:
        return factor
    whole = factor.evaluate(table)
    first = whole.reshape(n, -1)[:, 0]
    evenly = np.linspace(0, n - 1, min(n // 2, 50), dtype=np.intp)
    # The extremes are where a mean, a rank or a quantile of the rows shows most.
    for rows in np.array([first.argmin()]), np.array([first.argmax()]), evenly:
        try:
            with ignoring():
                part = factor.evaluate(table.take(rows))
        except (TypeError, ValueError):
            return replace(factor, rowwise=False)
        if np.abs(part - whole[rows]).max() > _ROUNDING * np.abs(whole).max():
            return replace(factor, rowwise=False)
    return factor
