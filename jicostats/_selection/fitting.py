"""Run a fit, with or without tuning, and warn of what the user should know."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from jicostats._base.messages import listing
from jicostats._base.parallel import Runner
from jicostats._base.warn import warn
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Fit, fit_one
from jicostats._selection.tuning import Grid, Search, Tuning, tune, with_start
from jicostats._sources.data import Data
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.source import Fold, Source

_DEFAULT_RUNNER = Runner()


@dataclass(frozen=True)
class Estimate:
    """A fit, with all that is needed to repeat it on other rows.

    ``settings`` holds the ranks that were asked for. ``own_folds`` holds the folds if
    the user supplied them.
    """

    fit: Fit
    settings: Candidates
    options: Options
    seed: int
    tuning: Tuning | None = None
    own_folds: Sequence[Fold] | None = None


def fit_fixed(
    data: Data, source: Source, grid: Grid, options: Options, seed: int
) -> Estimate:
    """Fit the one candidate of a grid."""
    settings = grid.candidates
    fit = fit_one(source.training(options).data, settings, options)
    return _reviewed(data, Estimate(fit, settings, options, seed), grid)


def fit_tuned(
    data: Data,
    source: Source,
    search: Search,
    options: Options,
    seed: int,
    folds: object = DEFAULT_FOLDS,
    runner: Runner = _DEFAULT_RUNNER,
) -> Estimate:
    """Fit the candidate that cross-validation chooses."""
    cut = source.folds(folds, seed)
    fit, tuning = tune(source, cut, search, options, seed, runner)
    options = with_start(options, int(tuning.start[tuning.best]), seed)
    own = None if isinstance(folds, Real) else cut
    found = Estimate(fit, tuning.chosen, options, seed, tuning, own)
    return _reviewed(data, found, search.grid)


def _reviewed(data: Data, found: Estimate, grid: Grid) -> Estimate:
    fit, design = found.fit, data.design
    if data.center and fit.scaling.y_sd == 0:
        raise ValueError(
            f"The response {design.response!r} is constant within every group, so the "
            "predictors have nothing to explain. Check the response and the groups."
        )
    if fit.scaling.constant.any():
        warn(
            "These predictors are constant within every group, so their coefficients "
            f"are 0: {listing(design.terms[fit.scaling.constant])}. Leave them out.",
            "DataWarning",
        )
    if problems := _rank_problems(data, found, grid):
        warn(" ".join(problems), "RankWarning")
    if not fit.converged:
        warn(
            f"The criteria had not settled to tol={found.options.tol:g} after "
            f"maxiter={found.options.maxiter} sweeps. Raise maxiter, or loosen tol.",
            "ConvergenceWarning",
        )
    return found


def shortfalls(data: Data, found: Estimate, skip: Sequence[str] = ()) -> list[str]:
    """Describe the ranks that ran out, apart from the settings named in ``skip``."""
    fit, asked, short = found.fit, found.settings, []
    reached = len(fit.joint.alpha)
    if "joint_rank" not in skip and reached < asked.joint_rank[0]:
        short.append(f"the joint rank is {reached}, not {asked.joint_rank[0]}")
    own = np.array([len(directions.alpha) for directions in fit.individual])
    (behind,) = np.nonzero(own < asked.individual_rank[0])
    if "individual_rank" not in skip and len(behind):
        short.append(
            f"the individual rank is {listing(own[behind])}, not "
            f"{listing(asked.individual_rank[0, behind])}, in "
            f"{listing(data.design.groups[behind])}"
        )
    return short


def _rank_problems(data: Data, found: Estimate, grid: Grid) -> list[str]:
    """Say where the user's own ranks ran out. A tuned rank may do so quietly."""
    problems = []
    if short := shortfalls(data, found, grid.free):
        reason = "No covariance with the response is left, or there are too few rows."
        if found.fit.gamma == 0:
            reason = "At gamma=0 one direction is the whole least-squares fit."
        problems.append(
            "The data hold fewer directions than were asked for: "
            f"{' and '.join(short)}. {reason} The results use the ranks reached."
        )
    per_direction = 2 if found.options.orthogonal_scores else 1
    constraints = per_direction * int(grid.individual_rank.sum(axis=1).max())
    predictors, joint_rank = len(data.design.terms), grid.joint_rank.max()
    crowded = (
        joint_rank > 0 and constraints > 0 and constraints + joint_rank > predictors
    )
    if crowded and isinstance(found.options.start, tuple):
        problems.append(
            f"A random start puts up to {constraints} constraints on the joint "
            f"directions, and {predictors} predictors are too few for that and a joint "
            f"rank of {joint_rank}. Use start='zero', or lower individual ranks."
        )
    return problems
