"""Tune every method inside the training part of a split, and test it on the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import QUIET
from jicostats._core.continuum.estimator import Continuum
from jicostats._inference.comparison.baselines import BASELINES, baseline_squares
from jicostats._selection.choice import choose
from jicostats._selection.cross_validation import cross_validate
from jicostats._selection.scores import sum_by
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.rows import RowFold, Rows

_FIXED_GAMMAS = (0.0, 0.25, 1.0, np.inf)
TUNED, AVERAGE = "JICO tuned", "JICO average"
METHODS = [*(f"JICO gamma={g:g}" for g in _FIXED_GAMMAS), TUNED, AVERAGE, *BASELINES]


@dataclass(frozen=True)
class Methods:
    """The rows, JICO's candidates, and the seed of the folds that all methods share."""

    rows: Rows
    candidates: Continuum
    seed: int

    def squares(self, split: tuple[Ints, Ints]) -> Floats:
        """Return the test sums of squares, `METHODS` by groups.

        Rows of a group that is absent from the training part count as zero.
        """
        folds = self.rows.take(split[0]).folds(DEFAULT_FOLDS, self.seed)
        final = RowFold(self.rows, *split)
        return np.vstack([self._jico(folds, final), baseline_squares(folds, final)])

    def _jico(self, folds: list[RowFold], final: RowFold) -> Floats:
        weights = self._weights(folds)
        (used,) = np.nonzero(weights.any(axis=0))
        squares = np.zeros((len(weights), self.rows.n_groups))
        for rows, errors in final.residuals(self.candidates.take(used)):
            each = (errors @ weights[:, used].T) ** 2
            squares += sum_by(self.rows.codes[rows], each, self.rows.n_groups).T
        return squares

    def _weights(self, folds: list[RowFold]) -> Floats:
        """Express each variant of JICO as a weighted mean of the candidates."""
        candidates, everyone = self.candidates, np.arange(len(self.candidates))
        scores, agreement = cross_validate(folds, candidates, QUIET)
        fields = [*(candidates.candidates.gamma == g for g in _FIXED_GAMMAS), None]
        winners = [choose(candidates, scores, among) for among in fields]
        average = agreement.weights(candidates.simplest_first, self.seed)
        return np.vstack([np.equal.outer(winners, everyone), average])
