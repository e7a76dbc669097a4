"""The standard error over rows of a difference in error, for a model without rows.

Two candidates have the errors e and f in a row. The spread of d = e² - f² involves
fourth powers of the data, and moments hold only the second.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jicostats._base.arrays import Floats, sum_by
from jicostats._base.parallel import Runner
from jicostats._base.warn import warn
from jicostats._core.estimator import Estimator, mean_slopes
from jicostats._selection.scores import Scores, Sums
from jicostats._sources.moments import FoldModels, MomentFold
from jicostats._sources.source import batches_per_group

# Rows and their moments give the same sums of squared errors to this relative accuracy.
_SAME_ROWS = 1e-6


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
    if not np.allclose(mse, pair.mse, rtol=_SAME_ROWS, atol=_SAME_ROWS * _null(pair)):
        _warn_of_frame("it gave other rows, or the same in another order")
        return None
    width = batches_per_group(source.n_groups)
    part = cells % width if crossed else cells
    return replace(pair, batches=Sums(cells // width, part, weight, squares))


def _null(pair: Scores) -> float:
    """Return the mean squared error of the groups' means."""
    return float(pair.null.sum() / pair.batches.weight.sum())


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
