"""Frames and columns of other libraries, read through narwhals on first use."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jicostats._base.messages import reason
from jicostats._frames.columns import Series

if TYPE_CHECKING:
    import narwhals as nw


def foreign_frame(data: Any, what: str) -> pd.DataFrame | None:
    """Convert a frame to pandas. Give None for an array that has no column names."""
    import narwhals as nw

    _refuse_dask(data, what)
    try:
        frame = nw.from_native(data, pass_through=True, allow_series=True)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} cannot be read: {reason(error)}.") from None
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{what} is a lazy frame. Call .collect() first.")
    if isinstance(frame, nw.Series):
        frame = frame.to_frame()
    if isinstance(frame, nw.DataFrame):
        columns = {column.name: _convert(column) for column in frame.iter_columns()}
        return pd.DataFrame(columns, copy=False)
    if hasattr(data, "toarray"):
        raise TypeError(f"{what} is a sparse matrix. Pass its .toarray().")
    if hasattr(data, "__arrow_c_stream__"):
        return foreign_frame(nw.from_arrow(data, backend="pyarrow").to_native(), what)
    if hasattr(data, "__array__"):
        return None
    raise TypeError(
        f"{what} must be a DataFrame (pandas, Polars, Arrow) or a dict of columns, "
        f"got {type(data).__name__}."
    )


def foreign_series(values: Any, what: str) -> Series:
    """Convert one column to pandas."""
    import narwhals as nw

    _refuse_dask(values, what)
    series = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(series, nw.DataFrame) and len(series.columns) == 1:
        series = series.get_column(series.columns[0])
    if isinstance(series, nw.Series):
        return pd.Series(_convert(series), name=series.name or None, copy=False)
    if hasattr(values, "__array__") and np.ndim(values) == 1:
        return pd.Series(np.asarray(values), copy=False)
    raise TypeError(
        f"{what} must be a Series, an array or a list with one value per row, got "
        f"{type(values).__name__}."
    )


def _refuse_dask(data: Any, what: str) -> None:
    if is_dask(data) or is_dask(data, "Series"):
        raise TypeError(
            f"{what} is a lazy Dask object. Call .compute() first. Only from_formula() "
            "and predict() take a Dask frame as it is."
        )


def _convert(column: nw.Series[Any]) -> Any:
    import narwhals as nw

    # Not to_pandas() throughout, since Polars needs pyarrow for it.
    if column.dtype.is_float():
        return column.to_numpy()
    if column.dtype.is_integer():
        if column.dtype not in (nw.Int128, nw.UInt128):
            numbers = column.to_numpy()
            # A null makes them floats, which merge the integers beyond 2⁵³.
            if numbers.dtype.kind != "f" or not (np.abs(numbers) >= 2**53).any():
                return numbers
        return np.array(column.to_list(), dtype=object)
    if column.dtype == nw.Categorical and column.implementation.is_pyarrow():
        return column.to_native().to_pandas().array
    if column.dtype == nw.Enum:
        categories = column.dtype.categories  # type: ignore[attr-defined]
        return pd.Categorical(column.to_list(), categories=categories, ordered=True)
    return pd.Series(column.to_list()).array


def is_dask(data: object, kind: str = "DataFrame") -> bool:
    """Tell a Dask frame, or series, without importing Dask."""
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, getattr(module, kind))
