"""Fits and averages as plain state, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from jicostats._core.fit import Fit
from jicostats._frames.indexes import decode_labels, encode_labels
from jicostats._frames.scalars import expect
from jicostats._inference.blend import Blend
from jicostats._inference.calibration import Calibration
from jicostats._inference.distances import Limits
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data
from jicostats._sources.rows import Rows
from jicostats._storage import archive, records
from jicostats._storage.archive import PathLike
from jicostats._storage.design import decode_design, encode_design
from jicostats._storage.migration import State
from jicostats._storage.privacy import withheld

# The user's own functions that a saved formula calls, by name.
Context: TypeAlias = Mapping[str, Any] | None

# The arrays of the rows, with their axes as `records.require_shapes` takes them.
_ROW_SHAPES = {"y": "n", "X": "np", "codes": "n", "kept": "m"}
_IF_GIVEN = {"clusters": "n", "weights": "n", "filled": "np"}


def save_fit(
    path: PathLike,
    data: Data,
    estimate: Estimate,
    calibration: Calibration | None,
    limits: Limits | None,
) -> None:
    """Write a fit, with the rows that ``data`` has."""
    state = {
        "data": _data_to_state(data),
        "fit": records.to_state(estimate.fit),
        "method": estimate.method.name,
        "settings": records.to_state(estimate.settings, with_rows=data.has_rows),
        "seed": estimate.seed,
        "tuning": records.to_state(estimate.tuning),
        "own_folds": estimate.own_folds is not None,
        "calibration": records.to_state(calibration),
        "limits": records.to_state(limits),
    }
    archive.write(path, "fit", state)


def fit_from_state(
    state: State, context: Context, method: Method
) -> tuple[Data, Estimate, Calibration | None, Limits | None]:
    """Rebuild a fit of the given method."""
    data = _data_from_state(state["data"], context)
    design, tuning, calibration, limits = data.design, None, None, None
    if state["tuning"]:
        kinds = {"search": method.search_type, "candidates": method.settings_type}
        tuning = records.from_state(Tuning, state["tuning"], design, **kinds)
    if state["calibration"]:
        calibration = records.from_state(Calibration, state["calibration"], design)
    if state["limits"]:
        limits = records.from_state(Limits, state["limits"], design)
    estimate = Estimate(
        method=method,
        fit=records.from_state(Fit, state["fit"], design),
        settings=records.from_state(method.settings_type, state["settings"], design),
        seed=state["seed"],
        tuning=tuning,
        # A file says only that the user gave folds. It holds what was learnt on them.
        own_folds=() if state["own_folds"] else None,
    )
    return data, estimate, calibration, limits


def save_average(path: PathLike, data: Data, blend: Blend) -> None:
    """Write an average, with the rows that ``data`` has."""
    state = {"data": _data_to_state(data), "blend": records.to_state(blend)}
    archive.write(path, "average", state)


def average_from_state(state: State, context: Context) -> tuple[Data, Blend]:
    """Rebuild an average."""
    data = _data_from_state(state["data"], context)
    return data, records.from_state(Blend, state["blend"], data.design)


def _data_to_state(data: Data) -> State:
    rows = None
    if data.has_rows:
        rows = {name: getattr(data.rows, name) for name in (*_ROW_SHAPES, *_IF_GIVEN)}
        rows["index"] = encode_labels(data.index)
    return {
        "design": encode_design(data.design),
        "center": data.center,
        "scale": data.scale,
        "n_dropped": data.n_dropped,
        "clustered": data.clustered,
        "rows": rows,
        "absence": data.absence,
        "weighted": data.weighted,
        "n_imputed": data.n_imputed,
        "notes": data.notes if data.has_rows else withheld(data.notes),
        "spread": data.spread,
    }


def _data_from_state(state: State, context: Context) -> Data:
    design, rows = decode_design(state["design"], context), state["rows"]
    if state["scale"] not in (True, False, "group", "within"):
        raise ValueError("the scale is unknown")
    data = Data(
        design,
        center=expect(state["center"], bool),
        scale=state["scale"],
        n_dropped=expect(state["n_dropped"], int),
        clustered=expect(state["clustered"], bool),
        absence="removed" if state["absence"] == "removed" else "moments",
        weighted=expect(state["weighted"], bool),
        n_imputed=expect(state["n_imputed"], int),
        notes=tuple(expect(note, str) for note in state["notes"]),
        spread=state["spread"],
    )
    if data.spread is not None:
        records.require_shapes(
            state, {"spread": "kp"}, {"k": 2, "p": len(design.labels)}
        )
    if rows is None:
        return data
    index = decode_labels(rows["index"])
    shapes = _ROW_SHAPES | {
        k: axes for k, axes in _IF_GIVEN.items() if rows[k] is not None
    }
    records.require_shapes(rows, shapes, {"n": len(index), "p": len(design.labels)})
    for name, count in (("codes", len(design.groups)), ("clusters", len(index))):
        if rows[name] is not None and not np.isin(rows[name], np.arange(count)).all():
            raise ValueError("a row belongs to no group or cluster")
    arrays = Rows(
        **{name: rows[name] for name in (*_ROW_SHAPES, *_IF_GIVEN)},
        n_groups=len(design.groups),
        center=data.center,
        scale=data.scale,
        n_covariates=len(design.covariates),
    )
    return replace(data, stored_rows=arrays, stored_index=index)
