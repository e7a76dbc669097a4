"""Decide what each name in a term means: a column, a variable or a function."""

from __future__ import annotations

import ast
import builtins
import copy
import inspect
from collections import ChainMap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.messages import no_such_column, show
from jicostats._formula import patsy_bridge
from jicostats._formula.expression import (
    Column,
    Expression,
    Function,
    Symbol,
    Transform,
    Value,
    symbol_name,
)
from jicostats._formula.guard import library_name
from jicostats._formula.habits import instead_of
from jicostats._frames.columns import categories, holds_numbers, is_categorical
from jicostats._frames.state import is_plain
from jicostats._frames.table import Table

_ABSENT = object()
# Arguments that are no column even if they happen to have one value per row.
_SETTINGS = frozenset(["bins", "constraints", "contrast", "knots", "labels", "levels"])


def caller_namespace() -> Mapping[str, Any]:
    """Give the variables of the nearest caller outside the package."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "jicostats":
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame else {}


def parse(code: str, table: Table) -> ast.expr:
    """Parse an operand as Python."""
    try:
        return ast.parse(f"({code})", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        note = ", nor is that valid Python. Put an odd name inside Q('...')"
        raise ValueError(no_such_column(code, table.labels, note)) from None


def quoted(node: ast.expr, table: Table) -> int | None:
    """Give the position of the column in ``Q(...)``, or None for any other code."""
    if not (isinstance(node, ast.Call) and _dotted(node.func) == ["Q"]):
        return None
    try:
        (label,) = map(ast.literal_eval, node.args)
        position = table.find(label)
    except (TypeError, ValueError):
        raise ValueError(
            f"Q takes one column name in quotes, got {ast.unparse(node)}."
        ) from None
    if position is None:
        position = table.find_name(str(label))
    return table.position(label) if position is None else position


def bind(code: str, table: Table, namespace: Mapping[str, Any]) -> Expression:
    """Tie each name to what it means now. Per-row variables join the table."""
    tree = parse(code, table)
    binder = _Binder(tree, table, namespace)
    try:
        bound = ast.unparse(binder.visit(tree))
    except RecursionError:
        raise ValueError(
            f"The term {show(code)} is too long. Compute it as a column of the data."
        ) from None
    expression = Expression(code, bound, tuple(binder.symbols))
    is_word = not isinstance(tree, ast.Call | ast.Subscript)
    if is_word and not expression.columns and not _is_matrix(expression, table):
        raise ValueError(no_such_column(code, table.labels))
    return expression


class _Binder(ast.NodeTransformer):
    """Replaces each name, or dotted name, by a numbered symbol."""

    def __init__(
        self, tree: ast.expr, table: Table, namespace: Mapping[str, Any]
    ) -> None:
        self.symbols: list[Symbol] = []
        self._table = table
        self._namespace = namespace
        nodes = list(ast.walk(tree))
        self._parents = {c: node for node in nodes for c in ast.iter_child_nodes(node)}
        # Noted now, since the visit renames the functions.
        self._codings = {node for node in nodes if _is_call_of(node, "C")}
        self._identities = [tree] if _is_call_of(tree, "I") else []
        self._makes_text = any(map(_makes_text, nodes))
        self._local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def visit_Call(self, node: ast.Call) -> ast.AST:
        position = quoted(node, self._table)
        if position is None:
            return self._folded(node) or self.generic_visit(node)
        return self._add(self._column(self._table.labels[position], node))

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self._folded(node) or self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._reference(node, [node.id])

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        path = _dotted(node)
        return self._reference(node, path) if path else self.generic_visit(node)

    def _folded(self, node: ast.Call | ast.Subscript) -> ast.AST | None:
        """Compute code that reads no column, so that only its result is kept.

        In ``bs(x, knots=np.quantile(w, q))`` the knots are kept, and not all of w.
        """
        value = self._listed(self._constant(node), node)
        if self._is_per_row(value, node):
            if isinstance(node, ast.Call):
                return None
            return self._add(self._outside_column(ast.unparse(node), value, node))
        return self._add(Value(copy.deepcopy(value))) if self._keeps(value) else None

    def _constant(self, node: ast.expr) -> Any:
        scope: dict[str, Any] = {"__builtins__": {}}
        for name in (n for n in ast.walk(node) if isinstance(n, ast.Name)):
            called = self._is_called(name)
            is_column = not called and self._table.find_name(name.id) is not None
            scope[name.id] = self._lookup(name.id, called)
            if is_column or name.id in self._local or scope[name.id] is _ABSENT:
                return _ABSENT
        try:
            with np.errstate(all="ignore"):
                return eval(ast.unparse(node), scope)
        except Exception:
            # It fails again when the whole term is evaluated, which explains it.
            return _ABSENT

    def _listed(self, value: Any, node: ast.expr) -> Any:
        """Turn pandas' knots or levels into a list, which can be saved."""
        containers = pd.Series | pd.Index | pd.api.extensions.ExtensionArray
        if isinstance(value, pd.IntervalIndex) or not self._is_setting(node):
            return value
        return value.tolist() if isinstance(value, containers) else value

    def _outside_column(self, name: str, values: Any, node: ast.expr | None) -> Column:
        self._table.extra[name] = self._table.per_row(values, f"Variable {name}")
        return self._column(name, node)

    def _reference(self, node: ast.expr, path: list[str]) -> ast.AST:
        if path[0] in self._local:
            return node
        symbol, used = self._as_column(node, path) or self._as_variable(node, path)
        result: ast.expr = self._add(symbol)
        for attribute in path[used:]:
            result = ast.Attribute(result, attribute, ast.Load())
        return result

    def _as_column(self, node: ast.expr, path: list[str]) -> tuple[Symbol, int] | None:
        """Find the longest start of a dotted name, like Sepal.Length, in the data."""
        if len(path) == 1 and self._is_contrast(node, path[0]):
            return None
        # A column is never called, so C(x) and np.log(x) survive columns C and np.
        for used in range(len(path) - self._is_called(node), 0, -1):
            position = self._table.find_name(".".join(path[:used]))
            if position is None:
                continue
            if used < len(path) and inspect.ismodule(self._lookup(path[0], False)):
                return None
            label = self._table.labels[position]
            if path[used : used + 1] == ["cat"]:  # Its codes count unused categories.
                return Column(label, False, categories(self._table.column(label))), used
            return self._column(label, node if used == len(path) else None), used
        return None

    def _as_variable(self, node: ast.expr, path: list[str]) -> tuple[Symbol, int]:
        called = self._is_called(node)
        value = self._lookup(path[0], called and len(path) == 1)
        used = 1
        while used < len(path) and value is not _ABSENT and not _is_data(value):
            value = getattr(value, path[used], _ABSENT)
            used = used + 1
        name = ".".join(path[:used])
        value = self._listed(value, node) if used == len(path) else value
        if value is _ABSENT:
            if called and len(path) == used:
                raise ValueError(
                    f"The formula calls {name}, which is not defined. "
                    f"{instead_of(name)}"
                )
            raise ValueError(no_such_column(name, self._table.labels))
        if self._is_per_row(value, node):
            whole = node if used == len(path) else None
            return self._outside_column(name, value, whole), used
        if self._keeps(value):
            return Value(copy.deepcopy(value)), used
        known = library_name(value)
        kind = patsy_bridge.transform_class(value) if called else None
        symbol = Transform if kind else Function
        return symbol(known) if known else symbol(name, kind or value), used

    def _lookup(self, name: str, called: bool) -> Any:
        """Search the caller, then patsy, NumPy as np, and Python."""
        value = self._namespace.get(name, _ABSENT)
        # A variable such as scale = 2 does not hide the function of that name.
        if value is not _ABSENT and (callable(value) or not called):
            return value
        if name in patsy_bridge.FUNCTIONS:
            return patsy_bridge.function(name)
        if name == "np":
            return np
        # The misspelt column in np.log(id) or np.log(max) is not Python's function.
        if called or name in ("abs", "bool", "float", "int", "object", "str"):
            return getattr(builtins, name, _ABSENT)
        return _ABSENT

    def _column(self, label: Hashable, node: ast.expr | None) -> Column:
        values = self._table.column(label)
        parent = self._parents.get(node) if node else None
        if parent in self._codings:
            return Column(label, numeric=False)
        if is_categorical(values) and values.cat.ordered:
            return Column(label, numeric=False, order=values.cat.categories)
        # Masks, subscripts and I(flag) need their booleans and integers.
        exact = isinstance(
            getattr(parent, "op", None), ast.BitAnd | ast.BitOr | ast.Invert
        ) or (isinstance(parent, ast.Subscript) and parent.slice is node)
        exact |= values.dtype.kind == "b" and parent in self._identities
        kinds = {"i": "int64", "u": "int64", "b": "bool"} if self._makes_text else {}
        numeric = not exact and holds_numbers(values)
        return Column(label, numeric, dtype=kinds.get(values.dtype.kind))

    def _add(self, symbol: Symbol) -> ast.Name:
        self.symbols.append(symbol)
        return ast.Name(symbol_name(len(self.symbols) - 1), ast.Load())

    def _is_called(self, node: ast.expr) -> bool:
        parent = self._parents.get(node)
        return isinstance(parent, ast.Call) and parent.func is node

    def _is_contrast(self, node: ast.expr, name: str) -> bool:
        return name in patsy_bridge.CONTRASTS and self._is_setting(node)

    def _is_setting(self, node: ast.expr) -> bool:
        parent = self._parents.get(node)
        if isinstance(parent, ast.Call) and parent in self._codings:
            return node in parent.args[1:]
        return isinstance(parent, ast.keyword) and parent.arg in _SETTINGS

    def _is_per_row(self, value: Any, node: ast.expr) -> bool:
        if self._is_setting(node) or not len(self._table):
            return False
        if isinstance(value, list | tuple):
            return len(value) == len(self._table)
        if isinstance(value, pd.Series) and len(value) > len(self._table):
            return bool(self._table.index.isin(value.index).all())
        return getattr(value, "shape", None) == (len(self._table),)

    def _keeps(self, value: Any) -> bool:
        """Tell whether a value may be saved: not a lookup from each row's id, say."""
        is_lookup = isinstance(value, dict) and len(value) >= len(self._table) > 0
        return not is_lookup and is_plain(value)


def _is_matrix(expression: Expression, table: Table) -> bool:
    """Tell whether a variable has the table's rows, as a 2-D array may."""
    values = (getattr(s, "value", getattr(s, "own", None)) for s in expression.symbols)
    shapes = (getattr(value, "shape", None) for value in values)
    return any(isinstance(s, tuple) and s[:1] == (len(table),) for s in shapes)


def _makes_text(node: ast.AST) -> bool:
    """Tell code that may write numbers out, and so tell 1 from 1.0."""
    if isinstance(node, ast.Constant):
        return node.value in ("str", "string", "U", "category")
    name = getattr(node, "id", None) or getattr(node, "attr", None)
    return isinstance(node, ast.JoinedStr) or name in ("str", "str_", "repr", "format")


def _is_data(value: Any) -> bool:
    return isinstance(value, pd.Series) or is_plain(value)


def _is_call_of(node: ast.AST | None, name: str) -> bool:
    return isinstance(node, ast.Call) and _dotted(node.func)[-1:] == [name]


def _dotted(node: ast.expr) -> list[str]:
    """Give the parts of ``a.b.c``, or nothing for any other code."""
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and (start := _dotted(node.value)):
        return [*start, node.attr]
    return []
