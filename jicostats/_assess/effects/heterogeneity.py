"""The groups as a sample of sites: the second stage of a meta-analysis.

Group g has the slope b_g with the variance v_g, and the true slopes vary about their
mean with the variance τ². With the weights w_g = 1 / (v_g + τ²), the mean is
μ = Σ w b / Σ w. The estimate of Paule and Mandel (1982) solves Σ w (b - μ)² = G - 1,
and is 0 if the sum is smaller even then.

The error of Hartung and Knapp (2001) multiplies 1 / Σ w by that sum over G - 1, which
is then at most 1. Kept from falling below 1, it leaves the plain error, with a t
distribution on G - 1 degrees of freedom. A new site's slope has the further variance
τ², and G - 2 degrees of freedom (Higgins, Thompson and Spiegelhalter 2009).
"""

from __future__ import annotations

import numpy as np

from jicostats._assess.effects.pooling import t_bounds, two_sided
from jicostats._base.arrays import Floats
from jicostats._core.linalg import TINY, dot

# The sum falls and is convex in τ², so Newton's steps rise to the root. Far from it,
# each at least doubles τ².
_STEPS = 200
_SETTLED = 1e-13


def heterogeneity(slope: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    """Analyse each row of slopes, of which NaN is left out. A row needs two groups."""
    used = se > 0
    count = used.sum(axis=1)
    unit = np.where(used, se, 0).max(axis=1, initial=TINY)
    b = np.where(used, slope, 0) / unit[:, None]
    variance = np.where(used, se / unit[:, None], np.inf) ** 2
    tau_squared = np.zeros(len(b))
    for _ in range(_STEPS):
        weight = 1 / (variance + tau_squared[:, None])
        total = weight.sum(axis=1) + TINY
        mean = dot(weight, b) / total
        squares = (b - mean[:, None]) ** 2
        excess = np.where(count > 1, dot(weight, squares) - (count - 1), 0)
        if (excess <= _SETTLED * count).all():
            break
        tau_squared += excess.clip(0) / (dot(weight**2, squares) + TINY)

    # I² sets τ² against the typical variance of Higgins and Thompson (2002).
    precision = 1 / variance
    sums = precision.sum(axis=1)
    typical = (count - 1) * sums / (sums**2 - dot(precision, precision) + TINY)
    unit = np.where(count > 1, unit, np.nan)
    mean = mean * unit
    mean_se = unit / np.sqrt(total)
    tau = unit * np.sqrt(tau_squared)
    df = np.where(count > 1, count - 1, np.nan)
    lower, upper = t_bounds(mean, mean_se, df, alpha)
    new_df = np.where(count > 2, count - 2, np.nan)
    new_lower, new_upper = t_bounds(mean, np.hypot(mean_se, tau), new_df, alpha)
    return {
        "n_groups": count,
        "slope": mean,
        "se": mean_se,
        "lower": lower,
        "upper": upper,
        "pvalue": two_sided(mean, mean_se, df),
        "tau": tau,
        "i_squared": tau_squared / np.where(count > 1, tau_squared + typical, np.nan),
        "prediction_lower": new_lower,
        "prediction_upper": new_upper,
    }
