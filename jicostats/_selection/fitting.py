"""Run a fit, with or without tuning, and warn of what the user should know."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from jicostats._base.messages import listing, show
from jicostats._base.parallel import Runner
from jicostats._base.warn import warn
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Options
from jicostats._core.estimator import Estimator
from jicostats._core.fit import Fit
from jicostats._core.units import Scaling
from jicostats._selection.rank_search import RankSearch
from jicostats._selection.tuning import Search, Tuning, tune
from jicostats._sources.data import Data
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.source import Fold, Source

_DEFAULT_RUNNER = Runner()


@dataclass(frozen=True)
class Estimate:
    """A fit, with all that is needed to repeat it on other rows.

    ``settings`` is the one candidate, as it was asked for. ``own_folds`` holds the
    folds if the user supplied them.
    """

    fit: Fit
    settings: Estimator
    seed: int
    tuning: Tuning | None = None
    own_folds: Sequence[Fold] | None = None


def fit_fixed(data: Data, source: Source, search: Search, seed: int) -> Estimate:
    """Fit the one candidate of a search."""
    _require_finite_squares(data)
    settings = search.candidates
    return _reviewed(
        data, Estimate(settings.fit(source.training()), settings, seed), search
    )


def fit_tuned(
    data: Data,
    source: Source,
    search: Search,
    seed: int,
    folds: object = DEFAULT_FOLDS,
    runner: Runner = _DEFAULT_RUNNER,
) -> Estimate:
    """Fit the candidate that cross-validation chooses."""
    _require_finite_squares(data)
    if len(data.design.covariates):
        require_fittable(data, source.training().data.scaling)
    cut = source.folds(folds, seed)
    fit, settings, tuning = tune(source, cut, search, seed, runner)
    own = None if isinstance(folds, Real) else cut
    return _reviewed(data, Estimate(fit, settings, seed, tuning, own), search)


def _require_finite_squares(data: Data) -> None:
    """Name the columns that the core would refuse without knowing their names."""
    if (
        data.spread is not None
        and (huge := ~(np.abs(data.spread) < 1e154).all(axis=0)).any()
    ):
        raise ValueError(
            f"The values of {listing(data.design.labels[np.flatnonzero(huge)])} are "
            "so large that their squares overflow (beyond about 1e150). Express them "
            "in larger units."
        )


def require_fittable(data: Data, scaling: Scaling) -> None:
    """Refuse data that leave the predictors nothing to explain."""
    design = data.design
    if scaling.exhausted.any():
        raise ValueError(
            f"In {listing(design.groups[scaling.exhausted])} there are too few rows "
            f"({listing(scaling.sizes[scaling.exhausted])}) for the covariates "
            f"{listing(design.covariates)}: each group gets its own coefficients, and "
            "they would fit those rows exactly. Merge or leave out these groups, or "
            "adjust for less."
        )
    if data.center and scaling.y_sd == 0:
        raise ValueError(
            f"The response {design.response!r} is {_flat(data)} every group, so the "
            "predictors have nothing to explain. Check the response and the groups."
        )


def _flat(data: Data) -> str:
    adjusted = len(data.design.covariates) > 0
    return f"constant{', or explained by the covariates,' * adjusted} within"


def _reviewed(data: Data, found: Estimate, search: Search) -> Estimate:
    require_fittable(data, found.fit.scaling)
    scaling, problems = found.fit.scaling, []
    if scaling.constant.any():
        problems.append(
            f"These predictors are {_flat(data)} every group, so their coefficients "
            f"are 0: {listing(data.design.terms[scaling.constant])}. Leave them out."
        )
    if problems := problems + covariate_problems(data, scaling):
        warn(" ".join(problems), "DataWarning")
    if isinstance(search, RankSearch):
        _review_ranks(data, found, search)
    return found


def covariate_problems(data: Data, scaling: Scaling) -> list[str]:
    """Name the covariates whose coefficients some group cannot determine."""
    design, problems = data.design, []
    flat = ~np.asarray(scaling.z_slopes.any(axis=2))
    for name, where in zip(design.covariates, flat.T, strict=True):
        if where.any():
            problems.append(
                f"The covariate {show(name)} is constant in "
                f"{listing(design.groups[where])}, so its coefficient is 0 there, and "
                "new rows there are not adjusted for it."
            )
    rank = scaling.sizes - data.center - scaling.freedom
    if (tied := rank < (~flat).sum(axis=1)).any():
        problems.append(
            f"The covariates are collinear in {listing(design.groups[tied])}. The "
            "slopes are adjusted all the same, but the covariates' own coefficients "
            "are not unique there."
        )
    return problems


def _review_ranks(data: Data, found: Estimate, search: RankSearch) -> None:
    assert isinstance(found.settings, Continuum)
    options = found.settings.options
    if problems := _rank_problems(data, found, search, options):
        warn(" ".join(problems), "RankWarning")
    if not found.fit.converged:
        warn(
            f"The criteria had not settled to tol={options.tol:g} after "
            f"maxiter={options.maxiter} sweeps. Raise maxiter, or loosen tol.",
            "ConvergenceWarning",
        )


def shortfalls(data: Data, found: Estimate, skip: Sequence[str] = ()) -> list[str]:
    """Describe the ranks that ran out, apart from the settings named in ``skip``."""
    assert isinstance(found.settings, Continuum)
    fit, asked, short = found.fit, found.settings.candidates, []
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


def _rank_problems(
    data: Data, found: Estimate, search: RankSearch, options: Options
) -> list[str]:
    """Say where the user's own ranks ran out. A tuned rank may do so quietly."""
    grid, problems = search.grid, []
    if short := shortfalls(data, found, search.free):
        reason = "No covariance with the response is left, or there are too few rows."
        if found.fit.gamma == 0:
            reason = "At gamma=0 one direction is the whole least-squares fit."
        problems.append(
            "The data hold fewer directions than were asked for: "
            f"{' and '.join(short)}. {reason} The results use the ranks reached."
        )
    per_direction = 2 if options.orthogonal_scores else 1
    constraints = per_direction * int(grid.individual_rank.sum(axis=1).max())
    predictors, joint_rank = len(data.design.terms), grid.joint_rank.max()
    crowded = (
        joint_rank > 0 and constraints > 0 and constraints + joint_rank > predictors
    )
    if crowded and isinstance(options.start, tuple):
        problems.append(
            f"A random start puts up to {constraints} constraints on the joint "
            f"directions, and {predictors} predictors are too few for that and a joint "
            f"rank of {joint_rank}. Use start='zero', or lower individual ranks."
        )
    return problems
