"""From a grid of candidates to one fit, and to the average of them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import Runner
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Fit, Slopes, fit_one, mean_slopes
from jicostats._selection.choice import best_per_group, choose, first_lowest
from jicostats._selection.cross_validation import cross_validate
from jicostats._sources.source import Fold, Source

GAMMAS = (
    *(0.0, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.07, 0.11, 0.18, 0.25, 0.35, 0.5, 0.7),
    *(1.0, 2.0, 4.0, np.inf),
)
MAX_JOINT_RANK = 3
MAX_INDIVIDUAL_RANK = 2


@dataclass(frozen=True)
class Grid:
    """The values to try. ``individual_rank`` has a column per group."""

    gamma: Floats
    joint_rank: Ints
    individual_rank: Ints

    @property
    def candidates(self) -> Candidates:
        """Every combination, with the individual ranks changing fastest."""
        i, j, k = np.indices([len(axis) for axis in vars(self).values()]).reshape(3, -1)
        return Candidates(self.gamma[i], self.joint_rank[j], self.individual_rank[k])

    @property
    def free(self) -> list[str]:
        """The settings that have more than one value."""
        return [name for name, axis in vars(self).items() if len(axis) > 1]


@dataclass(frozen=True)
class Search:
    """What to try, and how to choose."""

    grid: Grid
    rule: str = "min"
    per_group: bool = False
    n_starts: int = 1


@dataclass(frozen=True)
class Tuning:
    """The outcome of a search. The arrays have a row per candidate.

    The grid's candidates come first, and only they have weight in the average. Then
    come the best mixed ranks, with ``per_group``, or the chosen settings from further
    starts, which ``start`` numbers.
    """

    search: Search
    n_folds: int
    candidates: Candidates
    start: Ints
    mse: Floats
    se: Floats
    group_mse: Floats
    best: int
    weights: Floats
    average: Slopes

    @property
    def chosen(self) -> Candidates:
        """The candidate that won."""
        return self.candidates.take([self.best])


def tune(
    source: Source,
    folds: Sequence[Fold],
    search: Search,
    options: Options,
    seed: int,
    runner: Runner,
) -> tuple[Fit, Tuning]:
    """Cross-validate the grid, and fit the winner on all the data."""
    candidates = search.grid.candidates
    scores, weights = cross_validate(folds, candidates, options, seed, runner)
    if search.per_group:
        levels = len(search.grid.individual_rank)
        mixed, squares = best_per_group(candidates, scores.squares, levels)
        candidates, scores = _joined(candidates, mixed), scores.plus(squares)
    best = choose(candidates, scores.mse, scores.se, search.rule)

    # Starts only matter once the settings are known, so they are compared there.
    chosen, first = candidates.take([best]), len(candidates)
    for start in range(1, search.n_starts):
        from_here = with_start(options, start, seed)
        more, _ = cross_validate(folds, chosen, from_here, seed, runner)
        candidates, scores = _joined(candidates, chosen), scores.plus(more.squares)
    rivals = [best, *range(first, len(candidates))]
    start = int(first_lowest(scores.mse[rivals]))

    training = source.training(options)
    (weighted,) = np.nonzero(weights)
    average = mean_slopes(training.solve(candidates.take(weighted)), weights[weighted])
    fit = fit_one(training.data, chosen, with_start(training.options, start, seed))
    return fit, Tuning(
        search=search,
        n_folds=len(scores.counts),
        candidates=candidates,
        start=(np.arange(len(candidates)) - first + 1).clip(0),
        mse=scores.mse,
        se=scores.se,
        group_mse=scores.group_mse,
        best=rivals[start],
        weights=np.pad(weights, (0, len(candidates) - len(weights))),
        average=average,
    )


def with_start(options: Options, start: int, seed: int) -> Options:
    """Return the options of a numbered start: 0 is the user's, others are random."""
    return replace(options, start=(seed, start)) if start else options


def _joined(first: Candidates, second: Candidates) -> Candidates:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Candidates(*(np.concatenate(pair) for pair in pairs))
