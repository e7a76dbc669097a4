"""Data held as rows: any subset of them can be fitted and any other predicted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Slopes, mean_slopes, members
from jicostats._core.scaling import Scale, standardise_rows
from jicostats._sources.folds import make_splits
from jicostats._sources.source import Errors, Training

_MAX_UNITS = 1000  # more rows or clusters are reweighted in this many batches
_CHUNK = 2**20  # errors held at a time


@dataclass(frozen=True)
class Rows:
    """The rows of a model, in order. ``kept`` places them in the user's data."""

    X: Floats
    y: Floats
    codes: Ints
    clusters: Ints | None
    kept: Bools
    n_groups: int
    center: bool
    scale: Scale

    def by_group(self, which: Ints | None = None) -> list[Ints]:
        """List the chosen rows, or all, of each group."""
        if which is None:
            return members(self.codes, self.n_groups)
        return [which[m] for m in members(self.codes[which], self.n_groups)]

    def training(self, options: Options, which: Ints | None = None) -> Training:
        """Learn the centring and scaling from the chosen rows alone, and apply them."""
        listed = self.by_group(which)
        groups = np.flatnonzero([len(rows) for rows in listed])
        if isinstance(options.start, list):
            whole = self.by_group()
            start = [options.start[g][whole[g].searchsorted(listed[g])] for g in groups]
            options = replace(options, start=start)
        present = [listed[g] for g in groups]
        data = standardise_rows(self.X, self.y, present, self.center, self.scale)
        return Training(data, groups, options)

    def refit(
        self, candidate: Candidates, options: Options, which: Ints
    ) -> tuple[Slopes, Ints]:
        """Fit one candidate on some rows. Also return the groups that they hold."""
        training = self.training(options, which)
        return mean_slopes(training.solve(candidate), np.ones(1)), training.groups

    def folds(self, folds: object, seed: int) -> list[RowFold]:
        """Cut the rows as the user's ``folds`` argument asks."""
        splits = make_splits(folds, self.codes, self.clusters, self.kept, seed)
        return [RowFold(self, train, test) for train, test in splits]


@dataclass(frozen=True)
class RowFold:
    """Positions of the rows to train on and of those to hold out."""

    rows: Rows
    train: Ints
    test: Ints

    def residuals(
        self, candidates: Candidates, options: Options
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Yield a group, some of its held-out rows, and their errors by candidate."""
        if not len(self.train):
            return
        X, y, held = self.rows.X, self.rows.y, self.rows.by_group(self.test)
        training = self.rows.training(options, self.train)
        path, scaling = training.solve(candidates), training.data.scaling
        step = max(1, _CHUNK // len(candidates))
        for i, g in enumerate(training.groups):
            if not len(held[g]):
                continue
            slopes = np.add(*path.slopes(i)).T * (scaling.y_divisor(i) / scaling.x_unit)
            for at in range(0, len(held[g]), step):
                rows = held[g][at : at + step]
                predicted = path.space.enter(scaling.scaled(X[rows], i)) @ slopes
                yield int(g), rows, (y[rows, None] - scaling.y_mean[i]) - predicted

    def errors(self, candidates: Candidates, options: Options) -> Errors:
        """Sum up the held-out errors."""
        count, clusters = len(candidates), self.rows.clusters
        unit = (
            np.arange(len(self.rows.y)) if clusters is None else clusters
        ) % _MAX_UNITS
        counts = np.zeros(self.rows.n_groups, dtype=np.intp)
        squares, products = np.zeros((count, len(counts))), np.zeros((count, count))
        by_unit = np.zeros((unit.max() + 1, count))
        for g, rows, errors in self.residuals(candidates, options):
            counts[g] += len(rows)
            products += errors.T @ errors
            errors **= 2
            squares[:, g] += errors.sum(axis=0)
            order = np.argsort(unit[rows], kind="stable")
            units, starts = np.unique(unit[rows][order], return_index=True)
            by_unit[units] += np.add.reduceat(errors[order], starts)
        return Errors(counts, squares, products, by_unit)
