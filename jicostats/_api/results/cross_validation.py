"""The outcome of tuning, labelled for the user."""

from __future__ import annotations

from typing import Any

import pandas as pd

from jicostats._api.results.average import Average
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data


class CrossValidation:
    """The held-out errors of all candidates, as `JICOResults.cv` gives them."""

    def __init__(self, data: Data, tuning: Tuning) -> None:
        self._data, self._tuning = data, tuning

    def __repr__(self) -> str:
        return (
            f"<CrossValidation of {len(self._tuning.mse)} candidates on {self.n_folds} "
            "folds: see .table, .best and .average()>"
        )

    @property
    def n_folds(self) -> int:
        """The number of folds in which rows were scored."""
        return self._tuning.n_folds

    @property
    def table(self) -> pd.DataFrame:
        """One row per candidate.

        The columns are ``gamma``, ``joint_rank``, ``individual_rank``, the mean squared
        error ``mse``, its standard error ``se`` over the folds, and each group's error
        under its label. A label that is also one of those names gets ``mse_`` in front.

        Ranks are as asked for; a fold may have reached fewer. ``individual_rank`` is a
        tuple in group order where groups may differ. With several starts, a column
        ``start`` numbers them.
        """
        tuning = self._tuning
        ranks = tuning.candidates.individual_rank
        mixed = tuning.search.per_group or (ranks != ranks[:, :1]).any()
        columns: dict[Any, Any] = {
            "gamma": tuning.candidates.gamma,
            "joint_rank": tuning.candidates.joint_rank,
            "individual_rank": list(map(tuple, ranks.tolist()))
            if mixed
            else ranks[:, 0],
            **({"start": tuning.start} if tuning.search.n_starts > 1 else {}),
            "mse": tuning.mse,
            "se": tuning.se,
        }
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

    def average(self) -> Average:
        """Return a weighted mean of the candidates, for prediction.

        The choice of one candidate among many is noisy, and the mean tends to predict
        better. It has coefficients, but no components.

        Returns
        -------
        Average
        """
        return Average(self._data, self._tuning.average, self._tuning.weights)
