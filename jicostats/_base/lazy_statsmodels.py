"""What we take from statsmodels. Import this on first use: it is slow to load."""

import warnings

# Its import puts a filter in front of those that the user has set. It belongs behind.
with warnings.catch_warnings():
    from statsmodels.iolib.table import SimpleTable
    from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning
warnings.simplefilter("always", ModelWarning, append=True)

__all__ = ["ConvergenceWarning", "ModelWarning", "SimpleTable"]
