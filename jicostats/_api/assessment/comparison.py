"""Run a comparison, and label its outcome for the user."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jicostats._api import settings
from jicostats._api.summary import Summary
from jicostats._base.arrays import Floats
from jicostats._base.parallel import Runner
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Options
from jicostats._inference.comparison.errors import SplitErrors
from jicostats._inference.comparison.methods import METHODS, Methods
from jicostats._inference.comparison.splits import random_splits
from jicostats._report.comparison import summarise_comparison
from jicostats._selection.rank_search import GAMMAS
from jicostats._sources.data import OVERALL, Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Comparison:
    """The test errors of JICO and of simpler methods, from `JICO.compare`.

    ==================================  ==============================================
    method                              what is tuned inside each training part
    ==================================  ==============================================
    ``JICO gamma=0``, 0.25, 1, inf      the ranks
    ``JICO tuned``                      γ and the ranks, as by ``fit()``
    ``JICO average``                    the weights, as by ``fit().cv.average()``
    ``Ridge pooled``, PLS, PCR          one penalty or rank, for slopes that all share
    ``Ridge per group``, PLS, PCR       a penalty or rank for each group's own slopes
    ``Group means``                     nothing
    ==================================  ==============================================

    All methods get the same splits, folds and scaling, and an intercept per group.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("penguins")
    >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
    >>> list(model.compare(n_splits=2).table.columns)
    ['Adelie', 'Chinstrap', 'Gentoo', 'Overall']
    """

    def __init__(self, data: Data, errors: SplitErrors) -> None:
        self._data, self._errors = data.without_rows(), errors

    def __repr__(self) -> str:
        return (
            f"<Comparison of {len(METHODS)} methods on {self._errors.n_splits[-1]} "
            "splits: see .summary(), .table, .se and .plot()>"
        )

    @property
    def table(self) -> pd.DataFrame:
        """The mean test MSE: a row per method, a column per group and ``Overall``.

        A group that no split could test, such as one of a single row, has NaN.
        """
        return self._labelled(self._errors.estimate()[0])

    @property
    def se(self) -> pd.DataFrame:
        """The standard errors of `table`, with the correction of Nadeau and Bengio.

        The methods share their splits, so these do not tell whether two of them differ.
        `summary` does that, from paired differences.
        """
        return self._labelled(self._errors.estimate()[1])

    def summary(self) -> Summary:
        """Tabulate the errors, and say whether JICO or a simpler method wins.

        Returns
        -------
        Summary
        """
        return Summary(summarise_comparison(self._data, self._errors))

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each method's test error with its standard error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.comparison import plot_comparison

        return plot_comparison(self.table, self.se, ax)

    def _labelled(self, values: Floats) -> pd.DataFrame:
        columns = pd.Index([*self._data.design.groups, OVERALL], tupleize_cols=False)
        return pd.DataFrame(values, pd.Index(METHODS, name="method"), columns)


def compare(
    data: Data, n_splits: int, test_size: float, seed: int, runner: Runner
) -> Comparison:
    """Test every method on the same random splits."""
    rows = replace(data.rows, center=True)
    splits = random_splits(rows.codes, rows.clusters, n_splits, test_size, seed)
    if rows.standardised().scaling.y_sd == 0:
        raise ValueError(
            f"The response {data.design.response!r} is constant within every group, so "
            "there is nothing to compare. Check the response and the groups."
        )
    individual_rank = 0 if rows.n_groups == 1 else None  # as in fit()
    grid = settings.grid(data, GAMMAS, None, individual_rank)
    methods = Methods(rows, Continuum(grid.candidates, Options()), seed)
    squares = np.array(list(runner.map(methods.squares, splits, "Comparison")))
    trained, held = (
        np.array([np.bincount(rows.codes[i], minlength=rows.n_groups) for i in side])
        for side in zip(*splits, strict=True)
    )
    return Comparison(data, SplitErrors.of(squares, held, trained))
