"""The summary of a permutation test."""

from __future__ import annotations

import numpy as np

from jicostats._inference.testing.permutation import Permutations
from jicostats._report.summary import overview
from jicostats._report.tables import Report, fixed, pvalue
from jicostats._sources.data import Data

_LEVEL = 0.05


def summarise_permutations(data: Data, found: Permutations) -> Report:
    """Tabulate the observed Q² beside those of the shuffled responses."""
    facts = {
        "Estimator:": "regularised" if found.regularized else "continuum",
        "Q-squared:": fixed(found.qsquared),
        "p-value:": pvalue(found.pvalue),
        "Resamples:": len(found.null),
        "Their median:": fixed(float(np.median(found.null))),
        "Their largest:": fixed(found.null.max()),
    }
    means = "group means" + " and covariates" * (len(data.design.covariates) > 0)
    finding = f"The predictors tell more about the response than the {means} do."
    if found.pvalue > _LEVEL:
        finding = (
            f"At {_LEVEL:.0%} there is no evidence that the predictors tell more about "
            f"the response than the {means} do."
        )
    how = "changed the signs of whole clusters in"
    how = how if data.clustered else "shuffled, within each group,"
    notes = [
        *data.notes,
        finding,
        f"Each resample {how} what the {means} leave of the response, and was tuned "
        f"afresh. No p-value can be below 1/{len(found.null) + 1}.",
    ]
    return Report([overview("Permutation Test", data, len(data.rows.y), facts)], notes)
