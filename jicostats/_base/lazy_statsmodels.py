"""What we take from statsmodels. Import this on first use: it is slow to load."""

import warnings
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jicostats._base.arrays import Floats

_before = list(warnings.filters)

from statsmodels.iolib.table import SimpleTable  # noqa: E402
from statsmodels.tools.sm_exceptions import (  # noqa: E402
    ConvergenceWarning,
    ModelWarning,
)

# Its import puts filters in front of those that the user has set. They belong behind.
# The list is changed in place, since other threads may add to it meanwhile.
for _filter in list(warnings.filters):
    if _filter not in _before and _filter[2].__module__.startswith("statsmodels."):
        cast("list[Any]", warnings.filters).remove(_filter)
        warnings.simplefilter(_filter[0], _filter[2], append=True)  # type: ignore[arg-type]

__all__ = ["ConvergenceWarning", "ModelWarning", "SimpleTable", "corrected"]


def corrected(pvalues: ArrayLike, method: str, alpha: float = 0.05) -> Floats:
    """Correct p-values by a method of ``multipletests``. NaN does not count.

    Only the two-stage methods depend on alpha.
    """
    adjusted = np.array(pvalues, float)
    tested = np.flatnonzero(~np.isnan(adjusted))
    if method == "holm":  # statsmodels collects all garbage each time, which is slow.
        order = tested[np.argsort(adjusted[tested])]
        steps = adjusted[order] * np.arange(len(order), 0, -1)
        adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    elif len(tested):
        from statsmodels.stats.multitest import multipletests

        with np.errstate(divide="ignore"):  # Sidak's methods take log(1 - p).
            adjusted[tested] = multipletests(adjusted[tested], alpha, method)[1]
    return adjusted
