"""The groups and the clusters: a column's name or one value per row."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Ints
from jicostats._base.messages import listing, name_groups, no_such_column, show
from jicostats._base.warn import warn
from jicostats._frames.columns import (
    Index,
    Series,
    as_numbers,
    categories,
    factorize,
    holds_numbers,
    label_index,
    match,
)
from jicostats._frames.labels import (
    resembles_known,
    warn_of_odd_labels,
    warn_of_tiny_groups,
)
from jicostats._frames.table import Table

SINGLE_GROUP = "all"
# So many rows rule out nearly all columns in the search for one with certain values.
_FIRST_ROWS = 20
_MOST_NAMES = 4  # Nobody crosses more columns into groups.


class ColumnNames(list[Hashable]):
    """The names of columns, even if the table happens to have as many rows."""


@dataclass(frozen=True, eq=False)
class Labelling:
    """A label for each of all rows.

    Attributes
    ----------
    codes : ndarray
        Positions in `labels`, and -1 in a gap.
    labels : pandas.Index
        Named after the column that they come from, if any.
    positions : tuple
        Of that column, or those columns, if they are in the table.
    declared : pandas.Index or None
        Its categories, if it has any.
    """

    codes: Ints
    labels: Index
    positions: tuple[int, ...] = ()
    declared: Index | None = None


def read_column(
    source: Any, table: Table, what: str
) -> tuple[Series, Hashable, tuple[int, ...]]:
    """Give a value per row, their name, and their position if they are a column."""
    if is_name(source, table):
        position = table.find(source)
        if position is not None:
            return table.column(source), source, (position,)
        if source in table.index.names:
            return pd.Series(table.index.get_level_values(source)), source, ()
        raise ValueError(no_such_column(source, table.labels, f" for {what}="))
    values = table.per_row(source, what)
    name = values.name
    position = same_column(values, table)
    if position is not None:
        return values, name, (position,)
    # The name of data["age"] > 60 is no guide to the groups of new rows.
    return values, None if name is None or table.find(name) is not None else name, ()


def read_labelling(source: Any, table: Table, what: str) -> Labelling:
    """Read ``groups=`` or ``clusters=``."""
    if are_names(source, table):
        return _combinations(source, table, what)
    values, name, positions = read_column(source, table, what)
    codes, labels = factorize(values, what if name is None else name)
    labels.name = name
    return Labelling(codes, labels, positions, categories(values))


def _combinations(names: Sequence[Hashable], table: Table, what: str) -> Labelling:
    """Label each row with the tuple of its values in several columns."""
    parts = [read_labelling(name, table, what) for name in names]
    if len(parts) == 1:
        return parts[0]
    each = np.column_stack([part.codes for part in parts])
    present = (each >= 0).all(axis=1)
    codes = np.full(len(each), -1)
    distinct, inverse = np.unique(each[present], axis=0, return_inverse=True)
    codes[present] = inverse.ravel()
    columns = [part.labels[distinct[:, j]].tolist() for j, part in enumerate(parts)]
    labels = label_index(list(zip(*columns, strict=True)))
    labels.name = tuple(names)
    return Labelling(codes, labels, tuple(i for p in parts for i in p.positions))


def read_groups(source: Any, table: Table) -> Labelling:
    """Read ``groups=`` at the fit, where None means a single group."""
    if source is None:
        return Labelling(np.zeros(len(table), np.intp), label_index([SINGLE_GROUP]))
    return read_labelling(source, table, "groups")


def read_clusters(source: Any, table: Table) -> Labelling:
    """Read ``clusters=``. Labels that differ only in the spaces around them are one.

    No output shows these labels. Kept apart, they would put one unit on both sides of a
    fold.
    """
    units = read_labelling(source, table, "clusters")
    if units.labels.dtype.kind in "fiubmM":
        return units
    labels = [_stripped(label) for label in units.labels.tolist()]
    if labels == units.labels.tolist():
        return units
    merged, distinct = factorize(pd.Series(label_index(labels)), "clusters")
    distinct.name = units.labels.name
    return Labelling(np.append(merged, -1)[units.codes], distinct, units.positions)


def _stripped(label: Hashable) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_stripped, label))
    return label.strip() if isinstance(label, str) else label


def same_column(values: Series, table: Table) -> int | None:
    """Find the column that a Series was taken from, perhaps with another dtype."""
    position = None if values.name is None else table.find(values.name)
    if position is None or not _equal(values, table.column(values.name)):
        return None
    return position


def columns_equal_to(values: Series, table: Table) -> list[int]:
    """Find the columns that hold just these values, under whatever name."""
    candidates = np.flatnonzero(~table.native).tolist()
    if holds_numbers(values):
        native = np.flatnonzero(table.native)
        first = as_numbers(values.head(_FIRST_ROWS), None)[:, None]
        for part, block in table.chunks(native):
            differs = (block[:_FIRST_ROWS] < first) | (block[:_FIRST_ROWS] > first)
            candidates += native[part][~differs.any(axis=0)].tolist()
    positions = []
    for position in candidates:
        if table.can_browse(label := table.labels[position]):
            column = table.column(label)
            starts = values.head(_FIRST_ROWS), column.head(_FIRST_ROWS)
            if _equal(*starts) and _equal(values, column):
                positions.append(position)
    return positions


def _equal(values: Series, column: Series) -> bool:
    ours, theirs = (
        x.astype(object).where(x.notna(), None).to_numpy() for x in (values, column)
    )
    try:
        return bool((ours == theirs).all())
    except ValueError:  # the column holds arrays
        return False


def fitted_groups(
    groups: Labelling, subset: Bools, kept: Bools, weighted: bool
) -> tuple[Ints, Index]:
    """Give the codes and labels of the groups that have complete rows."""
    codes = groups.codes[kept]
    sizes = np.bincount(codes, minlength=len(groups.labels))
    if sizes.all():
        return codes, groups.labels
    asked = np.isin(np.arange(len(sizes)), groups.codes[subset])
    labels = groups_with_rows(groups.labels[asked], sizes[asked], weighted)
    return (np.cumsum(sizes > 0, dtype=np.intp) - 1)[codes], labels


def groups_with_rows(labels: Index, sizes: Ints, weighted: bool) -> Index:
    """Drop the groups whose numbers of complete rows are 0."""
    if sizes.all():
        return labels
    warn(
        f"The model leaves out {name_groups(labels[sizes == 0])}, where each row has a "
        f"missing value{' or the weight 0' if weighted else ''}.",
        "DataWarning",
    )
    return labels[sizes > 0]


def screen_groups(labels: Index, sizes: Ints) -> None:
    """Check the groups of all the data that will be fitted."""
    rows = int(sizes.sum())
    if 3 * len(labels) > 2 * rows:
        raise ValueError(
            f"{show('groups' if labels.name is None else labels.name)} makes "
            f"{len(labels):,} groups of {rows:,} rows, so most of them have one row. "
            "Choose a column with a few values, or pass an identifier as "
            "clusters=."
        )
    if not warn_of_odd_labels(labels, "The groups"):
        warn_of_tiny_groups(labels, sizes)


def new_groups(
    source: Any, table: Table, known: Index, refusal: str | None
) -> tuple[Ints, Bools]:
    """Give the group of each new row, -1 if unseen, and the rows that lack one.

    If ``refusal`` is given, an unseen group is an error that ends with this advice.
    """
    name = known.name
    several = isinstance(name, tuple) and table.find(name) is None
    names = list(name) if isinstance(name, tuple) and several else [name]
    if _lists_columns(source, table, known):
        source = ColumnNames(source)
    if source is None or (isinstance(source, list) and several and source == names):
        if absent := [part for part in names if part is None or not _has(table, part)]:
            if len(known) > 1:
                raise ValueError(_groups_needed(absent[0], table))
            return np.zeros(len(table), np.intp), np.zeros(len(table), bool)
        groups = _combinations(names, table, "groups")
    else:
        groups = read_labelling(source, table, "groups")
    positions = match(groups.labels, known)
    if len(unseen := groups.labels[positions < 0]):
        slip = resembles_known(unseen, known)
        if refusal is not None:
            raise ValueError(
                f"The fit did not see {name_groups(unseen)}. The known groups "
                f"are {listing(known, 30)}. {slip or refusal}"
            )
        if slip:
            warn(f"{slip} As it is, it counts as a new group.", "DataWarning")
    return np.append(positions, 0)[groups.codes], groups.codes < 0


def _lists_columns(source: Any, table: Table, known: Index) -> bool:
    """Tell names of columns from labels, also if the new rows are just as many."""
    if not isinstance(source, list | tuple) or is_name(source, table):
        return False
    if not all(is_name(item, table) for item in source):
        return False
    columns = [_has(table, item) for item in source]
    if isinstance(known[0], tuple):  # a single value is then no label of the fit
        return any(columns)
    return len(source) == 1 and columns[0] and source[0] not in known.tolist()


def is_name(source: Any, table: Table) -> bool:
    """Tell the name of a column from one value per row."""
    if isinstance(source, tuple):
        return source in table.labels.tolist()
    return bool(pd.api.types.is_scalar(source))


def are_names(source: Any, table: Table) -> bool:
    """Tell a list of columns' names from one value per row."""
    if isinstance(source, ColumnNames):
        return True
    if not isinstance(source, list | tuple) or len(source) == len(table.index):
        return False
    if is_name(source, table) or not all(is_name(item, table) for item in source):
        return False
    if len(set(source)) < len(source):
        return False
    # A few words are names even if all are misspelt, and then get the nearest ones.
    are_words = all(isinstance(x, str) for x in source)
    few_words = are_words and 0 < len(source) <= _MOST_NAMES
    return few_words or any(_has(table, x) for x in source)


def _has(table: Table, name: Hashable) -> bool:
    return table.find(name) is not None or name in table.index.names


def _groups_needed(name: Hashable, table: Table) -> str:
    remedy = "Pass groups=, a column name or one label per row."
    if name is None or not table.named:
        return f"The group of each new row is needed. {remedy}"
    return f"{no_such_column(name, table.labels, ' with the groups')} {remedy}"
