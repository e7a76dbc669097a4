"""Bring the state of a fit or an average from format 1 to format 2.

Format 1 knew one estimator, and no covariates, weights or Q². Designs and moments only
gained keys, which their readers supply.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def upgrade_fit(state: dict[str, Any]) -> dict[str, Any]:
    """Return a fit as format 2 holds it."""
    if "method" in state:
        return state
    fit, options, tuning = state["fit"], state["options"], state["tuning"]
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
        "method": "continuum",
        "fit": fit | {"scaling": scaling, "strength": np.ones(len(scaling["sizes"]))},
        "settings": {"candidates": state["settings"], "options": options},
        "tuning": tuning,
    }


def upgrade_average(state: dict[str, Any]) -> dict[str, Any]:
    """Return an average as format 2 holds it."""
    if "blend" in state:
        return state
    blend = {"slopes": _with_centring(state["slopes"]), "weights": state["weights"]}
    return {"data": state["data"], "blend": blend | {"settings": {}, "unit": None}}


def _with_centring(record: dict[str, Any]) -> dict[str, Any]:
    groups, predictors = record["x_mean"].shape
    return record | {
        "weight": record["sizes"] * 1.0,
        "z_mean": np.zeros((groups, 0)),
        "z_slopes": np.zeros((groups, 0, predictors + 1)),
    }
