"""A piece of Python from a formula, with each of its names tied to a symbol."""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.memory import require_room_for_design
from jicostats._base.messages import listing, reason, show
from jicostats._formula import patsy_bridge
from jicostats._formula.guard import library, run_guarded
from jicostats._frames.columns import Index, Series, as_numbers, is_categorical, match
from jicostats._frames.labels import differ_in_type
from jicostats._frames.missing import NotFiniteError, require_finite
from jicostats._frames.state import encode_labels, encode_value
from jicostats._frames.table import Table


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the data.

    Attributes
    ----------
    numeric : bool
        Whether it is read as float64, so that no dtype overflows or rounds.
    order : pandas.Index or None
        The categories of an ordered column, on which comparisons depend.
    dtype : {"int64", "bool"} or None
        What a numeric column is turned back into, for a term that writes it as text.
    """

    label: Hashable
    numeric: bool
    order: Index | None = None
    dtype: str | None = None

    def read(self, table: Table) -> Series:
        """Give a copy that the term may do with as it likes."""
        values = table.column(self.label)
        if self.numeric:
            numbers = as_numbers(values, self.label)
            require_finite(numbers, f"Column {show(self.label)}", table)
            with np.errstate(invalid="ignore"):
                typed = numbers.astype(self.dtype or float)
            exact = typed if (typed == numbers).all() else numbers.copy()
            return pd.Series(exact, name=self.label)
        if self.order is not None:
            codes = match(pd.Index(values), self.order)
            require_known(values[codes < 0].unique(), self.order, self.label)
            return pd.Series(pd.Categorical.from_codes(codes, self.order, ordered=True))
        if is_categorical(values):
            values = values.cat.remove_unused_categories()
        else:
            values = values.astype(object).infer_objects()
        return values.reset_index(drop=True).copy()


@dataclass(frozen=True, eq=False)
class Value:
    """A plain variable of the caller, as it was at the fit."""

    value: Any


@dataclass(frozen=True, eq=False)
class Function:
    """A function of the allow-list, or any object of the user's.

    Attributes
    ----------
    name : str
        In the allow-list, or as the formula spells the user's object.
    own : object
        The user's object, or the class of the user's stateful transform.
    """

    name: str
    own: Any = None

    def get(self) -> Any:
        """Give the object itself."""
        return library()[self.name] if self.own is None else self.own


@dataclass(frozen=True, eq=False)
class Transform(Function):
    """One call of a stateful transform, and what it has learnt."""

    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def _patsy_name(self) -> str | None:
        return self.name.removeprefix("patsy.") if self.own is None else None

    @property
    def _class(self) -> Any:
        return self.own or patsy_bridge.transform_class(self.get())

    def learn(self, *args: Any, **kwargs: Any) -> Transform:
        """Give the transform that has learnt from these arguments."""
        sizes = [kwargs.get(name) for name in ("df", "degree")]
        asked = [int(size) for size in sizes if isinstance(size, Integral)]
        if self._patsy_name and args and asked:
            # A spline has that many columns, and some kinds a square of that size.
            require_room_for_design(max(np.size(args[0]), *asked), max(asked))
        transform = self._class()
        transform.memorize_chunk(*args, **kwargs)
        transform.memorize_finish()
        return replace(self, memory=patsy_bridge.memory_of(transform, self._patsy_name))

    def apply(self, *args: Any, **kwargs: Any) -> Any:
        """Transform the arguments with what was learnt."""
        transform = patsy_bridge.restore(self._class, self._patsy_name, self.memory)
        return transform.transform(*args, **kwargs)


Symbol: TypeAlias = Column | Value | Function


def symbol_name(position: int) -> str:
    """Give the name by which code refers to a symbol."""
    return f"_{position}"


@dataclass(frozen=True, eq=False)
class Expression:
    """Code such as ``_0(_1, df=4)``, its symbols, and its name in the output.

    ``from_file`` says that it is not the user's own, and runs under guard.
    """

    name: Hashable
    code: str
    symbols: tuple[Symbol, ...]
    from_file: bool = False

    @classmethod
    def of_column(cls, label: Hashable, *, numeric: bool) -> Expression:
        """Make the expression that is just a column."""
        return cls(label, symbol_name(0), (Column(label, numeric),))

    @property
    def is_column(self) -> bool:
        """Whether this is a column and nothing else."""
        return self.code == symbol_name(0) and bool(self.columns)

    @property
    def columns(self) -> list[Column]:
        """The columns that it reads."""
        return [symbol for symbol in self.symbols if isinstance(symbol, Column)]

    @property
    def labels(self) -> list[Hashable]:
        """The labels of those columns, each once."""
        return list(dict.fromkeys(column.label for column in self.columns))

    @property
    def tree(self) -> ast.expr:
        """The parsed code."""
        return ast.parse(self.code, mode="eval").body

    def symbol(self, node: ast.AST) -> Symbol | None:
        """Give what a node of the `tree` stands for, if it is the name of a symbol."""
        return self._by_name.get(node.id) if isinstance(node, ast.Name) else None

    @cached_property
    def _by_name(self) -> dict[str, Symbol]:
        return {symbol_name(i): symbol for i, symbol in enumerate(self.symbols)}

    @property
    def stateful(self) -> bool:
        """Whether it learns from the rows, as ``center`` and ``bs`` do."""
        return any(isinstance(symbol, Transform) for symbol in self.symbols)

    @property
    def elementwise(self) -> bool:
        """Whether it plainly treats each row alone, as ``np.log(x + 1)`` does."""
        mixes_rows = re.search(r"[\[@]|\.[^\W\d]|\b(for|lambda)\b", self.code)
        return not mixes_rows and all(map(_is_elementwise, self.symbols))

    def learn(self, table: Table) -> Expression:
        """Give the expression whose transforms have learnt from the selected rows."""
        symbols = list(self.symbols)

        def learning(i: int, blank: Transform, /, *args: Any, **kwargs: Any) -> Any:
            _require_finite_input(args, self.name, table)
            symbols[i] = learnt = blank.learn(*args, **kwargs)
            return learnt.apply(*args, **kwargs)

        if self.stateful:
            self.evaluate(table, learning)
        return replace(self, symbols=tuple(symbols))

    def evaluate(self, table: Table, learning: Callable[..., Any] | None = None) -> Any:
        """Run the code on the selected rows, which must have no gaps.

        ``learning`` stands in for each transform, and gets its number and itself first.
        """
        if self.is_column:
            return self.columns[0].read(table)
        scope: dict[str, Any] = {"__builtins__": {}}
        for i, symbol in enumerate(self.symbols):
            if isinstance(symbol, Transform):
                call = partial(learning, i, symbol) if learning else symbol.apply
                scope[symbol_name(i)] = call
            elif isinstance(symbol, Column):
                scope[symbol_name(i)] = symbol.read(table)
            else:
                value = symbol.value if isinstance(symbol, Value) else symbol.get()
                scope[symbol_name(i)] = value
        try:
            # What is not finite is reported afterwards, with its row.
            with np.errstate(all="ignore"):
                return (run_guarded if self.from_file else eval)(self.code, scope)
        except NotFiniteError:
            raise
        except Exception as error:
            raise ValueError(self._failure(error, table)) from None

    def _failure(self, error: Exception, table: Table) -> str:
        start = f"The term {self.name} cannot be evaluated"
        if patsy_bridge.is_beyond_knots(error):
            return (
                f"{start}: a value lies outside the range of the spline. Fit with "
                "wider lower_bound= and upper_bound=, or use cr(), which extrapolates."
            )
        message = f"{start}: {reason(error)}."
        if "^" in self.code:
            return f"{message} Write a power as **, as in I(x**2)."
        for column in self.columns:
            values = table.column(column.label)
            if len(values) and isinstance(first := values.iloc[0], str):
                label = show(column.label)
                return f"{message} Column {label} holds text, such as {show(first)}."
        return message


def require_known(unseen: Any, known: Index, name: Hashable) -> None:
    """Refuse levels that the fit did not see."""
    if len(unseen):
        raise ValueError(
            f"{show(name)} has the unseen level {listing(unseen)}. The known levels "
            f"are {listing(known, 30)}. "
            + (differ_in_type(unseen, known) or "Recode those rows, or leave them out.")
        )


def _is_elementwise(symbol: Symbol) -> bool:
    if isinstance(symbol, Column):
        return True
    if isinstance(symbol, Value):
        return bool(np.isscalar(symbol.value))
    is_pure = symbol.name.startswith("patsy.") or isinstance(symbol.get(), np.ufunc)
    return symbol.own is None and is_pure


def _require_finite_input(args: tuple[Any, ...], name: Hashable, table: Table) -> None:
    """Catch a bad row before a transform spreads it over all the others."""
    values = np.asarray(args[0] if args else ())
    if values.dtype.kind == "f" and values.shape[:1] == (len(table),):
        require_finite(values, f"The input of {name}", table)


def fingerprint(expression: Expression, contrast: Floats | None = None) -> str:
    """Give a text of the code, and of all the values that it uses or has learnt."""
    parts = [expression.code, *map(encode_symbol, expression.symbols), contrast]
    return json.dumps(parts, default=np.ndarray.tolist)


def encode_symbol(symbol: Symbol) -> dict[str, Any]:
    """Give a symbol as plain state, as saved files hold it."""
    if isinstance(symbol, Column):
        return {
            "kind": "column",
            "label": encode_value(symbol.label),
            "numeric": symbol.numeric,
            "order": None if symbol.order is None else encode_labels(symbol.order),
        } | ({"dtype": symbol.dtype} if symbol.dtype else {})
    if isinstance(symbol, Value):
        return {"kind": "value", "value": encode_value(symbol.value)}
    state = {"kind": "function", "name": symbol.name, "own": symbol.own is not None}
    if not isinstance(symbol, Transform):
        return state
    memory = {key: encode_value(value) for key, value in symbol.memory.items()}
    return state | {"kind": "transform", "memory": memory}
