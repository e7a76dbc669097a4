"""Dask frames: reduce their partitions to moments, and predict them lazily.

There are two passes over the rows, where they lie. The first is a scan, which fixes the
groups, the levels and the folds. The second computes the moments. Tuning makes a
further pass only to settle a close choice.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.warn import keeping_filters
from jicostats._design.design import Design
from jicostats._design.screening.entries import Finding
from jicostats._design.screening.repeats import subtracted_units
from jicostats._design.screening.text import screen_saved_index
from jicostats._design.screening.values import Screen, report
from jicostats._formula.terms import ModelTerms, read_formula
from jicostats._frames.columns import Index, holds_numbers, match
from jicostats._frames.foreign import is_dask
from jicostats._frames.grouping import ColumnNames, are_names, is_name, read_labelling
from jicostats._frames.labels import Levels
from jicostats._frames.missing import check_missing
from jicostats._frames.table import Table
from jicostats._sources.dask.scan import (
    ByCluster,
    ByPlace,
    ByUnit,
    PartitionScan,
    Reader,
    assign_clusters,
    assign_rows,
    roles_of,
    settle,
)
from jicostats._sources.moment_table import (
    CellMap,
    MomentTable,
    merged,
    reduce_to_cells,
    require_room_for_moments,
)
from jicostats._sources.moments import FoldModels
from jicostats._sources.reading import Request
from jicostats._sources.rows import Rows
from jicostats._sources.source import batches_per_group

_FIRST_ROWS = 100_000  # So many rows tell whether an identifier repeats.
_FAN_IN = 4  # One task merges the cells of this many others.


@dataclass(frozen=True, eq=False)
class ScannedFrame:
    """A Dask frame after its scan. Only partitions with complete rows are listed."""

    partitions: list[Any]
    reader: Reader
    design: Design
    group_order: Index | None
    parts: list[PartitionScan]
    n_dropped: int

    def reduce(self, count: int | None, seed: int, screen: bool = False) -> MomentTable:
        """Compute the moments in ``count`` folds.

        If that is None, the reader's units are the user's own folds. With ``screen``,
        also warn of suspect values, which need be done only once.
        """
        design = self.design
        reader = self.reader
        parts = self.parts
        assigners: Sequence[Callable[[Rows], Ints]]
        if count:
            folds: Index = pd.RangeIndex(count)
            assigners = self._assigners(count, seed)
        else:
            folds = Levels.union([Levels(part.units) for part in parts]).seen
            assigners = [ByUnit(match(part.units, folds)) for part in parts]
        require_room_for_moments(len(design.groups), len(folds), len(design.labels))
        tasks = []
        for rows, part, assign in zip(self.partitions, parts, assigners, strict=True):
            counts = part.sizes_in(design.groups), len(part.units)
            work = partial(_reduce, reader, design, assign, counts, screen)
            tasks.append(_task("moments", work, rows))
        cells, findings = _compute(_merged_in_tree(_merge, tasks))
        report(findings)
        return MomentTable(
            design=design,
            group_order=self.group_order,
            recipe=design.recipe,
            folds=folds,
            dealt=bool(count),
            cells=cells,
            n_dropped=self.n_dropped,
            clustered=bool(count and reader.units),
            weighted=bool(reader.weights),
        )

    def batch_errors(
        self, count: int, seed: int, models: Mapping[int, FoldModels]
    ) -> tuple[Floats, bool]:
        """Score each fold's rows by its models, in the batches of `Rows.batches`.

        Return a row for each batch of each group, with its weight and then each model's
        sum of squared errors. Also tell whether a cluster has rows in several groups.
        """
        tasks = []
        assigners = self._assigners(count, seed)
        for rows, assign in zip(self.partitions, assigners, strict=True):
            work = partial(_batch_errors, self.reader, self.design, assign, models)
            tasks.append(_task("errors", work, rows))
        sums, crossed = _compute(_merged_in_tree(_add_errors, tasks))
        return sums, crossed

    def _assigners(self, count: int, seed: int) -> Sequence[ByPlace | ByCluster]:
        """Give each listed partition what assigns its rows to ``count`` folds."""
        assign = assign_clusters if self.reader.units else assign_rows
        return assign(self.parts, self.design.groups, count, seed)


def reduce_dask(
    formula: str,
    frame: Any,
    request: Request,
    namespace: Mapping[str, Any],
    count: int | None,
    seed: int,
    whole: bool = True,
) -> tuple[MomentTable, ScannedFrame]:
    """Give the moments, and a way to read the rows again.

    Without a ``count`` of folds, the request's clusters are the folds. Unless the frame
    is ``whole``, other moments will join these, so unused categories get columns too.
    """
    missing = check_missing(request.missing, from_rows=False)
    columns = _columns(frame)
    if request.subset is not None:
        raise ValueError(
            "subset= does not work with a Dask frame. Filter it first, as in "
            "data[data['age'] > 60]."
        )
    roles = [
        _names(request.groups, frame, columns, "groups"),
        _names(request.clusters, frame, columns, "clusters" if count else "folds"),
        _names(request.weights, frame, columns, "weights"),
    ]
    in_roles = roles_of(columns, *roles)
    spec = read_formula(formula, columns, in_roles, request.adjust, namespace)
    screen_saved_index(spec, columns)
    if request.clusters is None and spec.subtracted:
        roles[1] = _subtracted_identifier(frame, spec, columns, roles[0])
    require_room_for_moments(1, count or 1, len(spec.block) + len(spec.terms))
    reader = Reader(spec, columns.labels.take(spec.block), *roles)
    partitions = _partitions(frame, reader.columns)
    scans = _scan(reader, partitions)
    labels, levels = settle(scans, spec, columns, missing, bool(reader.weights))
    parts = [part for part in scans if part.gaps.kept]
    partitions = list(compress(partitions, (part.gaps.kept for part in scans)))
    chosen = {k: v.seen if whole else v.possible for k, v in levels.items()}
    learn = partial(
        reader.design, columns=frame.columns, groups=labels.seen, levels=chosen
    )
    some = partitions if reader.mapped(columns) else partitions[:1]
    examples = [_task("examples", reader.examples, rows) for rows in some]
    design = _compute(_task("design", learn, examples))
    dropped = sum(part.gaps.rows - part.gaps.kept for part in scans)
    scanned = ScannedFrame(partitions, reader, design, labels.declared, parts, dropped)
    return scanned.reduce(count, seed, screen=True), scanned


def _subtracted_identifier(
    frame: Any, spec: ModelTerms, columns: Table, groups: list[Hashable]
) -> list[Hashable]:
    """List the subtracted identifier, if one repeats in the first rows."""
    labels = columns.labels[sorted(spec.subtracted)].tolist()
    parts: list[pd.DataFrame] = []
    for part in frame[[*labels, *groups]].simplify().to_delayed(optimize_graph=False):
        parts.append(_compute(part))
        if sum(map(len, parts)) >= _FIRST_ROWS:
            break
    first = pd.concat([part for part in parts if len(part)] or parts)
    if first.empty:
        return []
    table = Table(first.iloc[:_FIRST_ROWS])
    codes = roles_of(table, groups, [], []).groups.codes
    found = subtracted_units(labels, table.select(codes >= 0), codes[codes >= 0])
    return [found[0]] if found else []


def predict_lazily(predict: Callable[..., Any], frame: Any, groups: Any) -> Any:
    """Apply ``predict(rows, groups)`` to each partition. Check the columns now."""
    empty = _without_rows(frame)
    names = _names(groups, frame, Table(empty), "groups")
    groups = ColumnNames(names) if names else None
    meta = predict(empty, groups)
    return frame.map_partitions(partial(predict, groups=groups), meta=meta)


def _partitions(frame: Any, used: set[Hashable]) -> list[Any]:
    """Select the columns in use, so that Dask reads no others from its files.

    Its full optimisation would also merge partitions that have few columns.
    """
    selected = frame[[label for label in frame.columns if label in used]]
    return list(selected.simplify().to_delayed(optimize_graph=False))


def _scan(reader: Reader, partitions: list[Any]) -> list[PartitionScan]:
    """Scan all partitions, and refuse a term that mixes rows of different ones."""
    tasks = [_task("scan", reader.scan, part) for part in partitions]
    if not all(expression.elementwise for expression in reader.spec.evaluated):
        firsts = [_task("examples", reader.examples, part) for part in partitions]
        tasks.append(_task("probe", reader.probe, firsts))
    scans: list[PartitionScan] = _compute(_task("gather", list, tasks))
    return scans[: len(partitions)]


def _compute(task: Any) -> Any:
    """Run a task. Libraries in its threads may leave the warning filters changed."""
    with keeping_filters():
        return task.compute()


def _task(name: str, function: Callable[[Any], Any], argument: Any) -> Any:
    """Delay a call under a fresh name, so that Dask need not hash its argument."""
    from dask.delayed import delayed

    return delayed(function, name=f"jicostats-{name}-{uuid4().hex}")(argument)


def _merged_in_tree(merge: Callable[[Any], Any], tasks: list[Any]) -> Any:
    """Merge in a tree of fixed shape, so that sums do not depend on the scheduler."""
    while len(tasks) > 1:
        starts = range(0, len(tasks), _FAN_IN)
        tasks = [_task("merge", merge, tasks[i : i + _FAN_IN]) for i in starts]
    return tasks[0]


def _without_rows(frame: Any) -> pd.DataFrame:
    from dask.dataframe.dispatch import make_meta

    empty: pd.DataFrame = make_meta(frame)  # type: ignore[no-untyped-call]
    return empty


def _columns(frame: Any) -> Table:
    """Give the columns without rows. Only values can tell what objects are."""
    empty = _without_rows(frame)
    objects = [label for label, dtype in empty.dtypes.items() if dtype == np.dtype("O")]
    if objects and empty.columns.is_unique:
        first = frame[objects].to_delayed()[0]
        numeric = _compute(_task("dtypes", _numeric_columns, first))
        empty = empty.astype(dict.fromkeys(numeric, float))
    return Table(empty)


def _numeric_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [label for label, values in frame.items() if holds_numbers(values.dropna())]


def _names(source: Any, frame: Any, columns: Table, what: str) -> list[Hashable]:
    """Give the labels of the columns that an argument names."""
    from dask.base import tokenize

    if source is None or source is False:
        return []
    if is_dask(source, "Series") and source.name in frame.columns:
        same = tokenize(source) == tokenize(frame[source.name])
        source = source.name if same else source
    if not (is_name(source, columns) or are_names(source, columns)):
        raise TypeError(
            f"With a Dask frame, {what} must name a column, got "
            f"{type(source).__name__}. Add the values as one with data.assign()."
        )
    read_labelling(source, columns, what)
    return [source] if is_name(source, columns) else list(source)


def _reduce(
    reader: Reader,
    design: Design,
    assigner: Callable[[Rows], Ints],
    counts: tuple[Ints, int],
    screen: bool,
    frame: pd.DataFrame,
) -> tuple[CellMap, list[Finding]]:
    """Reduce a partition to cells. ``counts`` has the scan's group sizes and units."""
    rows, table = reader.rows(frame, design)
    sizes = np.bincount(rows.codes + 1, minlength=rows.n_groups + 1)
    n_units = 0 if rows.clusters is None else rows.clusters.max(initial=-1) + 1
    if sizes.tolist() != [0, *counts[0]] or n_units != counts[1]:
        raise ValueError(
            "The Dask frame gave other rows when it was read again. Keep its files "
            "unchanged, seed any sampling, or call .persist() first."
        )
    values = Screen(
        rows.X, rows.y, rows.codes, table, design, reader.spec, rows.weights
    )
    findings = values.findings(rescaled=False) if screen else []
    cells = reduce_to_cells(rows.X, rows.y, rows.codes, assigner(rows), rows.weights)
    return cells, findings


def _merge(parts: list[tuple[CellMap, list[Finding]]]) -> tuple[CellMap, list[Finding]]:
    cells, findings = zip(*parts, strict=True)
    return merged(cells), list(chain.from_iterable(findings))


def _batch_errors(
    reader: Reader,
    design: Design,
    assigner: ByPlace | ByCluster,
    models: Mapping[int, FoldModels],
    frame: pd.DataFrame,
) -> tuple[Floats, bool]:
    """Return a partition's share of `ScannedFrame.batch_errors`."""
    rows, _ = reader.rows(frame, design)
    folds = assigner(rows)
    batches, crossed = assigner.batches(rows)
    width = batches_per_group(rows.n_groups)
    sums = []
    for fold, (groups, exhausted, slopes) in models.items():
        (held,) = np.nonzero((folds == fold) & np.isin(rows.codes, groups[~exhausted]))
        X = rows.X[held]
        y = rows.y[held]
        codes = rows.codes[held]
        weight = np.ones(len(held)) if rows.weights is None else rows.weights[held]
        errors = [
            y - s.parts(X, groups.searchsorted(codes)).sum(axis=1) for s in slopes
        ]
        cells = codes * width + batches[held]
        columns = [weight, *(weight * error**2 for error in errors)]
        sums.append([np.bincount(cells, c, rows.n_groups * width) for c in columns])
    return np.sum(sums, axis=0).T, crossed


def _add_errors(parts: list[tuple[Floats, bool]]) -> tuple[Floats, bool]:
    sums, crossed = zip(*parts, strict=True)
    return np.sum(sums, axis=0), any(crossed)
