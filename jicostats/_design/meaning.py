"""What the columns of X mean: the data behind each, and its name for a reader."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.refusal import Refusal
from jicostats._design.design import Design
from jicostats._design.factor import Factor
from jicostats._frames.columns import Series, label_index
from jicostats._frames.table import Table

# A summary shows a curve at these quantiles, against the median.
_QUANTILES = [0.1, 0.25, 0.75, 0.9]


@dataclass(frozen=True)
class Observed:
    """The values that one column of the data has.

    Attributes
    ----------
    typical : object
        The mean, or the commonest level.
    levels : list or None
        The values of a column that is categorical, or has only two.
    low, high : ndarray of shape (groups,)
    median : float
    quantiles : ndarray
        These three describe any other column.
    """

    typical: Any
    levels: list[Any] | None = None
    low: Floats | None = None
    high: Floats | None = None
    median: float = np.nan
    quantiles: Floats | None = None

    @classmethod
    def of_numbers(cls, values: Floats, codes: Ints) -> Observed:
        """Describe a numeric column, given each row's group."""
        by_group = pd.Series(values).groupby(codes)
        low = np.asarray(by_group.min(), np.float64)
        high = np.asarray(by_group.max(), np.float64)
        ends = [float(low.min()), float(high.max())]
        if np.isin(values, ends).all():
            return cls(values.mean(), list(dict.fromkeys(ends)))
        median, *others = np.quantile(values, [0.5, *_QUANTILES], method="nearest")
        quantiles = np.setdiff1d(others, [median])
        return cls(values.mean(), None, low, high, float(median), quantiles)


def observe(design: Design, table: Table, codes: Ints) -> dict[Hashable, Observed]:
    """Describe the columns that X does not hold as they are, as age under a spline."""
    observed = {}
    for factor in design.layout.factors:
        for column in factor.expression.columns:
            if column.label in observed:
                continue
            values: Series = column.read(table)
            levels = levels_of(design, column.label)
            if levels is None and column.numeric:
                observed[column.label] = Observed.of_numbers(
                    values.to_numpy(float), codes
                )
                continue
            counts = values.value_counts(sort=False)
            observed[column.label] = Observed(
                counts.idxmax(), levels or list(counts.index)
            )
    return observed


def sources(design: Design) -> list[tuple[Hashable, ...]]:
    """List for each column of X the data's columns that it is made from."""
    layout = design.layout
    result: list[tuple[Hashable, ...]] = [(label,) for label in design.labels.tolist()]
    for product in layout.products:
        names = (name for i, _ in product.parts for name in _sources(layout.factors[i]))
        width = product.width(layout.factors)
        result[product.start : product.start + width] = [
            tuple(dict.fromkeys(names))
        ] * width
    return result


def levels_of(design: Design, name: Hashable) -> list[Any] | None:
    """List the levels of a column that the model takes as categories, reference first.

    ``C(year)`` does so, and ``I(age > 65)`` does not: its levels are no ages.
    """
    layout = design.layout
    for product in layout.products:
        for i, contrast in product.parts:
            factor = layout.factors[i]
            if (
                contrast is not None
                and _sources(factor) == [name]
                and _keeps_values(factor)
            ):
                assert factor.levels is not None
                order = np.argsort(contrast.any(axis=1), kind="stable")
                return list(factor.levels[order])
    return None


def is_straight(design: Design, name: Hashable) -> bool:
    """Tell whether a numeric column enters the model only as it is."""
    factors = [f for f in design.layout.factors if name in _sources(f)]
    return all(f.levels is None and f.expression.is_column for f in factors)


def evaluate(design: Design, values: Mapping[Hashable, Any], columns: Ints) -> Floats:
    """Compute some whole terms of X from lists of values for the data's columns."""
    layout = design.layout
    frame = pd.DataFrame(dict(enumerate(values.values())))
    table = Table(frame.set_axis(label_index(list(values)), axis=1))
    X = np.zeros((len(table), layout.width))
    plain = np.intersect1d(layout.plain, columns)
    X[:, plain] = table.numbers(table.positions(design.labels.take(plain)))
    for product in layout.products:
        if product.start in columns:
            evaluated: list[Any] = [None] * len(layout.factors)
            for i, _ in product.parts:
                factor = layout.factors[i]
                if not factor.rowwise:
                    raise Refusal(
                        f"The term {factor.name} depends on other rows, or on values "
                        "outside the data, so it cannot be computed at chosen values. "
                        "Use center() or standardize(), or compute it as a column."
                    )
                evaluated[i] = factor.evaluate(table)
            part = product.evaluate(evaluated)
            X[:, product.start : product.start + part.shape[1]] = part
    return X[:, columns]


def readable(design: Design, rename: Callable[[Hashable], Hashable]) -> list[Hashable]:
    """Name the columns of X for a reader: ``sex: male``, not ``C(sex)[T.male]``."""
    layout = design.layout
    labels = design.labels.tolist()
    names = [rename(label) for label in labels]
    for product in layout.products:
        parts = [_names(layout.factors[i], c, rename) for i, c in product.parts[::-1]]
        if all(parts):
            for j, pieces in enumerate(itertools.product(*parts), product.start):
                if names[j] == labels[j]:
                    names[j] = " x ".join(pieces[::-1])
    return names


def _sources(factor: Factor) -> list[Hashable]:
    """List the columns that a factor reads. One that reads none stands for itself."""
    labels = dict.fromkeys(column.label for column in factor.expression.columns)
    return list(labels) or [factor.name]


def _keeps_values(factor: Factor) -> bool:
    """Tell whether the levels of a factor are values of its one column."""
    assert factor.levels is not None
    if factor.expression.is_column:
        return True
    frame = pd.DataFrame({0: factor.levels}).set_axis(
        label_index(_sources(factor)), axis=1
    )
    try:
        codes = factor.evaluate(Table(frame))
    except (ValueError, TypeError):
        return False
    return bool((codes == np.arange(len(codes))).all())


def _names(
    factor: Factor, contrast: Floats | None, rename: Callable[[Hashable], Hashable]
) -> list[str]:
    """Name a factor's columns, or none if only patsy's names say what they are."""
    if contrast is None:
        return [str(rename(factor.name))] if factor.width == 1 else []
    assert factor.levels is not None
    if not (np.isin(contrast, [0, 1]).all() and (contrast.sum(axis=0) == 1).all()):
        return []
    (first, *others) = _sources(factor)
    name = first if not others and _keeps_values(factor) else factor.name
    levels = factor.levels[contrast.argmax(axis=0)]
    return [f"{rename(name)}: {rename(level)}" for level in levels]
