"""The summary of a permutation test."""

from __future__ import annotations

import numpy as np

from jicostats._assess.permutation.shuffles import Permutations, n_patterns
from jicostats._assess.shared.verdicts import LEVEL, Verdict
from jicostats._base.note import Remark
from jicostats._report.notes import baseline
from jicostats._report.summary import overview
from jicostats._report.tables import Report, fixed, p_equals, pvalue
from jicostats._sources.data import Data


def summarise_permutations(
    data: Data, permutations: Permutations, estimator: str
) -> Report:
    """Tabulate the observed Q² beside those of the resamples."""
    facts = {
        "Estimator:": estimator,
        "Q-squared:": fixed(permutations.qsquared),
        "p-value:": pvalue(permutations.pvalue),
        "Resamples:": len(permutations.null),
        "Their median:": fixed(float(np.median(permutations.null))),
        "Their largest:": fixed(permutations.null.max()),
    }
    means = baseline(data)
    finding = claim(data, Verdict.of(permutations.pvalue, LEVEL))
    flipped = "whole clusters" if data.clustered else "rows"
    notes: list[Remark] = [
        *data.notes,
        too_few_units(data) or f"{finding} ({p_equals(permutations.pvalue)}).",
        f"Each resample changed the signs of {flipped} in what the {means} leave of "
        "the response, and was tuned afresh. "
        + _smallest_pvalue(data, len(permutations.null)),
    ]
    return Report([overview("Permutation Test", data, len(data.rows.y), facts)], notes)


def claim(data: Data, strength: Verdict) -> str:
    """Open the sentence on whether the model predicts."""
    opening = {
        Verdict.CLEAR: "The model predicts",
        Verdict.BORDERLINE: "The evidence is borderline that the model predicts",
        Verdict.NONE: "There is no evidence that the model predicts",
    }[strength]
    return f"{opening} better than the {baseline(data)}"


def too_few_units(data: Data, alpha: float = LEVEL) -> str:
    """Say so if no outcome of the test could be significant."""
    if n_patterns(data.rows) * alpha >= 1:
        return ""
    return (
        f"With {_counted_units(data)}, the permutation test can give no p-value below "
        f"1/{n_patterns(data.rows)}. It cannot show that the model predicts, however "
        "well it does."
    )


def _smallest_pvalue(data: Data, n_resamples: int) -> str:
    if n_patterns(data.rows) > n_resamples:
        return f"No p-value can be below 1/{n_resamples + 1}."
    return (
        f"With {_counted_units(data)} there are only {n_patterns(data.rows)} patterns "
        f"of signs, so no p-value can be below 1/{n_patterns(data.rows)}."
    )


def _counted_units(data: Data) -> str:
    return f"{data.rows.n_units} {'clusters' if data.clustered else 'rows'}"
