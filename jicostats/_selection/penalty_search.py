"""The search over the penalties and the strength, for the regularised fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.estimator import Estimator
from jicostats._core.regularized import Regularized
from jicostats._selection.choice import lowest
from jicostats._selection.scores import Scores
from jicostats._selection.tuning import Choice, Scored

JOINT_PENALTIES = np.append(np.inf, np.logspace(3, -6, 28))
OWN_STRENGTHS = np.array([0, 0.5, 1])
INDIVIDUAL_PENALTIES = np.append(np.inf, np.logspace(3, -6, 19))

CLEARLY = 2  # standard errors


@dataclass(frozen=True)
class PenaltySearch:
    """A `Search` of these values, each listed from the simplest model onwards."""

    joint_penalty: Floats
    own_strength: Floats
    individual_penalty: Floats

    sketch: ClassVar[int] = 1000

    @property
    def free(self) -> list[str]:
        """The settings that have more than one value."""
        return [name for name, axis in vars(self).items() if len(axis) > 1]

    @property
    def candidates(self) -> Regularized:
        """Every combination, with the individual penalty changing fastest."""
        axes = np.meshgrid(*vars(self).values(), indexing="ij")
        return Regularized(*(axis.ravel() for axis in axes))

    @property
    def joint_only(self) -> Regularized:
        """The shared ridge at each joint penalty, or at the usual ones."""
        penalties = self.joint_penalty
        if np.isinf(penalties).all():
            penalties = JOINT_PENALTIES
        elif self.own_strength[0] == 0 and np.isinf(self.individual_penalty[0]):
            penalties = penalties[:0]
        return PenaltySearch(penalties, np.zeros(1), np.array([np.inf])).candidates

    def choose(
        self, grid: Scored, everyone: Scored, score: Callable[[Estimator], Scores]
    ) -> Choice:
        """Tune the shared part alone, and then the groups' own parts on top of it.

        Many splits of the same slopes predict about equally well, so the best of the
        whole grid wanders with the folds. It is taken only if it is clearly better.
        """
        candidates, scores = grid
        best, rival = self.finalists(everyone.candidates, everyone.scores.mse)
        ours, theirs = scores.batches.squares[:, [best, rival]].T
        if (ours - theirs).sum() > CLEARLY * scores.paired_se(ours, theirs)[-1]:
            best = rival
        return Choice(grid, best, candidates.take([best]))

    def finalists(self, tried: Regularized, errors: Floats) -> tuple[int, int]:
        """Return the choice with the shared part first, and the best of the grid.

        The grid's candidates are the first of those ``tried``.
        """
        grid = np.arange(len(tried)) < math.prod(map(len, vars(self).values()))
        pooled = ~tried.individual & np.isin(tried.joint_penalty, self.joint_penalty)
        penalty = tried.joint_penalty[lowest(tried, errors, pooled)]
        on_top = grid & (tried.joint_penalty == penalty)
        return lowest(tried, errors, on_top), lowest(tried, errors, grid)

    def columns(self, candidates: Regularized) -> dict[str, Any]:
        """Tabulate the settings."""
        return dict(vars(candidates))
