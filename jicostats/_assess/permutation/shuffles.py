"""Does the model predict at all? Its Q² among those of responses without signal.

What the groups' means and the covariates leave of y changes sign at random, row by row
or in whole clusters. Unlike shuffling, that leaves each row its own size of noise.
Every response is tuned afresh, on the same folds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats, Ints, sum_by
from jicostats._base.note import Refusal
from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator, Training
from jicostats._core.linalg import TINY, dot
from jicostats._core.regularized import Regularized, Ridges
from jicostats._core.space import Space
from jicostats._selection.cross_validation import NOTHING_TO_SCORE, batch_size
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

_Task = tuple[RowFold, slice]  # A fold, and some of the responses.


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
    most = _QUICK_RESPONSES if isinstance(grid, Regularized) else _SLOW_RESPONSES
    width = max(len(rows.y), rows.n_groups * len(grid) // 10)
    flipped = _Flipped(rows, seed, count, min(max(_CHUNK // width, 1), most))
    folds = rows.folds(DEFAULT_FOLDS, seed)
    tasks = [(fold, part) for part in flipped.parts for fold in folds]

    sums = np.zeros((count, 1 + len(grid)))
    score = partial(flipped.squares, grid)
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
        weight = np.zeros(flipped.batches.max() + 1)
        gaps = np.zeros((len(weight), count))
        compare = partial(flipped.gaps, grid, pairs)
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
        # These number the independent parts of the rows, as cross-validation does.
        self.batches = rows.batches
        if not rows.crossed:  # Otherwise a batch has rows in several groups.
            self.batches = rows.batches + rows.codes * batches_per_group(rows.n_groups)
        scaling = replace(rows, center=True).standardised().scaling
        self._level = np.empty_like(rows.y)
        for g, positions in enumerate(rows.by_group()):
            self._level[positions] = scaling.level(rows.X[positions], g)

    def squares(self, grid: Estimator, task: _Task) -> Floats:
        """Return each response's sum of squares: about the means, then by candidate."""
        responses = self._on(*task)
        if responses is None:
            return np.zeros(())
        return np.column_stack([responses.null, responses.squares(grid)])

    def gaps(self, grid: Estimator, pairs: Ints, task: _Task) -> tuple[Floats, Floats]:
        """Return each batch's weight, and by how much each response's rival wins."""
        fold, part = task
        responses = self._on(fold, part)
        if responses is None:
            return np.zeros(()), np.zeros(())
        gaps = np.zeros((len(responses.rows), part.stop - part.start))
        for b, pair in enumerate(pairs[part]):
            if pair[0] != pair[1]:
                (errors,) = responses.errors(grid.take(pair), [b])
                gaps[:, b] = errors**2 @ [1, -1]
        keys = self.batches[responses.rows]
        count = self.batches.max() + 1
        return sum_by(keys, responses.weight, count), sum_by(keys, gaps, count)

    def _on(self, fold: RowFold, part: slice) -> FoldResponses | None:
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


class FoldResponses:
    """The columns of Y, each centred, adjusted and scaled as the fold would treat y.

    Attributes
    ----------
    rows : ndarray
        The positions of the rows that are scored.
    null : ndarray
        Each response's sum of squares when those are predicted by the training means.
    """

    def __init__(self, fold: RowFold, training: Training, Y: Floats) -> None:
        rows = fold.source
        scaling = training.data.scaling
        held = fold.held_out(training)
        space = Space.of(training.data, reduce=True)
        self.rows = np.concatenate(fold.scored(training))
        self.weight = held.weight
        self._training = training
        self._space = space
        self._step = batch_size(rows.shape)

        # As predictors, the responses get the same centring and adjustment.
        as_predictors = replace(
            rows,
            X=np.hstack([Y, rows.X[:, rows.shape[1] :]]),
            scale="within" if rows.scale == "within" else False,
            refill=None,
        )
        y_fold = replace(fold, source=as_predictors)
        y_training = y_fold.training()
        assert y_training is not None
        y_scaling = y_training.data.scaling
        trained = [np.asarray(gram.rows) for gram in y_training.data.groups]
        squares = np.array([dot(columns.T, columns.T) for columns in trained])
        # What one of the solver's units is in the units of y: groups by responses.
        unit = y_scaling.x_unit * y_scaling.x_factor * y_scaling.x_scale
        norms = np.ones_like(unit)
        if rows.scale == "group":
            raw = squares + y_scaling.weight[:, None] * (y_scaling.x_mean / unit) ** 2
            norms = np.sqrt(np.where(raw > 0, raw, 1))
        products = zip(trained, training.data.groups, strict=True)
        xy = np.array([columns.T @ np.asarray(gram.rows) for columns, gram in products])
        self._xy = space.enter(xy / norms[..., None]).swapaxes(0, 1)
        self._yy = (squares / norms**2).T
        self._unit = (unit * norms).T

        place = training.groups.searchsorted(held.group)
        cuts = place.searchsorted(np.arange(1, len(trained)))
        held_Y = y_fold.held_out(y_training).X / y_scaling.x_unit
        self._X = np.split(space.enter(held.X) / scaling.x_unit, cuts)
        self._Y = np.split((held_Y / norms[place]).T, cuts, axis=1)
        if not rows.center:
            listed = zip(training.groups, training.places or (), trained, strict=True)
            weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
            by_group = rows.by_group()
            means = []
            for (g, places, columns), total in zip(
                listed, y_scaling.weight, strict=True
            ):
                share = weights[by_group[g][places]]
                means.append(np.sqrt(share / share.sum() / total) @ columns)
            held_Y -= np.sqrt(held.weight)[:, None] * np.array(means)[place]
        self.null = ((held_Y * unit[place]) ** 2).sum(axis=0)

    def squares(self, candidates: Estimator) -> Floats:
        """Return the sums of squared errors, responses by candidates."""
        if isinstance(candidates, Regularized):
            return self._closed_form(candidates)
        everyone = range(len(self._xy))
        step = self._step
        return np.array(
            [
                dot(errors.T, errors.T)
                for at in everyone[::step]
                for errors in self.errors(candidates, everyone[at : at + step])
            ]
        )

    def errors(self, candidates: Estimator, which: Sequence[int]) -> Iterator[Floats]:
        """Yield for some of the responses their errors, rows by candidates."""
        spaces = [self._space.with_response(self._xy[b], self._yy[b]) for b in which]
        solved = candidates.solve([replace(self._training, space=s) for s in spaces])
        for b, solution in zip(which, solved, strict=True):
            yield np.vstack(
                [
                    (Y[b, :, None] - solution.predict(g, X)) * self._unit[b, g]
                    for g, (X, Y) in enumerate(zip(self._X, self._Y, strict=True))
                    if len(X)
                ]
            )

    def _closed_form(self, candidates: Regularized) -> Floats:
        """Score all responses at once, on no more rows than a group has columns.

        With the held-out rows X = QR, ‖y - Xb‖² = ‖Q'y - Rb‖² + ‖y‖² - ‖Q'y‖².
        """
        Q, R = zip(*map(np.linalg.qr, self._X), strict=True)
        inside = [Y @ basis for Y, basis in zip(self._Y, Q, strict=True)]
        rest = [dot(Y, Y) - dot(Z, Z) for Y, Z in zip(self._Y, inside, strict=True)]
        assert candidates.pilot is None
        ridges = Ridges(replace(self._training, space=self._space), candidates)
        weights = self._unit**2
        squares = ridges.squares(self._xy, R, inside, weights)
        return squares + dot(np.transpose(rest), weights)[:, None]
