"""The test of equal slopes: whether they differ, where, and in what way."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from jicostats._assess.shared.groups import trusted_rows
from jicostats._assess.shared.stack import Stack
from jicostats._assess.slope_test import causes
from jicostats._assess.slope_test.flips import Flips
from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._assess.slope_test.steps import (
    Departures,
    compare_groups,
    compare_terms,
    single_step,
    step_down,
)
from jicostats._base.arrays import Floats
from jicostats._base.note import Refusal
from jicostats._sources.rows import Rows

# A row is far out if its leverage is above this, and so many times its group's mean.
_HIGH_LEVERAGE = 0.2
_TIMES_THE_MEAN = 20
_FLIPS = 1999


class SlopeEvidence:
    """The outcome of the test. All but the first step is computed when first needed.

    Attributes
    ----------
    overall : float
        The p-value for equal slopes in all groups.
    tested, units : ndarray of shape (groups,)
        Whether a group has a p-value, and its rows or clusters less those that
        covariates use up.
    n_rows : ndarray of shape (groups,)
        The rows that were used, which leaves out those that imputing would bias.
    uses_imputed : bool
        Whether some of those rows have imputed values all the same.
    """

    def __init__(self, stack: Stack, n_resamples: int, seed: int) -> None:
        self.n_resamples = n_resamples
        self._flips = Flips(n_resamples, seed)
        rows = stack.rows
        trusted = trusted_rows(rows)
        self.n_rows = np.bincount(rows.codes[trusted], minlength=rows.n_groups)
        self._used = np.flatnonzero(trusted)
        self._present = np.flatnonzero(self.n_rows)
        if not trusted.all():
            if len(self._present) < 2:
                raise Refusal(
                    "Imputed values would pass for a difference in slopes, and fewer "
                    "than two groups have rows without them. Leave out the predictors "
                    "that lack most values."
                )
            rows, _ = rows.part(self._used)
            stack = Stack(rows)
        self.uses_imputed = rows.filled is not None and bool(rows.filled.any())
        self._scores = scores = SlopeScores(stack)
        if scores.exact:
            raise Refusal(
                "Shared slopes fit the response exactly, so there is no noise to test "
                "against. Check whether a predictor was computed from the response."
            )
        self._first = compare_groups(scores, self._flips)
        self.overall = self._first.overall
        self.tested = ~np.isnan(self._for_all(self._first).pvalue)
        self.units = np.zeros_like(self.n_rows)
        self.units[self._present] = scores.units

    @cached_property
    def groups(self) -> Departures:
        """Which groups depart."""
        return self._for_all(step_down(self._scores, self._first, self._flips))

    @cached_property
    def terms(self) -> Departures:
        """Which predictors depart, and in which groups."""
        return self._for_all(compare_terms(self._scores, self._flips))

    @cached_property
    def curve(self) -> causes.Curve:
        """Whether one curved law for all groups would explain a difference."""
        return causes.examine_curve(self._scores, self._flips)

    @cached_property
    def beyond_strength(self) -> float:
        """The overall p-value if each group has the shared slopes at its own strength.

        With a single predictor that leaves nothing to test, and it is NaN.
        """
        if len(self._scores.null.variances) == 1:
            return np.nan
        scores = causes.allowing_strengths(self._scores)
        return single_step(scores, self._flips).overall

    @cached_property
    def in_data_units(self) -> float:
        """The overall p-value if the groups are not scaled by their own spreads."""
        scores = SlopeScores(Stack(replace(self._scores.stack.rows, scale=True)))
        return compare_groups(scores, self._flips).overall

    @property
    def far_row(self) -> tuple[int, float] | None:
        """The position and the leverage of the row that is furthest out, if any is."""
        leverage = self._scores.leverages()
        codes = self._scores.stack.codes
        means = np.bincount(codes, leverage) / np.bincount(codes)
        is_far = leverage > np.maximum(_HIGH_LEVERAGE, _TIMES_THE_MEAN * means[codes])
        # A row with a predictor all to itself decides no other slope.
        is_far &= ~np.isclose(leverage, 1)
        if not is_far.any():
            return None
        i = (leverage * is_far).argmax()
        return int(self._used[self._scores.stack.order[i]]), float(leverage[i])

    def _for_all(self, test: Departures) -> Departures:
        """Give the groups that had no usable row the value NaN."""
        shape = len(self.n_rows), *test.pvalue.shape[1:]
        statistic, pvalue = np.full((2, *shape), np.nan)
        statistic[self._present] = test.statistic
        pvalue[self._present] = test.pvalue
        pair = tuple(int(self._present[g]) for g in test.pair)
        return Departures(statistic, pvalue, pair)


def compare_pair(rows: Rows, first: int, second: int) -> Floats:
    """Give each predictor's adjusted p-value for equal slopes in two groups alone.

    The slopes are in the units of the data. What cannot be tested gets NaN.
    """
    pair, _ = rows.part(np.flatnonzero(np.isin(rows.codes, [first, second])))
    try:
        evidence = SlopeEvidence(Stack(replace(pair, scale=True)), _FLIPS, seed=0)
    except Refusal:
        return np.full(rows.shape[1], np.nan)
    return np.asarray(np.fmin.reduce(evidence.terms.pvalue))
