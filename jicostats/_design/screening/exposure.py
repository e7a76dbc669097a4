"""Find the rows that sums over a group would give away.

A file without rows holds means, slopes or cross-products. If a column d is constant but
for one row, then X'(d - constant) is a multiple of that row, and the mean of d gives
its own value. So no column, level or combination may set one row or two apart.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._core.linalg import unit
from jicostats._core.moments import Cell
from jicostats._design.design import Design
from jicostats._design.observed import Observed

_FEW = 2  # So many rows, or fewer, are given away by their sums.
# All cross-products of fewer rows than this leave hardly any choice of their values.
FEWEST_IN_MOMENTS = 5
_MOST_WEIGHT = 0.95  # With this share of the weight, a few rows are the weighted mean.
# If all other rows together are so small beside one, their squares are 2% of its own.
# The column's spread then gives that row to two digits.
_SLIGHT = 1 / 7
_BY_CHANCE = 1e-4
_ROUNDING = 1e-6
_MARKS = 8
_STEPS = 5  # Round values leave at least so many steps between the outer quantiles.


@dataclass(frozen=True)
class Exposure:
    """A cause, and the group in which it gives rows away, both as text.

    With ``in_fold``, only the sums over one of the group's folds do.
    """

    cause: str
    group: str
    in_fold: bool = False


class _CodedFactor(NamedTuple):
    """A factor's columns of X, and the map from [1, those] to a mark for each level."""

    columns: slice
    marks: Floats
    names: list[str]


class Scrutiny:
    """Names the causes in one set of rows of a design, from the rows or their moments.

    Moments show less: neither combinations of columns, nor two rows with unequal
    values. With weights they count a level's rows by its share of the weight.
    """

    def __init__(self, design: Design) -> None:
        self._labels = [*design.labels, design.response]
        self._levels: list[_CodedFactor] = []
        self._is_level = np.zeros(len(self._labels), dtype=bool)
        layout = design.layout
        spans = [
            ({i for i, _ in p.parts}, np.r_[layout.span(p)]) for p in layout.products
        ]
        # The covariates, and each interaction of a factor together with its margins.
        self._blocks = [np.arange(len(design.terms), layout.width)]
        for product, (parts, span) in zip(layout.products, spans, strict=True):
            (i, contrast), *others = product.parts
            if others and any(coding is not None for _, coding in product.parts):
                margins = [columns for some, columns in spans if some <= parts]
                self._blocks.append(np.concatenate(margins))
            if others or contrast is None:
                continue
            coded = np.column_stack([np.ones(len(contrast)), contrast])
            if np.linalg.matrix_rank(coded) == len(coded):
                factor = layout.factors[i]
                assert factor.levels is not None
                names = [f"{show(x)} of {show(factor.name)}" for x in factor.levels]
                columns = slice(product.start, product.start + len(span))
                self._levels.append(_CodedFactor(columns, np.linalg.pinv(coded), names))
                self._is_level[columns] = True

    @np.errstate(over="ignore", invalid="ignore")  # The fit reports overflow.
    def of_rows(
        self,
        X: Floats,
        y: Floats,
        which: Ints,
        weights: Floats | None,
        filled: Bools | None = None,
        *,
        far_out: Ints | None = None,
    ) -> list[str]:
        """Examine the rows ``which``.

        A fit holds each column's mean and spread, and its products with the covariates.
        For moments, which hold all products, ``far_out`` lists the columns of [X, y]
        with extreme values.
        """
        n = len(which)
        if n <= _FEW:
            return ["there are only one or two rows"]

        def take(columns: Ints) -> Floats:
            """Gather columns of [X, y], given in order."""
            of_x = X[np.ix_(which, columns[columns < X.shape[1]])]
            return np.column_stack([of_x, y[which]])[:, : len(columns)]

        # A column can be nearly constant, or a flag, only if its first rows have a tie.
        head = which[: _FEW + 2]
        steps = np.diff(np.sort(np.column_stack([X[head], y[head]]), axis=0), axis=0)
        (tied,) = np.nonzero((steps == 0).any(axis=0) | self._is_level)
        values = take(tied)
        sums = np.zeros(len(self._labels))
        apart = np.zeros(len(self._labels), dtype=bool)
        sums[tied] = values.sum(axis=0)
        apart[tied] = _sets_few_apart(values)
        suspects = np.arange(len(self._labels)) if far_out is None else far_out
        apart[suspects] |= _is_dominated(take(suspects))
        causes = []
        if filled is not None:
            for j in np.flatnonzero(filled[which].any(axis=0)).tolist():
                seen = X[which[~filled[which, j]], j]
                apart[j] |= len(seen) > _FEW and _sets_few_apart(seen[:, None])[0]
                if 0 < len(seen) <= _FEW:
                    causes.append(f"only one or two rows have {show(self._labels[j])}")
        causes += self._in_columns(sums, n, apart)
        if weights is not None:
            own = np.sort(weights[which])
            is_heavy = own[-_FEW:].sum() > _MOST_WEIGHT * own.sum()
            # Weighted and plain means are both kept, and differ by the odd rows.
            if is_heavy or _sets_few_apart(own[:, None])[0]:
                causes.append("the weights set one or two rows apart")
        if causes:
            return causes
        blocks = self._blocks
        if far_out is not None:
            at_an_end = (values == values.min(axis=0)) | (values == values.max(axis=0))
            blocks = [*blocks, tied[at_an_end.all(axis=0)]]
        for block in blocks:
            if len(columns := block[_singling_out(take(block))]):
                names = listing((self._labels[j] for j in columns), 5)
                return [f"the columns {names} together single out one or two rows"]
        return []

    @np.errstate(over="ignore", invalid="ignore")
    def of_moments(self, cell: Cell) -> list[str]:
        """Examine the moments of some rows.

        A column of neighbouring whole numbers, such as 0 and 1, has the variance
        f (1 - f), where f is the fraction of its mean. One that is 0 but for k equal
        values has (Σx)² / Σx² = k.
        """
        n = cell.n
        if n <= _FEW:
            return ["there are only one or two rows"]
        mean = cell.mean
        variance = cell.cross.diagonal() / cell.weight
        share = np.abs(mean - np.rint(mean))
        apart = np.isclose(variance, share * (1 - share), _ROUNDING, 0)
        apart &= _are_few(n * share)
        for k in range(1, _FEW + 1):
            is_k = np.isclose(n * mean**2, k * (variance + mean**2), 1e-11, 0)
            apart |= is_k & (variance > 0)
        return list(self._in_columns(n * mean, n, apart))

    def _in_columns(self, sums: Floats, n: int, apart: Bools) -> Iterator[str]:
        """Name the rare levels, and the other columns that set few rows ``apart``."""
        for columns, marks, names in self._levels:
            for i in np.flatnonzero(_are_few(np.append(n, sums[columns]) @ marks)):
                yield f"only one or two rows have the level {names[i]}"
        for j in np.flatnonzero(apart & ~self._is_level):
            yield f"only one or two rows stand out in {show(self._labels[j])}"


class RoundValues(Mapping[Hashable, Observed]):
    """Describes variables by round numbers, since a quantile is one row's value.

    With ``central``, each group's range shrinks to the nearest of a few even marks
    between the outer quantiles.
    """

    def __init__(
        self, observed: Mapping[Hashable, Observed], *, central: bool = False
    ) -> None:
        self._observed = observed
        self._central = central

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._observed)

    def __len__(self) -> int:
        return len(self._observed)

    def __getitem__(self, name: Hashable) -> Observed:
        seen = self._observed[name]
        low, high, quantiles = seen.low, seen.high, seen.quantiles
        if low is None or high is None or quantiles is None or not len(quantiles):
            return seen
        values = np.append(seen.median, quantiles)
        step = np.ptp(values) / _STEPS
        shown = _rounded(values, step, np.rint)
        shown = np.where(shown < low.min(), _rounded(values, step, np.ceil), shown)
        shown = np.where(shown > high.max(), _rounded(values, step, np.floor), shown)
        if self._central:
            marks = np.linspace(shown.min(), shown.max(), _MARKS)
            low = np.append(marks, np.inf)[marks.searchsorted(low)]
            high = np.append(-np.inf, marks)[marks.searchsorted(high, "right")]
        others = np.setdiff1d(shown, shown[0])
        return Observed(seen.typical, None, low, high, float(shown[0]), others)


def _rounded(values: Floats, step: float, rule: np.ufunc) -> Floats:
    """Round to the power of ten below ``step``, but keep one digit of each value."""
    size = np.where(values == 0, step, np.abs(values).clip(max=step))
    powers = np.floor(np.log10(size)).astype(int)
    counts = rule(np.round(values / 10.0**powers, 9)) + 0.0
    return np.array(
        [f"{n:.0f}e{k}" for n, k in zip(counts, powers, strict=True)], float
    )


def _are_few(counts: Floats) -> Bools:
    return (counts > _ROUNDING) & (counts < _FEW + 0.5)


def _sets_few_apart(values: Floats) -> Bools:
    """Mark the columns in which all rows but one or two share a value."""
    n = len(values)
    # Such a value is among the first three.
    sharing = np.max([(values == row).sum(axis=0) for row in values[: _FEW + 1]], 0)
    return np.asarray((sharing >= max(n - _FEW, 2)) & (sharing < n))


def _is_dominated(values: Floats) -> Bools:
    """Mark the columns that are as good as constant beside one row or two.

    Beside the median and those two, n - 3 ordinary rows are slight by a factor s with
    a chance of the order s^(n - 3). No reader can tell that from a wide spread, so
    under eight rows the factor is smaller.
    """
    slight = min(_SLIGHT, _BY_CHANCE ** (1 / max(len(values) - _FEW - 1, 1)))
    distances = np.sort(np.abs(values - np.median(values, axis=0)), axis=0)
    rest = np.hypot.reduce(distances[:-_FEW], axis=0)
    return np.asarray((rest < slight * distances[-1]) & (len(values) > 2 * _FEW))


def _singling_out(block: Floats) -> Ints:
    """Give columns of which a combination is constant but for one row or two, if any.

    With the hat matrix H of [1, block], there is one for the rows i and j if their
    2 × 2 part of I - H is singular. One of them then has a leverage of at least 1/2.
    """
    (varying,) = np.nonzero(np.ptp(block, axis=0) > 0)
    if not len(varying):
        return varying
    centred = unit((block[:, varying] - block[:, varying].mean(axis=0)).T).T
    left, sizes, right = np.linalg.svd(centred, full_matrices=False)
    rank = int((sizes > 1e-10).sum())
    basis = np.column_stack([np.full(len(block), len(block) ** -0.5), left[:, :rank]])
    rest = 1 - (basis**2).sum(axis=1)
    for i in np.flatnonzero(rest < 0.5 + _ROUNDING):
        shared = basis @ basis[i]
        determinants = rest[i] * rest - shared**2
        determinants[i] = rest[i]
        if determinants.min() < 1e-12:
            j = i if rest[i] < 1e-12 else determinants.argmin()
            marked = rest[j] * basis[i] + shared[j] * basis[j]
            slopes = np.abs((marked[1:] / sizes[:rank]) @ right[:rank])
            return np.asarray(varying[slopes >= _ROUNDING * slopes.max()])
    return varying[:0]
