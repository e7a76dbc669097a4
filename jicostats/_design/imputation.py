"""Fill in the missing values of numeric predictors with their groups' means."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._base.warn import warn
from jicostats._core.fit import members
from jicostats._frames.columns import Index
from jicostats._frames.table import Table

# A group lacks much more of a column than the others if the shares differ by this much,
# and chance would put that many gaps into some group of some column this rarely.
_UNEVEN = 0.15
_CHANCE = 0.01
_FEWEST_ROWS = 5  # A smaller group can lack all of a column by chance.
_LISTED = 3  # A warning describes this many such columns, and names the rest.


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

    def apply(self, table: Table, codes: Ints) -> tuple[Table, dict[Hashable, Bools]]:
        """Fill all rows. Also mark what was filled in, by the column's label."""
        positions = table.positions(self.labels)
        columns = {}
        filled = {}
        for part, values in table.chunks(positions):
            empty = np.isnan(values)
            for j in np.flatnonzero(empty.any(axis=0)).tolist():
                position = int(positions[part][j])
                means = self.means[:, part][:, j]
                filled[self.labels[part][j]] = empty[:, j]
                columns[position] = np.where(empty[:, j], means[codes], values[:, j])
        return table.replacing(columns), filled


def warn_of_many_filled(
    marks: dict[Hashable, Bools], codes: Ints, groups: Index
) -> None:
    """Name the columns that were mostly filled, or far more in one group than others.

    ``marks`` has the filled rows of each column, and ``codes`` each row's group.
    """
    if sparse := [label for label, rows in marks.items() if rows.mean() > 0.5]:
        warn(
            f"Most values of {listing(sparse)} are missing and were imputed, so their "
            "slopes rest on few rows. Consider leaving them out.",
            "DataWarning",
        )
    if len(groups) < 2:
        return
    from scipy.special import bdtrc

    sizes = np.bincount(codes)
    uneven = {}
    for label, rows in marks.items():
        gaps = np.bincount(codes[rows], minlength=len(sizes))
        share = gaps / sizes
        elsewhere = (gaps.sum() - gaps) / (len(codes) - sizes)
        chance = bdtrc(gaps - 1, sizes, rows.mean()) * len(groups) * len(marks)
        named = (share > elsewhere + _UNEVEN) & (chance < _CHANCE)
        named |= (gaps == sizes) & (sizes >= _FEWEST_ROWS)
        if named.any():
            lacking = gaps[named].sum() / sizes[named].sum()
            others = gaps[~named].sum() / max(sizes[~named].sum(), 1)
            uneven[label] = (
                f"{show(label)} was imputed in {lacking:.0%} of the rows of "
                f"{listing(groups[named])}, and in {others:.0%} of the others."
            )
    if uneven:
        texts = list(uneven.values())[:_LISTED]
        if more := list(uneven)[_LISTED:]:
            texts.append(f"The gaps of {listing(more)} are uneven too.")
        warn(
            f"{' '.join(texts)} Where a predictor is imputed, its effect passes to the "
            "predictors that go with it, so that group's slopes can look different for "
            "no other reason. Check the fit without that column or those rows.",
            "DataWarning",
        )
