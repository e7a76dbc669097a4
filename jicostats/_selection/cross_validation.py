"""Score candidates on every fold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import methodcaller

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import Runner
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._selection.averaging import average_weights
from jicostats._sources.source import Fold


@dataclass(frozen=True)
class Scores:
    """Held-out sums of squares, by fold, candidate and group, and their row counts."""

    squares: Floats
    counts: Ints

    def plus(self, squares: Floats) -> Scores:
        """Append candidates that were scored on the same folds."""
        return Scores(np.concatenate([self.squares, squares], axis=1), self.counts)

    @property
    def mse(self) -> Floats:
        """The mean squared error over all held-out rows."""
        mse: Floats = self.squares.sum(axis=(0, 2)) / self.counts.sum()
        return mse

    @property
    def group_mse(self) -> Floats:
        """The same for each group; NaN for a group with no row scored."""
        counts = self.counts.sum(axis=0)
        mse: Floats = self.squares.sum(axis=0) / np.where(counts > 0, counts, np.nan)
        return mse

    @property
    def se(self) -> Floats:
        """The standard error of `mse`, from its spread over the folds."""
        sizes = self.counts.sum(axis=1, keepdims=True)
        if len(sizes) < 2:
            return np.full(self.squares.shape[1], np.nan)
        gaps = self.squares.sum(axis=2) / sizes - self.mse
        gaps *= np.sqrt(sizes / sizes.sum() / (len(sizes) - 1))
        se: Floats = np.hypot.reduce(gaps, axis=0)  # squares of squares may overflow
        return se


def cross_validate(
    folds: Sequence[Fold],
    candidates: Candidates,
    options: Options,
    seed: int,
    runner: Runner,
) -> tuple[Scores, Floats]:
    """Return the candidates' scores, and their weights in the average."""
    squares, counts = [], []
    products = by_unit = np.zeros(())
    task = methodcaller("errors", candidates, options)
    for errors in runner.map(task, folds, "Cross-validation"):
        if errors.counts.any():
            squares.append(errors.squares)
            counts.append(errors.counts)
            products, by_unit = products + errors.products, by_unit + errors.by_unit
    if not counts:
        raise ValueError(
            "Cross-validation found nothing to score: no held-out row has other rows "
            "of its group to train on. Each group needs two rows or more, in different "
            "clusters and folds. Or give gamma, joint_rank and individual_rank to "
            "fit()."
        )
    scores = Scores(np.array(squares), np.array(counts))
    return scores, average_weights(products, by_unit, candidates, seed)
