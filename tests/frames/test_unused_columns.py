"""Of a Polars or Arrow frame, only the columns that the model reads are converted."""

import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from samples import frame

import jicostats as jico
from jicostats._frames import foreign

SETTINGS = {"gamma": 0.25, "joint_rank": 1, "individual_rank": 1}


def with_odd_columns(data):
    table = pa.table(data.to_dict("list"))
    never = pa.array([2**30] * len(data), pa.date32())  # beyond Python's year 9999
    lists = pa.array([[1.0, 2.0]] * len(data))
    return table.append_column("never", never).append_column("lists", lists)


@pytest.mark.parametrize("library", [pa.table, pl.from_arrow])
@pytest.mark.parametrize("formula", ["y ~ x0 + x1 + x2 + np.abs(x3)"])
def test_unused_columns_are_never_read(monkeypatch, library, formula):
    data, converted, convert = frame(), set(), foreign.convert
    rows = library(with_odd_columns(data))

    def recorded(column):
        converted.add(column.name)
        return convert(column)

    monkeypatch.setattr(foreign, "convert", recorded)
    found = jico.from_formula(formula, rows, "g").fit(**SETTINGS)
    plain = jico.from_formula(formula, data.assign(never=0, lists=0), "g")
    assert_allclose(found.predict(rows), plain.fit(**SETTINGS).fittedvalues)
    assert "g" in converted
    assert not converted & {"never", "lists"}


@pytest.mark.parametrize("library", [pa.table, pl.from_arrow])
def test_a_used_column_that_cannot_be_read_is_named(library):
    with pytest.raises(ValueError, match="Column 'never' has dates outside"):
        jico.from_formula("y ~ x0", library(with_odd_columns(frame())), "never")


def test_a_lazy_frame_is_told_a_call_that_it_has():
    duckdb = pytest.importorskip("duckdb")
    rows = pl.DataFrame(frame().to_dict("list"))
    for lazy, call in [
        (rows.lazy(), "collect"),
        (duckdb.from_arrow(rows.to_arrow()), "df"),
    ]:
        with pytest.raises(TypeError, match=rf"Call \.{call}\(\) first"):
            jico.from_formula("y ~ .", lazy, "g")
        assert len(jico.from_formula("y ~ .", getattr(lazy, call)(), "g").exog) == len(
            rows
        )
