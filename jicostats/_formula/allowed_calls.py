"""The allow-list: what a term that comes from a file may call and say."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from jicostats._formula import patsy_bridge
from jicostats._formula.guard import certain_fault

_NUMPY = """
    abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh around array
    asarray cbrt ceil clip column_stack cos cosh deg2rad degrees digitize divide equal
    exp exp2 expm1 fabs float32 float64 float_power floor floor_divide fmax fmin fmod
    greater greater_equal heaviside hypot int32 int64 interp isclose isfinite isin
    isnan less less_equal linspace log log10 log1p log2 logaddexp logical_and
    logical_not logical_or logical_xor maximum minimum mod multiply nan_to_num negative
    not_equal power rad2deg radians reciprocal remainder rint round select sign sin
    sinc sinh sqrt square subtract tan tanh trunc where arange
"""
_BUILTINS = "abs bool float int max min pow round str"
# Not apply, agg or pipe: given a string, they call any method of that name.
_ATTRIBUTES = """
    abs astype between clip isin map round to_numpy values where
    dt day dayofweek dayofyear days hour month quarter total_seconds weekday year
    cat codes str endswith len lower startswith strip upper
"""
_LONGEST = 20_000
_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Constant, ast.Load, ast.Subscript),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
    *(ast.List, ast.Tuple, ast.Dict, ast.Set, ast.Slice),
)


@cache
def library() -> dict[str, Any]:
    """Give the allowed functions by the names that saved files use."""
    return {
        **{f"patsy.{n}": patsy_bridge.function(n) for n in patsy_bridge.FUNCTIONS},
        **{f"numpy.{name}": getattr(np, name) for name in _NUMPY.split()},
        **{f"python.{name}": getattr(builtins, name) for name in _BUILTINS.split()},
    }


def library_name(candidate: object) -> str | None:
    """Give an allowed function's name in saved files, whatever the user calls it."""
    return next((name for name, f in library().items() if f is candidate), None)


def forbidden(code: str, names: Collection[str]) -> str | None:
    """Describe the first thing in the code that is not allowed, if there is one."""
    if len(code) > _LONGEST:
        return f"more than {_LONGEST:,} characters"
    try:
        tree = ast.parse(code, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return "text that is not Python"
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            if node.id not in names:
                return f"the name {node.id}"
        elif isinstance(node, ast.Attribute):
            if node.attr not in _ATTRIBUTES.split():
                return f".{node.attr}"
        elif not isinstance(node, _SYNTAX):
            return f"Python's {type(node).__name__}"
    return certain_fault(tree)
