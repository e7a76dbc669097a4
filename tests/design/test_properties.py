"""Any names and any formula give a design or one of our own errors."""

import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reading
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jicostats._storage.design import decode_design, encode_design

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

WORDS = ["C", "Q", "I", "np", "class", "None", "center", "_0", ".", "1", "0", "~", "µ"]
names = st.lists(
    st.one_of(
        st.text(min_size=1, max_size=6),
        st.text("ab.:+-*()'\"\\ #\n", min_size=1, max_size=5),
        st.sampled_from(WORDS),
        st.integers(-5, 2000),
    ).filter(lambda name: name not in ("y", "g", "Intercept")),
    min_size=2,
    max_size=6,
    unique=True,
)
PIECES = [*"ab.+-*/:()~01^,'[", "**", "2", "f", "y", "g", " ", "C(f)", "Q(", "np.log("]


def frame(columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(1, 2, (12, len(columns))), columns=columns)
    return data.assign(y=rng.normal(size=12), g=[0, 1] * 6)


def sample_or_own_error(formula, data):
    try:
        return reading.from_formula(formula, data, "g", namespace={})
    except (ValueError, TypeError) as error:
        caught = error
    last = traceback.extract_tb(caught.__traceback__)[-1]
    assert Path(last.filename).parent.name in {
        "_design",
        "_formula",
        "_frames",
        "_base",
    }
    assert last.line.startswith("raise")
    return None


@seeded
@given(names)
def test_the_dot_is_every_other_column(columns):
    data = frame(columns)
    sample = reading.from_formula("y ~ .", data, "g", namespace={})
    assert sample.design.terms.tolist() == columns
    assert_array_equal(sample.X, data[columns])
    loaded = decode_design(encode_design(sample.design), None)
    assert_array_equal(loaded.rows(data.iloc[:, ::-1]).X, sample.X)


@seeded
@given(names)
def test_q_reaches_any_column(columns):
    data, (first, *rest) = frame(columns), columns
    formula = f"y ~ . - Q({first!r}) + np.log(Q({first!r}))"
    sample = reading.from_formula(formula, data, "g", namespace={})
    assert_array_equal(sample.X, np.column_stack([data[rest], np.log(data[first])]))


@seeded
@given(names)
@pytest.mark.filterwarnings("ignore:In the formula . stands for the intercept")
def test_names_typed_bare(columns):
    sample = sample_or_own_error(f"y ~ {columns[0]} + {columns[1]}", frame(columns))
    assert sample is None or np.isfinite(sample.X).all()


@settings(seeded, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_formula(pieces):
    data = frame(["a", "b"]).assign(f=list("uvw") * 4)
    sample = sample_or_own_error("y ~ " + "".join(pieces), data)
    if sample is not None:
        assert_array_equal(sample.design.rows(data).X, sample.X)
