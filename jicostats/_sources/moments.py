"""Data held as moments: any set of whole folds can be fitted and any other scored."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from jicostats import _checks
from jicostats._core.scaling import Scale, standardise_moments
from jicostats._core.sweeps import Candidates, Options
from jicostats._moments.ledger import Ledger
from jicostats._selection.folds import DEFAULT_FOLDS
from jicostats._selection.source import Errors, Training


@dataclass(frozen=True)
class Cells:
    """The moments of a model.

    ``redeal`` makes them again for another number of folds or another seed, if the rows
    can be read again. The ledger is then that of seed 0.
    """

    ledger: Ledger
    scale: Scale
    redeal: Callable[[int, int], Ledger] | None = None

    def training(self, options: Options, without: int | None = None) -> Training:
        """Learn the centring and scaling from all folds but one, and apply them."""
        cells = self.ledger.cells
        folds = [f for f in range(len(self.ledger.folds)) if f != without]
        kept = [
            [cells[g, f] for f in folds if (g, f) in cells]
            for g in range(len(self.ledger.design.groups))
        ]
        with np.errstate(over="ignore", invalid="ignore"):  # standardising reports it
            totals = [reduce(operator.add, own) for own in kept if own]
            data = standardise_moments(totals, self.ledger.design.intercept, self.scale)
        return Training(data, np.flatnonzero([len(own) for own in kept]), options)

    def folds(self, folds: object, seed: int) -> list[CellFold]:
        """Hold out each fold in turn."""
        ledger, count = self.ledger, len(self.ledger.folds)
        if isinstance(folds, Iterable) or hasattr(folds, "split"):
            raise ValueError(
                "A splitter or (train, test) pairs need the rows of the data, and this "
                "model has only their moments. Put each row's fold in a column, and "
                "name it in Moments.from_formula(folds=)."
            )
        if folds is not DEFAULT_FOLDS:
            count = _checks.count(folds, "folds", minimum=2)
        if self.redeal and (count, seed) != (len(ledger.folds), 0):
            ledger = self.redeal(count, seed)
        elif count != len(ledger.folds):
            raise ValueError(
                f"These moments were made with {len(ledger.folds)} folds, not {count}. "
                f"Leave folds out, or pass folds={count} to Moments.from_formula()."
            )
        (used,) = np.nonzero(ledger.counts.any(axis=0))
        if len(used) < 2:
            raise ValueError(
                "These moments have one fold, so nothing can be held out. Make them "
                "with more, or give gamma, joint_rank and individual_rank to fit()."
            )
        return [CellFold(Cells(ledger, self.scale), fold) for fold in used.tolist()]


@dataclass(frozen=True)
class CellFold:
    """The position of the fold to hold out."""

    source: Cells
    held: int

    def errors(self, candidates: Candidates, options: Options) -> Errors:
        """Sum up the held-out errors. Each group in each fold counts as a unit."""
        ledger, count = self.source.ledger, len(candidates)
        training = self.source.training(options, without=self.held)
        path, scaling = training.solve(candidates), training.data.scaling
        counts = np.zeros(len(ledger.design.groups), dtype=np.intp)
        products = np.zeros((count, count))
        by_unit = np.zeros((len(ledger.folds), len(counts), count))
        for i, g in enumerate(training.groups.tolist()):
            if cell := ledger.cells.get((g, self.held)):
                unit = scaling.y_divisor(i) / scaling.x_divisor(i) * ~scaling.constant
                slopes = path.space.leave(np.add(*path.slopes(i))) * unit
                own = cell.error_products(slopes, scaling.x_mean[i], scaling.y_mean[i])
                counts[g], by_unit[self.held, g] = cell.n, own.diagonal()
                products += own
        squares = by_unit[self.held].T.copy()
        return Errors(counts, squares, products, by_unit.reshape(-1, count))
