"""Does the model predict at all? Its Q² among those of shuffled responses.

What the groups' means and the covariates leave of y is shuffled within the groups
(Freedman and Lane). With clusters, whole clusters change sign instead. Every response
is tuned afresh, on the same folds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator, ManyResponses
from jicostats._core.linalg import TINY
from jicostats._inference.testing.responses import FoldResponses
from jicostats._selection.cross_validation import NOTHING_TO_SCORE
from jicostats._selection.scores import CLEARLY, se_of_sum, sum_by
from jicostats._selection.search import Search
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.rows import RowFold, Rows
from jicostats._sources.source import batches_per_group

_CELLS = 2**22  # The responses that are held at a time have at most this many numbers.
# One task takes at most this many responses: few, unless a closed form serves them all.
_SLOW_RESPONSES, _QUICK_RESPONSES = 20, 250
_TIE = 1e-9  # Two values of Q² that are closer than this count as equal.


@dataclass(frozen=True)
class Permutations:
    """The Q² of the data, and of each shuffled response."""

    qsquared: float
    null: Floats

    @property
    def pvalue(self) -> float:
        """The share of all responses, the real one too, that reach its Q²."""
        reached = np.count_nonzero(self.null >= self.qsquared - _TIE)
        return (int(reached) + 1) / (len(self.null) + 1)


def permute(
    rows: Rows, search: Search[Any], n_resamples: int, seed: int, runner: Runner
) -> Permutations:
    """Tune the real response and the shuffled ones."""
    grid, count = search.candidates, n_resamples + 1
    most = _QUICK_RESPONSES if isinstance(grid, ManyResponses) else _SLOW_RESPONSES
    width = max(len(rows.y), rows.n_groups * len(grid) // 10)
    shuffled = _Shuffled(rows, seed, count, min(max(_CELLS // width, 1), most))
    folds = rows.folds(DEFAULT_FOLDS, seed)
    tasks = [(fold, part) for part in shuffled.parts for fold in folds]

    sums = np.zeros((count, 1 + len(grid)))
    score = partial(_squares, shuffled, grid)
    for (_, part), squares in zip(
        tasks, runner.map(score, tasks, "Permutations", rows.shape), strict=True
    ):
        sums[part] += squares
    null, squares = sums[:, 0], sums[:, 1:]
    if not null[0] > 0:
        raise ValueError(NOTHING_TO_SCORE)

    # As in `Search.choose`, each response's rival wins only if it is clearly better.
    # That needs the errors of single batches, and so a second pass over the folds.
    pairs = np.array([search.finalists(grid, errors) for errors in squares])
    chosen = pairs[:, 0]
    if (pairs[:, 0] != pairs[:, 1]).any():
        weight = np.zeros(len(np.unique(_batches(rows))))
        gaps = np.zeros((len(weight), count))
        compare = partial(_gaps, shuffled, grid, pairs)
        for (_, part), (fold_weight, fold_gaps) in zip(
            tasks, runner.map(compare, tasks, "Choices", rows.shape), strict=True
        ):
            gaps[:, part] += fold_gaps
            if part.start == 0:
                weight += fold_weight
        gaps, weight = gaps[weight > 0], weight[weight > 0]
        clearly = [gap.sum() > CLEARLY * se_of_sum(gap, weight) for gap in gaps.T]
        chosen = np.where(clearly, pairs[:, 1], pairs[:, 0])

    qsquared = 1 - squares[np.arange(count), chosen] / np.maximum(null, TINY)
    qsquared[np.abs(qsquared) < _TIE] = 0
    return Permutations(float(qsquared[0]), qsquared[1:])


class _Shuffled:
    """The real response and then the shuffled ones, made some at a time."""

    def __init__(self, rows: Rows, seed: int, count: int, step: int) -> None:
        self._rows, self._seed = rows, seed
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
        rows, rng = self._rows, np.random.default_rng([self._seed, part.start])
        root = np.sqrt(1 if rows.weights is None else rows.weights)
        Y = np.tile((rows.y - self._level) * root, (part.stop - part.start, 1))
        if rows.clusters is None:
            for positions in rows.by_group():
                Y[:, positions] = rng.permuted(Y[:, positions], axis=1)
        else:
            signs = rng.choice([-1, 1], (len(Y), rows.clusters.max() + 1))
            Y *= signs[:, rows.clusters]
        Y = self._level + Y / root
        if part.start == 0:
            Y[0] = rows.y
        return Y.T


def _squares(
    shuffled: _Shuffled, candidates: Estimator, task: tuple[RowFold, slice]
) -> Floats:
    """Return each response's sum of squares: about the means, then by candidate."""
    responses = shuffled.on(*task)
    if responses is None:
        return np.zeros(())
    return np.column_stack([responses.null, responses.squares(candidates)])


def _gaps(
    shuffled: _Shuffled, grid: Estimator, pairs: Ints, task: tuple[RowFold, slice]
) -> tuple[Floats, Floats]:
    """Return each batch's weight, and by how much each response's rival wins in it."""
    (fold, part), responses = task, shuffled.on(*task)
    if responses is None:
        return np.zeros(()), np.zeros(())
    gaps = np.zeros((len(responses.rows), part.stop - part.start))
    for b, pair in enumerate(pairs[part]):
        if pair[0] != pair[1]:
            (errors,) = responses.errors(grid.take(pair), [b])
            gaps[:, b] = errors**2 @ [1, -1]
    cells, keys = np.unique(_batches(fold.source), return_inverse=True)
    sums = sum_by(
        keys[responses.rows], np.column_stack([responses.weight, gaps]), len(cells)
    )
    return sums[:, 0], sums[:, 1:]


def _batches(rows: Rows) -> Ints:
    """Number the independent parts of the rows, as cross-validation does."""
    if rows.crossed:  # a batch then has rows in several groups
        return rows.batches
    return rows.batches + rows.codes * batches_per_group(rows.n_groups)
