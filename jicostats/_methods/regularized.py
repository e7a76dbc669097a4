"""The regularised estimator: its search, its arguments and its notes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, TypeAlias, cast

import numpy as np

from jicostats._base import checks
from jicostats._base.arrays import Bools, Floats
from jicostats._base.note import Note, Remark
from jicostats._core.fit import Fit
from jicostats._core.regularized import SETTINGS, Regularized
from jicostats._report.tables import fixed
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.scores import QSQUARED
from jicostats._selection.search import Search, lowest
from jicostats._sources.data import Data

Adaptive: TypeAlias = bool | Literal["auto"]

JOINT_PENALTIES = np.append(np.inf, np.logspace(3, -6, 28))
OWN_STRENGTHS = np.array([0, 0.5, 1])
INDIVIDUAL_PENALTIES = np.append(np.inf, np.logspace(3, -6, 19))

# Under adaptive="auto", the reweighted fit must be better by so many standard errors.
_ADAPTIVE_MARGIN = 1


@dataclass(frozen=True)
class PenaltySearch(Search[Regularized]):
    """A search of these values, each listed from the simplest model onwards.

    Attributes
    ----------
    adaptive : bool or "auto"
        Whether a second round follows, on predictors that the winner reweights.
    pilot : ndarray or None
        In that second round, the λ, t and μ that won the first.
    """

    joint_penalty: Floats
    own_strength: Floats
    individual_penalty: Floats
    adaptive: Adaptive = False
    pilot: Floats | None = None

    sketch_rows: ClassVar[int | None] = 1000
    joint_settings: ClassVar[tuple[str, ...]] = ("joint_penalty",)

    @classmethod
    def without_own_parts(cls, joint_penalty: Floats) -> PenaltySearch:
        """Search the shared ridge regression alone."""
        return cls(joint_penalty, np.zeros(1), np.array([np.inf]))

    @property
    def free(self) -> list[str]:
        """The names of the settings that cross-validation is to choose."""
        names = [name for name in SETTINGS if len(getattr(self, name)) > 1]
        return [*names, "adaptive"] if self.adaptive == "auto" else names

    @property
    def candidates(self) -> Regularized:
        """Every combination, with the individual penalty changing fastest."""
        axes = self.joint_penalty, self.own_strength, self.individual_penalty
        joint, strength, individual = map(np.ravel, np.meshgrid(*axes, indexing="ij"))
        return Regularized(joint, strength, individual, self.pilot)

    @property
    def joint_only(self) -> Regularized:
        """The shared ridge at each joint penalty or, without any, at the usual ones."""
        penalties = self.joint_penalty
        if np.isinf(penalties).all():
            penalties = JOINT_PENALTIES
        elif self.own_strength[0] == 0 and np.isinf(self.individual_penalty[0]):
            penalties = penalties[:0]  # the grid holds them already
        return replace(self.without_own_parts(penalties).candidates, pilot=self.pilot)

    def columns(self, candidates: Regularized) -> dict[str, Any]:
        """Give each setting's values in these candidates, by the setting's name."""
        return candidates.columns

    def separate(self, candidates: Regularized) -> Bools:
        """Mark the candidates whose joint penalty is infinite."""
        return np.asarray(np.isinf(candidates.joint_penalty))

    def second_round(
        self, winner: Regularized
    ) -> tuple[PenaltySearch, float | None] | None:
        """Search again on reweighted predictors, if that was asked for.

        A winner without any slopes has nothing to weight the predictors by.
        """
        joint, individual = winner.joint_penalty, winner.individual_penalty
        has_slopes = np.isfinite([joint, individual]).any()
        if not self.adaptive or self.pilot is not None or not has_slopes:
            return None
        pilot = np.hstack([joint, winner.own_strength, individual])
        margin = _ADAPTIVE_MARGIN if self.adaptive == "auto" else None
        return replace(self, pilot=pilot), margin

    def finalists(self, tried: Regularized, errors: Floats) -> tuple[int, int]:
        """Prefer the shared part tuned alone, with the own parts tuned on top of it.

        Many splits of the same slopes predict about equally well, so the best of the
        whole grid wanders with the folds. It is only the rival.
        """
        size = math.prod(len(getattr(self, name)) for name in SETTINGS)
        on_grid = np.arange(len(tried)) < size
        pooled = ~tried.individual & np.isin(tried.joint_penalty, self.joint_penalty)
        penalty = tried.joint_penalty[lowest(tried, errors, pooled)]
        on_top = on_grid & (tried.joint_penalty == penalty)
        return lowest(tried, errors, on_top), lowest(tried, errors, on_grid)


def penalty_search(
    data: Data,
    joint_penalty: object = None,
    own_strength: object = None,
    individual_penalty: object = None,
    adaptive: object = False,
) -> PenaltySearch:
    """Check the arguments of ``fit_regularized()``. A setting that is None is tuned."""
    joint = JOINT_PENALTIES
    strength = OWN_STRENGTHS
    individual = INDIVIDUAL_PENALTIES
    if joint_penalty is not None:
        joint = _values(joint_penalty, "joint_penalty", np.inf)[::-1]
    if np.isinf(joint).all():  # without a joint part there is no strength to fit
        strength = strength[:1]
    elif len(data.design.groups) == 1:  # a single group needs no part of its own
        strength = strength[:1]
        individual = individual[:1]
    if own_strength is not None:
        strength = _values(own_strength, "own_strength", 1)
    if individual_penalty is not None:
        individual = _values(individual_penalty, "individual_penalty", np.inf)[::-1]
    size = len(joint) * len(strength) * len(individual)
    checks.few_candidates(size, "joint_penalty, own_strength and individual_penalty")
    search = PenaltySearch(joint, strength, individual, checked_adaptive(adaptive))
    if not search.free and (second_round := search.second_round(search.candidates)):
        return second_round[0]  # A single candidate wins the first round untried.
    return search


def checked_adaptive(value: object) -> Adaptive:
    """Check the argument ``adaptive``."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value == "auto":
        return "auto"
    raise ValueError(f"adaptive must be False, True or 'auto', got {value!r}.")


def _values(given: object, name: str, highest: float) -> Floats:
    """Check a number or several, and sort them."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    listed: Iterable[object] = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        listed = given
    values = [checks.real(value, name) for value in checks.candidates(listed, name)]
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
    title = "JICO Regression Results (regularised)"
    settings_type = Regularized
    search_type = PenaltySearch

    advice_for_one_group = "Use individual_penalty=np.inf."
    advice_for_common_direction = (
        "With few predictors there may be no room for any other."
    )

    def default_search(self, data: Data) -> PenaltySearch:
        """Return what ``fit_regularized()`` searches."""
        return penalty_search(data)

    def joint_only_search(self, estimate: Estimate) -> PenaltySearch:
        """Search λ: over the fit's values if it tuned them, else the usual ones.

        If the fit reweighted its predictors, so does this search, by its own pilot.
        """
        penalties = JOINT_PENALTIES
        tuning = estimate.tuning
        if tuning and "joint_penalty" in tuning.search.free:
            penalties = cast("PenaltySearch", tuning.search).joint_penalty
        search = PenaltySearch.without_own_parts(penalties)
        return replace(search, adaptive=is_reweighted(estimate))

    def shown_settings(self, estimate: Estimate) -> dict[str, tuple[str, str]]:
        """Show λ, t and μ, and whether reweighting was kept if it was asked for."""
        settings = _settings(estimate)
        shown = {
            name: (name.replace("_", " ").capitalize(), f"{values[0]:.3g}")
            for name, values in settings.columns.items()
        }
        if _strengths_come_from_own_slopes(estimate):
            shown["own_strength"] = "Extra strength", "0"
        if is_reweighted(estimate) or _search_was_adaptive(estimate):
            shown["adaptive"] = "Adaptive", "yes" if is_reweighted(estimate) else "no"
        return shown

    def group_column(self, fit: Fit) -> tuple[str, list[Any]]:
        """Show each group's strength."""
        return "Strength", [fixed(value, 2) for value in strengths(fit)]

    def choice_rule(self, estimate: Estimate) -> str:
        """Describe the way in which `PenaltySearch.finalists` led to this winner."""
        tuning = estimate.tuning
        assert tuning is not None
        if tuning.best == lowest(tuning.candidates, tuning.mse):
            return super().choice_rule(estimate)
        if np.isinf(_settings(estimate).joint_penalty[0]):
            return "no shared part, since shared slopes alone did not beat the means"
        return "the shared part first"

    def notes_on_choice(self, data: Data, estimate: Estimate) -> Iterator[Remark]:
        """Point out a penalty at the lower end of those tried, and any reweighting."""
        assert estimate.tuning is not None
        yield from _on_reweighting(estimate)
        search = estimate.tuning.search
        for name in ("joint_penalty", "individual_penalty"):
            smallest = getattr(search, name)[-1]
            chosen = getattr(estimate.settings, name)[0]
            if name in search.free and chosen == smallest > 0:
                yield Note(
                    f"The {name.replace('_', ' ')} is the smallest that was tried, so "
                    "less shrinkage may do better.",
                    f"Try {name} with values down to 0.",
                )

    def notes_on_gain(self, estimate: Estimate) -> Iterator[str]:
        """Say how much of the gain in Q² the groups' strengths alone would give."""
        tuning = estimate.tuning
        assert tuning is not None
        assert tuning.qsquared is not None
        tried = cast("Regularized", tuning.candidates)
        error = tuning.mse[tuning.best]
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
        """Report a choice that is in doubt."""
        if estimate.tuning and estimate.tuning.in_doubt:
            yield (
                "The choice between two fits was close, and moments only estimate the "
                "standard error that decides it. The rows themselves might give the "
                "other fit, with other shared and own parts."
            )

    def notes_on_split(self, estimate: Estimate) -> Iterator[Remark]:
        """Say how to read unequal strengths, or the lack of a joint part."""
        slopes = estimate.fit.slopes
        if slopes.individual.any() and not slopes.joint.any():
            yield Note(
                "This fit has no joint part, yet some groups may share much.",
                "To see which, use model.cross_predict().",
            )
        if slopes.joint.any() and slopes.individual.any():
            source = ""
            if _strengths_come_from_own_slopes(estimate):
                source = " (by its own slopes alone, since own_strength is 0)"
            yield Note(
                f"Each strength is fitted to the group's own rows{source} and "
                "shrunken.",
                "For how well the other groups' pattern holds there, use "
                "model.cross_predict().",
            )


def strengths(fit: Fit) -> Floats:
    """Return each group's multiple of the joint slopes, or NaN if there are none."""
    if len(fit.joint.alpha):
        return fit.strength.copy()
    return np.full(len(fit.strength), np.nan)


def is_reweighted(estimate: Estimate) -> bool:
    """Tell whether a fit took the step of adaptive ridge, and kept it."""
    return _settings(estimate).pilot is not None


def _on_reweighting(estimate: Estimate) -> Iterator[str]:
    """Say what became of the step of adaptive ridge, if one was asked for."""
    if is_reweighted(estimate):
        yield (
            "A step of adaptive ridge weighted each predictor by its slopes in a first "
            "fit. That shrinks strong effects less and weak ones more, but selects no "
            "predictors. The penalties are those of the weighted predictors."
        )
    elif _search_was_adaptive(estimate):
        reason = "it did not lower the held-out error by over one standard error"
        if not estimate.fit.slopes.total.any():
            reason = "the first fit has no slopes to weight the predictors by"
        yield f"No step of adaptive ridge was kept: {reason}."


def _search_was_adaptive(estimate: Estimate) -> bool:
    tuning = estimate.tuning
    return tuning is not None and bool(cast("PenaltySearch", tuning.search).adaptive)


def _strengths_come_from_own_slopes(estimate: Estimate) -> bool:
    """Tell whether the strengths differ from 1 although t is 0.

    A group's strength is the multiple of the joint slopes that its whole slopes hold.
    The individual ridge moves them along the joint slopes as in any other direction.
    """
    unscaled = _settings(estimate).own_strength[0] == 0
    return bool(unscaled and (estimate.fit.strength != 1).any())


def _settings(estimate: Estimate) -> Regularized:
    return cast("Regularized", estimate.settings)
