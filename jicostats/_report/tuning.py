"""The summary of a cross-validation."""

from __future__ import annotations

import numpy as np

from jicostats._report import notes, split
from jicostats._report.tables import Report, Table, number, setting
from jicostats._selection.fitting import Estimate
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data

_LISTED = 8


def summarise_tuning(data: Data, estimate: Estimate, tuning: Tuning) -> Report:
    """Tabulate the chosen candidate, and then those with the lowest errors."""
    columns = tuning.search.columns(tuning.candidates)
    order = np.argsort(tuning.mse, kind="stable")[:_LISTED].tolist()
    rows = [
        [
            f"{i}{' (chosen)' * (i == tuning.best)}",
            *(setting(values[i]) for values in columns.values()),
            number(tuning.mse[i]),
            number(tuning.se[i], 2),
        ]
        for i in dict.fromkeys([tuning.best, *order])
    ]
    names = [name.replace("_", "\n").capitalize() for name in columns]
    header = ["Candidate", *names, "Held-out\nMSE", "SE"]
    best = Table(
        "Candidates with the lowest errors", header, rows, "l" + "r" * (len(header) - 1)
    )
    text = [*split.notes(data, estimate), *notes.on_settings(data, estimate)]
    return Report([best, *split.tables(data, estimate)], text)
