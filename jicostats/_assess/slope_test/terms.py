"""Which predictors have another slope in which group? A step-down test.

One slope that departs moves the statistics of the predictors that go with it, and those
of the other groups. So the clearest is given a slope of its own, and the rest are
judged by what is then left of them: with the covariances K of the statistics t,
t ← t - K_c t_c / K_cc. Each is compared with the largest of all in every flip.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jicostats._assess.slope_test.flips import Flips, share_reaching
from jicostats._assess.slope_test.groups import LAST_STEP
from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._base.arrays import Floats
from jicostats._core.linalg import dot

# This many flips are kept, to follow how the steps narrow each statistic's spread.
_KEPT = 199
# A statistic is the same as those taken out if this share of its spread is left.
_SAME = 1e-6


@dataclass(frozen=True)
class TermTest:
    """Arrays of groups by predictors; NaN where there is nothing to compare.

    The statistic is positive where the group's slope is above the others'.
    """

    statistic: Floats
    pvalue: Floats


def compare_terms(scores: SlopeScores, flips: Flips) -> TermTest:
    """Test every predictor in every group."""
    # Two passes, since all flips of all predictors may not fit in memory.
    squares = np.zeros(scores.comparable.shape)
    for batch in map(scores.by_term, scores.flipped(flips)):
        squares += dot(batch, batch)
    sd = np.sqrt(squares / (flips.count + 1))
    sd = np.where(scores.comparable & (sd > 0), sd, np.nan)
    largest = []
    for batch in map(scores.by_term, scores.flipped(flips)):
        batch /= sd[..., None]
        largest.append(np.fmax.reduce(np.abs(batch, out=batch), axis=(0, 1)))
    observed = scores.by_term(scores.z)[..., 0] / sd
    test = TermTest(observed, share_reaching(np.abs(observed), np.concatenate(largest)))
    if (test.pvalue <= LAST_STEP).any():
        _step_down(test, scores, sd.ravel(), np.concatenate(largest), flips)
    return test


def _step_down(
    test: TermTest, scores: SlopeScores, sd: Floats, largest: Floats, flips: Flips
) -> None:
    """Revise the test in place. A pair is one predictor in one group."""
    statistic = test.statistic.reshape(-1)
    pvalue = test.pvalue.reshape(-1)
    batches = map(scores.by_term, scores.flipped(replace(flips, count=_KEPT)))
    kept = np.concatenate(list(batches), axis=2).reshape(len(sd), -1)
    at_first = np.sqrt(dot(kept, kept))
    (left,) = np.nonzero(~np.isnan(statistic))
    factors: list[Floats] = []  # the columns of the Cholesky factor of K, so far
    while len(left) and pvalue[left].min() <= LAST_STEP:
        pair = left[np.abs(statistic[left]).argmax()]
        covariance = scores.covariance_with(*divmod(pair, scores.X.shape[1])).ravel()
        for factor in factors:
            covariance -= factor * factor[pair]
        if not covariance[pair] > 0:
            break
        factors.append(covariance / np.sqrt(covariance[pair]))
        kept -= np.outer(covariance / covariance[pair], kept[pair])
        share = np.sqrt(dot(kept, kept))[left] / at_first[left]
        # Its twins vanish with it: a copy of the column, or the other of two groups.
        pvalue[left[share <= _SAME]] = pvalue[pair]
        left = left[share > _SAME]
        share = share[share > _SAME]
        statistic[left] = kept[left, 0] / (sd[left] * share)
        reached = share_reaching(np.abs(statistic[left]), largest)
        pvalue[left] = np.maximum(reached, pvalue[pair])
