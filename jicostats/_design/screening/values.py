"""Look at the numbers of a model, and describe what is probably wrong with them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._base.note import Note
from jicostats._base.warn import warn
from jicostats._core.linalg import unit
from jicostats._design.design import Design, NewRows
from jicostats._design.screening.entries import Columns, Finding, Overview, is_code
from jicostats._design.screening.identifiers import (
    counts_rows,
    marks_units,
    named_as_id,
)
from jicostats._design.screening.text import leave_out, repeated_measures
from jicostats._formula.terms import ModelTerms
from jicostats._frames.columns import Index, as_numbers
from jicostats._frames.table import Table

_LISTED = 3  # A warning describes this many findings of one kind, and names the rest.
_MOST_ROWS_NAMED = 10
_SMALLEST = 1e-150  # The square of a smaller number is about to underflow.
_FEWEST_WEIGHTS = 20  # Among fewer rows, one may well have half of the weight.
_REMEDIES = {
    "code": "Such codes are fitted as numbers. If they mark missing values, replace "
    "them with NaN.",
    "zero": "If 0 stands for a value that was not measured, replace it with NaN.",
    "outlier": "One such value can decide the whole fit. Check for a slipped decimal "
    "or another unit, and correct it or set it to NaN. If it is right, transform the "
    "column.",
    "weight": "A row with such a weight can decide the whole fit. Check for a slipped "
    "decimal or a code for missing values, and correct it or set it to NaN.",
}

# Only this many predictors are searched: those most correlated with the response.
_SEARCHED = 100
# The first, quick regression has this many more rows than predictors.
_SPARE_ROWS = 20
# A fit is exact if it leaves this share of the response's spread, as rounding to six
# digits would.
_EXACT = 1e-5
# A response that needs more predictors than this is not reported.
_FEW = 5


@dataclass(frozen=True)
class Screen:
    """The complete rows of a model, or of one partition, and their names.

    ``filled`` marks the entries of X that were imputed, and ``table`` still has their
    gaps. They are not examined: a mean that one outlier has spoilt would hide it.
    """

    X: Floats
    y: Floats
    codes: Ints
    table: Table
    design: Design
    spec: ModelTerms
    weights: Floats | None = None
    filled: Bools | None = None

    @cached_property
    def _whole(self) -> Columns:
        return Columns(self.X, self.design.labels, self.codes, self.table, y=self.y)

    @property
    def spread(self) -> Floats:
        """The mean and the standard deviation of each column of X."""
        return np.array([self._whole.overview.mean, self._whole.overview.sd])

    def findings(self, *, rescaled: bool) -> list[Finding]:
        """Examine all. Predictors in tiny units are refused unless ``rescaled``."""
        response = self._alone(self.y, self.design.response)
        exempt = len(self.design.terms) if rescaled else 0
        plain, unasked = self._plain_columns()
        with np.errstate(all="ignore"):
            _require_ordinary_units(self._whole, exempt)
            _require_ordinary_units(response, 0)
            if not np.isfinite(np.append(self.spread[1], response.overview.sd)).all():
                return []  # the squares overflow, which the fit reports
            found = response.findings(measured=True)
            for columns, places in self._observed():
                found += columns.findings(measured=plain[places])
                found += self._identifiers(columns, unasked[places])
            return [*found, *self._inside_terms(), *self._in_weights(), *self._leaks()]

    def _alone(self, values: Floats, label: Hashable) -> Columns:
        return Columns(values[:, None], [label], self.codes, self.table)

    def _observed(self) -> Iterator[tuple[Columns, Ints]]:
        """Cut X into blocks of observed entries, and say which columns each has."""
        whole = self._whole
        if self.filled is None:
            yield whole, np.arange(self.X.shape[1])
            return
        has_gaps = self.filled.any(axis=0)
        if len(places := np.flatnonzero(~has_gaps)):
            rest = replace(whole, values=self.X[:, places], labels=whole.labels[places])
            yield rest, places
        # The bar for an outlier is as high as if all suspects were searched together.
        suspects = whole.overview.far_out(len(self.X))
        whole = replace(whole, n_searches=max(len(suspects), 1))
        for j in np.flatnonzero(has_gaps & ~self.filled.all(axis=0)).tolist():
            yield whole.column(j, ~self.filled[:, j]), np.array([j])

    def _plain_columns(self) -> tuple[Bools, Bools]:
        """Mark the columns of X that copy the data, and the dot's among them."""
        plain, unasked = np.zeros((2, self.X.shape[1]), dtype=bool)
        places = self.design.layout.plain
        plain[places] = True
        unasked[places] = ~np.isin(self.spec.block, list(self.spec.typed))
        unasked[len(self.design.terms) :] = False
        return plain, unasked

    def _inside_terms(self) -> Iterator[Finding]:
        """Look before the transform too: the log of 999 is no longer far out."""
        read = (column for part in self.spec.evaluated for column in part.columns)
        for label in dict.fromkeys(column.label for column in read if column.numeric):
            values = as_numbers(self.table.column(label), label)
            column = self._alone(values, label).column(0, ~np.isnan(values))
            if len(column.values):
                yield from column.codes_for_missing(measured=True)

    def _in_weights(self) -> Iterator[Finding]:
        """Find a weight that is a code or an outlier, or outweighs all others."""
        weights = self.weights
        name = self.design.weights
        if weights is None:
            return
        label = "weights" if name is None else name
        heaviest = int(weights.argmax())
        if weights[heaviest] > 2 * np.median(weights):  # a light row does no harm
            for finding in self._alone(weights, label).findings(measured=False):
                yield finding._replace(kind="weight")
        share = weights[heaviest] / weights.sum()
        if share > 0.5 and len(weights) >= _FEWEST_WEIGHTS:
            row = self.table.row(heaviest)
            text = (
                f"{show(label)} is {weights[heaviest]:.6g} in {row}, more than in "
                f"{len(weights) - 1:,} other rows together."
            )
            discreet = f"{show(label)} is more in 1 row than in all others together."
            yield Finding("weight", label, text, row, discreet)

    def _identifiers(self, columns: Columns, unasked: Bools) -> Iterator[Finding]:
        """Find whole-numbered predictors that seem to number rows or units."""
        low, high, _, sd, _ = columns.overview
        whole = (low == np.rint(low)) & (high == np.rint(high)) & (high - low >= 4)
        among = np.flatnonzero(whole & unasked)
        if not len(among):
            return
        steps = np.diff(columns.values[:20, among], axis=0)
        in_order = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
        # Evenly spread values have a standard deviation of their range over √12.
        uniform = np.abs(sd / (high - low) - 12**-0.5)[among] < 0.04
        likely = uniform | in_order & steps.any(axis=0)
        for j, is_likely in zip(among, likely, strict=True):
            label = columns.labels[j]
            values = columns.values[:, j]
            is_named = named_as_id(label)
            if not (is_likely or is_named):
                continue
            if counts_rows(values) or (is_named and pd.Index(values).is_unique):
                yield Finding(
                    "counter",
                    label,
                    f"{show(label)} looks like a row number or an identifier, yet is "
                    "fitted as a measurement. If it is none, "
                    f"{leave_out(label, self.spec)}.",
                )
            elif marks_units(label, values):
                yield Finding("units", label, repeated_measures(label, "a measurement"))

    def _leaks(self) -> Iterator[Finding]:
        """Look for the response among the predictors. Filled entries would blur it."""
        samples = [(self.X, self.y, self._whole.overview)]
        if self.filled is not None and (complete := ~self.filled.any(axis=1)).any():
            X = self.X[complete]
            y = self.y[complete]
            samples.append((X, y, Overview.of(X, y)))
        for X, y, overview in samples:
            correlations = np.where(overview.sd > 0, overview.xy / overview.sd, 0)
            if np.ptp(y) > 0 and len(columns := reproducing(X, y, correlations)):
                yield Finding(
                    "leak",
                    None,
                    f"The response {show(self.design.response)} is an exact linear "
                    f"function of {listing(self.design.labels[columns])}, so the fit "
                    "will be perfect and say nothing. Leave out what was computed from "
                    "the response.",
                )


def report(findings: Iterable[Finding]) -> None:
    """Warn once of each kind of trouble, with the first finding in each column."""
    kinds: dict[str, dict[Hashable, Finding]] = {}
    for finding in findings:
        kinds.setdefault(finding.kind, {}).setdefault(finding.label, finding)
    for kind, by_column in kinds.items():
        firsts = list(by_column.values())
        notes = [Note(x.text, discreet=x.discreet) for x in firsts[:_LISTED]]
        if rest := firsts[_LISTED:]:
            discreet = None
            if any(finding.row for finding in rest):
                discreet = f"The same goes for {listing(x.label for x in rest)}."
            notes.append(Note(f"The same goes for {_by_row(rest)}.", discreet=discreet))
        warn(Note.led_by(*notes, _REMEDIES.get(kind, "")), "DataWarning")


def _by_row(findings: list[Finding]) -> str:
    """Name columns together with the row in which each has its trouble."""
    by_row: dict[str, list[Hashable]] = {}
    for finding in findings:
        by_row.setdefault(finding.row, []).append(finding.label)
    places = [
        f"{listing(labels)} in {row}" if row else listing(labels)
        for row, labels in by_row.items()
    ]
    rest = [x for labels in list(by_row.values())[_MOST_ROWS_NAMED:] for x in labels]
    if rest:
        places[_MOST_ROWS_NAMED:] = [f"and in other rows for {listing(rest)}"]
    return "; ".join(places)


def warn_of_new_extremes(rows: NewRows, labels: Index, spread: Floats, n: int) -> None:
    """Name new values far beyond any that the n rows of the fit can have held."""
    mean, sd = spread
    X = rows.X
    if not rows.complete.any():
        return
    # No row lies more than √n standard deviations from the mean of its own sample.
    bar = np.where(sd > 0, sd, np.inf) * max(12, 1.5 * np.sqrt(n))
    ends = np.array([end(X[rows.complete], axis=0) for end in (np.min, np.max)])
    bars = np.where(is_code(ends) & (np.abs(ends) > 9), bar.clip(max=8 * sd), bar)
    sides, columns = np.nonzero((np.abs(ends - mean) > bars) & (sd > 0))
    if len(columns):
        j = int(columns[0])
        value = ends[sides[0], columns[0]]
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


def _require_ordinary_units(columns: Columns, exempt: int) -> None:
    """Refuse columns, after the first few, whose squares vanish."""
    size = np.maximum(-columns.overview.low, columns.overview.high)
    (tiny,) = np.nonzero((size > 0) & (size < _SMALLEST))
    if names := [columns.labels[j] for j in tiny[tiny >= exempt]]:
        raise ValueError(
            f"The values of {listing(names)} are so small that their squares vanish. "
            "Express them in smaller units."
        )


def reproducing(X: Floats, y: Floats, correlations: Floats) -> Ints:
    """Give the columns of which y is a linear function, if they are few."""
    n = len(y)
    none = np.zeros(0, np.intp)
    count = min(_SEARCHED, int(np.count_nonzero(correlations)), (n - _FEW) // 2)
    if count < 1:
        return none
    columns = np.argsort(-np.abs(correlations), kind="stable")[:count]
    # Nearly always a few rows show that there is nothing to find.
    some = np.linspace(0, n - 1, min(n, count + _SPARE_ROWS), dtype=np.intp)
    table = np.column_stack([np.ones(len(some)), X[np.ix_(some, columns)], y[some]])
    left = np.asarray(np.linalg.qr(table, mode="r"))[-1, -1]
    if abs(left) > _EXACT * y.std() * np.sqrt(len(some)):
        return none
    for _ in range(2):  # with all of them, and then with those that count
        centred = X[:, columns] - X[:, columns].mean(axis=0)
        scaled = unit(centred.T).T
        target = unit(y - y.mean())
        slopes = np.linalg.lstsq(scaled, target, rcond=1e-10)[0]
        if np.linalg.norm(target - scaled @ slopes) > _EXACT:
            return none
        columns = columns[np.abs(slopes) > 100 * _EXACT]
    return np.sort(columns) if len(columns) <= _FEW else none
