"""The score statistics for equal slopes, of the data and of their sign flips.

Under the null hypothesis z = V^(-1/2) y is white, so its signs may be flipped. Every
statistic is a function of the groups' scores s_g = X_g' r_g, where r = V^(-1/2) z. A
group's is s_g' (X_g'X_g + μI)⁻¹ s_g, for a few penalties μ. A predictor's is its entry
of s_g, less the group's share of the sum over all groups.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from jicostats._assess.shared.groups import FEWEST_UNITS, groups_of_rows
from jicostats._assess.shared.null_model import (
    Noise,
    NullModel,
    column_basis,
    fit_null,
    given_noise,
)
from jicostats._assess.shared.stack import Stack
from jicostats._assess.slope_test.flips import Flips
from jicostats._base.arrays import Floats, Ints, as_counts
from jicostats._core.linalg import EPS, TINY, dot
from jicostats._sources.rows import Rows

# From a difference along the group's strongest directions to one in all alike.
_PENALTIES = np.array([100, 1, 0.01])
# On small data, the flips that are held at a time have this many numbers.
_CHUNK = 2**19
_PIECES = 4  # A copy of so many pieces of X in turn spares the memory for a whole one.
# A fit is exact if it leaves less than this share of the sum of squares of y.
_EXACT = 1e-20
# Groups are unlike if their predictors' mean squared correlations differ by this
# factor.
_UNLIKE = 3
_RIDGES = np.logspace(-2, 4, 13)  # the largest eigenvalue over the penalty
# Each group gets this share of the mean variance on top of its own.
_LEAST_NOISE = 0.01


class SlopeScores:
    """The null model of some rows, and the scores that follow from it.

    Attributes
    ----------
    null : NullModel
        It has the coordinates of the stack's ``narrow``.
    units : ndarray of shape (groups,)
        The rows or clusters, less those that covariates use up.
    comparable : ndarray of shape (groups, predictors)
        Marks what varies in a group of enough units, and in another group too.
    exact : bool
        Whether shared slopes leave no noise to test against.
    """

    def __init__(self, stack: Stack, start: Noise | None = None) -> None:
        self.stack = stack
        clusters = stack.clusters
        self._unit = stack.order if clusters is None else clusters
        counts = as_counts(len(np.unique(self._unit[span])) for span in stack.spans)
        self.units = np.minimum(counts, stack.df + stack.rows.center)
        self.null = null = fit_null(stack, stack.narrow, _covariates(stack.rows), start)
        white = null.noise.whiten(stack.y[:, None])
        rest = white - null.U @ (null.U.T @ white)
        no_rest = np.vdot(rest, rest) <= _EXACT * np.vdot(white, white)
        self.exact = bool(no_rest and len(null.variances) < stack.df.sum())
        self.z = null.power(white, -0.5)
        self.strengths = np.ones(len(stack.spans))
        # Orthonormal columns that were taken out of z, and so are out of its flips.
        self._allowed = np.zeros((len(stack.y), 0))

        # Each group's eigenvalues, and its rows along their vectors.
        self._values = []
        self._components = []
        for gram, span in zip(stack.space.groups, stack.spans, strict=True):
            self._values.append(gram.spectrum.values)
            self._components.append(gram.spectrum.to_eigen(stack.narrow[span]))
            gram.release()
        varies = np.array([stack.X[span].any(axis=0) for span in stack.spans])
        enough = (self.units >= FEWEST_UNITS)[:, None]
        self.comparable = varies & (varies.sum(axis=0) > 1) & enough

    def allowing(self, columns: Floats) -> SlopeScores:
        """Return the scores once these columns have coefficients of their own."""
        other = copy.copy(self)
        other._allowed = basis = column_basis(self._whitened(columns))
        other.z = self.z - basis @ (basis.T @ self.z)
        return other

    def at_strengths(self, strengths: Floats) -> SlopeScores:
        """Return the scores if each group has the shared slopes times its strength."""
        stack = self.stack
        noise = self.null.noise
        X = stack.narrow * strengths[stack.codes, None]
        other = self._under(fit_null(stack, X, noise.covariates, start=noise))
        other.strengths = strengths
        return other

    def at_own_noise(self) -> SlopeScores:
        """Return the scores if each group's noise is what its own ridge fit leaves.

        That is the least error by generalised cross-validation, over some penalties.
        """
        stack = self.stack
        errors = []
        for span, e, components, df in zip(
            stack.spans, self._values, self._components, stack.df, strict=True
        ):
            y = stack.y[span]
            squares = (y @ components) ** 2 / e
            left = 1 / (1 + np.outer(_RIDGES, e / e.max(initial=TINY)))
            residual = left**2 @ squares + max(y @ y - squares.sum(), 0)
            free = (df - len(e) + left.sum(axis=1)).clip(EPS)
            errors.append(np.min(df * residual / free**2))
        sigma = np.sqrt(errors / (np.mean(errors) + TINY) + _LEAST_NOISE)
        noise = replace(self.null.noise, sigma=sigma[stack.codes])
        return self._under(given_noise(stack, stack.narrow, noise))

    def along(self, columns: Floats) -> Floats:
        """Return the length of z along each of these columns, once it is whitened."""
        white = self._whitened(columns)
        return np.asarray(
            self.z[:, 0] @ white / (np.sqrt(dot(white.T, white.T)) + TINY)
        )

    def robustly_along(self, column: Floats) -> float:
        """Return the score for a shared column, in the spread of its sign flips."""
        white = self._whitened(column[:, None])
        white -= self._allowed @ (self._allowed.T @ white)
        parts = np.bincount(self._unit, (white * self.z)[:, 0])
        return float(parts.sum() / (np.linalg.norm(parts) + TINY))

    def held_out_errors(self) -> Floats:
        """Return the residuals as large as they would be for rows that were held out.

        This is generalised cross-validation, by group. With many predictors the fitted
        values hold much of their own rows' noise, and y less these errors does not.
        """
        stack = self.stack
        growth = stack.df / self.null.residual_df(stack)
        fitted = self.strengths[stack.codes] * (stack.narrow @ self.null.slopes)
        return np.asarray((stack.y - fitted) * growth[stack.codes])

    def flipped(self, flips: Flips) -> Iterator[Floats]:
        """Yield z as rows by flips, the data's first. They may be overwritten."""
        yield self.z.copy()
        inflation = self._inflation()
        restored = self.null.noise.restored(self.z)
        for z in self._signs(flips, width=self.comparable.size):
            z *= inflation
            if self.stack.rows.scale == "within":
                yield z * restored + self._whitened(self._rescaled(z))
            else:
                yield np.multiply(z, restored, out=z)

    def by_group(self, flips: Flips) -> Floats:
        """Return the groups' statistics, as groups by penalties by `flipped`.

        With the variances λ along U, r = L'z + L'U(λ^(-1/2) - 1)U'z. The columns of U
        are whitened combinations of the predictors. So U'z follows from the scores of
        L'z, and the rows of a flip are read only once.
        """
        null = self.null
        of_shared = self._scores(null.U * (null.variances**-0.5 - 1))
        to_shared = np.vstack(
            [
                strength * null.along_u(gram.spectrum.from_eigen(np.eye(len(e))))
                for strength, gram, e in zip(
                    self.strengths, self.stack.space.groups, self._values, strict=True
                )
            ]
        )
        weights = [
            1 / (e + _PENALTIES[:, None] * e.sum() / max(len(e), 1))
            for e in self._values
        ]
        cuts = np.cumsum([len(e) for e in self._values])[:-1]
        batches = []
        for scores in self._flipped_scores(flips):
            scores += np.linalg.multi_dot([of_shared, to_shared.T, scores])
            scores **= 2
            batches.append(list(map(np.matmul, weights, np.split(scores, cuts))))
        return np.concatenate(batches, axis=2)

    def by_term(self, z: Floats) -> Floats:
        """Return the predictors' statistics, as groups by predictors by flips.

        Each score loses its share of the sum. Without this, what the null fit leaves of
        a strong shared effect biases the test.
        """
        assert not self._allowed.size
        r = self.null.noise.transposed(self.null.power(z, -0.5))
        scores = np.empty((*self.comparable.shape, r.shape[1]))
        for span, of_group in zip(self.stack.spans, scores, strict=True):
            np.matmul(self.stack.X[span].T, r[span], out=of_group)
        total = scores.sum(axis=0)
        for of_group, share in zip(scores, self._share, strict=True):
            of_group -= share[:, None] * total
        return scores

    def covariance_with(self, g: int, j: int) -> Floats:
        """Return the covariance of each of `by_term` with predictor j's in group g."""
        stack = self.stack
        column = stack.X[:, j] * ((stack.codes == g) - self._share[g, j])
        return self.by_term(self._whitened(column[:, None]))[..., 0]

    def leverages(self) -> Floats:
        """Return each row's leverage among the predictors of its own group."""
        pairs = zip(self._components, self._values, strict=True)
        return np.concatenate([components**2 @ (1 / e) for components, e in pairs])

    @property
    def wide_and_unlike(self) -> bool:
        """Whether the predictors outnumber a group's rows, and correlate unequally.

        Their mean squared correlation is Σe² / (Σe)², less what chance adds.
        """
        p = self.stack.X.shape[1]
        if p <= np.median(self.units):
            return False
        shares = np.array([e @ e / (e.sum() ** 2 + TINY) for e in self._values])
        shares -= 1 / self.stack.df.clip(1)
        shares = shares.clip(1 / p)[self.comparable.any(axis=1)]
        return len(shares) > 1 and bool(shares.max() > _UNLIKE * shares.min())

    def noise_of(self, groups: Ints) -> Noise:
        """Return the noise of these groups' rows, as a start for a test of them."""
        noise = self.null.noise
        return replace(noise, sigma=noise.sigma[np.isin(self.stack.codes, groups)])

    @cached_property
    def _share(self) -> Floats:
        """Each group's share of x'L'Lx, for each predictor x."""
        stack = self.stack
        noise = self.null.noise
        parts = []
        for X in np.array_split(stack.X, min(_PIECES, stack.X.shape[1]), axis=1):
            weighted = noise.transposed(noise.whiten(X))
            parts.append([dot(X[span].T, weighted[span].T) for span in stack.spans])
        each = np.hstack(parts)
        return each / np.where(each.any(axis=0), each.sum(axis=0), 1)

    def _under(self, null: NullModel) -> SlopeScores:
        other = copy.copy(self)
        other.null = null
        other.z = other._whitened(self.stack.y[:, None])
        return other

    def _scores(self, white: Floats) -> Floats:
        """Return the groups' scores of L' times these columns, one below the other."""
        r = self.null.noise.transposed(white)
        pairs = zip(self._components, self.stack.spans, strict=True)
        return np.vstack([components.T @ r[span] for components, span in pairs])

    def _flipped_scores(self, flips: Flips) -> Iterator[Floats]:
        """Yield the `_scores` of z - AA'z for each `flipped` z, where A is allowed.

        Without covariates, L' mixes only rows that share their sign. The scores and A'z
        are then sums of fixed terms times the signs, so no flipped z need be formed.
        """
        A = self._allowed
        of_allowed = self._scores(A.copy())
        if self.null.noise.covariates or self.stack.rows.scale == "within":
            for z in self.flipped(flips):
                allowed = A.T @ z
                yield self._scores(z) - of_allowed @ allowed
            return
        yield self._scores(self.z.copy())
        z = self._inflation() * self.z
        r = self.null.noise.transposed(z.copy())
        terms = [
            (span, (components * r[span]).T)
            for components, span in zip(self._components, self.stack.spans, strict=True)
        ]
        allowed_terms = (A * z).T
        for signs in self._signs(flips, width=len(z)):
            scores = np.vstack([part @ signs[span] for span, part in terms])
            if A.size:
                scores -= of_allowed @ (allowed_terms @ signs)
            yield scores

    def _signs(self, flips: Flips, width: int) -> Iterator[Floats]:
        """Yield signs in batches, for work that takes so many numbers for each flip."""
        # Each batch reads all the data, so batches grow with them.
        room = max(_CHUNK, self.stack.X.size // 8)
        step = max(room // max(len(self.z), width), 1)
        return flips.signs(self._unit, self.z[:, 0], step)

    def _inflation(self) -> Floats:
        """Return what makes up for the variance that centring takes from z alone."""
        stack = self.stack
        spent = np.bincount(stack.codes, dot(self._allowed, self._allowed))
        growth = stack.scaling.sizes / (stack.df - spent).clip(1)
        return np.asarray(np.sqrt(growth)[stack.codes, None])

    def _whitened(self, columns: Floats) -> Floats:
        return self.null.power(self.null.noise.whiten(columns), -0.5)

    def _rescaled(self, signs: Floats) -> Floats:
        """Give the change in y that chance in the groups' own SDs would make.

        A slope in SDs is off by the relative error of its predictor's SD, less that of
        the response's. Each row adds to those errors, and its part is flipped with it.
        """
        stack = self.stack
        change = np.empty_like(signs)
        shared = stack.space.leave(self.null.slopes)[:, None]
        for span in stack.spans:
            squares = np.column_stack([stack.X[span], stack.y[span]]) ** 2
            parts = squares / (squares.sum(axis=0) + TINY)
            errors = (parts - parts.mean(axis=0)).T @ signs[span] / 2
            change[span] = stack.X[span] @ (shared * (errors[:-1] - errors[-1]))
        return change


def _covariates(rows: Rows) -> list[Floats]:
    """Return each group's covariates and intercept, if `Noise` must refit them."""
    if rows.clusters is None or not rows.n_covariates:
        return []
    groups, _, _ = groups_of_rows(replace(rows, X=rows.X[:, rows.shape[1] :]))
    return [np.hstack([group.Z, group.intercept]) for group in groups]
