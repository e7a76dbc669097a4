"""Does the model predict at all? Its Q² among those of shuffled responses.

What the groups' means and the covariates leave of y is shuffled within the groups
(Freedman and Lane). With clusters, whole clusters change sign instead. Every response
is tuned afresh, on the same folds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator
from jicostats._core.linalg import TINY
from jicostats._inference.testing.responses import FoldResponses
from jicostats._selection.choice import lowest
from jicostats._selection.cross_validation import NOTHING_TO_SCORE
from jicostats._selection.penalty_search import CLEARLY, PenaltySearch
from jicostats._selection.rank_search import RankSearch
from jicostats._selection.scores import se_of_sum, sum_by
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.rows import RowFold, Rows
from jicostats._sources.source import batches_per_group

_CELLS = 2**22  # in the responses that are held at a time
_SLOW_RESPONSES = 20  # to a task, where each needs its own search for directions
_TIE = 1e-9


@dataclass(frozen=True)
class Permutations:
    """The Q² of the data, and of each shuffled response."""

    qsquared: float
    null: Floats
    regularized: bool

    @property
    def pvalue(self) -> float:
        """The share of all responses, the real one too, that reach its Q²."""
        reached = np.count_nonzero(self.null >= self.qsquared - _TIE)
        return (int(reached) + 1) / (len(self.null) + 1)


def permute(
    rows: Rows,
    search: RankSearch | PenaltySearch,
    n_resamples: int,
    seed: int,
    runner: Runner,
) -> Permutations:
    """Tune the real response and the shuffled ones."""
    candidates, count = search.candidates, n_resamples + 1
    most = _SLOW_RESPONSES if isinstance(search, RankSearch) else 250
    width = max(len(rows.y), rows.n_groups * len(candidates) // 10)
    shuffled = _Shuffled(rows, seed, count, min(max(_CELLS // width, 1), most))
    folds = rows.folds(DEFAULT_FOLDS, seed)
    tasks = [(fold, part) for part in shuffled.parts for fold in folds]

    sums = np.zeros((count, 1 + len(candidates)))
    found = runner.map(
        partial(_squares, shuffled, candidates), tasks, "Permutations", rows.shape
    )
    for (_, part), squares in zip(tasks, found, strict=True):
        sums[part] += squares
    null, squares = sums[:, 0], sums[:, 1:]
    if not null[0] > 0:
        raise ValueError(NOTHING_TO_SCORE)
    if isinstance(search, RankSearch):
        chosen = np.array([lowest(candidates, errors) for errors in squares])
    else:
        grid = search.candidates
        pairs = np.array([search.finalists(grid, errors) for errors in squares])
        gaps = np.zeros((len(np.unique(_batches(rows))), 1 + count))
        each_fold = runner.map(
            partial(_gaps, shuffled, grid, pairs), tasks, "Choices", rows.shape
        )
        for (_, part), (weight, own) in zip(tasks, each_fold, strict=True):
            gaps[:, 0] += weight * (part.start == 0)
            gaps[:, 1:][:, part] += own
        weight, *each = gaps[gaps[:, 0] > 0].T
        clearly = [gap.sum() > CLEARLY * se_of_sum(gap, weight) for gap in each]
        chosen = np.where(clearly, pairs[:, 1], pairs[:, 0])
    qsquared = 1 - squares[np.arange(count), chosen] / np.maximum(null, TINY)
    qsquared[np.abs(qsquared) < _TIE] = 0
    regularized = isinstance(search, PenaltySearch)
    return Permutations(float(qsquared[0]), qsquared[1:], regularized)


class _Shuffled:
    """The real response and then the shuffled ones, made some at a time."""

    def __init__(self, rows: Rows, seed: int, count: int, step: int) -> None:
        self._rows, self._seed = rows, seed
        self.parts = [slice(at, min(at + step, count)) for at in range(0, count, step)]
        scaling = replace(rows, center=True).standardised().scaling
        self._level = np.empty_like(rows.y)
        for g, own in enumerate(rows.by_group()):
            self._level[own] = scaling.level(rows.X[own], g)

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
            for own in rows.by_group():
                Y[:, own] = rng.permuted(Y[:, own], axis=1)
        else:
            Y *= rng.choice([-1, 1], (len(Y), rows.clusters.max() + 1))[
                :, rows.clusters
            ]
        Y = self._level + Y / root
        if part.start == 0:
            Y[0] = rows.y
        return Y.T


def _squares(
    shuffled: _Shuffled, candidates: Estimator, task: tuple[RowFold, slice]
) -> Floats:
    """Return each response's sum of squares: about the means, then by candidate."""
    found = shuffled.on(*task)
    if found is None:
        return np.zeros(())
    return np.column_stack([found.null, found.squares(candidates)])


def _gaps(
    shuffled: _Shuffled, grid: Estimator, pairs: Ints, task: tuple[RowFold, slice]
) -> tuple[Floats, Floats]:
    """Return each batch's weight, and by how much each response's rival wins in it."""
    (fold, part), found = task, shuffled.on(*task)
    if found is None:
        return np.zeros(()), np.zeros(())
    gaps = np.zeros((len(found.rows), part.stop - part.start))
    for b, pair in enumerate(pairs[part]):
        if pair[0] != pair[1]:
            (errors,) = found.errors(grid.take(pair), [b])
            gaps[:, b] = errors**2 @ [1, -1]
    cells, keys = np.unique(_batches(fold.source), return_inverse=True)
    sums = sum_by(keys[found.rows], np.column_stack([found.weight, gaps]), len(cells))
    return sums[:, 0], sums[:, 1:]


def _batches(rows: Rows) -> Ints:
    """Number the independent parts of the rows, as cross-validation does."""
    return rows.batches + (not rows.crossed) * rows.codes * batches_per_group(
        rows.n_groups
    )
