"""Each group predicted from the others, labelled for the user."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from jicostats._assess.cross_prediction.evidence import CrossEvidence
from jicostats._assess.cross_prediction.summary import (
    cautions,
    summarise_cross_prediction,
)
from jicostats._assess.shared.stack import Stack, comparable_groups
from jicostats._base import checks
from jicostats._base.parallel import Runner
from jicostats._base.warn import warn
from jicostats._report.formats import Summarised, Summary
from jicostats._selection.fitting import warn_of_excess_folds
from jicostats._sources.data import OVERALL, Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CrossPrediction(Summarised):
    """Whether the other groups' pattern holds in each, from `JICO.cross_predict`."""

    def __init__(self, data: Data, evidence: CrossEvidence) -> None:
        self._data = data
        self._evidence = evidence

    def __repr__(self) -> str:
        return (
            f"<CrossPrediction of {len(self._data.design.groups)} groups: see "
            ".summary(), .summary_frame(), .matrix and .plot()>"
        )

    @property
    def matrix(self) -> pd.DataFrame:
        """Correlations of prediction and response, from one group to another.

        The pattern is learnt from the row's group and tried on the column's. The
        diagonal comes from held-out rows. It is computed when first needed.
        """
        groups = self._data.design.groups
        return pd.DataFrame(
            self._evidence.matrix, groups.copy(), groups.copy(), copy=True
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each group's regression on the score that all the others give it.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals, which holds for each group alone.

        Returns
        -------
        DataFrame
            A row for each group, with its ``n`` rows. A ``slope`` of 0 means that the
            others' pattern does nothing there, and one near 1 that it holds as it is.
            It has its ``se``, ``lower``, ``upper`` and ``pvalue``, for a slope of 0.
            The ``correlation`` says the same free of scale.
        """
        evidence = self._evidence
        columns = {
            "n": evidence.sizes,
            **evidence.slopes.columns("slope", alpha),
            "correlation": evidence.correlation,
        }
        return pd.DataFrame(columns, self._data.design.groups.copy(), copy=True)

    def overall(self, alpha: float = 0.05) -> pd.Series[float]:
        """Give the calibration slope over all groups, taken as a sample.

        It comes from the meta-analysis of `Effects.heterogeneity`. It is NaN where the
        groups have hardly any common pattern, since the predictions are then noise.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the interval.

        Returns
        -------
        Series
            The ``slope``, with its ``se``, ``lower``, ``upper`` and ``pvalue``.
        """
        columns = self._evidence.overall.columns("slope", alpha)
        return pd.DataFrame(columns, [OVERALL]).iloc[0]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the groups, and say where the others' pattern holds.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `summary_frame`.

        Returns
        -------
        Summary
        """
        alpha = checks.share(alpha, "alpha", example=0.05)
        return Summary(summarise_cross_prediction(self._data, self._evidence, alpha))

    def plot(self, *, alpha: float = 0.05) -> Figure:
        """Draw the slopes beside the `matrix`, with similar groups together.

        The matrix is transposed, so that a row is about one group in both panels.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `summary_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.cross_prediction.plot import plot_cross_prediction

        alpha = checks.share(alpha, "alpha", example=0.05)
        return plot_cross_prediction(self._data, self._evidence, alpha)


def run_cross_prediction(
    data: Data, n_folds: int, seed: int, runner: Runner, stack: Stack | None = None
) -> CrossPrediction:
    """Check that there are groups to predict from each other, and do so."""
    stack = comparable_groups(data, "cross_predict()", stack)
    warn_of_excess_folds(data, n_folds)
    evidence = CrossEvidence(stack, n_folds, seed, runner)
    if problems := list(cautions(data, evidence)):
        warn(" ".join(problems), "DataWarning")
    return CrossPrediction(data, evidence)
