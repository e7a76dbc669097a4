"""What summaries, plots and findings show of a variable, under the reader's names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from jicostats._assess.effects.contrasts import (
    Profile,
    observed,
    profile,
    read_contrast,
)
from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.effects.meta_analysis import MetaAnalysis
from jicostats._assess.effects.pooling import Estimates
from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, no_such, series, show
from jicostats._base.note import Refusal
from jicostats._design import meaning
from jicostats._report.names import Names
from jicostats._report.tables import number

# From so many groups on, they are also described as a sample of sites. With fewer, τ
# is too uncertain to be read (Higgins, Thompson and Spiegelhalter 2009).
MANY_GROUPS = 5


@dataclass(frozen=True)
class Shown:
    """One variable, as some lines of estimates.

    Attributes
    ----------
    effects : EffectEstimates
        What the lines come from.
    name : str
        That of the variable. ``heading`` adds the reference, if the lines have one.
    shape : str
        A "slope" is one line, which stands for the variable. The lines of "levels" and
        of a "curve" are changes from a reference. Those of "columns" are slopes.
    lines, phrases : list of str
        What each line is, for a table and within a sentence on the variable.
    contrasts : tuple
        Some columns, and the weights that each line gives to their slopes.
    standardiser : ndarray of shape (lines,)
        Brings each line to standard deviations of the response.
    held : dict
        As in `Profile`.
    interacts : bool
        Whether the variable is tested with interactions, which its lines leave out.
    outside : ndarray of shape (lines, groups + 1), or None
        Marks the points of a curve that a group could only extrapolate to.
    """

    effects: EffectEstimates
    name: str
    heading: str
    shape: Literal["slope", "levels", "curve", "columns"]
    lines: list[str]
    phrases: list[str]
    estimates: Estimates
    contrasts: tuple[Ints, Floats]
    standardiser: Floats
    held: Mapping[Hashable, Any]
    interacts: bool = False
    outside: Bools | None = None

    @property
    def is_one_line(self) -> bool:
        """Whether the variable's tests are those of its one slope, and of no more."""
        return self.shape == "slope" and not self.interacts

    @cached_property
    def sites(self) -> MetaAnalysis:
        """The groups as a sample, for each line."""
        sampled = self.effects.as_sample(*self.contrasts)
        if self.outside is not None:
            sampled.se[self.outside] = np.nan
        return MetaAnalysis.of(sampled)


class Display:
    """The effects of one kind, judged at alpha, with the names for a reader."""

    def __init__(self, names: Names, estimates: EffectEstimates, alpha: float) -> None:
        self.names = names
        self.as_written = self
        if estimates.as_written is not estimates:
            self.names = names.hierarchical
            self.as_written = Display(names, estimates.as_written, alpha)
        self.estimates = estimates
        self.alpha = alpha
        self.verdicts = estimates.by_variable(alpha)
        self._shown: dict[int, Shown] = {}

    def name(self, v: int) -> str:
        """Name a variable, or an interaction."""
        return str(self.names.variable(self.estimates.variables.names[v]))

    def variable(self, v: int) -> Shown:
        """Show a variable by its slope, its levels or its curve, if that can be had."""
        if v not in self._shown:
            variables = self.estimates.variables
            shown = self.columns(variables.own([v]))
            is_level = self.names.is_level[variables.first_column[v]]
            is_plain = variables.is_single[v] and not is_level
            if not is_plain and not variables.is_interaction[v]:
                with suppress(Refusal):
                    shown = self._along(v, shown)
            shown = replace(shown, interacts=len(variables.including([v])) > 1)
            self._shown[v] = shown
        return self._shown[v]

    def find(self, label: object) -> tuple[int | None, Shown]:
        """Show a variable or a column, and give the number of its verdict, if any."""
        written = self.as_written
        variables = self.estimates.variables.labels
        columns = written.names.original.design.labels.tolist()
        if label in variables:
            return variables.index(label), self.variable(variables.index(label))
        if label not in columns:
            known = dict.fromkeys([*variables, *columns])
            raise ValueError(no_such("term", label, known))
        j = columns.index(label)
        v = int(written.estimates.variables.of_column[j])
        has_verdict = written is self and self.estimates.variables.is_single[v]
        return v if has_verdict else None, written.columns(np.array([j]))

    def term(self, term: object) -> Shown:
        """Show the one slope of a variable, of a column or of a contrast."""
        written = self.as_written
        labels = written.names.original.design.labels.tolist()
        if term in [*self.estimates.variables.labels, *labels]:
            _, shown = self.find(term)
            if len(shown.lines) > 1:
                own = self.names.original.design.labels[shown.contrasts[0]]
                raise ValueError(
                    f"{show(term)} has more than one slope. Name one of its columns, "
                    f"{listing(own)}, or a contrast of them."
                )
            return shown
        columns, weights, _ = read_contrast(term, labels)
        parts = zip(weights, columns, strict=True)
        line = " ".join(f"{w:+g} {written.names.columns[j]}" for w, j in parts)
        return replace(
            written.columns(columns[:1]),
            lines=[term if isinstance(term, str) else line],
            estimates=written.estimates.combine(columns, weights[None])[0],
            contrasts=(columns, weights[None]),
        )

    def columns(self, columns: Ints) -> Shown:
        """Show the slopes of some columns of one variable."""
        estimates = self.estimates
        name = self.name(estimates.variables.of_column[columns[0]])
        lines = [str(self.names.columns[j]) for j in columns]
        phrases = ["slope" if line == name else f"slope of {line}," for line in lines]
        return Shown(
            estimates,
            name,
            name,
            "slope" if len(columns) == 1 else "columns",
            lines,
            phrases,
            estimates.slopes.take(columns),
            (columns, np.eye(len(columns))),
            self._standardiser(columns),
            {},
        )

    def profile(self, v: int, values: list[Any] | None = None) -> Profile:
        """Give the changes along a variable that is no interaction."""
        (name,) = self.estimates.variables.names[v]
        return profile(self.names.original, self.estimates, name, values)

    def value(self, value: Any) -> str:
        """Write a number or a level."""
        if isinstance(value, float):
            return f"{value:.4g}" if abs(value) < 1e4 else number(value)
        return str(self.names.of(value))

    def held(self, held: Mapping[Hashable, Any]) -> str:
        """Write the values at which other variables are held."""
        return series(self._setting(name, " at ", held[name]) for name in held)

    def _setting(self, name: Hashable, link: str, value: Any) -> str:
        """Write a variable and its value, or a class such as "age > 65" alone."""
        seen = observed(self.names.original, name)
        if seen is not None and seen.examples and isinstance(value, str):
            return self.value(value)
        return f"{self.names.of(name)}{link}{self.value(value)}"

    def _standardiser(self, columns: Ints) -> Floats:
        """Count a change of level as 1, and a number by its standard deviation.

        In a product, those of its factors multiply.
        """
        estimates = self.estimates
        variables = estimates.variables
        per_sd: Floats = estimates.per_response_sd
        of_column = np.where(self.names.is_level, per_sd, estimates.standardiser)
        names = variables.names[variables.of_column[columns[0]]]
        factors = [
            variables.names.index((n,)) for n in names if (n,) in variables.names
        ]
        spreads = [np.unique((of_column / per_sd)[variables.own([v])]) for v in factors]
        if len(names) > 1 and [len(one) for one in spreads] == [1] * len(names):
            return per_sd[columns] * float(np.prod(spreads))
        return of_column[columns]

    def _along(self, v: int, columns: Shown) -> Shown:
        """Describe a variable by changes along it, which no coding alters."""
        data = self.names.original
        (name,) = self.estimates.variables.names[v]
        seen = observed(data, name)
        if seen is None:
            return columns
        if seen.levels is None and meaning.is_straight(data.design, name):
            unit = self.profile(v, [seen.median + 1])
            return replace(
                columns,
                estimates=unit.estimates,
                contrasts=unit.contrasts,
                held=unit.held,
            )
        values = seen.levels[1:] if seen.levels else np.asarray(seen.quantiles).tolist()
        if not values:
            return columns
        along = self.profile(v, values)
        reference = self.value(along.reference)
        along.estimates.put(along.outside, Estimates.missing(1))
        per_sd = self.estimates.per_response_sd[columns.contrasts[0][0]]
        shape: Literal["slope", "levels", "curve"] = "curve"
        if seen.levels:
            shape = "levels" if len(values) > 1 else "slope"
        return replace(
            columns,
            heading=f"{columns.name} (vs {reference})",
            shape=shape,
            lines=[self._setting(name, ": ", value) for value in values],
            phrases=[
                f"change from {reference} to {self.value(value)}," for value in values
            ],
            estimates=along.estimates,
            contrasts=along.contrasts,
            standardiser=np.full(len(values), per_sd),
            held=along.held,
            outside=along.outside,
        )
