"""From a search to one fit, and to the average of all its candidates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator, mean_slopes
from jicostats._core.fit import Fit, Slopes
from jicostats._selection.choice import choose
from jicostats._selection.cross_validation import cross_validate
from jicostats._selection.scores import Scores
from jicostats._sources.source import Fold, Source


class Scored(NamedTuple):
    """Candidates with their held-out errors."""

    candidates: Any
    scores: Scores


class Choice(NamedTuple):
    """The candidates after a search, the place of the winner, and its settings."""

    scored: Scored
    best: int
    settings: Estimator


class Search(Protocol):
    """The candidates of one estimator, and the way to choose among them."""

    @property
    def free(self) -> list[str]:
        """The settings that have more than one value."""

    @property
    def candidates(self) -> Estimator:
        """Every combination of the values."""

    @property
    def joint_only(self) -> Estimator:
        """The pooled models that the winner is measured against, if it lacks them."""

    @property
    def sketch(self) -> int | None:
        """The most rows to keep for the average, or None to keep it exact."""

    def choose(
        self, grid: Scored, everyone: Scored, score: Callable[[Estimator], Scores]
    ) -> Choice:
        """Pick from ``grid``, to which candidates may be added, and scored if need be.

        ``everyone`` is the grid followed by `joint_only`.
        """

    def columns(self, candidates: Any) -> dict[str, Any]:
        """Tabulate the settings of the candidates that `choose` returned."""


@dataclass(frozen=True)
class Tuning:
    """The outcome of a search. All arrays but the last have a row per candidate.

    The grid's candidates come first, and only they have weight in the average.
    ``qsquared`` is as `Scores.qsquared` gives it; files of format 1 lack it.
    """

    search: Search
    n_folds: int
    candidates: Estimator
    mse: Floats
    se: Floats
    group_mse: Floats
    best: int
    weights: Floats
    average: Slopes
    qsquared: Floats | None


class Outcome(NamedTuple):
    """A search on some folds, before anything is fitted to all the data."""

    choice: Choice
    weights: Floats
    qsquared: Floats


def run_search(
    folds: Sequence[Fold], search: Search, seed: int, runner: Runner
) -> Outcome:
    """Cross-validate the candidates, choose one, and weight them all."""
    grid = search.candidates
    everyone = grid + search.joint_only
    scores, agreement = cross_validate(folds, everyone, runner, search.sketch)
    choice = search.choose(
        Scored(grid, scores.select(np.arange(len(grid)))),
        Scored(everyone, scores),
        lambda more: cross_validate(folds, more, runner)[0],
    )
    pooled = scores.select(np.array([choose(everyone, scores, ~everyone.individual)]))
    pair = pooled + choice.scored.scores.select(np.array([choice.best]))
    return Outcome(
        choice, agreement.weights(grid.simplest_first, seed), pair.qsquared(0, 1)
    )


def tune(
    source: Source, folds: Sequence[Fold], search: Search, seed: int, runner: Runner
) -> tuple[Fit, Estimator, Tuning]:
    """Fit the winner of a search on all the data. Also return its settings."""
    choice, weights, qsquared = run_search(folds, search, seed, runner)
    (candidates, scores), training = choice.scored, source.training()
    (weighted,) = np.nonzero(weights)
    average = mean_slopes(
        candidates.take(weighted).solve([training])[0], weights[weighted]
    )
    tuning = Tuning(
        search=search,
        n_folds=scores.n_folds,
        candidates=candidates,
        mse=scores.mse,
        se=scores.se,
        group_mse=scores.group_mse,
        best=choice.best,
        weights=np.pad(weights, (0, len(candidates) - len(weights))),
        average=average,
        qsquared=qsquared,
    )
    return choice.settings.fit(training), choice.settings, tuning
