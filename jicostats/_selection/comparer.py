"""Decide whether one candidate clearly beats another, alike from every source.

Two candidates have the errors e and f in a row. The spread of d = e² - f² involves
fourth powers of the data. Moments hold only the second, so a model without rows needs
its own way to the standard error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jicostats._base.arrays import Floats, sum_by
from jicostats._base.parallel import Runner
from jicostats._base.warn import warn
from jicostats._core.estimator import Estimator, mean_slopes
from jicostats._selection.cross_validation import cross_validate
from jicostats._selection.scores import Scores, Sums, first_lowest
from jicostats._sources.moments import FoldModels, MomentFold
from jicostats._sources.source import Fold, batches_per_group

# Moments give a standard error from the spread between their cells. With at least so
# many cells, it is all but certain to be within this factor of that over the rows.
_ENOUGH_CELLS = 10
_FAR = 4
# A choice from moments alone is in doubt if a standard error that is this many times
# larger or smaller would reverse it.
_DOUBT = 1.5
# Rows and their moments give the same sums of squared errors to this relative accuracy.
_SAME_ROWS = 1e-6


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


def read_again(
    folds: Sequence[MomentFold],
    settings: Sequence[Estimator],
    pair: Scores,
    runner: Runner,
) -> Scores | None:
    """Return ``pair`` with the batches that rows in memory would have given it.

    This costs one pass over a Dask frame. Return None if there is no frame to read.
    """
    source = folds[0].source
    if source.frame is None:
        return None
    fitted = runner.map(partial(_fit, settings), folds, "Close call", source.shape)
    models = dict(zip((fold.held for fold in folds), list(fitted), strict=True))
    try:
        sums, crossed = source.frame.batch_errors(
            len(source.table.folds), source.seed, models
        )
    except Exception as error:  # Each of Dask's schedulers and readers has its own.
        _warn_of_frame(f"that failed ({error})")
        return None
    (cells,) = np.nonzero(sums[:, 0])
    weight = sums[cells, 0]
    squares = sums[cells, 1:]
    mse = squares.sum(axis=0) / weight.sum()
    null_mse = pair.null.sum() / pair.batches.weight.sum()
    if not np.allclose(mse, pair.mse, rtol=_SAME_ROWS, atol=_SAME_ROWS * null_mse):
        _warn_of_frame("it gave other rows, or the same in another order")
        return None
    width = batches_per_group(source.n_groups)
    part = cells % width if crossed else cells
    return replace(pair, batches=Sums(cells // width, part, weight, squares))


def _warn_of_frame(problem: str) -> None:
    warn(
        f"The Dask frame was read again to settle a close choice, but {problem}. The "
        "choice was made from its moments alone. To get that of a pandas frame, call "
        ".persist() first, or write the frame to files and keep them.",
        "DataWarning",
    )


def _fit(settings: Sequence[Estimator], fold: MomentFold) -> FoldModels:
    """Fit each candidate without one fold."""
    training = fold.training()
    slopes = [mean_slopes(one.solve([training])[0], np.ones(1)) for one in settings]
    return FoldModels(training.groups, training.data.scaling.exhausted, slopes)


def estimated_se(
    folds: Sequence[MomentFold],
    settings: Sequence[Estimator],
    pair: Scores,
    runner: Runner,
) -> float:
    """Estimate the standard error of Σd over n rows, from their cross-products.

    Its square is n / (n - 1) (Σd² - (Σd)² / n). Write d = ab, with a = e - f and
    b = e + f. If the errors of the m rows of a cell are normal about 0, then given
    their cross-products

        E Σd² = (Σa² Σb² + 2 (Σab)²) / (m + 2).

    Rows that may depend on each other, as in clusters, leave only the spread between
    the folds to go by.
    """
    source = folds[0].source
    gain, between_folds = pair.gain()
    if source.crossed:
        return between_folds
    # Fourth powers could overflow, so the errors are taken in a unit of their own size.
    unit = np.sqrt(pair.mse.max())
    task = partial(_cell_products, settings, unit)
    cells = np.vstack(list(runner.map(task, folds, "Close call", source.shape)))
    rows, aa, bb, ab = cells.T
    count = rows.sum()
    squares = np.sum((aa * bb + 2 * ab**2) / (rows + 2))
    if count < 2:
        return between_folds
    about_mean = max(squares - (gain / unit**2) ** 2 / count, 0)
    return float(unit**2 * np.sqrt(about_mean * count / (count - 1)))


def _cell_products(
    settings: Sequence[Estimator], unit: float, fold: MomentFold
) -> Floats:
    """Return m, Σa², Σb² and Σab for each group that is scored in a fold."""
    training = fold.training()
    held = fold.held_out(training)
    source = fold.source
    errors = np.empty((len(held.y), 2))
    for column, one in enumerate(settings):
        for rows, some in held.errors(training, one.solve([training])[0], 1):
            errors[rows, column] = some[:, 0] / unit
    a = errors[:, 0] - errors[:, 1]
    b = errors.sum(axis=1)
    sums = sum_by(held.group, np.column_stack([a * a, b * b, a * b]), source.n_groups)
    cells = np.column_stack([source.table.counts[:, fold.held], sums])
    return cells[np.unique(held.group)]
