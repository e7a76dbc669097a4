"""Frames as they come: gaps, dtypes, text, groups, indexes and other libraries."""

import datetime as dt
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import reading
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from samples import MANY_DROPPED
from scipy import sparse

import jicostats as jico
from jicostats import DataWarning


def put(frame, column, value, row=104):
    """Give a copy with one value replaced, whatever the column's dtype."""
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize("gap", [np.nan, pd.NA, None])
@pytest.mark.parametrize("column", ["y", "a", "site", "g"])
def test_a_row_with_a_gap_is_dropped(mixed, build, fit, column, gap):
    result = fit(build(put(mixed, column, gap)))
    expected = fit(build(mixed.drop(104)))
    assert result.nobs == 59
    assert_frame_equal(result.params, expected.params)
    assert_series_equal(result.fittedvalues, expected.fittedvalues)


def test_rows_are_dropped_by_position_before_anything_is_learnt(data, fit):
    data = data.set_axis([7] * 60).assign(unused=np.nan)
    data.iloc[data["a"].argmax(), 0] = np.nan
    formula = "y ~ center(b) + bs(a, df=4)"
    result = fit(jico.from_formula(formula, data, "g"))
    expected = fit(jico.from_formula(formula, data[data["y"].notna().to_numpy()], "g"))
    assert result.nobs == 59
    assert_frame_equal(result.params, expected.params)


def test_a_gap_in_the_clusters_drops_its_row(data, build, fit):
    units = [None, *range(59)]
    assert fit(build(data, clusters=units)).fittedvalues.index[0] == 101


def test_gaps_can_be_refused(data, build):
    with pytest.raises(ValueError, match=r"1 of 60 rows.*'b' in row 104.*\"drop\""):
        build(put(data, "b", None), missing="raise")
    with pytest.raises(ValueError, match=r"'none'. Choose one of 'drop', 'raise'"):
        build(data, missing="none")


def test_a_vanished_group_is_warned_of_at_the_users_line(data, fit):
    data.loc[data["g"] == "MCI", "a"] = np.nan
    with pytest.warns(DataWarning, match="leaves out 'MCI'") as caught:
        model = jico.from_formula("y ~ .", data, "g")
    assert [w.filename for w in caught] == [__file__]
    assert fit(model).group_sizes.to_dict() == {"AD": 20, "NC": 20}


@pytest.mark.parametrize("dtype", [float, object, "string", "category"])
def test_an_empty_column_is_named(data, build, dtype):
    with pytest.raises(ValueError, match="'lab' is empty"):
        build(data.assign(lab=pd.Series(index=data.index, dtype=dtype)))


def test_a_sparse_column_is_named(data, build):
    with pytest.warns(DataWarning, match=r"Only 15 of 60 rows.*'lab' \(45\)"):
        build(data.assign(lab=data["a"][:15] ** 2))
    with pytest.raises(ValueError, match=r"Only 2 of 60 rows.*'lab' \(58\)"):
        build(data.assign(lab=data["a"][:2]))


def test_no_rows(data, build):
    with pytest.raises(ValueError, match="no rows"):
        build(data[:0])


@pytest.mark.parametrize("column", ["y", "b"])
def test_infinity_is_refused_with_column_and_row(data, build, column):
    data.loc[101, "a"], data.loc[104, column] = np.nan, -np.inf
    with pytest.raises(ValueError, match=f"'{column}' is infinite .* row 104"):
        build(data)


@pytest.mark.parametrize(
    "formula", ["y ~ np.log(a)", "np.log(a) ~ b", "y ~ center(np.log(a))"]
)
@pytest.mark.parametrize(("value", "state"), [(0, "infinite"), (-1, "not a number")])
def test_an_undefined_term_is_refused_with_its_row(data, formula, value, state):
    data.loc[101, ["y", "b"]], data.loc[104, "a"] = np.nan, value
    with pytest.raises(ValueError, match=rf"np.log\(a\).* is {state} .* row 104"):
        jico.from_formula(formula, data, "g")


def test_huge_values_are_kept_unless_they_overflow(data):
    data["a"] *= 1e307
    sample = reading.from_formula("y ~ .", data, "g", namespace={})
    assert_array_equal(sample.X[:, 0], data["a"])
    with pytest.raises(ValueError, match="a:y overflows"):
        jico.from_formula("c ~ a:y", data, "g")


NUMERIC = ["Int64", "UInt8", "Float64", "float32", "float16", "int8", object]
NUMERIC += ["int64[pyarrow]", "double[pyarrow]", pd.SparseDtype(float)]


@pytest.mark.parametrize("dtype", NUMERIC, ids=str)
def test_any_numeric_dtype_gives_the_fit_of_float64(data, build, fit, dtype):
    data[["y", "a"]] = (4 * data[["y", "a"]]).round()
    if dtype != "int8":
        data.loc[104, "a"] = np.nan
    other = data.astype({"y": dtype, "a": dtype})
    result, expected = fit(build(other)), fit(build(data))
    assert_frame_equal(result.params, expected.params)
    assert_series_equal(expected.predict(other), expected.predict(data))


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_zeros_and_ones(data, build, fit, dtype):
    flag = data["a"] > 3
    gap = data.index != (104 if dtype is not bool else -1)
    result = fit(build(data.assign(flag=flag.astype(dtype)[gap])))
    assert_frame_equal(
        result.params, fit(build(data.assign(flag=flag[gap] * 1.0))).params
    )


def test_decimals_and_a_nan_that_is_not_na(data, build, fit):
    data.loc[104, "b"] = np.nan
    masked = pd.arrays.FloatingArray(data["b"].to_numpy(), np.zeros(60, bool))
    other = data.assign(a=data["a"].map(Decimal), b=masked)
    assert_frame_equal(fit(build(other)).params, fit(build(data)).params)


DICTIONARY = pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))


@pytest.mark.parametrize(
    "dtype",
    [object, "string", pd.ArrowDtype(pa.string()), "category", DICTIONARY],
    ids=str,
)
def test_any_text_dtype_gives_the_same_fit(mixed, build, fit, dtype):
    # Sorted, since an Arrow dictionary lists its labels as they appear.
    mixed = put(mixed, "site", None).sort_values(["g", "site"])
    other = mixed.astype({"site": "string", "g": "string"})
    other = other.astype({"site": dtype, "g": dtype})
    result, expected = fit(build(other)), fit(build(mixed))
    assert_frame_equal(result.params, expected.params)
    assert_series_equal(expected.predict(other), expected.predict(mixed))


@pytest.mark.parametrize("value", ["1.5", "1,5", "1 200", ">90", "n/a", "12%", "$3"])
def test_one_text_among_numbers_is_named(data, build, fit, value):
    for call in (build, fit(build(data)).predict):
        with pytest.raises(ValueError, match=r"'a'.*numbers") as caught:
            call(put(data, "a", value))
        assert repr(value) in str(caught.value)


def test_numbers_as_text_become_dummies_only_on_request(mixed, build):
    mixed["visit"] = mixed["visit"].astype(str)
    with pytest.raises(ValueError, match=r"'visit'.*pd.to_numeric"):
        build(mixed)
    with pytest.raises(ValueError, match=r"'visit'.*'<1'"):
        build(put(mixed, "visit", "<1"))
    for formula in ("y ~ a + visit", "y ~ a:visit", "y ~ I(2 * visit)"):
        with pytest.raises(ValueError, match=r"'visit' must hold numbers.*C\("):
            jico.from_formula(formula, mixed, "g")
    for formula in ("y ~ . + C(visit)", "y ~ . - visit + C(visit)"):
        terms = reading.from_formula(formula, mixed, "g", namespace={}).design.terms
        assert [t for t in terms if "visit" in t] == ["C(visit)[T.2]", "C(visit)[T.3]"]


def test_measurements_with_units_are_refused_but_a_few_doses_are_levels(data, build):
    data = pd.concat([data] * 5)
    with pytest.raises(ValueError, match=r"'x' must hold numbers.*'0.5 mg'"):
        build(data.assign(x=[f"{i}.5 mg" for i in range(30)] * 10))
    assert build(data.assign(x=["5 mg", "10 mg"] * 150)).exog.columns[-1] == "x[T.5 mg]"


DAYS = pd.date_range("2020-01-01", periods=3).repeat(20)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (DAYS, "dates"),
        (DAYS.tz_localize("UTC"), "dates"),
        (DAYS.date, "dates"),
        (DAYS - DAYS[0], "dates"),
        (DAYS.to_period("D"), "dates"),
        *((DAYS.strftime(f), "dates") for f in ["%F", "%d.%m.%Y", "%b %d, %Y"]),
        ([f"P{i}" for i in range(60)], "identifier"),
        ([f"P{i // 2}" for i in range(60)], "identifier"),
    ],
)
def test_dates_and_identifiers_are_refused(data, build, values, cause):
    with pytest.raises(ValueError, match=f"'x'.*{cause}.*(`- x`|drop it from exog)"):
        build(data.assign(x=values))


def test_containers_and_complex_numbers_are_refused(data, build):
    with pytest.raises(TypeError, match="'x' holds lists"):
        build(data.assign(x=[[1]] * 60))
    with pytest.raises(ValueError, match=r"'x' must hold numbers.*complex"):
        build(data.assign(x=data["a"] + 1j))


@MANY_DROPPED
def test_unused_levels_are_dropped_and_the_order_is_kept(mixed, build, fit):
    order = ["east", "west", "south", "north"]
    mixed = mixed.astype({"site": pd.CategoricalDtype(order)})
    mixed.loc[mixed["site"] == "south", "a"] = np.nan
    terms = fit(build(mixed)).params.index
    assert [term for term in terms if "site" in term] == ["site[T.north]"]


def test_a_text_or_constant_response_is_refused(mixed, build):
    with pytest.raises(ValueError, match="'y' must hold numbers"):
        build(mixed.assign(y=mixed["site"]))
    with pytest.raises(ValueError, match="'y' is constant"):
        build(mixed.assign(y=0.1))


@pytest.mark.parametrize("value", [2.5, "same"])
def test_a_constant_predictor_reaches_the_fit_which_names_it(data, build, fit, value):
    with pytest.warns(DataWarning, match="flat"):
        params = fit(build(data.assign(flat=value))).params
    assert (params.iloc[-1] == 0).all()


def test_collinear_columns_are_kept(data, build, fit):
    params = fit(build(data.assign(twin=data["a"]))).params
    assert_allclose(params.loc["twin"], params.loc["a"])


def test_exog_may_not_hold_the_response_or_the_groups(data):
    with pytest.raises(ValueError, match="'g' is the groups column"):
        jico.JICO(data["y"], data[["a", "g"]], data["g"])
    with pytest.raises(ValueError, match="'y' is also a column of exog"):
        jico.JICO(data["y"], data[["a", "y"]], data["g"])


@pytest.mark.parametrize(
    "labels",
    [
        [10, 9],
        [2.5, -1.0],
        [True, False],
        ["x", 1],
        [("b", 1), ("a", 2)],
        [dt.date(2021, 1, 1), dt.date(2020, 1, 1)],
        list(pd.to_datetime(["2021-01-01", "2020-01-01"]).tz_localize("Europe/Paris")),
        [pd.Interval(1, 2), pd.Interval(0, 1)],
    ],
    ids=str,
)
def test_groups_of_any_type_are_sorted(data, build, fit, labels):
    expected = fit(build(data.assign(g=["b", "a"] * 30)))
    data["g"] = labels * 30
    result = fit(build(data))
    assert result.params.columns.tolist() == labels[::-1]
    assert_array_equal(result.params, expected.params)
    assert_allclose(result.predict(data), expected.fittedvalues)


def test_categorical_groups_keep_their_order(data, build, fit):
    data["g"] = pd.Categorical(data["g"], ["NC", "unused", "MCI", "AD"])
    assert fit(build(data)).params.columns.tolist() == ["NC", "MCI", "AD"]


def test_a_series_is_aligned_and_a_list_is_not(data, build, fit):
    expected, groups = fit(build(data)), data.pop("g")
    for given in (groups[::-1], groups.tolist()):
        assert_array_equal(fit(build(data, given)).params, expected.params)
        assert_allclose(expected.predict(data, given), expected.fittedvalues)
    reversed_y = jico.JICO(data["y"][::-1], data[["a", "b", "c"]], groups)
    assert_frame_equal(fit(reversed_y).params, expected.params)
    by_level = build(data.set_index(groups, append=True))
    assert_frame_equal(fit(by_level).params, expected.params)


def test_faulty_groups_are_explained(data, build):
    groups = data["g"].rename("other")
    for given, message in [
        ("G", "no column 'G' for groups=. Did you mean 'g'"),
        (groups.reset_index(drop=True), "lacks the data's rows 100"),
        (groups.set_axis([1] * 60), "repeats labels"),
        (groups.tolist()[1:], "59 values, but the data have 60 rows"),
        (np.ones((60, 2)), "one value per row"),
        (np.arange(60) % 41, "41 groups of 60 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(data, given)


def test_no_groups_means_one(data, build, fit):
    data = data.drop(columns="g")
    result = fit(build(data, None))
    assert result.params.columns.tolist() == ["all"]
    assert_allclose(result.predict(data), result.fittedvalues)


@pytest.mark.parametrize("column", ["g", "site"])
def test_labels_that_are_nearly_equal_or_spell_a_gap(mixed, build, column):
    with pytest.warns(DataWarning, match="'AD', 'AD ', 'ad'"):
        build(mixed.assign(**{column: ["AD", "ad", "AD ", "NC"] * 15}))
    for twin in ("AD.", "A\u200bD", "ＡＤ"):
        with pytest.warns(DataWarning, match="look alike"):
            build(mixed.assign(**{column: ["AD", twin] * 30}))
    with pytest.warns(DataWarning, match="include ' '"):
        build(mixed.assign(**{column: ["AD", " "] * 30}))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([3, 1] * 30),
        pd.Index([f"r{i}" for i in range(60)][::-1], name="id"),
        pd.MultiIndex.from_product([range(20, 0, -1), list("cab")], names=["u", "v"]),
    ],
)
def test_results_follow_the_datas_order_and_index(data, build, fit, index):
    expected = fit(build(data)).fittedvalues.set_axis(index)
    result = fit(build(data.set_axis(index)))
    assert_series_equal(result.fittedvalues, expected)
    assert result.predict(data.set_axis(index)).index.equals(index)


class OnlyArrow:
    """A frame of an unknown library, which offers just the Arrow interface."""

    def __init__(self, columns):
        self.__arrow_c_stream__ = pa.table(columns).__arrow_c_stream__


def records(columns):
    return pd.DataFrame(columns).to_dict("records")


@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table, dict, records, OnlyArrow])
def test_frames_of_other_libraries(mixed, fit, kind):
    mixed = put(put(mixed, "visit", None), "site", None, 109).reset_index(drop=True)
    other = kind(mixed.to_dict("list"))
    expected = fit(jico.from_formula("y ~ .", mixed, "g"))
    result = fit(jico.from_formula("y ~ .", other, "g"))
    assert_frame_equal(result.params, expected.params)
    assert_series_equal(result.fittedvalues, expected.fittedvalues)
    assert_series_equal(result.predict(other), expected.predict(mixed))


def test_faulty_frames_of_other_libraries():
    with pytest.raises(ValueError, match="'a'"):
        jico.from_formula("y ~ .", pa.table([[1, 2]] * 3, ["y", "a", "a"]), None)
    with pytest.raises(ValueError, match="Column 'a' has 1 values"):
        jico.from_formula("y ~ .", {"y": [1, 2], "a": [1]}, None)
    with pytest.raises(TypeError, match="toarray"):
        jico.JICO(np.arange(4), sparse.eye(4), None)


def test_polars_series_enums_and_lazy_frames(data, fit):
    order = ["NC", "MCI", "AD"]
    frame = pl.DataFrame(data.to_dict("list")).cast({"g": pl.Enum(order)})
    result = fit(jico.JICO(frame["y"], frame.drop("y", "g"), frame["g"]))
    expected = fit(jico.from_formula("y ~ .", data, "g"))
    assert result.params.columns.tolist() == order
    assert_allclose(result.predict(frame), expected.fittedvalues)
    with pytest.raises(TypeError, match=r"\.collect\(\)"):
        jico.from_formula("y ~ .", frame.lazy(), "g")


@pytest.mark.parametrize(
    "kind", [np.array, np.asfortranarray, np.ndarray.tolist, lambda x: x.astype(object)]
)
def test_arrays_get_default_names(data, kind):
    X = data[["a", "b", "c"]].to_numpy()
    sample = reading.from_arrays(data[["y"]].to_numpy(), kind(X), data["g"].tolist())
    assert (sample.design.response, *sample.design.terms) == ("y", "x1", "x2", "x3")
    assert_array_equal(sample.X, X)
    assert sample.index.equals(pd.RangeIndex(60))


@MANY_DROPPED
def test_masked_and_misshapen_arrays(data):
    y, X = data["y"].to_numpy(), data[["a", "b"]].to_numpy()
    masked = np.ma.masked_greater(X, 4.5)
    sample = reading.from_arrays(y, masked, None, missing="drop")
    assert_array_equal(sample.kept, (X <= 4.5).all(axis=1))
    for endog, exog, message in [
        (y, X.T, "endog has 60 values, but the data have 2 rows"),
        (X, X, r"shape \(60, 2\)"),
        (y, X[:, :, None], "rows by columns"),
        (y[:2], [[1, 2], [3]], "differ in length"),
        (y, X[:, :0], "no predictors"),
    ]:
        with pytest.raises(ValueError, match=message):
            jico.JICO(endog, exog, None)


def test_later_edits_change_nothing_and_we_edit_nothing(mixed, build, fit):
    before = mixed.copy()
    expected, model = fit(build(before)), build(mixed)
    assert_frame_equal(mixed, before)
    mixed.iloc[:, :4] = 0.0
    mixed.index.name = "edited"
    assert_series_equal(fit(model).resid, expected.resid)


def test_a_sample_owns_its_arrays(data):
    y, X = data["y"].to_numpy(copy=True), np.array(data[["a", "b"]])
    groups = np.arange(60) % 2
    sample = reading.from_arrays(y, X, groups, clusters=groups)
    for ours in (sample.y, sample.X, sample.codes, sample.clusters, sample.kept):
        assert not ours.flags.writeable
        assert not any(np.shares_memory(ours, theirs) for theirs in (y, X, groups))
    assert X.flags.writeable


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ . - Q(7) + np.exp(Q(3))"])
def test_the_data_are_copied_once(formula):
    values = np.random.default_rng(0).normal(size=(4000, 1000))
    values[5, 5] = np.nan
    frame = pd.DataFrame(values).rename(columns={0: "y"})
    tracemalloc.start()
    try:
        reading.from_formula(formula, frame, None, namespace={})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.3 * values.nbytes
