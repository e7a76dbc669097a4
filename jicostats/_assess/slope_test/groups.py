"""Which groups depart from the others' slopes? A step-down test.

A group is compared with a pool of all groups, so one that departs makes the others
depart too. We therefore take out the group with the largest statistic, test the rest
again, and let no later p-value fall below an earlier one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._assess.shared.stack import Stack
from jicostats._assess.slope_test.flips import Flips, share_reaching
from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._base.arrays import Floats, Ints

# The steps end once no p-value is as small as this.
LAST_STEP = 0.1
# Among many groups, one hardly moves the pool. So one step may take out this share of
# them, if their statistics reach the second share of the largest.
_AT_ONCE = 0.2
_NEARLY_LARGEST = 0.5


@dataclass(frozen=True)
class GroupTest:
    """Each group's statistic and p-value; NaN where it could not be tested.

    ``pair`` lists the last two groups of a step-down, if it came to that. They share
    one p-value, since nothing tells which of them departs from the other.
    """

    statistic: Floats
    pvalue: Floats
    pair: tuple[int, ...] = ()

    @property
    def overall(self) -> float:
        """The smallest of the groups' p-values."""
        return float(np.fmin.reduce(self.pvalue))


def single_step(scores: SlopeScores, flips: Flips) -> GroupTest:
    """Compare each group's statistic with the largest of all groups in every flip."""
    each = scores.by_group(flips)
    sd = each.std(axis=2, keepdims=True)
    usable = scores.comparable.any(axis=1)[:, None, None] & (sd > 0)
    each = (each - each.mean(axis=2, keepdims=True)) / np.where(usable, sd, np.nan)
    each = np.fmax.reduce(each, axis=1)
    observed = each[:, 0]
    return GroupTest(observed, share_reaching(observed, np.fmax.reduce(each, axis=0)))


def compare_groups(scores: SlopeScores, flips: Flips) -> GroupTest:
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
    return GroupTest(
        np.where(weaker, other.statistic, test.statistic),
        np.where(weaker, other.pvalue, test.pvalue),
    )


def step_down(scores: SlopeScores, first: GroupTest, flips: Flips) -> GroupTest:
    """Take out the groups that depart, in turn. ``first`` is the test of all."""
    statistic = first.statistic.copy()
    pvalue = first.pvalue.copy()
    rows = scores.rows
    left = np.arange(len(pvalue))
    step = first
    while len(left) > 2 and step.overall <= LAST_STEP:
        out = left[_departing(step)]
        left = np.setdiff1d(left, out)
        floor = pvalue[out].max()
        pvalue[left] = np.maximum(pvalue[left], floor)
        if scores.comparable[left].sum(axis=0).max() < 2:
            return GroupTest(statistic, pvalue)
        rest, _ = rows.part(np.flatnonzero(np.isin(rows.codes, left)))
        rest_scores = SlopeScores(Stack(rest), scores.noise_of(left))
        if rest_scores.exact:
            pvalue[left[~np.isnan(pvalue[left])]] = 1
            return GroupTest(statistic, pvalue)
        step = compare_groups(rest_scores, flips)
        tested = ~np.isnan(step.pvalue)
        statistic[left[tested]] = step.statistic[tested]
        pvalue[left[tested]] = np.maximum(step.pvalue[tested], floor)
    if len(left) == 2 and not np.isnan(pvalue[left]).any():
        pvalue[left] = pvalue[left].min()
        return GroupTest(statistic, pvalue, tuple(left))
    return GroupTest(statistic, pvalue)


def _departing(step: GroupTest) -> Ints:
    """List the groups to take out after this step."""
    most = max(int(_AT_ONCE * len(step.pvalue)), 1)
    largest = np.argsort(-step.statistic, kind="stable")[:most]
    clear = step.pvalue[largest] <= LAST_STEP
    clear &= step.statistic[largest] >= _NEARLY_LARGEST * step.statistic[largest[0]]
    clear[0] = True
    return largest[clear]
