"""How strong the evidence of a p-value is. Every summary and finding reads it alike.

Folds and sign flips move a p-value a little, so one within a factor of two of alpha
counts as borderline. A clear verdict thus needs alpha / 2, which also lets two tests
share one question.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from jicostats._base.arrays import Floats, Ints

BORDER = 2
LEVEL = 0.05  # A summary that takes no alpha reads p-values at the customary level.


class Verdict(IntEnum):
    """How strong the evidence is. `NONE` is never evidence of the opposite."""

    NONE = 0
    BORDERLINE = 1
    CLEAR = 2

    @classmethod
    def of(cls, pvalue: float, alpha: float) -> Verdict:
        """Judge one p-value."""
        return cls(int(verdicts(pvalue, alpha)))


def verdicts(pvalues: Floats | float, alpha: float) -> Ints:
    """Give a `Verdict` for each p-value. NaN is no evidence."""
    clear = np.less_equal(pvalues, alpha / BORDER)
    return np.asarray(np.less_equal(pvalues, alpha * BORDER), np.intp) + clear
