"""Predictions with their parts and intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Bools, Floats
from jicostats._base.messages import listing
from jicostats._base.warn import warn
from jicostats._design.design import NewRows
from jicostats._inference.calibration import Calibration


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
    ) -> None:
        self._parts, self._index, self._codes = parts, rows.index, rows.codes
        self._groups, self._calibration = groups, calibration
        self._used = np.zeros(len(groups) + 1, dtype=bool)
        self._used[rows.codes[rows.complete]] = True

    def __repr__(self) -> str:
        return f"<Prediction of {len(self._index)} rows: see .summary_frame()>"

    @property
    def predicted_mean(self) -> pd.Series[float]:
        """The predictions, as `JICOResults.predict` gives them."""
        return pd.Series(self._parts.sum(axis=1), self._index.copy(), name="mean")

    @checks.names_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions, with intervals for a new observation.

        An interval is the prediction plus or minus a quantile of the absolute held-out
        errors in the row's group. It covers about 1 - alpha of that group's rows on
        average, not of the rows with particular predictors.

        A group with fewer than 1/alpha - 1 rows gets a t interval from its held-out
        errors. A new group, or one that could not be held out, gets the errors made
        when whole groups are held out. Both come with a warning.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage.

        Returns
        -------
        DataFrame
            ``mean`` is the prediction: the group's mean response plus ``joint`` plus
            ``individual``. The interval is ``obs_ci_lower`` to ``obs_ci_upper``.
        """
        alpha = checks.share(alpha, "alpha", example=0.05)
        widths, small, new = self._calibration.half_widths(alpha)
        self._warn(alpha, small & self._used, new & self._used)
        mean, width = self._parts.sum(axis=1), widths[self._codes]
        columns = {
            "mean": mean,
            "joint": self._parts[:, 1],
            "individual": self._parts[:, 2],
            "obs_ci_lower": mean - width,
            "obs_ci_upper": mean + width,
        }
        return pd.DataFrame(columns, self._index.copy())

    @checks.names_keywords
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

    def _warn(self, alpha: float, small: Bools, new: Bools) -> None:
        notes = []
        if small.any():
            notes.append(
                "There are too few held-out rows in "
                f"{listing(self._groups[small[:-1]])} for alpha={alpha:g}, so the "
                "intervals there assume normal errors."
            )
        if new.any():
            names = [listing(self._groups[new[:-1]])]
            if new[-1]:
                names.append("the unseen groups")
            source = "made when whole groups are held out"
            if len(self._groups) == 1:
                source = "of the one known group"
            notes.append(
                f"There are no held-out errors for {' or '.join(filter(None, names))}, "
                f"so the intervals there use the errors {source}. They may be too "
                "narrow for a group unlike the known ones."
            )
        if notes:
            warn(" ".join(notes), "DataWarning")
