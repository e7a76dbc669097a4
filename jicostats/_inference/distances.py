"""How far rows lie from the model's components, and the limits for ordinary rows.

The score distance is Hotelling's T² of a row's joint and individual scores. The
orthogonal distance is the length of what J + A leave of it.

Textbook limits from the F distribution fail with many predictors, since a fit spreads
its own rows along its directions more than new ones. So the limits come from distances
that were observed: of held-out rows for new ones, and of the fitted rows for those.
Squared distances are nearly normal after a cube root (Wilson and Hilferty), and the
limits allow for the skewness that remains (Cornish and Fisher).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.fit import Fit, members
from jicostats._core.linalg import dot
from jicostats._inference.identifiability import whitener

# The score distance is a square and the orthogonal distance is not. These powers give
# the cube root of the square of either.
_POWERS = np.array([1 / 3, 2 / 3])
_ROUNDING = 1e-7  # What is left of a row is rounding below this share of its length.
_OUTLYING = 6  # A row this many robust standard deviations out does not set the limits.
_FEWEST = 4  # A group with fewer rows has no limits.
_GROSS = np.array([3**2, 3])  # A row is gross at three times the 1% limit.


def distances(fit: Fit, X: Floats, codes: Ints) -> Floats:
    """Return both distances of each row; NaN for the code -1, a new group."""
    both = np.full((len(X), 2), np.nan)
    loadings = fit.joint.loadings
    for g, rows in enumerate(members(codes + 1, len(fit.individual) + 1)[1:]):
        if not len(rows):
            continue
        x = fit.scaling.scaled(X[rows], g)
        own = fit.individual[g]
        scores = x @ np.vstack([fit.joint.weights, own.weights]).T
        white = scores @ whitener(fit.products[g], slice(None))
        rest = np.hypot.reduce(x - scores @ np.vstack([loadings, own.loadings]), axis=1)
        with np.errstate(over="ignore"):
            both[rows, 0] = dot(white, white) * max(fit.scaling.freedom[g], 1)
        both[rows, 1] = rest * (rest > _ROUNDING * np.hypot.reduce(x, axis=1))
    return both


@dataclass(frozen=True)
class Limits:
    """The mean, standard deviation, number and skewness of transformed distances.

    The last axis is for the two distances, and any first one for the groups. No row's
    distance is kept.
    """

    mean: Floats
    sd: Floats
    count: Floats
    skew: Floats = field(default_factory=lambda: np.zeros(2))

    @classmethod
    def of(cls, observed: Floats, codes: Ints, n_groups: int) -> Limits:
        """Summarise each group's distances, without its outliers."""
        values = pd.DataFrame(observed**_POWERS)
        centre = values.groupby(codes).transform("median")
        robust_sd = (values - centre).abs().groupby(codes).transform("median") / 0.6745
        outlying = (values - centre > _OUTLYING * robust_sd) & (robust_sd > 0)
        kept = values.mask(outlying)
        parts = (kept.groupby(codes).agg(name) for name in ("mean", "std", "count"))
        mean, sd, count = (p.reindex(range(n_groups)).to_numpy(float) for p in parts)
        # One group is too small to show its own skewness.
        z = kept.sub(mean[codes]).div(np.where(sd > 0, sd, np.nan)[codes])
        return cls(mean, sd, count, z.skew().fillna(0).to_numpy(float).clip(0, 1))

    def at(self, alpha: float) -> Floats:
        """Return the limits that a share alpha of rows exceeds, one or the other.

        Each is mean + sd (t √(1 + 1/n) + skew (z² - 1) / 6), transformed back, where t
        and z are the quantiles that split alpha between the two distances. A group with
        too few rows has NaN, and so has a last row for new groups.
        """
        from scipy.special import ndtri, stdtrit

        count = np.where(self.count >= _FEWEST, self.count, np.nan)
        each = alpha / (self.mean > 0).sum(axis=1, keepdims=True).clip(1)
        multiple = -stdtrit(count - 1, each) * np.sqrt(1 + 1 / count)
        multiple += self.skew * (ndtri(each) ** 2 - 1) / 6
        transformed = (self.mean * (1 + _ROUNDING) + multiple * self.sd).clip(0)
        return np.vstack([transformed ** (1 / _POWERS), [np.nan, np.nan]])

    def gross(self, observed: Floats, codes: Ints) -> Bools:
        """Mark the rows that are three times as far out as nearly all others."""
        limits = self.at(0.01)[codes]
        return np.asarray(((observed > _GROSS * limits) & (limits > 0)).any(axis=1))
