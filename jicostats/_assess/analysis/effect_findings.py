"""The finding of an analysis on single predictors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.analysis.phrases import NAMED, with_interval
from jicostats._assess.effects.evidence import (
    DIFFERS,
    NO_EVIDENCE,
    OVERALL_ONLY,
    SHARED,
    EffectEvidence,
)
from jicostats._base.arrays import Ints
from jicostats._base.messages import series, show
from jicostats._report.tables import number
from jicostats._sources.data import Data

NO_PARTIAL_EFFECT = "With the others held fixed, no predictor has a clear effect."


class EffectSentences:
    """Puts effects of either kind into words."""

    def __init__(self, data: Data, evidence: EffectEvidence, alpha: float) -> None:
        self._evidence = evidence
        self._alpha = alpha
        self._groups = data.design.groups
        self._terms = data.design.terms

    def on_partial(self) -> Iterator[str]:
        """Count the clear effects, and say which differ and which are shared."""
        evidence = self._evidence
        order = evidence.clearest(self._alpha)
        readings = evidence.readings(self._alpha)[order]
        if not (found := int(np.sum(readings != NO_EVIDENCE))):
            yield NO_PARTIAL_EFFECT
            return
        verb = "has" if found == 1 else "have"
        counted = self._counted(found)
        yield f"With the others held fixed, {counted} {verb} a clear effect."
        if len(self._groups) == 1:
            yield f"The clearest is {self._with_mean(order[:1])}."
            return
        if len(terms := order[readings == DIFFERS]):
            ends = self._furthest_apart(terms[0])
            yield f"The groups differ in {self._listed(terms, ends)}."
        unsettled = evidence.may_differ(self._alpha)[order]
        if len(terms := order[(readings == SHARED) & ~unsettled]):
            yield f"Shared, with no clear difference: {self._with_mean(terms)}."
        if len(terms := order[unsettled | (readings == OVERALL_ONLY)]):
            yield f"It is open whether the groups share {self._with_mean(terms)}."

    def on_marginal(self) -> Iterator[str]:
        """Leave their differences out: unequal correlations alone can make them."""
        evidence = self._evidence
        order = np.argsort(evidence.pvalue[: len(self._terms), -1], kind="stable")
        clear = order[evidence.adjusted[order] <= self._alpha]
        if not len(clear):
            yield "Taken one at a time, none clearly goes with the response on average."
            return
        verb = "goes" if len(clear) == 1 else "go"
        yield (
            f"Taken one at a time, {self._counted(len(clear))} {verb} with the "
            f"response, most clearly {self._with_mean(clear[:1])}."
        )

    def _counted(self, count: int) -> str:
        tested = np.isfinite(self._evidence.slope[: len(self._terms), -1]).sum()
        if tested < len(self._terms):
            return f"{count:,} of the {tested:,} testable predictors"
        return f"{count:,} of {tested:,} predictors"

    def _with_mean(self, terms: Ints) -> str:
        return self._listed(terms, f"slope {self._slope(terms[0], -1)}")

    def _listed(self, terms: Ints, figure: str) -> str:
        """Name some predictors, and give the first its figure."""
        first, *others = map(show, self._terms[terms])
        if len(terms) > NAMED:
            others = [f"{len(others):,} more"]
        return series([f"{first} ({figure})", *others])

    def _slope(self, j: int, g: int) -> str:
        """Write a predictor's slope in one group, or overall if that is -1."""
        evidence = self._evidence
        values = evidence.slope[j, g], *evidence.bounds(self._alpha)[:, j, g]
        return with_interval(number(value, 3) for value in values)

    def _furthest_apart(self, j: int) -> str:
        """Write its slopes in the two groups whose intervals are furthest apart."""
        lower, upper = self._evidence.bounds(self._alpha)[:, j, :-1]
        low = int(np.nanargmin(upper))
        lower[low] = np.nan
        ends = (
            f"{self._slope(j, g)} in {show(self._groups[g])}"
            for g in (low, int(np.nanargmax(lower)))
        )
        return "slope " + " against ".join(ends)
