"""The Q² of a tuned fit with its intervals, and that of each group's own model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._selection.precision import PRECISION
from jicostats._selection.scores import QSQUARED
from jicostats._selection.tuning import Tuning


@dataclass(frozen=True)
class QSquared:
    """The held-out figures. Each has a value per group, and a last one for all."""

    rmse: Floats
    joint_only: Floats
    own_only: Floats
    total: Floats
    total_lower: Floats
    total_upper: Floats
    added: Floats
    added_lower: Floats
    added_upper: Floats


def qsquared(tuning: Tuning, alpha: float = 0.05) -> QSquared:
    """Give the held-out figures of a tuning that has any, with their intervals.

    The interval of ``total`` is symmetric in log R, where R = 1 - Q² is a ratio of sums
    of squares: R exp(± t se / R). That of ``added`` is ± t se, and for the G groups t
    is taken at alpha / G, so that their intervals hold all together (Bonferroni).
    """
    from scipy.special import stdtrit

    assert tuning.qsquared is not None
    values = dict(zip(QSQUARED, tuning.qsquared.T, strict=True))
    total, added, n_groups = values["total"], values["added"], len(tuning.qsquared) - 1
    stored = tuning.precision
    if stored is None:
        stored = np.full((n_groups + 1, len(PRECISION)), np.nan)
    precision = dict(zip(PRECISION, stored.T, strict=True))

    ratio = 1 - total
    reach = -stdtrit(precision["df"], alpha / 2) * precision["total_se"]
    with np.errstate(over="ignore"):  # Two rows can leave the interval without an end.
        factor = np.exp(reach / np.where(ratio > 0, ratio, 1))
    levels = np.append(np.full(n_groups, alpha / n_groups), alpha)
    added_reach = -stdtrit(precision["df"], levels / 2) * precision["added_se"]
    mse = np.append(tuning.group_mse[tuning.best], tuning.mse[tuning.best])
    return QSquared(
        rmse=np.sqrt(mse),
        joint_only=values["joint_only"],
        own_only=1 - _own_ratios(tuning, ratio[:-1], precision["null"][:-1]),
        total=total,
        total_lower=1 - ratio * factor,
        total_upper=1 - ratio / factor,
        added=added,
        added_lower=added - added_reach,
        added_upper=added + added_reach,
    )


def _own_ratios(tuning: Tuning, chosen: Floats, null: Floats) -> Floats:
    """Return 1 - Q² of each group's best candidate with no joint part, and of them all.

    ``chosen`` is each group's 1 - Q² in the chosen candidate, and ``null`` is the sum
    of squares that it is relative to.
    """
    separate = tuning.search.separate(tuning.candidates) & tuning.candidates.individual
    if not separate.any():
        return np.full(len(chosen) + 1, np.nan)
    errors = tuning.group_mse[tuning.search.separate(tuning.candidates)].min(axis=0)
    mse = tuning.group_mse[tuning.best]
    ratios = chosen * (errors / np.where(mse > 0, mse, np.nan))
    scored = ~np.isnan(chosen)
    overall = ratios[scored] @ null[scored] / (null[scored].sum() or np.nan)
    return np.append(ratios, overall)
