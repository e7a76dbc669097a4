"""Whether the split of a fit is unique."""

from __future__ import annotations

import pandas as pd

from jicostats._inference.identifiability import measure
from jicostats._report.formats import Summary
from jicostats._report.summary import summarise_conditions, verdict
from jicostats._selection.estimate import Estimate
from jicostats._sources.data import Data


class Identifiability:
    """Whether the split into a joint and an individual part is unique.

    Where it is not, the predictions stand, but "shared" and "specific" are arbitrary.
    """

    def __init__(self, data: Data, estimate: Estimate) -> None:
        self._conditions = measure(estimate, data.design.groups)
        self._verdict = verdict(estimate, self._conditions)

    @property
    def passed(self) -> bool:
        """Whether every condition holds."""
        return all(condition.passed for condition in self._conditions)

    @property
    def table(self) -> pd.DataFrame:
        """Each condition, with ``measured``, ``measure``, ``passed`` and ``advice``."""
        table = pd.DataFrame(self._conditions)
        table["advice"] = table.pop("note").map(str)
        return table.rename(columns={"name": "condition"}).set_index("condition")

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()

    def _repr_latex_(self) -> str:
        return self._summary().as_latex()

    def _summary(self) -> Summary:
        return Summary(summarise_conditions(self._conditions, self._verdict))
