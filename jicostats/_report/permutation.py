"""The summary of a permutation test."""

from __future__ import annotations

import numpy as np

from jicostats._inference.testing.permutation import Permutations
from jicostats._report.split import baseline
from jicostats._report.summary import overview
from jicostats._report.tables import Report, fixed, pvalue
from jicostats._sources.data import Data

_LEVEL = 0.05


def summarise_permutations(
    data: Data, permutations: Permutations, estimator: str
) -> Report:
    """Tabulate the observed Q² beside those of the shuffled responses."""
    facts = {
        "Estimator:": estimator,
        "Q-squared:": fixed(permutations.qsquared),
        "p-value:": pvalue(permutations.pvalue),
        "Resamples:": len(permutations.null),
        "Their median:": fixed(float(np.median(permutations.null))),
        "Their largest:": fixed(permutations.null.max()),
    }
    means = baseline(data)
    finding = f"The predictors tell more about the response than the {means} do."
    if permutations.pvalue > _LEVEL:
        finding = (
            f"At {_LEVEL:.0%} there is no evidence that the predictors tell more about "
            f"the response than the {means} do."
        )
    how = "shuffled, within each group,"
    if data.clustered:
        how = "changed the signs of whole clusters in"
    notes = [
        *data.notes,
        finding,
        f"Each resample {how} what the {means} leave of the response, and was tuned "
        f"afresh. No p-value can be below 1/{len(permutations.null) + 1}.",
    ]
    return Report([overview("Permutation Test", data, len(data.rows.y), facts)], notes)
