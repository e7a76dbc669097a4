"""The test of equal slopes, labelled for the user."""

from __future__ import annotations

import pandas as pd

from jicostats._assess.shared.stack import Stack, comparable_groups
from jicostats._assess.slope_test.slopes import SlopeEvidence
from jicostats._assess.slope_test.summary import cautions, reasons, summarise_slopes
from jicostats._base.memory import require_room_for_resamples
from jicostats._base.warn import warn
from jicostats._report.formats import Summarised, Summary
from jicostats._sources.data import Data


class SlopeTest(Summarised):
    """Whether the slopes differ between the groups, from `JICO.test_slopes`.

    The p-values are already adjusted for the number of groups, or of groups and
    predictors.
    """

    def __init__(self, data: Data, evidence: SlopeEvidence) -> None:
        self._data = data
        self._evidence = evidence

    def __repr__(self) -> str:
        return (
            f"<SlopeTest with p = {self.pvalue:.4g}: see .summary(), .groups, .terms>"
        )

    @property
    def pvalue(self) -> float:
        """For equal slopes in all groups. It is the smallest of the groups'."""
        return self._evidence.overall

    @property
    def groups(self) -> pd.DataFrame:
        """The ``statistic`` and ``pvalue`` by group, or the ``reason`` they are NaN.

        The group that departs most is taken out before the rest are tested again, so
        that each is named only for its own departure. The statistic is in standard
        deviations of its own sign flips.
        """
        evidence = self._evidence
        columns = {
            "statistic": evidence.groups.statistic,
            "pvalue": evidence.groups.pvalue,
            "reason": reasons(self._data, evidence),
        }
        return pd.DataFrame(columns, self._data.design.groups.copy(), copy=True)

    @property
    def terms(self) -> pd.DataFrame:
        """The p-values, predictors by groups; NaN where there is nothing to compare.

        A small one says that the predictor's association with the residual differs in
        that group, once the clearer departures have been allowed for.
        """
        return self._data.by_term(self._evidence.terms.pvalue)

    @property
    def checks(self) -> pd.DataFrame:
        """The overall ``pvalue`` as given, and with two duller causes allowed for.

        ``"shared curve"`` allows for one curved law in all groups, and
        ``"own strength"`` for one pattern of slopes at a strength for each group. A
        difference that vanishes could have that cause, though these tests also have
        less power. One that survives both is a difference of pattern.
        """
        pvalues = {
            "as given": self.pvalue,
            "shared curve": self._evidence.curve.remaining,
            "own strength": self._evidence.beyond_strength,
        }
        return pd.Series(pvalues, name="pvalue").rename_axis("check").to_frame()

    def summary(self) -> Summary:
        """Tabulate the groups and the predictors that differ, and say what follows.

        Returns
        -------
        Summary
        """
        return Summary(summarise_slopes(self._data, self._evidence))


def run_slope_test(
    data: Data, n_resamples: int, seed: int, stack: Stack | None = None
) -> SlopeTest:
    """Check that there is something to test, and test it."""
    stack = comparable_groups(data, "test_slopes()", stack)
    require_room_for_resamples(n_resamples, "n_resamples", 10 * len(data.design.groups))
    evidence = SlopeEvidence(stack, n_resamples, seed)
    if problems := list(cautions(data, evidence)):
        warn(" ".join(problems), "DataWarning")
    return SlopeTest(data, evidence)
