"""What makes held-out errors unlike a sample of equal, independent ones.

Rows of one cluster err together. Light rows, and rows with imputed values, err more.
And errors may grow with the prediction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.fit import Slopes
from jicostats._sources.rows import Rows

# The shares of the variance that are tried for the part that no weight reduces.
_FLOORS = np.concatenate(
    [[0], np.geomspace(1e-3, 0.5, 28), 1 - np.geomspace(0.4, 0.01, 8), [1]]
)
# Floors whose log-likelihood is this close to the best are as good, and the least wins.
_AS_LIKELY = 0.1
# A trend is reported if 90% intervals cover less than this of the fifth of the rows at
# one end, and its rank correlation lies this many standard errors from 0.
_POOR_COVERAGE = 0.82
_CLEAR = 3.5


def design_effect(errors: Floats, codes: Ints, units: Ints) -> Floats:
    """Return for each error how many of them tell as much as one independent error.

    That is Kish's 1 + (m - 1)ρ for a unit with m errors in one group. ρ is the
    correlation of the errors within units, estimated from all groups together.
    """
    within_group = np.unique(
        units * (codes.max(initial=0) + 1) + codes, return_inverse=True
    )[1]
    counts = np.bincount(within_group)
    if len(counts) == len(errors):
        return np.ones(len(errors))
    errors = _relative(errors, codes)
    within = ((errors - _means(errors, within_group)) ** 2).sum() / (
        len(errors) - len(counts)
    )
    total = np.mean(errors**2)
    correlation = max(1 - within / total, 0) if total else 0
    effect: Floats = 1 + (counts[within_group] - 1) * correlation
    return effect


@dataclass(frozen=True)
class Weighting:
    """How the variance of an error depends on the weight w of its row.

    It is proportional to floor + (1 - floor) reference / w. As in weighted least
    squares, the noise falls with the weight and the error of the fit itself does not.

    Attributes
    ----------
    reference : float
        The harmonic mean of the fit's weights, at which that factor is 1.
    floor : ndarray of shape (groups + 1,)
        One value for the known groups, and the last for a new group.
    """

    reference: float
    floor: Floats

    def scale(self, weights: Floats, codes: Ints) -> Floats:
        """Return the root of that factor for each row."""
        floor = self.floor[codes]
        return np.sqrt(floor + (1 - floor) * self.reference / weights)


def likeliest_floor(errors: Floats, noise: Floats, codes: Ints) -> float:
    """Fit the floor of `Weighting` by normal likelihood, with a scale for each group.

    ``noise`` is reference / w. If the errors cannot tell, the floor is 0.
    """
    counts = np.bincount(codes)
    squares = _relative(errors, codes) ** 2
    scored = np.bincount(codes, squares) > 0
    likelihoods = np.empty(len(_FLOORS))
    for i, floor in enumerate(_FLOORS):
        variance = floor + (1 - floor) * noise
        scales = np.bincount(codes, squares / variance)[scored]
        logs = np.bincount(codes, np.log(variance))[scored]
        likelihoods[i] = -(counts[scored] @ np.log(scales) + logs.sum()) / 2
    return float(_FLOORS[np.argmax(likelihoods >= likelihoods.max() - _AS_LIKELY)])


@dataclass(frozen=True)
class Filling:
    """How far a prediction may be off because some of its predictors were imputed.

    Each array has a row per group, and a last one for a new group.

    Attributes
    ----------
    effects : ndarray of shape (groups + 1, predictors)
        |slope| times the standard deviation of the predictor.
    whole : ndarray
        The standard deviation of the predictors' whole contribution.
    usual : ndarray
        The mean `variance` of the fit's own rows, which their errors contain already.
    """

    effects: Floats
    whole: Floats
    usual: Floats

    @classmethod
    def of(cls, rows: Rows, slopes: Slopes) -> Filling:
        """Measure the predictors of the fit in the entries that were observed."""
        p = rows.shape[1]
        listed = [*rows.by_group(), np.arange(len(rows.y))]
        filled = np.zeros(rows.X.shape, bool) if rows.filled is None else rows.filled
        total = np.vstack([slopes.total, slopes.pooled.joint])
        effects = np.empty(total.shape)
        whole = np.empty(len(total))
        for g, which in enumerate(listed):
            terms = rows.X[which, :p] * total[g]
            # Filled entries lie at the mean, and add nothing to the sum of squares.
            observed = (~filled[which, :p]).sum(axis=0).clip(1)
            effects[g] = np.sqrt(terms.var(axis=0) * len(which) / observed)
            whole[g] = terms.sum(axis=1).std()
        unadjusted = cls(effects, whole, np.zeros(len(total)))
        usual = [
            unadjusted.variance(filled[which], np.full(len(which), g)).mean()
            for g, which in enumerate(listed)
        ]
        return cls(effects, whole, np.array(usual))

    def variance(self, filled: Bools, codes: Ints) -> Floats:
        """Return the variance that each row's filled entries add, beyond the usual.

        The effects of correlated predictors add up, but seldom to more than the whole.
        For a single entry the value is exact, and otherwise it errs on the high side.
        """
        lost = self.effects[codes] * filled[:, : self.effects.shape[1]]
        bound = np.maximum((lost**2).sum(axis=1), self.whole[codes] ** 2)
        added: Floats = np.minimum(lost.sum(axis=1) ** 2, bound) - self.usual[codes]
        return added.clip(0)


@dataclass(frozen=True)
class Trend:
    """Errors that clearly grow, or fall, with the prediction.

    ``coverage`` is what 90% intervals covered in the fifth with the largest errors.
    """

    grows: bool
    coverage: float


def find_trend(
    errors: Floats, predicted: Floats, codes: Ints, n_independent: float
) -> Trend | None:
    """Compare the ranks of the errors' sizes and of the predictions, within groups."""
    grouped = pd.DataFrame({"size": np.abs(errors), "at": predicted}).groupby(codes)
    size, at = (grouped.rank().to_numpy().T - 0.5) / np.bincount(codes)[codes]
    # Ranks that are spread evenly from 0 to 1 have the variance 1/12.
    correlation = 12 * np.mean((size - 0.5) * (at - 0.5))
    end = at > 0.8 if correlation > 0 else at < 0.2
    if abs(correlation) * np.sqrt(n_independent) < _CLEAR or not end.any():
        return None
    coverage = float(np.mean(size[end] <= 0.9))
    return Trend(bool(correlation > 0), coverage) if coverage < _POOR_COVERAGE else None


def _relative(errors: Floats, codes: Ints) -> Floats:
    """Return each error over the mean absolute error of its group."""
    means = _means(np.abs(errors), codes)
    relative: Floats = errors / np.where(means > 0, means, 1)
    return relative


def _means(values: Floats, codes: Ints) -> Floats:
    """Return for each value the mean of those with its code."""
    means: Floats = np.bincount(codes, values)[codes] / np.bincount(codes)[codes]
    return means
