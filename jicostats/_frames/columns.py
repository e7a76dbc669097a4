"""One column of any dtype, read as numbers or as labels."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import show

Series: TypeAlias = "pd.Series[Any]"
Index: TypeAlias = "pd.Index[Any]"

_NUMBER = re.compile(
    r"[\s'<>≤≥=~$€£(+\-−]*[.,]?\d[\d\s.,'’]*([eE][+\-]?\d+)?[\s%$€£)\-]*"
)
_MEASURE = re.compile(r"\s*-?\d[\d.,]*\s*[^\d\s.,%$€£)\-][^\d\s]{0,7}\s*")
_DATE = re.compile(
    r"""\s*( \d{4}-\d\d
           | (\d{4}|\d\d?) (?P<mark>[-/.]) \w{1,3} (?P=mark) (\d{4}|\d\d?)
           | \d\d?\.?[ ][^\W\d]{3,9}\.?[ ]\d{4}
           | [^\W\d]{3,9}\.?[ ]\d\d?,[ ]\d{4}
           ) ([ T]\d\d?:.*)? \s*""",
    re.VERBOSE,
)
_TIMES = (dt.date, dt.time, dt.timedelta, pd.Period, np.datetime64, np.timedelta64)
_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "boolean"}


def is_categorical(values: Series) -> bool:
    """Tell whether the column declares its own categories."""
    return isinstance(values.dtype, pd.CategoricalDtype)


def categories(values: Series) -> Index | None:
    """Give the categories that a column declares, used or not."""
    if not is_categorical(values):
        return None
    return label_index(values.cat.categories.tolist())


def holds_numbers(values: Series) -> bool:
    """Tell whether every value is a real number or a gap, whatever the dtype."""
    if values.dtype.kind in "fiub" or values.dtype.type is Decimal:
        return True
    if values.dtype.kind != "O" or is_categorical(values) or values.empty:
        return False
    if isinstance(values.iloc[0], str):
        return False
    present = values.dropna().to_numpy(dtype=object)
    inferred = pd.api.types.infer_dtype(present)
    return inferred in _NUMERIC or all(map(_is_number, present))


def as_numbers(values: Series, label: Hashable) -> Floats:
    """Convert to float64 with NaN in the gaps. The result may be a view."""
    if values.dtype.kind in "fiub":
        if isinstance(values.dtype, np.dtype):
            return np.asarray(values, dtype=np.float64)
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    present = values.notna().to_numpy()
    objects = values[present].astype(object)
    if len(objects) and not holds_numbers(objects):
        raise ValueError(not_numbers(objects, label))
    numbers = np.full(len(values), np.nan)
    numbers[present] = objects.to_numpy(dtype=np.float64)
    return numbers


def gaps(values: Series) -> Bools:
    """Mark the missing values, also a NaN that a nullable dtype keeps apart from NA."""
    if values.dtype.kind == "f":
        return np.isnan(as_numbers(values, None))
    return np.asarray(pd.isna(values.array))


def factorize(values: Series, label: Hashable) -> tuple[Ints, Index]:
    """Give codes, -1 in a gap, and the labels that occur: by category, else sorted."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        numbers = np.asarray(values)
        distinct = np.sort(pd.unique(numbers))
        return distinct.searchsorted(numbers), pd.Index(distinct, copy=False)
    try:
        codes, uniques = values.array.factorize()
    except (TypeError, NotImplementedError):
        raise TypeError(
            f"{show(label)} holds lists or other containers. Give one number or one "
            "label per row."
        ) from None
    labels = uniques.tolist()
    if isinstance(uniques, pd.Categorical):
        order = np.argsort(uniques.codes).tolist()
    else:
        order = _sorted_positions(labels)
    rank = np.full(len(labels) + 1, -1, dtype=np.intp)
    rank[order] = np.arange(len(order))
    return rank[codes], label_index([labels[i] for i in order])


def label_index(labels: list[Any]) -> Index:
    """Make a flat index of the natural dtype."""
    index: Index = pd.Index(labels, tupleize_cols=False)
    return index


def match(labels: Index, known: Index) -> Ints:
    """Find each label among the known ones, by value and not by dtype; else -1."""
    positions = {_key(label): i for i, label in enumerate(known.tolist())}
    return np.array([positions.get(_key(x), -1) for x in labels.tolist()], np.intp)


def are_dates(labels: list[Any]) -> bool:
    """Tell whether most labels are dates or times, or text that spells them."""
    dates = sum(isinstance(x, _TIMES) or bool(_DATE.fullmatch(str(x))) for x in labels)
    return 2 * dates > len(labels)


def are_numbers_as_text(labels: list[Any]) -> bool:
    """Tell whether at least half of the labels look like numbers."""
    numbers = sum(_is_number(x) or bool(_NUMBER.fullmatch(str(x))) for x in labels)
    # A few doses such as "5 mg" are categories. Dozens of them are measurements.
    if len(labels) > 20:
        numbers += sum(bool(_MEASURE.fullmatch(str(label))) for label in labels)
    return 2 * numbers >= max(len(labels), 1)


def labels_among_numbers(labels: list[Any]) -> list[str]:
    """List the labels that are text, if others are true numbers."""
    if not any(map(_is_number, labels)):
        return []
    return [label for label in labels if isinstance(label, str)]


def not_numbers(values: Series, label: Hashable) -> str:
    """Name the value that keeps a column from being numeric, and the remedy."""
    strange = [x for x in values.dropna().tolist() if not _is_number(x)]
    # The one "n/a" among numbers is the cause; the others are text because of it.
    value = next((x for x in strange if not _parses(x)), strange[0])
    start = f"Column {show(label)} must hold numbers, but holds"
    if not isinstance(value, str):
        return f"{start} {show(value)} ({type(value).__name__}). Convert it to numbers."
    if _parses(value):
        remedy = "Convert it with pd.to_numeric"
    elif re.fullmatch(r"[\s+\-]*\d[\d\s.,'’]*", value):
        remedy = "Read the file with decimal= or thousands=, or convert the column"
    else:
        remedy = "Replace such values with numbers or NaN, then use pd.to_numeric"
    return f"{start} the text {show(value)}. {remedy}."


def _is_number(value: object) -> bool:
    is_real = isinstance(value, Real | Decimal | np.bool_)
    return is_real and not isinstance(value, np.timedelta64)


def _parses(value: object) -> bool:
    try:
        float(str(value))
    except ValueError:
        return False
    return True


def _sorted_positions(labels: list[Any]) -> list[int]:
    # A nullable float column can hold NaN as a value. It is a gap all the same.
    present = [i for i, label in enumerate(labels) if label == label]
    try:
        return sorted(present, key=labels.__getitem__)
    except TypeError:
        return sorted(present, key=lambda i: (type(labels[i]).__name__, str(labels[i])))


def _key(label: Any) -> Any:
    return pd.Timestamp(label) if type(label) is dt.date else label
