"""Fits and averages as plain state, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.continuum.sweeps import Candidates
from jicostats._core.fit import Fit, Slopes
from jicostats._design.sample import Sample
from jicostats._frames.indexes import decode_labels, encode_labels
from jicostats._inference.calibration import Calibration
from jicostats._selection.fitting import Estimate
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data
from jicostats._storage import archive, records
from jicostats._storage.archive import PathLike
from jicostats._storage.design import decode_design, encode_design

State: TypeAlias = dict[str, Any]
Context: TypeAlias = Mapping[str, Any] | None

_ROW_SHAPES = {"y": "n", "X": "np", "codes": "n", "kept": "m"}


def save_fit(
    path: PathLike, data: Data, estimate: Estimate, calibration: Calibration | None
) -> None:
    """Write a fit, with the rows that ``data`` has."""
    state = {
        "data": _data_to_state(data),
        "fit": records.to_state(estimate.fit),
        "settings": records.to_state(estimate.settings),
        "options": records.options_to_state(estimate.options, data.sample is not None),
        "seed": estimate.seed,
        "tuning": records.to_state(estimate.tuning),
        "own_folds": estimate.own_folds is not None,
        "calibration": records.to_state(calibration),
    }
    archive.write(path, "fit", state)


def fit_from_state(
    state: State, context: Context
) -> tuple[Data, Estimate, Calibration | None]:
    """Rebuild a fit."""
    data = _data_from_state(state["data"], context)
    shape = len(data.design.groups), len(data.design.terms)
    estimate = Estimate(
        records.from_state(Fit, state["fit"], *shape),
        records.from_state(Candidates, state["settings"], *shape),
        records.options_from_state(state["options"]),
        state["seed"],
        state["tuning"] and records.from_state(Tuning, state["tuning"], *shape),
        () if state["own_folds"] else None,  # the calibration is all they were kept for
    )
    calibration = state["calibration"] and records.from_state(
        Calibration, state["calibration"], *shape
    )
    return data, estimate, calibration


def save_average(path: PathLike, data: Data, slopes: Slopes, weights: Floats) -> None:
    """Write an average, with the rows that ``data`` has."""
    state = {"data": _data_to_state(data), "slopes": records.to_state(slopes)}
    archive.write(path, "average", state | {"weights": weights})


def average_from_state(state: State, context: Context) -> tuple[Data, Slopes, Floats]:
    """Rebuild an average."""
    data = _data_from_state(state["data"], context)
    shape = len(data.design.groups), len(data.design.terms)
    records.require_shapes(state, {"weights": "c"}, {})
    slopes = records.from_state(Slopes, state["slopes"], *shape)
    return data, slopes, state["weights"]


def _data_to_state(data: Data) -> State:
    sample, rows = data.sample, None
    if sample is not None:
        rows = {name: getattr(sample, name) for name in (*_ROW_SHAPES, "clusters")}
        rows["index"] = encode_labels(sample.index)
    return {
        "design": encode_design(data.design),
        "center": data.center,
        "scale": data.scale,
        "n_dropped": data.n_dropped,
        "clustered": data.clustered,
        "rows": rows,
        "absence": data.absence,
    }


def _data_from_state(state: State, context: Context) -> Data:
    design, rows = decode_design(state["design"], context), state["rows"]
    names = "center", "scale", "n_dropped", "clustered", "absence"
    data = Data(design, **{name: state[name] for name in names})
    if rows is None:
        return data
    index = decode_labels(rows["index"])
    shapes = _ROW_SHAPES | ({} if rows["clusters"] is None else {"clusters": "n"})
    records.require_shapes(rows, shapes, {"n": len(index), "p": len(design.terms)})
    if not np.isin(rows["codes"], np.arange(len(design.groups))).all():
        raise ValueError("a row belongs to no group")
    return replace(data, sample=Sample(**rows | {"index": index}, design=design))
