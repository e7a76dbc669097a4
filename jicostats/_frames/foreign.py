"""Frames and columns of other libraries, read through narwhals on first use."""

from __future__ import annotations

import sys
from datetime import MAXYEAR, MINYEAR
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jicostats._base.messages import reason, show
from jicostats._frames.columns import Series

if TYPE_CHECKING:
    import narwhals as nw

# The call that runs a lazy frame, by the name of its library in narwhals.
_RUN = {"ibis": "to_pandas", "pyspark": "toPandas", "sqlframe": "toPandas"}


def foreign_frame(data: Any, what: str) -> nw.DataFrame[Any] | None:
    """Open a frame. Give None for an array that has no column names."""
    import narwhals as nw

    _refuse_dask(data, what)
    # Old releases of narwhals fail to open a relation of a new DuckDB.
    if nw.dependencies.is_duckdb_relation(data):
        raise TypeError(f"{what} is a lazy frame. Call .df() first.")
    try:
        frame = nw.from_native(data, pass_through=True, allow_series=True)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} cannot be read: {reason(error)}.") from None
    if isinstance(frame, nw.LazyFrame):
        run = _RUN.get(str(frame.implementation).partition("[")[0], "collect")
        raise TypeError(f"{what} is a lazy frame. Call .{run}() first.")
    if isinstance(frame, nw.Series):
        frame = frame.to_frame()
    if isinstance(frame, nw.DataFrame):
        return frame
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
        return pd.Series(convert(series), name=series.name or None, copy=False)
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


def is_plain_number(column: nw.Series[Any]) -> bool:
    """Tell a column that NumPy takes as numbers, with NaN for a null."""
    import narwhals as nw

    dtype = column.dtype
    if dtype == nw.Boolean:
        return not column.null_count()
    is_number = dtype.is_float() or dtype.is_integer()
    return is_number and dtype not in (nw.Int128, nw.UInt128)


def is_simple(column: nw.Series[Any]) -> bool:
    """Tell whether a column has one value in each cell, which Python can hold."""
    return not column.dtype.is_nested() and not _has_odd_dates(column)


def _has_odd_dates(column: nw.Series[Any]) -> bool:
    """Find dates that Python cannot hold. Polars panics when asked for those."""
    import narwhals as nw

    if column.dtype not in (nw.Date, nw.Datetime):
        return False
    dates = column.drop_nulls().to_numpy()
    years = dates.astype("datetime64[Y]").astype(np.int64) + 1970
    return bool(((years < MINYEAR) | (years > MAXYEAR)).any())


def convert(column: nw.Series[Any]) -> Any:
    """Give the values of any column as an array that pandas takes."""
    import narwhals as nw

    # Not to_pandas() throughout, since Polars needs pyarrow for it.
    if column.dtype.is_float():
        return column.to_numpy()
    if column.dtype.is_integer():
        if is_plain_number(column):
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
    if _has_odd_dates(column):
        raise ValueError(
            f"Column {show(column.name)} has dates outside the years {MINYEAR} to "
            f"{MAXYEAR}. Correct them, or leave the column out of the model."
        )
    return pd.Series(column.to_list()).array


def is_dask(data: object, kind: str = "DataFrame") -> bool:
    """Tell a Dask frame, or series, without importing Dask."""
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, getattr(module, kind))
