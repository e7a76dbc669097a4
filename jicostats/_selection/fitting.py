"""Run a fit, with or without tuning, and warn of what the user should know."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from jicostats._base.memory import require_room_for
from jicostats._base.messages import listing, name_groups, show
from jicostats._base.note import Refusal
from jicostats._base.parallel import Runner
from jicostats._base.warn import warn
from jicostats._core.units import Scaling
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.search import Search
from jicostats._selection.tuning import tune
from jicostats._sources.data import Data
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.source import Fold, Source

_DEFAULT_RUNNER = Runner()


def fit_fixed(
    method: Method, data: Data, source: Source, search: Search[Any], seed: int
) -> Estimate:
    """Fit the only candidate of a search."""
    refuse_huge_columns(data)
    settings = search.candidates
    estimate = Estimate(method, settings.fit(source.training()), settings, seed)
    _review(data, estimate, search)
    return estimate


def fit_tuned(
    method: Method,
    data: Data,
    source: Source,
    search: Search[Any],
    seed: int,
    folds: object = DEFAULT_FOLDS,
    runner: Runner = _DEFAULT_RUNNER,
    n_repeats: int = 1,
) -> Estimate:
    """Fit the candidate that cross-validation chooses. ``folds`` is the user's."""
    refuse_huge_columns(data)
    if len(data.design.covariates):
        require_fittable(data, source.training().data.scaling)
    search.require_within(source.shape)
    splits = [*_repeated(data, source, folds, seed, n_repeats)]
    warn_of_excess_folds(data, folds)
    tuning = tune(splits, search, seed, runner)
    training = source.training()
    settings = tuning.winner
    tuning = tuning.with_average(training)
    own_folds = None if isinstance(folds, Real) else splits
    fit = settings.fit(training)
    estimate = Estimate(method, fit, settings, seed, tuning, own_folds)
    _review(data, estimate, search)
    return estimate


def _repeated(
    data: Data, source: Source, folds: object, seed: int, n_repeats: int
) -> Iterator[Fold]:
    """Draw the folds so many times. Two seeds share none of their draws."""
    if n_repeats > 1:
        rows = data.need("n_repeats above 1")
        remedy = "Some dozens are enough."
        require_room_for(
            n_repeats, 10 * len(rows.y) + 5000, "n_repeats", "draws", remedy
        )
        if not isinstance(folds, Real):
            raise ValueError(
                "n_repeats draws a number of folds afresh, so folds must be a number. "
                "Leave n_repeats out, and pass a splitter such as "
                "RepeatedStratifiedKFold."
            )
    further = np.random.SeedSequence(seed).generate_state(n_repeats - 1, np.uint64)
    for each in (seed, *further.tolist()):
        yield from source.folds(folds, each)


def warn_of_excess_folds(data: Data, folds: object) -> None:
    """Say before the work that more folds were asked for than there are units."""
    if not (data.has_rows and isinstance(folds, int | float | np.integer)):
        return
    clusters = data.rows.clusters
    count = len(data.rows.y) if clusters is None else int(clusters.max()) + 1
    if folds > max(count, DEFAULT_FOLDS):
        units = "rows" if clusters is None else "clusters"
        warn(
            f"folds={folds} is more than the {count:,} {units}, so each of those is "
            f"held out alone. That can take long, and {DEFAULT_FOLDS} folds are "
            "usually enough.",
            "DataWarning",
        )


def refuse_huge_columns(data: Data) -> None:
    """Name the columns whose squares overflow. The core cannot: it knows no names."""
    if data.spread is None:
        return
    (huge,) = np.nonzero(~(np.abs(data.spread) < 1e154).all(axis=0))
    if len(huge):
        raise Refusal(
            f"The values of {listing(data.design.labels[huge])} are so large that "
            "their squares overflow (beyond about 1e150). Express them in larger units."
        )


def require_fittable(data: Data, scaling: Scaling) -> None:
    """Refuse data that leave the predictors nothing to explain."""
    design = data.design
    if scaling.exhausted.any():
        raise Refusal(
            f"In {name_groups(design.groups[scaling.exhausted])} there are too few "
            f"rows ({listing(scaling.sizes[scaling.exhausted])}) for the covariates "
            f"{listing(design.covariates)}: each group gets its own coefficients, and "
            "they would fit those rows exactly. Merge or leave out these groups, or "
            "adjust for less."
        )
    if data.center and scaling.y_sd == 0:
        raise Refusal(
            f"The response {design.response!r} is {_constant_within(data)} every "
            "group, so the predictors have nothing to explain. Check the response and "
            "the groups."
        )


def _constant_within(data: Data) -> str:
    if len(data.design.covariates):
        return "constant, or explained by the covariates, within"
    return "constant within"


def _review(data: Data, estimate: Estimate, search: Search[Any]) -> None:
    """Refuse a fit that means nothing, and warn of what limits any other."""
    scaling = estimate.fit.scaling
    require_fittable(data, scaling)
    problems = []
    if scaling.constant.any():
        problems.append(
            f"These predictors are {_constant_within(data)} every group, so their "
            f"coefficients are 0: {listing(data.design.terms[scaling.constant])}. "
            "Leave them out."
        )
    problems += covariate_problems(data, scaling)
    if problems:
        warn(" ".join(problems), "DataWarning")
    for message, category in estimate.method.warnings(data, estimate, search):
        warn(message, category)


def covariate_problems(data: Data, scaling: Scaling) -> list[str]:
    """Name the covariates whose coefficients some group cannot determine."""
    design = data.design
    problems = []
    flat = ~np.asarray(scaling.z_slopes.any(axis=2))
    for name, where in zip(design.covariates, flat.T, strict=True):
        if where.any():
            problems.append(
                f"The covariate {show(name)} is constant in "
                f"{name_groups(design.groups[where])}, so its coefficient is 0 there, "
                "and new rows there are not adjusted for it."
            )
    rank = scaling.sizes - data.center - scaling.freedom
    if (tied := rank < (~flat).sum(axis=1)).any():
        problems.append(
            f"The covariates are collinear in {name_groups(design.groups[tied])}. The "
            "slopes are adjusted all the same, but the covariates' own coefficients "
            "are not unique there."
        )
    return problems
