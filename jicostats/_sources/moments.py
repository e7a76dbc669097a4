"""Data held as moments: any set of whole folds can be fitted and any other scored."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jicostats._base import checks
from jicostats._base.arrays import Bools, Ints
from jicostats._core.estimator import Training
from jicostats._core.fit import Slopes
from jicostats._core.scaling import Scale, standardise_moments
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.moment_table import MomentTable
from jicostats._sources.source import HeldOut, batches_per_group

if TYPE_CHECKING:
    from jicostats._sources.dask.frame import ScannedFrame


class FoldModels(NamedTuple):
    """Some candidates as they were fitted without one fold.

    ``groups`` lists those that had rows to train on, and ``exhausted`` marks the ones
    among them whose rows were too few for the covariates.
    """

    groups: Ints
    exhausted: Bools
    slopes: list[Slopes]


@dataclass(frozen=True)
class MomentSource:
    """The moments of a model.

    If they come from a ``frame`` that can be read again, ``seed`` is the one that
    assigned its rows into the folds of the table.
    """

    table: MomentTable
    scale: Scale
    frame: ScannedFrame | None = None
    seed: int = 0

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.table.design.groups)

    @property
    def shape(self) -> tuple[int, int]:
        """The size of all groups' cross-products, one above the other."""
        predictors = len(self.table.design.terms)
        return self.n_groups * predictors, predictors

    @property
    def n_units(self) -> int:
        """The number of cells: each group in each fold counts as a unit."""
        return len(self.table.folds) * self.n_groups

    @property
    def crossed(self) -> bool:
        """Whether rows of one fold may depend on each other across the groups."""
        return self.table.clustered or not self.table.dealt

    def training(self, without: int | None = None) -> Training:
        """Learn the centring and scaling from all folds but one, and apply them."""
        design = self.table.design
        with np.errstate(over="ignore", invalid="ignore"):  # standardising reports it
            totals = self.table.totals(without)
            data = standardise_moments(
                [*totals.values()], design.intercept, self.scale, len(design.covariates)
            )
        return Training(data, np.array([*totals], dtype=np.intp))

    def folds(self, folds: object, seed: int) -> list[MomentFold]:
        """Hold out each fold in turn."""
        table = self.table
        count = len(self.table.folds)
        if isinstance(folds, Iterable) or hasattr(folds, "split"):
            raise ValueError(
                "A splitter or (train, test) pairs need the rows of the data, and this "
                "model has only their moments. Put each row's fold in a column, and "
                "name it in Moments.from_formula(folds=)."
            )
        if folds is not DEFAULT_FOLDS:
            count = checks.count(folds, "folds", minimum=2)
        if self.frame and (count, seed) != (len(table.folds), self.seed):
            table = self.frame.reduce(count, seed)
        elif count != len(table.folds):
            raise ValueError(
                f"These moments were made with {len(table.folds)} folds, not {count}. "
                f"Leave folds out, or pass folds={count} to Moments.from_formula()."
            )
        (used,) = np.nonzero(table.counts.any(axis=0))
        if len(used) < 2:
            raise ValueError(
                "These moments have one fold, so nothing can be held out. Make them "
                "with more, or give gamma, joint_rank and individual_rank to fit()."
            )
        source = MomentSource(table, self.scale, self.frame, seed)
        return [MomentFold(source, fold) for fold in used.tolist()]


@dataclass(frozen=True)
class MomentFold:
    """The position of the fold to hold out."""

    source: MomentSource
    held: int

    @property
    def n_held(self) -> int:
        """The most rows that stand in for the held-out cells."""
        cells = self.source.table.cells
        held = (cells.get((g, self.held)) for g in range(self.source.n_groups))
        return sum(len(cell.cross) + 1 for cell in held if cell)

    def training(self) -> Training:
        """Standardise the other folds."""
        return self.source.training(without=self.held)

    def held_out(self, training: Training) -> HeldOut:
        """Let a few rows with the same moments stand in for each held-out cell.

        Errors are linear in the rows, so they have the same sums of squares and of
        products. One row is the cell's mean, and carries its weight.
        """
        cells = self.source.table.cells
        scaling = training.data.scaling
        n, total = np.sum([(c.n, c.weight) for c in cells.values()], axis=0)
        p = scaling.x_mean.shape[1]
        parts = []
        for i, g in enumerate(training.groups.tolist()):
            cell = cells.get((g, self.held))
            if not cell or scaling.exhausted[i]:
                continue
            origin = np.r_[scaling.x_mean[i], scaling.z_mean[i], scaling.y_mean[i]]
            mean = (cell.origin - origin) + cell.offset
            rows = np.vstack([mean * np.sqrt(cell.weight), cell.root()])
            rows = np.delete(rows, np.s_[p:-1], 1) - rows[:, p:-1] @ scaling.z_slopes[i]
            rows[:, :p] *= ~scaling.constant / (scaling.x_scale * scaling.x_factor[i])
            weight = np.eye(1, len(rows))[0] * (cell.weight * n / total)
            group = np.full(len(rows), g)
            parts.append(np.column_stack([rows * np.sqrt(n / total), weight, group]))
        table = np.vstack([np.zeros((0, p + 3)), *parts])
        y = table[:, p]
        weight = table[:, p + 1]
        group = table[:, p + 2].astype(np.intp)
        unit = self.held * self.source.n_groups + group
        batch = np.full(len(y), self.held % batches_per_group(self.source.n_groups))
        return HeldOut(table[:, :p], y, weight, group, unit, batch)
