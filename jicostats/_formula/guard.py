"""What a term from a file may call, and a guard against exhausting the machine.

An allow-list limits what a term may say. Even so ``9**9**9`` never ends, text times a
number fills the memory, and pandas opens the file that a dtype's time zone names. So
each operator and call is checked against its operands just before it runs.
"""

from __future__ import annotations

import ast
import builtins
import math
import operator
import re
from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.messages import reason, show
from jicostats._formula import patsy_bridge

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

_Shape = tuple[int, ...]

_MOST_NUMBERS = 10_000_000  # in a result that is larger than all its operands
_GROWING: dict[type, Any] = {
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.LShift: operator.lshift,
    ast.MatMult: operator.matmul,
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    **_GROWING,
}
_RANGES = np.arange, np.linspace  # which make arrays out of single numbers
_NEED_NUMBERS = {*_GROWING.values(), pow, round, np.multiply, np.square, np.power}
_NEED_NUMBERS |= {np.float_power, np.mod, np.fmod, np.round, np.around, *_RANGES}
_BROADCASTING = {*_OPERATORS.values(), pow, np.where, np.clip, np.isclose, np.select}
_DTYPE = re.compile(
    r"(?i:u?int|float)(8|16|32|64)?|bool(ean)?|str(ing)?|object|category|[fiu][48]|[OU]"
    r"|(datetime|timedelta)64\[\w\w?\]"
)
_TYPES = (bool, float, int, str, np.float32, np.float64, np.int32, np.int64)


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
    return _certain_fault(tree)


def run_guarded(code: str, scope: dict[str, Any]) -> Any:
    """Evaluate allowed code as ``eval`` would."""
    return _evaluate(ast.parse(code, mode="eval").body, scope)


def _certain_fault(tree: ast.AST) -> str | None:
    """Describe what would be refused whatever the data: it is in constants alone."""
    try:
        for node in ast.walk(tree):
            match node:
                case ast.Call(ast.Attribute(attr="astype"), args):
                    constants = [x for x in args if isinstance(x, ast.Constant)]
                    _require_dtypes(x.value for x in constants)
                case ast.BinOp() if ast.Name not in map(type, ast.walk(node)):
                    _evaluate(node, {})
    except Exception as error:
        return f"constants that cannot be used ({reason(error)})"
    return None


def _evaluate(node: ast.expr, scope: dict[str, Any]) -> Any:
    def value(part: ast.expr) -> Any:
        return _evaluate(part, scope)

    match node:
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return _call(_OPERATORS[type(op)], [value(left), value(right)], {})
        case ast.Call(function, args, keywords):
            named = {str(keyword.arg): value(keyword.value) for keyword in keywords}
            return _call(value(function), list(map(value, args)), named)
        case ast.Subscript(target, index):
            array = value(target)
            key = value(index)
            parts = key if isinstance(key, tuple) else (key,)
            picked = [np.shape(part) for part in parts if not isinstance(part, slice)]
            _require_room(
                (*np.broadcast_shapes(*picked), *np.shape(array)[1:]),
                [*picked, np.shape(array)],
            )
            return array[key]
        case ast.Slice(lower, upper, step):
            return slice(*(part and value(part) for part in (lower, upper, step)))
    # What is left only puts values together. Its parts are evaluated first.
    known: dict[str, Any] = {"__builtins__": {}, **scope}

    def named_part(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(named_part, part))
        if not isinstance(part, ast.expr):
            return part
        known[name := f"part{len(known)}"] = value(part)
        return ast.Name(name, ast.Load())

    fields = {name: named_part(part) for name, part in ast.iter_fields(node)}
    flat = ast.fix_missing_locations(ast.Expression(type(node)(**fields)))
    return eval(compile(flat, "term", "eval"), known)


def _call(function: Any, args: list[Any], named: dict[str, Any]) -> Any:
    name = getattr(function, "__name__", "")
    owner = getattr(function, "__self__", None)
    operands = [*args, *named.values()]
    if name in ("astype", "to_numpy"):
        _require_dtypes([*args[:1], named.get("dtype")])
    elif function in (np.array, np.asarray):
        _require_dtypes([*args[1:2], named.get("dtype")])
    elif isinstance(function, np.ufunc):
        _require_dtypes([named.get("dtype"), named.get("signature")])
    elif function in _RANGES:
        _require_dtypes([named.get("dtype")])
        operands = [*args, *(x for key, x in named.items() if key != "dtype")]
    if function in _NEED_NUMBERS or name == "round":
        # Beside an array a list is an array too, and is not repeated.
        single = not any(getattr(x, "ndim", 0) for x in [*operands, owner])
        if not all(_is_numeric(x, listed=not single) for x in operands):
            raise TypeError(f"{name} needs numbers in a saved term")
        if single and function not in _RANGES:
            _require_finite(function, args, named)
    _require_room(*_shapes(function, args, named))
    return function(*args, **named)


def _require_finite(function: Any, args: list[Any], named: dict[str, Any]) -> None:
    """Try floats first, which overflow where Python's integers grow without bound."""
    if function is operator.lshift:  # which floats lack
        function = math.ldexp
    else:
        args = list(map(float, args))
    if named or not abs(function(*args)) < np.inf:
        raise OverflowError("a number is too large")


def _shapes(
    function: Any, args: list[Any], named: dict[str, Any]
) -> tuple[_Shape, list[_Shape]]:
    """Bound the shape of a result that can outgrow its operands, and give theirs."""
    operands = [*args, *named.values()]
    if function is np.arange:
        ends = [*args[:2], named.get("start", 0), named.get("stop", 0)]
        step = [*args[2:3], named.get("step", 1)][0]
        return (math.ceil(np.ptp(np.array(ends, float)) / abs(step)),), []
    if function is np.linspace:
        ends = [*args[:2], named.get("start"), named.get("stop")]
        shapes = [np.shape(end) for end in ends]
        count = int([*args[2:3], named.get("num", 50)][0])
        return (count, *np.broadcast_shapes(*shapes)), shapes
    if function is operator.matmul:  # the products, which bound the work too
        left, right = shapes = [np.shape(x) for x in args]
        return (*left, math.prod(right) // max(left[-1], 1)), shapes
    if function is np.select:
        operands = [x for xs in args[:2] for x in xs]
    elif not (function in _BROADCASTING or isinstance(function, np.ufunc)):
        return (), []
    shapes = [np.shape(x) for x in operands]
    return np.broadcast_shapes(*shapes), shapes


def _is_numeric(value: Any, *, listed: bool) -> bool:
    if listed and isinstance(value, list | tuple):
        value = np.asarray(value)
    if isinstance(value, pd.Series | np.ndarray | np.generic):
        return value.dtype.kind in "fiubm"
    return isinstance(value, int | float)


def _require_dtypes(dtypes: Iterable[Any]) -> None:
    for dtype in dtypes:
        plain = isinstance(dtype, str) and _DTYPE.fullmatch(dtype)
        if not (plain or dtype is None or any(dtype is kind for kind in _TYPES)):
            raise TypeError(f"a saved term may not convert to {show(dtype)}")


def _require_room(result: _Shape, given: list[_Shape]) -> None:
    if math.prod(result) > max([_MOST_NUMBERS, *(100 * math.prod(x) for x in given)]):
        raise MemoryError("its result is far larger than its input")
