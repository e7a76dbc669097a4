"""How precisely held-out rows determine Q²."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.fit import members
from jicostats._selection.scores import Scores, sum_by

# The columns of `qsquared_precision`.
PRECISION = ("null", "total_se", "added_se", "df")


def qsquared_precision(pair: Scores) -> Floats:
    """Return `PRECISION` for each group, and in a last row for all together.

    ``pair`` scores the best candidate without own parts, and then the chosen one.
    """
    batches = pair.batches
    cells = np.column_stack([pair.null, batches.squares])
    parts = np.unique(batches.part, return_inverse=True)[1]
    samples = [cells[i] for i in members(batches.group, pair.n_groups)]
    samples.append(sum_by(parts, cells, parts.max() + 1))
    return np.array([_precision(*sample.T) for sample in samples])


def _precision(null: Floats, joint_only: Floats, chosen: Floats) -> list[float]:
    total, count = null.sum(), len(null)
    if count < 2 or total == 0:
        return [total, np.nan, np.nan, np.nan]
    shares = null / total
    errors = [
        np.hypot.reduce(values - shares * values.sum()) / total
        for values in (chosen, joint_only - chosen)
    ]
    return [total, *(se * np.sqrt(count / (count - 1)) for se in errors), count - 1]
