"""How far predictions miss in each group, learnt from held-out rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints, as_counts
from jicostats._core.fit import members
from jicostats._core.linalg import EPS
from jicostats._design.design import Design, NewRows
from jicostats._inference.distances import distances
from jicostats._inference.noise import (
    Filling,
    Growth,
    Offsets,
    Trend,
    Weighting,
    design_effect,
    likeliest_floor,
)
from jicostats._selection.estimate import Estimate
from jicostats._sources.folds import DEFAULT_FOLDS, strata
from jicostats._sources.rows import RowFold, Rows, draws_of

# With fewer than this many errors, below this share of the typical group's, a group's
# errors are not believed: tied responses can make them so small by chance.
_FEW = 20
_NOTHING = 1e-3
# The levels at which quantiles are kept. They are dense where intervals are asked for.
_LEVELS = np.concatenate(
    [np.arange(0, 80, 5) / 100, np.arange(160, 200) / 200, [0.9975, 0.999, 0.9999]]
)


@dataclass(frozen=True)
class HeldOutRows:
    """The positions of the rows that were scored, with their errors and distances.

    The user's own folds may hold a row out several times, or never.
    """

    rows: Ints
    errors: Floats
    distances: Floats

    def residuals(self, count: int) -> Floats:
        """Return the mean error of each of all rows; NaN if it has none."""
        times = np.bincount(self.rows, minlength=count)
        sums = np.bincount(self.rows, self.errors, count)
        return sums / np.where(times > 0, times, np.nan)


def hold_out(rows: Rows, estimate: Estimate) -> HeldOutRows:
    """Cross-validate the settings of a fit, on the user's folds if there were any.

    Of repeated folds one draw is enough, since the others add no rows.
    """
    scored = [np.empty(0, np.intp)]
    errors = [np.empty(0)]
    far = [np.empty((0, 2))]
    draws, _ = draws_of(estimate.own_folds or rows.folds(DEFAULT_FOLDS, estimate.seed))
    for fold in draws[0]:
        assert isinstance(fold, RowFold)
        if training := fold.training():
            fit = estimate.settings.fit(training)
            which = np.concatenate(fold.scored(training))
            X = fold.rows.X[which]
            codes = training.groups.searchsorted(rows.codes[which])
            scored.append(which)
            errors.append(rows.y[which] - fit.slopes.parts(X, codes).sum(axis=1))
            far.append(distances(fit, X, codes))
    return HeldOutRows(np.concatenate(scored), np.concatenate(errors), np.vstack(far))


class _Errors(NamedTuple):
    """Held-out errors, with the prediction, position and group of each one's row."""

    values: Floats
    predicted: Floats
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
        Whether the errors clearly change with the prediction, in an older file.
    growth : Growth or None
        The scale that its prediction gives an error, if it gives one. The quantiles are
        then of the errors over their scales.
    offsets : Offsets or None
        What its unknown level adds to the errors of a new group, whose quantiles are of
        the errors about that level. Older files lack it, and all of their error may
        then be the level's.
    """

    levels: Floats
    quantiles: Floats
    counts: Ints
    rmse: Floats
    weighting: Weighting | None = None
    weighted: Calibration | None = None
    filling: Filling | None = None
    trend: Trend | None = None
    growth: Growth | None = None
    offsets: Offsets | None = None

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

    def widths(
        self, alpha: float, rows: NewRows, predicted: Floats, weights: Floats | None
    ) -> Widths:
        """Return the intervals' half-widths for some rows.

        A row without a positive weight gets the width that suits the fit's rows on
        average. In a new group, the half-widths for its level and for the errors about
        that level add in squares. With t for each, that errs on the safe side however
        the variance divides between them.
        """
        half, small, unscored = self._by_row(alpha, rows.codes, predicted)
        if weights is not None and self.weighted and self.weighting:
            given = weights > 0
            by_weight = self.weighted._by_row(
                alpha, rows.codes[given], predicted[given]
            )
            half[given], small[given], unscored[given] = by_weight
            codes = np.where(unscored, -1, rows.codes)
            half[given] *= self.weighting.scale(weights[given], codes[given])
        if self.offsets:
            half[unscored] = np.hypot(half[unscored], self.offsets.half_width(alpha))
        else:
            whole = Offsets(self.rmse[-1], len(self.rmse) - 2)
            half[unscored] = np.maximum(half[unscored], whole.half_width(alpha))
        if self.filling and rows.unknown is not None:
            added = self.filling.variance(rows.unknown, rows.codes)
            half = np.hypot(half, NormalDist().inv_cdf(alpha / 2) * np.sqrt(added))
        return Widths(half, small & rows.complete, unscored & rows.complete)

    def _by_row(self, alpha: float, codes: Ints, predicted: Floats) -> Widths:
        half, small, unscored = (x[codes] for x in self._by_group(alpha))
        if self.growth:
            half *= self.growth.scale(predicted, np.where(unscored, -1, codes))
        return Widths(half, small, unscored)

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
    rows: Rows, estimate: Estimate, held: HeldOutRows, design: Design
) -> Calibration:
    """Summarise the held-out errors in each group, and in groups held out whole."""
    predicted = rows.y[held.rows] - held.errors
    known = _Errors(held.errors, predicted, held.rows, rows.codes[held.rows])
    new, offsets = known, Offsets(0.0, 0)
    if rows.n_groups > 1:
        new, offsets = _errors_in_new_groups(rows, estimate)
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
    filling = None
    if design.imputation:
        filling = Filling.of(rows, estimate.fit.slopes, design.unknown(rows.filled))
    return replace(calibration, filling=filling, offsets=offsets)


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
    values = errors.values
    growth = Growth.of(values, errors.predicted, errors.codes, effects, len(listed))
    if growth:
        values = values / growth.scale(errors.predicted, errors.codes)
    if rows.n_groups > 1:
        values = values.copy()
        values[new], most = _as_a_sample_of_groups(
            values[new], rows.codes[errors.rows[new]]
        )
        counts[-1] = min(counts[-1], most)
    calibration = Calibration.of([values[places] for places in listed], counts)
    return replace(calibration, growth=growth)


def _as_a_sample_of_groups(errors: Floats, codes: Ints) -> tuple[Floats, int]:
    """Rescale errors to the mean of the groups' variances, and say what that is worth.

    A new group is as likely to resemble a small group as a large one. If the G
    variances v differ, their mean has 2 G mean(v)² / var(v) degrees of freedom.
    """
    if not errors.any():
        return errors, len(errors)
    squares = (errors / np.abs(errors).max()) ** 2
    variances = np.bincount(codes, squares) / np.bincount(codes)
    df = 2 * len(variances) * variances.mean() ** 2 / (variances.var(ddof=1) + EPS)
    rescaled = errors * np.sqrt(variances.mean() / squares.mean())
    return rescaled, 1 + int(min(df, len(errors)))


def _errors_in_new_groups(rows: Rows, estimate: Estimate) -> tuple[_Errors, Offsets]:
    """Hold out whole groups, and predict them from the joint part of the others.

    Return the errors about each group's mean error, and the spread of those means.
    """
    fold = np.empty_like(rows.codes)
    errors = np.empty(len(rows.y))
    for place, positions in enumerate(strata(rows.codes, None)):
        fold[positions] = place % DEFAULT_FOLDS
    for held in np.unique(fold):
        test = np.flatnonzero(fold == held)
        slopes = rows.refit(estimate.settings, np.flatnonzero(fold != held))
        predicted = slopes.parts(rows.X[test], np.full(len(test), -1)).sum(axis=1)
        errors[test] = rows.y[test] - predicted
    weights = np.ones(len(errors))
    if rows.weights is not None:
        weights = rows.weights / rows.weights.max()
    means = np.bincount(rows.codes, weights * errors) / np.bincount(rows.codes, weights)
    rms = float(np.hypot.reduce(means) / np.sqrt(len(means)))
    about_means = errors - means[rows.codes]
    new = _Errors(about_means, rows.y - errors, np.arange(len(errors)), rows.codes)
    return new, Offsets(rms, len(means) - 1)
