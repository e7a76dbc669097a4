"""The search over γ and the ranks, for the paper's estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.estimator import Estimator
from jicostats._selection.choice import choose, first_lowest
from jicostats._selection.scores import Scores
from jicostats._selection.tuning import Choice, Scored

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


@dataclass(frozen=True)
class RankSearch:
    """A `Search` of a grid.

    After the grid's candidates come the best mixed ranks, with ``per_group``, and then
    the chosen settings from each further start, which ``seed`` fixes.
    """

    grid: Grid
    options: Options
    rule: str = "min"
    per_group: bool = False
    n_starts: int = 1
    seed: int = 0

    sketch: ClassVar[None] = None

    @property
    def free(self) -> list[str]:
        """The settings that have more than one value."""
        return [name for name, axis in vars(self.grid).items() if len(axis) > 1]

    @property
    def candidates(self) -> Continuum:
        """Every combination of the values."""
        return Continuum(self.grid.candidates, self.options)

    @property
    def joint_only(self) -> Continuum:
        """The grid without individual ranks, at its joint ranks or the usual ones."""
        grid, none = self.grid, 0 * self.grid.individual_rank[:1]
        ranks = grid.joint_rank
        if not ranks.any():
            ranks = np.arange(MAX_JOINT_RANK + 1)
        elif not grid.individual_rank[0].any():
            ranks = ranks[:0]
        return Continuum(Grid(grid.gamma, ranks, none).candidates, self.options)

    def choose(
        self, grid: Scored, everyone: Scored, score: Callable[[Estimator], Scores]
    ) -> Choice:
        """Apply the rule. Starts only matter once the settings are known."""
        candidates, scores = self._with_mixed_ranks(grid) if self.per_group else grid
        best = choose(candidates, scores, rule=self.rule)
        rivals = {best: candidates.take([best])}
        for start in range(1, self.n_starts):
            options = replace(self.options, start=(self.seed, start))
            rivals[len(candidates)] = again = replace(rivals[best], options=options)
            candidates, scores = candidates + again, scores + score(again)
        best = list(rivals)[first_lowest(scores.mse[list(rivals)])]
        return Choice(Scored(candidates, scores), best, rivals[best])

    def columns(self, candidates: Continuum) -> dict[str, Any]:
        """Tabulate the settings. Individual ranks that may differ become tuples."""
        columns: dict[str, Any] = dict(vars(candidates.candidates))
        ranks = candidates.candidates.individual_rank
        mixed = self.per_group or (ranks != ranks[:, :1]).any()
        columns["individual_rank"] = (
            list(map(tuple, ranks.tolist())) if mixed else ranks[:, 0]
        )
        if self.n_starts > 1:
            columns["start"] = (
                np.arange(len(ranks)) - len(ranks) + self.n_starts
            ).clip(0)
        return columns

    def _with_mixed_ranks(self, grid: Scored) -> Scored:
        """For each γ and K, give every group the K_g that suits it, if they differ.

        A group's error depends on its own K_g alone, so this is the exhaustive search.
        """
        (candidates, scores), levels = grid, len(self.grid.individual_rank)
        ranks = first_lowest(scores.group_squares.reshape(scores.n_groups, -1, levels))
        (runs,) = np.nonzero((ranks != ranks[0]).any(axis=0))
        base = candidates.take(runs * levels).candidates
        mixed = Continuum(replace(base, individual_rank=ranks[:, runs].T), self.options)
        return Scored(
            candidates + mixed, scores + scores.select(runs * levels + ranks[:, runs])
        )
