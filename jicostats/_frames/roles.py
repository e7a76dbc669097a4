"""The columns that are no variables of the model: groups, clusters, weights, subset."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats
from jicostats._base.messages import listing, show
from jicostats._base.warn import warn
from jicostats._frames.columns import Index, as_numbers, holds_numbers, label_index
from jicostats._frames.grouping import (
    Labelling,
    are_names,
    columns_equal_to,
    is_name,
    read_clusters,
    read_column,
    read_groups,
)
from jicostats._frames.missing import Gaps
from jicostats._frames.table import Table, as_series

_ROUNDING = 1e-6  # Weights may have been rescaled in single precision.


@dataclass(frozen=True, eq=False)
class Roles:
    """The arguments groups, clusters, weights and subset, read for every row.

    Attributes
    ----------
    subset, wanted : ndarray
        Mark the rows of the subset, and those of them whose weight is not 0.
    positions : set
        Of the table's columns that have a role, which the dot leaves out.
    weights_name : hashable or None
        The label under which new rows have their weights, if these had one.
    detached : dict
        The arguments that came as values, and not as a column of the table.
    """

    groups: Labelling
    clusters: Labelling | None
    weights: Floats | None
    subset: Bools
    wanted: Bools
    positions: frozenset[int]
    weights_name: Hashable = None
    detached: Mapping[str, Any] = field(default_factory=dict)

    def copied_columns(self, table: Table) -> dict[int, str]:
        """Find the columns whose values were given for a role, as by ``to_numpy()``."""
        copies = {
            position: role
            for role, source in self.detached.items()
            for position in columns_equal_to(table.per_row(source, role), table)
        }
        if self.weights is not None and "weights" in self.detached:
            copies |= dict.fromkeys(_multiples_of(self.weights, table), "weights")
        return copies

    def add_gaps(self, gaps: Gaps) -> None:
        """Note the missing values of these columns."""

        def add(role: str, name: Hashable, missing: Bools) -> None:
            gaps.add(role if name is None else name, missing)

        add("groups", self.groups.labels.name, self.groups.codes < 0)
        if self.clusters:
            add("clusters", self.clusters.labels.name, self.clusters.codes < 0)
        if self.weights is not None:
            add("weights", self.weights_name, np.isnan(self.weights))


def read_roles(
    table: Table,
    groups: Any,
    clusters: Any = None,
    weights: Any = None,
    subset: Any = None,
    *,
    whole: bool = True,
) -> Roles:
    """Read each argument, as a column's name or as one value per row."""
    clusters = None if clusters is False else clusters
    grouping = read_groups(groups, table)
    wanted = np.ones(len(table), bool)
    units = None if clusters is None else read_clusters(clusters, table)
    positions = {*grouping.positions, *(units.positions if units else ())}
    given = {"groups": groups, "clusters": clusters, "weights": weights}
    detached = {
        role: source
        for role, source in given.items()
        if not (source is None or is_name(source, table) or are_names(source, table))
    }
    if subset is not None:
        wanted = _subset(subset, table)
        positions.update([table.position(subset)] if is_name(subset, table) else [])
    name = None
    selected = wanted
    if weights is not None:
        weights, name, columns = read_weights(weights, table, wanted)
        positions.update(columns)
        wanted = wanted & (weights != 0)
        if len(wanted) and not wanted.any() and whole:
            raise ValueError("All weights are zero, so no row is left. Check them.")
    return Roles(
        grouping, units, weights, selected, wanted, frozenset(positions), name, detached
    )


def read_weights(
    source: Any, table: Table, wanted: Bools
) -> tuple[Floats, Hashable, tuple[int, ...]]:
    """Read ``weights=`` as `read_column` does. Rows that are not wanted get NaN."""
    values, name, positions = read_column(source, table, "weights")
    weights = np.full(len(wanted), np.nan)
    weights[wanted] = as_numbers(values[wanted], "weights" if name is None else name)
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise ValueError(
            f"weights must be finite and at least 0, but is {weights[bad][0]:g} in "
            f"{table.row(int(bad.argmax()))}. Correct it, or set it to 0 to leave the "
            "row out."
        )
    return weights, name, positions


def _multiples_of(weights: Floats, table: Table) -> list[int]:
    """Find the numeric columns that differ from the weights by their scale alone."""
    known = ~np.isnan(weights)
    weights = weights[known]
    if not len(weights) or weights.min() == weights.max():
        return []
    numeric = table.native.copy()
    for position in np.flatnonzero(~numeric).tolist():
        if table.can_browse(label := table.labels[position]):
            numeric[position] = holds_numbers(table.column(label))
    positions = np.flatnonzero(numeric)
    largest = weights.argmax()
    found = []
    for part, block in table.select(known).chunks(positions):
        with np.errstate(all="ignore"):  # Other columns may hold anything.
            gaps = block / block[largest] - weights[:, None] / weights[largest]
        found += positions[part][np.abs(gaps).max(axis=0) < _ROUNDING].tolist()
    return found


def _subset(subset: Any, table: Table) -> Bools:
    """Read a mask, or labels of the index."""
    if is_name(subset, table):
        if not isinstance(subset, str) or table.find(subset) is None:
            raise TypeError(
                "subset must be a mask, such as data['age'] > 60, labels of the index, "
                f"or the name of a boolean column, got {show(subset)}."
            )
        subset = table.column(subset).array
    values = as_series(list(subset) if isinstance(subset, set) else subset, "subset")
    if pd.api.types.infer_dtype(values) == "boolean":
        mask = table.per_row(subset, "subset")
        wanted: Bools = mask.eq(True).fillna(False).to_numpy(bool)
    else:
        labels = label_index(values.tolist())
        index = table.index.to_flat_index()
        if labels.has_duplicates and index.is_unique:
            raise ValueError(
                "subset repeats labels of the index. If it is a mask of 0 and 1, "
                "convert it with .astype(bool)."
            )
        if (absent := ~labels.isin(index)).any():
            raise ValueError(
                f"subset names rows that the data's index lacks: "
                f"{listing(labels[absent], 3)}. Give labels of the index, or a mask."
            )
        wanted = index.isin(labels)
        _check_namesakes(labels, int(wanted.sum()))
    if not wanted.any():
        raise ValueError("subset selects no row. Check its condition.")
    return wanted


def _check_namesakes(labels: Index, n_selected: int) -> None:
    """Speak up if an index that repeats labels selects other rows than were listed.

    Labels that are listed once each may well mean all their rows, as with ``.loc``.
    Labels that repeat were taken from certain rows, and cannot tell which.
    """
    if n_selected == len(labels):
        return
    message = (
        f"subset lists {len(labels):,} labels, but they select {n_selected:,} rows, "
        "because the data's index repeats labels, as it does after pd.concat. Give a "
        "mask instead, such as data['age'] > 60 or data.index.isin(labels)."
    )
    if labels.has_duplicates:
        raise ValueError(message)
    warn(message, "DataWarning")
