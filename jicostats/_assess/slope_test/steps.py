"""The groups that depart from the others' slopes, and the predictors in which they do.

One departure moves the other statistics too. So both tests step down: they take out
the largest statistic, judge the rest again, and let no later p-value fall below an
earlier one. Each statistic is compared with the largest of all in every flip.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jicostats._assess.shared.stack import Stack
from jicostats._assess.slope_test.flips import Flips, share_reaching
from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import dot

# The steps end once no p-value is as small as this.
_LAST_STEP = 0.1
# Among many groups, one hardly moves the pool. So one step may take out this share of
# them, if their statistics reach the second share of the largest.
_AT_ONCE = 0.2
_NEARLY_LARGEST = 0.5
# This many flips are kept, to follow how the steps narrow each statistic's spread.
_KEPT = 199
# A statistic is the same as those taken out if this share of its spread is left.
_SAME = 1e-6


@dataclass(frozen=True)
class Departures:
    """Statistics and p-values, by group or by group and predictor; NaN if untested.

    ``pair`` lists the last two groups of a step-down, if it came to that. They share
    one p-value, since nothing tells which of them departs from the other.
    """

    statistic: Floats
    pvalue: Floats
    pair: tuple[int, ...] = ()

    @property
    def overall(self) -> float:
        """The smallest of the p-values."""
        return float(np.fmin.reduce(self.pvalue, axis=None))


def single_step(scores: SlopeScores, flips: Flips) -> Departures:
    """Compare each group's statistic with the largest of all groups in every flip."""
    each = scores.by_group(flips)
    sd = each.std(axis=2, keepdims=True)
    usable = scores.comparable.any(axis=1)[:, None, None] & (sd > 0)
    each = (each - each.mean(axis=2, keepdims=True)) / np.where(usable, sd, np.nan)
    each = np.fmax.reduce(each, axis=1)
    observed = each[:, 0]
    return Departures(observed, share_reaching(observed, np.fmax.reduce(each, axis=0)))


def compare_groups(scores: SlopeScores, flips: Flips) -> Departures:
    """Take one step, which on wide and unlike groups must hold under two null models.

    There the null model takes some of a group's signal for noise, and the wrong spreads
    pass for a difference. So a group must also depart under spreads that each
    group gives alone.
    """
    test = single_step(scores, flips)
    if not scores.wide_and_unlike:
        return test
    other = single_step(scores.at_own_noise(), flips)
    weaker = other.pvalue > test.pvalue
    return Departures(
        np.where(weaker, other.statistic, test.statistic),
        np.where(weaker, other.pvalue, test.pvalue),
    )


def step_down(scores: SlopeScores, first: Departures, flips: Flips) -> Departures:
    """Take out the groups that depart, in turn. ``first`` is the test of all."""
    statistic = first.statistic.copy()
    pvalue = first.pvalue.copy()
    rows = scores.stack.rows
    left = np.arange(len(pvalue))
    step = first
    while len(left) > 2 and step.overall <= _LAST_STEP:
        out = left[_departing(step)]
        left = np.setdiff1d(left, out)
        floor = pvalue[out].max()
        pvalue[left] = np.maximum(pvalue[left], floor)
        if scores.comparable[left].sum(axis=0).max() < 2:
            return Departures(statistic, pvalue)
        rest, _ = rows.part(np.flatnonzero(np.isin(rows.codes, left)))
        rest_scores = SlopeScores(Stack(rest), scores.noise_of(left))
        if rest_scores.exact:
            pvalue[left[~np.isnan(pvalue[left])]] = 1
            return Departures(statistic, pvalue)
        step = compare_groups(rest_scores, flips)
        tested = ~np.isnan(step.pvalue)
        statistic[left[tested]] = step.statistic[tested]
        pvalue[left[tested]] = np.maximum(step.pvalue[tested], floor)
    if len(left) == 2 and not np.isnan(pvalue[left]).any():
        pvalue[left] = pvalue[left].min()
        return Departures(statistic, pvalue, tuple(left))
    return Departures(statistic, pvalue)


def _departing(step: Departures) -> Ints:
    """List the groups to take out after this step."""
    most = max(int(_AT_ONCE * len(step.pvalue)), 1)
    largest = np.argsort(-step.statistic, kind="stable")[:most]
    clear = step.pvalue[largest] <= _LAST_STEP
    clear &= step.statistic[largest] >= _NEARLY_LARGEST * step.statistic[largest[0]]
    clear[0] = True
    return largest[clear]


def compare_terms(scores: SlopeScores, flips: Flips) -> Departures:
    """Test every predictor in every group.

    The statistic is positive where the group's slope is above the others'.
    """
    # Two passes, since all flips of all predictors may not fit in memory.
    squares = np.zeros(scores.comparable.shape)
    for batch in map(scores.by_term, scores.flipped(flips)):
        squares += dot(batch, batch)
    sd = np.sqrt(squares / (flips.count + 1))
    sd = np.where(scores.comparable & (sd > 0), sd, np.nan)
    batches = []
    for batch in map(scores.by_term, scores.flipped(flips)):
        batch /= sd[..., None]
        batches.append(np.fmax.reduce(np.abs(batch, out=batch), axis=(0, 1)))
    largest = np.concatenate(batches)
    observed = scores.by_term(scores.z)[..., 0] / sd
    test = Departures(observed, share_reaching(np.abs(observed), largest))
    if test.overall <= _LAST_STEP:
        _revise_terms(test, scores, sd.ravel(), largest, flips)
    return test


def _revise_terms(
    test: Departures, scores: SlopeScores, sd: Floats, largest: Floats, flips: Flips
) -> None:
    """Step down, in place. A pair is one predictor in one group.

    The clearest pair c is given a slope of its own. With the covariances K of the
    statistics t, that leaves t ← t - K_c t_c / K_cc of the rest.
    """
    statistic = test.statistic.reshape(-1)
    pvalue = test.pvalue.reshape(-1)
    batches = map(scores.by_term, scores.flipped(replace(flips, count=_KEPT)))
    kept = np.concatenate(list(batches), axis=2).reshape(len(sd), -1)
    at_first = np.sqrt(dot(kept, kept))
    (left,) = np.nonzero(~np.isnan(statistic))
    factors: list[Floats] = []  # the columns of the Cholesky factor of K, so far
    while len(left) and pvalue[left].min() <= _LAST_STEP:
        pair = left[np.abs(statistic[left]).argmax()]
        g, j = divmod(pair, test.pvalue.shape[1])
        covariance = scores.covariance_with(g, j).ravel()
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
