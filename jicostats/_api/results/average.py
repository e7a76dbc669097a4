"""A weighted mean of the candidates of a search."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jicostats._api.results.linear import LinearResults
from jicostats._base.arrays import Floats
from jicostats._core.fit import Slopes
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

    def __init__(self, data: Data, slopes: Slopes, weights: Floats) -> None:
        super().__init__(data, slopes)
        self._weights = weights

    def __repr__(self) -> str:
        response, count = self._data.design.response, np.count_nonzero(self._weights)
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

    def _write(self, path: PathLike, data: Data) -> None:
        save_average(path, data, self._slopes, self._weights)
