"""The parts of a whole analysis, and the one verdict on each question."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jicostats._assess.cross_prediction.evidence import CrossEvidence
from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.permutation.shuffles import Permutations
from jicostats._assess.shared.verdicts import BORDER, Verdict
from jicostats._assess.slope_test.slopes import SlopeEvidence
from jicostats._selection.estimate import Estimate
from jicostats._selection.qsquared import NEGLIGIBLE, QSquared, qsquared

# Marginal effects find far more than partial ones beyond this factor and this excess.
_TIMES_MORE = 2
_MORE = 10


def is_open(estimate: Estimate, alpha: float) -> bool:
    """Tell whether Q² is above 0, but its interval does not clearly exclude 0."""
    assert estimate.tuning is not None
    figures = qsquared(estimate.tuning, alpha / BORDER)
    return bool(figures.total[-1] >= NEGLIGIBLE and not figures.total_lower[-1] > 0)


@dataclass(frozen=True)
class Study:
    """A regularised fit, and the evidence from the calls that could be made.

    ``permutations`` are there only if the fit `is_open`. For each part that the data
    could not give, ``refusals`` has the reason under that part's name.
    """

    alpha: float
    estimate: Estimate
    permutations: Permutations | None
    slopes: SlopeEvidence | None
    cross_prediction: CrossEvidence | None
    partial: EffectEstimates | None
    marginal: EffectEstimates | None
    refusals: dict[str, str]

    @cached_property
    def held_out(self) -> QSquared:
        """The fit's Q², with intervals."""
        assert self.estimate.tuning is not None
        return qsquared(self.estimate.tuning, self.alpha)

    @cached_property
    def predicts(self) -> Verdict:
        """Whether the model beats the groups' means. An open question is borderline."""
        if not is_open(self.estimate, self.alpha):
            return (
                Verdict.CLEAR if self.held_out.total[-1] >= NEGLIGIBLE else Verdict.NONE
            )
        if self.permutations is None:
            return Verdict.BORDERLINE
        return self.verdict(self.permutations.pvalue)

    @cached_property
    def least_difference(self) -> tuple[int, float] | None:
        """The predictor whose partial effect differs most clearly, and its p-value.

        Associations have no say: they can differ where all slopes are equal.
        """
        if self.partial is None:
            return None
        judged = self.partial.by_variable(self.alpha)
        pvalues = np.nan_to_num(judged.adjusted_differs[: judged.n_predictors], nan=1)
        v = int(pvalues.argmin())
        return (v, float(pvalues[v])) if pvalues[v] <= self.alpha else None

    @cached_property
    def slopes_differ(self) -> Verdict:
        """The stronger verdict of the test of all slopes and those of single effects.

        Each is clear at alpha / 2, unless the second must answer alone.
        """
        of_all = np.nan if self.slopes is None else self.slopes.overall
        if self.least_difference is None:
            return self.verdict(of_all)
        if np.isnan(of_all):
            return Verdict.CLEAR
        return max(self.verdict(of_all), self.verdict(self.least_difference[1]))

    @cached_property
    def kinds(self) -> list[EffectEstimates]:
        """The effects of each kind, with that first which says most on these data.

        Partial effects answer the stricter question, so marginal ones lead only where
        those find nothing, or far less.
        """
        kinds = [kind for kind in (self.partial, self.marginal) if kind is not None]
        if len(kinds) == 2 and not self.kinds_agree:
            judged = (kind.by_variable(self.alpha) for kind in kinds)
            few, many = (one.found[: one.n_predictors].sum() for one in judged)
            if not few or (many > _TIMES_MORE * few and many >= few + _MORE):
                kinds.reverse()
        return kinds

    @cached_property
    def kinds_agree(self) -> bool:
        """Whether both kinds give the same readings, and their findings one sign."""
        if self.partial is None or self.marginal is None:
            return False
        kinds = self.partial, self.marginal
        first, second = (kind.by_variable(self.alpha) for kind in kinds)
        found = first.found[self.partial.variables.of_column]
        one, other = (kind.slopes.value[found, -1] for kind in kinds)
        return bool(
            np.array_equal(first.readings, second.readings)
            and not (one * other < 0).any()
        )

    def verdict(self, pvalue: float) -> Verdict:
        """Judge one p-value."""
        return Verdict.of(pvalue, self.alpha)
