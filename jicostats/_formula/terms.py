"""A formula read against the columns of a table, before anything is learnt."""

from __future__ import annotations

import ast
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Ints
from jicostats._base.messages import no_such_column, show, spell
from jicostats._base.note import Note
from jicostats._base.warn import note
from jicostats._formula import patsy_bridge
from jicostats._formula.expression import Expression
from jicostats._formula.habits import (
    refuse_foreign_operators,
    refuse_spelt_columns,
    warn_of_lost_square,
    warn_of_numbered_columns,
)
from jicostats._formula.names import bind, parse, quoted
from jicostats._formula.parser import Key, Parser, Term, Terms, right_side, split
from jicostats._frames.columns import holds_numbers
from jicostats._frames.roles import Roles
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
    subtracted : set
        Those of them that it names only to leave them out.
    n_adjusted : int
        So many of the terms, the last ones, are covariates.
    """

    block: Ints
    block_places: Ints
    terms: dict[int, Term] = field(default_factory=dict)
    expressions: dict[Key, Expression] = field(default_factory=dict)
    formula: str | None = None
    response: Expression | None = None
    intercept: bool = True
    typed: Collection[int] = ()
    subtracted: Collection[int] = ()
    n_adjusted: int = 0

    @property
    def n_predictors(self) -> int:
        """The number of terms before the covariates."""
        return len(self.block) + len(self.terms) - self.n_adjusted

    def adjusts_for(self, label: Hashable) -> bool:
        """Tell whether a covariate outside the block reads a column."""
        return any(
            label in self.expressions[key].labels
            for place, term in self.terms.items()
            if place >= self.n_predictors
            for key in term
        )

    def imputable(self, table: Table) -> Ints:
        """Give the positions of the columns that only predictors read, as numbers."""
        is_predictor = self.block_places < self.n_predictors
        numeric = set(self.block[is_predictor].tolist())
        barred = set(self.block[~is_predictor].tolist())
        barred.update(_positions(self.response, table) if self.response else ())
        for place, term in self.terms.items():
            for column in (c for key in term for c in self.expressions[key].columns):
                if (position := table.find(column.label)) is not None:
                    fits = column.numeric and place < self.n_predictors
                    (numeric if fits else barred).add(position)
        return np.array(sorted(numeric - barred), dtype=np.intp)

    @property
    def evaluated(self) -> list[Expression]:
        """The response and every factor outside the block."""
        response = [] if self.response is None else [self.response]
        return [*response, *self.expressions.values()]

    @property
    def read_by_terms(self) -> list[Hashable]:
        """The labels of the columns that those read."""
        return list(dict.fromkeys(x for part in self.evaluated for x in part.labels))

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
    roles: Roles,
    adjust: object,
    namespace: Mapping[str, Any],
) -> ModelTerms:
    """Parse a formula, and the covariates to adjust for."""
    left, right = split(formula, lambda text: table.find(text) is not None)
    refuse_spelt_columns(formula, [left, *right], table)
    reader = _Operands(table, namespace)
    key = reader.key(left)
    if isinstance(key, int):
        response = Expression.of_column(table.labels[key], numeric=True)
    else:
        response = bind(key, table, namespace)
    covariates = reader.covariates(adjust)
    reader.reserved = {*roles.positions, *_positions(response, table)}
    reader.reserved |= reader.positions(covariates)
    copies = roles.copied_columns(table) if "." in right else {}
    copies = {i: role for i, role in copies.items() if i not in reader.reserved}
    reader.reserved |= set(copies)
    warn_of_numbered_columns(right, table)
    parsed = reader.parse(right)
    for position in sorted(set(copies) - reader.typed):
        text = (
            f"Column {show(table.labels[position])} holds the values that were given "
            f"as {copies[position]}=, so the dot leaves it out."
        )
        note(Note(text, kind="treatment"))
    terms = reader.without_overridden(list(parsed))
    groups = roles.groups.positions
    if both := [t for t in covariates if any(set(t) == set(other) for other in terms)]:
        names = [table.labels[k] if isinstance(k, int) else k for k in both[0]]
        raise ValueError(
            f"{show(':'.join(map(str, names)))} is both a predictor and in adjust=. "
            "Remove it from the formula: covariates are fitted in any case."
        )
    if key in groups or (key,) in terms + covariates:
        role = "a covariate" if (key,) in covariates else "a predictor"
        role = "the groups column" if key in groups else role
        raise ValueError(
            f"The response {show(response.name)} is also {role}. Use it in only one "
            "of these roles."
        )
    intercept = parsed.intercept is not False
    flags = _flags_as_levels(terms + covariates, table, reader.typed, intercept)
    spec = replace(
        _spec(terms + covariates, table, namespace, flags),
        n_adjusted=len(covariates),
        formula=formula,
        response=response,
        intercept=intercept,
        typed=reader.typed,
    )
    for position in groups:
        _refuse_groups(spec, table, position)
    used = {i for e in spec.evaluated for i in _positions(e, table)}
    used |= {*spec.block, *reader.reserved}
    return replace(spec, subtracted=reader.typed - used)


def read_columns(
    table: Table, predictors: Ints, covariates: Sequence[Hashable] = ()
) -> ModelTerms:
    """Describe a model of these columns. Covariates may be among the table's extras."""
    if table.native.all():
        table.require_unique(predictors)
        spec = ModelTerms(predictors, np.arange(len(predictors)))
    else:
        spec = _spec([(i,) for i in predictors.tolist()], table, {})
    for place, label in enumerate(covariates, start=len(predictors)):
        key = f"covariate {place}"
        numeric = holds_numbers(table.column(label))
        spec.terms[place] = (key,)
        spec.expressions[key] = Expression.of_column(label, numeric=numeric)
    return replace(spec, n_adjusted=len(covariates))


def groups_as_predictor(label: Hashable) -> ValueError:
    """Explain why the groups are no predictor."""
    return ValueError(
        f"{show(label)} is the groups column and cannot also be a predictor or a "
        "covariate: each group has its own intercept already. Remove it from there."
    )


@dataclass
class _Operands:
    """Turns the operands of a formula into keys."""

    table: Table
    namespace: Mapping[str, Any]
    reserved: set[int] = field(default_factory=set)
    typed: set[int] = field(default_factory=set)

    def parse(self, tokens: list[str]) -> Terms:
        repeated: dict[Key, None] = {}
        parser = Parser(self.resolve, self.absent, repeated.setdefault, len(self.table))
        parsed = parser.parse(tokens)
        for key in repeated:
            if isinstance(key, str) and not key.startswith("C("):
                warn_of_lost_square(key)
            elif isinstance(key, int) and _is_numeric(key, self.table):
                warn_of_lost_square(spell(self.table.labels[key]))
        return parsed

    def resolve(self, operand: str) -> list[Key]:
        if operand == ".":
            return [i for i in range(len(self.table.labels)) if i not in self.reserved]
        key = self.key(operand)
        if isinstance(key, int):
            self.typed.add(key)
        return [key]

    def covariates(self, adjust: object) -> list[Term]:
        """Read the right side of a formula, or a list of columns."""
        if adjust is None:
            return []
        if isinstance(adjust, str) and self.table.find(adjust) is not None:
            adjust = [adjust]
        if isinstance(adjust, list | tuple | pd.Index):
            positions = dict.fromkeys(map(self.table.position, adjust))
            self.typed.update(positions)
            return [(position,) for position in positions]
        if not isinstance(adjust, str):
            raise TypeError(
                "adjust must be the right side of a formula, such as 'age + C(sex)', "
                f"or a list of columns, got {type(adjust).__name__}."
            )
        tokens = right_side(adjust)
        refuse_spelt_columns(adjust, tokens, self.table)
        parsed = self.parse(tokens)
        if "." in tokens or parsed.intercept is False:
            raise ValueError(
                "adjust takes neither a dot nor - 1. Name the covariates, as in "
                "'age + C(sex)', and leave the intercept to the formula."
            )
        return list(parsed)

    def positions(self, terms: list[Term]) -> set[int]:
        """Give the columns that some terms read."""
        keys = {key for term in terms for key in term}
        factors = (_expression(key, self.table, self.namespace) for key in keys)
        return {i for factor in factors for i in _positions(factor, self.table)}

    def key(self, operand: str) -> Key:
        position = self.table.find(operand)
        if position is None:
            refuse_foreign_operators(operand, self.table)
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
    positions = map(table.find, expression.labels)
    return [position for position in positions if position is not None]


def _is_numeric(position: int, table: Table) -> bool:
    label = table.labels[position]
    return bool(table.native[position]) or holds_numbers(table.column(label))


def _flags_as_levels(
    terms: list[Term], table: Table, typed: Collection[int], intercept: bool
) -> list[int]:
    """List the boolean columns that need a dummy for False too, as in ``flag:x``.

    Any other is one column of 0 and 1, which spans what patsy's dummy for True does.
    """
    if intercept and all(len(term) == 1 for term in terms):
        return []
    present = {frozenset(term) for term in [*terms, *([()] if intercept else [])]}
    without_margin = {
        key
        for term in present
        for key in term
        if isinstance(key, int)
        and (len(term) > 1 or key in typed)
        and term - {key} not in present
    }
    return [
        key
        for key in without_margin
        if pd.api.types.infer_dtype(table.column(table.labels[key])) == "boolean"
    ]


def _spec(
    terms: list[Term],
    table: Table,
    namespace: Mapping[str, Any],
    flags: Sequence[int] = (),
) -> ModelTerms:
    """Set the plain numeric columns apart from the terms that need evaluating.

    The boolean columns among ``flags`` are categorical.
    """
    columns = np.array(
        [t[0] if len(t) == 1 and isinstance(t[0], int) else -1 for t in terms],
        dtype=np.intp,
    )
    plain = columns >= 0
    table.require_unique(columns[plain])
    for place in np.flatnonzero(plain)[~table.native[columns[plain]]]:
        plain[place] = _is_numeric(columns[place], table)
    plain &= ~np.isin(columns, flags)
    others = {place: terms[place] for place in np.flatnonzero(~plain).tolist()}
    keys = dict.fromkeys(key for term in others.values() for key in term)
    expressions = {key: _expression(key, table, namespace) for key in keys}
    for key in flags:
        expressions[key] = Expression.of_column(table.labels[key], numeric=False)
    return ModelTerms(columns[plain], np.flatnonzero(plain), others, expressions)


def _expression(key: Key, table: Table, namespace: Mapping[str, Any]) -> Expression:
    if isinstance(key, str):
        return bind(key, table, namespace)
    return Expression.of_column(table.labels[key], numeric=_is_numeric(key, table))


def _refuse_groups(spec: ModelTerms, table: Table, groups: int) -> None:
    label = table.labels[groups]
    alone = {key for key, part in spec.expressions.items() if part.labels == [label]}
    if groups in spec.block or any(alone.issuperset(t) for t in spec.terms.values()):
        raise groups_as_predictor(label)
