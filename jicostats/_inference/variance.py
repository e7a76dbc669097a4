"""Shares of variance, from the sums of squares that a fit keeps."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit

PARTS = ("joint", "individual", "residual")


def sums_of_squares(fit: Fit) -> Floats:
    """Split ‖X_g‖² and ‖y_g‖²: an array of groups by (X, y) by `PARTS`."""
    K, sums = len(fit.joint.alpha), np.empty((len(fit.products), 2, 3))
    U = fit.joint.loadings
    for g, (own, p) in enumerate(zip(fit.individual, fit.products, strict=True)):
        J = np.vdot(p.zz[:K, :K], U @ U.T)  # ‖SU‖² = trace(S'S UU')
        A = np.vdot(p.zz[K:, K:], own.loadings @ own.loadings.T)
        after_joint, after_both = (
            max(float(p.yy - 2 * alpha @ p.zy + alpha @ p.zz @ alpha), 0.0)
            for alpha in (np.append(fit.joint.alpha, own.alpha * on) for on in (0, 1))
        )
        sums[g, 0] = J, A, max(p.xx - J - A, 0)
        sums[g, 1] = p.yy - after_joint, after_joint - after_both, after_both
    return sums


def shares(fit: Fit) -> Floats:
    """Divide `sums_of_squares` by their totals, and add a row for all groups."""
    sums = sums_of_squares(fit)
    sums = np.concatenate([sums, sums.sum(axis=0, keepdims=True)])
    totals = sums.sum(axis=2, keepdims=True)
    ratios: Floats = sums / np.where(totals > 0, totals, np.nan)
    return ratios


def response_squares(fit: Fit) -> tuple[Floats, Floats]:
    """Return each group's residual and total sum of squares, in the units of y."""
    sums = sums_of_squares(fit)[:, 1] * fit.scaling.y_factor[:, None] ** 2
    return sums[:, 2], sums.sum(axis=1)


def rsquared(fit: Fit, *, within: bool) -> float:
    """Return R² about the groups' means, or about the overall mean."""
    residual, total = response_squares(fit)
    sizes, means = fit.scaling.sizes, fit.scaling.y_mean
    between = 0 if within else sizes @ (means - np.average(means, weights=sizes)) ** 2
    return float(1 - residual.sum() / (total.sum() + between))
