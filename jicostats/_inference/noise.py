"""What makes held-out errors unlike a sample of equal, independent ones.

Rows of one cluster err together. Light rows, and rows with imputed values, err more.
And errors may grow with the prediction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Slopes, members
from jicostats._core.linalg import TINY
from jicostats._sources.rows import Rows

# The shares of the variance that are tried for the part that no weight reduces.
_FLOORS = np.concatenate(
    [[0], np.geomspace(1e-3, 0.5, 28), 1 - np.geomspace(0.4, 0.01, 8), [1]]
)
# Floors whose log-likelihood is this close to the best are as good, and the least wins.
_AS_LIKELY = 0.1
# The errors' size is measured in so many equal parts of the predictions, if each part
# has at least so many independent errors.
_PARTS = 5
_PER_PART = 4
_BEYOND_CHANCE = 0.95  # The sizes must differ by more than this quantile of F.
_SMALLEST = 0.05  # No part's errors count as smaller than this share of the mean.


def design_effect(errors: Floats, codes: Ints, units: Ints) -> Floats:
    """Return for each error how many of them tell as much as one independent error.

    That is Kish's 1 + (m - 1)ρ for a unit with m errors in one group. ρ is the
    correlation of the errors within units, estimated from all groups together.
    """
    keys = units * (codes.max(initial=0) + 1) + codes
    _, unit, counts = np.unique(keys, return_inverse=True, return_counts=True)
    if len(counts) == len(errors):
        return np.ones(len(errors))
    errors = _relative(errors, codes)
    within = ((errors - _means(errors, unit)) ** 2).sum() / (len(errors) - len(counts))
    total = np.mean(errors**2)
    correlation = max(1 - within / total, 0) if total else 0
    effect: Floats = 1 + (counts[unit] - 1) * correlation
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
    def of(cls, rows: Rows, slopes: Slopes, unknown: Floats | None) -> Filling:
        """Measure the predictors of the fit. ``unknown`` is as in `NewRows`."""
        p = rows.shape[1]
        listed = [*rows.by_group(), np.arange(len(rows.y))]
        unknown = np.zeros(rows.X.shape) if unknown is None else unknown
        total = np.vstack([slopes.total, slopes.pooled.joint])
        effects = np.empty(total.shape)
        whole = np.empty(len(total))
        for g, which in enumerate(listed):
            terms = rows.X[which, :p] * total[g]
            # A filled entry adds only its known part to the sum of squares.
            observed = (1 - unknown[which, :p] ** 2).sum(axis=0).clip(1)
            effects[g] = np.sqrt(terms.var(axis=0) * len(which) / observed)
            whole[g] = terms.sum(axis=1).std()
        unadjusted = cls(effects, whole, np.zeros(len(total)))
        usual = [
            unadjusted.variance(unknown[which], np.full(len(which), g)).mean()
            for g, which in enumerate(listed)
        ]
        return cls(effects, whole, np.array(usual))

    def variance(self, unknown: Floats, codes: Ints) -> Floats:
        """Return the variance that each row's filled entries add, beyond the usual.

        The effects of correlated predictors add up, but seldom to more than the whole.
        For a single entry the value is exact, and otherwise it errs on the high side.
        """
        lost = self.effects[codes] * unknown[:, : self.effects.shape[1]]
        bound = np.maximum((lost**2).sum(axis=1), self.whole[codes] ** 2)
        added: Floats = np.minimum(lost.sum(axis=1) ** 2, bound) - self.usual[codes]
        return added.clip(0)


@dataclass(frozen=True)
class Growth:
    """How the size of an error changes with the prediction.

    Each array has a row per group, and a last one for a new group. They hold means over
    many rows, or 0 and 1 for a group with few.

    Attributes
    ----------
    centre, precision : ndarray of shape (groups + 1,)
        The mean of a group's predictions, and one over their standard deviation.
    knots : ndarray of shape (groups + 1, 5)
        The mean of each fifth of the predictions, once they are so standardised.
    sizes : ndarray of shape (groups + 1, 5)
        The mean absolute error there, relative to the group's.
    """

    centre: Floats
    precision: Floats
    knots: Floats
    sizes: Floats

    @classmethod
    def of(
        cls, errors: Floats, predicted: Floats, codes: Ints, effects: Floats, count: int
    ) -> Growth | None:
        """Learn it for ``count`` groups, or give None if only chance shows.

        The known groups share one shape, from which each departs as far as its own
        errors show. ``effects`` is the `design_effect` of the errors.
        """
        centre, precision = np.zeros((2, count))
        part = np.full(len(errors), -1)
        listed = members(codes, count)
        for g, rows in enumerate(listed):
            if len(rows) >= _PARTS and np.ptp(predicted[rows]) > 0:
                centre[g] = predicted[rows].mean()
                precision[g] = 1 / np.hypot.reduce(predicted[rows] - centre[g])
                precision[g] *= np.sqrt(len(rows))
                ranks = predicted[rows].argsort(kind="stable").argsort()
                part[rows] = _PARTS * ranks // len(rows)
        place = (predicted - centre[codes]) * precision[codes]
        size = np.abs(_relative(errors, codes))
        knots = np.tile(np.arange(_PARTS, dtype=float), (count, 1))
        sizes = np.ones((count, _PARTS))
        known = np.flatnonzero(codes < count - 1)
        each = [(slice(g, g + 1), rows) for g, rows in enumerate(listed)]
        for groups, rows in [(slice(count - 1), known), *each]:
            used = rows[part[rows] >= 0]
            if (1 / effects[used]).sum() >= _PARTS * _PER_PART:
                left = size[used] / sizes[codes[used], part[used]]
                sizes[groups] *= _clear_sizes(left, part[used], effects[used].mean())
                sums = np.bincount(part[used], place[used])
                knots[groups] = sums / np.bincount(part[used])
        return cls(centre, precision, knots, sizes) if (sizes != 1).any() else None

    def scale(self, predicted: Floats, codes: Ints) -> Floats:
        """Interpolate the sizes. Beyond the outer knots, a rising one keeps rising."""
        scale = np.ones(len(codes))
        for g in np.unique(codes):
            rows = codes == g
            place = (predicted[rows] - self.centre[g]) * self.precision[g]
            knots = self.knots[g]
            sizes = self.sizes[g]
            scale[rows] = np.interp(place, knots, sizes)
            for end in (0, -1):
                if (reach := knots[end] - knots[_PARTS // 2]) != 0:
                    rise = max(sizes[end] - sizes[_PARTS // 2], 0)
                    scale[rows] += rise * ((place - knots[end]) / reach).clip(0)
        return scale


def _clear_sizes(size: Floats, part: Ints, effect: float) -> Floats:
    """Return the mean size in each part over that of all, less what chance explains.

    The roots of the sizes, which are nearly normal, get two F tests: of a steady trend,
    and of any difference. If the stronger reaches c times its critical value, the
    result is raised to the power 1 - 1/c⁴.
    """
    from scipy.special import fdtri

    counts = np.bincount(part)
    roots = np.bincount(part, np.sqrt(size)) / counts
    steps = np.arange(_PARTS) - (_PARTS - 1) / 2
    trend = steps * (steps @ roots) / (steps @ steps)
    df = max(len(size) / effect - _PARTS, 1)
    within = np.var(np.sqrt(size) - roots[part]) / df + TINY
    times = max(
        np.var(means) / k / within / fdtri(k, df, _BEYOND_CHANCE)
        for means, k in [(trend, 1), (roots, _PARTS - 1)]
    )
    if times <= 1:
        return np.ones(_PARTS)
    relative = (np.bincount(part, size) / counts / size.mean()).clip(_SMALLEST)
    return np.asarray(relative ** (1 - times**-4))


@dataclass(frozen=True)
class Offsets:
    """How far the level of a new group lies from the one that is predicted for it.

    Attributes
    ----------
    rms : float
        The root mean square of the known groups' mean errors, when each is held out.
    df : int
        The number of those groups, less one.
    """

    rms: float
    df: int

    def half_width(self, alpha: float) -> float:
        """Return the t interval for that level; NaN after a single group."""
        from scipy.special import stdtrit

        return float(-stdtrit(self.df, alpha / 2) * self.rms) if self.df else np.nan


@dataclass(frozen=True)
class Trend:
    """What files of formats 2 and 3 hold in place of a `Growth`, which is too little.

    ``coverage`` is what 90% intervals covered in the fifth with the largest errors.
    """

    grows: bool
    coverage: float


def _relative(errors: Floats, codes: Ints) -> Floats:
    """Return each error over the mean absolute error of its group."""
    means = _means(np.abs(errors), codes)
    relative: Floats = errors / np.where(means > 0, means, 1)
    return relative


def _means(values: Floats, codes: Ints) -> Floats:
    """Return for each value the mean of those with its code."""
    means: Floats = np.bincount(codes, values)[codes] / np.bincount(codes)[codes]
    return means
