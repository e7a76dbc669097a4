"""Assign the rows of partitions to the folds and batches that one table would have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from jicostats._base.arrays import Ints
from jicostats._core.fit import members
from jicostats._frames.columns import Index, match
from jicostats._sources.dask.scan import PartitionScan
from jicostats._sources.folds import assign_batches, assign_folds, assign_span
from jicostats._sources.rows import Rows
from jicostats._sources.source import batches_per_group


@dataclass(frozen=True)
class ByPlace:
    """Applies `assign_span` to a partition's rows, by their places in their groups.

    For each group, ``start`` counts its rows in earlier partitions, ``size`` all its
    rows, and ``before`` the rows of the groups that appear earlier in the table.
    """

    start: Ints
    size: Ints
    before: Ints
    folds: int
    seed: int

    def __call__(self, rows: Rows) -> Ints:
        """Return each row's fold."""
        fold = np.empty_like(rows.codes)
        for g, positions in enumerate(members(rows.codes, len(self.size))):
            start, size, before = (
                int(x[g]) for x in (self.start, self.size, self.before)
            )
            if len(positions):
                span = range(start, start + len(positions))
                fold[positions] = assign_span(span, size, before, self.folds, self.seed)
        return fold

    def batches(self, rows: Rows) -> tuple[Ints, bool]:
        """Return `Rows.batches` and `Rows.crossed` as the whole table has them."""
        turn = (self.before + self.start)[rows.codes] + rows.places
        return turn % batches_per_group(rows.n_groups), False


@dataclass(frozen=True)
class ByUnit:
    """Knows the fold of each of a partition's `PartitionScan.units`."""

    fold: Ints

    def __call__(self, rows: Rows) -> Ints:
        """Return each row's fold."""
        return self.fold[rows.clusters].astype(np.intp)


@dataclass(frozen=True)
class ByCluster(ByUnit):
    """Also knows each cluster's batch, and the group of its first row in the table."""

    batch: Ints
    group: Ints

    def batches(self, rows: Rows) -> tuple[Ints, bool]:
        """Return `Rows.batches`, and whether a row lies outside its cluster's group."""
        crossed = (self.group[rows.clusters] != rows.codes).any()
        return self.batch[rows.clusters].astype(np.intp), bool(crossed)


def assign_rows(
    parts: Sequence[PartitionScan], groups: Index, folds: int, seed: int
) -> list[ByPlace]:
    """Stratify by group. Only counts are needed, so no row is listed anywhere."""
    sizes = np.array([part.sizes_in(groups) for part in parts])
    starts = sizes.cumsum(axis=0) - sizes
    total = sizes.sum(axis=0)
    appearance = [match(part.appearance, groups) for part in parts]
    order = pd.unique(np.concatenate(appearance))
    before = np.empty_like(total)
    before[order] = total[order].cumsum() - total[order]
    folds = min(folds, int(total.sum()))
    return [ByPlace(start, total, before, folds, seed) for start in starts]


def assign_clusters(
    parts: Sequence[PartitionScan], groups: Index, folds: int, seed: int
) -> list[ByCluster]:
    """Keep clusters whole, in whichever partitions their rows lie."""
    orders = [part.unit_first.argsort() for part in parts]
    pairs = list(zip(parts, orders, strict=True))
    labels = [part.units[order].to_series() for part, order in pairs]
    clusters = pd.concat(labels, ignore_index=True).factorize()[0]
    codes = np.concatenate(
        [match(p.groups.seen, groups)[p.unit_group[order]] for p, order in pairs]
    )
    first_group = codes[np.unique(clusters, return_index=True)[1]]
    assigned = np.array(
        [
            assign_folds(codes, clusters, folds, seed),
            assign_batches(codes, clusters, len(groups)),
            first_group[clusters],
        ]
    )
    # It travels in the task graph, so it should be small.
    assigned = assigned.astype(np.min_scalar_type(assigned.max()))
    ends = pairwise([0, *np.cumsum([len(order) for order in orders])])
    return [
        ByCluster(*assigned[:, start:stop][:, order.argsort()])
        for (start, stop), order in zip(ends, orders, strict=True)
    ]
