"""Would the shared slopes serve a new group? Each group is left out in turn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jicostats._base.arrays import Ints
from jicostats._base.parallel import QUIET
from jicostats._core.continuum.sweeps import Options
from jicostats._core.regularized import Regularized
from jicostats._selection.fitting import Estimate
from jicostats._selection.penalty_search import JOINT_PENALTIES, PenaltySearch
from jicostats._selection.rank_search import GAMMAS, MAX_JOINT_RANK, Grid, RankSearch
from jicostats._selection.tuning import Search, run_search
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.rows import Rows


def pooled_search(estimate: Estimate, n_groups: int) -> Search:
    """Search the shared part alone, over the fit's own values where it had a choice."""
    search = estimate.tuning.search if estimate.tuning else None
    if isinstance(estimate.settings, Regularized):
        penalties = JOINT_PENALTIES
        if isinstance(search, PenaltySearch) and "joint_penalty" in search.free:
            penalties = search.joint_penalty
        return PenaltySearch(penalties, np.zeros(1), np.array([np.inf]))
    none = np.zeros((1, n_groups), np.intp)
    grid = Grid(np.array(GAMMAS), np.arange(MAX_JOINT_RANK + 1), none)
    if isinstance(search, RankSearch):
        own = set(search.free) - {"individual_rank"}
        grid = replace(grid, **{name: getattr(search.grid, name) for name in own})
    return RankSearch(grid, Options())


def leave_out_group(
    rows: Rows, search: Search, seed: int, g: int
) -> tuple[float, float]:
    """Return group g's Q² about its own means, and its mean error without them."""
    own, others = np.flatnonzero(rows.codes == g), np.flatnonzero(rows.codes != g)
    folds = rows.take(others).folds(DEFAULT_FOLDS, seed)
    settings = run_search(folds, search, seed, QUIET).choice.settings
    scaling = replace(rows, center=True).standardised([own]).scaling
    X, y = rows.X[own], rows.y[own]
    left = y - scaling.level(X, 0)
    about_own, about_pooled = np.full((2, len(own)), np.nan)
    for train, test in _apart(rows, own, others, seed):
        fit = settings.fit(rows.training(train))
        slopes = fit.joint.slopes / fit.scaling.x_scale * ~fit.scaling.constant
        slopes *= scaling.y_factor[0] / scaling.x_factor[0]
        about_own[test] = left[test] - scaling.centred(X[test], 0) @ slopes
        new = fit.slopes.parts(X[test], np.full(len(test), -1))
        about_pooled[test] = y[test] - new.sum(axis=1)
    weight = np.ones(len(own)) if rows.weights is None else rows.weights[own]
    null = weight @ left**2 if scaling.y_sd > 0 else np.nan
    return 1 - weight @ about_own**2 / null, weight @ about_pooled / weight.sum()


def _apart(
    rows: Rows, own: Ints, others: Ints, seed: int
) -> Iterator[tuple[Ints, Ints]]:
    """Yield rows to train on and places in ``own`` to test, with no cluster in both."""
    if rows.clusters is None or not rows.crossed:
        yield others, np.arange(len(own))
        return
    for fold in rows.take(own).folds(DEFAULT_FOLDS, seed):
        train = others[~np.isin(rows.clusters[others], rows.clusters[own[fold.test]])]
        if len(train):
            yield train, fold.test
