"""A score test of equal slopes in all groups, with sign flips for its distribution.

Under the null hypothesis z = V^(-1/2) y is white, so its signs may be flipped. Every
statistic is a function of r = V^(-1/2) z. Each is compared with the largest of its
family in every flip, so the p-values hold for the whole family at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import TINY
from jicostats._inference.testing.null_model import fit_null
from jicostats._inference.units import FEWEST_UNITS
from jicostats._selection.scores import sum_by
from jicostats._sources.rows import Rows

# From a difference along the group's strongest directions to one in all alike.
_PENALTIES = np.array([100, 1, 0.01])
# On small data, the flips that are held at a time have this many numbers.
_CHUNK = 2**21
_TIE = 1e-9
# A fit is exact if it leaves less than this share of the sum of squares of y.
_EXACT = 1e-20


@dataclass(frozen=True)
class SlopeEvidence:
    """The outcome of the test. What could not be tested is NaN.

    Attributes
    ----------
    statistic, pvalue, units : ndarray of shape (groups,)
        ``units`` counts the rows or clusters, less those that covariates use up.
    term_statistic, term_pvalue : ndarray of shape (groups, predictors)
        The statistic is positive where the group's slope is above the others'.
    """

    statistic: Floats
    pvalue: Floats
    term_statistic: Floats
    term_pvalue: Floats
    units: Ints
    n_resamples: int

    @property
    def overall(self) -> float:
        """The smallest of the groups' p-values."""
        return float(np.fmin.reduce(self.pvalue))


def compare_slopes(rows: Rows, n_resamples: int, seed: int) -> SlopeEvidence:
    """Test all groups, and all predictors in each."""
    # The norms of scale="group" include the means, so they give slopes no meaning.
    scores = _Scores(replace(rows, scale=True) if rows.scale == "group" else rows)
    # Each batch reads all the data, so batches grow with them.
    room = max(_CHUNK, rows.X.size // 2)
    step = max(room // max(len(rows.y), rows.n_groups * rows.shape[1]), 1)

    def flips() -> Iterator[tuple[Floats, Floats]]:
        rng = np.random.default_rng(seed)
        yield scores.observed()
        for done in range(0, n_resamples, step):
            shape = min(step, n_resamples - done), scores.unit.max() + 1
            yield scores.flipped(np.where(rng.random(shape) < 0.5, -1.0, 1.0).T)

    # Two passes, since all flips of all predictors may not fit in memory.
    squares, groups = np.zeros(()), []
    for by_group, by_term in flips():
        groups.append(by_group)
        squares = squares + (by_term**2).sum(axis=2)
    each = np.concatenate(groups, axis=2)
    spread = np.sqrt(squares / (n_resamples + 1))
    spread = np.where(scores.comparable & (spread > 0), spread, np.nan)
    largest = [
        np.fmax.reduce(np.abs(by_term) / spread[..., None], axis=(0, 1))
        for _, by_term in flips()
    ]
    sd = each.std(axis=2, keepdims=True)
    usable = scores.comparable.any(axis=1)[:, None, None] & (sd > 0)
    each = (each - each.mean(axis=2, keepdims=True)) / np.where(usable, sd, np.nan)
    each, terms = np.fmax.reduce(each, axis=1), scores.observed()[1][..., 0] / spread
    return SlopeEvidence(
        each[:, 0],
        _pvalues(each[:, 0], np.fmax.reduce(each, axis=0)),
        terms,
        _pvalues(np.abs(terms), np.concatenate(largest)),
        scores.units,
        n_resamples,
    )


def _pvalues(observed: Floats, largest: Floats) -> Floats:
    """Give the share of the flips, the data among them, that reach each statistic."""
    below = np.sort(largest).searchsorted(observed - _TIE)
    return np.where(np.isnan(observed), np.nan, (len(largest) - below) / len(largest))


class _Scores:
    """The statistics of the data and of their flips. Rows are sorted by group."""

    def __init__(self, rows: Rows) -> None:
        data, order = rows.standardised(), np.concatenate(rows.by_group())
        assert data.pool.rows is not None
        assert data.y is not None
        self._X, self._y, codes = data.pool.rows, data.y, rows.codes[order]
        sizes, freedom = data.scaling.sizes, data.scaling.freedom
        self._spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(sizes)])]
        self._spectra = [gram.spectrum for gram in data.groups]
        self._within = rows.scale == "within"

        clusters = None if rows.clusters is None else rows.clusters[order]
        self.unit = order if clusters is None else clusters
        counts = np.array([len(np.unique(self.unit[span])) for span in self._spans])
        self.units = np.minimum(counts, freedom + rows.center)
        self._null = null = fit_null(self._X, self._y, codes, freedom, clusters)
        white = null.noise.whiten(self._y[:, None])
        rest = white - null.U @ (null.U.T @ white)
        exact = np.vdot(rest, rest) <= _EXACT * np.vdot(white, white)
        if exact and len(null.variances) < freedom.sum():
            raise ValueError(
                "Shared slopes fit the response exactly, so there is no noise to test "
                "against. Check whether a predictor was computed from the response."
            )
        self._z = null.power(white, -0.5)
        # Centring takes some variance from z, and none from its flips.
        self._inflation = np.sqrt(sizes / freedom.clip(1))[codes, None]

        weighted = self._X * null.noise.transposed(null.noise.whiten(self._X))
        parts = sum_by(codes, weighted, len(sizes))
        self._share = parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1)
        varies = sum_by(codes, self._X**2, len(sizes)) > 0
        enough = (self.units >= FEWEST_UNITS)[:, None]
        self.comparable = varies & (varies.sum(axis=0) > 1) & enough

    def observed(self) -> tuple[Floats, Floats]:
        """Return the statistics of the data, as if they were one flip."""
        return self._statistics(self._z)

    def flipped(self, signs: Floats) -> tuple[Floats, Floats]:
        """Return the statistics for these signs, units by flips."""
        signs = signs[self.unit] * self._inflation
        z = signs * self._z
        if self._within:
            moved = self._null.noise.whiten(self._rescaled(signs))
            z += self._null.power(moved, -0.5)
        return self._statistics(z)

    def _rescaled(self, signs: Floats) -> Floats:
        """Give the change in y that chance in the groups' own SDs would make.

        A slope in SDs is off by the relative error of its predictor's SD, less that of
        the response's. Each row adds to those errors, and its part is flipped with it.
        """
        change = np.empty_like(signs)
        for span in self._spans:
            squares = np.column_stack([self._X[span], self._y[span]]) ** 2
            parts = squares / (squares.sum(axis=0) + TINY)
            errors = (parts - parts.mean(axis=0)).T @ signs[span] / 2
            slopes = self._null.slopes[:, None] * (errors[:-1] - errors[-1])
            change[span] = self._X[span] @ slopes
        return change

    def _statistics(self, z: Floats) -> tuple[Floats, Floats]:
        """Return arrays of groups by penalties, or by predictors, by flips."""
        r = self._null.noise.transposed(self._null.power(z, -0.5))
        by_term = np.array([self._X[span].T @ r[span] for span in self._spans])
        by_group = np.zeros((len(by_term), len(_PENALTIES), z.shape[1]))
        for g, spectrum in enumerate(self._spectra):
            if len(e := spectrum.values):
                weights = 1 / (e + _PENALTIES[:, None] * e.mean())
                by_group[g] = weights @ spectrum.to_eigen(by_term[g].T).T ** 2
        # Without this, what the null fit leaves of a strong shared effect leaks in.
        by_term -= self._share[..., None] * by_term.sum(axis=0)
        return by_group, by_term
