"""Score candidates on every fold.

The errors are summed as they come, so memory does not grow as rows times candidates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain, islice

import numpy as np

from jicostats._base.arrays import Floats, Ints, sum_by
from jicostats._base.memory import require_room_for_grid
from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator, Solution, Training
from jicostats._selection.averaging import Agreement
from jicostats._selection.scores import Scores, Sums
from jicostats._sources.rows import draws_of
from jicostats._sources.source import Fold, Source, batches_per_group

# Small folds are solved together, to save calls: at most so many, and with at most so
# many numbers in their data.
_MAX_TOGETHER = 10
_TOGETHER = 500_000
# Longer rows are added one at a time, since an array of indices copies them twice.
_LONG_ROW = 1000

NOTHING_TO_SCORE = (
    "Cross-validation found nothing to score: no held-out row has other rows "
    "of its group to train on. Each group needs two rows or more, and one for "
    "each covariate, in different clusters and folds. If each group is one cluster, "
    "check that groups= and clusters= are not swapped. Or give all settings, such as "
    "gamma, joint_rank and individual_rank to fit()."
)


def batch_size(shape: tuple[int, int]) -> int:
    """Return how many data sets of this shape are solved together."""
    return min(max(_TOGETHER // math.prod(shape), 1), _MAX_TOGETHER)


def _add_rows(sums: Floats, keys: Ints, values: Floats) -> None:
    """Add each row of values to the row of sums that its key names."""
    if values.shape[1] >= _LONG_ROW:
        for key, row in zip(keys.tolist(), values, strict=True):
            np.add(sums[key], row, out=sums[key])
        return
    distinct, which = np.unique(keys, return_inverse=True)
    if len(distinct) < len(keys):
        keys, values = distinct, sum_by(which, values, len(distinct))
    sums[keys] += values


class _Keyed:
    """Running sums of the held-out rows that share a key, such as their group."""

    def __init__(self, keys: Ints, columns: int) -> None:
        self.keys, self._slots = np.unique(keys, return_inverse=True)
        self.sums = np.zeros((len(self.keys), columns))

    def add(self, rows: slice, values: Floats) -> None:
        """Add values for some of the rows, with a column for each candidate."""
        _add_rows(self.sums, self._slots[rows], values)

    def total(self, values: Floats) -> Floats:
        """Sum one value for each of all rows by key, and leave ``sums`` alone."""
        return np.asarray(np.bincount(self._slots, values, len(self.keys)), float)


class _Tally:
    """The squared errors of one fold, summed by group, by unit and by batch.

    For the average we also need the products of the candidates' errors. If ``n_slots``
    is 0 they are kept as such. Otherwise each row's errors get a random sign and are
    added to one of that many slots, which estimates the products without bias.
    ``count`` is the number of candidates, and ``first`` numbers the fold's first row
    among all.
    """

    def __init__(
        self,
        fold: Fold,
        training: Training,
        solution: Solution,
        count: int,
        first: int,
        n_slots: int,
    ) -> None:
        held = fold.held_out(training)
        width = batches_per_group(fold.source.n_groups)
        self.groups = _Keyed(held.group, count)
        self.units = _Keyed(held.unit, count)
        self.batches = _Keyed(held.group * width + held.batch, count)
        self.sketch = _Keyed((first + np.arange(len(held.y))) % (n_slots or 1), count)
        self.products = np.zeros((0, 0) if n_slots else (count, count))
        signs = np.random.default_rng(first).choice([-1.0, 1.0], (len(held.y), 1))
        for rows, errors in held.errors(training, solution, count):
            if n_slots:
                self.sketch.add(rows, errors * signs[rows])
            else:
                self.products += errors.T @ errors
            errors **= 2
            for sums in (self.groups, self.units, self.batches):
                sums.add(rows, errors)
        offset = training.data.y_offset[training.groups.searchsorted(held.group)]
        self.null = self.batches.total((held.y - np.sqrt(held.weight) * offset) ** 2)
        self.group_weight = self.groups.total(held.weight)
        self.batch_weight = self.batches.total(held.weight)


def cross_validate(
    folds: Sequence[Fold],
    candidates: Estimator,
    runner: Runner,
    sketch: int | None = None,
    each_draw: Callable[[Scores], None] | None = None,
) -> tuple[Scores, Agreement]:
    """Return the candidates' scores, and what is needed to average them.

    That is exact, unless ``sketch`` bounds the rows that stand in for their errors.
    If the folds are several draws, ``each_draw`` is given the scores of each.
    """
    source = folds[0].source
    count = len(candidates)
    *firsts, n_held = accumulate((fold.n_held for fold in folds), initial=0)
    # Keep whichever is smaller: the errors, or their products between candidates.
    n_slots = n_held if n_held <= count else 0
    if sketch:
        n_slots = min(n_held, sketch)
    draws, overlapping = draws_of(folds)
    tasks = zip(folds, firsts, strict=True)
    size = batch_size(source.shape)
    by_draw = [
        [list(islice(tasks, min(size, left))) for left in range(len(draw), 0, -size)]
        for draw in draws
    ]
    score = partial(_tally, candidates, n_slots)

    width = batches_per_group(source.n_groups)
    # The sums by unit and by slot exist in about three copies. Each fold that is being
    # solved may also hold slopes for every group.
    sums = source.n_groups * width + 3 * (source.n_units + (n_slots or count))
    require_room_for_grid(count, sums + size * source.n_groups * min(source.shape))
    by_unit = np.zeros((source.n_units, count))
    kept = np.zeros((n_slots or count, count))
    total = None
    results = runner.map(score, [*chain(*by_draw)], "Cross-validation", source.shape)
    with closing(results):
        for batches in by_draw:
            tallies = chain.from_iterable(islice(results, len(batches)))
            scores = _scores(_noting(tallies, by_unit, kept), source, count)
            if each_draw and len(draws) > 1:
                each_draw(scores)
            total = total.with_repeat(scores) if total else scores
        next(results, None)  # This lets the workers and the progress bar finish.
    assert total is not None
    total = replace(total, overlapping=overlapping)
    return total, Agreement(by_unit, kept, is_sketch=n_slots > 0)


def _noting(
    tallies: Iterable[_Tally], by_unit: Floats, kept: Floats
) -> Iterator[_Tally]:
    """Pass on the folds that scored a row, and add what the average needs of them."""
    for tally in tallies:
        if len(tally.groups.keys):
            _add_rows(by_unit, tally.units.keys, tally.units.sums)
            if tally.products.size:
                kept += tally.products
            else:
                _add_rows(kept, tally.sketch.keys, tally.sketch.sums)
            yield tally


def _scores(tallies: Iterable[_Tally], source: Source, count: int) -> Scores:
    """Add up the folds of one draw."""
    width = batches_per_group(source.n_groups)
    by_fold: list[Sums] = []
    null, weight = np.zeros((2, source.n_groups * width))
    by_batch = np.zeros((len(weight), count))
    for tally in tallies:
        groups = tally.groups.keys
        fold = np.full(len(groups), len(by_fold))
        by_fold.append(Sums(groups, fold, tally.group_weight, tally.groups.sums))
        null[tally.batches.keys] += tally.null
        weight[tally.batches.keys] += tally.batch_weight
        _add_rows(by_batch, tally.batches.keys, tally.batches.sums)
    if not by_fold:
        raise ValueError(NOTHING_TO_SCORE)
    (cells,) = np.nonzero(weight)
    part = cells % width if source.crossed else cells
    batches = Sums(cells // width, part, weight[cells], by_batch[cells])
    return Scores(Sums.stacked(by_fold), batches, null[cells], source.n_groups)


def _tally(
    candidates: Estimator, n_slots: int, tasks: Sequence[tuple[Fold, int]]
) -> list[_Tally]:
    """Fit and score some folds. Each comes with the number of its first row."""
    ready = [(fold, first, t) for fold, first in tasks if (t := fold.training())]
    trainings = [replace(training, only_scored=True) for *_, training in ready]
    solutions = candidates.solve(trainings) if ready else []
    return [
        _Tally(fold, training, solution, len(candidates), first, n_slots)
        for (fold, first, training), solution in zip(ready, solutions, strict=True)
    ]
