"""A ridge regression from which any block of rows can be deleted, after one SVD.

With X = U diag(s) V' and the penalty λ, the hat matrix is H = U D U' + FF', where
D = s² / (s² + λ), and F spans columns that are fitted in full. The fit without the rows
B is the fit to all rows once y_B is replaced by that fit's own prediction,

    y_B - A⁻¹ r_B,    with A = I - H_BB and r = y - Hy.

The penalty maximises the restricted likelihood of the other rows. Their weighted sum of
squares is y'r - r_B' A⁻¹ r_B, and their log determinant is Σ log(1 + s²/λ) + log |A|.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.linalg import EPS, TINY

# λ runs from this share of the largest s², where rounding begins to matter, to where
# the signal would have this share of the variance of the noise.
_SMALLEST = 1e-10
_FAINTEST = 0.01
_FIRST_TRIES = 6
_LOG_PRECISION = 0.1
# Eigenvalues of A below this belong to a column of F that only the rows B have.
_UNDETERMINED = 1e-13
_NO_ROWS = slice(0)


class Penalty(NamedTuple):
    """λ, and twice the log of its likelihood over that of no slopes at all."""

    value: float
    evidence: float


class Ridge:
    """Rows that are orthogonal to F, which has orthonormal columns if it is given."""

    def __init__(self, X: Floats, y: Floats, F: Floats | None = None) -> None:
        self._U, self._s, self._Vt = np.linalg.svd(X, full_matrices=False)
        self._F = np.zeros((len(y), 0)) if F is None else F
        self._y = y
        self._along = y @ self._U
        self._outside = y - self._U @ self._along
        self._row_squares = np.einsum("ij,ij->i", X, X)

    def tuned(self, df: int, without: slice = _NO_ROWS) -> Penalty:
        """Choose λ from the other rows, which have these degrees of freedom."""
        y = np.delete(self._y, without)
        trace = np.delete(self._row_squares, without).sum()
        if df < 1 or not trace or not y.any():
            return Penalty(np.inf, 0.0)
        penalty, deviance = self._lowest(
            partial(self._deviance, df, without), trace / df
        )
        return Penalty(penalty, float(df * np.log(y @ y) - deviance))

    def validated(self, df: int, folds: Sequence[slice], n_units: int) -> Penalty:
        """Choose λ by the squared error when each fold is left out in turn.

        The evidence is the number of independent units, times the log of the factor by
        which the slopes lower that error.
        """

        def error(log_penalty: float) -> float:
            errors = (self._errors(np.exp(log_penalty), fold) for fold in folds)
            return float(np.log(sum(e @ e for e in errors) + TINY))

        trace = self._row_squares.sum()
        if df < 1 or not trace or not self._y.any():
            return Penalty(np.inf, 0.0)
        penalty, lowest = self._lowest(error, trace / df)
        return Penalty(penalty, n_units * (error(np.log(trace / EPS)) - lowest))

    def slopes(self, penalty: float, without: slice = _NO_ROWS) -> Floats:
        """Return the slopes that the other rows give."""
        if np.isinf(penalty):
            return np.zeros(self._Vt.shape[1])
        along = self._along - self._errors(penalty, without) @ self._U[without]
        return np.asarray((along * self._s / (self._s**2 + penalty)) @ self._Vt)

    def _lowest(
        self, loss: Callable[[float], float], variance: float
    ) -> tuple[float, float]:
        """Minimise a function of log λ, given the predictors' total variance."""
        from scipy.optimize import minimize_scalar

        ends = np.log([_SMALLEST * self._s[0] ** 2, variance / _FAINTEST])
        tried = np.linspace(ends[0], ends.max(), _FIRST_TRIES)
        best = int(np.argmin([loss(log_penalty) for log_penalty in tried]))
        bounds = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
        found = minimize_scalar(loss, bounds=bounds, options={"xatol": _LOG_PRECISION})
        return float(np.exp(found.x)), float(found.fun)

    def _errors(self, penalty: float, rows: slice) -> Floats:
        """Return A⁻¹ r_B, the errors in some rows of the fit without them."""
        A, residuals = self._block(penalty, rows)
        if not self._F.size or not len(A):
            return np.asarray(np.linalg.solve(A, residuals))
        values, vectors = np.linalg.eigh(A)
        values[values < _UNDETERMINED] = np.inf
        return np.asarray(vectors @ (residuals @ vectors / values))

    def _block(self, penalty: float, rows: slice) -> tuple[Floats, Floats]:
        """Return A and r_B."""
        U = self._U[rows]
        left = penalty / (self._s**2 + penalty)
        root = np.hstack([U * (self._s / np.sqrt(self._s**2 + penalty)), self._F[rows]])
        residuals = self._outside[rows] + U @ (left * self._along)
        return np.eye(len(U)) - root @ root.T, residuals

    def _deviance(self, df: int, without: slice, log_penalty: float) -> float:
        """Return -2 log likelihood of the other rows, with the noise profiled out."""
        from scipy.linalg import solve_triangular

        penalty = np.exp(log_penalty)
        ratios = self._s**2 / penalty
        squares = self._outside @ self._outside + np.sum(self._along**2 / (1 + ratios))
        log_determinant = np.log1p(ratios).sum()
        if without != _NO_ROWS:
            A, residuals = self._block(penalty, without)
            factor = np.linalg.cholesky(A)
            squares -= np.sum(solve_triangular(factor, residuals, lower=True) ** 2)
            log_determinant += 2 * np.log(factor.diagonal()).sum()
        return float(df * np.log(max(squares, TINY)) + log_determinant)
