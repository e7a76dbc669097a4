"""Draw rows, or whole clusters, within groups.

Drawing with replacement understates the spread of the estimates, by up to a half, once
a group has about as many predictors as rows. A fit that nearly interpolates ignores
how often a row is drawn, and feels only its absence. Leaving out a small share of the
rows and scaling up the changes (the delete-d jackknife) has no such bias.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import numpy as np

from jicostats import _checks
from jicostats._core.fit import members
from jicostats._selection.folds import strata
from jicostats._selection.rows import Rows
from jicostats._typing import Ints

Method: TypeAlias = Literal["auto", "replace", "subsample"]

LEFT_OUT = 0.1
_UNITS_PER_PREDICTOR = 2  # that every group needs for "auto" to draw with replacement
_ATTEMPTS = 1000


class Sampler:
    """Resamples each group's units, with replacement or by leaving some out."""

    def __init__(self, rows: Rows, method: Method) -> None:
        clusters = rows.clusters
        self._codes, self._n_groups = rows.codes, rows.n_groups
        self._strata = strata(rows.codes, clusters)
        self._members = (
            None if clusters is None else members(clusters, clusters.max() + 1)
        )
        fewest = min(
            len(m if clusters is None else set(clusters[m])) for m in rows.by_group()
        )
        tall = fewest >= _UNITS_PER_PREDICTOR * rows.X.shape[1]
        methods = {"auto": tall, "replace": True, "subsample": False}
        self.replace = _checks.choose(method, methods, what="method")

    @property
    def inflation(self) -> float:
        """The factor from the spread over resamples to that over new samples."""
        return 1.0 if self.replace else math.sqrt((1 - LEFT_OUT) / LEFT_OUT)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return the rows of one resample, in which every group is present."""
        for _ in range(_ATTEMPTS):
            units = np.concatenate([self._within(units, rng) for units in self._strata])
            if self._members is None:
                return units
            rows = np.concatenate([self._members[unit] for unit in units])
            if len(np.unique(self._codes[rows])) == self._n_groups:
                return rows
        raise ValueError(
            "Resampled clusters nearly always miss a group, because many groups lie "
            "within very few clusters. Merge the small groups, or leave them out."
        )

    def _within(self, units: Ints, rng: np.random.Generator) -> Ints:
        if self.replace:
            return rng.choice(units, len(units))
        # Rounding at random leaves out the same share of small and of large groups.
        out = int(LEFT_OUT * len(units) + rng.random())
        return rng.permutation(units)[min(out, len(units) - 1) :]
