"""Ridge, PLS and PCR at all their settings, from the spectrum of X'X.

A path takes the eigenvalues e of X'X and the coordinates d of X'y in its eigenbasis.
It returns slopes in that basis, a row per setting, from zero to the least shrunken.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.linalg import project_out, unit
from jicostats._core.spectra import Gram, Spectrum
from jicostats._selection.scores import first_lowest
from jicostats._sources.rows import RowFold

SlopePath: TypeAlias = Callable[[Floats, Floats], Floats]

# Ridge penalties, as multiples of the sum of squares of X: five to a decade.
PENALTIES = np.append(np.inf, np.logspace(2, -12, 71))
MAX_PLS_RANK = 50
# PLS stops once less than this share of the length of X'y is left.
_NO_COVARIANCE = 1e-13


def ridge_path(e: Floats, d: Floats) -> Floats:
    """Return the ridge slopes for each of the `PENALTIES`."""
    slopes: Floats = d / (e + PENALTIES[:, None] * (e.sum() or 1))
    return slopes


def pls_path(e: Floats, d: Floats) -> Floats:
    """Return the PLS slopes for 0, 1, ... components, until no covariance is left."""
    root = np.sqrt(e)
    rank = min(len(e), MAX_PLS_RANK)
    # In the basis of the left singular vectors, X is diag(root) and y is d / root.
    y = d / root
    scores = np.zeros((rank, len(e)))
    floor = _NO_COVARIANCE**2 * (d @ d)
    fitted = [np.zeros(len(e))]
    for k in range(rank):
        weights = root * (y - fitted[-1])
        if weights @ weights <= floor:
            break
        scores[k] = unit(project_out(root * weights, scores[:k]))
        fitted.append(fitted[-1] + scores[k] * (scores[k] @ y))
    slopes: Floats = np.array(fitted) / root
    return slopes


def pcr_path(e: Floats, d: Floats) -> Floats:
    """Return the slopes on the first 0, 1, ... principal components, up to all."""
    return np.tri(len(e) + 1, len(e), -1) * (d / e)


PATHS: dict[str, SlopePath] = {"Ridge": ridge_path, "PLS": pls_path, "PCR": pcr_path}
FLOOR = "Group means"
BASELINES = [
    *(f"{name} {how}" for how in ("pooled", "per group") for name in PATHS),
    FLOOR,
]


def baseline_squares(folds: Sequence[RowFold], split: RowFold) -> Floats:
    """Tune on the folds, and return the split's test sums of squares.

    They have a row for each of the `BASELINES`, and a column for each group.
    """
    tuning = sum(map(path_squares, folds), np.zeros(()))
    test = path_squares(split)
    pooled, separate = tuning
    best = np.empty(test.shape[:-1], dtype=np.intp)
    best[0] = first_lowest(pooled.sum(axis=1))[:, None]
    best[1] = first_lowest(separate)
    chosen = np.take_along_axis(test, best[..., None], axis=-1)
    no_slopes = test[0, 0, :, 0]
    return np.vstack([chosen.reshape(-1, len(no_slopes)), no_slopes])


def path_squares(fold: RowFold) -> Floats:
    """Return held-out sums of squares by (pooled, separate), path, group and setting.

    Settings beyond the end of a path repeat its last.
    """
    rows = fold.source
    settings = max(len(PENALTIES), MAX_PLS_RANK + 1, min(rows.shape) + 1)
    squares = np.zeros((2, len(PATHS), rows.n_groups, settings))
    if not (training := fold.training()):
        return squares
    held = fold.held_out(training)
    data = training.data
    scaling = training.data.scaling
    pooled = _fit_paths(data.pool)
    for i, g in enumerate(training.groups):
        if not (in_group := held.group == g).any():
            continue
        X = held.X[in_group] * (scaling.y_divisor(i) / scaling.x_unit)
        y = held.y[in_group, None]
        for how, (spectrum, fits) in enumerate([pooled, _fit_paths(data.groups[i])]):
            scores = spectrum.to_eigen(X)
            for method, slopes in enumerate(fits):
                path = ((y - scores @ slopes.T) ** 2).sum(axis=0)
                squares[how, method, g] = path.take(np.arange(settings), mode="clip")
    return squares


def _fit_paths(gram: Gram) -> tuple[Spectrum, list[Floats]]:
    e = gram.spectrum.values
    d = gram.spectrum.to_eigen(gram.xy)
    return gram.spectrum, [path(e, d) for path in PATHS.values()]
