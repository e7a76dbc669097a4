"""The permutation test, for the user."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from jicostats._assess.permutation.shuffles import Permutations
from jicostats._assess.permutation.summary import summarise_permutations
from jicostats._report.formats import Summarised, Summary
from jicostats._sources.data import Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PermutationTest(Summarised):
    """Whether the model predicts at all, from `JICO.permutation_test`."""

    def __init__(self, data: Data, permutations: Permutations, estimator: str) -> None:
        self._data = data
        self._permutations = permutations
        self._estimator = estimator

    def __repr__(self) -> str:
        return f"<PermutationTest with p = {self.pvalue:.4g}: see .summary(), .plot()>"

    @property
    def pvalue(self) -> float:
        """The share of all responses, the real one too, that reach `qsquared`."""
        return self._permutations.pvalue

    @property
    def qsquared(self) -> float:
        """The overall Q² of the tuned model, as its ``cv.qsquared()`` gives it."""
        return self._permutations.qsquared

    @property
    def null(self) -> pd.Series[float]:
        """The Q² of each resample. It is 0 where tuning chose the group means."""
        null = pd.Series(self._permutations.null, name="qsquared", copy=True)
        return null.rename_axis("resample")

    def summary(self) -> Summary:
        """Tabulate the test, and say what follows.

        Returns
        -------
        Summary
        """
        return Summary(
            summarise_permutations(self._data, self._permutations, self._estimator)
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the observed Q² among those of the resamples.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.permutation.plot import plot_permutations

        return plot_permutations(self._permutations, ax)
