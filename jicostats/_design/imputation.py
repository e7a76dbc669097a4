"""Fill in the missing values of numeric predictors from the rest of their rows."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, name_groups, show
from jicostats._base.note import Note
from jicostats._base.warn import warn
from jicostats._core.factors import Factors
from jicostats._frames.columns import Index
from jicostats._frames.table import Table

_AT_AN_END = 5  # A bound is the mean of so many values, so that it is no row's own.
# A group lacks much more of a column than the others if the shares differ by this much,
# and chance would put that many gaps into some group of some column this rarely.
_UNEVEN = 0.15
_CHANCE = 0.01
_FEWEST_ROWS = 5  # A smaller group can lack all of a column by chance.
_LISTED = 3  # A warning describes this many such columns, and names the rest.


@dataclass(frozen=True, eq=False)
class Imputation:
    """What fills the gaps of some columns.

    Attributes
    ----------
    labels : pandas.Index
        Of those columns.
    factors : Factors
        Their model. From a file before format 4 it has the groups' means alone.
    bounds : ndarray of shape (2, columns), or None
        The least and the most that is filled in, so that a term such as ``np.log(x)``
        stays defined. They are infinite for a column that no such term reads.
    """

    labels: Index
    factors: Factors
    bounds: Floats | None = None

    @classmethod
    def learn(
        cls,
        table: Table,
        positions: Ints,
        codes: Ints,
        weights: Floats | None,
        in_terms: Collection[Hashable],
    ) -> Imputation:
        """Learn from the selected rows. Terms read the columns ``in_terms``."""
        labels = table.labels[positions]
        values = table.numbers(positions)
        factors = Factors.learn(values, codes, codes.max() + 1, weights)
        bounds = np.tile([[-np.inf], [np.inf]], len(labels))
        for j in np.flatnonzero([label in in_terms for label in labels]).tolist():
            known = np.sort(values[np.isfinite(values[:, j]), j])
            if len(known):
                bounds[:, j] = known[:_AT_AN_END].mean(), known[-_AT_AN_END:].mean()
        # A column without any value has no mean, and its rows stay incomplete.
        means = np.where(np.isfinite(values).any(axis=0), factors.means, np.nan)
        return cls(labels, replace(factors, means=means), bounds)

    def apply(self, table: Table, codes: Ints) -> tuple[Table, dict[Hashable, Bools]]:
        """Fill all rows. Also mark what was filled in, by the column's label."""
        positions = table.positions(self.labels)
        values = table.numbers(positions)
        gaps = np.isnan(values)
        if not gaps.any():
            return table, {}
        filled = self.factors.fill(values, codes)
        if self.bounds is not None:
            filled = np.where(gaps, filled.clip(*self.bounds), values)
        places = np.flatnonzero(gaps.any(axis=0)).tolist()
        columns = {int(positions[j]): filled[:, j] for j in places}
        return table.replacing(columns), {self.labels[j]: gaps[:, j] for j in places}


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
                f"{name_groups(groups[named])}, and in {others:.0%} of the others."
            )
    if uneven:
        texts = list(uneven.values())[:_LISTED]
        if more := list(uneven)[_LISTED:]:
            texts.append(f"The gaps of {listing(more)} are uneven too.")
        outcome = (
            "Where a predictor is imputed, its effect passes to the predictors that go "
            "with it, so that group's slopes can look different for no other reason. "
            "Check the fit without that column or those rows."
        )
        warn(Note.led_by(*texts, outcome), "DataWarning")
