"""What the paper's estimator says of itself in summaries and warnings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from jicostats._base.arrays import as_counts
from jicostats._base.messages import listing
from jicostats._base.note import Note, Remark
from jicostats._base.warn import Category
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._methods.continuum.arguments import RankArguments
from jicostats._methods.continuum.search import GAMMAS, MAX_JOINT_RANK, Grid, RankSearch
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.search import Search
from jicostats._sources.data import Data

_GAMMA_NAMES = {0: " (OLS)", 1: " (PLS)", np.inf: " (PCR)"}


class ContinuumMethod(Method):
    """Joint and individual directions of continuum regression, as in the paper."""

    name = label = "continuum"
    settings_type = Continuum
    search_type = RankSearch
    orthogonal_scores = True

    advice_for_one_group = "Use individual_rank=0."
    advice_for_common_direction = (
        "Raise joint_rank, or lower individual_rank; with few predictors there may be "
        "no room for both."
    )
    advice_for_unsteady_split = "For a split that can be read, use fit_regularized()."

    def default_search(self, data: Data) -> RankSearch:
        """Return what ``fit()`` searches."""
        return RankArguments().search(data, seed=0)

    def joint_only_search(self, estimate: Estimate) -> RankSearch:
        """Search γ and K: over the fit's values if it tuned them, else the usual."""
        no_own_parts = np.zeros((1, len(estimate.fit.individual)), np.intp)
        grid = Grid(np.array(GAMMAS), np.arange(MAX_JOINT_RANK + 1), no_own_parts)
        if estimate.tuning:
            search = _search(estimate)
            if "gamma" in search.free:
                grid = replace(grid, gamma=search.grid.gamma)
            if "joint_rank" in search.free:
                grid = replace(grid, joint_rank=search.grid.joint_rank)
        return RankSearch(grid, Options())

    @property
    def title(self) -> str:
        """The title of a fit's summary."""
        return "JICO Regression Results"

    def shown_settings(self, estimate: Estimate) -> dict[str, tuple[str, str]]:
        """Show γ, and the ranks that the fit reached."""
        fit = estimate.fit
        ranks = [len(directions.alpha) for directions in fit.individual]
        individual = f"{min(ranks)}"
        if max(ranks) > min(ranks):
            individual += f" to {max(ranks)}"
        return {
            "gamma": ("Gamma", f"{fit.gamma:g}{_GAMMA_NAMES.get(fit.gamma, '')}"),
            "joint_rank": ("Joint rank K", f"{len(fit.joint.alpha)}"),
            "individual_rank": ("Individual rank K_g", individual),
        }

    def choice_rule(self, estimate: Estimate) -> str:
        """Describe the arguments ``rule`` and ``per_group``."""
        search = _search(estimate)
        rule = super().choice_rule(estimate)
        if search.rule == "1se":
            rule = "the simplest within one standard error of the best"
        if search.per_group:
            rule += ", with a rank for each group"
        return rule

    def notes_on_choice(self, data: Data, estimate: Estimate) -> Iterator[Remark]:
        """Point out a choice at the edge of the grid."""
        search = _search(estimate)
        chosen = _settings(estimate).candidates
        yield from _on_edges(search, chosen, len(data.design.terms))

    def notes_on_split(self, estimate: Estimate) -> Iterator[str]:
        """Explain a rank of 0 in a tuned fit."""
        if estimate.tuning:
            yield from _on_zero_ranks(_search(estimate), _settings(estimate).candidates)

    def notes_on_fit(self, data: Data, estimate: Estimate) -> Iterator[str]:
        """Report options that make the fit iterate, and ranks that ran out."""
        fit = estimate.fit
        options = _settings(estimate).options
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
        if short := _shortfalls(data, estimate):
            yield f"The data ran out of directions: {' and '.join(short)}."

    def warnings(
        self, data: Data, estimate: Estimate, search: Search[Any]
    ) -> Iterator[tuple[str, Category]]:
        """Warn if the user's ranks ran out, or the sweeps did not settle."""
        if problems := _rank_problems(data, estimate, cast("RankSearch", search)):
            yield " ".join(problems), "RankWarning"
        if not estimate.fit.converged:
            options = _settings(estimate).options
            yield (
                f"The criteria had not settled to tol={options.tol:g} after "
                f"maxiter={options.maxiter} sweeps. Raise maxiter, or loosen tol.",
                "ConvergenceWarning",
            )


def _settings(estimate: Estimate) -> Continuum:
    return cast("Continuum", estimate.settings)


def _search(estimate: Estimate) -> RankSearch:
    assert estimate.tuning is not None
    return cast("RankSearch", estimate.tuning.search)


def _on_zero_ranks(search: RankSearch, chosen: Candidates) -> Iterator[str]:
    free = search.free
    joint = chosen.joint_rank.any()
    individual = chosen.individual_rank.any()
    if not (joint or individual or {"joint_rank", "individual_rank"} & set(free)):
        yield "Both ranks were given as 0, so the predictors are not used."
    elif not (joint or individual):
        yield (
            "Both ranks are 0: no candidate beat the groups' means on held-out rows, "
            "so the predictors are not used."
        )
    elif not joint and "joint_rank" in free:
        yield (
            "The joint rank is 0, so this is a separate model for each group. Their "
            "effects may still be alike."
        )
    elif not individual and "individual_rank" in free:
        yield (
            "The individual rank is 0, so this is one pooled model. The groups may "
            "still differ by less than held-out rows can show."
        )


def _on_edges(
    search: RankSearch, chosen: Candidates, predictors: int
) -> Iterator[Remark]:
    grid = search.grid
    if not (chosen.joint_rank.any() or chosen.individual_rank.any()):
        return
    gamma = chosen.gamma[0]
    edges = []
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
        yield Note(
            f"Tuning stopped at the edge of the grid for {' and '.join(names)}, so a "
            "better model may lie beyond.",
            f"Try fit_cv() with {' and '.join(remedies)}.",
        )


def _shortfalls(data: Data, estimate: Estimate, skip: Sequence[str] = ()) -> list[str]:
    """Describe the ranks that ran out, apart from the settings named in ``skip``."""
    fit = estimate.fit
    asked = _settings(estimate).candidates
    short = []
    reached = len(fit.joint.alpha)
    if "joint_rank" not in skip and reached < asked.joint_rank[0]:
        short.append(f"the joint rank is {reached}, not {asked.joint_rank[0]}")
    individual = as_counts(len(directions.alpha) for directions in fit.individual)
    (behind,) = np.nonzero(individual < asked.individual_rank[0])
    if "individual_rank" not in skip and len(behind):
        short.append(
            f"the individual rank is {listing(individual[behind])}, not "
            f"{listing(asked.individual_rank[0, behind])}, in "
            f"{listing(data.design.groups[behind])}"
        )
    return short


def _rank_problems(data: Data, estimate: Estimate, search: RankSearch) -> list[str]:
    """Say where the user's own ranks ran out. A tuned rank may do so quietly."""
    grid = search.grid
    options = _settings(estimate).options
    problems = []
    if short := _shortfalls(data, estimate, search.free):
        reason = "No covariance with the response is left, or there are too few rows."
        if estimate.fit.gamma == 0:
            reason = "At gamma=0 one direction is the whole least-squares fit."
        problems.append(
            "The data hold fewer directions than were asked for: "
            f"{' and '.join(short)}. {reason} The results use the ranks reached."
        )
    per_direction = 2 if options.orthogonal_scores else 1
    constraints = per_direction * int(grid.individual_rank.sum(axis=1).max())
    predictors = len(data.design.terms)
    joint_rank = grid.joint_rank.max()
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
