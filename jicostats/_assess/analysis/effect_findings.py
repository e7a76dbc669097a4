"""The finding of an analysis on single variables, with the readings of its table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.analysis.phrases import NAMED, counted, with_interval
from jicostats._assess.effects.display import MANY_GROUPS, Display, Shown
from jicostats._assess.effects.evidence import DIFFERS, NOT_TESTED, OVERALL_ONLY, SHARED
from jicostats._assess.effects.summary import lost_groups, on_borrowing
from jicostats._base.arrays import Ints
from jicostats._base.messages import series, show
from jicostats._report.tables import number


class EffectSentences:
    """Puts effects of either kind into words."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._groups = display.names.data.design.groups
        self._order = display.verdicts.clearest()
        self._readings = display.verdicts.readings[self._order]
        self._found = self._order[display.verdicts.found[self._order]]
        self._is_partial = display.evidence.kind == "partial"
        self._effect = "effect" if self._is_partial else "association"

    def on_effects(self) -> Iterator[str]:
        """Count the clear effects, and say which differ and which are shared."""
        if (self._readings == NOT_TESTED).all():
            yield "No predictor's effect could be tested."
        elif len(self._found):
            yield self._count(len(self._found))
            yield from self._on_readings()
        elif self._is_partial:
            yield "With the other predictors held fixed, none has a clear effect."
        else:
            yield "Taken one at a time, none is clearly associated with the response."
        yield from self._on_scope()

    def _on_scope(self) -> Iterator[str]:
        """Name the variables and the groups that the effects do not cover in full."""
        display = self._display
        untested = self._with(NOT_TESTED)
        if 0 < len(untested) < len(self._order):
            yield f"The data cannot test {self._names(untested)}."
        yield from lost_groups(display.names.data, display.estimates)
        yield from on_borrowing(display.names.data, display.estimates)

    def on_leads(self) -> Iterator[str]:
        """Name what the table finds, where nothing may be concluded from it."""
        if len(self._found):
            names = self._names(self._found)
            yield f"What the table shows for {names} is a lead for a larger study."

    def _on_readings(self) -> Iterator[str]:
        found = self._found
        effect = self._effect
        if len(self._groups) == 1:
            yield f"The clearest is {self._names(found[:1], self._mean(found[0]))}."
            return
        if len(those := self._with(DIFFERS)):
            yield (
                f"The {effect} differs between the groups for "
                f"{self._names(those, self._furthest_apart(those[0]))}."
            )
            if not self._is_partial:
                yield "Unequal correlations among the predictors can cause that alone."
        if len(those := self._with(SHARED)):
            yield (
                f"The {effect} is shared for "
                f"{self._names(those, self._mean(those[0]))}: it shows in every group, "
                "with no sign of a difference."
            )
        if len(those := self._with(OVERALL_ONLY)):
            figure = f"{self._mean(those[0])}; {self._showing(those[0])}"
            yield (
                f"There is an overall {effect} for {self._names(those, figure)}, but "
                "the data do not show it to be present and alike in every group."
            )

    def _with(self, reading: str) -> Ints:
        return self._order[np.flatnonzero(self._readings == reading)]

    def _count(self, found: int) -> str:
        tested = int(np.sum(self._readings != NOT_TESTED))
        noun = "predictor" if tested == len(self._order) else "testable predictor"
        some = f"{found:,} of {counted(tested, noun)}"
        if self._is_partial:
            verb = "has" if found == 1 else "have"
            return f"With the others held fixed, {some} {verb} a clear effect."
        verb = "is" if found == 1 else "are"
        return f"Taken one at a time, {some} {verb} associated with the response."

    def _names(self, variables: Ints, figure: str = "") -> str:
        """Name some variables, and give the first its figure."""
        names = [show(self._display.name(v)) for v in variables[:NAMED]]
        if len(variables) > NAMED:
            names.append(f"{len(variables) - NAMED:,} more")
        if figure:
            names[0] += f" ({figure})"
        return series(names)

    def _showing(self, v: int) -> str:
        count = self._display.verdicts.n_showing[v]
        return f"clear in {count} of the {len(self._groups)} groups taken alone"

    def _mean(self, v: int) -> str:
        """Write the clearest line of a variable, over all groups."""
        shown = self._display.variable(v)
        pvalues = shown.estimates.pvalue[:, -1]
        if np.isnan(pvalues).all():
            return "no single slope describes it"
        j = int(np.nanargmin(pvalues))
        return f"{shown.phrases[j]} {self._figure(shown, j, -1)}{self._held(shown)}"

    def _furthest_apart(self, v: int) -> str:
        """Write the line, and the two groups, whose intervals are furthest apart."""
        shown = self._display.variable(v)
        lower, upper = shown.estimates.bounds(self._display.alpha)[..., :-1]
        low = np.nan_to_num(upper, nan=np.inf).argmin(axis=1)
        lines = np.arange(len(low))
        lower[lines, low] = np.nan
        high = np.nan_to_num(lower, nan=-np.inf).argmax(axis=1)
        gaps = (lower[lines, high] - upper[lines, low]) * shown.standardiser
        if np.isnan(gaps).all():
            return self._showing(v)
        j = int(np.nanargmax(gaps))
        ends = (
            f"{self._figure(shown, j, g)} in {show(self._groups[g])}"
            for g in (low[j], high[j])
        )
        text = f"{shown.phrases[j]} {' against '.join(ends)}{self._held(shown)}"
        return (
            f"{text}; {self._showing(v)}" if len(self._groups) >= MANY_GROUPS else text
        )

    def _figure(self, shown: Shown, j: int, g: int) -> str:
        values = shown.estimates.with_bounds(self._display.alpha)[:, j, g]
        return with_interval(number(x, 3) for x in values)

    def _held(self, shown: Shown) -> str:
        return f", with {self._display.held(shown.held)}" if shown.held else ""
