"""The numerical records as plain state, and back.

The names of their fields are keys in saved files. Renaming one needs a migration, and
the stored files among the tests fail without it. A new field needs none if it has a
default, which it then takes in a file that lacks it.
"""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args

import numpy as np

from jicostats._base.note import Kind, Note
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Directions, Fit, Products, Slopes
from jicostats._core.regularized import SETTINGS, Regularized
from jicostats._core.units import Scaling
from jicostats._design.design import Design
from jicostats._design.screening.exposure import Exposure
from jicostats._frames.state import expect
from jicostats._inference.calibration import Calibration
from jicostats._inference.components import Blend
from jicostats._inference.distances import Limits
from jicostats._methods.continuum import Grid, RankSearch
from jicostats._methods.regularized import PenaltySearch
from jicostats._selection.tuning import Tuning

T = TypeVar("T")

_CENTRING = {"x_mean": "Gp", "z_mean": "Gq", "z_slopes": "Gqr"} | dict.fromkeys(
    ["sizes", "weight", "y_mean"], "G"
)

# The shape of each array, one letter for each axis: G groups and H one more, p
# predictors and r one more, q covariates, and others that need only agree in a record.
_SHAPES: dict[type, dict[str, str]] = {
    Slopes: _CENTRING
    | {"z_cross": "Gqq"}
    | dict.fromkeys(["joint", "individual", "x_information"], "Gp"),
    Scaling: _CENTRING
    | {"x_factor": "Gk", "z_cross": "Gqq"}
    | dict.fromkeys(["y_factor", "freedom", "y_adjusted"], "G")
    | dict.fromkeys(["x_scale", "x_sd", "constant"], "p"),
    Fit: {"strength": "G"},
    Directions: {"weights": "kp", "alpha": "k", "log_criterion": "k"},
    Products: {"zz": "kk", "zy": "k"},
    Candidates: {"gamma": "c", "joint_rank": "c", "individual_rank": "cG"},
    Grid: {"gamma": "a", "joint_rank": "b", "individual_rank": "cG"},
    Regularized: dict.fromkeys(SETTINGS, "c") | {"pilot": "3"},
    PenaltySearch: dict(zip(SETTINGS, "abc", strict=True)) | {"pilot": "3"},
    Tuning: {"group_mse": "cG", "qsquared": "Hk", "precision": "H5", "wins": "4"}
    | dict.fromkeys(["mse", "se", "weights"], "c"),
    Blend: {"weights": "c", "unit": "p"},
    Limits: dict.fromkeys(["mean", "sd", "count"], "G2") | {"skew": "2"},
    Calibration: {"levels": "l", "quantiles": "Hl", "counts": "H", "rmse": "H"},
}
_SCALARS: dict[str, Any] = {"bool": bool, "int": int, "float": int | float, "str": str}
_MAY_BE_NONE = {
    "qsquared",
    "precision",
    "unit",
    "pilot",
    "x_information",
    "z_cross",
    "wins",
}

# The fields that are records themselves, or lists with one for each group.
_NESTED: dict[type, dict[str, type]] = {
    Fit: {
        "scaling": Scaling,
        "joint": Directions,
        "individual": Directions,
        "products": Products,
    },
    Tuning: {"average": Slopes},
    Blend: {"slopes": Slopes},
    Continuum: {"candidates": Candidates, "options": Options},
    RankSearch: {"grid": Grid, "options": Options},
}


def to_state(value: Any, *, with_rows: bool = False) -> Any:
    """Turn records into dicts, at any depth, without copying their arrays.

    Initial matrices are rows, and are left out unless ``with_rows``.
    """
    if isinstance(value, Options):
        start = value.start
        matrices = (start if with_rows else []) if isinstance(start, list) else None
        seed = start if isinstance(start, tuple) else None
        return dict(vars(value), start={"seed": seed, "matrices": matrices})
    if is_dataclass(value):
        parts = {f.name: getattr(value, f.name) for f in fields(value)}
        return {k: to_state(part, with_rows=with_rows) for k, part in parts.items()}
    return [to_state(item) for item in value] if isinstance(value, list) else value


def notes_from_state(state: list[dict[str, Any]]) -> tuple[Note, ...]:
    """Rebuild the notes on the data."""
    notes = tuple(Note(**note) for note in state)
    for note in notes:
        texts = note.statement, note.advice, note.without_rows().statement
        if note.kind not in get_args(Kind) or {*map(type, texts)} != {str}:
            raise TypeError("a note is no text, or of no known kind")
    return notes


def exposures_from_state(state: list[dict[str, Any]]) -> tuple[Exposure, ...]:
    """Rebuild the record of what a file gives away."""
    return tuple(
        Exposure(expect(x["cause"], str), expect(x["group"], str), bool(x["in_fold"]))
        for x in state
    )


def require_shapes(
    state: dict[str, Any], shapes: dict[str, str], sizes: dict[str, int]
) -> None:
    """Check that arrays fit each other and the known ``sizes``.

    ``shapes`` gives each array a letter for each axis. Axes with the same letter must
    be equally long.
    """
    sizes = dict(sizes)
    for name, axes in shapes.items():
        array = state[name]
        if array is None and name in _MAY_BE_NONE:
            continue
        fits = isinstance(array, np.ndarray) and array.ndim == len(axes)
        if not fits or any(
            sizes.setdefault(a, n) != n for a, n in zip(axes, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong size")


def from_state(
    kind: type[T], state: dict[str, Any], design: Design, **inner: type
) -> T:
    """Rebuild a record. ``inner`` gives the kinds of fields that vary by estimator."""
    G = len(design.groups)
    p = len(design.terms)
    q = len(design.covariates)
    sizes = {"G": G, "H": G + 1, "p": p, "r": p + 1, "q": q, "2": 2, "3": 3, "4": 4}
    # A field that the file lacks takes its default, or else the constructor objects.
    shapes = {k: axes for k, axes in _SHAPES.get(kind, {}).items() if k in state}
    require_shapes(state, shapes, sizes)
    for field in fields(kind):  # type: ignore[arg-type]
        expected = _SCALARS.get(str(field.type), object)
        if field.name in state and not isinstance(state[field.name], expected):
            raise TypeError(f"{field.name} is no {field.type}")
    values = dict(state)
    if kind is Options:
        seed = state["start"]["seed"]
        matrices = state["start"]["matrices"]
        values["start"] = matrices if seed is None else tuple(seed)
    for name, part in (_NESTED.get(kind, {}) | inner).items():
        if name not in state:
            continue
        if not isinstance(state[name], list):
            values[name] = from_state(part, state[name], design)
        elif len(state[name]) == G:
            values[name] = [from_state(part, item, design) for item in state[name]]
        else:
            raise ValueError(f"{name} has the wrong size")
    record = kind(**values)
    _require_consistent(record, p)
    return record


def _require_consistent(record: object, predictors: int) -> None:
    """Check the sizes that must agree across the nested parts of a record."""
    if isinstance(record, Fit):
        ranks = [len(record.joint.alpha) + len(d.alpha) for d in record.individual]
        n_scores = [len(products.zy) for products in record.products]
        if ranks != n_scores or max(ranks) > 2 * predictors:
            raise ValueError("the ranks do not agree")
    if isinstance(record, Blend):
        used = np.count_nonzero(record.weights)
        if any(len(column) != used for column in record.settings.values()):
            raise ValueError("settings has the wrong size")
