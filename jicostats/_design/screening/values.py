"""Look at the numbers of a model, and describe what is probably wrong with them.

A few cheap passes over all columns pick the suspects, and only those are examined.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._base.warn import warn
from jicostats._core.fit import members
from jicostats._design.design import Design, NewRows
from jicostats._design.screening.extremes import is_code, missing_codes, wild_cells
from jicostats._design.screening.identifiers import (
    counts_rows,
    marks_units,
    named_as_id,
)
from jicostats._design.screening.leakage import reproducing
from jicostats._design.screening.text import leave_out, repeated_measures
from jicostats._formula.terms import ModelTerms
from jicostats._frames.columns import Index, as_numbers
from jicostats._frames.table import Table

_LISTED = 3  # A warning describes this many findings of one kind, and names the rest.
# Columns are read in strips of this many numbers, which stay in the processor's cache.
# If X is stored by rows, a strip is at least this wide: narrow ones are slow to read.
_CHUNK, _SHORTEST_RUN = 2**17, 1024
_SMALLEST = 1e-150  # The square of a smaller number is about to underflow.
_FEWEST_ROWS = 20  # A smaller group is not searched for wild cells on its own.
_REMEDIES = {
    "code": "Such codes are fitted as numbers. If they mark missing values, replace "
    "them with NaN.",
    "wild": "One such value can decide the whole fit. Check for a slipped decimal or "
    "another unit, and correct it or set it to NaN. If it is right, transform the "
    "column.",
}


class Finding(NamedTuple):
    """One kind of trouble in one column."""

    kind: str
    label: Hashable
    text: str


class _Profile(NamedTuple):
    """Each column's ends, mean, standard deviation, and product with a centred y."""

    low: Floats
    high: Floats
    mean: Floats
    sd: Floats
    xy: Floats

    @classmethod
    def of(cls, X: Floats, y: Floats | None = None) -> _Profile:
        low, high, sums, squares, xy = np.empty((5, X.shape[1]))
        ones_and_y = np.ones((2, len(X)))
        ones_and_y[1] = 0 if y is None else y - y.mean()
        step = max(_CHUNK // len(X), 1 if X.flags.f_contiguous else _SHORTEST_RUN)
        for start in range(0, X.shape[1], step):
            at = slice(start, start + step)
            strip = X[:, at]
            sums[at], xy[at] = ones_and_y @ strip
            squares[at] = np.einsum("ij,ij->j", strip, strip)
            low[at], high[at] = strip.min(axis=0), strip.max(axis=0)
        mean, varies = sums / len(X), low < high
        sd = np.sqrt((squares / len(X) - mean**2).clip(0))
        # That formula loses its digits where the spread is small beside the mean.
        narrow = ~(sd > 1e-5 * np.abs(mean)) & varies
        sd[narrow] = X[:, narrow].std(axis=0)
        return cls(low, high, mean, sd * varies, xy - ones_and_y[1].sum() * mean)

    def far_out(self, rows: int) -> Ints:
        """Give the columns in which one cell has much of the sum of squares."""
        reach = np.maximum(self.high - self.mean, self.mean - self.low)
        bar = min(np.sqrt(rows / 7), 12) * self.sd
        return np.flatnonzero((reach > bar) & (self.sd > 0))


@dataclass(frozen=True)
class Screen:
    """The complete rows of a model, or of one partition, and their names."""

    X: Floats
    y: Floats
    codes: Ints
    table: Table
    design: Design
    spec: ModelTerms

    @cached_property
    def _profile(self) -> _Profile:
        return _Profile.of(self.X, self.y)

    @property
    def spread(self) -> Floats:
        """The mean and the standard deviation of each column of X."""
        return np.array([self._profile.mean, self._profile.sd])

    def findings(self, *, rescaled: bool) -> list[Finding]:
        """Examine all. Predictors in tiny units are refused unless ``rescaled``."""
        design, y = self.design, self.y[:, None]
        with np.errstate(all="ignore"):
            profile, response = self._profile, _Profile.of(y)
            exempt = len(design.terms) if rescaled else 0
            _require_ordinary_units(profile, design.labels, exempt)
            _require_ordinary_units(response, [design.response], 0)
            if not np.isfinite(np.append(profile.sd, response.sd)).all():
                return []  # the squares overflow, which the fit reports
            return [
                *self._in_columns(y, response, [design.response]),
                *self._in_columns(self.X, profile, design.labels),
                *self._codes_inside_terms(),
                *self._identifiers(),
                *self._leakage(),
            ]

    def _in_columns(
        self, X: Floats, profile: _Profile, labels: Any
    ) -> Iterator[Finding]:
        coded = set()
        for j in np.flatnonzero(is_code(profile.low) | is_code(profile.high)).tolist():
            for finding in self._codes(X[:, j], labels[j]):
                coded.add(j)
                yield finding
        for j, rows, among in self._wild(X, profile):
            if j not in coded:
                rest = X[np.setdiff1d(among, rows), j]
                more, others = "", "other values"
                if len(rows) > 1:
                    more = f" and is as far out in {len(rows) - 1} more"
                if len(among) < len(X):
                    others += " in that group"
                yield Finding(
                    "wild",
                    labels[j],
                    f"{show(labels[j])} is {X[rows[0], j]:.6g} in "
                    f"{self.table.row(rows[0])}{more}, while its {others} lie between "
                    f"{rest.min():.4g} and {rest.max():.4g}.",
                )

    def _wild(self, X: Floats, profile: _Profile) -> Iterator[tuple[int, Ints, Ints]]:
        """Yield a column, its wild rows, and the rows that they were judged among."""
        suspects, everyone = profile.far_out(len(X)), np.arange(len(X))
        if len(suspects):
            for j, rows in wild_cells(X[:, suspects]):
                yield suspects[j], rows, everyone
        # Where the groups lie far apart, a wild cell can hide between them.
        listed = members(self.codes, self.codes.max() + 1)
        listed = [group for group in listed if len(group) >= _FEWEST_ROWS]
        if len(listed) < 2 or not profile.sd.any():
            return
        typical = np.array(
            [X[group[:: len(group) // 8]].mean(axis=0) for group in listed]
        )
        (apart,) = np.nonzero(typical.std(axis=0) > 0.9 * profile.sd)
        for group in listed if len(apart) else []:
            block = X[np.ix_(group, apart)]
            if len(suspects := _Profile.of(block).far_out(len(group))):
                for j, rows in wild_cells(block[:, suspects], len(listed)):
                    yield apart[suspects[j]], group[rows], group

    def _codes(self, values: Floats, label: Hashable) -> Iterator[Finding]:
        if len(rows := missing_codes(values)):
            codes = " or ".join(f"{code:.10g}" for code in np.unique(values[rows]))
            rest, where = np.delete(values, rows), self.table.row(rows[0])
            if len(rows) > 1:
                where += f" and {len(rows) - 1:,} more"
            yield Finding(
                "code",
                label,
                f"{show(label)} is {codes} in {where}, while its other values lie "
                f"between {rest.min():.4g} and {rest.max():.4g}.",
            )

    def _codes_inside_terms(self) -> Iterator[Finding]:
        """Look before the transform too: the log of 999 is no longer far out."""
        terms = (e for e in self.spec.evaluated if not e.is_column)
        for label in dict.fromkeys(
            c.label for e in terms for c in e.columns if c.numeric
        ):
            values = as_numbers(self.table.column(label), label)
            if is_code(np.array([values.min(), values.max()])).any():
                yield from self._codes(values, label)

    def _identifiers(self) -> Iterator[Finding]:
        """Find whole-numbered predictors that seem to number rows or units."""
        low, high, _, sd, _ = self._profile
        labels, spec = self.design.labels, self.spec
        plain = self.design.layout.plain
        whole = (low == np.rint(low)) & (high == np.rint(high)) & (high - low >= 4)
        chosen = whole[plain] & (plain < len(self.design.terms))
        columns = plain[chosen & ~np.isin(spec.block, list(spec.typed))]
        if not len(columns):
            return
        steps = np.diff(self.X[:20, columns], axis=0)
        in_order = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
        # Evenly spread values have a standard deviation of their range over √12.
        uniform = np.abs(sd / (high - low) - 12**-0.5)[columns] < 0.04
        for j, likely in zip(
            columns, uniform | in_order & steps.any(axis=0), strict=True
        ):
            label, values = labels[j], self.X[:, j]
            if not (likely or named_as_id(label)):
                continue
            if counts_rows(values) or (
                named_as_id(label) and pd.Index(values).is_unique
            ):
                yield Finding(
                    "counter",
                    label,
                    f"{show(label)} looks like a row number or an identifier, yet is "
                    "fitted as a measurement. If it is none, "
                    f"{leave_out(label, spec)}.",
                )
            elif marks_units(label, values):
                yield Finding("units", label, repeated_measures(label, "a measurement"))

    def _leakage(self) -> Iterator[Finding]:
        *_, sd, xy = self._profile
        correlations = np.where(sd > 0, xy / sd, 0)
        if np.ptp(self.y) > 0 and len(
            columns := reproducing(self.X, self.y, correlations)
        ):
            yield Finding(
                "leak",
                None,
                f"The response {show(self.design.response)} is an exact linear "
                f"function of {listing(self.design.labels[columns])}, so the fit will "
                "be perfect and say nothing. Leave out what was computed from the "
                "response.",
            )


def report(findings: Iterable[Finding]) -> None:
    """Warn once of each kind of trouble, with the first finding in each column."""
    kinds: dict[str, dict[Hashable, str]] = {}
    for kind, label, text in findings:
        kinds.setdefault(kind, {}).setdefault(label, text)
    for kind, by_column in kinds.items():
        texts, more = list(by_column.values())[:_LISTED], list(by_column)[_LISTED:]
        if more:
            texts.append(f"The same goes for {listing(more)}.")
        warn(" ".join([*texts, _REMEDIES.get(kind, "")]).strip(), "DataWarning")


def warn_of_new_extremes(rows: NewRows, labels: Index, spread: Floats, n: int) -> None:
    """Name new values far beyond any that the n rows of the fit can have held."""
    (mean, sd), X = spread, rows.X
    if not rows.complete.any():
        return
    # No row lies more than √n standard deviations from the mean of its own sample.
    bar = np.where(sd > 0, sd, np.inf) * max(12, 1.5 * np.sqrt(n))
    ends = np.array([end(X[rows.complete], axis=0) for end in (np.min, np.max)])
    bars = np.where(is_code(ends) & (np.abs(ends) > 9), bar.clip(max=8 * sd), bar)
    sides, columns = np.nonzero((np.abs(ends - mean) > bars) & (sd > 0))
    if len(columns):
        j, value = int(columns[0]), ends[sides[0], columns[0]]
        row = rows.index[int(np.argmax((X[:, j] == value) & rows.complete))]
        more = labels[np.setdiff1d(columns, j)]
        others = f"Some values of {listing(more)} are as far out. " if len(more) else ""
        warn(
            f"{show(labels[j])} is {value:.6g} in row {show(row)}, while at the fit "
            f"its mean was {mean[j]:.4g} and its SD {sd[j]:.3g}. {others}Such rows "
            "cannot be predicted. Check for another unit, a slipped "
            "decimal or a code for missing values.",
            "DataWarning",
        )


def _require_ordinary_units(profile: _Profile, labels: Any, exempt: int) -> None:
    """Refuse columns, after the first few, whose squares vanish."""
    size = np.maximum(-profile.low, profile.high)
    (tiny,) = np.nonzero((size > 0) & (size < _SMALLEST))
    if names := [labels[j] for j in tiny[tiny >= exempt]]:
        raise ValueError(
            f"The values of {listing(names)} are so small that their squares vanish. "
            "Express them in smaller units."
        )
