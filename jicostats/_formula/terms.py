"""A formula read against the columns of a table, before anything is learnt."""

from __future__ import annotations

import ast
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jicostats._base.arrays import Ints
from jicostats._base.messages import no_such_column, show
from jicostats._formula import patsy_bridge
from jicostats._formula.expression import Expression
from jicostats._formula.names import bind, parse, quoted
from jicostats._formula.parser import Key, Parser, Term, split
from jicostats._frames.columns import holds_numbers
from jicostats._frames.table import Table


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """The terms of a model, split into plain numeric columns and all the rest.

    Attributes
    ----------
    block, block_places : ndarray
        The plain numeric columns: their positions in the table, and among the terms.
    terms : dict
        The other terms by their place, as tuples of keys into `expressions`.
    response : Expression or None
        None if the response came as an array.
    typed : set
        The positions of the columns that the formula names, and not only the dot.
    """

    block: Ints
    block_places: Ints
    terms: dict[int, Term] = field(default_factory=dict)
    expressions: dict[Key, Expression] = field(default_factory=dict)
    formula: str | None = None
    response: Expression | None = None
    intercept: bool = True
    typed: Collection[int] = ()

    @property
    def evaluated(self) -> list[Expression]:
        """The response and every factor outside the block."""
        response = [] if self.response is None else [self.response]
        return [*response, *self.expressions.values()]

    @property
    def stateful(self) -> list[Hashable]:
        """The names of the factors that learn from the rows."""
        return [expression.name for expression in self.evaluated if expression.stateful]

    @property
    def text_columns(self) -> list[tuple[Hashable, bool]]:
        """The columns that become dummies, each with whether the formula names it."""
        return [
            (expression.columns[0].label, isinstance(key, str) or key in self.typed)
            for key, expression in self.expressions.items()
            if expression.is_column and not expression.columns[0].numeric
        ]


def read_formula(
    formula: str,
    table: Table,
    *,
    groups: int | None = None,
    clusters: int | None = None,
    namespace: Mapping[str, Any],
) -> ModelTerms:
    """Parse a formula. `groups` and `clusters` are the positions of those columns."""
    left, right = split(formula, lambda text: table.find(text) is not None)
    reader = _Reader(table, namespace)
    key = reader.key(left)
    if isinstance(key, int):
        response = Expression.of_column(table.labels[key], numeric=True)
    else:
        response = bind(key, table, namespace)
    reader.reserved = {groups, clusters, *_positions(response, table)}
    found = Parser(reader.resolve, reader.absent, len(table)).parse(right)
    terms = reader.without_overridden(list(found))
    if key == groups or (key,) in terms:
        role = "the groups column" if key == groups else "a predictor"
        raise ValueError(
            f"The response {show(response.name)} is also {role}. Use it in only one "
            "of these roles."
        )
    spec = replace(
        _spec(terms, table, namespace),
        formula=formula,
        response=response,
        intercept=found.intercept is not False,
        typed=reader.typed,
    )
    if groups is not None:
        _refuse_groups(spec, table, groups)
    return spec


def read_columns(table: Table, positions: Ints) -> ModelTerms:
    """ModelTerms a model whose terms are these columns."""
    if table.native.all():
        table.require_unique(positions)
        return ModelTerms(positions, np.arange(len(positions)))
    return _spec([(i,) for i in positions.tolist()], table, {})


def groups_as_predictor(label: Hashable) -> ValueError:
    """Explain why the groups are no predictor."""
    return ValueError(
        f"{show(label)} is the groups column and cannot also be a predictor: each "
        "group has its own intercept already. Remove it from the predictors."
    )


@dataclass
class _Reader:
    """Turns the operands of a formula into keys."""

    table: Table
    namespace: Mapping[str, Any]
    reserved: set[int | None] = field(default_factory=set)
    typed: set[int] = field(default_factory=set)

    def resolve(self, operand: str) -> list[Key]:
        if operand == ".":
            return [i for i in range(len(self.table.labels)) if i not in self.reserved]
        key = self.key(operand)
        if isinstance(key, int):
            self.typed.add(key)
        return [key]

    def key(self, operand: str) -> Key:
        position = self.table.find(operand)
        if position is None:
            tree = parse(operand, self.table)
            position = quoted(tree, self.table)
            if position is None and not isinstance(tree, ast.Call):
                position = self.table.find_name(ast.unparse(tree))
        return _tidy(operand) if position is None else position

    def absent(self, term: Term) -> None:
        """Refuse a subtraction that misses, unless it only names columns."""
        for key in term:
            if isinstance(key, int):
                continue
            if not isinstance(parse(key, self.table), ast.Call):
                raise ValueError(no_such_column(key, self.table.labels, " to remove"))
            bind(key, self.table, self.namespace)
            if len(term) == 1:
                raise ValueError(
                    f"The formula removes {key}, which is not among the terms before "
                    "it. To leave a column out of the dot, subtract its bare name."
                )

    def without_overridden(self, terms: list[Term]) -> list[Term]:
        """Let ``C(x)`` take the place of a text column x that the dot brought in."""
        overridden: set[Term] = set()
        for key in [t[0] for t in terms if isinstance(t[0], str) and len(t) == 1]:
            if key.startswith("C("):
                expression = bind(key, self.table, self.namespace)
                overridden.update(
                    (i,)
                    for i in _positions(expression, self.table)[:1]
                    if i not in self.typed and not _is_numeric(i, self.table)
                )
        return [t for t in terms if t not in overridden] if overridden else terms


def _tidy(code: str) -> str:
    try:
        return patsy_bridge.tidy(code)
    except Exception:
        raise ValueError(f"The term {show(code)} is not valid in a formula.") from None


def _positions(expression: Expression, table: Table) -> list[int]:
    found = (table.find(column.label) for column in expression.columns)
    return [position for position in found if position is not None]


def _is_numeric(position: int, table: Table) -> bool:
    return table.native[position] or holds_numbers(table.column(table.labels[position]))


def _spec(terms: list[Term], table: Table, namespace: Mapping[str, Any]) -> ModelTerms:
    """Set the plain numeric columns apart from the terms that need evaluating."""
    columns = np.array(
        [t[0] if len(t) == 1 and isinstance(t[0], int) else -1 for t in terms],
        dtype=np.intp,
    )
    plain = columns >= 0
    table.require_unique(columns[plain])
    for place in np.flatnonzero(plain)[~table.native[columns[plain]]]:
        plain[place] = _is_numeric(columns[place], table)
    others = {place: terms[place] for place in np.flatnonzero(~plain).tolist()}
    keys = dict.fromkeys(key for term in others.values() for key in term)
    expressions = {key: _expression(key, table, namespace) for key in keys}
    return ModelTerms(columns[plain], np.flatnonzero(plain), others, expressions)


def _expression(key: Key, table: Table, namespace: Mapping[str, Any]) -> Expression:
    if isinstance(key, str):
        return bind(key, table, namespace)
    return Expression.of_column(
        table.labels[key], numeric=bool(_is_numeric(key, table))
    )


def _refuse_groups(spec: ModelTerms, table: Table, groups: int) -> None:
    label = table.labels[groups]
    alone = {
        key
        for key, expression in spec.expressions.items()
        if {column.label for column in expression.columns} == {label}
    }
    if groups in spec.block or any(alone.issuperset(t) for t in spec.terms.values()):
        raise groups_as_predictor(label)
