"""What the columns of X mean: the data behind each, and its name for a reader."""

from __future__ import annotations

import ast
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import series, show
from jicostats._base.note import Refusal
from jicostats._design.design import Design
from jicostats._design.factor import Factor
from jicostats._design.layout import product_names
from jicostats._formula.expression import Column, Function, Symbol
from jicostats._frames.columns import label_index, match
from jicostats._frames.table import Table

_PRODUCTS = "patsy.I", "patsy.te", "numpy.multiply"


def sources(design: Design) -> list[tuple[Hashable, ...]]:
    """List for each column of X the variables that it is made from.

    They are columns of the data, or the names of `derived` factors.
    """
    layout = design.layout
    result: list[tuple[Hashable, ...]] = [(label,) for label in design.labels.tolist()]
    for product in layout.products:
        names = (name for i, _ in product.parts for name in _sources(layout.factors[i]))
        span = layout.span(product)
        result[span] = [tuple(dict.fromkeys(names))] * (span.stop - span.start)
    return result


def derived(design: Design) -> dict[Hashable, Factor]:
    """Give the factors that are variables in their own right, by their names.

    ``I(post - pre)`` is one, as if it were a column. ``I(a * b)`` is an interaction.
    """
    return {f.name: f for f in design.layout.factors if _is_derived(f)}


def ranks(design: Design, factor: Factor) -> Ints:
    """Give each level's place in a list that starts with the reference level."""
    layout = design.layout
    contrast = next(
        contrast
        for product in layout.products
        for i, contrast in product.parts
        if layout.factors[i] is factor and contrast is not None
    )
    return np.argsort(np.argsort(contrast.any(axis=1), kind="stable"))


def levels_of(design: Design, name: Hashable) -> list[Any] | None:
    """List the only values that a variable may have, if any, with the reference first.

    ``C(year)`` has such levels, and ``I(age > 65)`` has not: its levels are no ages.
    """
    for factor in design.layout.factors:
        if factor.levels is None or _sources(factor) != [name]:
            continue
        if _is_derived(factor) or _keeps_values(factor):
            return list(factor.levels[np.argsort(ranks(design, factor))])
    return None


def is_straight(design: Design, name: Hashable) -> bool:
    """Tell whether a numeric variable enters the model only as it is."""
    factors = [f for f in design.layout.factors if name in _sources(f)]
    return all(
        f.levels is None and f.width == 1 and (f.expression.is_column or _is_derived(f))
        for f in factors
    )


def table_of(values: Mapping[Hashable, Any]) -> Table:
    """Make a table of columns with any labels."""
    frame = pd.DataFrame(dict(enumerate(values.values())))
    return Table(frame.set_axis(label_index(list(values)), axis=1))


def evaluate(design: Design, values: Mapping[Hashable, Any], columns: Ints) -> Floats:
    """Compute some whole terms of X from lists of values for the variables.

    A `derived` factor takes the values under its name, or else is computed.
    """
    layout = design.layout
    table = table_of(values)
    X = np.zeros((len(table), layout.width))
    plain = np.intersect1d(layout.plain, columns)
    X[:, plain] = table.numbers(table.positions(design.labels.take(plain)))
    evaluated: list[Any] = [None] * len(layout.factors)
    for product in layout.products:
        if product.start in columns:
            for i, _ in product.parts:
                if evaluated[i] is None:
                    evaluated[i] = _at_chosen_values(layout.factors[i], table, values)
            X[:, layout.span(product)] = product.evaluate(evaluated)
    return X[:, columns]


def readable(design: Design, rename: Callable[[Hashable], Hashable]) -> list[Hashable]:
    """Name the columns of X for a reader: ``sex: male``, not ``C(sex)[T.male]``."""
    layout = design.layout
    labels = design.labels.tolist()
    names = [rename(label) for label in labels]
    for product in layout.products:
        parts = [_names(layout.factors[i], c, rename) for i, c in product.parts]
        for j, name in enumerate(product_names(parts, " x "), product.start):
            if names[j] == labels[j]:
                names[j] = name
    return names


def _at_chosen_values(
    factor: Factor, table: Table, values: Mapping[Hashable, Any]
) -> Floats | Ints:
    """Evaluate a factor, or name the first of the values for which it is undefined."""
    if factor.name in values and _is_derived(factor):
        if factor.levels is None:
            return np.array(values[factor.name], float)[:, None]
        return match(label_index(values[factor.name]), factor.levels)
    if not factor.rowwise:
        raise Refusal(
            f"The term {factor.name} depends on other rows, or on values outside the "
            "data, so it cannot be computed at chosen values. Use center() or "
            "standardize(), or compute it as a column."
        )
    try:
        return factor.evaluate(table)
    except (ValueError, TypeError):
        for row in range(len(table)):
            try:
                factor.evaluate(table.take(np.array([row])))
            except (ValueError, TypeError):
                where = (
                    f"{c} = {show(values[c][row])}" for c in factor.expression.labels
                )
                raise Refusal(
                    f"The term {factor.name} is not defined for {series(where)}. "
                    "Choose values within the range, or among the levels, of the data."
                ) from None
        raise


def _sources(factor: Factor) -> list[Hashable]:
    return [factor.name] if _is_derived(factor) else factor.expression.labels


def _is_derived(factor: Factor) -> bool:
    """Tell a factor that is neither a function of one column nor a product of such."""
    expression = factor.expression
    count = len(expression.labels)
    if count < 2 or not factor.rowwise:
        return count != 1

    def is_product(node: ast.expr) -> bool:
        used = map(expression.symbol, ast.walk(node))
        if len({symbol.label for symbol in used if isinstance(symbol, Column)}) < 2:
            return True
        match node:
            case ast.BinOp(left, ast.Mult(), right):
                return is_product(left) and is_product(right)
            case ast.BinOp(left, ast.Div(), ast.Constant()):
                return is_product(left)
            case ast.Call(function, args):
                multiplies = _name_of(expression.symbol(function)) in _PRODUCTS
                return multiplies and all(map(is_product, args))
        return False

    return not is_product(expression.tree)


def _keeps_values(factor: Factor) -> bool:
    """Tell a column that is taken as it is, or through ``C()``.

    The levels of ``C(age.round())`` are ages too, but they are not all of the ages.
    """
    symbol = factor.expression.symbol
    match node := factor.expression.tree:
        case ast.Call(function, [first, *_]) if _name_of(symbol(function)) == "patsy.C":
            node = first
    return isinstance(symbol(node), Column)


def _name_of(symbol: Symbol | None) -> str | None:
    return symbol.name if isinstance(symbol, Function) else None


def _names(
    factor: Factor, contrast: Floats | None, rename: Callable[[Hashable], Hashable]
) -> list[str]:
    """Name a factor's columns, or none if only patsy's names say what they are."""
    if contrast is None:
        return [str(rename(factor.name))] if factor.width == 1 else []
    if (levels := factor.marked_levels(contrast)) is None:
        return []
    first, *others = _sources(factor)
    name = first if not others and _keeps_values(factor) else factor.name
    return [f"{rename(name)}: {rename(level)}" for level in levels]
