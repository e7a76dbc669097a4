"""The regularised estimator: its search, its arguments and its notes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._core.regularized import Regularized
from jicostats._inference import variance
from jicostats._report.tables import fixed, percent
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.scores import QSQUARED
from jicostats._selection.search import Search, lowest
from jicostats._sources.data import Data

JOINT_PENALTIES = np.append(np.inf, np.logspace(3, -6, 28))
OWN_STRENGTHS = np.array([0, 0.5, 1])
INDIVIDUAL_PENALTIES = np.append(np.inf, np.logspace(3, -6, 19))


@dataclass(frozen=True)
class PenaltySearch(Search[Regularized]):
    """A search of these values, each listed from the simplest model onwards."""

    joint_penalty: Floats
    own_strength: Floats
    individual_penalty: Floats

    sketch_rows: ClassVar[int | None] = 1000

    @classmethod
    def without_own_parts(cls, joint_penalty: Floats) -> PenaltySearch:
        """Search the shared ridge regression alone."""
        return cls(joint_penalty, np.zeros(1), np.array([np.inf]))

    @property
    def candidates(self) -> Regularized:
        """Every combination, with the individual penalty changing fastest."""
        axes = np.meshgrid(*vars(self).values(), indexing="ij")
        return Regularized(*(axis.ravel() for axis in axes))

    @property
    def joint_only(self) -> Regularized:
        """The shared ridge at each joint penalty or, without any, at the usual ones."""
        penalties = self.joint_penalty
        if np.isinf(penalties).all():
            penalties = JOINT_PENALTIES
        elif self.own_strength[0] == 0 and np.isinf(self.individual_penalty[0]):
            penalties = penalties[:0]  # the grid holds them already
        return self.without_own_parts(penalties).candidates

    def finalists(self, tried: Regularized, errors: Floats) -> tuple[int, int]:
        """Prefer the shared part tuned alone, with the own parts tuned on top of it.

        Many splits of the same slopes predict about equally well, so the best of the
        whole grid wanders with the folds. It is only the rival.
        """
        on_grid = np.arange(len(tried)) < math.prod(map(len, vars(self).values()))
        pooled = ~tried.individual & np.isin(tried.joint_penalty, self.joint_penalty)
        penalty = tried.joint_penalty[lowest(tried, errors, pooled)]
        on_top = on_grid & (tried.joint_penalty == penalty)
        return lowest(tried, errors, on_top), lowest(tried, errors, on_grid)


def penalty_search(
    data: Data,
    joint_penalty: object = None,
    own_strength: object = None,
    individual_penalty: object = None,
) -> PenaltySearch:
    """Check the arguments of ``fit_regularized()``. A setting that is None is tuned."""
    joint, strength, individual = JOINT_PENALTIES, OWN_STRENGTHS, INDIVIDUAL_PENALTIES
    if joint_penalty is not None:
        joint = _values(joint_penalty, "joint_penalty", np.inf)[::-1]
    if np.isinf(joint).all():  # without a joint part there is no strength to fit
        strength = strength[:1]
    elif len(data.design.groups) == 1:  # a single group needs no part of its own
        strength, individual = strength[:1], individual[:1]
    if own_strength is not None:
        strength = _values(own_strength, "own_strength", 1)
    if individual_penalty is not None:
        individual = _values(individual_penalty, "individual_penalty", np.inf)[::-1]
    return PenaltySearch(joint, strength, individual)


def _values(given: object, name: str, highest: float) -> Floats:
    """Check a number or several, and sort them."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    listed: Iterable[object] = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        listed = given
    values = [checks.real(value, name) for value in listed]
    if not values or not all(0 <= value <= highest for value in values):
        raise ValueError(
            f"{name} must be a number from 0 to {highest:g}, or several to choose "
            f"from, got {given!r}."
        )
    return np.unique(values)


class RegularizedMethod(Method):
    """A shared ridge, a strength for each group, and a ridge on what is left."""

    name = "regularized"
    label = "regularised"
    settings_type = Regularized
    search_type = PenaltySearch

    advice_for_one_group = "Use individual_penalty=np.inf."
    advice_for_common_direction = (
        "With few predictors there may be no room for any other."
    )
    warning_for_contrast = (
        "After a regularised fit, 'differs' is no test: the intervals leave out the "
        "choice of the penalties, and often flag equal slopes. For which slopes "
        "differ, use model.test_slopes()."
    )

    def default_search(self, data: Data) -> PenaltySearch:
        """Return what ``fit_regularized()`` searches."""
        return penalty_search(data)

    def joint_only_search(self, estimate: Estimate) -> PenaltySearch:
        """Search λ: over the fit's values if it tuned them, else the usual ones."""
        penalties, tuning = JOINT_PENALTIES, estimate.tuning
        if tuning and "joint_penalty" in tuning.search.free:
            penalties = cast("PenaltySearch", tuning.search).joint_penalty
        return PenaltySearch.without_own_parts(penalties)

    def group_column(self, fit: Fit) -> tuple[str, list[Any]]:
        """Show each group's strength."""
        return "Strength", [fixed(value, 2) for value in strengths(fit)]

    def choice_rule(self, estimate: Estimate) -> str:
        """Describe `PenaltySearch.finalists`."""
        return "the shared part first"

    def notes_on_choice(self, data: Data, estimate: Estimate) -> Iterator[str]:
        """Point out a penalty at the lower end of those that were tried."""
        assert estimate.tuning is not None
        search = estimate.tuning.search
        for name in ("joint_penalty", "individual_penalty"):
            smallest = getattr(search, name)[-1]
            chosen = getattr(estimate.settings, name)[0]
            if name in search.free and chosen == smallest > 0:
                yield (
                    f"The {name.replace('_', ' ')} is the smallest that was tried, so "
                    f"less shrinkage may do better. Try {name} with values down to 0."
                )

    def notes_on_gain(self, estimate: Estimate) -> Iterator[str]:
        """Say how much of the gain in Q² the groups' strengths alone would give."""
        tuning = estimate.tuning
        assert tuning is not None
        assert tuning.qsquared is not None
        tried, error = cast("Regularized", tuning.candidates), tuning.mse[tuning.best]
        strength_only = tried.individual & np.isinf(tried.individual_penalty)
        if strength_only.any() and tried.own_strength[tuning.best] > 0 and error > 0:
            overall = dict(zip(QSQUARED, tuning.qsquared[-1], strict=True))
            ratio = tuning.mse[strength_only].min() / error
            reached = 1 - (1 - overall["total"]) * ratio
            yield (
                "The same effects at a different strength in each group would add "
                f"{fixed(reached - overall['joint_only'])}, with no other difference "
                "between them."
            )

    def notes_on_fit(self, data: Data, estimate: Estimate) -> Iterator[str]:
        """Give the share of the fitted signal that the groups' own parts have."""
        if estimate.fit.slopes.individual.any():
            share = percent(variance.own_share(estimate.fit))
            yield (
                f"The groups' own parts are {share}% of the fitted signal. A small one "
                "often appears by chance. A strength of 1 is the shared effect as it "
                "stands; a difference in strength counts as individual. Joint and "
                "individual scores are not orthogonal in this fit."
            )


def strengths(fit: Fit) -> Floats:
    """Return each group's multiple of the joint slopes, or NaN if there are none."""
    if len(fit.joint.alpha):
        return fit.strength.copy()
    return np.full(len(fit.strength), np.nan)
