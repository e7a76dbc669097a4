"""How far predictions miss in each group, learnt from held-out rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.fit import members
from jicostats._inference.held_out import HeldOutRows
from jicostats._selection.estimate import Estimate
from jicostats._sources.folds import DEFAULT_FOLDS, strata
from jicostats._sources.rows import Rows

# With fewer than this many errors, below this share of the typical group's, a group's
# errors are not believed: tied responses can make them so small by chance.
_FEW, _NOTHING = 20, 1e-3
# The levels at which quantiles are kept. They are dense where intervals are asked for.
_LEVELS = np.concatenate(
    [np.arange(0, 80, 5) / 100, np.arange(160, 200) / 200, [0.9975, 0.999, 0.9999]]
)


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
        The number of errors, and their root mean square.
    """

    levels: Floats
    quantiles: Floats
    counts: Ints
    rmse: Floats

    @classmethod
    def of(cls, errors: list[Floats]) -> Calibration:
        """Summarise the errors of each group."""
        quantiles = np.full((len(errors), len(_LEVELS)), np.nan)
        for row, values in zip(quantiles, errors, strict=True):
            # A new error is below the kth smallest of n with probability k / (n + 1).
            places = _LEVELS * (len(values) + 1)
            ordered = np.sort(np.append(0, np.abs(values)))
            reached = places <= len(values) + 1e-9
            row[reached] = np.interp(places[reached], np.arange(len(ordered)), ordered)
        counts = np.array([len(values) for values in errors])
        rmse = np.sqrt([values @ values for values in errors] / counts.clip(1))
        return cls(_LEVELS, quantiles, counts, rmse)

    def half_widths(self, alpha: float) -> tuple[Floats, Bools, Bools]:
        """Return each row's half-width, and which rows use which fallback.

        A group too small for the level gets a t interval from its root mean square
        error. A group with fewer than two errors is treated as a new one. So is a small
        group whose few errors happen to be next to nothing, as with tied responses.
        """
        from scipy.special import stdtrit

        level = round(1 - alpha, 12)
        widths = np.array(
            [np.interp(level, self.levels, q, right=np.nan) for q in self.quantiles]
        )
        small, unscored = np.isnan(widths), self.counts < 2
        scored_rmse = self.rmse[:-1][~unscored[:-1]]
        typical = np.median(scored_rmse) if len(scored_rmse) else 0
        unscored |= (self.counts < _FEW) & (self.rmse < _NOTHING * typical)
        normal = -stdtrit((self.counts - 1).clip(1), alpha / 2) * self.rmse
        widths = np.where(small, normal, widths)
        widths[unscored] = np.nan if unscored[-1] else widths[-1]
        unscored[-1] = True
        return widths, small & ~unscored, unscored


def calibrate(rows: Rows, estimate: Estimate, held: HeldOutRows) -> Calibration:
    """Summarise the held-out errors in each group, and in groups held out whole."""
    known = [
        held.errors[places] for places in members(rows.codes[held.rows], rows.n_groups)
    ]
    new = _errors_in_new_groups(rows, estimate) if rows.n_groups > 1 else known[0]
    return Calibration.of([*known, new])


def _errors_in_new_groups(rows: Rows, estimate: Estimate) -> Floats:
    """Hold out whole groups, and predict them from the joint part of the others."""
    fold, errors = np.empty_like(rows.codes), []
    for place, positions in enumerate(strata(rows.codes, None)):
        fold[positions] = place % DEFAULT_FOLDS
    for held in np.unique(fold):
        test = np.flatnonzero(fold == held)
        slopes = rows.refit(estimate.settings, np.flatnonzero(fold != held))
        predicted = slopes.parts(rows.X[test], np.full(len(test), -1)).sum(axis=1)
        errors.append(rows.y[test] - predicted)
    return np.concatenate(errors)
