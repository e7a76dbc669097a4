"""Refuse a file without rows that would give rows away all the same."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jicostats._base.messages import counted, listing, series, show
from jicostats._base.note import Refusal
from jicostats._design.factor import Factor
from jicostats._design.screening.exposure import Exposure
from jicostats._design.screening.identifiers import named_as_id
from jicostats._formula.expression import Function, Transform, Value
from jicostats._sources.data import Data
from jicostats._sources.moment_table import MomentTable

_LISTED = 3  # A refusal names so many causes, and so many groups for each.
_COLLECTIONS = list, tuple, set, frozenset, dict, np.ndarray
# A lookup with this many labels probably lists people, not categories.
_MANY = 8
_LOOKUP = re.compile(r"\.(isin|map)\(|\[_")


def require_discreet_fit(data: Data) -> None:
    """Refuse a fit whose file, though it has no rows, would give some away."""
    problems = _in_sums(data.exposed or ()) + _in_terms(data.design.layout.factors)
    if data.exposed is None:
        problems.append(
            "This model comes from an older file without rows, which was not checked "
            "for rare levels. Fit it again."
        )
    _refuse(problems)


def require_discreet_moments(table: MomentTable) -> None:
    """Refuse moments that would give rows away."""
    design = table.design
    problems = _in_sums(table.exposures(by_fold=True))
    problems += _in_terms([*filter(None, [design.outcome]), *design.layout.factors])
    if named_as_id(table.folds.name):
        problems.append(
            f"The folds are labelled by {show(table.folds.name)}, which seems to "
            "identify people. Pass it as clusters=, with a number of folds."
        )
    _refuse(problems)


def _refuse(problems: list[str]) -> None:
    if problems:
        raise Refusal(
            f"Nothing was saved: the file could give rows away. {' '.join(problems)} "
            "If the file stays with those who may see them, pass disclose=True."
        )


def _in_sums(exposures: Sequence[Exposure]) -> list[str]:
    """Name the first causes with their groups, and the remedy."""
    if not exposures:
        return []
    of_groups = [x for x in exposures if not x.in_fold]
    where = "In" if of_groups else "In a fold of"
    by_cause: dict[str, list[str]] = {}
    for exposure in of_groups or exposures:
        by_cause.setdefault(exposure.cause, []).append(exposure.group)
    texts = []
    for cause, groups in list(by_cause.items())[:_LISTED]:
        noun = "group" if len(groups) == 1 else "groups"
        if len(groups) > _LISTED:
            groups[_LISTED:] = [f"{len(groups) - _LISTED:,} more"]
        texts.append(f"{where} {noun} {series(groups)}, {cause}.")
    if len(by_cause) > _LISTED:
        texts.append(f"There is more: {counted(len(by_cause), 'cause')} in all.")
    if of_groups:
        return [
            *texts,
            "Merge such groups or levels, correct any outlier, or drop the column.",
        ]
    return [*texts, "Make the moments with fewer folds=; 1 serves fixed settings."]


def _in_terms(factors: Sequence[Factor]) -> list[str]:
    """Describe the terms that keep values or labels of rows."""
    problems = _identifiers(factors)
    if splines := [factor.name for factor in factors if _learns_knots(factor)]:
        problems.append(
            f"The knots of {listing(splines, _LISTED)} are values of single rows, such "
            "as the smallest and the largest. Give round numbers as knots=, "
            "lower_bound= and upper_bound=."
        )
    for factor in factors:
        if not factor.rowwise and isinstance(factor.levels, pd.IntervalIndex):
            problems.append(
                f"The levels of {factor.name} end at values of single rows. Cut at "
                "round numbers of your own."
            )
    return problems


def _learns_knots(factor: Factor) -> bool:
    """Tell whether a spline of patsy's took a bound or an inner knot from the data."""
    for call in ast.walk(factor.expression.tree):
        if not isinstance(call, ast.Call):
            continue
        symbol = factor.expression.symbol(call.func)
        if isinstance(symbol, Transform) and "knots" in (memory := symbol.memory or {}):
            given = {k.arg for k in call.keywords if ast.unparse(k.value) != "None"}
            needed = {"lower_bound", "upper_bound"}
            if len(np.unique(memory["knots"])) > len(needed):
                needed.add("knots")
            if not needed <= given:
                return True
    return False


def _identifiers(factors: Sequence[Factor]) -> list[str]:
    """Describe the terms that keep labels which may identify people."""
    problems = []
    for factor in (factor for factor in factors if factor.rowwise):
        expression = factor.expression
        values = [s.value for s in expression.symbols if isinstance(s, Value)]
        for node in ast.walk(expression.tree):
            if isinstance(node, ast.List | ast.Tuple | ast.Set | ast.Dict):
                keys = node.keys if isinstance(node, ast.Dict) else node.elts
                values.append([k.value for k in keys if isinstance(k, ast.Constant)])
        lists = [
            v
            for v in values
            if isinstance(v, _COLLECTIONS) and getattr(v, "shape", True)
        ]
        longest = max(lists, key=len, default=[])
        called = [s.name for s in expression.symbols if isinstance(s, Function)]
        looks_up = _LOOKUP.search(expression.code) or "numpy.isin" in called
        labels = [column.label for column in expression.columns]
        if any(map(named_as_id, labels)) or (looks_up and len(longest) >= _MANY):
            kept = list(longest) or (
                [] if factor.levels is None else list(factor.levels)
            )
            examples = f", such as {listing(kept, 3)}" if kept else ""
            problems.append(
                f"The term {factor.name} keeps values of {listing(labels)} in the file"
                f"{examples}. If they identify anyone, compute the term as a column of "
                "the data."
            )
    return problems
