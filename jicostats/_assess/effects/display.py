"""What summaries, plots and findings show of a variable, under the reader's names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from jicostats._assess.effects.combinations import Estimates
from jicostats._assess.effects.evidence import EffectEvidence
from jicostats._assess.effects.heterogeneity import heterogeneity
from jicostats._assess.effects.profile import Profile, in_range, observed, profile
from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import series
from jicostats._base.refusal import Refusal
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
    name : str
        That of the variable. ``heading`` adds the reference, if the lines have one.
    shape : str
        A "slope" is one line, which stands for the variable. The lines of "levels" and
        of a "curve" are changes from a reference. Those of "columns" are slopes.
    lines, phrases : list of str
        What each line is, for a table and within a sentence on the variable.
    standardiser : ndarray of shape (lines,)
        Brings each line to standard deviations of the response.
    held : dict
        As in `Profile`.
    """

    name: str
    heading: str
    shape: Literal["slope", "levels", "curve", "columns"]
    lines: list[str]
    phrases: list[str]
    estimates: Estimates
    standardiser: Floats
    held: Mapping[Hashable, Any]


class Display:
    """The effects of one kind, judged at alpha, with the names for a reader."""

    def __init__(self, names: Names, evidence: EffectEvidence, alpha: float) -> None:
        self.names = names
        self.evidence = evidence
        self.estimates = evidence.estimates
        self.alpha = alpha
        self.verdicts = evidence.by_variable(alpha)
        self._shown: dict[int, Shown] = {}

    def name(self, v: int) -> str:
        """Name a variable, or an interaction."""
        return str(self.names.variable(self.estimates.variables.names[v]))

    def variable(self, v: int) -> Shown:
        """Show a variable by its slope, its levels or its curve, if that can be had."""
        if v not in self._shown:
            variables = self.estimates.variables
            shown = self.columns(variables.own([v]))
            is_plain = (
                variables.is_single[v]
                and not self.names.is_level[variables.first_column[v]]
            )
            if not is_plain and len(variables.names[v]) == 1:
                with suppress(Refusal):
                    shown = self._along(v, shown)
            self._shown[v] = shown
        return self._shown[v]

    def columns(self, columns: Ints) -> Shown:
        """Show the slopes of some columns of one variable."""
        estimates = self.estimates
        name = self.name(estimates.variables.of_column[columns[0]])
        lines = [str(self.names.columns[j]) for j in columns]
        standardiser = estimates.standardiser[columns]
        dummies = self.names.is_level[columns]
        standardiser = np.where(dummies, estimates.per_response_sd, standardiser)
        shape: Literal["slope", "columns"] = "slope" if len(columns) == 1 else "columns"
        phrases = ["slope" if line == name else f"slope of {line}," for line in lines]
        return Shown(
            name,
            name,
            shape,
            lines,
            phrases,
            estimates.slopes.take(columns),
            standardiser,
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
        return series(f"{self.names.of(k)} at {self.value(v)}" for k, v in held.items())

    def between_sites(self, estimates: Estimates) -> dict[str, Floats] | None:
        """Describe the groups as a sample, if enough have slopes of their own."""
        own = ~self.estimates.borrows
        if own.sum() < MANY_GROUPS:
            return None
        slope, se = (x[:, :-1][:, own] for x in (estimates.value, estimates.se))
        return heterogeneity(slope, se, self.alpha)

    def _along(self, v: int, columns: Shown) -> Shown:
        """Describe a variable by changes along it, which no coding alters."""
        data = self.names.original
        (name,) = self.estimates.variables.names[v]
        seen = observed(data, name)
        if seen is None:
            return columns
        if seen.levels is None and meaning.is_straight(data.design, name):
            unit = self.profile(v, [seen.median + 1])
            return replace(columns, estimates=unit.estimates, held=unit.held)
        values = seen.levels[1:] if seen.levels else np.asarray(seen.quantiles).tolist()
        if not values:
            return columns
        along = self.profile(v, values)
        reference = self.value(along.reference)
        estimates = along.estimates
        outside = ~in_range(seen, values, estimates.value.shape[1])
        estimates.put(outside, Estimates.missing(int(outside.sum())))
        shape: Literal["slope", "levels", "curve"] = "curve"
        if seen.levels:
            shape = "levels" if len(values) > 1 else "slope"
        return Shown(
            name=columns.name,
            heading=f"{columns.name} (vs {reference})",
            shape=shape,
            lines=[f"{columns.name}: {self.value(value)}" for value in values],
            phrases=[
                f"change from {reference} to {self.value(value)}," for value in values
            ],
            estimates=estimates,
            standardiser=np.full(len(values), self.estimates.per_response_sd),
            held=along.held,
        )
