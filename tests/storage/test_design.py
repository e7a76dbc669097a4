"""Designs and labels as plain state, and what loading refuses."""

import copy
import datetime as dt
import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
import reading
from numpy.testing import assert_array_equal
from pandas.testing import assert_index_equal

from jicostats._frames.state import decode_labels, encode_labels
from jicostats._storage.design import decode_design, encode_design

RICH = "np.log(y) ~ a + C(site, Sum)*center(b) + bs(c, knots=knots) + I(a**k)"


def sample(formula, data, **namespace):
    return reading.from_formula(formula, data, "g", namespace=namespace)


def as_text(state):
    """Write state as strict JSON, which proves that it is plain."""

    def leaf(array):
        assert type(array) is np.ndarray
        assert array.dtype.kind in "fiub"
        return {
            "$": [array.dtype.str, array.shape, [*map(repr, array.ravel().tolist())]]
        }

    return json.dumps(state, default=leaf, allow_nan=False)


def stored(state):
    def leaf(item):
        if "$" not in item:
            return item
        dtype, shape, texts = item["$"]
        values = [text == "True" for text in texts] if "b" in dtype else texts
        return np.array(values).astype(dtype).reshape(shape)

    return json.loads(as_text(state), object_hook=leaf)


def halve(x):
    return x / 2


class Shift:
    def memorize_chunk(self, x):
        self.lowest = x.min()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.lowest


shift = patsy.stateful_transform(Shift)
TIMES = pd.to_datetime(["2020-01-01", "2020-07-01", None])


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([3, -1, 2**62], name="n"),
        pd.Index([2**63 + 1], dtype="uint64"),
        pd.Index([0.1, np.inf, np.nan], name=3),
        pd.Index([True, False]),
        pd.Index(["a", "µg", "", "\x00"], name=("t", 1)),
        pd.Index(["a", None], dtype="string"),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([], dtype=object),
        pd.RangeIndex(9, 0, -2, name="r"),
        TIMES,
        TIMES.as_unit("s").tz_localize("Europe/Paris"),
        TIMES.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
        TIMES.tz_localize("UTC"),
        TIMES - TIMES[0],
        TIMES.to_period("M"),
        pd.Index(TIMES.date[:2]),
        pd.interval_range(0.0, 3.0, closed="left"),
        pd.IntervalIndex.from_breaks(TIMES[:2].tz_localize("Asia/Tokyo")),
        pd.CategoricalIndex(["b", "a", None], ["b", "a"], ordered=True),
        pd.Index([("a", 1), ("b", (2, None))], tupleize_cols=False),
        pd.Index(
            [1, "1", 2.5, None, b"x", 2**70, Decimal("1.10"), TIMES[0], dt.time(1)]
        ),
        pd.MultiIndex.from_arrays([["a", "b", "a"], TIMES], names=["u", None]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_survive(labels):
    assert_index_equal(decode_labels(stored(encode_labels(labels))), labels, exact=True)


def test_labels_keep_nothing_of_dropped_rows():
    levels = pd.CategoricalIndex(["kept", "secret"])
    for labels in (levels, pd.MultiIndex.from_arrays([levels, list(levels)])):
        assert "secret" not in as_text(encode_labels(labels[:1]))


def test_a_label_that_cannot_be_saved_is_named():
    with pytest.raises(TypeError, match=r"\(object\) cannot be saved"):
        encode_labels(pd.Index([object()]))


def test_a_design_survives_in_every_way(mixed):
    formula = (
        RICH + " + halve(a) + shift(b) + N.sqrt(a) + log(c) + pd.cut(a, [0, 3, 9])"
    )
    names = {"knots": np.array([2.0, 3.0]), "k": 2, "N": np, "log": np.log, "pd": pd}
    result = sample(formula, mixed, halve=halve, shift=shift, **names)
    design, context = result.design, {"halve": halve, "shift": shift, "pd.cut": pd.cut}
    loaded = decode_design(stored(encode_design(design)), context)
    for same in (pickle.loads(pickle.dumps(design)), copy.deepcopy(design), loaded):
        assert_array_equal(same.rows(mixed).X, result.X)
        assert as_text(encode_design(same)) == as_text(encode_design(design))
        assert same.difference(design) is None


def test_the_users_function_must_come_from_the_context(data):
    state = sample("y ~ halve(a) + pd.cut(a, [0, 3, 9])", data, halve=halve, pd=pd)
    state = encode_design(state.design)
    with pytest.raises(ValueError, match=r'load\(path, context=\{"halve": halve\}\)'):
        decode_design(state, None)
    with pytest.raises(ValueError, match=r'context=\{"pd.cut": pd.cut\}'):
        decode_design(state, {"halve": halve, "pd": pd})


def test_knots_and_levels_from_pandas_need_no_context(mixed):
    formula = "y ~ bs(a, knots=knots) + C(site, levels=frame.site.unique())"
    result = sample(formula, mixed, knots=mixed["a"].quantile([0.3, 0.6]), frame=mixed)
    loaded = decode_design(stored(encode_design(result.design)), None)
    assert_array_equal(loaded.rows(mixed).X, result.X)


def test_a_function_in_the_response_is_not_needed_again(data):
    state = encode_design(sample("halve(y) ~ a", data, halve=halve).design)
    assert decode_design(state, None).response == "halve(y)"


def test_a_term_that_could_not_be_loaded_is_not_saved(data):
    design = sample("y ~ a.apply(lambda v: v + 1)", data).design
    assert_array_equal(design.rows(data).X[:, 0], data["a"] + 1)
    with pytest.raises(ValueError, match=r"cannot be saved.*function of your own"):
        encode_design(design)


@pytest.mark.parametrize(
    "term",
    [
        "w",
        "I(a * rows)",
        "I(a - w.mean())",
        "I(a - longer.mean())",
        "np.log(longer[:60])",
        "frame.w",
        "I(a * frame['w'])",
        "I(a - frame['w'].mean())",
        "I(a * table['w'])",
        "matrix",
        "matrix[:, 0]",
        "cr(a, knots=np.quantile(w, [0.5]) / 2)",
    ],
)
def test_no_row_and_no_unused_name_reaches_a_design(data, term):
    w = np.linspace(4, 6, 60)
    w[7] = marker = 4.123456789
    frame = data.assign(w=w, secret="x")
    names = {"w": w, "rows": w.tolist(), "longer": np.tile(w, 2), "frame": frame}
    names |= {"table": {"w": w}, "matrix": np.column_stack([w, w**2])}
    design = sample(f"y ~ b + {term}", frame.drop(columns="w"), **names).design
    text, pickled = as_text(encode_design(design)), pickle.dumps(design)
    assert str(marker) not in text
    assert "secret" not in text
    for trace in (np.float64(marker).tobytes(), np.float64(marker).tobytes()[::-1]):
        assert trace not in pickled
    assert b"secret" not in pickled


def test_a_lookup_from_each_rows_id_is_not_saved(data):
    data["id"] = [f"secret{i}" for i in range(60)]
    lookup = dict(zip(data["id"], data["c"], strict=True))
    state = encode_design(sample("y ~ id.map(lookup)", data, lookup=lookup).design)
    assert "secret" not in as_text(state)
    rows = decode_design(state, {"lookup": lookup}).rows(data)
    assert_array_equal(rows.X, data[["c"]])


@pytest.mark.parametrize(
    "code",
    [
        "print(_1)",
        "_0.__class__",
        "_1.to_csv()",
        "_1.apply('to_csv')",
        "(lambda: _1)()",
        "[v for v in _1]",
        "f'{_1}'",
        "'{0}'.format(_1)",
        "(x := _1)",
        "_9",
        "_1 +",
    ],
)
def test_code_outside_the_allow_list_is_refused(data, code):
    state = encode_design(sample("y ~ np.log(a)", data).design)
    state["factors"][0]["code"] = code
    with pytest.raises(ValueError, match="not allowed"):
        decode_design(state, {"print": print})


@pytest.mark.parametrize("name", ["numpy.load", "python.eval", "patsy.dmatrix", "log"])
def test_functions_outside_the_allow_list_are_refused(data, name):
    state = encode_design(sample("y ~ np.log(a)", data).design)
    state["factors"][0]["symbols"][0]["name"] = name
    with pytest.raises(ValueError, match="not allowed"):
        decode_design(state, None)


def places(state):
    keys = state if isinstance(state, dict) else range(len(state))
    for key in list(keys):
        yield state, key
        if isinstance(state[key], dict | list):
            yield from places(state[key])


def test_any_damage_gives_an_error_or_a_consistent_design(mixed):
    mixed["g"] = pd.to_datetime(["2020-01-01", "2021-01-01"] * 30, utc=True)
    design = sample(RICH, mixed, knots=(2, 3), k=2).design
    state, refused = encode_design(design), 0
    huge = {"kind": "range", "name": None, "start": 0, "stop": 10**18, "step": 1}
    for holder, key in places(state):
        original = holder[key]
        for damage in (None, -1, 10**30, "x", [], {}, np.zeros((2, 2)), huge):
            holder[key] = damage
            try:
                loaded = decode_design(state, None)
            except Exception:  # load() reports any as damage
                refused += 1
            else:
                assert len(loaded.terms) == loaded.layout.width == len(design.terms)
        holder[key] = original
    assert refused > 500


def test_format_one_as_written_by_hand():
    def labels(*values, name=None):
        return {"kind": "objects", "name": name, "values": list(values), "dtype": None}

    def factor(name, code, symbols, levels=None):
        common = {"width": 1, "rowwise": True}
        return {
            "name": name,
            "code": code,
            "symbols": symbols,
            "levels": levels,
        } | common

    def column(label, numeric):
        return {"kind": "column", "label": label, "numeric": numeric, "order": None}

    center = {"kind": "transform", "name": "patsy.center", "own": False}
    center["memory"] = {"count": 4, "sum": np.array([8.0])}
    log2 = {"kind": "function", "name": "numpy.log2", "own": False}
    parts = [
        {"factor": 0, "contrast": None},
        {"factor": 1, "contrast": np.array([[0.0], [1.0]])},
    ]
    state = {
        "formula": "y ~ a + center(np.log2(b)):sex",
        "response": "y",
        "terms": labels("a", "center(np.log2(b)):sex[T.m]"),
        "groups": labels("AD", "NC", name="g"),
        "intercept": True,
        "named": True,
        "plain": np.array([0]),
        "factors": [
            factor(
                "center(np.log2(b))", "_0(_1(_2))", [center, log2, column("b", True)]
            ),
            factor("sex", "_0", [column("sex", False)], labels("f", "m")),
        ],
        "products": [{"start": 1, "parts": parts}],
    }
    new = {"a": [7, 9], "b": [32, 32], "sex": ["m", "f"], "g": ["NC", "AD"]}
    design = decode_design(state, None)
    assert_array_equal(design.rows(new).X, [[7, 3], [9, 0]])
    assert_array_equal(design.rows(new).codes, [1, 0])
