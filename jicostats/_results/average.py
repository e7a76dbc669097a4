"""A weighted mean of the candidates of a search."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.checks import names_keywords
from jicostats._inference.blend import Blend
from jicostats._report.formats import Summary
from jicostats._report.tuning import summarise_average
from jicostats._results.linear import LinearResults
from jicostats._sources.data import Data
from jicostats._storage.archive import PathLike
from jicostats._storage.results import save_average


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

    def __init__(self, data: Data, blend: Blend) -> None:
        super().__init__(data, blend.slopes)
        self._blend = blend
        self._weights = blend.weights

    def __repr__(self) -> str:
        response = self._data.design.response
        count = np.count_nonzero(self._weights)
        return f"<Average of {count} JICO models of {response!r}>"

    @property
    def weights(self) -> pd.Series[float]:
        """The weight of each row of ``cv.table``.

        Half comes from greedy forward selection on the held-out errors, and half from
        how often each candidate wins under a Bayesian bootstrap of those errors.
        """
        return pd.Series(self._weights, name="weight", copy=True).rename_axis(
            "candidate"
        )

    @names_keywords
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
        if top is not None:
            top = checks.count(top, "top", minimum=1)
        return Summary(summarise_average(self._data, self._blend, top))

    def _write(self, path: PathLike, data: Data) -> None:
        save_average(path, data, self._blend)
