"""The numerical records as plain state, and back.

The names of their fields are keys in saved files. Renaming one needs a migration, and
the stored file among the tests fails without it.
"""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import Directions, Fit, Products, Slopes
from jicostats._core.scaling import Scaling
from jicostats._inference.calibration import Calibration
from jicostats._selection.tuning import Grid, Search, Tuning

T = TypeVar("T")

# The shape of each array, one letter for each axis: G groups, p predictors, and others
# that need only agree within one record.
_SHAPES: dict[type, dict[str, str]] = {
    Slopes: {
        "joint": "Gp",
        "individual": "Gp",
        "x_mean": "Gp",
        "y_mean": "G",
        "sizes": "G",
    },
    Scaling: {"x_mean": "Gp"}
    | dict.fromkeys(["sizes", "y_mean", "x_factor", "y_factor"], "G")
    | dict.fromkeys(["x_scale", "x_sd", "constant"], "p"),
    Directions: {"weights": "kp", "alpha": "k", "log_criterion": "k"},
    Products: {"zz": "kk", "zy": "k"},
    Candidates: {"gamma": "c", "joint_rank": "c", "individual_rank": "cG"},
    Grid: {"gamma": "a", "joint_rank": "b", "individual_rank": "cG"},
    Tuning: {"group_mse": "cG"} | dict.fromkeys(["start", "mse", "se", "weights"], "c"),
    Calibration: {"levels": "l", "quantiles": "Hl", "counts": "H", "rmse": "H"},
}

# The fields that are records themselves, or lists of them.
_NESTED: dict[type, dict[str, type]] = {
    Fit: {
        "scaling": Scaling,
        "joint": Directions,
        "individual": Directions,
        "products": Products,
    },
    Tuning: {"search": Search, "candidates": Candidates, "average": Slopes},
    Search: {"grid": Grid},
}


def to_state(value: Any) -> Any:
    """Turn records into dicts, at any depth, without copying their arrays."""
    if is_dataclass(value):
        return {f.name: to_state(getattr(value, f.name)) for f in fields(value)}
    return [to_state(item) for item in value] if isinstance(value, list) else value


def require_shapes(
    state: dict[str, Any], shapes: dict[str, str], sizes: dict[str, int]
) -> None:
    """Check that arrays fit each other and the known ``sizes``."""
    sizes = dict(sizes)
    for name, axes in shapes.items():
        array = state[name]
        fits = isinstance(array, np.ndarray) and array.ndim == len(axes)
        if not fits or any(
            sizes.setdefault(a, n) != n for a, n in zip(axes, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong size")


def from_state(kind: type[T], state: dict[str, Any], groups: int, predictors: int) -> T:
    """Rebuild a record for a design with this many groups and predictors."""
    sizes = {"G": groups, "H": groups + 1, "p": predictors}
    require_shapes(state, _SHAPES.get(kind, {}), sizes)
    values = dict(state)
    for name, inner in _NESTED.get(kind, {}).items():
        if not isinstance(state[name], list):
            values[name] = from_state(inner, state[name], groups, predictors)
        elif len(state[name]) == groups:
            values[name] = [
                from_state(inner, s, groups, predictors) for s in state[name]
            ]
        else:
            raise ValueError(f"{name} has the wrong size")
    return kind(**values)


def options_to_state(options: Options, with_rows: bool) -> dict[str, Any]:
    """Describe the options. Initial matrices are rows, and go only where rows go."""
    start = options.start
    matrices = (start if with_rows else []) if isinstance(start, list) else None
    seed = start if isinstance(start, tuple) else None
    return dict(to_state(options), start={"seed": seed, "matrices": matrices})


def options_from_state(state: dict[str, Any]) -> Options:
    """Rebuild the options."""
    seed, matrices = state["start"]["seed"], state["start"]["matrices"]
    return replace(Options(**state), start=matrices if seed is None else tuple(seed))
