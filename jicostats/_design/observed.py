"""The values that each variable has: its range, or its levels.

A variable is categorical if the design uses it only through levels, whatever its dtype.
The built factors are asked, and not their text: what do they give between its values?
"""

from __future__ import annotations

import ast
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.warn import ignoring
from jicostats._design import meaning
from jicostats._design.design import Design
from jicostats._design.factor import Factor
from jicostats._frames.columns import Index, as_numbers, factorize, holds_numbers
from jicostats._frames.table import Table

# A summary shows a curve at these quantiles, against the median.
_QUANTILES = [0.1, 0.25, 0.75, 0.9]
_FEW = 12  # So many numbers may be codes, such as months. More are measurements.
_PROBED = 200  # So many rows show what a factor does between the values of a column.
_OPPOSITES: dict[type, ast.cmpop] = {
    ast.Eq: ast.NotEq(),
    ast.NotEq: ast.Eq(),
    ast.Lt: ast.GtE(),
    ast.LtE: ast.Gt(),
    ast.Gt: ast.LtE(),
    ast.GtE: ast.Lt(),
}


@dataclass(frozen=True)
class Observed:
    """The values that one variable has.

    Attributes
    ----------
    typical : object
        The mean, or the commonest level.
    levels : list or None
        Those of a variable that is categorical or has only two values, reference first.
    low, high : ndarray of shape (groups,)
    median : float
    quantiles : ndarray
        These three describe any other variable.
    examples : list or None
        A value for each level, if the levels are classes of values, as "age > 65" is.
    """

    typical: Any
    levels: list[Any] | None = None
    low: Floats | None = None
    high: Floats | None = None
    median: float = np.nan
    quantiles: Floats | None = None
    examples: list[Any] | None = None

    @classmethod
    def of_numbers(cls, values: Floats, codes: Ints) -> Observed:
        """Describe a numeric column, given each row's group."""
        by_group = pd.Series(values).groupby(codes)
        low = np.asarray(by_group.min(), np.float64)
        high = np.asarray(by_group.max(), np.float64)
        ends = [float(low.min()), float(high.max())]
        if np.isin(values, ends).all():
            return cls(float(values.mean()), list(dict.fromkeys(ends)))
        median, *others = np.quantile(values, [0.5, *_QUANTILES], method="nearest")
        quantiles = np.setdiff1d(others, [median])
        return cls(float(values.mean()), None, low, high, float(median), quantiles)

    def in_data(self, value: Any) -> Any:
        """Give a value of the data for a class of values, and any other as it is."""
        if self.levels and self.examples and value in self.levels:
            return self.examples[self.levels.index(value)]
        return value


class Observations(Mapping[Hashable, Observed]):
    """Describes the variables that X does not hold as they are, each when first asked.

    It keeps a copy of their columns, such as age under a spline.
    """

    def __init__(self, design: Design, table: Table, codes: Ints) -> None:
        self._design = design
        self._codes = codes
        self._columns = {
            label: table.column(label).reset_index(drop=True).copy()
            for label in design.layout.columns
        }
        self._derived = {
            name: factor
            for name, factor in meaning.derived(design).items()
            if factor.rowwise and factor.width == 1
        }
        self._described: dict[Hashable, Observed] = {}

    def __iter__(self) -> Iterator[Hashable]:
        return iter([*self._columns, *self._derived])

    def __len__(self) -> int:
        return len(self._columns) + len(self._derived)

    def __getitem__(self, name: Hashable) -> Observed:
        if name not in self._described:
            describe = self._of_derived if name in self._derived else self._of_column
            with ignoring():  # The factors gave their warnings at the fit.
                self._described[name] = describe(name)
        return self._described[name]

    def _of_derived(self, name: Hashable) -> Observed:
        factor = self._derived[name]
        values = factor.evaluate(self._rows(factor, np.arange(len(self._codes))))
        if factor.levels is None:
            return Observed.of_numbers(np.asarray(values[:, 0], float), self._codes)
        order = np.argsort(meaning.ranks(self._design, factor))
        commonest = np.bincount(values.astype(np.intp)).argmax()
        levels = factor.levels
        return Observed(levels.tolist()[commonest], levels[order].tolist())

    def _of_column(self, name: Hashable) -> Observed:
        values = self._columns[name]
        design = self._design
        factors = [f for f in design.layout.factors if name in f.expression.labels]
        own = [f for f in factors if f.rowwise and len(f.expression.labels) == 1]
        is_plain = name in design.labels.take(design.layout.plain).tolist()
        only_own = len(own) == len(factors) and not is_plain
        if pd.api.types.infer_dtype(values) == "boolean":
            truths = values.astype(bool)
            return Observed(bool(truths.mean() > 0.5), np.unique(truths).tolist())
        as_measured = None
        if holds_numbers(values):
            numbers = as_numbers(values, name)
            ordered = np.unique(numbers)
            kinds = {self._between(f, name, numbers, ordered) for f in factors}
            if "undefined" not in kinds:
                as_measured = Observed.of_numbers(numbers, self._codes)
                are_codes = "steps" in kinds and len(ordered) <= _FEW
                if not (are_codes or (only_own and kinds == {"steps"})):
                    return as_measured

        codes, distinct = factorize(values, name)
        counts = np.bincount(codes)
        rows = np.unique(codes, return_index=True)[1]
        results = [factor.evaluate(self._rows(factor, rows)) for factor in own]
        ranks = [
            meaning.ranks(design, factor)[result.astype(np.intp)]
            for factor, result in zip(own, results, strict=True)
            if factor.levels is not None
        ]
        order = np.lexsort([np.arange(len(distinct)), *reversed(ranks)])
        is_listed = len(distinct) <= _FEW or distinct.inferred_type == "string"
        if only_own and (len(ranks) == len(own) or not is_listed):
            outcomes = np.column_stack(results)
            classes = np.unique(outcomes, return_inverse=True, axis=0)[1]
            classes = pd.factorize(classes.ravel()[order])[0]
            firsts = order[np.unique(classes, return_index=True)[1]]
            is_few = len(ranks) == len(own) or len(firsts) <= _FEW
            if is_few and len(firsts) < len(distinct):
                levels = [_class_name(own, results, i, distinct) for i in firsts]
                commonest = np.bincount(classes, counts[order]).argmax()
                examples = distinct[firsts].tolist()
                return Observed(levels[commonest], levels, examples=examples)
        if is_listed or (ranks and (len(ranks) == len(own) or as_measured is None)):
            typical = distinct.tolist()[counts.argmax()]
            return Observed(typical, distinct[order].tolist())
        if as_measured is not None:
            return as_measured
        # Many values with none between them, such as dates: some stand for the rest.
        median, *others = np.quantile(codes, [0.5, *_QUANTILES], method="nearest")
        shown = distinct[list(dict.fromkeys([median, *others]))].tolist()
        return Observed(shown[0], shown)

    def _between(
        self, factor: Factor, name: Hashable, numbers: Floats, ordered: Floats
    ) -> Literal["smooth", "steps", "undefined"]:
        """Say what a factor gives between the ``ordered`` values of a column."""
        as_it_is = factor.expression.is_column and factor.levels is None
        if as_it_is or not factor.rowwise:
            return "smooth"
        spread = np.linspace(0, len(numbers) - 1, _PROBED, dtype=np.intp)
        rows = np.unique([*spread, numbers.argmin(), numbers.argmax()])
        # Each row moves towards its neighbour, by shares at which no threshold lies.
        places = ordered.searchsorted(numbers[rows])
        neighbours = np.where(places + 1 < len(ordered), places + 1, places - 1)
        moves = np.outer([0.371, 0.372], ordered[neighbours] - numbers[rows])
        try:
            first, second = (
                factor.evaluate(self._rows(factor, rows, {name: numbers[rows] + move}))
                for move in moves
            )
        except (ValueError, TypeError):
            return "undefined"
        is_flat = factor.levels is not None or np.array_equal(first, second)
        return "steps" if is_flat else "smooth"

    def _rows(
        self, factor: Factor, rows: Ints, instead: Mapping[Hashable, Any] | None = None
    ) -> Table:
        """Give some rows of the columns that a factor reads."""
        columns = {c: self._columns[c].array[rows] for c in factor.expression.labels}
        return meaning.table_of({**columns, **(instead or {})})


def _class_name(
    factors: list[Factor], results: list[Any], i: int, distinct: Index
) -> str:
    """Name the values that give what the ith does, so that no value is so named."""
    names = []
    for factor, result in zip(factors, results, strict=True):
        code = _unwrapped(ast.parse(str(factor.name), mode="eval").body)
        if factor.levels is None:
            numbers = ", ".join(f"{x:.10g}" for x in result[i])
            names.append(f"{ast.unparse(code)} = {numbers}")
            continue
        level = factor.levels.tolist()[result[i]]
        is_label = isinstance(level, str | pd.Interval)
        if isinstance(level, bool):
            names.append(ast.unparse(code if level else _negated(code)))
        elif is_label and str(level) not in distinct.tolist():
            names.append(str(level))
        else:
            names.append(f"{ast.unparse(code)} = {level}")
    return " and ".join(names)


def _unwrapped(code: ast.expr) -> ast.expr:
    """Give a factor as it was written, without ``I()`` and ``C()``."""
    match code:
        case ast.Call(ast.Name("I" | "C"), [inner, *_]):
            return _unwrapped(inner)
    return code


def _negated(code: ast.expr) -> ast.expr:
    match code:
        case ast.Compare(left, [op], right) if type(op) in _OPPOSITES:
            return ast.Compare(left, [_OPPOSITES[type(op)]], right)
    return ast.UnaryOp(ast.Not(), code)
