"""Tell whether two terms are computed in the same way."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._formula.expression import Column, Expression, Function, Symbol, Value
from jicostats._frames.indexes import encode_labels
from jicostats._frames.scalars import encode_value


def fingerprint(expression: Expression, contrast: Floats | None = None) -> str:
    """Give a text of the code, and of all the values that it uses or has learnt."""
    parts = [expression.code, *map(encode_symbol, expression.symbols), contrast]
    return json.dumps(parts, default=np.ndarray.tolist)


def encode_symbol(symbol: Symbol) -> dict[str, Any]:
    """Give a symbol as plain state, as saved files hold it."""
    if isinstance(symbol, Column):
        return {
            "kind": "column",
            "label": encode_value(symbol.label),
            "numeric": symbol.numeric,
            "order": None if symbol.order is None else encode_labels(symbol.order),
        } | ({"dtype": symbol.dtype} if symbol.dtype else {})
    if isinstance(symbol, Value):
        return {"kind": "value", "value": encode_value(symbol.value)}
    if isinstance(symbol, Function):
        return {"kind": "function", "name": symbol.name, "own": symbol.own is not None}
    memory = {key: encode_value(value) for key, value in (symbol.memory or {}).items()}
    return {**encode_symbol(symbol.function), "kind": "transform", "memory": memory}
