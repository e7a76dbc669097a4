"""How far predictions miss in each group, learnt from held-out rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints, as_counts
from jicostats._core.fit import members
from jicostats._design.design import NewRows
from jicostats._inference.held_out import HeldOutRows
from jicostats._inference.noise import (
    Filling,
    Trend,
    Weighting,
    design_effect,
    find_trend,
    likeliest_floor,
)
from jicostats._selection.estimate import Estimate
from jicostats._sources.folds import DEFAULT_FOLDS, strata
from jicostats._sources.rows import Rows

# With fewer than this many errors, below this share of the typical group's, a group's
# errors are not believed: tied responses can make them so small by chance.
_FEW = 20
_NOTHING = 1e-3
# The levels at which quantiles are kept. They are dense where intervals are asked for.
_LEVELS = np.concatenate(
    [np.arange(0, 80, 5) / 100, np.arange(160, 200) / 200, [0.9975, 0.999, 0.9999]]
)


class _Errors(NamedTuple):
    """Held-out errors, with the position and the group of each one's row."""

    values: Floats
    rows: Ints
    codes: Ints


class Widths(NamedTuple):
    """Half the width of each row's interval, and which rows needed a fallback.

    Attributes
    ----------
    small : ndarray
        The row's group has too few errors for the level, and gets a t interval.
    unscored : ndarray
        It has none to speak of, and gets those of a new group.
    """

    half: Floats
    small: Bools
    unscored: Bools


@dataclass(frozen=True)
class Calibration:
    """Quantiles of the absolute held-out errors. No error is kept itself.

    There is a row per group, and a last one for a group that the fit has not seen.

    Attributes
    ----------
    levels : ndarray of shape (levels,)
    quantiles : ndarray of shape (groups + 1, levels)
        NaN at the levels that a group has too few rows for.
    counts, rmse : ndarray of shape (groups + 1,)
        The number of independent errors that they are worth, and their root mean
        square.
    weighting, weighted : Weighting and Calibration, or None
        If the rows have weights, the scale that a weight gives an error, and the
        quantiles of the errors over their scales.
    filling : Filling or None
        What imputed values add to an error, if the model imputes.
    trend : Trend or None
        Whether the errors clearly change with the prediction.
    """

    levels: Floats
    quantiles: Floats
    counts: Ints
    rmse: Floats
    weighting: Weighting | None = None
    weighted: Calibration | None = None
    filling: Filling | None = None
    trend: Trend | None = None

    @classmethod
    def of(cls, errors: list[Floats], counts: Ints) -> Calibration:
        """Summarise each group's errors, which are worth ``counts`` independent ones.

        If that is fewer than there are, the quantiles grow as those of Student's t do
        from the one number to the other.
        """
        from scipy.special import stdtrit

        quantiles = np.full((len(errors), len(_LEVELS)), np.nan)
        for row, values, count in zip(quantiles, errors, counts, strict=True):
            # A new error is below the kth smallest of n with probability k / (n + 1).
            places = _LEVELS * (len(values) + 1)
            ordered = np.sort(np.append(0, np.abs(values)))
            reached = places <= len(values) + 1e-9
            row[reached] = np.interp(places[reached], np.arange(len(ordered)), ordered)
            if count < len(values):
                tails = (1 - _LEVELS[1:]) / 2
                row[1:] *= stdtrit(count - 1, tails) / stdtrit(len(values) - 1, tails)
        sizes = as_counts(len(values) for values in errors)
        rmse = np.sqrt([values @ values for values in errors] / sizes.clip(1))
        return cls(_LEVELS, quantiles, counts, rmse)

    def widths(self, alpha: float, rows: NewRows, weights: Floats | None) -> Widths:
        """Return the intervals' half-widths for some rows.

        A row without a positive weight gets the width that suits the fit's rows on
        average.
        """
        half, small, unscored = (x[rows.codes] for x in self._by_group(alpha))
        if weights is not None and self.weighted and self.weighting:
            given = weights > 0
            by_weight = [x[rows.codes[given]] for x in self.weighted._by_group(alpha)]
            half[given], small[given], unscored[given] = by_weight
            codes = np.where(unscored, -1, rows.codes)
            half[given] *= self.weighting.scale(weights[given], codes[given])
        if self.filling and rows.filled is not None:
            added = self.filling.variance(rows.filled, rows.codes)
            half = np.hypot(half, NormalDist().inv_cdf(alpha / 2) * np.sqrt(added))
        return Widths(half, small & rows.complete, unscored & rows.complete)

    def _by_group(self, alpha: float) -> tuple[Any, Any, Any]:
        """Return what `Widths` holds for each group, and for a new one.

        A group too small for the level gets a t interval from its root mean square
        error. A group with fewer than two errors is treated as a new one. So is a small
        group whose few errors happen to be next to nothing, as with tied responses.
        """
        from scipy.special import stdtrit

        level = round(1 - alpha, 12)
        widths = np.array(
            [np.interp(level, self.levels, q, right=np.nan) for q in self.quantiles]
        )
        small = np.isnan(widths)
        unscored = self.counts < 2
        scored_rmse = self.rmse[:-1][~unscored[:-1]]
        typical = np.median(scored_rmse) if len(scored_rmse) else 0
        unscored |= (self.counts < _FEW) & (self.rmse < _NOTHING * typical)
        normal = -stdtrit((self.counts - 1).clip(1), alpha / 2) * self.rmse
        widths = np.where(small, normal, widths)
        widths[unscored] = np.nan if unscored[-1] else widths[-1]
        unscored[-1] = True
        return widths, small & ~unscored, unscored


def calibrate(
    rows: Rows, estimate: Estimate, held: HeldOutRows, *, imputes: bool = False
) -> Calibration:
    """Summarise the held-out errors in each group, and in groups held out whole."""
    known = _Errors(held.errors, held.rows, rows.codes[held.rows])
    new = _errors_in_new_groups(rows, estimate) if rows.n_groups > 1 else known
    new = new._replace(codes=np.full(len(new.rows), rows.n_groups))
    errors = _Errors._make(np.r_[both] for both in zip(known, new, strict=True))
    calibration = _summarised(errors, rows)
    if rows.weights is not None:
        lightest = rows.weights.min()  # Dividing by it keeps 1 / w in range.
        reference = lightest / np.mean(lightest / rows.weights)
        noise = reference / rows.weights
        floors = [
            likeliest_floor(x.values, noise[x.rows], x.codes) for x in (known, new)
        ]
        weighting = Weighting(float(reference), np.repeat(floors, [rows.n_groups, 1]))
        scale = weighting.scale(rows.weights[errors.rows], errors.codes)
        errors = errors._replace(values=errors.values / scale)
        weighted = _summarised(errors, rows)
        calibration = replace(calibration, weighting=weighting, weighted=weighted)
    trend = find_trend(
        errors.values[: len(known.rows)],
        rows.y[known.rows] - known.values,
        known.codes,
        calibration.counts[:-1].sum(),
    )
    filling = Filling.of(rows, estimate.fit.slopes) if imputes else None
    return replace(calibration, filling=filling, trend=trend)


def _summarised(errors: _Errors, rows: Rows) -> Calibration:
    """Count the errors of one cluster, or of one row in several folds, for less."""
    units = errors.rows if rows.clusters is None else rows.clusters[errors.rows]
    listed = members(errors.codes, rows.n_groups + 1)
    effects = np.empty(len(units))
    new = errors.codes == rows.n_groups
    for part in (~new, new):
        effects[part] = design_effect(
            errors.values[part], errors.codes[part], units[part]
        )
    sizes = as_counts(len(places) for places in listed)
    sums = np.bincount(errors.codes, effects, len(listed))
    worth = np.rint(sizes**2 / sums.clip(1)).astype(np.intp)
    counts = np.maximum(worth, sizes.clip(max=2))
    return Calibration.of([errors.values[places] for places in listed], counts)


def _errors_in_new_groups(rows: Rows, estimate: Estimate) -> _Errors:
    """Hold out whole groups, and predict them from the joint part of the others."""
    fold = np.empty_like(rows.codes)
    errors = np.empty(len(rows.y))
    for place, positions in enumerate(strata(rows.codes, None)):
        fold[positions] = place % DEFAULT_FOLDS
    for held in np.unique(fold):
        test = np.flatnonzero(fold == held)
        slopes = rows.refit(estimate.settings, np.flatnonzero(fold != held))
        predicted = slopes.parts(rows.X[test], np.full(len(test), -1)).sum(axis=1)
        errors[test] = rows.y[test] - predicted
    return _Errors(errors, np.arange(len(errors)), rows.codes)
