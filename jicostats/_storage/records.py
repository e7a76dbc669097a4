"""The numerical records as plain state, and back.

The names of their fields are keys in saved files. Renaming one needs a migration, and
the stored files among the tests fail without it. A new field needs none if it has a
default, which it then takes in a file that lacks it.
"""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Directions, Fit, Products, Slopes
from jicostats._core.moments import Cell
from jicostats._core.regularized import SETTINGS, Regularized
from jicostats._core.units import Scaling
from jicostats._design.design import Design
from jicostats._inference.calibration import Calibration
from jicostats._inference.components import Blend
from jicostats._inference.distances import Limits
from jicostats._inference.noise import Filling, Growth, Weighting
from jicostats._methods.continuum import Grid
from jicostats._methods.regularized import PenaltySearch
from jicostats._selection.tuning import Tuning

T = TypeVar("T")

_CENTRING = {"x_mean": "Gp", "z_mean": "Gq", "z_slopes": "Gqr"} | dict.fromkeys(
    ["sizes", "weight", "y_mean"], "G"
)

# The shape of each array, one letter for each axis: G groups and H one more, p
# predictors and r one more, q covariates, w those two and the response, and others that
# need only agree in a record.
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
    Weighting: {"floor": "H"},
    Filling: {"effects": "Hp", "whole": "H", "usual": "H"},
    Growth: {"centre": "H", "precision": "H", "knots": "Hk", "sizes": "Hk"},
    Cell: {"origin": "w", "offset": "w", "cross": "ww"},
}
_SCALARS: dict[Any, Any] = {bool: bool, int: int, float: int | float, str: str}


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
        parts = {f.name: getattr(value, f.name) for f in fields(value) if f.compare}
        return {k: to_state(part, with_rows=with_rows) for k, part in parts.items()}
    return [to_state(item) for item in value] if isinstance(value, list) else value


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
        fits = isinstance(array, np.ndarray) and array.ndim == len(axes)
        if not fits or any(
            sizes.setdefault(a, n) != n for a, n in zip(axes, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong size")


def from_state(
    kind: type[T], state: dict[str, Any], design: Design, **inner: type
) -> T:
    """Rebuild a record, and hold each field to the type that its class declares.

    ``inner`` gives the kinds of the fields that vary by estimator. A field that the
    file lacks takes its default, or else the constructor objects.
    """
    G = len(design.groups)
    p = len(design.terms)
    q = len(design.covariates)
    sizes = {"G": G, "H": G + 1, "p": p, "r": p + 1, "q": q, "w": p + q + 1}
    hints = get_type_hints(kind) | inner
    present = {
        name: _field_from_state(name, hints[name], value, design)
        for name, value in state.items()
        if value is not None or NoneType not in get_args(hints[name])
    }
    shapes = {k: axes for k, axes in _SHAPES.get(kind, {}).items() if k in present}
    require_shapes(present, shapes, sizes | {"2": 2, "3": 3, "4": 4})
    if kind is Options:
        seed = state["start"]["seed"]
        present["start"] = state["start"]["matrices"] if seed is None else tuple(seed)
    record = kind(**state | present)
    _require_consistent(record, p)
    return record


def _field_from_state(name: str, hint: Any, value: Any, design: Design) -> Any:
    """Check one field, and rebuild it if it is a record or one for each group."""
    if get_origin(hint) is list:
        if len(value) != len(design.groups):
            raise ValueError(f"{name} has the wrong size")
        return [from_state(get_args(hint)[0], item, design) for item in value]
    if get_origin(hint) is Literal and value not in get_args(hint):
        raise ValueError(f"{name} is unknown")
    if get_args(hint)[1:] == (NoneType,):
        hint = get_args(hint)[0]
    if isinstance(hint, type) and is_dataclass(hint):
        return from_state(hint, value, design)
    if not isinstance(value, _SCALARS.get(hint, object)):
        raise TypeError(f"{name} is no {hint.__name__}")
    return value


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
