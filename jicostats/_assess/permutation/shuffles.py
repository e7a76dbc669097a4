"""Does the model predict at all? Its Q² among those of responses without signal.

What the groups' means and the covariates leave of y changes sign at random, row by row
or in whole clusters. Unlike shuffling, that leaves each row its own size of noise.
Every response is tuned afresh, on the same folds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jicostats._assess.permutation.responses import FoldResponses
from jicostats._base.arrays import Floats, Ints, sum_by
from jicostats._base.parallel import Runner
from jicostats._base.refusal import Refusal
from jicostats._core.estimator import Estimator, ManyResponses
from jicostats._core.linalg import TINY
from jicostats._selection.cross_validation import NOTHING_TO_SCORE
from jicostats._selection.scores import CLEARLY, se_of_sum
from jicostats._selection.search import Search
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.rows import RowFold, Rows
from jicostats._sources.source import batches_per_group

_CHUNK = 2**22  # The responses that are held at a time have at most this many numbers.
# One task takes at most this many responses: few, unless a closed form serves them all.
_SLOW_RESPONSES = 20
_QUICK_RESPONSES = 250
_TIE = 1e-9  # Two values of Q² that are closer than this count as equal.


@dataclass(frozen=True)
class Permutations:
    """The Q² of the data and of each resample, and the number of patterns of signs."""

    qsquared: float
    null: Floats
    n_patterns: int

    @property
    def pvalue(self) -> float:
        """The share of all responses that reach the real Q², or of one pattern."""
        reached = np.count_nonzero(self.null >= self.qsquared - _TIE)
        return max((int(reached) + 1) / (len(self.null) + 1), 1 / self.n_patterns)


def n_patterns(rows: Rows) -> int:
    """Count the patterns of signs. One and its opposite have the same Q²."""
    return int(2 ** (rows.n_units - 1))


def permute(
    rows: Rows, search: Search[Any], n_resamples: int, seed: int, runner: Runner
) -> Permutations:
    """Tune the real response and the flipped ones."""
    grid = search.candidates
    count = n_resamples + 1
    most = _QUICK_RESPONSES if isinstance(grid, ManyResponses) else _SLOW_RESPONSES
    width = max(len(rows.y), rows.n_groups * len(grid) // 10)
    flipped = _Flipped(rows, seed, count, min(max(_CHUNK // width, 1), most))
    folds = rows.folds(DEFAULT_FOLDS, seed)
    tasks = [(fold, part) for part in flipped.parts for fold in folds]

    sums = np.zeros((count, 1 + len(grid)))
    score = partial(_squares, flipped, grid)
    for (_, part), squares in zip(
        tasks, runner.map(score, tasks, "Permutations", rows.shape), strict=True
    ):
        sums[part] += squares
    null = sums[:, 0]
    squares = sums[:, 1:]
    if not null[0] > 0:
        raise Refusal(NOTHING_TO_SCORE)

    # As in `Search.choose`, each response's rival wins only if it is clearly better.
    # That needs the errors of single batches, and so a second pass over the folds.
    pairs = np.array([search.finalists(grid, errors) for errors in squares])
    chosen = pairs[:, 0]
    if (pairs[:, 0] != pairs[:, 1]).any():
        weight = np.zeros(len(np.unique(_batches(rows))))
        gaps = np.zeros((len(weight), count))
        compare = partial(_gaps, flipped, grid, pairs)
        for (_, part), (fold_weight, fold_gaps) in zip(
            tasks, runner.map(compare, tasks, "Choices", rows.shape), strict=True
        ):
            gaps[:, part] += fold_gaps
            if part.start == 0:
                weight += fold_weight
        gaps = gaps[weight > 0]
        weight = weight[weight > 0]
        clearly = [gap.sum() > CLEARLY * se_of_sum(gap, weight) for gap in gaps.T]
        chosen = np.where(clearly, pairs[:, 1], pairs[:, 0])

    qsquared = 1 - squares[np.arange(count), chosen] / np.maximum(null, TINY)
    qsquared[np.abs(qsquared) < _TIE] = 0
    return Permutations(float(qsquared[0]), qsquared[1:], n_patterns(rows))


class _Flipped:
    """The real response and then the flipped ones, made some at a time."""

    def __init__(self, rows: Rows, seed: int, count: int, step: int) -> None:
        self._rows = rows
        self._seed = seed
        self.parts = [slice(at, min(at + step, count)) for at in range(0, count, step)]
        scaling = replace(rows, center=True).standardised().scaling
        self._level = np.empty_like(rows.y)
        for g, positions in enumerate(rows.by_group()):
            self._level[positions] = scaling.level(rows.X[positions], g)

    def on(self, fold: RowFold, part: slice) -> FoldResponses | None:
        """Prepare some of the responses, unless the fold has nothing to score."""
        training = fold.training()
        if training is None or not any(map(len, fold.scored(training))):
            return None
        return FoldResponses(fold, training, self._responses(part))

    def _responses(self, part: slice) -> Floats:
        rows = self._rows
        rng = np.random.default_rng([self._seed, part.start])
        units = np.arange(len(rows.y)) if rows.clusters is None else rows.clusters
        signs = rng.choice([-1, 1], (part.stop - part.start, units.max() + 1))
        Y: Floats = self._level + (rows.y - self._level) * signs[:, units]
        if part.start == 0:
            Y[0] = rows.y
        return Y.T


def _squares(
    flipped: _Flipped, candidates: Estimator, task: tuple[RowFold, slice]
) -> Floats:
    """Return each response's sum of squares: about the means, then by candidate."""
    responses = flipped.on(*task)
    if responses is None:
        return np.zeros(())
    return np.column_stack([responses.null, responses.squares(candidates)])


def _gaps(
    flipped: _Flipped, grid: Estimator, pairs: Ints, task: tuple[RowFold, slice]
) -> tuple[Floats, Floats]:
    """Return each batch's weight, and by how much each response's rival wins in it."""
    (fold, part) = task
    responses = flipped.on(*task)
    if responses is None:
        return np.zeros(()), np.zeros(())
    gaps = np.zeros((len(responses.rows), part.stop - part.start))
    for b, pair in enumerate(pairs[part]):
        if pair[0] != pair[1]:
            (errors,) = responses.errors(grid.take(pair), [b])
            gaps[:, b] = errors**2 @ [1, -1]
    batches, keys = np.unique(_batches(fold.source), return_inverse=True)
    sums = sum_by(
        keys[responses.rows], np.column_stack([responses.weight, gaps]), len(batches)
    )
    return sums[:, 0], sums[:, 1:]


def _batches(rows: Rows) -> Ints:
    """Number the independent parts of the rows, as cross-validation does."""
    if rows.crossed:  # a batch then has rows in several groups
        return rows.batches
    return rows.batches + rows.codes * batches_per_group(rows.n_groups)
