"""The moments of each group in each fold, with the design that gave them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import show
from jicostats._base.note import Note
from jicostats._core.fit import members
from jicostats._core.moments import Cell
from jicostats._core.scaling import Scale
from jicostats._design.design import Design
from jicostats._design.screening.entries import Overview
from jicostats._design.screening.exposure import FEWEST_IN_MOMENTS, Exposure, Scrutiny
from jicostats._frames.columns import Index, match
from jicostats._frames.labels import Levels
from jicostats._sources.data import Data
from jicostats._sources.rows import Rows

K = TypeVar("K")
# By the positions of the group and the fold. A pair without rows has no entry.
CellMap: TypeAlias = dict[tuple[int, int], Cell]

MAX_NUMBERS = 250_000_000  # All cross-products together may take 2 GB.
MAX_FOLDS = 1000  # Tuning merges all other folds for each, which grows as their square.
# Rows are sorted into cells in blocks of this many numbers, but a block gives each cell
# about this many rows at least, or merging the blocks would take most of the time.
_BLOCK = 2**21
_ROWS_PER_CELL = 500


@dataclass(frozen=True, eq=False)
class MomentTable:
    """All that is kept of the rows.

    Attributes
    ----------
    group_order : pandas.Index or None
        The categories of the groups' column, which order the groups after a merge.
    recipe : str
        That of the design, which no longer knows its response once it is loaded.
    folds : pandas.Index
        The labels of the folds.
    dealt : bool
        Whether we assigned the rows to the folds, and not the user.
    hidden : tuple of Exposure
        Those that the rows showed, and that the moments alone do not.
    """

    design: Design
    group_order: Index | None
    recipe: str
    folds: Index
    dealt: bool
    cells: CellMap
    n_dropped: int
    clustered: bool
    weighted: bool = False
    notes: tuple[Note, ...] = ()
    hidden: tuple[Exposure, ...] = ()

    @property
    def counts(self) -> Ints:
        """The numbers of rows, groups by folds."""
        counts = np.zeros((len(self.design.groups), len(self.folds)), np.intp)
        for place, cell in self.cells.items():
            counts[place] = cell.n
        return counts

    def totals(self, without: int | None = None) -> dict[int, Cell]:
        """Merge each group's cells in all folds, or all but one, if it has any."""
        cells = self.cells
        return merged({g: cells[g, f]} for g, f in sorted(cells) if f != without)

    def data(self, scale: Scale, notes: list[Note]) -> Data:
        """Describe the data of a model."""
        with np.errstate(over="ignore", invalid="ignore"):  # the fit reports it
            cells = list(self.cells.values())
            share = np.array([c.weight for c in cells]) / sum(c.weight for c in cells)
            means = np.array([c.mean for c in cells])
            within = np.array([c.cross.diagonal() / c.weight for c in cells])
            sd = np.sqrt(share @ (within + (means - share @ means) ** 2))
        return Data(
            self.design,
            self.design.intercept,
            scale,
            self.n_dropped,
            self.clustered,
            weighted=self.weighted,
            notes=(*self.notes, *notes),
            spread=np.array([share @ means, sd])[:, :-1],
            exposed=tuple(self.exposures(by_fold=False)),
        )

    def exposures(self, *, by_fold: bool) -> list[Exposure]:
        """Say where the sums over each group, or those ``by_fold``, give rows away."""
        scrutiny = Scrutiny(self.design)
        groups = [show(label) for label in self.design.groups]
        cells = [(g, cell, True) for (g, _), cell in self.cells.items() if by_fold]
        totals = [(g, cell, False) for g, cell in self.totals().items()]
        found = []
        for g, cell, in_fold in totals + cells:
            causes = [f"there are fewer than {FEWEST_IN_MOMENTS} rows"]
            if not by_fold or cell.n >= FEWEST_IN_MOMENTS:
                causes = scrutiny.of_moments(cell)
            found += [Exposure(cause, groups[g], in_fold) for cause in causes]
        found += [x for x in self.hidden if by_fold or not x.in_fold]
        return list(dict.fromkeys(found))

    def examined(self, rows: Rows, folds: Ints) -> MomentTable:
        """Record what only the rows, each with the position of its fold, can show."""
        scrutiny = Scrutiny(self.design)
        with np.errstate(all="ignore"):  # The fit reports overflow.
            in_x = Overview.of(rows.X).far_out(len(rows.y))
            in_y = Overview.of(rows.y[:, None]).far_out(len(rows.y))
        far_out = np.append(in_x, in_y + rows.X.shape[1])
        found = []
        for label, group in zip(self.design.groups, rows.by_group(), strict=True):
            in_folds = [group[x] for x in members(folds[group], len(self.folds))]
            for which in [group, *in_folds]:
                if len(which) >= FEWEST_IN_MOMENTS:
                    causes = scrutiny.of_rows(
                        rows.X, rows.y, which, rows.weights, far_out=far_out
                    )
                    in_fold = which is not group
                    found += [Exposure(x, show(label), in_fold) for x in causes]
        shown = set(self.exposures(by_fold=True))
        hidden = dict.fromkeys(x for x in found if x not in shown)
        return replace(self, hidden=tuple(hidden))

    def __add__(self, other: MomentTable) -> MomentTable:
        """Merge, matching terms by name, and groups and folds by label."""
        if difference := self._difference(other):
            raise ValueError(f"These moments cannot be added: {difference}")
        both = (self, other)
        terms = self.design.labels
        groups = Levels.union([Levels(x.design.groups, x.group_order) for x in both])
        folds = Levels.union([Levels(x.folds) for x in both]).seen
        require_room_for_moments(len(groups.seen), len(folds), len(terms))
        return replace(
            self,
            design=replace(self.design, groups=groups.seen),
            group_order=groups.declared,
            folds=folds,
            cells=merged(x._placed(groups.seen, folds, terms) for x in both),
            n_dropped=self.n_dropped + other.n_dropped,
            clustered=self.clustered or other.clustered,
            notes=tuple(dict.fromkeys(self.notes + other.notes)),
            hidden=tuple(dict.fromkeys(self.hidden + other.hidden)),
        )

    def _difference(self, other: MomentTable) -> str | None:
        if self.weighted != other.weighted:
            return "only one has weights. Give weights= at every site, or at none."
        design = self.design
        difference = design.difference(other.design)
        if not difference and self.recipe != other.recipe:
            difference = f"{show(design.response)} is computed from different values"
        if difference:
            return (
                f"{difference}. Use the same formula at every site. Give each "
                "categorical column the same pd.CategoricalDtype, and replace what "
                "learns from the data, such as center(age), by fixed numbers."
            )
        ours, theirs = (
            f"{len(x.folds)} folds" if x.dealt else "a column of folds"
            for x in (self, other)
        )
        if ours != theirs:
            return f"one has {ours} and the other {theirs}. Give both the same folds=."
        return None

    def _placed(self, groups: Index, folds: Index, terms: Index) -> CellMap:
        """Give the cells under other orders of the groups, folds and terms."""
        group = match(self.design.groups, groups)
        fold = match(self.folds, folds)
        columns = np.append(match(terms, self.design.labels), len(terms))
        same = (np.diff(columns) == 1).all()
        return {
            (int(group[g]), int(fold[f])): cell if same else cell.take(columns)
            for (g, f), cell in self.cells.items()
        }


def reduce_to_cells(
    X: Floats, y: Floats, codes: Ints, folds: Ints, weights: Floats | None
) -> CellMap:
    """Reduce rows, each with the position of its group and its fold, to cells."""
    width = int(folds.max()) + 1
    p = X.shape[1]
    inverse, places = pd.factorize(codes * width + folds, sort=True)
    step = max(_BLOCK // (p + 1), _ROWS_PER_CELL * len(places))
    room = np.empty((min(step, len(y)), p + 1))

    def cells(block: slice) -> CellMap:
        # X may be stored by columns: reading it in order is much faster than gathering.
        listed = members(inverse[block], len(places))
        order = np.concatenate(listed)
        to = np.empty_like(order)
        to[order] = np.arange(len(order))
        room[to, :p] = X[block]
        room[to, p] = y[block]
        parts = np.split(room, np.cumsum([len(positions) for positions in listed]))
        return {
            divmod(place, width): Cell.from_matrix(
                rows, None if weights is None else weights[block][positions]
            )
            for place, positions, rows in zip(
                places.tolist(), listed, parts, strict=False
            )
            if len(positions)
        }

    total = merged(cells(slice(at, at + step)) for at in range(0, len(y), step))
    return dict(sorted(total.items()))


def merged(parts: Iterable[dict[K, Cell]]) -> dict[K, Cell]:
    """Add up cells, in the order given."""
    total: dict[K, Cell] = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for cells in parts:
            for place, cell in cells.items():
                total[place] = total[place] + cell if place in total else cell
    return total


def require_room_for_moments(groups: int, folds: int, predictors: int) -> None:
    """Refuse moments that would be too large, before any is computed."""
    if folds > MAX_FOLDS:
        raise ValueError(
            f"Moments can have at most {MAX_FOLDS:,} folds, got {folds:,}. Use fewer, "
            "and pass an identifier as clusters=."
        )
    numbers = groups * folds * (predictors + 1) ** 2
    if numbers > MAX_NUMBERS:
        raise ValueError(
            "The moments are too large: groups × folds × (predictors + 1)² is at least "
            f"{groups:,} × {folds:,} × {predictors + 1:,}² = {numbers:,} numbers, and "
            f"the limit is {MAX_NUMBERS:,} ({8 * MAX_NUMBERS / 1e9:g} GB). Use fewer "
            "predictors or groups, or fewer folds with Moments.from_formula(folds=). "
            "Wide data that fit in memory need no moments: pass a pandas frame to "
            "from_formula()."
        )
