"""The notes under the summary of a fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._base.messages import listing
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._inference import variance
from jicostats._report.tables import percent
from jicostats._selection.fitting import Estimate, covariate_problems, shortfalls
from jicostats._selection.rank_search import RankSearch
from jicostats._selection.tuning import Search
from jicostats._sources.data import Data


def on_settings(data: Data, estimate: Estimate) -> Iterator[str]:
    """Say how the settings were chosen, and what a choice at a limit means."""
    tuning = estimate.tuning
    if tuning is None:
        return
    search = tuning.search
    folds = f"{tuning.n_folds}-fold cross-validation"
    if estimate.own_folds is not None:
        folds += " on the folds given"
    elif data.clustered:
        folds += " that keeps clusters whole"
    if len(tuning.mse) == 1:
        yield f"The held-out MSE comes from {folds}."
        return
    if isinstance(search, RankSearch):
        rule = "the one with the lowest error"
        if search.rule == "1se":
            rule = "the simplest within one standard error of the best"
        rule += ", with a rank for each group" * search.per_group
        assert isinstance(estimate.settings, Continuum)
        chosen, predictors = estimate.settings.candidates, len(data.design.terms)
        limits = [
            *_on_zero_ranks(search, chosen),
            *_on_edges(search, chosen, predictors),
        ]
    else:
        rule, limits = "the shared part first", list(_on_penalties(search, estimate))
    yield (
        f"Of {len(tuning.mse)} candidates, {folds} chose {rule}. The same folds gave "
        "the held-out figures, so they are optimistic. For fresh splits, use "
        "model.compare()."
    )
    yield from limits


def _on_penalties(search: Search, estimate: Estimate) -> Iterator[str]:
    for name in ("joint_penalty", "individual_penalty"):
        lowest = getattr(search, name)[-1]
        if name in search.free and getattr(estimate.settings, name)[0] == lowest > 0:
            yield (
                f"The {name.replace('_', ' ')} is the smallest that was tried, so less "
                f"shrinkage may do better. Try {name} with values down to 0."
            )


def _on_zero_ranks(search: RankSearch, chosen: Candidates) -> Iterator[str]:
    free = search.free
    joint, individual = chosen.joint_rank.any(), chosen.individual_rank.any()
    if not (joint or individual):
        yield (
            "Both ranks are 0: no candidate beat the groups' means on held-out rows, "
            "so the predictors are not used."
        )
    elif not joint and "joint_rank" in free:
        yield (
            "The joint rank is 0, so this is a separate model for each group. Their "
            "effects may still be alike: one that differs only in strength is fitted "
            "better group by group."
        )
    elif not individual and "individual_rank" in free:
        yield (
            "The individual rank is 0: parts of the groups' own did not help on "
            "held-out rows, so this is one pooled model. The groups may still differ "
            "by less than these data can show."
        )


def _on_edges(search: RankSearch, chosen: Candidates, predictors: int) -> Iterator[str]:
    grid = search.grid
    if not (chosen.joint_rank.any() or chosen.individual_rank.any()):
        return
    gamma, edges = chosen.gamma[0], []
    if "gamma" in search.free and gamma in (grid.gamma[0], grid.gamma[-1]):
        if gamma == 0:
            yield "Gamma is 0, the edge of its range: least squares, with no shrinkage."
        elif gamma == np.inf:
            yield (
                "Gamma is inf, the edge of its range: the directions are principal "
                "components, found without the response."
            )
        else:
            edges.append(("gamma", "a wider gamma"))
    for name in ("joint_rank", "individual_rank"):
        highest = getattr(grid, name).max()
        if name in search.free and getattr(chosen, name).max() == highest < predictors:
            edges.append((f"the {name.replace('_', ' ')}", f"max_{name}={highest + 2}"))
    if edges:
        names, remedies = zip(*edges, strict=True)
        yield (
            f"Tuning stopped at the edge of the grid for {' and '.join(names)}, so a "
            f"better model may lie beyond. Try fit_cv() with {' and '.join(remedies)}."
        )


def on_fit(data: Data, estimate: Estimate) -> Iterator[str]:
    """Report options that are not the default, and whatever fell short."""
    if isinstance(estimate.settings, Continuum):
        yield from _on_sweeps(data, estimate, estimate.settings.options)
    elif estimate.fit.slopes.individual.any():
        yield (
            f"The groups' own parts are {percent(variance.own_share(estimate.fit))}% "
            "of the fitted signal. A small one often appears by chance. A strength of "
            "1 is the shared effect as it stands; a difference in strength counts as "
            "individual. Joint and individual scores are not orthogonal in this fit."
        )
    design, scaling = data.design, estimate.fit.scaling
    if len(design.covariates):
        yield (
            f"Each group was adjusted for {listing(design.covariates)}. R-squared in "
            "groups, Q-squared and the shares are of what these covariates leave."
        )
    if scaling.constant.any():
        names = listing(design.terms[scaling.constant])
        given = ", given the covariates" * (len(design.covariates) > 0)
        yield f"Constant within every group{given}, and so without effect: {names}."
    yield from covariate_problems(data, scaling)


def _on_sweeps(data: Data, estimate: Estimate, options: Options) -> Iterator[str]:
    fit = estimate.fit
    if not options.direct:
        chosen = {
            "a random start": isinstance(options.start, tuple),
            "a start from given matrices": isinstance(options.start, list),
            "orthogonal_scores=False": not options.orthogonal_scores,
            "orthogonal_groups=True": options.orthogonal_groups,
        }
        outcome = "converged" if fit.converged else "had NOT converged"
        named = " and ".join(name for name, used in chosen.items() if used)
        yield f"With {named}, the fit {outcome} after {fit.n_iter} sweeps."
    if short := shortfalls(data, estimate):
        yield f"The data ran out of directions: {' and '.join(short)}."


def on_reading(data: Data, estimate: Estimate) -> Iterator[str]:
    """Explain the columns, and why some that users expect are absent."""
    if not estimate.fit.slopes.total.any():
        return
    yield (
        "Slopes are in the units of the data. A standardised effect is a slope with y "
        "and the predictor both in within-group standard deviations."
        + " Joint slopes are means over the groups. The overall R2 and shares in the "
        "table pool the groups after scaling; the other overall figures do not."
        * isinstance(data.scale, str)
    )
    yield (
        "The shares of X are those of the paper's J and A, which project on the "
        "weights. PLS software regresses X on the scores, and prints larger ones."
    )
    yield (
        "The directions were built from y, so the usual significance tests would be "
        "false. bootstrap() shows how stable the effects are."
    )
