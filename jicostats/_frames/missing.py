"""Find missing values, which the code calls gaps, and refuse infinite ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.checks import one_of
from jicostats._base.messages import listing, show
from jicostats._base.note import Note
from jicostats._base.warn import warn
from jicostats._frames.columns import gaps
from jicostats._frames.table import Table


class Gaps:
    """The gaps of the columns in use, in all rows of a table or in the wanted ones."""

    def __init__(self, table: Table, wanted: Bools | None = None) -> None:
        self._table = table
        self._counts: Counter[Hashable] = Counter()
        self._example: str | None = None
        self._infinite: list[int] = []
        self._wanted = np.ones(len(table), dtype=bool) if wanted is None else wanted
        self.complete: Bools = self._wanted.copy()

    def add(self, label: Hashable, missing: Bools) -> None:
        """Note the gaps of one column."""
        missing = missing & self._wanted
        if missing.any():
            self.complete &= ~missing
            self._counts[label] = int(missing.sum())
            if self._example is None:
                row = self._table.row(int(missing.argmax()))
                self._example = f"{show(label)} in {row}"

    def add_columns(self, labels: Iterable[Hashable]) -> None:
        """Note the gaps of columns of any dtype."""
        for label in labels:
            self.add(label, gaps(self._table.column(label)))

    def add_block(self, positions: Ints) -> None:
        """Note the gaps and the infinities of numeric columns."""
        for part, values in self._table.chunks(positions):
            for j in _suspects(values):
                position = int(positions[part][j])
                self.add(self._table.labels[position], np.isnan(values[:, j]))
                if np.isinf(values[:, j]).any():
                    self._infinite.append(position)

    def complete_rows(self) -> Table:
        """Select the rows without a gap, and refuse an infinity in them."""
        table = self._table.select(self.complete)
        for position in self._infinite:
            values = table.numbers(np.array([position]))
            require_finite(values, f"Column {show(table.labels[position])}", table)
        return table

    @property
    def counts(self) -> GapCounts:
        """The gaps in numbers."""
        rows = int(self._wanted.sum())
        return GapCounts(rows, int(self.complete.sum()), self._counts, self._example)


@dataclass(frozen=True)
class GapCounts:
    """How many rows there are, how many are complete, and each column's gaps."""

    rows: int
    kept: int
    counts: Counter[Hashable]
    example: str | None

    @classmethod
    def total(cls, parts: Sequence[GapCounts]) -> GapCounts:
        """Add up the parts of a table."""
        return cls(
            sum(part.rows for part in parts),
            sum(part.kept for part in parts),
            sum((part.counts for part in parts), Counter()),
            next((part.example for part in parts if part.example), None),
        )

    def judge(self, missing: str) -> None:
        """Apply the rule for missing values, and speak up if many rows would go."""
        n = self.rows
        kept = self.kept
        require_rows(n)
        if n == kept:
            return
        if empty := [label for label, count in self.counts.items() if count == n]:
            raise ValueError(
                f"Column {listing(empty)} is empty, so every row has a missing value. "
                "Leave it out of the model, or fill it in."
            )
        if missing == "raise":
            raise ValueError(
                f"{n - kept:,} of {n:,} rows have missing values (NaN), such as "
                f'{self.example}. Fill them in, or pass missing="drop" to leave those '
                "rows out."
            )
        if 5 * (n - kept) > n:
            most = self.counts.most_common(5)
            worst = ", ".join(f"{show(label)} ({count:,})" for label, count in most)
            remedy = "fill them in"
            if missing != "impute":
                remedy += ', as missing="impute" does for numeric predictors'
            message = Note.led_by(
                f"Only {kept:,} of {n:,} rows have no missing value.",
                f"Most are missing in {worst}. Leave out such columns, or {remedy}.",
            )
            # Too few rows fail later on, with a message that would hide this cause.
            if kept < 4 and 2 * kept < n:
                raise ValueError(str(message))
            warn(message, "DataWarning")


def check_missing(missing: object, *, from_rows: bool = True) -> str:
    """Check the value of ``missing=``."""
    rule = one_of(missing, ["drop", "raise", "impute"], what="value of missing")
    if rule == "impute" and not from_rows:
        raise ValueError(
            'missing="impute" needs all rows at once, which moments and Dask frames do '
            'not have. Fill the values in beforehand, or use missing="drop".'
        )
    return rule


def require_rows(count: int) -> None:
    """Refuse data without rows."""
    if not count:
        raise ValueError("The data have no rows. Check how they were read or filtered.")


def _suspects(values: Floats) -> Ints:
    """Find the columns that may hold NaN or inf: either makes the sum not finite."""
    with np.errstate(all="ignore"):
        return np.flatnonzero(~np.isfinite(np.ones(len(values)) @ values))


class NotFiniteError(ValueError):
    """A value is infinite, or a term is undefined in a row that has no gap."""


def require_finite(values: Any, what: str, table: Table) -> None:
    """Refuse infinite and undefined values, naming the first row that has one."""
    bad = ~np.isfinite(values)
    if bad.any():
        first = tuple(np.argwhere(bad)[0])
        value = values[first]
        state = "not a number (NaN)" if np.isnan(value) else f"infinite ({value})"
        raise NotFiniteError(
            f"{what} is {state} in {table.row(int(first[0]))}. Correct the data "
            "there, or set them to NaN to leave the row out."
        )
