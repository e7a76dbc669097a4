"""Any frame behind one read-only face: columns by label, rows by position."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from jicostats._base.arrays import Bools, Floats, Ints, as_slice
from jicostats._base.messages import listing, no_such_column, reason, show
from jicostats._frames import foreign
from jicostats._frames.columns import Index, Series, as_numbers, label_index

# Numeric columns are read this many values at a time, so that a conversion holds no
# second copy of the table, unless that has only a few columns.
_CHUNK = 2**18
_COLUMNS = 8  # A chunk has at least this many, because each call to pandas takes time.
_REAL = frozenset(type(np.dtype(code)) for code in "?bBhHiIlLqQefdg")


class Table:
    """The user's columns, and which of their rows are selected.

    Attributes
    ----------
    labels, index : pandas.Index
        Of all columns and all rows.
    indexed : bool
        Whether the index is the user's own, so that a Series is aligned on it.
    named : bool
        Whether the labels are the user's own.
    extra : dict
        Columns from outside the frame, such as a per-row variable of the caller.
    order : {"F", "C"}
        The memory order into which the numbers copy fastest.
    """

    order: Literal["F", "C"] = "F"

    def __init__(
        self, frame: pd.DataFrame, *, indexed: bool = True, named: bool = True
    ) -> None:
        self.labels = _flat(frame.columns)
        self.index: Index = frame.index
        self.indexed = indexed
        self.named = named
        self.extra: dict[Hashable, Series] = {}
        self._frame = frame
        self._views = {(0, len(self.labels)): frame}
        self._rows: Ints | None = None
        self._replaced: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self.index if self._rows is None else self._rows)

    def select(self, kept: Bools) -> Table:
        """Give the same table with only the rows that a mask keeps."""
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def take(self, rows: Ints) -> Table:
        """Give the same table with only these of the selected rows."""
        table = copy.copy(self)
        table._rows = rows if self._rows is None else self._rows[rows]
        return table

    def replacing(self, columns: dict[int, Floats]) -> Table:
        """Give the same table with other numbers in all rows at these positions."""
        table = copy.copy(self)
        table._replaced = self._replaced | columns
        return table

    def relabel(self, labels: Index) -> Table:
        """Give the same table under other column labels."""
        frame = self.to_frame().copy(deep=False)
        frame.columns = labels
        return Table(frame, indexed=self.indexed, named=self.named)

    def to_frame(self) -> pd.DataFrame:
        """Give all rows and columns. The result may be the user's own frame."""
        return self._frame

    def row(self, position: int) -> str:
        """Name one of the selected rows."""
        original = position if self._rows is None else int(self._rows[position])
        return f"row {show(self.index[original])}"

    def find(self, label: Hashable) -> int | None:
        """Give a column's position, if there is such a column."""
        position = self._positions.get(label)
        if position is not None:
            self.require_unique([position])
        return position

    def find_name(self, name: str) -> int | None:
        """Find the column that a word in a formula stands for."""
        position = self.find(name)
        if position is None and name in self._spellings:
            return self.find(self._spellings[name])
        return position

    def position(self, label: Hashable) -> int:
        """Give a column's position, or fail with the nearest name."""
        position = self.find(label)
        if position is None:
            raise ValueError(no_such_column(label, self.labels))
        return position

    def positions(self, labels: Index) -> Ints:
        """Give the positions of many columns."""
        known = self._positions
        found = [known[x] if x in known else self.position(x) for x in labels.tolist()]
        self.require_unique(found)
        return np.array(found, dtype=np.intp)

    def require_unique(self, positions: Ints | list[int]) -> None:
        """Refuse columns that share their label with another."""
        if self.labels.is_unique:
            return
        shared = self.labels[positions][self._shared[positions]].unique()
        if len(shared):
            raise ValueError(
                f"Several columns have the label {listing(shared)}. Rename or drop "
                "all but one."
            )

    def column(self, label: Hashable) -> Series:
        """Give the selected rows of a column. The result may be a view."""
        values = self.extra.get(label)
        if values is None:
            position = self.position(label)
            values = _undictionary(self._stored(position))
            if position in self._replaced:
                values = pd.Series(self._replaced[position], values.index, name=label)
        return values if self._rows is None else values.iloc[self._rows]

    def can_browse(self, label: Hashable) -> bool:
        """Tell whether a check may read a column that the model does not use."""
        return label in self._positions and not self._shared[self._positions[label]]

    @cached_property
    def native(self) -> Bools:
        """Mark the columns of a real NumPy dtype, which can be read together."""
        dtypes = self._frame.dtypes.tolist()
        return np.array([type(dtype) in _REAL for dtype in dtypes], dtype=bool)

    def numbers(self, positions: Ints) -> Floats:
        """Read the selected rows of numeric columns. The result may be a view."""
        if self._replaced:
            replaced = np.isin(positions, list(self._replaced))
            values = np.empty((len(self.index), len(positions)), order="F")
            if not replaced.all():
                values[:, ~replaced] = self._numbers(positions[~replaced])
            for place in np.flatnonzero(replaced):
                values[:, place] = self._replaced[positions[place]]
        else:
            values = self._numbers(positions)
        return values if self._rows is None else values[self._rows]

    def chunks(self, positions: Ints) -> Iterator[tuple[slice, Floats]]:
        """Read numeric columns a few at a time. The chunks may be views."""
        step = max(_COLUMNS, _CHUNK // max(len(self.index), 1))
        for start in range(0, len(positions), step):
            part = slice(start, start + step)
            yield part, self.numbers(positions[part])

    def per_row(self, values: Any, what: str) -> Series:
        """Read one value for each of all rows. A Series is aligned on its index."""
        series = as_series(values, what)
        if self.indexed and isinstance(values, pd.Series | pd.DataFrame):
            series = _align(series, self.index, what)
        if len(series) != len(self.index):
            raise ValueError(
                f"{what} has {len(series):,} values, but the data have "
                f"{len(self.index):,} rows. Give one value per row."
            )
        return series

    def _stored(self, position: int) -> Series:
        return self._frame.iloc[:, position]

    def _numbers(self, positions: Ints) -> Floats:
        if not self.native[positions].all():
            columns = [(self._frame.iloc[:, i], self.labels[i]) for i in positions]
            return np.array([as_numbers(*column) for column in columns]).T
        run = as_slice(positions)
        if not isinstance(run, slice):
            return self._frame.iloc[:, run].to_numpy(dtype=np.float64)
        # Slicing a frame that stores each column apart costs more than copying it.
        if (run.start, run.stop) not in self._views:
            self._views[run.start, run.stop] = self._frame.iloc[:, run]
        return self._views[run.start, run.stop].to_numpy(dtype=np.float64)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return dict(zip(self.labels.tolist(), range(len(self.labels)), strict=True))

    @cached_property
    def _shared(self) -> Bools:
        return self.labels.duplicated(keep=False)

    @cached_property
    def _spellings(self) -> dict[str, Hashable]:
        # Python normalises identifiers: the micro sign in µg becomes a Greek mu.
        return {unicodedata.normalize("NFKC", str(x)): x for x in self._positions}


class _Matrix(Table):
    """A numeric array without names, which is read directly and not through pandas."""

    def __init__(self, values: np.ndarray[Any, Any]) -> None:
        labels = _default_labels(values.shape[1])
        frame = pd.DataFrame(values, columns=labels, copy=False)
        super().__init__(frame, indexed=False, named=False)
        self._values = values
        self.order = "C" if values.flags.c_contiguous else "F"
        self.native = np.ones(values.shape[1], dtype=bool)

    def chunks(self, positions: Ints) -> Iterator[tuple[slice, Floats]]:
        """Give one view where that copies nothing: narrow strips are slow to read."""
        run = as_slice(positions)
        as_given = self._rows is None and not self._replaced
        if as_given and self._values.dtype == float and type(run) is slice:
            return iter([(slice(None), self._values[:, run])])
        return super().chunks(positions)

    def _numbers(self, positions: Ints) -> Floats:
        return np.asarray(self._values[:, as_slice(positions)], dtype=np.float64)


class _Foreign(Table):
    """A frame of another library. Only the columns that are read get converted."""

    def __init__(self, frame: Any) -> None:
        super().__init__(pd.DataFrame(index=pd.RangeIndex(len(frame))), indexed=False)
        self.labels = pd.Index(frame.columns)
        self._columns = list(frame.iter_columns())
        self._converted: dict[int, Any] = {}
        self.native = np.array([*map(foreign.is_plain_number, self._columns)], bool)

    def to_frame(self) -> pd.DataFrame:
        """Convert all columns."""
        columns = {label: self._stored(i) for i, label in enumerate(self.labels)}
        return pd.DataFrame(columns, copy=False)

    def can_browse(self, label: Hashable) -> bool:
        """Leave out lists, which are slow to convert, and dates that cannot be."""
        return foreign.is_simple(self._columns[self._positions[label]])

    def _stored(self, position: int) -> Series:
        column = self._columns[position]
        if position not in self._converted:
            self._converted[position] = foreign.convert(column)
        values = self._converted[position]
        return pd.Series(values, self.index, name=column.name, copy=False)

    def _numbers(self, positions: Ints) -> Floats:
        values = np.empty((len(positions), len(self.index)))
        for row, position in zip(values, positions.tolist(), strict=True):
            if self.native[position]:
                row[:] = self._columns[position].to_numpy()
            else:
                row[:] = as_numbers(self._stored(position), self.labels[position])
        return values.T


def as_table(data: Any, what: str = "data") -> Table:
    """Read a frame of any library, a dict of columns, records or an array."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return Table(data)
    if isinstance(data, pd.Series):
        name = "x1" if data.name is None else data.name
        return Table(data.to_frame(name), named=data.name is not None)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray | list | tuple):
        return _from_array(data, what)
    frame = foreign.foreign_frame(data, what)
    return _from_array(np.asarray(data), what) if frame is None else _Foreign(frame)


def as_series(values: Any, what: str) -> Series:
    """Read a single column in any container."""
    if isinstance(values, pd.Series):
        return _undictionary(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return _undictionary(values.iloc[:, 0])
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = (np.asarray(values) if type(values) is np.matrix else values)[:, 0]
    if getattr(values, "ndim", 1) != 1:
        raise ValueError(
            f"{what} must have one value per row, but has shape {values.shape}."
        )
    arrays = np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, arrays | list | tuple | range):
        return pd.Series(values, copy=False)
    return foreign.foreign_series(values, what)


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    columns = {k: v for k, v in data.items() if not pd.api.types.is_scalar(v)}
    if data and not columns:
        return Table(pd.DataFrame([dict(data)]), indexed=False)
    indexes = [v.index for v in columns.values() if isinstance(v, pd.Series)]
    first = next(iter(columns.values()), ())
    index = indexes[0] if indexes else pd.RangeIndex(len(as_series(first, "A column")))
    rows = Table(pd.DataFrame(index=index), indexed=bool(indexes))
    arrays = {k: rows.per_row(v, f"Column {show(k)}").array for k, v in columns.items()}
    frame = pd.DataFrame({**data, **arrays}, index=index, copy=False)
    return Table(frame, indexed=rows.indexed)


def _from_array(data: Any, what: str) -> Table:
    if type(data) is np.ndarray and data.ndim == 2 and data.dtype.kind in "fiub":
        return _Matrix(data)
    if isinstance(data, np.ndarray):
        named = data.dtype.names is not None
    else:
        named = bool(data) and isinstance(data[0], Mapping)
        if not named and len({np.size(np.array(row, object)) for row in data}) > 1:
            raise ValueError(f"The rows of {what} differ in length. Make them equal.")
    try:
        frame = pd.DataFrame(data, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} must be a table of rows by columns: {reason(error)}."
        ) from None
    if not named:
        frame.columns = _default_labels(frame.shape[1])
    return Table(frame, indexed=False, named=named)


@lru_cache(maxsize=4)
def _default_labels(count: int) -> Index:
    return label_index([f"x{i + 1}" for i in range(count)])


def _flat(labels: Index) -> Index:
    """Give plain labels, without the levels or categories of other columns."""
    if isinstance(labels, pd.MultiIndex | pd.CategoricalIndex):
        return label_index(labels.tolist())
    return labels


def _align(series: Series, index: Index, what: str) -> Series:
    if series.index.equals(index):
        return series
    remedy = "Give it the data's index, or pass its .to_numpy() to match by position."
    if not series.index.is_unique:
        raise ValueError(
            f"{what} cannot be aligned: its index repeats labels and differs from "
            f"the data's. {remedy}"
        )
    positions = series.index.to_flat_index().get_indexer(index.to_flat_index())
    if (positions < 0).any():
        raise ValueError(
            f"{what} cannot be aligned: its index lacks the data's rows "
            f"{listing(index[positions < 0], 3)}. {remedy}"
        )
    return series.iloc[positions]


def _undictionary(values: Series) -> Series:
    """Turn an Arrow dictionary into the categorical that it stands for."""
    if not hasattr(getattr(values.dtype, "pyarrow_dtype", None), "index_type"):
        return values
    arrow: Any = values.array
    categorical = arrow.__arrow_array__().to_pandas().array
    return pd.Series(categorical, index=values.index, name=values.name)
