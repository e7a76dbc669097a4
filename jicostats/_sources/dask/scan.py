"""Learn a design and the folds from a table whose partitions are each seen alone.

Every partition reports counts and labels, and no values. Together they give
the groups and levels that the whole table would, and pass the same checks.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jicostats._base.arrays import Ints, consecutive
from jicostats._base.messages import listing, show
from jicostats._core.fit import members
from jicostats._core.moments import is_residue
from jicostats._design.coding import learn
from jicostats._design.design import Design
from jicostats._design.factor import find_levels, learn_factor
from jicostats._design.screening.text import screen_levels, screen_text
from jicostats._formula.terms import ModelTerms
from jicostats._frames.columns import Index, is_categorical, match
from jicostats._frames.grouping import ColumnNames, groups_with_rows
from jicostats._frames.labels import Levels, warn_of_odd_labels
from jicostats._frames.missing import GapCounts, Gaps
from jicostats._frames.roles import Roles, read_roles
from jicostats._frames.table import Table
from jicostats._sources.folds import assign_batches, assign_folds, assign_span
from jicostats._sources.reading import find_gaps
from jicostats._sources.rows import Rows
from jicostats._sources.source import batches_per_group

_MAX_LEVELS = 20_000  # no moments have room for more, so they are not sent anywhere


@dataclass(frozen=True, eq=False)
class PartitionScan:
    """What a partition holds. All but `gaps` and `groups` describe its complete rows.

    Attributes
    ----------
    sizes : ndarray
        The number of rows for each label of `groups`.
    appearance : pandas.Index
        The groups that have rows, in the order in which they appear.
    levels : dict
        Of each categorical factor, by its name.
    units : pandas.Index
        The labels of the clusters or of the folds, if the table has either.
    unit_first, unit_group : ndarray
        For each of those, the position and the group of its first row.
    """

    gaps: GapCounts
    groups: Levels
    sizes: Ints
    appearance: Index
    levels: dict[Hashable, Levels]
    units: Index
    unit_first: Ints
    unit_group: Ints

    def sizes_in(self, groups: Index) -> Ints:
        """Give the number of rows for each group of the whole table."""
        sizes = np.zeros(len(groups), np.intp)
        present = self.sizes > 0
        sizes[match(self.groups.seen[present], groups)] = self.sizes[present]
        return sizes


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads any partition of a table.

    Attributes
    ----------
    plain : pandas.Index
        The labels of the plain columns, since a partition may lack unused columns.
    groups, units, weights : list
        The columns of the groups, of the clusters or the folds, and of the weights.
    """

    spec: ModelTerms
    plain: Index
    groups: list[Hashable]
    units: list[Hashable]
    weights: list[Hashable]

    def __post_init__(self) -> None:
        refuse_learning(self.spec.stateful)

    @property
    def columns(self) -> set[Hashable]:
        """The labels of the columns in use."""
        roles = [*self.groups, *self.units, *self.weights]
        return {*self.spec.read_by_terms, *self.plain, *roles}

    def scan(self, frame: pd.DataFrame) -> PartitionScan:
        """Count what a partition holds."""
        gaps, roles = self._find_gaps(Table(frame))
        groups = roles.groups
        units = roles.clusters
        rows = gaps.complete_rows()
        kept = gaps.complete
        codes = groups.codes[kept]
        present, first = np.unique(
            units.codes[kept] if units else [], return_index=True
        )
        return PartitionScan(
            gaps=gaps.counts,
            groups=Levels(groups.labels, groups.declared),
            sizes=np.bincount(codes, minlength=len(groups.labels)),
            appearance=groups.labels[pd.unique(codes)],
            levels=self._levels(rows) if len(rows) else {},
            units=units.labels[present] if units else pd.Index([]),
            unit_first=first,
            unit_group=codes[first],
        )

    def examples(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give the first complete row, and one for each category of `mapped`."""
        complete = np.flatnonzero(self._find_gaps(Table(frame))[0].complete)
        rows = [complete[:1]]
        for label in self.mapped(Table(frame)):
            rows.append(complete[~frame[label].iloc[complete].duplicated().to_numpy()])
        return frame.iloc[np.unique(np.concatenate(rows))]

    def mapped(self, table: Table) -> list[Hashable]:
        """List the categorical columns that a term may map to other values.

        The result is categorical only if no two categories meet, so the kind of such a
        term cannot be told from part of them.
        """
        terms = (e for e in self.spec.evaluated if not e.elementwise)
        labels = dict.fromkeys(label for term in terms for label in term.labels)
        return [label for label in labels if is_categorical(table.column(label))]

    def probe(self, rows: Sequence[pd.DataFrame]) -> None:
        """Try the terms on rows of different partitions.

        Inside one, ``x - x.mean()`` looks harmless if the table is partitioned by x.
        """
        if present := [row for row in rows if len(row)]:
            self._levels(Table(_joined(present)))

    def design(
        self,
        examples: Sequence[pd.DataFrame],
        columns: Index,
        groups: Index,
        levels: dict[Hashable, Index],
    ) -> Design:
        """Make the design from the examples of some partitions.

        The terms count their positions among all the `columns`, used or not.
        """
        rows = Table(_joined(examples).reindex(columns=columns))
        design = learn(self.spec, rows, groups, levels=levels).frozen()
        return replace(design, weights=next(iter(self.weights), None))

    def rows(self, frame: pd.DataFrame, design: Design) -> tuple[Rows, Table]:
        """Evaluate the complete rows of a partition that has some.

        Their ``clusters`` are positions in `PartitionScan.units`.
        """
        table = Table(frame)
        gaps, roles = self._find_gaps(table)
        groups = roles.groups
        units = roles.clusters
        rows = gaps.complete_rows()
        kept = gaps.complete
        block = table.positions(self.plain)
        layout = design.layout
        if len(block) and np.array_equal(layout.plain, range(layout.width)):
            X = rows.numbers(block)  # nothing writes to X, so a view will do
        else:
            X = layout.fill(rows, block)
        if (residue := is_residue(X)).any():
            X = X * ~residue
        codes = match(groups.labels, design.groups)[groups.codes[kept]]
        places = np.unique(units.codes[kept], return_inverse=True)[1] if units else None
        weights = None if roles.weights is None else roles.weights[kept]
        y = design.evaluate_response(rows)
        n_groups = len(design.groups)
        return Rows(X, y, codes, places, kept, n_groups, weights=weights), rows

    def _find_gaps(self, table: Table) -> tuple[Gaps, Roles]:
        roles = roles_of(table, self.groups, self.units, self.weights)
        return find_gaps(self.spec, table.positions(self.plain), table, roles), roles

    def _levels(self, rows: Table) -> dict[Hashable, Levels]:
        """Find each categorical factor's levels, and refuse terms that mix rows."""
        by_name = {}
        for expression in self.spec.evaluated:
            if not learn_factor(expression, rows)[0].rowwise:
                refuse_learning([expression.name])
            if levels := find_levels(expression, rows):
                by_name[expression.name] = levels
                if len(levels.seen) > _MAX_LEVELS:
                    screen_text(self.spec, rows)
                    raise ValueError(
                        f"{show(expression.name)} has more than {_MAX_LEVELS:,} "
                        "levels, too many for moments. Leave it out."
                    )
        return by_name


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack rows as Dask does, which unites the categories of the partitions."""
    from dask.dataframe.dispatch import concat

    joined: pd.DataFrame = concat(list(frames))  # type: ignore[no-untyped-call]
    return joined


def roles_of(table: Table, *columns: list[Hashable]) -> Roles:
    """Read the groups, the units and the weights, each from no, one or more columns."""
    given = (ColumnNames(x) if len(x) > 1 else next(iter(x), None) for x in columns)
    return read_roles(table, *given, whole=False)


def refuse_learning(names: Sequence[Hashable]) -> None:
    """Refuse terms whose value in one row depends on the other rows."""
    if names:
        raise ValueError(
            f"{listing(names)} must learn from all rows at once, and here they are "
            "seen in parts. Write it with fixed numbers, as in I(age - 70), or compute "
            "it as a column of the data."
        )


def settle(
    parts: Sequence[PartitionScan],
    spec: ModelTerms,
    columns: Table,
    missing: str,
    weighted: bool,
) -> tuple[Levels, dict[Hashable, Levels]]:
    """Check the whole table, and give its groups and its factors' levels."""
    gaps = GapCounts.total([part.gaps for part in parts])
    gaps.judge(missing)
    groups = Levels.union([part.groups for part in parts if len(part.groups.seen)])
    sizes = np.sum([part.sizes_in(groups.seen) for part in parts], axis=0)
    levels = {
        name: Levels.union([part.levels[name] for part in parts if name in part.levels])
        for name in dict.fromkeys(name for part in parts for name in part.levels)
    }
    for label, asked in spec.text_columns:
        declared = is_categorical(columns.column(label))
        screen_levels(label, levels[label].seen, gaps.kept, spec, declared, asked)
    for name, factor in levels.items():
        warn_of_odd_labels(factor.seen, f"The levels of {show(name)}")
    units = Levels.union([Levels(part.units) for part in parts])
    warn_of_odd_labels(units.seen, "The clusters")
    present = groups_with_rows(groups.seen, sizes, weighted)
    return Levels(present, groups.declared), levels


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
            if len(positions):
                span = range(self.start[g], self.start[g] + len(positions))
                size, before = int(self.size[g]), int(self.before[g])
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
    return [
        ByCluster(*assigned[:, span][:, order.argsort()])
        for span, order in zip(consecutive(map(len, orders)), orders, strict=True)
    ]
