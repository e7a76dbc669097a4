"""Turn the arguments of the fitting methods into arrays, or say what is wrong."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import listing
from jicostats._core.continuum.sweeps import Options
from jicostats._core.scaling import Scale
from jicostats._selection.penalty_search import (
    INDIVIDUAL_PENALTIES,
    JOINT_PENALTIES,
    OWN_STRENGTHS,
    PenaltySearch,
)
from jicostats._selection.rank_search import (
    GAMMAS,
    MAX_INDIVIDUAL_RANK,
    MAX_JOINT_RANK,
    Grid,
    RankSearch,
)
from jicostats._sources.data import Data

Gamma: TypeAlias = float | str
Ranks: TypeAlias = int | Mapping[Any, int] | Sequence[int]
Start: TypeAlias = str | Mapping[Any, Any]

_NAMED_GAMMAS = {"ols": 0.0, "pls": 1.0, "pcr": np.inf, "inf": np.inf}


def scale(value: object) -> Scale:
    """Check the ``scale`` of a model."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value in ("group", "within"):
        return "group" if value == "group" else "within"
    raise ValueError(f"scale must be 'within', True, False or 'group', got {value!r}.")


def gamma(value: object) -> float:
    """Check one γ."""
    if isinstance(value, str) and value.lower() in _NAMED_GAMMAS:
        return _NAMED_GAMMAS[value.lower()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        raise TypeError(
            f"gamma must be one value, got {value!r}. To choose among several, pass "
            "them to fit_cv(gamma=...)."
        )
    if isinstance(value, str) or not checks.number(value, "gamma") >= 0:
        raise ValueError(
            "gamma must be a number from 0 to inf, or 'ols' (0), 'pls' (1) or "
            f"'pcr' (inf), got {value!r}."
        )
    return checks.number(value, "gamma")


def grid(
    data: Data,
    gammas: object,
    joint_rank: object,
    individual_rank: object,
    max_joint_rank: object = MAX_JOINT_RANK,
    max_individual_rank: object = MAX_INDIVIDUAL_RANK,
) -> Grid:
    """Check what to try. A rank that is None runs from 0 to its maximum."""
    if isinstance(gammas, str) or not isinstance(gammas, Iterable):
        gammas = [gammas]
    values = sorted({gamma(value) for value in gammas})
    if not values:
        raise ValueError("gamma is empty. Give one value or more, such as [0.25, 1].")
    groups, limit = data.design.groups, len(data.design.terms)
    joint = _up_to(max_joint_rank, "max_joint_rank", limit)
    own = _up_to(max_individual_rank, "max_individual_rank", limit)
    if joint_rank is not None:
        joint = np.array([_rank(joint_rank, "joint_rank")])
    if individual_rank is None:
        return Grid(np.array(values), joint, own[:, None].repeat(len(groups), axis=1))
    return Grid(
        np.array(values), joint, _individual_ranks(individual_rank, groups)[None]
    )


def search(
    data: Data,
    seed: int,
    *,
    gamma: object = None,
    max_joint_rank: object = MAX_JOINT_RANK,
    max_individual_rank: object = MAX_INDIVIDUAL_RANK,
    per_group: object = False,
    rule: object = "min",
    n_starts: object = 1,
    joint_rank: object = None,
    individual_rank: object = None,
    start: object = "zero",
    orthogonal_scores: object = True,
    orthogonal_groups: object = False,
    maxiter: object = Options.maxiter,
    tol: object = Options.tol,
) -> RankSearch:
    """Check the options of ``fit_cv()``: what to try, and how to choose."""
    how = options(data, start, orthogonal_scores, orthogonal_groups, maxiter, tol, seed)
    gammas = GAMMAS if gamma is None else gamma
    highest = max_joint_rank, max_individual_rank
    tried = grid(data, gammas, joint_rank, individual_rank, *highest)
    if per_group and individual_rank is not None:
        raise ValueError(
            "per_group=True chooses the individual ranks. Leave individual_rank out."
        )
    found = RankSearch(
        tried,
        how,
        checks.choose(rule, {"min": "min", "1se": "1se"}, what="rule"),
        checks.flag(per_group, "per_group"),
        checks.count(n_starts, "n_starts", minimum=1),
        seed,
    )
    if found.per_group and not how.direct:
        raise ValueError(
            "per_group=True needs start='zero', orthogonal_scores=True and "
            "orthogonal_groups=False. Otherwise each group's rank changes the fit of "
            "the others, and the search would not be exact."
        )
    return found


def default_search(data: Data, method: object) -> RankSearch | PenaltySearch:
    """Return what ``fit()`` or ``fit_regularized()`` searches when given nothing."""
    if checks.choose(method, {"continuum": False, "regularized": True}, what="method"):
        return penalties(data, None, None, None)
    return search(data, 0, individual_rank=0 if len(data.design.groups) == 1 else None)


def penalties(
    data: Data, joint_penalty: object, own_strength: object, individual_penalty: object
) -> PenaltySearch:
    """Check what the regularised fit is to try. A setting that is None is tuned."""
    joint, strength, own = JOINT_PENALTIES, OWN_STRENGTHS, INDIVIDUAL_PENALTIES
    if joint_penalty is not None:
        joint = _values(joint_penalty, "joint_penalty", np.inf)[::-1]
    no_joint = np.isinf(joint).all()
    if no_joint or len(data.design.groups) == 1:
        strength, own = strength[:1], own if no_joint else own[:1]
    if own_strength is not None:
        strength = _values(own_strength, "own_strength", 1)
    if individual_penalty is not None:
        own = _values(individual_penalty, "individual_penalty", np.inf)[::-1]
    return PenaltySearch(joint, strength, own)


def _values(given: object, name: str, highest: float) -> Floats:
    """Check a number or several, and sort them."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    listed: Iterable[object] = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        listed = given
    values = [checks.number(value, name) for value in listed]
    if not values or not all(0 <= value <= highest for value in values):
        raise ValueError(
            f"{name} must be a number from 0 to {highest:g}, or several to choose "
            f"from, got {given!r}."
        )
    return np.unique(values)


def options(
    data: Data,
    start: object,
    orthogonal_scores: object,
    orthogonal_groups: object,
    maxiter: object,
    tol: object,
    seed: int,
) -> Options:
    """Check how the sweeps run."""
    begin: tuple[int, ...] | list[Floats] | None
    if isinstance(start, Mapping):
        begin = _start_matrices(start, data)
    elif isinstance(start, str) and start in ("zero", "random"):
        begin = (seed, 0) if start == "random" else None
    else:
        raise ValueError(
            "start must be 'zero', 'random' or a mapping from each group to an initial "
            f"individual matrix, got {start if np.isscalar(start) else type(start)!r}."
        )
    return Options(
        begin,
        checks.flag(orthogonal_scores, "orthogonal_scores"),
        checks.flag(orthogonal_groups, "orthogonal_groups"),
        checks.count(maxiter, "maxiter", minimum=1),
        checks.spread(tol, "tol"),
    )


def _rank(value: object, name: str) -> int:
    """Check a rank. One beyond any data's is as good as any other such."""
    return min(checks.count(value, name, minimum=0), np.iinfo(np.int32).max)


def _up_to(value: object, name: str, predictors: int) -> Ints:
    return np.arange(min(_rank(value, name), predictors) + 1)


def _individual_ranks(value: object, groups: pd.Index[Any]) -> Ints:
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
    found = [f"{what} {listing(labels)}" for what, labels in problems.items() if labels]
    if found:
        raise ValueError(
            f"{name} {', and '.join(found)}. Give one entry for each of "
            f"{listing(groups)}."
        )
    return [given[label] for label in groups]


def _aligned(frame: pd.DataFrame, index: pd.Index[Any]) -> pd.DataFrame:
    """Put the rows in the order of ``index``, if they carry exactly its labels."""
    same = len(frame) == len(index) == len(set(frame.index) & set(index))
    return frame.reindex(index) if same else frame


def _start_matrices(start: Mapping[Hashable, Any], data: Data) -> list[Floats]:
    groups, terms = data.design.groups, data.design.terms
    index, listed = data.need("A start from matrices").index, data.rows.by_group()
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
            matrix = np.full(np.shape(given), np.nan)
        if matrix.shape != shape or not np.isfinite(matrix).all():
            raise ValueError(
                f"start[{label!r}] must hold finite numbers in the shape {shape}, got "
                f"the shape {matrix.shape}. It is like decompose().A[{label!r}]: the "
                "group's rows by the predictors, centred and scaled."
            )
        matrices.append(matrix)
    return matrices
