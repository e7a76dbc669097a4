"""Shares of variance, from the sums of squares that a fit keeps."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._core.linalg import orthonormal
from jicostats._core.scaling import Standardised

PARTS = ("joint", "individual", "residual")
_ENOUGH = 10  # With fewer rows, a group's standard deviation is too rough to compare.


def sums_of_squares(fit: Fit) -> Floats:
    """Split ‖X_g‖² and ‖y_g‖²: an array of groups by (X, y) by `PARTS`.

    X_g splits into ‖J_g‖², ‖A_g‖² and the rest. The joint part of y_g is
    ‖y_g‖² - ‖y_g - S_g α‖², and its individual part is the further fall of the error.
    """
    K = len(fit.joint.alpha)
    sums = np.empty((len(fit.products), 2, 3))
    U = fit.joint.loadings
    for g, products in enumerate(fit.products):
        own = fit.individual[g].loadings
        J = np.vdot(products.zz[:K, :K], U @ U.T)  # ‖SU‖² = trace(S'S UU')
        A = np.vdot(products.zz[K:, K:], own @ own.T)
        after_joint, after_both = (
            max(float(products.yy - 2 * a @ products.zy + a @ products.zz @ a), 0.0)
            for a in _coefficients(fit, g)
        )
        sums[g, 0] = J, A, max(products.xx - J - A, 0)
        sums[g, 1] = products.yy - after_joint, after_joint - after_both, after_both
    return sums


def shares(fit: Fit) -> Floats:
    """Divide `sums_of_squares` by their totals, and add a row for all groups."""
    sums = sums_of_squares(fit)
    sums = np.concatenate([sums, sums.sum(axis=0, keepdims=True)])
    totals = sums.sum(axis=2, keepdims=True)
    ratios: Floats = sums / np.where(totals > 0, totals, np.nan)
    return ratios


def response_parts(fit: Fit) -> Floats:
    """Split ‖y_g‖² in the units of y: an array of groups by `PARTS`."""
    return sums_of_squares(fit)[:, 1] * fit.scaling.y_factor[:, None] ** 2


def response_sd(data: Standardised | Fit) -> Floats:
    """Return the spread of what each group's mean and covariates leave of y.

    It is NaN for a group with too few rows to tell.
    """
    scaling = data.scaling
    if isinstance(data, Fit):
        squares = np.array([products.yy for products in data.products])
    else:
        squares = np.array([gram.yy for gram in data.groups]) * scaling.y_unit**2
    weight = np.where(scaling.freedom >= _ENOUGH, scaling.weight, np.nan)
    sd: Floats = np.sqrt(squares / weight) * scaling.y_factor
    return sd


def rsquared(fit: Fit, *, within: bool) -> float:
    """Return R² of what the groups' means and the covariates leave, or of it all."""
    parts = response_parts(fit).sum(axis=0)
    sizes = fit.scaling.weight
    means = fit.scaling.y_mean
    between = sizes @ (means - np.average(means, weights=sizes)) ** 2
    removed = 0 if within else between + fit.scaling.y_adjusted.sum()
    return float(1 - parts[2] / (parts.sum() + removed))


def importance(fit: Fit) -> Floats:
    """Return the variable importance in projection (VIP), groups by predictors.

    A group's directions w_k are orthonormalised in order, joint ones first. If the
    scores of each add a_k to the sum of squares of the group's fitted values, then
    VIP_j² = p Σ a_k w_kj² / Σ a_k.
    """
    vip = np.full((len(fit.products), fit.joint.weights.shape[1]), np.nan)
    for g, products in enumerate(fit.products):
        if not len(products.zy):
            continue
        values, vectors = np.linalg.eigh(products.zz)
        root = np.linalg.qr(np.sqrt(values.clip(0))[:, None] * vectors.T, mode="r")
        added = (root @ _coefficients(fit, g)[1]) ** 2
        weights = orthonormal(np.vstack([fit.joint.weights, fit.individual[g].weights]))
        if (total := added @ weights**2).any():
            vip[g] = np.sqrt(total / total.mean())
    return vip


def _coefficients(fit: Fit, g: int) -> tuple[Floats, Floats]:
    """Return the coefficients of group g's scores in the joint part, and in all."""
    joint = fit.joint.alpha
    own = fit.individual[g].alpha
    return np.append(joint, 0 * own), np.append(joint * fit.strength[g], own)
