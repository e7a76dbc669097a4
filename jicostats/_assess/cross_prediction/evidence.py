"""How well each group's response follows the score that the other groups give it.

The score owes nothing to those responses, so the slope on it is an ordinary regression,
given the group's mean and covariates. Its error is that of a marginal effect.

Clusters that cross groups are held out in folds, and the responses of one fold then
help to score another. If a cluster's responses here and elsewhere correlate ρ, that
multiplies the variance by up to 1 + ρ². Such clusters also give all slopes a common
error, which their mean keeps.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from jicostats._assess.cross_prediction.scores import CrossScores
from jicostats._assess.effects.least_squares import Marginal
from jicostats._assess.effects.meta_analysis import MetaAnalysis, steadied
from jicostats._assess.effects.pooling import Estimates
from jicostats._assess.effects.regression import Reason, reason_against
from jicostats._assess.shared.stack import Stack
from jicostats._base.arrays import Bools, Floats
from jicostats._base.parallel import Runner

# Noise alone reaches this `Penalty.evidence` in about 2% of samples.
_SOME_PATTERN = 4


class CrossEvidence:
    """The regression of each group on the others' score. Arrays have one per group.

    Attributes
    ----------
    slopes : Estimates
    correlation : ndarray
        Both are NaN where ``reasons`` has a `Reason`.
    others_have_pattern : ndarray
        Whether the others' own rows show any. If not, the score is mostly noise.
    overall : Estimates of shape (1,)
        The mean slope of the population of groups, if most have a pattern to learn.
    """

    def __init__(self, stack: Stack, n_folds: int, seed: int, runner: Runner) -> None:
        self._runner = runner
        if not stack.rows.center:
            stack = Stack(replace(stack.rows, center=True))
        self._scores = scores = CrossScores(stack, n_folds, seed)
        self.sizes = stack.scaling.sizes
        score, evidence = scores.from_all_others(runner)
        self.others_have_pattern: Bools = evidence > _SOME_PATTERN

        groups = [
            replace(group, X=score[span, None], y=stack.y[span])
            for group, span in zip(scores.groups, stack.spans, strict=True)
        ]
        adjusted = [group.adjusted() for group in groups]
        marginal = Marginal(groups, adjusted, robust=True, crossed=stack.rows.crossed)
        score_column = np.array([[0]])
        block = marginal.block(score_column)
        fitted = block.slopes(block.known)
        self.reasons = np.select(
            [block.known[0, :, 0, 0] > 0, block.determined[0, :, 0, 0] > 0],
            [Reason.NONE, Reason.NO_RESIDUAL],
            Reason.CONSTANT,
        )
        self.reasons = np.maximum(self.reasons, list(map(reason_against, groups)))
        known = np.where(self.reasons == Reason.NONE, 1, np.nan)

        shared = np.array([scores.shared_with_others(g) for g in range(len(groups))])
        inflation = 1 + shared**2
        se = np.sqrt(fitted.covariance[0, :, 0, 0] * inflation)
        self.slopes = Estimates(known * fitted.value[0, :, 0], known * se, fitted.df[0])
        self.correlation = known * self._correlations(score)
        # Leaving a group out tilts a score of noise against it. Over all groups, that
        # gave a clearly negative slope in a quarter of samples.
        self.overall = Estimates.missing(1)
        if self.others_have_pattern.mean() > 0.5:
            own = marginal.by_own_rows(score_column, np.ones((1, 1)))
            own = own._replace(variance=own.variance * inflation)
            self.overall = MetaAnalysis.of(steadied(own, fitted.common_share())).mean

    @cached_property
    def adjusted(self) -> Floats:
        """The p-values after Holm's correction for the number of groups."""
        from jicostats._base.lazy_statsmodels import corrected

        return corrected(self.slopes.pvalue, "holm")

    @cached_property
    def matrix(self) -> Floats:
        """The correlations of score and response, from each group to each."""
        sources = self._runner.shown(range(len(self.sizes)), len(self.sizes), "Groups")
        each = map(self._scores.from_one_group, sources)
        matrix = np.array([self._correlations(score) for score in each])
        too_few = self.reasons == Reason.FEW_UNITS
        matrix[too_few] = np.nan
        matrix[:, too_few] = np.nan
        return matrix

    def _correlations(self, score: Floats) -> Floats:
        """Correlate a score with the response in each group. Both are centred."""
        y = self._scores.stack.y
        codes = self._scores.stack.codes
        lengths = np.sqrt(np.bincount(codes, score**2) * np.bincount(codes, y**2))
        return np.bincount(codes, score * y) / np.where(lengths > 0, lengths, np.nan)
