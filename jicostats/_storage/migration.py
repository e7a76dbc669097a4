"""Bring the state in a file of an earlier format up to the current one.

Format 1 knew one estimator, and no covariates, weights, imputation, notes or Q².
Format 2 did not mark the values that were imputed.
Format 3 did not describe the variables behind the terms or what a file gives away, and
its notes were plain text.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

State: TypeAlias = dict[str, Any]


def upgrade(kind: str, version: int, state: State) -> State:
    """Return the state of a fit, an average or moments as it is written today."""
    if version == 1:
        state = _FROM_FORMAT_1[kind](state)
    if version <= 2 and kind != "moments":
        state = state | {"data": _data_from_2(state["data"])}
    if version <= 3 and kind == "moments":
        notes = [{"statement": text} for text in state["notes"]]
        state = state | {"notes": notes, "hidden": []}
    elif version <= 3:
        state = state | {"data": _data_from_3(state["data"])}
    return state


def _data_from_3(data: State) -> State:
    """Assume that a note quotes a row. Only files without rows had none that did."""
    notes = []
    for text in data["notes"]:
        note = {"statement": text}
        if text.endswith("=, so the dot leaves it out."):
            note["kind"] = "treatment"
        elif data["rows"]:
            note["discreet"] = (
                "There were warnings about these data. They come from an older file "
                "and may quote rows, so they are left out here."
            )
        notes.append(note)
    return data | {"observed": [], "notes": notes, "exposed": None}


def _data_from_2(data: State) -> State:
    if not data["rows"]:
        return data
    return data | {"rows": data["rows"] | {"filled": None}}


def _fit_from_1(state: State) -> State:
    fit = state["fit"]
    options = state["options"]
    tuning = state["tuning"]
    scaling = _with_centring(fit["scaling"])
    scaling |= {
        "x_factor": scaling["x_factor"][:, None],
        "freedom": scaling["sizes"] - state["data"]["center"],
        "y_adjusted": np.zeros(len(scaling["sizes"])),
    }
    if tuning:
        tuning = {name: value for name, value in tuning.items() if name != "start"} | {
            "search": tuning["search"] | {"options": options, "seed": state["seed"]},
            "candidates": {"candidates": tuning["candidates"], "options": options},
            "average": _with_centring(tuning["average"]),
            "qsquared": None,
        }
    return state | {
        "data": _data_from_1(state["data"]),
        "method": "continuum",
        "limits": None,
        "fit": fit | {"scaling": scaling, "strength": np.ones(len(scaling["sizes"]))},
        "settings": {"candidates": state["settings"], "options": options},
        "tuning": tuning,
    }


def _average_from_1(state: State) -> State:
    blend = {
        "slopes": _with_centring(state["slopes"]),
        "weights": state["weights"],
        "settings": {},
        "unit": None,
    }
    return {"data": _data_from_1(state["data"]), "blend": blend}


def _moments_from_1(state: State) -> State:
    cells = [cell | {"weight": cell["n"] * 1.0} for cell in state["cells"]]
    return state | {"cells": cells, "weighted": False, "notes": []}


def _data_from_1(data: State) -> State:
    rows = data["rows"] and data["rows"] | {"weights": None}
    added = {"weighted": False, "n_imputed": 0, "notes": [], "spread": None}
    return data | added | {"rows": rows}


def _with_centring(record: State) -> State:
    """Give every row the weight 1, and every group an empty set of covariates."""
    groups, predictors = record["x_mean"].shape
    return record | {
        "weight": record["sizes"] * 1.0,
        "z_mean": np.zeros((groups, 0)),
        "z_slopes": np.zeros((groups, 0, predictors + 1)),
    }


_FROM_FORMAT_1 = {
    "fit": _fit_from_1,
    "average": _average_from_1,
    "moments": _moments_from_1,
}
