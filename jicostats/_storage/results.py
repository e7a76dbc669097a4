"""Fits, averages and moments as plain state, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from jicostats._base.note import Note, exported
from jicostats._core.fit import Fit
from jicostats._core.moments import Cell
from jicostats._design.design import Design
from jicostats._design.screening.exposure import Exposure
from jicostats._frames.state import array, decode_labels, encode_labels, expect, listed
from jicostats._inference.calibration import Calibration
from jicostats._inference.components import Blend
from jicostats._inference.distances import Limits
from jicostats._selection.estimate import Estimate, Method
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data
from jicostats._sources.moment_table import MomentTable, require_room_for_moments
from jicostats._sources.rows import RowFold, Rows
from jicostats._sources.source import Fold
from jicostats._storage import archive, records
from jicostats._storage.archive import PathLike
from jicostats._storage.design import (
    decode_design,
    decode_observed,
    encode_design,
    encode_observed,
)
from jicostats._storage.migration import State

T = TypeVar("T")

# The user's own functions that a saved formula calls, by name.
Context: TypeAlias = Mapping[str, Any] | None

# The arrays of the rows, with their axes as `records.require_shapes` takes them.
_ROW_SHAPES = {"y": "n", "X": "np", "codes": "n", "kept": "m"}
_IF_GIVEN = {"clusters": "n", "weights": "n", "filled": "np"}
# The fields of moments that are single values.
_PLAIN = {"recipe": str, "n_dropped": int}
_PLAIN |= dict.fromkeys(["dealt", "clustered", "weighted"], bool)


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
        "folds": _folds_to_state(estimate.own_folds) if data.has_rows else None,
        "calibration": records.to_state(calibration),
        "limits": records.to_state(limits),
    }
    archive.write(path, "fit", state)


def fit_from_state(
    state: State, context: Context, method: Method
) -> tuple[Data, Estimate, Calibration | None, Limits | None]:
    """Rebuild a fit of the given method."""
    data = _data_from_state(state["data"], context)
    design = data.design
    kinds = {"search": method.search_type, "candidates": method.settings_type}
    estimate = Estimate(
        method=method,
        fit=records.from_state(Fit, state["fit"], design),
        settings=records.from_state(method.settings_type, state["settings"], design),
        seed=state["seed"],
        tuning=_if_any(Tuning, state["tuning"], design, **kinds),
        own_folds=_folds_from_state(state, data) if state["own_folds"] else None,
    )
    calibration = _if_any(Calibration, state["calibration"], design)
    return data, estimate, calibration, _if_any(Limits, state["limits"], design)


def _if_any(kind: type[T], state: Any, design: Design, **inner: type) -> T | None:
    return records.from_state(kind, state, design, **inner) if state else None


def _each(kind: type[T], states: list[State], design: Design) -> tuple[T, ...]:
    return tuple(records.from_state(kind, state, design) for state in states)


def _folds_to_state(folds: Sequence[Fold] | None) -> State | None:
    """Join the positions of all training and test parts into one array.

    A training part of size 0 stands for all rows that are not held out.
    """
    parts = []
    for fold in folds or ():
        assert isinstance(fold, RowFold)
        parts += [fold.test[:0] if fold.train is None else fold.train, fold.test]
    if not parts:
        return None
    sizes = np.array([len(part) for part in parts], dtype=np.int64)
    return {"rows": np.concatenate(parts).astype(np.int64), "sizes": sizes}


def _folds_from_state(state: State, data: Data) -> list[RowFold]:
    """Rebuild the user's folds. Files without rows, and older ones, have none."""
    if not state.get("folds"):
        return []
    positions, sizes = (array(state["folds"][k], "i", 1) for k in ("rows", "sizes"))
    within = ((positions >= 0) & (positions < len(data.rows.y))).all()
    if not within or sizes.min() < 0 or sizes.sum() != len(positions):
        raise ValueError("the folds do not match the rows")
    parts = np.split(positions.astype(np.intp), np.cumsum(sizes)[:-1])
    return [
        RowFold(data.rows, train if len(train) else None, test)
        for train, test in zip(parts[::2], parts[1::2], strict=True)
    ]


def save_average(
    path: PathLike, data: Data, blend: Blend, calibration: Calibration | None
) -> None:
    """Write an average, with the rows that ``data`` has."""
    state = {
        "data": _data_to_state(data),
        "blend": records.to_state(blend),
        "calibration": records.to_state(calibration),
    }
    archive.write(path, "average", state)


def average_from_state(
    state: State, context: Context
) -> tuple[Data, Blend, Calibration | None]:
    """Rebuild an average."""
    data = _data_from_state(state["data"], context)
    calibration = _if_any(Calibration, state.get("calibration"), data.design)
    return data, records.from_state(Blend, state["blend"], data.design), calibration


def _data_to_state(data: Data) -> State:
    exposed = data.exposed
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
        "notes": records.to_state(exported(data.notes, data.has_rows)),
        "spread": data.spread,
        "observed": encode_observed(data.observed),
        "exposed": None if exposed is None else records.to_state(list(exposed)),
    }


def _data_from_state(state: State, context: Context) -> Data:
    design = decode_design(state["design"], context)
    rows = state["rows"]
    exposed = state["exposed"]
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
        notes=_each(Note, state["notes"], design),
        spread=state["spread"],
        observed=decode_observed(state["observed"], design),
        exposed=None if exposed is None else _each(Exposure, exposed, design),
    )
    sizes = {"2": 2, "p": len(design.labels)}
    if data.spread is not None:
        records.require_shapes(state, {"spread": "2p"}, sizes)
    if rows is None:
        return data
    index = decode_labels(rows["index"])
    given = {name: axes for name, axes in _IF_GIVEN.items() if rows[name] is not None}
    records.require_shapes(rows, _ROW_SHAPES | given, sizes | {"n": len(index)})
    for name, count in (("codes", len(design.groups)), ("clusters", len(index))):
        if rows[name] is not None and not np.isin(rows[name], np.arange(count)).all():
            raise ValueError("a row belongs to no group or cluster")
    arrays = Rows(
        **{name: rows[name] for name in (*_ROW_SHAPES, *_IF_GIVEN)},
        n_groups=len(design.groups),
        center=data.center,
        scale=data.scale,
        n_covariates=len(design.covariates),
        refill=design.refill,
    )
    return replace(data, stored_rows=arrays, stored_index=index)


def moments_to_state(table: MomentTable) -> State:
    """Describe moments."""
    order = table.group_order
    return {
        "design": encode_design(table.design),
        "group_order": None if order is None else encode_labels(order),
        "folds": encode_labels(table.folds),
        **{name: getattr(table, name) for name in _PLAIN},
        "notes": records.to_state(exported(table.notes)),
        "hidden": records.to_state(list(table.hidden)),
        "cells": [
            {"group": g, "fold": f, **records.to_state(cell)}
            for (g, f), cell in table.cells.items()
        ],
    }


def moments_from_state(state: State, context: Context) -> MomentTable:
    """Rebuild moments."""
    design = decode_design(state["design"], context)
    order = state["group_order"]
    folds = listed(state["folds"])
    cells = {}
    require_room_for_moments(len(design.groups), len(folds), len(design.labels))
    for entry in state["cells"]:
        g, f = (expect(entry.pop(name), int) for name in ("group", "fold"))
        cells[g, f] = cell = records.from_state(Cell, entry, design)
        if cell.n < 1 or not (0 <= g < len(design.groups) and 0 <= f < len(folds)):
            raise ValueError("a cell has no rows, or belongs to no group or fold")
    if len({g for g, _ in cells}) < len(design.groups):
        raise ValueError("a group has no rows")
    return MomentTable(
        design=design,
        group_order=None if order is None else listed(order),
        folds=folds,
        cells=cells,
        notes=_each(Note, state["notes"], design),
        hidden=_each(Exposure, state["hidden"], design),
        **{name: expect(state[name], kind) for name, kind in _PLAIN.items()},
    )
