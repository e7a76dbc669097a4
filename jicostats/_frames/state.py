"""Single values and pandas indexes as plain state, and back.

None, booleans, strings, integers and finite floats stand for themselves. Anything else
is ``{"type": ..., "value": ...}``.

An index (of groups, terms, levels or rows) is ``{"kind": ..., "name": ..., ...}``, with
these further keys:

=========== =====================================================================
range       ``start``, ``stop``, ``step``
numbers     ``values``, an array
times       ``values``, int64 ticks in UTC; ``dtype``; ``zone``
categorical ``categories``, an index; ``codes``, an array; ``ordered``
multi       ``levels``, one index of full length per level
objects     ``values``, a list of single values; ``dtype``, or None to infer it
=========== =====================================================================
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Hashable
from decimal import Decimal
from typing import Any, TypeVar
from uuid import UUID

import numpy as np
import pandas as pd

from jicostats._base.messages import show
from jicostats._frames.columns import Index

T = TypeVar("T")
# A range in a file is three numbers, and may stand for at most this many values.
MOST_LISTED = 1_000_000

# The frequencies that pandas 2.2 renamed. Files hold the names of either side.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}

_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
# Types that are rebuilt from their own text.
_TEXTS: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (UUID, UUID),
}
_DECODERS: dict[str, Callable[[Any], Any]] = {
    "NA": lambda _: pd.NA,
    "NaT": lambda _: pd.NaT,
    "bytes": bytes.fromhex,
    "dict": dict,
    "range": lambda v: _bounded(range(*v)),
    "array": lambda v: np.array(v[0], dtype=object).reshape(v[1]),
    "interval": lambda v: pd.Interval(*v),
    "period": lambda v: pd.Period(ordinal=v[0], freq=_frequency(v[1])),
    "timedelta": lambda v: pd.Timedelta(np.timedelta64(*v)),
    "timestamp": lambda v: in_zone(pd.Timestamp(np.datetime64(v[0], v[1])), v[2]),
    **_CONTAINERS,
    **{name: parse for name, (_, parse) in _TEXTS.items()},
}

_TIME_DTYPE = re.compile(r"(datetime|timedelta)64\[(s|ms|us|ns)\]")
_KEPT_DTYPE = re.compile(r"object|string|boolean|U?Int(8|16|32|64)|Float(32|64)")


def encode_value(value: Any) -> Any:
    """Give the state of a value, or raise TypeError if it has none."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return np.array(value)
    kind, parts = _take_apart(value)
    if isinstance(parts, list):
        parts = [encode_value(part) for part in parts]
    return {"type": kind, "value": parts}


def decode_value(state: Any) -> Any:
    """Rebuild a value."""
    if state is None or isinstance(state, str | int | float):
        return state
    if isinstance(state, np.ndarray):
        return array(state, "fiub", state.ndim)
    build = _DECODERS[state["type"]]
    parts = state["value"]
    if isinstance(parts, list):
        return build([decode_value(part) for part in parts])
    return build(expect(parts, str))


def decode_label(state: Any) -> Hashable:
    """Rebuild a value that must be hashable."""
    label: Hashable = decode_value(state)
    hash(label)
    return label


def is_plain(value: Any) -> bool:
    """Tell whether a value can be saved as it is."""
    try:
        encode_value(value)
    except (TypeError, RecursionError):
        return False
    return True


def expect(state: Any, kind: type[T]) -> T:
    """Require a piece of state to be of a type."""
    if not isinstance(state, kind):
        raise TypeError(f"expected {kind.__name__}, found {type(state).__name__}")
    return state


def array(state: Any, kinds: str, ndim: int) -> Any:
    """Require an array with one of these kinds of dtype, and copy it."""
    if expect(state, np.ndarray).dtype.kind not in kinds or state.ndim != ndim:
        raise ValueError(f"unexpected array of {state.dtype} and shape {state.shape}")
    return state.copy()


def zone_of(moment: Any) -> str | float | None:
    """Give a time zone as its name, or else as seconds east of UTC."""
    zone = moment.tzinfo
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or float(moment.utcoffset().total_seconds())


def in_zone(utc: Any, zone: str | float | None) -> Any:
    """Move a timestamp or an index from UTC to a zone given by `zone_of`."""
    if zone is None:
        return utc
    if isinstance(zone, str):
        # pandas would open any path that follows this prefix.
        if zone.startswith("dateutil/"):
            raise ValueError(f"unknown time zone {zone!r}")
        return utc.tz_localize("UTC").tz_convert(zone)
    return utc.tz_localize("UTC").tz_convert(dt.timezone(dt.timedelta(seconds=zone)))


def _frequency(name: str) -> str:
    """Give a period's frequency the name that the installed pandas has for it."""
    names = _RENAMED
    if pd.Period("2000").freqstr.startswith("A"):
        names = {new: old for old, new in _RENAMED.items()}
    return re.sub("[A-Za-z]+", lambda unit: names.get(unit[0], unit[0]), name, count=1)


def _bounded(values: range) -> range:
    if len(values) > MOST_LISTED:
        raise ValueError(f"a range of {len(values):,} values is too long")
    return values


def _take_apart(value: Any) -> tuple[str, str | list[Any]]:
    if value is pd.NA or value is pd.NaT:
        return "NA" if value is pd.NA else "NaT", ""
    if isinstance(value, dt.datetime):
        stamp = pd.Timestamp(value)
        return "timestamp", [stamp.asm8.astype(np.int64), stamp.unit, zone_of(stamp)]
    if isinstance(value, dt.timedelta):
        span = pd.Timedelta(value)
        return "timedelta", [span.asm8.astype(np.int64), span.unit]
    if isinstance(value, pd.Period):
        return "period", [value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, np.ndarray):
        return "array", [list(value.flat), value.shape]
    if isinstance(value, range):
        return "range", [value.start, value.stop, value.step]
    if isinstance(value, bytes):
        return "bytes", value.hex()
    if type(value) is dict:
        return "dict", list(value.items())
    for name, container in _CONTAINERS.items():
        if type(value) is container:
            return name, sorted(value, key=repr) if "set" in name else list(value)
    for name, (kind, _) in _TEXTS.items():
        if isinstance(value, kind):
            return name, str(value)
    raise TypeError(
        f"{show(value)} ({type(value).__name__}) cannot be saved. Use numbers, strings "
        "or dates as labels."
    )


def encode_labels(labels: Index) -> dict[str, Any]:
    """Give an index as JSON values and numeric arrays."""
    return {"name": encode_value(labels.name), **_encode(labels)}


def decode_labels(state: Any) -> Index:
    """Rebuild an index."""
    labels: Index = _decode(state)
    if not isinstance(labels, pd.MultiIndex):
        labels.name = decode_label(state["name"])
    return labels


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
        categories = listed(state["categories"])
        ordered = expect(state["ordered"], bool)
        return pd.Index(pd.Categorical.from_codes(codes, categories, ordered))
    if kind == "multi":
        levels = [listed(level) for level in state["levels"]]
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
