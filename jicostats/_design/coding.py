"""From terms and complete rows to a design: levels, contrasts and column names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._base.memory import require_room_for_design
from jicostats._base.messages import listing, reason, show
from jicostats._design.design import Design
from jicostats._design.factor import Factor, learn_factor
from jicostats._design.layout import Layout, Part, Product, product_names
from jicostats._formula import patsy_bridge
from jicostats._formula.expression import Expression
from jicostats._formula.parser import Key, Term
from jicostats._formula.terms import ModelTerms
from jicostats._frames.columns import Index, label_index
from jicostats._frames.table import Table

# The factors of one product, each with whether it gets a dummy for every level.
Recipe: TypeAlias = list[tuple[Key, bool]]

_MOST_SUBSETS = 1_000_000
_MOST_CROSSED = 12


def learn(
    spec: ModelTerms,
    table: Table,
    groups: Index,
    *,
    response: Hashable = "y",
    levels: Mapping[Hashable, Index] | None = None,
) -> Design:
    """Learn a design from the selected rows of a table, which must have no gaps.

    `response` names a response that is not among the terms. `levels` maps the names of
    categorical factors to levels that replace those of the rows.
    """
    layout, labels, count = _lay_out(spec, table, levels or {})
    terms = labels[:count]
    if not len(terms):
        raise ValueError("The model has no predictors. Give it at least one.")
    if table.named:
        _require_distinct(labels)
    outcome = None
    if spec.response is not None:
        outcome = _outcome(spec.response, table)
        response = spec.response.name
    return Design(
        spec.formula,
        response,
        terms,
        groups,
        spec.intercept,
        layout,
        outcome,
        table.named,
        labels[count:],
    )


def _outcome(response: Expression, table: Table) -> Factor:
    if response.is_column and response.columns[0].numeric:
        return Factor(response)
    factor, _ = learn_factor(response, table)
    truths = factor.levels is not None and factor.levels.dtype == bool
    if factor.width != 1 or (factor.levels is not None and not truths):
        raise ValueError(
            f"The response {factor.name} must be one column of numbers, not text, "
            "categories or a matrix. Convert it, or choose another response."
        )
    return Factor(factor.expression, rowwise=factor.rowwise)


def _lay_out(
    spec: ModelTerms, table: Table, levels: Mapping[Hashable, Index]
) -> tuple[Layout, Index, int]:
    """Give the layout, the names of its columns, and how many are predictors."""
    labels = table.labels.take(spec.block).rename(None)
    if not spec.terms:
        return Layout(len(labels), spec.block_places), labels, spec.n_predictors
    factors = {}
    choices = {}
    for key, term in spec.expressions.items():
        factors[key], choices[key] = learn_factor(term, table, levels.get(term.name))
    numbers = {key: i for i, key in enumerate(factors)}
    recipes = _recipes(spec, factors, len(table))
    width = sum(_width(recipe, factors) for term in recipes.values() for recipe in term)
    require_room_for_design(len(table), len(labels) + width)

    @cache
    def coded(key: Key, full: bool) -> tuple[Part, list[str]]:
        factor = factors[key]
        if factor.levels is None:
            return (numbers[key], None), factor.column_names
        matrix, ends = _contrast(factor, factor.levels, choices[key], full)
        return (numbers[key], matrix), [f"{factor.name}{end}" for end in ends]

    plain = dict(zip(spec.block_places.tolist(), labels.tolist(), strict=True))
    names: list[Hashable] = []
    products = []
    starts = [0]
    for place in range(len(plain) + len(recipes)):
        if place in plain:
            names.append(plain[place])
        for recipe in recipes.get(place, ()):
            parts, of_parts = zip(*itertools.starmap(coded, recipe), strict=True)
            products.append(Product(len(names), parts))
            names += product_names(of_parts)
        starts.append(len(names))
    copied = np.array(starts, np.intp)[spec.block_places]
    layout = Layout(len(names), copied, tuple(factors.values()), tuple(products))
    return layout, label_index(names), starts[spec.n_predictors]


def _recipes(
    spec: ModelTerms, factors: Mapping[Key, Factor], rows: int
) -> dict[int, list[Recipe]]:
    """List the products of each term, coded so that no column is redundant."""
    numeric = {key for key, factor in factors.items() if factor.levels is None}
    coded = {p: t for p, t in spec.terms.items() if not numeric.issuperset(t)}
    recipes = {p: [[(key, False) for key in t]] for p, t in spec.terms.items()}
    if not coded:
        return recipes
    least = sum(_width(recipes[place][0], factors) for place in coded)
    require_room_for_design(rows, least, at_least=True)
    # Deciding on the coding looks at every subset of a term's categorical factors.
    crossed = [len(set(term) - numeric) for term in coded.values()]
    if sum(2**n for n in crossed) > _MOST_SUBSETS or max(crossed) > _MOST_CROSSED:
        raise ValueError(
            f"The design is too large: it has {len(coded):,} terms with up to "
            f"{max(crossed)} categorical factors each. Use fewer interactions."
        )
    # Terms without a categorical factor still decide how the others are coded.
    rivals: list[Term] = [()] if spec.intercept else []
    rivals += [(i,) for i in spec.block.tolist() if i in numeric]
    rivals += [t for p, t in spec.terms.items() if p not in coded]
    codings = patsy_bridge.codings([*coded.values(), *rivals], numeric)
    for (place, term), ways in zip(coded.items(), codings, strict=False):
        recipes[place] = [
            [(k, way.get(k, False)) for k in term if k in numeric or k in way]
            for way in ways
        ]
    return recipes


def _width(recipe: Recipe, factors: Mapping[Key, Factor]) -> int:
    """Count a product's columns without building a contrast."""
    parts = [(factors[key], full) for key, full in recipe]
    return math.prod(
        f.width if f.levels is None else len(f.levels) - (not full) for f, full in parts
    )


def _contrast(
    factor: Factor, levels: Index, choice: Any, full: bool
) -> tuple[Floats, list[str]]:
    if not len(levels):
        raise ValueError(f"{show(factor.name)} has no levels. Leave it out.")
    require_room_for_design(len(levels), len(levels))
    # A single level keeps its constant column, so that the fit can warn of it.
    full = full or len(levels) == 1
    try:
        matrix, suffixes = patsy_bridge.contrast(choice, levels.tolist(), full=full)
        if len(matrix) != len(levels) or not np.isfinite(matrix).all():
            raise ValueError("it needs one row of finite numbers per level")
    except Exception as error:
        raise ValueError(
            f"The contrast of {factor.name} cannot be built: {reason(error)}. The "
            f"levels in the complete rows are {listing(levels)}."
        ) from None
    return matrix, suffixes


def _require_distinct(terms: Index) -> None:
    names = set(terms.tolist())
    if "Intercept" in names:
        raise ValueError(
            "A predictor is named 'Intercept', as the model's own intercept is. "
            "Rename the column, or leave it out if it is a column of ones."
        )
    if len(names) < len(terms):
        raise ValueError(
            f"Several terms are named {listing(terms[terms.duplicated()].unique())}. "
            "Rename the column or the level that clashes."
        )
