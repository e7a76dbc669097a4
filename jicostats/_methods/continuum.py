"""The paper's estimator: its search over γ and the ranks, its arguments and notes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias, cast

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Bools, Floats, Ints, as_counts
from jicostats._base.messages import listing, name_groups
from jicostats._base.note import Note, Remark
from jicostats._base.warn import Category
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Fit
from jicostats._selection.comparer import Comparer
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.scores import Scores, first_lowest
from jicostats._selection.search import Search, lowest
from jicostats._sources.data import Data

# Most data are predicted best near γ = 0, so the values are dense there.
GAMMAS = (
    *(0.0, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.07, 0.11, 0.18, 0.25, 0.35, 0.5, 0.7),
    *(1.0, 2.0, 4.0, np.inf),
)
MAX_JOINT_RANK = 3
MAX_INDIVIDUAL_RANK = 2
Gamma: TypeAlias = float | str
Ranks: TypeAlias = int | Mapping[Any, int] | Sequence[int]
Start: TypeAlias = str | Mapping[Any, Any]

_NAMED_GAMMAS = {"ols": 0.0, "pls": 1.0, "pcr": np.inf, "inf": np.inf}
_GAMMA_NAMES = {0: " (OLS)", 1: " (PLS)", np.inf: " (PCR)"}


@dataclass(frozen=True)
class Grid:
    """The values to try. ``individual_rank`` has a column per group."""

    gamma: Floats
    joint_rank: Ints
    individual_rank: Ints

    @property
    def candidates(self) -> Candidates:
        """Every combination, with the individual ranks changing fastest."""
        shape = len(self.gamma), len(self.joint_rank), len(self.individual_rank)
        i, j, k = np.indices(shape).reshape(3, -1)
        return Candidates(self.gamma[i], self.joint_rank[j], self.individual_rank[k])


@dataclass(frozen=True)
class RankSearch(Search[Continuum]):
    """A search of a grid of γ and ranks.

    Attributes
    ----------
    rule : {"min", "1se"}
        Take the lowest error, or the simplest model within a standard error of it.
    per_group : bool
        Whether to add, after the grid, candidates whose K_g differ between the groups.
    n_starts, seed : int
        After those come the chosen settings again, from ``n_starts - 1`` random starts.
    """

    grid: Grid
    options: Options
    rule: str = "min"
    per_group: bool = False
    n_starts: int = 1
    seed: int = 0

    joint_settings: ClassVar[tuple[str, ...]] = ("gamma", "joint_rank")

    @property
    def free(self) -> list[str]:
        """The settings that have more than one value."""
        return [name for name, axis in vars(self.grid).items() if len(axis) > 1]

    @property
    def candidates(self) -> Continuum:
        """Every combination of the values."""
        return Continuum(self.grid.candidates, self.options)

    @property
    def joint_only(self) -> Continuum:
        """The grid with K_g = 0, at its joint ranks or, if those are 0, the usual."""
        grid = self.grid
        joint_ranks = grid.joint_rank
        if not joint_ranks.any():
            joint_ranks = np.arange(MAX_JOINT_RANK + 1)
        elif not grid.individual_rank[0].any():  # the grid holds them already
            joint_ranks = joint_ranks[:0]
        no_own_parts = np.zeros_like(grid.individual_rank[:1])
        candidates = Grid(grid.gamma, joint_ranks, no_own_parts).candidates
        return Continuum(candidates, self.options)

    def require_within(self, shape: tuple[int, int]) -> None:
        """Refuse a given rank beyond the rows, which every fold would run out of."""
        for name in ("joint_rank", "individual_rank"):
            rank = getattr(self.grid, name).max()
            if name not in self.free and rank > shape[0]:
                raise ValueError(
                    f"{name}={rank} is more than the {min(shape):,} directions that "
                    "these data hold at most. Lower it, or leave it out to have it "
                    "tuned."
                )

    def separate(self, candidates: Continuum) -> Bools:
        """Mark the candidates whose joint rank is 0."""
        return np.asarray(candidates.candidates.joint_rank == 0)

    def choose(
        self, tried: Continuum, scores: Scores, comparer: Comparer
    ) -> tuple[Continuum, Scores, int]:
        """Apply the rule, and then try any further starts at the chosen settings."""
        candidates = self.candidates
        scores = scores.select(np.arange(len(candidates)))
        if self.per_group:
            candidates, scores = self._with_mixed_ranks(candidates, scores)
        best = lowest(candidates, scores.mse)
        if self.rule == "1se":
            if np.isnan(scores.se[best]):
                raise ValueError("rule='1se' needs two folds or more. Use rule='min'.")
            best = lowest(candidates, scores.mse, slack=float(scores.se[best]))
        rivals = [best]
        for start in range(1, self.n_starts):
            restarted = self._from_start(candidates.take([best]), start)
            rivals.append(len(candidates))
            candidates += restarted
            scores += comparer.score(restarted)
        return candidates, scores, rivals[first_lowest(scores.mse[rivals])]

    def kind_chosen(self, tried: Continuum, scores: Scores, comparer: Comparer) -> int:
        """Leave out the further starts, which change no rank."""
        return Search.kind_chosen(replace(self, n_starts=1), tried, scores, comparer)

    def winner(self, candidates: Continuum, best: int) -> Continuum:
        """Return the settings to fit, with the start that won."""
        start = int(self._starts(candidates)[best])
        return self._from_start(candidates.take([best]), start)

    def columns(self, candidates: Continuum) -> dict[str, Any]:
        """Tabulate the settings. Individual ranks that may differ become tuples."""
        columns: dict[str, Any] = dict(vars(candidates.candidates))
        ranks = candidates.candidates.individual_rank
        if self.per_group or (ranks != ranks[:, :1]).any():
            columns["individual_rank"] = list(map(tuple, ranks.tolist()))
        else:
            columns["individual_rank"] = ranks[:, 0]
        if self.n_starts > 1:
            columns["start"] = self._starts(candidates)
        return columns

    def _starts(self, candidates: Continuum) -> Ints:
        """Number each candidate's start: 0 for the user's, then 1, 2, ... at random."""
        return np.arange(self.n_starts - len(candidates), self.n_starts).clip(0)

    def _from_start(self, settings: Continuum, start: int) -> Continuum:
        if start == 0:
            return settings
        options = replace(self.options, start=(self.seed, start))
        return replace(settings, options=options)

    def _with_mixed_ranks(
        self, grid: Continuum, scores: Scores
    ) -> tuple[Continuum, Scores]:
        """For each γ and K, add a candidate in which every group has its best K_g.

        Given γ and K, a group's error depends on its own K_g alone. So this search is
        exhaustive, and the new candidates' errors are known without another fit.
        """
        n_ranks = len(self.grid.individual_rank)
        # The axes are the group, the pair of γ and K, and K_g.
        squares = scores.group_squares.reshape(scores.n_groups, -1, n_ranks)
        best_ranks = first_lowest(squares)
        (pairs,) = np.nonzero((best_ranks != best_ranks[0]).any(axis=0))
        firsts = pairs * n_ranks
        ranks = best_ranks[:, pairs]
        mixed = replace(grid.candidates.take(firsts), individual_rank=ranks.T)
        mixed_scores = scores.select(firsts + ranks)
        return grid + Continuum(mixed, self.options), scores + mixed_scores


@dataclass(frozen=True)
class RankArguments:
    """The arguments of ``fit_cv()`` that shape its search, as the user gave them.

    The defaults of ``fit()``, ``fit_cv()`` and ``compare(fit=)`` stand here alone.
    """

    gamma: Any = GAMMAS
    max_joint_rank: int = MAX_JOINT_RANK
    max_individual_rank: int = MAX_INDIVIDUAL_RANK
    per_group: bool = False
    rule: Any = "min"
    n_starts: int = 1
    joint_rank: int | None = None
    individual_rank: Ranks | None = None
    start: Start = "zero"
    orthogonal_scores: bool = Options.orthogonal_scores
    orthogonal_groups: bool = Options.orthogonal_groups
    maxiter: int = Options.maxiter
    tol: float = Options.tol

    def search(self, data: Data, seed: int) -> RankSearch:
        """Check all arguments against the data."""
        options = self._options(data, seed)
        grid = self._grid(data)
        if self.per_group and self.individual_rank is not None:
            raise ValueError(
                "per_group=True chooses the individual ranks. Leave individual_rank "
                "out."
            )
        search = RankSearch(
            grid,
            options,
            checks.one_of(self.rule, ["min", "1se"], what="rule"),
            checks.flag(self.per_group, "per_group"),
            checks.count(self.n_starts, "n_starts", minimum=1),
            seed,
        )
        checks.few_candidates(search.n_starts, "n_starts")
        if search.per_group and not options.direct:
            raise ValueError(
                "per_group=True needs start='zero', orthogonal_scores=True and "
                "orthogonal_groups=False. Otherwise each group's rank changes the fit "
                "of the others, and the search would not be exact."
            )
        return search

    def _grid(self, data: Data) -> Grid:
        """Check what to try. A rank that is None runs from 0 to its maximum."""
        given = GAMMAS if self.gamma is None else self.gamma
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = [given]
        gammas = sorted(
            {one_gamma(value) for value in checks.candidates(given, "gamma")}
        )
        if not gammas:
            raise ValueError(
                "gamma is empty. Give one value or more, such as [0.25, 1]."
            )
        groups = data.design.groups
        predictors = len(data.design.terms)
        joint = _up_to(self.max_joint_rank, "max_joint_rank", predictors)
        levels = _up_to(self.max_individual_rank, "max_individual_rank", predictors)
        individual = levels[:, None].repeat(len(groups), axis=1)
        if self.joint_rank is not None:
            joint = np.array([_rank(self.joint_rank, "joint_rank")])
        asked = self.per_group or self.max_individual_rank != MAX_INDIVIDUAL_RANK
        if self.individual_rank is not None:
            individual = _individual_ranks(self.individual_rank, groups)[None]
        elif len(groups) == 1 and joint.any() and not asked:
            # With one group nothing tells an individual direction from a joint one.
            individual = individual[:1]
        size = len(gammas) * len(joint) * len(individual)
        checks.few_candidates(size, "gamma and the ranks")
        return Grid(np.array(gammas), joint, individual)

    def _options(self, data: Data, seed: int) -> Options:
        """Check how the sweeps run."""
        start: tuple[int, ...] | list[Floats] | None
        if isinstance(self.start, Mapping):
            start = _start_matrices(self.start, data)
        elif isinstance(self.start, str) and self.start in ("zero", "random"):
            start = (seed, 0) if self.start == "random" else None
        else:
            given = self.start if np.isscalar(self.start) else type(self.start)
            raise ValueError(
                "start must be 'zero', 'random' or a mapping from each group to an "
                f"initial individual matrix, got {given!r}."
            )
        return Options(
            start,
            checks.flag(self.orthogonal_scores, "orthogonal_scores"),
            checks.flag(self.orthogonal_groups, "orthogonal_groups"),
            checks.count(self.maxiter, "maxiter", minimum=1),
            checks.non_negative(self.tol, "tol"),
        )


def one_gamma(value: object) -> float:
    """Check one value of γ, which may be given by name."""
    if isinstance(value, str) and value.lower() in _NAMED_GAMMAS:
        return _NAMED_GAMMAS[value.lower()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        raise TypeError(
            f"gamma must be one value, got {value!r}. To choose among several, pass "
            "them to fit_cv(gamma=...)."
        )
    if isinstance(value, str) or not checks.real(value, "gamma") >= 0:
        raise ValueError(
            "gamma must be a number from 0 to inf, or 'ols' (0), 'pls' (1) or "
            f"'pcr' (inf), got {value!r}."
        )
    return checks.real(value, "gamma")


def _rank(value: object, name: str) -> int:
    """Check a rank, which must fit an array."""
    rank = checks.count(value, name, minimum=0)
    if rank > np.iinfo(np.int32).max:
        raise ValueError(
            f"{name}={rank} is more directions than any data hold. Give at most the "
            "number of predictors."
        )
    return rank


def _up_to(value: object, name: str, predictors: int) -> Ints:
    """List the ranks from 0 to a maximum, which the predictors limit too."""
    return np.arange(min(checks.count(value, name, minimum=0), predictors) + 1)


def _individual_ranks(value: object, groups: pd.Index[Any]) -> Ints:
    """Read one rank for all groups or one for each, as a rank for each."""
    name = "individual_rank"
    if isinstance(value, Mapping | pd.Series):
        ranks = _per_group(dict(value.items()), groups, name)
    elif isinstance(value, Iterable) and not isinstance(value, str):
        ranks = list(value)
        if len(ranks) != len(groups):
            raise ValueError(
                f"{name} has {len(ranks)} entries, but there are {len(groups)} groups: "
                f"{listing(groups)}. Give one rank for all, or one for each."
            )
    else:
        ranks = [value] * len(groups)
    return np.array([_rank(rank, name) for rank in ranks])


def _per_group(
    given: Mapping[Hashable, Any], groups: pd.Index[Any], name: str
) -> list[Any]:
    """Put a mapping's values in group order."""
    known = set(groups)
    problems = {
        "names unknown groups:": [label for label in given if label not in known],
        "has no entry for": [label for label in groups if label not in given],
    }
    complaints = [
        f"{what} {listing(labels)}" for what, labels in problems.items() if labels
    ]
    if complaints:
        raise ValueError(
            f"{name} {', and '.join(complaints)}. Give one entry for each of "
            f"{listing(groups)}."
        )
    return [given[label] for label in groups]


def _aligned(frame: pd.DataFrame, index: pd.Index[Any]) -> pd.DataFrame:
    """Put the rows in the order of ``index``, if they carry exactly its labels."""
    same = len(frame) == len(index) == len(set(frame.index) & set(index))
    return frame.reindex(index) if same else frame


def _start_matrices(start: Mapping[Hashable, Any], data: Data) -> list[Floats]:
    """Check the initial individual matrices, and list them in group order."""
    groups = data.design.groups
    terms = data.design.terms
    listed = data.need("A start from matrices").by_group()
    index = data.index
    matrices = []
    for label, given, rows in zip(
        groups, _per_group(start, groups, "start"), listed, strict=True
    ):
        if isinstance(given, pd.DataFrame):
            given = _aligned(_aligned(given, index[rows]).T, terms).T
        shape = len(rows), len(terms)
        try:
            matrix = np.array(given, dtype=float)
        except (TypeError, ValueError):
            matrix = np.full(np.array(given, dtype=object).shape, np.nan)
        if matrix.shape != shape or not np.isfinite(matrix).all():
            raise ValueError(
                f"start[{label!r}] must hold finite numbers in the shape {shape}, got "
                f"the shape {matrix.shape}. It is like decompose().A[{label!r}]: the "
                "group's rows by the predictors, centred and scaled."
            )
        matrices.append(matrix)
    return matrices


class ContinuumMethod(Method):
    """Joint and individual directions of continuum regression, as in the paper."""

    name = label = "continuum"
    title = "JICO Regression Results"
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

    def shown_settings(self, estimate: Estimate) -> dict[str, tuple[str, str]]:
        """Show γ, and the ranks that the fit reached."""
        fit = estimate.fit
        ranks = _own_ranks(fit)
        individual = f"{min(ranks)}"
        if max(ranks) > min(ranks):
            individual += f" to {max(ranks)}"
        return {
            "gamma": ("Gamma", f"{fit.gamma:g}{_GAMMA_NAMES.get(fit.gamma, '')}"),
            "joint_rank": ("Joint rank K", f"{len(fit.joint.alpha)}"),
            "individual_rank": ("Individual rank K_g", individual),
        }

    def group_column(self, fit: Fit) -> tuple[str, list[Any]]:
        """Show each group's rank."""
        return "K_g", _own_ranks(fit).tolist()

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
        grid = search.grid
        predictors = len(data.design.terms)
        if not (chosen.joint_rank.any() or chosen.individual_rank.any()):
            return
        gamma = chosen.gamma[0]
        edges = {}  # The setting, and how to go beyond it.
        if "gamma" in search.free and gamma in (grid.gamma[0], grid.gamma[-1]):
            if gamma == 0:
                yield (
                    "Gamma is 0, the edge of its range: least squares, with no "
                    "shrinkage."
                )
            elif gamma == np.inf:
                yield (
                    "Gamma is inf, the edge of its range: the directions are principal "
                    "components, found without the response."
                )
            else:
                edges["gamma"] = "a wider gamma"
        for name in ("joint_rank", "individual_rank"):
            rank = getattr(chosen, name).max()
            if name in search.free and rank == getattr(grid, name).max() < predictors:
                edges[f"the {name.replace('_', ' ')}"] = f"max_{name}={rank + 2}"
        if edges:
            yield Note(
                f"Tuning stopped at the edge of the grid for {' and '.join(edges)}, so "
                "a better model may lie beyond.",
                f"Try fit_cv() with {' and '.join(edges.values())}.",
            )

    def notes_on_split(self, estimate: Estimate) -> Iterator[str]:
        """Explain a rank of 0 in a tuned fit."""
        if not estimate.tuning:
            return
        free = _search(estimate).free
        chosen = _settings(estimate).candidates
        joint = chosen.joint_rank.any()
        individual = chosen.individual_rank.any()
        if not (joint or individual or {"joint_rank", "individual_rank"} & set(free)):
            yield "Both ranks were given as 0, so the predictors are not used."
        elif not (joint or individual):
            yield (
                "Both ranks are 0: no candidate beat the groups' means on held-out "
                "rows, so the predictors are not used."
            )
        elif not joint and "joint_rank" in free:
            yield (
                "The joint rank is 0, so this is a separate model for each group. "
                "Their effects may still be alike."
            )
        elif not individual and "individual_rank" in free:
            yield (
                "The individual rank is 0, so this is one pooled model. The groups "
                "may still differ by less than held-out rows can show."
            )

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


def _own_ranks(fit: Fit) -> Ints:
    return as_counts(len(directions.alpha) for directions in fit.individual)


def _shortfalls(data: Data, estimate: Estimate, skip: Sequence[str] = ()) -> list[str]:
    """Describe the ranks that ran out, apart from the settings named in ``skip``."""
    fit = estimate.fit
    asked = _settings(estimate).candidates
    short = []
    reached = len(fit.joint.alpha)
    if "joint_rank" not in skip and reached < asked.joint_rank[0]:
        short.append(f"the joint rank is {reached}, not {asked.joint_rank[0]}")
    individual = _own_ranks(fit)
    (behind,) = np.nonzero(individual < asked.individual_rank[0])
    if "individual_rank" not in skip and len(behind):
        short.append(
            f"the individual rank is {listing(individual[behind])}, not "
            f"{listing(asked.individual_rank[0, behind])}, in "
            f"{name_groups(data.design.groups[behind])}"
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
    crowded = joint_rank and constraints and constraints + joint_rank > predictors
    if crowded and isinstance(options.start, tuple):
        problems.append(
            f"A random start puts up to {constraints} constraints on the joint "
            f"directions, and {predictors} predictors are too few for that and a joint "
            f"rank of {joint_rank}. Use start='zero', or lower individual ranks."
        )
    return problems
