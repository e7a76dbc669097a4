"""Checks of a fit: which rows are outlying, and whether its split is unique."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._design.design import NewRows
from jicostats._inference.distances import Limits, distances
from jicostats._inference.identifiability import measure
from jicostats._report.formats import Summary
from jicostats._report.summary import summarise_conditions, verdict
from jicostats._selection.estimate import Estimate
from jicostats._sources.data import Data


class Influence:
    """How unusual some rows are, from `JICOResults.get_influence`.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit_regularized()
    >>> frame = res.get_influence().summary_frame()
    >>> bool(frame["outside"].mean() < 0.03)
    True
    """

    def __init__(
        self, rows: NewRows, fit: Fit, limits: Limits | None, residuals: Floats | None
    ) -> None:
        self._index = rows.index
        self._codes = rows.codes
        self._residuals = residuals
        codes = np.where(rows.complete, rows.codes, -1)
        self._distances = distances(fit, rows.X, codes)
        n_groups = len(fit.individual)
        self._limits = limits or Limits.of(self._distances, rows.codes, n_groups)

    def __repr__(self) -> str:
        return f"<Influence of {len(self._index)} rows: see .summary_frame()>"

    def summary_frame(self, alpha: float = 0.01) -> pd.DataFrame:
        """Tabulate the distances of each row, with the limits for its group.

        Parameters
        ----------
        alpha : float, default 0.01
            The share of ordinary rows that fall outside one limit or the other.

        Returns
        -------
        DataFrame
            ``score_distance`` is Hotelling's T² of the row's scores, and
            ``orthogonal_distance`` the length of what J + A leave of it. ``outside``
            says that one exceeds ``score_limit`` or ``orthogonal_limit``; a group of
            fewer than four rows has none. The rows of the fit also have
            ``resid_heldout``, their error when they were left out.
        """
        alpha = checks.share(alpha, "alpha", example=0.01)
        observed = self._distances
        limits = self._limits.at(alpha)[self._codes]
        columns: dict[str, Any] = {
            "score_distance": observed[:, 0],
            "orthogonal_distance": observed[:, 1],
            "score_limit": limits[:, 0],
            "orthogonal_limit": limits[:, 1],
            "outside": (observed > limits).any(axis=1),
        }
        if self._residuals is not None:
            columns["resid_heldout"] = self._residuals
        return pd.DataFrame(columns, self._index.copy(), copy=True)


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
