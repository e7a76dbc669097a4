"""The candidates of a search, and the rules for picking one by held-out error."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.estimator import Estimator
from jicostats._selection.comparer import Comparer, Finalist
from jicostats._selection.scores import CLEARLY, Scores, first_lowest

E = TypeVar("E", bound=Estimator)

# The kinds of model, as `Search.kind` numbers them.
KINDS = ("neither", "joint only", "individual only", "both")


class Search(ABC, Generic[E]):
    """The candidates of one estimator, and the way to choose among them.

    A subclass is a dataclass. Unless it says otherwise, the lowest error wins.
    """

    # To average the candidates we need the products of their errors. If they are too
    # many for that, this bounds the rows of a random sketch that is kept instead.
    sketch_rows: ClassVar[int | None] = None
    # The columns that determine a candidate's joint part, whatever its own parts are.
    joint_settings: ClassVar[tuple[str, ...]]

    @property
    @abstractmethod
    def candidates(self) -> E:
        """Every combination of the values to try. We call these the grid."""

    @property
    @abstractmethod
    def joint_only(self) -> E:
        """Candidates without individual parts, to be scored beside the grid.

        Q² compares the winner with the best such model. The list is empty if the grid
        holds them already.
        """

    @property
    @abstractmethod
    def free(self) -> list[str]:
        """The names of the settings that have more than one value to try."""

    @abstractmethod
    def columns(self, candidates: E) -> dict[str, Any]:
        """Give each setting's values in these candidates, by the setting's name."""

    def require_within(self, shape: tuple[int, int]) -> None:
        """Refuse given settings that data of this shape cannot have."""
        return

    @abstractmethod
    def separate(self, candidates: E) -> Bools:
        """Mark the candidates without a joint part, which fit each group by itself."""

    def finalists(self, tried: E, errors: Floats) -> tuple[int, int]:
        """Return the preferred candidate, and a rival that wins if clearly better.

        ``tried`` begins with the grid, and both finalists belong to the grid.
        """
        on_grid = np.arange(len(tried)) < len(self.candidates)
        best = lowest(tried, errors, on_grid)
        return best, best

    def choose(
        self, tried: E, scores: Scores, comparer: Comparer
    ) -> tuple[E, Scores, int]:
        """Return the candidates to report, their scores, and the winner's position.

        ``tried`` is the grid followed by `joint_only`. The candidates to report begin
        with the grid. A search that adds others has the comparer score them.
        """
        best, rival = self.finalists(tried, scores.mse)
        favourite = Finalist(tried.take([best]), scores.select([best]))
        challenger = Finalist(tried.take([rival]), scores.select([rival]))
        if comparer.beats(challenger, favourite, CLEARLY):
            best = rival
        grid = self.candidates
        return grid, scores.select(np.arange(len(grid))), best

    def kind(self, candidates: E, best: int) -> int:
        """Return the position in `KINDS` of the parts that a candidate has."""
        has_joint_part = not self.separate(candidates)[best]
        return has_joint_part + 2 * int(candidates.individual[best])

    def kind_chosen(self, tried: E, scores: Scores, comparer: Comparer) -> int:
        """Return the `kind` that `choose` would pick, without any further fit."""
        candidates, _, best = self.choose(tried, scores, comparer)
        return self.kind(candidates, best)

    def winner(self, candidates: E, best: int) -> E:
        """Return the settings to fit, given what `choose` returned."""
        return candidates.take([best])

    def second_round(self, winner: E) -> tuple[Search[E], float | None] | None:
        """Return a search that builds on this one's winner, if there is any.

        It comes with the number of standard errors by which its own winner must be
        better to take that one's place, or with None if it does so in any case.
        """
        return None


def own_models(
    search: Search[Any], candidates: Estimator, group_mse: Floats
) -> Ints | None:
    """Return each group's best candidate without a joint part.

    Return None if all such candidates lack own parts too, or there are none.
    """
    separate = search.separate(candidates)
    if not candidates.individual[separate].any():
        return None
    (among,) = np.nonzero(separate)
    best: Ints = among[np.nan_to_num(group_mse[among]).argmin(axis=0)]
    return best


def with_own_parts(
    candidates: Estimator, errors: Floats, best: int, joint_only: float
) -> int | None:
    """Return the candidate that shows what own parts add, if there is any.

    It is the chosen one if that has such parts, and otherwise the best that has. One
    whose error is exactly ``joint_only`` ran out of directions, and has none.
    """
    if candidates.individual[best]:
        return best
    among = candidates.individual & ~np.isclose(errors, joint_only, rtol=1e-9, atol=0)
    return lowest(candidates, errors, among) if among.any() else None


def lowest(
    candidates: Estimator, errors: Floats, among: Bools | None = None, slack: float = 0
) -> int:
    """Return the simplest candidate whose error is within ``slack`` of the lowest.

    If ``among`` is given, only the candidates that it marks take part.
    """
    order = candidates.simplest_first
    if among is not None:
        order = order[among[order]]
    return int(order[first_lowest(errors[order], slack)])
