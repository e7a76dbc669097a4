"""A pandas index as plain state: group labels, terms, levels and the row index.

The state is ``{"kind": ..., "name": ..., ...}``, with these further keys:

=========== =====================================================================
range       ``start``, ``stop``, ``step``
numbers     ``values``, an array
times       ``values``, int64 ticks in UTC; ``dtype``; ``zone``
categorical ``categories``, an index; ``codes``, an array; ``ordered``
multi       ``levels``, one index of full length per level
objects     ``values``, a list as in `scalars`; ``dtype``, or None to infer it
=========== =====================================================================
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.messages import reason
from jicostats._frames.columns import Index
from jicostats._frames.scalars import (
    MOST_LISTED,
    array,
    decode_label,
    encode_value,
    expect,
    in_zone,
    zone_of,
)

_TIME_DTYPE = re.compile(r"(datetime|timedelta)64\[(s|ms|us|ns)\]")
_KEPT_DTYPE = re.compile(r"object|string|boolean|U?Int(8|16|32|64)|Float(32|64)")


def encode_labels(labels: Index) -> dict[str, Any]:
    """Give an index as JSON values and numeric arrays."""
    return {"name": encode_value(labels.name), **_encode(labels)}


def decode_labels(state: Any) -> Index:
    """Rebuild an index. Malformed state raises ValueError, KeyError or TypeError."""
    with malformed():
        labels: Index = _decode(expect(state, dict))
        if not isinstance(labels, pd.MultiIndex):
            labels.name = decode_label(state["name"])
        # A range too long to have a length fails here and not in the user's hands.
        len(labels)
        return labels


@contextmanager
def malformed() -> Iterator[None]:
    """Turn whatever else bad state sets off into a ValueError."""
    try:
        yield
    except (
        ArithmeticError,
        AssertionError,
        AttributeError,
        IndexError,
        OSError,
        RuntimeError,
    ) as error:
        raise ValueError(f"malformed state: {reason(error)}") from None


def _encode(labels: Any) -> dict[str, Any]:
    if isinstance(labels, pd.RangeIndex):
        ends = {key: int(getattr(labels, key)) for key in ("start", "stop", "step")}
        return {"kind": "range", **ends}
    if isinstance(labels, pd.MultiIndex):
        # In full, since the stored levels still hold the labels of dropped rows.
        levels = map(labels.get_level_values, range(labels.nlevels))
        return {"kind": "multi", "levels": [encode_labels(x) for x in levels]}
    if isinstance(labels, pd.CategoricalIndex):
        used: Any = labels.to_series().cat.remove_unused_categories().array
        return {
            "kind": "categorical",
            "categories": encode_labels(used.categories),
            "codes": used.codes.astype(np.int64),
            "ordered": bool(used.ordered),
        }
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        zoned = getattr(labels, "tz", None) is not None
        present = labels.dropna()
        utc: Any = labels
        ticks = (utc.tz_convert(None) if zoned else utc).to_numpy()
        return {
            "kind": "times",
            "values": ticks.astype(np.int64),
            "dtype": str(ticks.dtype),
            "zone": zone_of(present[0]) if zoned and len(present) else None,
        }
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "fiub":
        return {"kind": "numbers", "values": np.array(labels)}
    dtype = str(labels.dtype)
    return {
        "kind": "objects",
        "values": [x if type(x) is str else encode_value(x) for x in labels.tolist()],
        "dtype": dtype if _KEPT_DTYPE.fullmatch(dtype) else None,
    }


def _decode(state: dict[str, Any]) -> Any:
    kind = state["kind"]
    if kind == "range":
        start, stop, step = (expect(state[k], int) for k in ("start", "stop", "step"))
        return pd.RangeIndex(start, stop, step)
    if kind == "numbers":
        return pd.Index(array(state["values"], "fiub", 1))
    if kind == "times" and _TIME_DTYPE.fullmatch(state["dtype"]):
        ticks = array(state["values"], "i", 1).astype(np.int64)
        return in_zone(pd.Index(ticks.view(state["dtype"])), state["zone"])
    if kind == "categorical":
        codes = array(state["codes"], "i", 1)
        categories = state["categories"]
        ordered = expect(state["ordered"], bool)
        return pd.Index(pd.Categorical.from_codes(codes, listed(categories), ordered))
    if kind == "multi":
        levels = [listed(level) for level in expect(state["levels"], list)]
        return pd.MultiIndex.from_arrays(levels)
    if kind == "objects" and _KEPT_DTYPE.fullmatch(state["dtype"] or "object"):
        values = [decode_label(value) for value in expect(state["values"], list)]
        return pd.Index(values, dtype=state["dtype"], tupleize_cols=False)
    raise ValueError(f"unknown kind of labels {kind!r}")


def listed(state: Any) -> Index:
    """Rebuild an index that will be read in full, so may not be a huge range."""
    labels = decode_labels(state)
    if isinstance(labels, pd.RangeIndex) and len(labels) > MOST_LISTED:
        raise ValueError(f"{len(labels):,} labels are too many")
    return labels
