"""Name the entries of numeric columns that are probably no measurements.

The response, the predictors, the covariates and the weights all take this one path. A
few cheap passes over all columns pick the suspects, and only those are examined.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints, tiles
from jicostats._base.messages import counted, show
from jicostats._core.fit import members
from jicostats._core.linalg import TINY
from jicostats._frames.table import Table

# A column with more far-out entries than this is taken to have a long tail, not slips.
_MOST_OUTLIERS = 5
# The weight of a column's tail is judged from this many values below the suspects.
_TAIL = 20
# A column needs this many ordinary values for others to be called far out.
_FEWEST = 8
# An outlier is at least this many times as far from the median as the next entry. The
# second ratio is for a column that mostly holds one value, such as 0.
_LEAST_RATIO = 5.0
_ZERO_HEAVY_RATIO = 50.0
# An entry that is this many times as far out is an outlier, however long the column's
# tail.
_SURE_RATIO = 100.0
# A column has a short tail if its other entries lie within this many median distances.
# An entry that is this many times as far out as those is then an outlier.
_SHORT_TAIL = 10.0
# Between those bounds, a gap marks outliers if chance gives it once in e⁷ long-tailed
# tables.
_SURPRISE = 7.0
# Zeros stand for "not measured" if a column's other values lie this many of their
# standard deviations above 0: on average, and at their lowest.
_MEAN_ABOVE_ZERO = 4.0
_LOWEST_ABOVE_ZERO = 1.5
# A long upper tail inflates that deviation. The lower half of a skewed column has its
# own: the distance from the median down to this quantile. In that unit, the median must
# lie so far above 0, and the lowest value so far above 0 and below the median.
_ONE_DEVIATION = 0.16
_MEDIAN_ABOVE_ZERO = 3.0
_SKEWED_LOWEST_ABOVE_ZERO = 1.0
_LOWEST_BELOW_MEDIAN = 1.5
# Those must be measurements, with this many different values, and not settings.
FEWEST_MEASURED = 20

# Codes are mostly runs of one digit, such as 99, 9997, 888 or 999.9.
_RUNS = [
    float(run[:-1] + last + fraction)
    for digit, lasts in (("9", "9876"), ("8", "8"), ("7", "7"), ("6", "6"))
    for run in (digit * length for length in range(2, 11))
    for last in lasts
    for fraction in ("", ".9", ".99")
]
CODES = np.array([-1, -9, *_RUNS, *np.negative(_RUNS), -32768, 32767, 65535])
_STORED = np.union1d(CODES, CODES[np.abs(CODES) < 1e5].astype(np.float32))

_FEWEST_ROWS = 20  # A smaller group is not searched for outliers on its own.


def is_code(values: Floats) -> Bools:
    """Mark the values that often stand for a missing one, even through float32."""
    return np.asarray(_STORED.take(_STORED.searchsorted(values), mode="clip") == values)


def missing_codes(values: Floats) -> Ints:
    """Give the rows that hold a code, at either end, far from the column's rest."""
    distinct, counts = np.unique(values, return_counts=True)
    (ordinary,) = np.nonzero(~is_code(distinct))
    if len(ordinary) < 2:
        return ordinary[:0]
    first, last = ordinary[[0, -1]]
    rest = distinct[first : last + 1]
    gaps = np.maximum(rest[0] - distinct, distinct - rest[-1])
    stands_apart = gaps > np.ptp(rest) * np.where(counts > 2, 1, 2)
    # In a column that is otherwise never negative, a code need not be as far out.
    if rest[0] >= 0 and len(rest) >= _FEWEST:
        step = (rest[_FEWEST - 1] - rest[0]) / _FEWEST
        is_likely = (counts > 2) | (distinct < -9)
        stands_apart |= (distinct < 0) & (gaps > 5 * step) & is_likely
    stands_apart &= (distinct != -1) | (counts > 2)
    return np.flatnonzero(np.isin(values, distinct[stands_apart]))


def stray_zeros(values: Floats) -> Ints:
    """Give the rows that hold 0, if that is far below a positive measurement."""
    zeros = np.flatnonzero(values == 0)
    rest = values[values != 0]
    if 2 < len(zeros) < len(rest):
        sd = rest.std()
        apart = rest.mean() > _MEAN_ABOVE_ZERO * sd
        apart &= rest.min() > _LOWEST_ABOVE_ZERO * sd
        if (apart or _thins_out(rest)) and len(np.unique(rest)) >= FEWEST_MEASURED:
            return zeros
    return zeros[:0]


def _thins_out(values: Floats) -> bool:
    """Tell whether skewed values grow rare well above 0, as counts and costs do not."""
    lowest, below, median, above = np.quantile(
        values, [0, _ONE_DEVIATION, 0.5, 1 - _ONE_DEVIATION]
    )
    deviation = median - below
    return bool(
        0 < deviation < above - median
        and median > _MEDIAN_ABOVE_ZERO * deviation
        and lowest > _SKEWED_LOWEST_ABOVE_ZERO * deviation
        and median - lowest > _LOWEST_BELOW_MEDIAN * deviation
    )


def outliers(columns: Floats, n_searches: int = 1) -> Iterator[tuple[int, Ints]]:
    """Yield columns with the few rows that lie far beyond all their others.

    Distances from the median are ranked. In a tail that falls as a power 1/ξ, the log
    of the ratio of the kth to the next is exponential with mean ξ/k. Hill's estimate of
    ξ from the next values lets a skewed column have a longer reach than a normal one.
    The bar rises with the number of columns, and of such searches in one table.
    """
    n, count = columns.shape
    distances = np.abs(columns - np.median(columns, axis=0))
    ranked = -np.sort(-distances, axis=0)
    rounding = 1e-9 * np.abs(columns).min(axis=0)
    off_centre = (ranked > rounding).sum(axis=0)
    logs = np.log(ranked[: _MOST_OUTLIERS + _TAIL + 1] + TINY)
    least = np.log(np.where(2 * off_centre < n, _ZERO_HEAVY_RATIO, _LEAST_RATIO))
    n_outliers = np.zeros(count, np.intp)
    for k in range(1, min(_MOST_OUTLIERS, n // 20 + 1, n - _FEWEST) + 1):
        size = ((off_centre - k) // 3).clip(1, _TAIL)
        tail = np.cumsum(logs[k:], axis=0)[size - 1, np.arange(count)] / size
        xi = tail - logs[k + size, np.arange(count)]
        short = ranked[k] < _SHORT_TAIL * ranked[n // 2]
        most = np.log(np.where(short, _SHORT_TAIL, _SURE_RATIO))
        most[2 * off_centre < n] = np.inf
        bar = (xi * (_SURPRISE + np.log(count * n_searches))).clip(least, most)
        n_outliers[(logs[k - 1] - logs[k] > bar) & (off_centre - k >= _FEWEST)] = k
    for j in np.flatnonzero(n_outliers).tolist():
        yield j, np.argsort(-distances[:, j], kind="stable")[: n_outliers[j]]


class Finding(NamedTuple):
    """One kind of trouble in one column, and the first row that has it, if any.

    A ``text`` that quotes a row has a ``discreet`` wording, as a `Note` has.
    """

    kind: str
    label: Hashable
    text: str
    row: str = ""
    discreet: str | None = None


class Overview(NamedTuple):
    """Each column's ends, mean, standard deviation, and product with a centred y."""

    low: Floats
    high: Floats
    mean: Floats
    sd: Floats
    xy: Floats

    @classmethod
    def of(cls, X: Floats, y: Floats | None = None) -> Overview:
        low = np.full(X.shape[1], np.inf)
        high = np.full(X.shape[1], -np.inf)
        sums, squares, xy = np.zeros((3, X.shape[1]))
        ones = np.ones(len(X))
        centred = np.zeros(len(X)) if y is None else y - y.mean()
        for i, j in tiles(X):
            tile = X[i, j]
            squares[j] += np.einsum("ij,ij->j", tile, tile)
            sums[j] += ones[i] @ tile
            xy[j] += centred[i] @ tile
            low[j] = np.minimum(low[j], tile.min(axis=0))
            high[j] = np.maximum(high[j], tile.max(axis=0))
        mean = sums / len(X)
        varies = low < high
        sd = np.sqrt((squares / len(X) - mean**2).clip(0))
        # That formula loses its digits where the spread is small beside the mean.
        narrow = ~(sd > 1e-5 * np.abs(mean)) & varies
        sd[narrow] = X[:, narrow].std(axis=0)
        return cls(low, high, mean, sd * varies, xy - centred.sum() * mean)

    def far_out(self, rows: int) -> Ints:
        """Give the columns in which one entry has much of the sum of squares."""
        reach = np.maximum(self.high - self.mean, self.mean - self.low)
        bar = min(np.sqrt(rows / 7), 12) * self.sd
        return np.flatnonzero((reach > bar) & (self.sd > 0))


@dataclass(frozen=True)
class Columns:
    """Numeric columns without a gap, and the names of their entries.

    Attributes
    ----------
    values : ndarray of shape (rows, columns)
    labels : sequence
        One for each column.
    codes, table
        The group of each row, and the table that has these rows selected.
    n_searches : int
        Into how many such blocks the model's columns were cut.
    y : ndarray or None
        The response, if the `overview` is to have the products with it.
    """

    values: Floats
    labels: Any
    codes: Ints
    table: Table
    n_searches: int = 1
    y: Floats | None = None

    @cached_property
    def overview(self) -> Overview:
        """What one pass over all columns shows."""
        return Overview.of(self.values, self.y)

    def column(self, j: int, observed: Bools) -> Columns:
        """Give one column in the rows in which it was observed."""
        values = self.values[observed, j][:, None]
        rows = self.codes[observed], self.table.select(observed)
        return Columns(values, [self.labels[j]], *rows, self.n_searches)

    def findings(self, measured: Bools | bool) -> list[Finding]:
        """Find codes, and outliers in the columns that have none."""
        coded = list(self.codes_for_missing(measured))
        named = {finding.label for finding in coded}
        return coded + [x for x in self._outlying_values() if x.label not in named]

    def codes_for_missing(self, measured: Bools | bool) -> Iterator[Finding]:
        """Find values such as -9999, and zeros that stand where nothing was measured.

        Zeros are suspect only in the ``measured`` columns, not in products of dummies.
        """
        low, high, mean, sd, _ = self.overview
        for j in np.flatnonzero(is_code(low) | is_code(high)).tolist():
            if len(rows := missing_codes(self.values[:, j])):
                yield self._coded("code", j, rows)
        counts = (high == np.rint(high)) & (high < FEWEST_MEASURED)
        # A narrow column passes this bound even if half of it was set to 0.
        suspect = (low == 0) & ~counts & (sd < 1.1 * mean)
        for j in np.flatnonzero(suspect & measured).tolist():
            rows = stray_zeros(self.values[:, j])
            # Many zeros in every group are rather a true "none", as of a fee or a dose.
            everywhere = np.isin(self.codes, self.codes[rows]).all()
            if len(rows) and not (everywhere and 5 * len(rows) > len(self.values)):
                yield self._coded("zero", j, rows)

    def _outlying_values(self) -> Iterator[Finding]:
        """Find the few entries that lie far beyond all others."""
        for j, rows, among in self._outliers():
            values = self.values[:, j]
            label = self.labels[j]
            rest = values[np.setdiff1d(among, rows)]
            first = self.table.row(rows[0])
            further = len(rows) - 1
            more = f" and is as far out in {further} more" if further else ""
            others = "other values"
            if len(among) < len(values):
                others += " in that group"
            text = (
                f"{show(label)} is {values[rows[0]]:.6g} in {first}{more}, while its "
                f"{others} lie between {rest.min():.4g} and {rest.max():.4g}."
            )
            discreet = (
                f"{show(label)} lies far beyond its {others} in "
                f"{counted(len(rows), 'row')}."
            )
            yield Finding("outlier", label, text, first, discreet)

    def _outliers(self) -> Iterator[tuple[int, Ints, Ints]]:
        """Yield a column, its outliers, and the rows that they were judged among."""
        X = self.values
        overview = self.overview
        suspects = overview.far_out(len(X))
        everyone = np.arange(len(X))
        if len(suspects):
            for j, rows in outliers(X[:, suspects], self.n_searches):
                yield suspects[j], rows, everyone
        # Where the groups lie far apart, an outlier can hide between them.
        listed = members(self.codes, self.codes.max() + 1)
        listed = [group for group in listed if len(group) >= _FEWEST_ROWS]
        if len(listed) < 2 or not overview.sd.any():
            return
        typical = [X[group[:: len(group) // 8]].mean(axis=0) for group in listed]
        (apart,) = np.nonzero(np.std(typical, axis=0) > 0.9 * overview.sd)
        n_searches = len(listed) * self.n_searches
        for group in listed if len(apart) else []:
            block = X[np.ix_(group, apart)]
            if len(suspects := Overview.of(block).far_out(len(group))):
                for j, rows in outliers(block[:, suspects], n_searches):
                    yield apart[suspects[j]], group[rows], group

    def _coded(self, kind: str, j: int, rows: Ints) -> Finding:
        values = self.values[:, j]
        label = self.labels[j]
        codes = " or ".join(f"{code:.10g}" for code in np.unique(values[rows]))
        rest = np.delete(values, rows)
        first = self.table.row(rows[0])
        more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        text = (
            f"{show(label)} is {codes} in {first}{more}, while its other values lie "
            f"between {rest.min():.4g} and {rest.max():.4g}."
        )
        what = "is 0" if kind == "zero" else "seems to hold a code"
        discreet = (
            f"{show(label)} {what} in {counted(len(rows), 'row')}, far from its other "
            "values."
        )
        return Finding(kind, label, text, first, discreet)
