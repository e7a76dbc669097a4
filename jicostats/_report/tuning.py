"""The summaries of a cross-validation, and of the average of its candidates."""

from __future__ import annotations

import numpy as np

from jicostats._base.note import Note, Remark
from jicostats._inference.blend import Blend
from jicostats._report import notes, split
from jicostats._report.summary import overview, predictors
from jicostats._report.tables import Report, ReportTable, fixed, number, setting
from jicostats._selection.estimate import Estimate
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data

# So many candidates are listed for their low errors, and so many for their weight.
_LISTED = 8
_HEAVIEST = 5


def summarise_tuning(data: Data, estimate: Estimate, tuning: Tuning) -> Report:
    """Tabulate the chosen candidate, and then those with the lowest errors."""
    columns = tuning.columns
    order = np.argsort(tuning.mse, kind="stable")[:_LISTED].tolist()
    rows = [
        [
            f"{i} (chosen)" if i == tuning.best else f"{i}",
            *(setting(values[i]) for values in columns.values()),
            number(tuning.mse[i]),
            number(tuning.se[i], 2),
        ]
        for i in dict.fromkeys([tuning.best, *order])
    ]
    names = [name.replace("_", "\n").capitalize() for name in columns]
    header = ["Candidate", *names, "Held-out\nMSE", "SE"]
    best = ReportTable(
        "Candidates with the lowest errors", header, rows, "l" + "r" * (len(header) - 1)
    )
    text = notes.of_tuning(data, estimate)
    return Report([best, *split.tables(data, estimate)], text)


def summarise_average(data: Data, blend: Blend, top: int | None) -> Report:
    """Tabulate the candidates with most weight, and the strongest predictors."""
    (used,) = np.nonzero(blend.weights)
    weights = blend.weights[used]
    heaviest = np.argsort(-weights, kind="stable")[:_HEAVIEST]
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
        ReportTable(
            "Candidates with most weight",
            [*header, "Weight"],
            rows,
            "l" + "r" * len(header),
        ),
    ]
    if blend.unit is not None:
        tables.append(predictors(data, blend.slopes, blend.unit, top))
    text: list[Remark] = [
        *data.notes,
        Note(
            "The average is for prediction. It mixes candidates that split the slopes "
            "in different ways, so its joint and individual parts do not say what is "
            "shared.",
            "For that, use fit_regularized() and test_slopes().",
        ),
        Note(
            "The weights were learnt from the held-out errors, so those cannot also "
            "judge the average.",
            "To test it on fresh splits, use model.compare().",
        ),
    ]
    return Report([table for table in tables if table.rows], text)
