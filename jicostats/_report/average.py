"""The summary of an average of candidates."""

from __future__ import annotations

import numpy as np

from jicostats._inference.blend import Blend
from jicostats._report.summary import overview, predictors
from jicostats._report.tables import Report, Table, fixed, setting
from jicostats._sources.data import Data

_LISTED = 5


def summarise_average(data: Data, blend: Blend, top: int | None) -> Report:
    """Tabulate the candidates with most weight, and the strongest predictors."""
    (used,) = np.nonzero(blend.weights)
    weights = blend.weights[used]
    heaviest = np.argsort(-weights, kind="stable")[:_LISTED]
    facts = {
        "Candidates:": len(blend.weights),
        "With weight:": len(used),
        "Weight of those listed:": fixed(weights[heaviest].sum()),
    }
    header = ["Candidate", *(k.replace("_", "\n").capitalize() for k in blend.settings)]
    rows = [
        [used[i], *(setting(v[i]) for v in blend.settings.values()), fixed(weights[i])]
        for i in heaviest
    ]
    tables = [
        overview("JICO Average of Candidates", data, blend.slopes.sizes.sum(), facts),
        Table(
            "Candidates with most weight",
            [*header, "Weight"],
            rows,
            "l" + "r" * len(header),
        ),
    ]
    if blend.unit is not None:
        tables.append(predictors(data, blend.slopes, blend.unit, top))
    text = [
        *data.notes,
        "The average is for prediction. It mixes candidates that split the slopes in "
        "different ways, so its joint and individual parts do not say what is shared. "
        "For that, use fit_regularized() and test_slopes().",
        "The weights were learnt from the held-out errors, so those cannot also judge "
        "the average. To test it on fresh splits, use model.compare().",
    ]
    return Report([table for table in tables if table.rows], text)
