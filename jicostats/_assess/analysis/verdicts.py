"""The parts of a whole analysis, and the one verdict on each question.

Folds and sign flips move a p-value a little, so one within a factor of two of alpha
counts as borderline. A clear verdict thus needs alpha / 2, which also lets two tests
share one question.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from jicostats._assess.cross_prediction.evidence import CrossEvidence
from jicostats._assess.effects.evidence import EffectEvidence
from jicostats._assess.permutation.shuffles import Permutations
from jicostats._assess.slope_test.slopes import SlopeEvidence
from jicostats._base.arrays import Floats, Ints
from jicostats._selection.estimate import Estimate
from jicostats._selection.qsquared import NEGLIGIBLE, QSquared, qsquared

# The factor of two is also Bonferroni's for the two tests that share a question.
_BORDER = 2


class Verdict(IntEnum):
    """How strong the evidence is. `NONE` is never evidence of the opposite."""

    NONE = 0
    BORDERLINE = 1
    CLEAR = 2


def verdicts(pvalues: Floats | float, alpha: float) -> Ints:
    """Give a `Verdict` for each p-value. NaN is no evidence."""
    clear = np.less_equal(pvalues, alpha / _BORDER)
    return np.asarray(np.less_equal(pvalues, alpha * _BORDER), np.intp) + clear


def is_open(estimate: Estimate, alpha: float) -> bool:
    """Tell whether Q² is above 0, but its interval does not clearly exclude 0."""
    assert estimate.tuning is not None
    figures = qsquared(estimate.tuning, alpha / _BORDER)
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
    partial: EffectEvidence | None
    marginal: EffectEvidence | None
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
    def effects(self) -> EffectEvidence | None:
        """The effects to show: the partial ones, unless only the marginal ones tell."""
        for evidence in (self.partial, self.marginal):
            if evidence is not None:
                judged = evidence.by_variable(self.alpha)
                if judged.found[: judged.n_predictors].any():
                    return evidence
        return self.marginal or self.partial

    def verdict(self, pvalue: float) -> Verdict:
        """Judge one p-value."""
        return Verdict(int(verdicts(pvalue, self.alpha)))
