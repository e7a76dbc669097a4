"""Intervals, corrected p-values and readings, from the estimated effects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.effects.pooling import t_bounds, two_sided
from jicostats._base.arrays import Bools, Floats, Ints

DIFFERS, SHARED, OVERALL_ONLY, NO_EVIDENCE = READINGS = (
    "differs",
    "shared",
    "overall only",
    "no evidence",
)


@dataclass(frozen=True)
class EffectEvidence:
    """Estimates, and how to judge them. Matrices are terms by groups, then overall.

    Attributes
    ----------
    kind : {"partial", "marginal"}
    correction : str
        A method of statsmodels' ``multipletests``.
    response_sd : ndarray of shape (groups,)
        As `variance.response_sd` gives it.
    robust : bool
        Whether the standard errors allow for unequal noise, which needs the rows.
    """

    estimates: EffectEstimates
    kind: str
    correction: str
    n_predictors: int
    n_rows: int
    response_sd: Floats
    robust: bool

    @property
    def slope(self) -> Floats:
        """The slopes, in the units of the data."""
        return self.estimates.pooled.slope

    @property
    def se(self) -> Floats:
        """Their standard errors."""
        return self.estimates.pooled.se

    @cached_property
    def pvalue(self) -> Floats:
        """The two-sided p-values for a slope of 0."""
        t = self.slope / np.where(self.se > 0, self.se, np.nan)
        return two_sided(t, np.ones_like(t), self.estimates.pooled.df)

    @cached_property
    def adjusted(self) -> Floats:
        """The corrected p-value of each term's overall slope."""
        return self._corrected(self.pvalue[:, -1])

    @cached_property
    def adjusted_differs(self) -> Floats:
        """The corrected p-value of each term's test of equal slopes."""
        return self._corrected(self.estimates.pooled.pvalue_differs)

    def bounds(self, alpha: float) -> Floats:
        """Return the lower and the upper ends of the t intervals."""
        return t_bounds(self.slope, self.se, self.estimates.pooled.df, alpha)

    def readings(self, alpha: float) -> NDArray[Any]:
        """Give each term one of the `READINGS`."""
        present = self.adjusted <= alpha
        steady = self.estimates.pooled.pvalue_without_one <= alpha
        conditions = [self.adjusted_differs <= alpha, present & steady, present]
        return np.select(conditions, READINGS[:-1], NO_EVIDENCE)

    def may_differ(self, alpha: float) -> Bools:
        """Mark the terms that only the correction keeps from reading `DIFFERS`."""
        uncorrected = self.estimates.pooled.pvalue_differs <= alpha
        return uncorrected & np.isin(self.readings(alpha), [SHARED, OVERALL_ONLY])

    def clearest(self, alpha: float) -> Ints:
        """Order the predictors by p-value: differences first, then other findings."""
        p, readings = self.n_predictors, self.readings(alpha)
        least = np.fmin(self.pvalue[:, -1], self.estimates.pooled.pvalue_differs)
        rank = np.select([readings == DIFFERS, readings != NO_EVIDENCE], [0, 1], 2)
        return np.lexsort((np.nan_to_num(least, nan=2)[:p], rank[:p]))

    def _corrected(self, pvalues: Floats) -> Floats:
        """Correct the predictors as one family, and the covariates as another."""
        from jicostats._base.lazy_statsmodels import corrected

        families = np.split(pvalues, [self.n_predictors])
        return np.concatenate([corrected(each, self.correction) for each in families])
