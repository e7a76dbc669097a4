"""The outcome of tuning, and the weighted mean of its candidates, for the user."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.note import Refusal
from jicostats._design.design import NewRows
from jicostats._inference.calibration import Calibration
from jicostats._inference.components import Blend
from jicostats._report.formats import Summarised, Summary
from jicostats._report.summary import (
    held_out_frame,
    summarise_average,
    summarise_tuning,
)
from jicostats._results.linear import LinearResults
from jicostats._selection.estimate import Estimate
from jicostats._selection.scores import QSQUARED
from jicostats._selection.search import KINDS
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data
from jicostats._storage.archive import PathLike
from jicostats._storage.results import save_average


class CrossValidation(Summarised):
    """The held-out errors of all candidates, as `JICOResults.cv` gives them."""

    def __init__(
        self, data: Data, estimate: Estimate, tuning: Tuning, chosen: LinearResults
    ) -> None:
        self._chosen = chosen
        self._data = data
        self._estimate = estimate
        self._tuning = tuning

    def __repr__(self) -> str:
        return (
            f"<CrossValidation of {len(self._tuning.mse)} candidates on {self.n_folds} "
            "folds: see .summary_frame(), .table, .best and .average()>"
        )

    @property
    def n_folds(self) -> int:
        """The number of folds in which rows were scored, in one draw."""
        return self._tuning.n_folds

    @property
    def n_repeats(self) -> int:
        """The number of draws of the folds."""
        return self._tuning.n_repeats

    @property
    def wins(self) -> pd.Series[int]:
        """How many draws of the folds, each by itself, chose each kind of model.

        The kinds are named by their parts: ``"neither"``, ``"joint only"``,
        ``"individual only"`` and ``"both"``.
        """
        tuning = self._tuning
        wins = tuning.wins
        if wins is None:
            kind = tuning.search.kind(tuning.candidates, tuning.best)
            wins = np.bincount([kind], minlength=len(KINDS))
        return pd.Series(wins, pd.Index(KINDS, name="parts"), name="wins", copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """One row per candidate.

        The first columns are ``gamma``, ``joint_rank`` and ``individual_rank``, or the
        three settings of a regularised fit. Then come the mean squared error ``mse``,
        its standard error ``se``, and each group's error under its label. A label that
        is also one of those names gets ``mse_`` in front. ``se`` is over the folds or,
        if they hold a row out more than once, over the rows or clusters.

        Ranks are as asked for; a fold may have reached fewer. ``individual_rank`` is a
        tuple in group order where groups may differ. With several starts, a column
        ``start`` numbers them.
        """
        tuning = self._tuning
        columns: dict[Any, Any] = tuning.columns
        columns |= {"mse": tuning.mse, "se": tuning.se}
        for label, errors in zip(
            self._data.design.groups, tuning.group_mse.T, strict=True
        ):
            while label in columns:
                label = f"mse_{label}"
            columns[label] = errors
        return pd.DataFrame(columns).rename_axis("candidate")

    @property
    def best(self) -> int:
        """The row of `table` that was chosen."""
        return self._tuning.best

    def qsquared(self) -> pd.DataFrame:
        """Return what shared slopes predict of held-out rows, and what own parts add.

        Q² is 1 less the held-out squared error over that of predicting each row by its
        group's mean (and covariates) in the training rows. The same folds chose the
        candidates, so it is a little optimistic.

        Returns
        -------
        DataFrame
            A row per group and one ``"Overall"``. ``joint_only`` is the Q² of the best
            candidate without an individual part, which was scored beside the search if
            that held none. ``total`` is that of the chosen candidate, and ``added`` the
            difference. If the chosen one has no individual part, ``added`` is what the
            best candidate that has one would add, or NaN without any. ``added_se``
            comes from the paired errors of the rows, or of the clusters; for moments,
            from those of the folds.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> res = jico.from_formula("body_mass_g ~ .", data, groups="species").fit()
        >>> list(res.cv.qsquared())
        ['joint_only', 'added', 'added_se', 'total']
        """
        values = self._require_qsquared()
        frame = pd.DataFrame(
            values, self._data.groups_and_overall, list(QSQUARED), copy=True
        )
        return frame.drop(columns="total_se")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate how well each group is predicted, with confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            A row per group and one ``"Overall"``. ``n`` counts the rows, and ``rmse``
            is the root of their held-out mean squared error, in the response's units.
            ``joint_only``, ``total`` and ``added`` are as in `qsquared`.

            ``own_only`` is the Q² of the group's best candidate without a joint part,
            or NaN if the search held none.

            ``total_lower`` and ``total_upper`` bound one row's Q². The groups'
            ``added_lower`` and ``added_upper`` hold for all groups at once, so a gain
            whose interval excludes 0 is not the luckiest of many. Intervals are NaN for
            a group of one row or cluster, and for a fit from a file of format 2. Those
            of ``added`` also need 30 rows in the group, and the overall one needs half
            of the rows in groups of 20 or more.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
        >>> frame = model.fit_regularized().cv.summary_frame()
        >>> bool(frame.loc["Overall", "total_lower"] > 0.5)
        True
        """
        alpha = checks.share(alpha, "alpha", example=0.05)
        self._require_qsquared()
        return held_out_frame(self._data, self._estimate, alpha)

    def _require_qsquared(self) -> Floats:
        if self._tuning.qsquared is None:
            raise ValueError(
                "This fit was saved by a release that kept no Q². Fit the model again."
            )
        return self._tuning.qsquared

    def summary(self) -> Summary:
        """Tabulate the chosen candidate among the best ones, and Q².

        Returns
        -------
        Summary
        """
        return Summary(summarise_tuning(self._data, self._estimate, self._tuning))

    def average(self) -> Average:
        """Return a weighted mean of the candidates, for prediction.

        The choice of one candidate among many is noisy, and the mean tends to predict
        better. It has coefficients, but no components.

        Returns
        -------
        Average

        See Also
        --------
        JICO.compare : Its error beside that of the single fit.

        References
        ----------
        Caruana, Niculescu-Mizil, Crew and Ksikes (2004). Ensemble selection from
        libraries of models. International Conference on Machine Learning.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.cv.average().predict(data.head(2)).round(-1).tolist()
        [3830.0, 3340.0]
        """
        blend = Blend.of(self._estimate.fit, self._tuning)
        return Average(self._data, blend, self._chosen)


class Average(LinearResults):
    """A weighted mean of the candidates of a search, from `CrossValidation.average`.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> average = jico.from_formula("adas ~ .", data, groups="dx").fit().cv.average()
    >>> round(float(average.weights.sum()), 9), len(average.predict(data.head()))
    (1.0, 5)
    """

    def __init__(
        self, data: Data, blend: Blend, chosen: LinearResults | Calibration | None
    ) -> None:
        """``chosen`` is the fit that the search chose, or what a file has of it."""
        super().__init__(data, blend.slopes)
        self._chosen = chosen
        self._blend = blend

    def __repr__(self) -> str:
        response = self._data.design.response
        count = np.count_nonzero(self._blend.weights)
        return f"<Average of {count} JICO models of {response!r}>"

    @property
    def weights(self) -> pd.Series[float]:
        """The weight of each row of ``cv.table``.

        Half comes from greedy forward selection on the held-out errors, and half from
        how often each candidate wins under a Bayesian bootstrap of those errors.
        """
        weights = pd.Series(self._blend.weights, name="weight", copy=True)
        return weights.rename_axis("candidate")

    def summary(self, *, top: int | None = None) -> Summary:
        """Summarise the candidates with most weight, and the strongest predictors.

        Parameters
        ----------
        top : int, optional
            As in `JICOResults.summary`.

        Returns
        -------
        Summary
        """
        return Summary(summarise_average(self._data, self._blend, top))

    @cached_property
    def _calibration(self) -> Calibration | None:
        if isinstance(self._chosen, LinearResults):
            return self._chosen._calibration
        return self._chosen

    def _lacks_intervals(self) -> Refusal:
        if not self._data.has_rows and self._data.absence == "moments":
            return super()._lacks_intervals()
        return Refusal(
            "get_prediction() needs held-out errors, which an earlier release did not "
            "save with an average. Make the average again from its fit."
        )

    def _warn_of_gross_rows(self, rows: NewRows) -> None:
        if isinstance(self._chosen, LinearResults):
            self._chosen._warn_of_gross_rows(rows)

    def _write(self, path: PathLike, data: Data) -> None:
        save_average(path, data, self._blend, self._calibration)
