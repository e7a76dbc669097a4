"""Run a search: score its candidates, choose one, and weight them for the average."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator, Training, mean_slopes
from jicostats._core.fit import Slopes
from jicostats._selection.averaging import Agreement
from jicostats._selection.comparer import Comparer, Finalist
from jicostats._selection.cross_validation import cross_validate
from jicostats._selection.scores import QSQUARED, Scores
from jicostats._selection.search import (
    KINDS,
    Search,
    lowest,
    own_models,
    with_own_parts,
)
from jicostats._sources.source import Fold


@dataclass(frozen=True)
class Tuning:
    """The outcome of a search.

    Attributes
    ----------
    candidates : Estimator
        The search's grid, followed by any candidates that it added.
    mse, se : ndarray of shape (candidates,)
        The mean squared error on held-out rows, and its standard error.
    group_mse : ndarray of shape (candidates, groups)
    best : int
        The position of the chosen candidate.
    weights : ndarray of shape (candidates,)
        Each candidate's weight in the average. Only those of the grid have any.
    average : Slopes or None
        That average, fitted to all the data. None until `with_average` has run.
    qsquared : ndarray of shape (groups + 1, 5), or None
        As `Scores.qsquared` gives it. Files of format 1 lack it.
    precision : ndarray of shape (groups + 1, 5), or None
        As `Scores.precision` gives it. Files before format 3 lack it.
    in_doubt : bool
        Whether moments made a choice so close that rows might have made another.
    wins : ndarray of shape (4,), or None
        If the folds were repeated, how many draws alone chose each of `KINDS`.
    """

    search: Search[Any]
    n_folds: int
    candidates: Estimator
    mse: Floats
    se: Floats
    group_mse: Floats
    best: int
    weights: Floats
    average: Slopes | None
    qsquared: Floats | None
    precision: Floats | None = None
    in_doubt: bool = False
    wins: Ints | None = None

    @property
    def n_repeats(self) -> int:
        """The number of draws of the folds."""
        return 1 if self.wins is None else int(self.wins.sum())

    @property
    def winner(self) -> Estimator:
        """The settings of the chosen candidate."""
        settings: Estimator = self.search.winner(self.candidates, self.best)
        return settings

    @property
    def columns(self) -> dict[str, Any]:
        """Each setting's values in all candidates, by the setting's name."""
        return self.search.columns(self.candidates)

    def with_average(self, training: Training) -> Tuning:
        """Fit the candidates that have weight, and keep the mean of their slopes."""
        (used,) = np.nonzero(self.weights)
        (solution,) = self.candidates.take(used).solve([training])
        return replace(self, average=mean_slopes(solution, self.weights[used]))


def tune(
    folds: Sequence[Fold], search: Search[Any], seed: int, runner: Runner
) -> Tuning:
    """Run a search, and then on the same folds any that builds on its winner."""
    comparer = Comparer(folds, runner)
    tuning, winner, agreement = _one_round(comparer, search)
    if second_round := search.second_round(tuning.winner):
        second_search, margin = second_round
        second, challenger, other = _one_round(comparer, second_search)
        if margin is None or comparer.beats(challenger, winner, margin):
            tuning, agreement = second, other
    weights = agreement.weights(tuning.search.candidates.simplest_first, seed)
    weights = np.pad(weights, (0, len(tuning.candidates) - len(weights)))
    return replace(tuning, weights=weights, in_doubt=comparer.in_doubt)


def _one_round(
    comparer: Comparer, search: Search[Any]
) -> tuple[Tuning, Finalist, Agreement]:
    """Cross-validate the candidates and choose one. Their weights are left at 0."""
    tried = search.candidates + search.joint_only
    wins = np.zeros(len(KINDS), np.intp)

    def count_win(draw: Scores) -> None:
        wins[search.kind_chosen(tried, draw, comparer)] += 1

    all_scores, agreement = cross_validate(
        comparer.folds, tried, comparer.runner, search.sketch_rows, count_win
    )
    candidates, scores, best = search.choose(tried, all_scores, comparer)
    joint_only = lowest(tried, all_scores.mse, ~tried.individual)
    chosen = scores.select([best])
    with_own = with_own_parts(candidates, scores.mse, best, all_scores.mse[joint_only])
    own = own_models(search, candidates, scores.group_mse)
    compared = (
        all_scores.select([joint_only])
        + (chosen if with_own is None else scores.select([with_own]))
        + chosen
        + (chosen if own is None else scores.select(own[:, None]))
    )
    qsquared = compared.qsquared()
    if with_own is None and scores.n_groups > 1:  # A single group's gain is truly 0.
        qsquared[:, [QSQUARED.index("added"), QSQUARED.index("added_se")]] = np.nan
    tuning = Tuning(
        search=search,
        n_folds=scores.n_folds,
        candidates=candidates,
        mse=scores.mse,
        se=scores.se,
        group_mse=scores.group_mse,
        best=best,
        weights=np.zeros(len(candidates)),
        average=None,
        qsquared=qsquared,
        precision=compared.precision(),
        wins=wins if wins.any() else None,
    )
    return tuning, Finalist(tuning.winner, chosen), agreement
