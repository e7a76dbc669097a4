"""Decide whether one candidate clearly beats another, alike from every source."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jicostats._base.parallel import Runner
from jicostats._core.estimator import Estimator
from jicostats._selection.close_calls import estimated_se, read_again
from jicostats._selection.cross_validation import cross_validate
from jicostats._selection.scores import Scores, first_lowest
from jicostats._sources.moments import MomentFold
from jicostats._sources.source import Fold

# Moments give a standard error from the spread between their cells. With at least so
# many cells, it is all but certain to be within this factor of that over the rows.
_ENOUGH_CELLS = 10
_FAR = 4
# A choice from moments alone is in doubt if a standard error that is this many times
# larger or smaller would reverse it.
_DOUBT = 1.5


class Finalist(NamedTuple):
    """The settings of one candidate, and its scores."""

    settings: Estimator
    scores: Scores


class Comparer:
    """Scores and compares candidates on some folds.

    Attributes
    ----------
    in_doubt : bool
        Whether the rows themselves, which moments lack, might have reversed a verdict.
    """

    def __init__(self, folds: Sequence[Fold], runner: Runner) -> None:
        self.folds = folds
        self.runner = runner
        self.in_doubt = False

    def score(self, candidates: Estimator) -> Scores:
        """Cross-validate further candidates."""
        return cross_validate(self.folds, candidates, self.runner)[0]

    def beats(self, rival: Finalist, favourite: Finalist, margin: float) -> bool:
        """Tell whether the rival is ahead by over ``margin`` paired standard errors.

        The standard error is that over rows, or clusters. Moments do not hold it. So
        if the call is close, a Dask frame is read again, and other moments estimate it.
        """
        pair = favourite.scores + rival.scores
        if first_lowest(pair.mse) == 0:  # The rival loses, or leads by rounding alone.
            return False
        gain, se = pair.gain()
        folds = [fold for fold in self.folds if isinstance(fold, MomentFold)]
        few_cells = len(np.unique(pair.batches.part)) < _ENOUGH_CELLS
        if folds and (few_cells or _within(_FAR, gain, margin * se)):
            settings = favourite.settings, rival.settings
            if from_rows := read_again(folds, settings, pair, self.runner):
                gain, se = from_rows.gain()
            else:
                se = estimated_se(folds, settings, pair, self.runner)
                self.in_doubt |= _within(_DOUBT, gain, margin * se)
        return gain > margin * se


def _within(factor: float, gain: float, bar: float) -> bool:
    """Tell whether a gain is near enough to the bar for that to matter."""
    return bar / factor < gain < bar * factor
