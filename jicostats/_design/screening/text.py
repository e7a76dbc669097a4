"""Screen the columns that would become dummies."""

from __future__ import annotations

import re
from collections.abc import Hashable

import pandas as pd

from jicostats._base.messages import listing, show, spell
from jicostats._base.note import Note
from jicostats._base.warn import warn
from jicostats._design.screening.identifiers import marks_units
from jicostats._formula.terms import ModelTerms
from jicostats._frames.columns import (
    Index,
    are_dates,
    are_numbers_as_text,
    factorize,
    is_categorical,
    labels_among_numbers,
    not_numbers,
)
from jicostats._frames.table import Table

# The labels that libraries give to an index that was saved as a column.
_SAVED_INDEX = re.compile(r"(Unnamed: 0(\.\d+)?|__index_level_\d+__)?")


def screen_saved_index(spec: ModelTerms, table: Table) -> None:
    """Refuse the row numbers of a file as a predictor that nobody asked for."""
    width = len(table.labels)
    # pandas writes the index first, and Arrow last.
    for position in {*range(min(width, 3)), width - 1} if width else ():
        label = table.labels[position]
        if not (isinstance(label, str) and _SAVED_INDEX.fullmatch(label)):
            continue
        used = position in spec.block or (position,) in spec.terms.values()
        if used and position not in spec.typed:
            raise ValueError(
                f"Column {show(label)} looks like a saved row index, not a predictor. "
                f"Read the file with index_col=0, or {leave_out(label, spec)}."
            )


def screen_source_of_weights(spec: ModelTerms, table: Table, weights: object) -> None:
    """Warn if weights such as ``1 / data.se**2`` leave their column a predictor."""
    if not isinstance(weights, pd.Series) or weights.name is None:
        return
    position = table.find(weights.name)
    if position is not None and position in spec.block and position not in spec.typed:
        keep = "name it in the formula" if spec.formula else "pass weights.to_numpy()"
        warn(
            f"The weights are computed from column {show(weights.name)}, which is "
            "also a predictor. If it is not meant to be one, "
            f"{leave_out(weights.name, spec)}; otherwise {keep}.",
            "DataWarning",
        )


def screen_text(spec: ModelTerms, table: Table) -> None:
    """Refuse dates, identifiers and numbers as text where they would become dummies."""
    for label, asked in spec.text_columns:
        values = table.column(label)
        levels = factorize(values, label)[1]
        screen_levels(label, levels, len(values), spec, is_categorical(values), asked)
        if not asked and marks_units(label, values):
            warn(repeated_measures(label, "a dummy for each value"), "DataWarning")


def repeated_measures(label: Hashable, fitted_as: str | None) -> str:
    """Advise on a column that identifies units with several rows."""
    finding = f"{show(label)} looks like an identifier of repeated measures"
    if fitted_as:
        finding += f", yet is fitted as {fitted_as}"
    return (
        f"{finding}. If rows with the same value belong to one unit, pass "
        f"clusters={show(label)}, or else held-out errors and p-values will be too "
        "small."
    )


def screen_levels(
    label: Hashable,
    distinct: Index,
    rows: int,
    spec: ModelTerms,
    categorical: bool,
    asked: bool,
) -> None:
    """Screen one column by the distinct values that it has in so many rows."""
    if distinct.dtype == bool:
        return
    levels = distinct.tolist()
    remedy = leave_out(label, spec)
    categories = f"write C({spell(label)})" if spec.formula else "make it categorical"
    if not categorical:
        if are_dates(levels):
            raise ValueError(
                f"Column {show(label)} holds dates or times, such as "
                f"{show(levels[0])}. Convert it to a number, or {remedy}."
            )
        if distinct.dtype.kind == "c" or are_numbers_as_text(levels):
            raise ValueError(
                f"{not_numbers(distinct.to_series(), label)} If the values are "
                f"categories, {categories}; otherwise {remedy}."
            )
    declared = asked or (spec.formula is None and categorical)
    is_identifier = not declared and looks_like_identifier(len(levels), rows)
    if categorical and (worded := labels_among_numbers(levels)):
        keep = categories if spec.formula else "make all of them text"
        message = Note.led_by(
            f"Column {show(label)} holds numbers beside the label "
            f"{listing(worded, 3)}, as pandas reads them from SPSS and Stata files.",
            "That means a dummy for each value. For one slope, read the file with "
            "convert_categoricals=False, and set codes for missing values to NaN. If "
            f"they are categories, {keep}.",
        )
        if is_identifier:
            raise ValueError(str(message))
        warn(message, "DataWarning")
    if is_identifier:
        if len(levels) < rows:
            remedy = (
                f"pass clusters={show(label)}, which keeps repeated measures together. "
                "If rows with the same value are unrelated, pass clusters=False and "
                f"{remedy}"
            )
        raise ValueError(
            f"Column {show(label)} looks like an identifier: it has {len(levels):,} "
            f"different values in {rows:,} rows, such as {show(levels[0])}. "
            f"To get a dummy for each, {categories}; otherwise {remedy}."
        )


def looks_like_identifier(levels: int, rows: int) -> bool:
    """Tell an id, perhaps of a unit measured a few times, from a category."""
    return (levels > 3 and 2 * levels > rows) or (levels > 20 and 5 * levels >= rows)


def leave_out(label: Hashable, spec: ModelTerms) -> str:
    if spec.adjusts_for(label):
        return "leave it out of adjust="
    if spec.formula is None:
        return "drop it from exog"
    return f"leave it out with `- {spell(label)}` in the formula"
