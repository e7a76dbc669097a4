"""Fill in the missing values of numeric predictors with their groups' means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.fit import members
from jicostats._frames.columns import Index
from jicostats._frames.table import Table


@dataclass(frozen=True, eq=False)
class Imputation:
    """The means of some columns: a row per group, and a last one for any other."""

    labels: Index
    means: Floats

    @classmethod
    def learn(
        cls, table: Table, positions: Ints, codes: Ints, weights: Floats | None
    ) -> Imputation:
        """Average the selected rows. A group without a value gets the pooled mean."""
        listed = [*members(codes, codes.max() + 1), np.arange(len(codes))]
        each = np.ones(len(codes)) if weights is None else weights
        means = np.empty((len(listed), len(positions)))
        for part, values in table.chunks(positions):
            present = np.isfinite(values)
            values = np.where(present, values, 0)
            for g, rows in enumerate(listed):
                total = each[rows] @ present[rows]
                means[g, part] = (
                    each[rows] @ values[rows] / np.where(total, total, np.nan)
                )
        return cls(table.labels[positions], np.where(np.isnan(means), means[-1], means))

    def apply(self, table: Table, codes: Ints) -> tuple[Table, dict[int, Bools]]:
        """Fill all rows. Also mark what was filled in, by the column's position."""
        positions, columns, filled = table.positions(self.labels), {}, {}
        for part, values in table.chunks(positions):
            empty = np.isnan(values)
            for j in np.flatnonzero(empty.any(axis=0)):
                position, means = int(positions[part][j]), self.means[:, part][:, j]
                filled[position] = empty[:, j]
                columns[position] = np.where(empty[:, j], means[codes], values[:, j])
        return table.replacing(columns), filled
