"""Tune every method inside the training part of a split, and test it on the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import QUIET
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._inference.comparison.baselines import BASELINES, baseline_squares
from jicostats._selection.choice import choose
from jicostats._selection.cross_validation import cross_validate
from jicostats._sources.folds import DEFAULT_FOLDS, Split
from jicostats._sources.rows import RowFold, Rows

_FIXED_GAMMAS = (0.0, 0.25, 1.0, np.inf)
TUNED, AVERAGE = "JICO tuned", "JICO average"
METHODS = [*(f"JICO gamma={g:g}" for g in _FIXED_GAMMAS), TUNED, AVERAGE, *BASELINES]


@dataclass(frozen=True)
class Methods:
    """The rows, JICO's candidates, and the seed of the folds that all methods share."""

    rows: Rows
    candidates: Candidates
    seed: int

    def squares(self, split: Split) -> Floats:
        """Return the test sums of squares, `METHODS` by groups.

        Rows of a group that is absent from the training part count as zero.
        """
        folds = _subset(self.rows, split[0]).folds(DEFAULT_FOLDS, self.seed)
        final = RowFold(self.rows, *split)
        return np.vstack([self._jico(folds, final), baseline_squares(folds, final)])

    def _jico(self, folds: list[RowFold], final: RowFold) -> Floats:
        weights = self._weights(folds)
        (used,) = np.nonzero(weights.any(axis=0))
        squares = np.zeros((len(weights), self.rows.n_groups))
        for g, _, errors in final.residuals(self.candidates.take(used), Options()):
            squares[:, g] += ((errors @ weights[:, used].T) ** 2).sum(axis=0)
        return squares

    def _weights(self, folds: list[RowFold]) -> Floats:
        """Express each variant of JICO as a weighted mean of the candidates."""
        candidates, everyone = self.candidates, np.arange(len(self.candidates))
        scores, average = cross_validate(folds, candidates, Options(), self.seed, QUIET)
        fields = [*(everyone[candidates.gamma == g] for g in _FIXED_GAMMAS), everyone]
        winners = [
            i[choose(candidates.take(i), scores.mse[i], scores.se[i], "min")]
            for i in fields
        ]
        return np.vstack([np.equal.outer(winners, everyone), average])


def _subset(rows: Rows, which: Ints) -> Rows:
    clusters = rows.clusters
    if clusters is not None:
        clusters = np.unique(clusters[which], return_inverse=True)[1]
    return replace(
        rows,
        X=rows.X[which],
        y=rows.y[which],
        codes=rows.codes[which],
        clusters=clusters,
        kept=np.ones(len(which), dtype=bool),
    )
