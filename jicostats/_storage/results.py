"""Fits and averages as plain state, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from jicostats._core.fit import Fit
from jicostats._design.sample import Sample
from jicostats._frames.indexes import decode_labels, encode_labels
from jicostats._frames.scalars import expect
from jicostats._inference.blend import Blend
from jicostats._inference.calibration import Calibration
from jicostats._inference.distances import Limits
from jicostats._selection.fitting import Estimate
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data
from jicostats._storage import archive, records
from jicostats._storage.archive import PathLike
from jicostats._storage.design import decode_design, encode_design
from jicostats._storage.migration import upgrade_average, upgrade_fit
from jicostats._storage.privacy import withheld
from jicostats._storage.records import METHODS

State: TypeAlias = dict[str, Any]
Context: TypeAlias = Mapping[str, Any] | None

_ROW_SHAPES = {"y": "n", "X": "np", "codes": "n", "kept": "m"}
_IF_GIVEN = "clusters", "weights"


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
        "method": next(k for k, v in METHODS.items() if type(estimate.settings) in v),
        "settings": records.to_state(estimate.settings, with_rows=bool(data.sample)),
        "seed": estimate.seed,
        "tuning": records.to_state(estimate.tuning),
        "own_folds": estimate.own_folds is not None,
        "calibration": records.to_state(calibration),
        "limits": records.to_state(limits),
    }
    archive.write(path, "fit", state)


def fit_from_state(
    state: State, context: Context
) -> tuple[Data, Estimate, Calibration | None, Limits | None]:
    """Rebuild a fit."""
    data = _data_from_state(state["data"], context)
    state, design = upgrade_fit(state), data.design
    settings, search = METHODS[state["method"]]
    estimate = Estimate(
        records.from_state(Fit, state["fit"], design),
        records.from_state(settings, state["settings"], design),
        state["seed"],
        state["tuning"]
        and records.from_state(
            Tuning, state["tuning"], design, search=search, candidates=settings
        ),
        () if state["own_folds"] else None,  # the calibration is all they were kept for
    )
    calibration = state["calibration"] and records.from_state(
        Calibration, state["calibration"], design
    )
    limits = state.get("limits") and {"skew": np.zeros(2)} | state["limits"]
    return (
        data,
        estimate,
        calibration,
        limits and records.from_state(Limits, limits, design),
    )


def save_average(path: PathLike, data: Data, blend: Blend) -> None:
    """Write an average, with the rows that ``data`` has."""
    state = {"data": _data_to_state(data), "blend": records.to_state(blend)}
    archive.write(path, "average", state)


def average_from_state(state: State, context: Context) -> tuple[Data, Blend]:
    """Rebuild an average."""
    data = _data_from_state(state["data"], context)
    return data, records.from_state(Blend, upgrade_average(state)["blend"], data.design)


def _data_to_state(data: Data) -> State:
    sample, rows = data.sample, None
    if sample is not None:
        rows = {name: getattr(sample, name) for name in (*_ROW_SHAPES, *_IF_GIVEN)}
        rows["index"] = encode_labels(sample.index)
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
        "notes": data.notes if sample is not None else withheld(data.notes),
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
        weighted=expect(state.get("weighted", False), bool),
        n_imputed=expect(state.get("n_imputed", 0), int),
        notes=tuple(expect(note, str) for note in state.get("notes", ())),
        spread=state.get("spread"),
    )
    if data.spread is not None:
        records.require_shapes(
            state, {"spread": "kp"}, {"k": 2, "p": len(design.labels)}
        )
    if rows is None:
        return data
    index = decode_labels(rows["index"])
    shapes = _ROW_SHAPES | {
        name: "n" for name in _IF_GIVEN if rows.get(name) is not None
    }
    records.require_shapes(rows, shapes, {"n": len(index), "p": len(design.labels)})
    for name, count in (("codes", len(design.groups)), ("clusters", len(index))):
        if rows[name] is not None and not np.isin(rows[name], np.arange(count)).all():
            raise ValueError("a row belongs to no group or cluster")
    return replace(data, sample=Sample(**rows | {"index": index}, design=design))
