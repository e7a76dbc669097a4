"""Dask frames: reduce their partitions to moments, and predict them lazily.

The rows are read twice, where they lie. The first pass is a scan, which fixes the
groups, the levels and the folds. The second computes the moments.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from jicostats._base.arrays import Ints
from jicostats._design.design import Design
from jicostats._design.screening.text import screen_saved_index
from jicostats._formula.terms import read_formula
from jicostats._frames import missing
from jicostats._frames.columns import Index, holds_numbers, match
from jicostats._frames.foreign import is_dask
from jicostats._frames.grouping import is_name, read_labelling
from jicostats._frames.levels import Levels
from jicostats._frames.table import Table
from jicostats._sources.dask.folds import ByUnit, deal_clusters, deal_rows
from jicostats._sources.dask.scan import Observations, PartitionScan, Reader, settle
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.moment_table import (
    CellMap,
    MomentTable,
    merged,
    require_room,
    summarise,
)

_FAN_IN = 4  # sets of cells that one task merges


@dataclass(frozen=True, eq=False)
class ScannedFrame:
    """A Dask frame after its scan. Only partitions with complete rows are listed."""

    frame: Any
    reader: Reader
    design: Design
    group_order: Index | None
    parts: dict[int, PartitionScan]
    n_dropped: int

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return sum(part.gaps.kept for part in self.parts.values())

    def reduce(self, folds: int, seed: int) -> MomentTable:
        """Deal the rows, or the clusters, into folds, and compute the moments."""
        deal = deal_rows if self.reader.units is None else deal_clusters
        dealers = deal(list(self.parts.values()), self.design.groups, folds, seed)
        return self._table(dealers, pd.RangeIndex(folds), dealt=True)

    def reduce_by_units(self) -> MomentTable:
        """Compute the moments with each label of the units as a fold."""
        own = [part.units for part in self.parts.values()]
        folds = Levels.union([Levels(labels) for labels in own]).seen
        dealers = [ByUnit(match(labels, folds)) for labels in own]
        return self._table(dealers, folds, dealt=False)

    def _table(
        self,
        dealers: Sequence[Callable[[Observations], Ints]],
        folds: Index,
        dealt: bool,
    ) -> MomentTable:
        design = self.design
        require_room(len(design.groups), len(folds), len(design.terms))
        partitions, tasks = self.frame.to_delayed(), []
        for (i, part), dealer in zip(self.parts.items(), dealers, strict=True):
            counts = part.sizes_in(design.groups), len(part.units)
            work = partial(_cells, self.reader, design, dealer, counts)
            tasks.append(_task("moments", work, partitions[i]))
        # A tree of fixed shape, so that the sums do not depend on the scheduler.
        while len(tasks) > 1:
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [_task("merge", merged, tasks[i : i + _FAN_IN]) for i in starts]
        return MomentTable(
            design=design,
            group_order=self.group_order,
            recipe=design.recipe,
            folds=folds,
            dealt=dealt,
            cells=tasks[0].compute(),
            n_dropped=self.n_dropped,
            clustered=dealt and self.reader.units is not None,
        )


def scan_frame(
    formula: str,
    frame: Any,
    groups: Any,
    units: Any,
    on_missing: str,
    namespace: Mapping[str, Any],
    *,
    role: str = "clusters",
    n_folds: int = DEFAULT_FOLDS,
    all_levels: bool = False,
) -> ScannedFrame:
    """Learn the design of a Dask frame. ``units`` are its clusters or its folds."""
    drop, columns = missing.may_drop(on_missing), _columns(frame)
    groups, at = _column(groups, frame, columns, "groups")
    units, unit_at = _column(units, frame, columns, role)
    spec = read_formula(
        formula, columns, groups=at, clusters=unit_at, namespace=namespace
    )
    screen_saved_index(spec, columns)
    require_room(1, n_folds, len(spec.block) + len(spec.terms))
    reader = Reader(spec, columns.labels.take(spec.block), groups, units)

    used = reader.columns
    narrow = frame[[label for label in frame.columns if label in used]]
    partitions = narrow.to_delayed()
    found = _scan_partitions(reader, partitions)
    labels, levels = settle(found, spec, columns, drop)
    parts = {i: part for i, part in enumerate(found) if part.gaps.kept}

    chosen = {k: v.possible if all_levels else v.seen for k, v in levels.items()}
    learn = partial(
        reader.design, columns=frame.columns, groups=labels.seen, levels=chosen
    )
    design = _task("design", learn, partitions[min(parts)]).compute()
    dropped = sum(part.gaps.rows - part.gaps.kept for part in found)
    return ScannedFrame(narrow, reader, design, labels.declared, parts, dropped)


def predict_lazily(predict: Callable[..., Any], frame: Any, groups: Any) -> Any:
    """Apply ``predict(rows, groups)`` to each partition. Check the columns now."""
    groups, _ = _column(groups, frame, Table(frame._meta), "groups")
    meta = predict(frame._meta, groups)
    return frame.map_partitions(partial(predict, groups=groups), meta=meta)


def _scan_partitions(reader: Reader, partitions: list[Any]) -> list[PartitionScan]:
    tasks = [_task("scan", reader.scan, part) for part in partitions]
    if not all(expression.elementwise for expression in reader.spec.evaluated):
        firsts = [_task("first-row", reader.first_row, part) for part in partitions]
        tasks.append(_task("probe", reader.probe, firsts))
    found: list[PartitionScan] = _task("gather", list, tasks).compute()
    return found[: len(partitions)]


def _task(name: str, function: Callable[[Any], Any], argument: Any) -> Any:
    from dask.delayed import delayed

    return delayed(function, name=f"jicostats-{name}-{uuid4().hex}")(argument)


def _columns(frame: Any) -> Table:
    """Give the columns without rows. Only values can tell what objects are."""
    empty = frame._meta
    objects = [label for label, dtype in empty.dtypes.items() if dtype == np.dtype("O")]
    if objects and empty.columns.is_unique:
        first = frame[objects].to_delayed()[0]
        numeric = _task("dtypes", _numeric_columns, first).compute()
        empty = empty.astype(dict.fromkeys(numeric, float))
    return Table(empty)


def _numeric_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [label for label, values in frame.items() if holds_numbers(values.dropna())]


def _column(
    source: Any, frame: Any, columns: Table, what: str
) -> tuple[Hashable, int | None]:
    """Give the label and the position of the column that an argument names."""
    if source is None:
        return None, None
    if is_dask(source, "Series") and source.name in frame.columns:
        same = source._name == frame[source.name]._name
        source = source.name if same else source
    if not is_name(source, columns):
        raise TypeError(
            f"With a Dask frame, {what} must name a column, got "
            f"{type(source).__name__}. Add the values as one with data.assign()."
        )
    return source, read_labelling(source, columns, what).position


def _cells(
    reader: Reader,
    design: Design,
    dealer: Callable[[Observations], Ints],
    counts: tuple[Ints, int],
    frame: pd.DataFrame,
) -> CellMap:
    rows, (sizes, units) = reader.rows(frame, design), counts
    found = np.bincount(rows.codes + 1, minlength=len(sizes) + 1)
    if found.tolist() != [0, *sizes] or rows.units.max(initial=-1) + 1 != units:
        raise ValueError(
            "The Dask frame gave other rows when it was read again. Keep its files "
            "unchanged, seed any sampling, or call .persist() first."
        )
    return summarise(rows.X, rows.y, rows.codes, dealer(rows))
