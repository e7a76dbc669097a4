"""Predictions with their parts and intervals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.messages import name_groups
from jicostats._base.warn import warn
from jicostats._design.design import NewRows
from jicostats._inference.calibration import Calibration, Widths
from jicostats._sources.data import Data


class Prediction:
    """Predictions for some rows, from `JICOResults.get_prediction`.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit()
    >>> list(res.get_prediction(data.head()).summary_frame(alpha=0.1))
    ['mean', 'joint', 'individual', 'obs_ci_lower', 'obs_ci_upper']
    """

    def __init__(
        self,
        parts: Floats,
        rows: NewRows,
        groups: pd.Index[Any],
        calibration: Calibration,
        weights: Floats | None,
    ) -> None:
        self._parts = parts
        self._groups = groups
        self._rows = replace(rows, X=rows.X[:, :0].copy())  # X is no longer needed
        self._calibration = calibration
        self._weights = weights

    def __repr__(self) -> str:
        return f"<Prediction of {len(self._rows.index)} rows: see .summary_frame()>"

    @property
    def predicted_mean(self) -> pd.Series[float]:
        """The predictions, as `JICOResults.predict` gives them."""
        return pd.Series(self._parts.sum(axis=1), self._rows.index.copy(), name="mean")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions, with intervals for a new observation.

        An interval is the prediction plus or minus a quantile of the absolute held-out
        errors in the row's group, scaled by how they change with the prediction. It
        covers about 1 - alpha of that group's rows, at low and at high predictions. It
        is wider for a row with a low weight or with imputed values, and in a group of
        few clusters.

        A group with fewer than 1/alpha - 1 rows gets a t interval from its held-out
        errors. A new group, or one that could not be held out, gets the errors made
        when whole groups are held out, and a t interval for its level. After a fit to
        a single group it gets NaN. These cases come with a warning.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.

        Returns
        -------
        DataFrame
            ``mean`` is the prediction: the group's mean response, plus ``joint``,
            ``individual`` and the effects of any covariates. The interval is
            ``obs_ci_lower`` to ``obs_ci_upper``.
        """
        alpha = checks.share(alpha, "alpha", example=0.05)
        mean = self._parts.sum(axis=1)
        widths = self._calibration.widths(alpha, self._rows, mean, self._weights)
        if notes := [*self._on_fallbacks(alpha, widths), *self._on_unequal_errors()]:
            warn(" ".join(notes), "DataWarning")
        columns = {
            "mean": mean,
            "joint": self._parts[:, 1],
            "individual": self._parts[:, 2],
            "obs_ci_lower": mean - widths.half,
            "obs_ci_upper": mean + widths.half,
        }
        return pd.DataFrame(columns, self._rows.index.copy())

    def conf_int(self, alpha: float = 0.05, *, obs: bool = True) -> pd.DataFrame:
        """Return the intervals of `summary_frame` alone.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.
        obs : bool, default True
            They are for a new observation. Shrunken slopes give none for its mean.

        Returns
        -------
        DataFrame
            The columns ``obs_ci_lower`` and ``obs_ci_upper``.
        """
        if not checks.flag(obs, "obs"):
            raise ValueError(
                "The slopes are shrunken, so there is no honest interval for the mean "
                "response. Leave obs out, for that of a new observation."
            )
        return self.summary_frame(alpha)[["obs_ci_lower", "obs_ci_upper"]]

    def _on_fallbacks(self, alpha: float, widths: Widths) -> Iterator[str]:
        """Name the groups whose own errors could not give the intervals."""
        if len(small := np.unique(self._rows.codes[widths.small])):
            where = name_groups(self._groups[small])
            yield (
                f"There are too few held-out rows in {where} "
                f"for alpha={alpha:g}, so the intervals there assume normal errors."
            )
        if len(new := np.unique(self._rows.codes[widths.unscored])):
            known = self._groups[new[new >= 0]]
            names = [name_groups(known)] if len(known) else []
            if new[0] < 0:
                names.append("the unseen groups")
            outcome = (
                "the intervals there use the errors made when whole groups are held "
                "out. They hold for a group that is drawn like the known ones."
            )
            if len(self._groups) == 1:
                outcome = (
                    "there are no intervals: one known group cannot tell how far "
                    "groups differ. Fit the model to several."
                )
            yield (
                f"There are no held-out errors for {' or '.join(names)}, so {outcome}"
            )

    def _on_unequal_errors(self) -> Iterator[str]:
        """Say if one width must serve rows whose errors are known to differ."""
        lacking = self._rows.complete
        if self._weights is not None:
            lacking = lacking & ~(self._weights > 0)
        if self._calibration.weighted and lacking.any():
            yield (
                f"The fit has weights, but {lacking.sum():,} of these rows have none. "
                "They get the interval of an average row, which is too narrow for a "
                "light one. Pass their weights to get_prediction(), as weights=."
            )
        if (trend := self._calibration.trend) and self._rows.complete.any():
            change, end = ("grow", "highest") if trend.grows else ("fall", "lowest")
            yield (
                f"The held-out errors {change} with the prediction, but the intervals "
                f"do not: at 90%, they covered {trend.coverage:.0%} of the fifth of "
                f"each group with the {end} predictions. This file was saved by an "
                "earlier release. Fit the model again, for intervals that follow."
            )


def weights_for_intervals(
    fitted: Data, calibration: Calibration, data: Any, weights: Any
) -> Floats | None:
    """Read the arguments of ``get_prediction`` for the weight of each row, if any."""
    if calibration.weighted is None:
        if weights is not None:
            reason = (
                "was saved by an earlier release" if fitted.weighted else "has none"
            )
            raise ValueError(
                f"weights= cannot be used, since this fit {reason}. Fit the model with "
                "weights=, or leave them out."
            )
        return None
    if data is not None:
        return fitted.design.weights_of(data, weights)
    if weights is not None:
        raise ValueError("weights was given without data. Pass the rows as well.")
    return fitted.rows.weights
