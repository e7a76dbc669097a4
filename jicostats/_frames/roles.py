"""The columns that are no variables of the model: groups, clusters, weights, subset."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats
from jicostats._base.messages import listing, show
from jicostats._frames.columns import as_numbers, label_index
from jicostats._frames.grouping import (
    Labelling,
    is_name,
    read_column,
    read_groups,
    read_labelling,
)
from jicostats._frames.missing import Gaps
from jicostats._frames.table import Table, as_series


@dataclass(frozen=True, eq=False)
class Roles:
    """The arguments groups, clusters, weights and subset, read for every row.

    Attributes
    ----------
    wanted : ndarray
        Marks the rows of the subset whose weight is not 0.
    positions : set
        Of the table's columns that have a role, which the dot leaves out.
    """

    groups: Labelling
    clusters: Labelling | None
    weights: Floats | None
    wanted: Bools
    positions: frozenset[int]

    def add_gaps(self, gaps: Gaps) -> None:
        """Note the missing values of these columns."""
        gaps.add(self.groups.title("groups"), self.groups.codes < 0)
        if self.clusters:
            gaps.add(self.clusters.title("clusters"), self.clusters.codes < 0)
        if self.weights is not None:
            gaps.add("weights", np.isnan(self.weights))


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
    grouping, wanted = read_groups(groups, table), np.ones(len(table), bool)
    units = None if clusters is None else read_labelling(clusters, table, "clusters")
    positions = {*grouping.positions, *(units.positions if units else ())}
    if subset is not None:
        wanted = _subset(subset, table)
        positions.update([table.position(subset)] if is_name(subset, table) else [])
    if weights is not None:
        values, _, columns = read_column(weights, table, "weights")
        positions.update(columns)
        weights = as_numbers(values, "weights")
        if (bad := wanted & ((weights < 0) | np.isinf(weights))).any():
            raise ValueError(
                f"weights must be finite and at least 0, but is {weights[bad][0]:g} in "
                f"{table.row(int(bad.argmax()))}. Correct it, or set it to 0 to leave "
                "the row out."
            )
        wanted = wanted & (weights != 0)
        if len(wanted) and not wanted.any() and whole:
            raise ValueError("All weights are zero, so no row is left. Check them.")
    return Roles(grouping, units, weights, wanted, frozenset(positions))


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
        wanted: Bools = (
            table.per_row(subset, "subset").eq(True).fillna(False).to_numpy(bool)
        )
    else:
        labels, index = label_index(values.tolist()), table.index.to_flat_index()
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
    if not wanted.any():
        raise ValueError("subset selects no row. Check its condition.")
    return wanted
