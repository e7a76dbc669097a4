"""Data held as moments: any set of whole folds can be fitted and any other scored."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from jicostats._base import checks
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.scaling import Scale, standardise_moments
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.moment_table import MomentTable
from jicostats._sources.source import Errors, Training


@dataclass(frozen=True)
class MomentSource:
    """The moments of a model.

    ``redeal`` makes them again for another number of folds or another seed, if the rows
    can be read again. The table is then that of seed 0.
    """

    table: MomentTable
    scale: Scale
    redeal: Callable[[int, int], MomentTable] | None = None

    def training(self, options: Options, without: int | None = None) -> Training:
        """Learn the centring and scaling from all folds but one, and apply them."""
        cells = self.table.cells
        folds = [f for f in range(len(self.table.folds)) if f != without]
        kept = [
            [cells[g, f] for f in folds if (g, f) in cells]
            for g in range(len(self.table.design.groups))
        ]
        with np.errstate(over="ignore", invalid="ignore"):  # standardising reports it
            totals = [reduce(operator.add, own) for own in kept if own]
            data = standardise_moments(totals, self.table.design.intercept, self.scale)
        return Training(data, np.flatnonzero([len(own) for own in kept]), options)

    def folds(self, folds: object, seed: int) -> list[MomentFold]:
        """Hold out each fold in turn."""
        table, count = self.table, len(self.table.folds)
        if isinstance(folds, Iterable) or hasattr(folds, "split"):
            raise ValueError(
                "A splitter or (train, test) pairs need the rows of the data, and this "
                "model has only their moments. Put each row's fold in a column, and "
                "name it in Moments.from_formula(folds=)."
            )
        if folds is not DEFAULT_FOLDS:
            count = checks.count(folds, "folds", minimum=2)
        if self.redeal and (count, seed) != (len(table.folds), 0):
            table = self.redeal(count, seed)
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
        return [
            MomentFold(MomentSource(table, self.scale), fold) for fold in used.tolist()
        ]


@dataclass(frozen=True)
class MomentFold:
    """The position of the fold to hold out."""

    source: MomentSource
    held: int

    def errors(self, candidates: Candidates, options: Options) -> Errors:
        """Sum up the held-out errors. Each group in each fold counts as a unit."""
        table, count = self.source.table, len(candidates)
        training = self.source.training(options, without=self.held)
        path, scaling = training.solve(candidates), training.data.scaling
        counts = np.zeros(len(table.design.groups), dtype=np.intp)
        products = np.zeros((count, count))
        by_unit = np.zeros((len(table.folds), len(counts), count))
        for i, g in enumerate(training.groups.tolist()):
            if cell := table.cells.get((g, self.held)):
                unit = scaling.y_divisor(i) / scaling.x_divisor(i) * ~scaling.constant
                slopes = path.space.leave(np.add(*path.slopes(i))) * unit
                own = cell.error_products(slopes, scaling.x_mean[i], scaling.y_mean[i])
                counts[g], by_unit[self.held, g] = cell.n, own.diagonal()
                products += own
        squares = by_unit[self.held].T.copy()
        return Errors(counts, squares, products, by_unit.reshape(-1, count))
