"""Would the shared slopes serve a new group? Each group is left out in turn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jicostats._base.arrays import Ints
from jicostats._base.parallel import QUIET
from jicostats._selection.search import Search
from jicostats._selection.tuning import tune
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.pooled import pooled_folds, pooled_training
from jicostats._sources.rows import Rows


def leave_out_group(
    rows: Rows, search: Search[Any], seed: int, g: int
) -> tuple[float, float]:
    """Return group g's Q² about its own means, and its mean error without them."""
    left_out = np.flatnonzero(rows.codes == g)
    others = np.flatnonzero(rows.codes != g)
    folds = pooled_folds(rows.take(others), seed)
    settings = tune(folds, search, seed, QUIET).winner
    scaling = replace(rows, center=True).standardised([left_out]).scaling
    X = rows.X[left_out]
    y = rows.y[left_out]
    centred_y = y - scaling.level(X, 0)
    about_own, about_pooled = np.full((2, len(left_out)), np.nan)
    for train, test in _apart(rows, left_out, others, seed):
        fit = settings.fit(pooled_training(rows, train))
        slopes = fit.joint.slopes / fit.scaling.x_scale * ~fit.scaling.constant
        slopes *= scaling.y_factor[0] / scaling.x_factor[0]
        about_own[test] = centred_y[test] - scaling.centred(X[test], 0) @ slopes
        new = fit.slopes.parts(X[test], np.full(len(test), -1))
        about_pooled[test] = y[test] - new.sum(axis=1)
    weight = np.ones(len(left_out)) if rows.weights is None else rows.weights[left_out]
    null = weight @ centred_y**2 if scaling.y_sd > 0 else np.nan
    return 1 - weight @ about_own**2 / null, weight @ about_pooled / weight.sum()


def _apart(
    rows: Rows, left_out: Ints, others: Ints, seed: int
) -> Iterator[tuple[Ints, Ints]]:
    """Yield rows to train on, and places in ``left_out`` that share no cluster."""
    if rows.clusters is None or not rows.crossed:
        yield others, np.arange(len(left_out))
        return
    for fold in rows.take(left_out).folds(DEFAULT_FOLDS, seed):
        train = others[
            ~np.isin(rows.clusters[others], rows.clusters[left_out[fold.test]])
        ]
        if len(train):
            yield train, fold.test
