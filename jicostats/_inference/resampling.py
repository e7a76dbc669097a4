"""The bootstrap: refit on rows, or whole clusters, drawn within groups.

Drawing with replacement understates the spread of the estimates, by up to a half, once
a group has about as many predictors as rows. A fit that nearly interpolates ignores
how often a row is drawn, and feels only its absence. Leaving out a small share of the
rows and scaling up the changes (the delete-d jackknife) has no such bias.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Literal, TypeAlias

import numpy as np

from jicostats._base import checks
from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.memory import require_room_for_resamples
from jicostats._base.parallel import Runner
from jicostats._core.fit import Slopes, members
from jicostats._selection.estimate import Estimate
from jicostats._sources.folds import strata
from jicostats._sources.rows import Rows

Resampling: TypeAlias = Literal["auto", "replace", "subsample"]

LEFT_OUT = 0.1  # A subsample leaves out this share of each group.
# "auto" draws with replacement if every group has this many units for each predictor.
_UNITS_PER_PREDICTOR = 2
_ATTEMPTS = 1000  # A resample of clusters that misses a group is drawn again so often.


class Sampler:
    """Resamples each group's units, with replacement or by leaving some out."""

    def __init__(self, rows: Rows, method: Resampling) -> None:
        clusters = rows.clusters
        self._codes = rows.codes
        self._n_groups = rows.n_groups
        self._strata = strata(rows.codes, clusters)
        self._members = (
            None if clusters is None else members(clusters, clusters.max() + 1)
        )
        self.n_units = np.array(
            [len(m if clusters is None else set(clusters[m])) for m in rows.by_group()]
        )
        tall = self.n_units.min() >= _UNITS_PER_PREDICTOR * rows.shape[1]
        methods = {"auto": tall, "replace": True, "subsample": False}
        self.replace = checks.look_up(method, methods, what="method")

    @property
    def inflation(self) -> float:
        """The factor from the spread over resamples to that over new samples.

        For subsamples that leave out d of n units, it is √((n - d) / d). Clusters are
        often few, and drawing n of them in G groups needs √(n / (n - G)).
        """
        if not self.replace:
            return math.sqrt((1 - LEFT_OUT) / LEFT_OUT)
        if self._members is None:
            return 1.0
        count = len(self._members)
        return math.sqrt(count / max(count - len(self._strata), 1))

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return the rows of one resample, in which every group is present."""
        for _ in range(_ATTEMPTS):
            units = np.concatenate([self._within(units, rng) for units in self._strata])
            if self._members is None:
                return units
            rows = np.concatenate([self._members[unit] for unit in units])
            if len(np.unique(self._codes[rows])) == self._n_groups:
                return rows
        raise ValueError(
            "Resampled clusters nearly always miss a group, because many groups lie "
            "within very few clusters. Merge the small groups, or leave them out."
        )

    def _within(self, units: Ints, rng: np.random.Generator) -> Ints:
        if self.replace:
            return rng.choice(units, len(units))
        # Rounding at random leaves out the same share of small and of large groups.
        out = int(LEFT_OUT * len(units) + rng.random())
        return rng.permutation(units)[min(out, len(units) - 1) :]


@dataclass(frozen=True)
class Draws:
    """How far the coefficients moved in each resample.

    Attributes
    ----------
    deviations : ndarray
        From their mean: resamples by groups by the columns of `_flat`.
    replace : bool
        Whether the rows were drawn with replacement.
    n_units : ndarray
        The rows, or the clusters, in each group. A group with only one is the same in
        every resample, and what depends on it alone has NaN for its deviations.
    n_clusters : int or None
        The number of clusters in all, if there are any. Intervals then use Student's t.
    """

    slopes: Slopes
    deviations: Floats
    replace: bool
    n_units: Ints
    n_clusters: int | None

    def with_se(self, part: str) -> tuple[Floats, Floats]:
        """Return the estimates of a part and their standard errors, a row per group."""
        by_group = [
            _deviation(self._part(d, part)) for d in self.deviations.swapaxes(0, 1)
        ]
        return self._part(_flat(self.slopes), part), np.array(by_group)

    def bounds(self, alpha: float, part: str) -> Floats:
        """Return the lower and the upper bounds of a part, each groups by terms."""
        estimate, se = self.with_se(part)
        df = self.n_units[:, None] - 1
        if part == "joint" and self.n_clusters:
            df = np.array(max(self.n_clusters - len(df), df.max()))
        half_width = self._widened(-NormalDist().inv_cdf(alpha / 2), df) * se
        return np.array([estimate - half_width, estimate + half_width])

    def contrast(self, g: int, h: int, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Return differences in slope, their errors, and simultaneous half-widths."""
        gaps = self.deviations[:, g] - self.deviations[:, h]
        draws = self._part(gaps, "slopes")
        se = _deviation(draws)
        largest = (np.abs(draws) / np.where(se > 0, se, 1)).max(axis=1)
        z = float(np.quantile(largest, 1 - alpha, method="weibull"))
        width = self._widened(z, self.n_units[[g, h]].min() - 1) * se
        return self.slopes.total[g] - self.slopes.total[h], se, width

    def _widened(self, z: float, df: Ints) -> Floats | float:
        """With clusters, give the quantile of t that has the tail of a normal z."""
        if self.n_clusters is None:
            return z
        from scipy.special import ndtr, stdtrit

        # A group of one cluster has only the slopes that all groups share.
        shared = max(self.n_clusters - len(self.n_units), 1)
        df = np.where(df > 0, df, shared)
        return -np.asarray(stdtrit(df, ndtr(-z)), dtype=float)

    def _part(self, flat: Floats, part: str) -> Floats:
        """Pick a part from the columns of `_flat`. The total is laid out as params."""
        p = self.slopes.joint.shape[1]
        cuts = [p, 2 * p, 2 * p + 1]
        joint, individual, intercept, covariates = np.split(flat, cuts, axis=1)
        if part == "total":
            return np.hstack([intercept, joint + individual, covariates])
        if part == "slopes":
            return joint + individual
        return joint if part == "joint" else individual


def resample(
    rows: Rows,
    estimate: Estimate,
    n_boot: int,
    method: Resampling,
    seed: int,
    runner: Runner,
) -> Draws:
    """Refit on each resample. Each has its own stream of random numbers."""
    sampler = Sampler(rows, method)
    task = partial(_refit, rows, estimate, sampler, seed)
    shape = _flat(estimate.fit.slopes).shape
    require_room_for_resamples(n_boot, "n_boot", math.prod(shape))
    draws = np.empty((n_boot, *shape))
    for b, draw in enumerate(runner.map(task, range(n_boot), "Bootstrap", rows.shape)):
        draws[b] = draw
    draws -= draws.mean(axis=0)
    draws *= sampler.inflation
    slopes = estimate.fit.slopes
    draws[:, _unknown(slopes, sampler.n_units == 1, rows.center)] = np.nan
    n_clusters = None if rows.clusters is None else int(rows.clusters.max()) + 1
    return Draws(slopes, draws, sampler.replace, sampler.n_units, n_clusters)


def _unknown(slopes: Slopes, lone: Bools, center: bool) -> Bools:
    """Mark the columns of `_flat` whose spread cannot be told, by group.

    These are the own coefficients of the ``lone`` groups, which are never resampled.
    If such groups have most of the weight, the joint slopes count too.
    """
    p = slopes.joint.shape[1]
    unknown = np.zeros(_flat(slopes).shape, dtype=bool)
    unknown[lone, 2 * p] = center
    unknown[lone, 2 * p + 1 :] = True
    unknown[lone & slopes.individual.any(axis=1), p : 2 * p] = True
    if slopes.joint.any() and 2 * slopes.weight[lone].sum() > slopes.weight.sum():
        unknown[:, :p] = True
    return unknown


def _refit(
    rows: Rows, estimate: Estimate, sampler: Sampler, seed: int, b: int
) -> Floats:
    which = sampler.draw(np.random.default_rng([seed, b]))
    return _flat(rows.refit(estimate.settings, which))


def _flat(slopes: Slopes) -> Floats:
    """Put all coefficients of each group in one row."""
    return np.column_stack(
        [slopes.joint, slopes.individual, slopes.intercept, slopes.covariates]
    )


def _deviation(draws: Floats) -> Floats:
    """Return the spread of centred draws, even if their squares are out of range."""
    norm: Floats = np.hypot.reduce(draws, axis=0)
    return norm / math.sqrt(len(draws) - 1)
