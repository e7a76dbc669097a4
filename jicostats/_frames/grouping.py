"""The groups and the clusters: a column's name or one value per row."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Ints
from jicostats._base.messages import listing, no_such_column, show
from jicostats._base.warn import warn
from jicostats._frames.columns import (
    Index,
    Series,
    categories,
    factorize,
    label_index,
    match,
)
from jicostats._frames.labels import warn_of_odd_labels
from jicostats._frames.levels import Levels
from jicostats._frames.table import Table

SINGLE_GROUP = "all"


@dataclass(frozen=True, eq=False)
class Labelling:
    """A label for each of all rows.

    Attributes
    ----------
    codes : ndarray
        Positions in `labels`, and -1 in a gap.
    labels : pandas.Index
        Named after the column that they come from, if any.
    position : int or None
        Of that column, if it is in the table.
    declared : pandas.Index or None
        Its categories, if it has any.
    """

    codes: Ints
    labels: Index
    position: int | None = None
    declared: Index | None = None

    @property
    def levels(self) -> Levels:
        """The labels, with their declared order."""
        return Levels(self.labels, self.declared)

    def title(self, default: str) -> Hashable:
        """Give the name for messages."""
        return default if self.labels.name is None else self.labels.name


def read_labelling(source: Any, table: Table, what: str) -> Labelling:
    """Read ``groups=`` or ``clusters=``."""
    if is_name(source, table):
        position = table.find(source)
        if position is not None:
            values = table.column(source)
        elif source in table.index.names:
            values = pd.Series(table.index.get_level_values(source))
        else:
            raise ValueError(no_such_column(source, table.labels, f" for {what}="))
        name = source
    else:
        values = table.per_row(source, what)
        name, position = values.name, same_column(values, table)
        # The name of data["age"] > 60 is no guide to the groups of new rows.
        if name is not None and position is None and table.find(name) is not None:
            name = None
    codes, labels = factorize(values, what if name is None else name)
    labels.name = name
    return Labelling(codes, labels, position, categories(values))


def read_groups(source: Any, table: Table) -> Labelling:
    """Read ``groups=`` at the fit, where None means a single group."""
    if source is None:
        return Labelling(np.zeros(len(table), np.intp), label_index([SINGLE_GROUP]))
    return read_labelling(source, table, "groups")


def same_column(values: Series, table: Table) -> int | None:
    """Find the column that a Series was taken from, perhaps with another dtype."""
    position = None if values.name is None else table.find(values.name)
    if position is None:
        return None
    column = table.column(values.name)
    ours, theirs = (
        x.astype(object).where(x.notna(), None).to_numpy() for x in (values, column)
    )
    return position if (ours == theirs).all() else None


def fitted_groups(groups: Labelling, kept: Bools) -> tuple[Ints, Index]:
    """Give the codes and labels of the groups that have complete rows."""
    codes = groups.codes[kept]
    sizes = np.bincount(codes, minlength=len(groups.labels))
    if not sizes.all():
        codes = (np.cumsum(sizes > 0, dtype=np.intp) - 1)[codes]
    return codes, groups_with_rows(groups.labels, sizes)


def groups_with_rows(labels: Index, sizes: Ints) -> Index:
    """Drop the groups whose numbers of complete rows are 0."""
    if sizes.all():
        return labels
    warn(
        f"Group {listing(labels[sizes == 0])} is left out: each of its rows has a "
        "missing value.",
        "DataWarning",
    )
    return labels[sizes > 0]


def screen_groups(labels: Index, rows: int) -> None:
    """Check the groups of all the data that will be fitted."""
    if 2 * len(labels) > rows:
        raise ValueError(
            f"{show('groups' if labels.name is None else labels.name)} makes "
            f"{len(labels):,} groups of {rows:,} rows, more than half as many groups "
            "as rows. Choose a column with a few values, or pass an identifier as "
            "clusters=."
        )
    warn_of_odd_labels(labels, "The groups")


def new_groups(
    source: Any, table: Table, known: Index, *, allow_unseen: bool
) -> tuple[Ints, Bools]:
    """Give the group of each new row, -1 if unseen, and the rows that lack one."""
    if source is None:
        source = known.name
        if source is None or not _has(table, source):
            if len(known) > 1:
                raise ValueError(_groups_needed(source, table))
            return np.zeros(len(table), np.intp), np.zeros(len(table), bool)
    groups = read_labelling(source, table, "groups")
    positions = match(groups.labels, known)
    if not allow_unseen and (positions < 0).any():
        raise ValueError(
            f"The fit did not see the group {listing(groups.labels[positions < 0])}. "
            f'The known groups are {listing(known, 30)}. Pass unseen="joint" to '
            "predict a new group from the joint part."
        )
    return np.append(positions, 0)[groups.codes], groups.codes < 0


def is_name(source: Any, table: Table) -> bool:
    """Tell the name of a column from one value per row."""
    if isinstance(source, tuple):
        return source in table.labels.tolist()
    return bool(pd.api.types.is_scalar(source))


def _has(table: Table, name: Hashable) -> bool:
    return table.find(name) is not None or name in table.index.names


def _groups_needed(name: Hashable, table: Table) -> str:
    remedy = "Pass groups=, a column name or one label per row."
    if name is None or not table.named:
        return f"The group of each new row is needed. {remedy}"
    return f"{no_such_column(name, table.labels, ' with the groups')} {remedy}"
