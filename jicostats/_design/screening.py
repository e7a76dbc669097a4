"""Catch columns that would give a model, but not the one that the user means."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable

from .._warnings import warn
from .columns import (
    Index,
    are_dates,
    are_numbers_as_text,
    factorize,
    is_categorical,
    not_numbers,
)
from .plan import Plan
from .table import Table
from .wording import listing, show, spell

# The labels that libraries give to an index that was saved as a column.
_SAVED_INDEX = re.compile(r"(Unnamed: 0(\.\d+)?|__index_level_\d+__)?")
_GAP_MARKS = frozenset(["", "?", "n/a", "#n/a", "nan", "null", "<na>"])


def screen_saved_index(plan: Plan, table: Table) -> None:
    """Refuse the row numbers of a file as a predictor that nobody asked for."""
    width = len(table.labels)
    # pandas writes the index first, and Arrow last.
    for position in {*range(min(width, 3)), width - 1} if width else ():
        label = table.labels[position]
        if not (isinstance(label, str) and _SAVED_INDEX.fullmatch(label)):
            continue
        if position in plan.block and position not in plan.typed:
            raise ValueError(
                f"Column {show(label)} looks like a saved row index, not a predictor. "
                f"Read the file with index_col=0, or {_leave_out(label, plan)}."
            )


def screen_text(plan: Plan, table: Table) -> None:
    """Refuse dates, identifiers and numbers as text where they would become dummies."""
    for label, asked in plan.text_columns:
        values = table.column(label)
        levels = factorize(values, label)[1]
        screen_levels(label, levels, len(values), plan, is_categorical(values), asked)


def warn_of_odd_labels(labels: Index, what: str) -> None:
    """Warn of labels that differ only in case or spaces, or that spell a gap."""
    texts = [label for label in labels.tolist() if isinstance(label, str)]
    alike = defaultdict(list)
    for label in labels.tolist() if texts else ():
        alike[_fold(str(label))].append(label)
    if twins := [label for same in alike.values() if len(same) > 1 for label in same]:
        warn(
            f"{what} include {listing(twins)}, which look alike but are kept apart. "
            "If they mean the same, clean their case, spaces or type, as with "
            ".str.strip().str.upper().",
            "DataWarning",
        )
    elif marks := [text for text in texts if _spells_gap(text)]:
        warn(
            f"{what} include {listing(marks)}, kept as a label of its own. If it "
            "marks a missing value, replace it with NaN.",
            "DataWarning",
        )


def screen_levels(
    label: Hashable, found: Index, rows: int, plan: Plan, categorical: bool, asked: bool
) -> None:
    """Screen one column by the distinct values that it has in so many rows."""
    levels = found.tolist()
    leave_out = _leave_out(label, plan)
    categories = f"write C({spell(label)})" if plan.formula else "make it categorical"
    if not categorical:
        if are_dates(levels):
            raise ValueError(
                f"Column {show(label)} holds dates or times, such as "
                f"{show(levels[0])}. Convert it to a number, or {leave_out}."
            )
        if found.dtype.kind == "c" or are_numbers_as_text(levels):
            raise ValueError(
                f"{not_numbers(found.to_series(), label)} If the values are "
                f"categories, {categories}; otherwise {leave_out}."
            )
    declared = asked or (plan.formula is None and categorical)
    if not declared and _is_identifier(len(levels), rows):
        raise ValueError(
            f"Column {show(label)} looks like an identifier: it has {len(levels):,} "
            f"different values in {rows:,} rows, such as {show(levels[0])}. "
            f"To get a dummy for each, {categories}; otherwise {leave_out}."
        )


def _is_identifier(levels: int, rows: int) -> bool:
    """Tell an id, perhaps of a unit measured a few times, from a category."""
    return (levels > 3 and 2 * levels > rows) or (levels > 20 and 5 * levels >= rows)


def _leave_out(label: Hashable, plan: Plan) -> str:
    if plan.formula is None:
        return "drop it from exog"
    return f"leave it out with `- {spell(label)}` in the formula"


def _fold(text: str) -> str:
    """Remove what a reader overlooks: case, spaces, unprintables, a closing period."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(filter(str.isprintable, text)).replace(" ", "").rstrip(".")


def _spells_gap(text: str) -> bool:
    # A bare NA may be North America. With a space, it is one that read_csv missed.
    return _fold(text) in _GAP_MARKS or (text != "NA" and text.strip() == "NA")
