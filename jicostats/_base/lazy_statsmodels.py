"""What we take from statsmodels. Import this on first use: it is slow to load."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from jicostats._base.arrays import Floats

# Its import puts a filter in front of those that the user has set. It belongs behind.
with warnings.catch_warnings():
    from statsmodels.iolib.table import SimpleTable
    from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning
warnings.simplefilter("always", ModelWarning, append=True)

__all__ = ["ConvergenceWarning", "ModelWarning", "SimpleTable", "corrected"]


def corrected(pvalues: ArrayLike, method: str) -> Floats:
    """Correct p-values for their number, by a method of ``multipletests``."""
    from statsmodels.stats.multitest import multipletests

    with np.errstate(divide="ignore"):  # Sidak's methods take log(1 - p).
        return np.asarray(multipletests(pvalues, method=method)[1], float)
