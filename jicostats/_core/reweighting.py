"""One step of adaptive ridge: weight each predictor by its size in a pilot fit.

Let b_g be the standardised slopes of the pilot, a regularised fit, and r_j the root
mean square of b_gj over the groups, weighted by their rows. Predictor j is multiplied
by

    w_j = r_j / rms(r) + 0.1

so that a ridge regression penalises its slope by 1 / w_j². The weights depend on the
response. They are therefore learnt afresh from each set of training rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from jicostats._base.arrays import Floats, consecutive
from jicostats._core.linalg import dot
from jicostats._core.scaling import Standardised, pooled
from jicostats._core.space import Space
from jicostats._core.spectra import Gram

# Every weight is at least this, so that a predictor that the pilot missed can return.
_FLOOR = 0.1
# Cholesky's method loses too many digits at a penalty below this share of trace(X'X).
_WELL_POSED = 1e-10
# A vector shorter than this share of the one that it was computed from is rounding.
ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class ReweightedSpace(Space):
    """The working coordinates of XD, where D is the diagonal matrix of ``weights``.

    Rows x enter as xD, and slopes b leave as Db. Callers thus see the predictors as
    they were.
    """

    weights: Floats

    def enter(self, v: Floats) -> Floats:
        """Express rows of the predictors in the working coordinates."""
        return super().enter(v * self.weights)

    def leave(self, z: Floats) -> Floats:
        """Express working slopes as those of the predictors."""
        return super().leave(z) * self.weights


def penalty_unit(data: Standardised) -> float:
    """Return u = trace(X'X) / (n - G), the total variance of the predictors."""
    sizes = data.scaling.sizes
    df = sizes.sum() - (data.n_means or len(sizes))
    return float((data.pool.trace or 1) / max(df, 1))


def reweighted_space(
    data: Standardised, pilot: Floats, penalty: float = 0.0
) -> ReweightedSpace:
    """Reweight the predictors by a fit at the settings λ, t and μ in ``pilot``.

    ``penalty`` is as in `Space.of`, but in units of the reweighted predictors' u.
    """
    squares = np.array([_column_squares(gram) for gram in data.groups])
    slopes = _pilot_slopes(data, *pilot) * np.sqrt(squares.sum(axis=0))
    size = np.sqrt(data.scaling.weight @ slopes**2)
    weights = np.ones(len(size))
    if size.any():
        weights = size / np.sqrt(np.mean(size[~data.scaling.constant] ** 2)) + _FLOOR
    data = _multiplied(data, weights, squares @ weights**2)
    space = Space.of(data, reduce=True, penalty=penalty * penalty_unit(data))
    return ReweightedSpace(**vars(space), weights=weights)


def _pilot_slopes(
    data: Standardised,
    joint_penalty: float,
    own_strength: float,
    individual_penalty: float,
) -> Floats:
    """Return the slopes of one regularised fit, groups by predictors.

    The equations are those of `Ridges`. That class takes spectra, which serve a whole
    grid. For a single candidate, linear systems take a fraction of the time.
    """
    unit = penalty_unit(data)
    pool = data.pool
    # The groups' XX' lie along the diagonal of the pool's.
    outer = None if pool.rows is None or not pool.wide else pool.rows @ pool.rows.T
    beta = _ridge(pool, data.y, outer, np.zeros(len(pool.xy)), joint_penalty * unit)
    slopes = []
    for gram, span in zip(data.groups, consecutive(data.scaling.sizes), strict=True):
        variance = gram.inner(beta[None]).item()
        strength = 1.0
        if variance > ROUNDING**2 * gram.trace * (beta @ beta):
            strength += own_strength * (float(beta @ gram.xy) / variance - 1)
        y = None if data.y is None else data.y[span]
        block = None if outer is None else outer[span, span]
        slopes.append(
            _ridge(gram, y, block, strength * beta, individual_penalty * unit)
        )
    return np.array(slopes)


def _ridge(
    gram: Gram, y: Floats | None, outer: Floats | None, start: Floats, penalty: float
) -> Floats:
    """Return the b that minimises ‖y - Xb‖² + penalty ‖b - start‖².

    ``outer`` is XX', if that is known.
    """
    if np.isinf(penalty):
        return start
    if penalty <= _WELL_POSED * gram.trace:
        spectrum = gram.spectrum
        left = spectrum.to_eigen(gram.xy) - spectrum.values * spectrum.to_eigen(start)
        return start + spectrum.from_eigen(left / (spectrum.values + penalty))
    if gram.wide and y is not None:
        X = gram.rows
        assert X is not None
        outer = X @ X.T if outer is None else outer
        return start + _solve(outer, penalty, y - X @ start) @ X
    return start + _solve(gram.cross, penalty, gram.xy - gram.cross @ start)


def _solve(matrix: Floats, penalty: float, right: Floats) -> Floats:
    """Return (matrix + penalty I)⁻¹ right."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += penalty
    factor = np.linalg.cholesky(shifted)
    solved = scipy.linalg.cho_solve((factor.T, False), right, check_finite=False)
    return np.asarray(solved, float)


def _multiplied(data: Standardised, weights: Floats, traces: Floats) -> Standardised:
    """Return the data with XD in place of X. ``traces`` are the groups' new ones."""
    rows = None if data.pool.rows is None else data.pool.rows * weights
    groups = []
    for gram, trace, span in zip(
        data.groups, traces, consecutive(data.scaling.sizes), strict=True
    ):
        part = None if rows is None else rows[span]
        cross = None if gram.wide else gram.cross * weights * weights[:, None]
        xy = gram.xy * weights
        groups.append(Gram(xy, gram.yy, trace, gram.max_rank, rows=part, cross=cross))
    return replace(data, groups=groups, pool=pooled(groups, data.scaling, rows))


def _column_squares(gram: Gram) -> Floats:
    """Return the diagonal of X'X."""
    if gram.rows is None:
        return gram.cross.diagonal()
    return dot(gram.rows.T, gram.rows.T)
