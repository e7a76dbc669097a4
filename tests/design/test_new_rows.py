"""New rows: matched by name, with gaps and unseen labels handled row by row."""

import numpy as np
import pandas as pd
import pytest
import reading
from numpy.testing import assert_allclose, assert_array_equal

import jicostats as jico


@pytest.fixture
def result(mixed, build, fit):
    return fit(build(mixed))


def test_columns_are_matched_by_name(mixed, result):
    new = mixed.iloc[:, ::-1].drop(columns="y").assign(extra=np.nan)
    assert_allclose(result.predict(new), result.fittedvalues)
    with pytest.raises(ValueError, match=r"no column 'site'. Did you mean 'Site'"):
        result.predict(new.rename(columns={"site": "Site"}))
    with pytest.raises(
        ValueError, match=r"no column 'g' with the groups.*Pass groups="
    ):
        result.predict(new.drop(columns="g"))


@pytest.mark.parametrize("column", ["a", "site", "g"])
def test_a_gap_spoils_its_own_row_alone(mixed, result, column):
    new = mixed.assign(**{column: mixed[column].drop(104)})
    assert_allclose(result.predict(new), result.fittedvalues.where(mixed.index != 104))
    assert result.predict(mixed.assign(**{column: None})).isna().all()


def test_infinity_is_refused(mixed, result):
    mixed.loc[104, "a"] = np.inf
    with pytest.raises(ValueError, match=r"'a' is infinite \(inf\) in row 104"):
        result.predict(mixed)


def test_unseen_groups_and_levels_are_named(mixed, result):
    with pytest.raises(ValueError, match=r"'FTD'.*'AD', 'MCI', 'NC'.*unseen=.joint"):
        result.predict(mixed.assign(g="FTD"))
    with pytest.raises(ValueError, match=r"'site'.*'east'.*'north', 'south', 'west'"):
        result.predict(mixed.assign(site="east"))
    assert result.predict(mixed.assign(g="FTD"), unseen="joint").notna().all()


def test_one_row_in_any_form_and_no_rows(mixed, result):
    row, expected = mixed.loc[107], [result.fittedvalues[107]]
    for new in (mixed.loc[[107]], row, row.to_frame().T, dict(row), [dict(row)]):
        assert_allclose(result.predict(new), expected)
    assert result.predict(mixed[:0]).empty
    assert result.predict(pd.DataFrame(columns=mixed.columns)).empty


def test_new_rows_report_what_they_lack(data):
    formula = "y ~ center(a) + bs(b, df=4)"
    sample = reading.from_formula(formula, data, "g", namespace={})
    new = data[:3].assign(g=["new", "NC", "NC"], b=[*data["b"][:2], np.nan])
    rows = sample.design.rows(new, refusal=None)
    assert_array_equal(rows.codes, [-1, 2, 0])
    assert_array_equal(rows.complete, [True, True, False])
    assert_allclose(rows.X, [*sample.X[:2], np.zeros(5)])
    assert sample.design.rows(data[:0]).X.shape == (0, 5)
    with pytest.raises(ValueError, match=r"bs\(b, df=4\).*outside.*upper_bound"):
        sample.design.rows(data.assign(b=9.0))


def test_labels_are_matched_by_value_and_not_by_dtype(mixed, fit):
    mixed["g"] = pd.to_datetime(["2020-01-01", "2021-01-01"] * 30)
    result = fit(jico.from_formula("y ~ a + C(visit)", mixed, "g"))
    new = mixed.assign(g=mixed["g"].dt.date, visit=mixed["visit"].astype("Float64"))
    assert_allclose(result.predict(new), result.fittedvalues)


def test_arrays_are_matched_by_position(mixed, fit):
    exog, groups = mixed[["a", "site", "b"]], mixed["g"].to_numpy()
    for fitted_on in (exog, exog.to_numpy()):
        result = fit(jico.JICO(mixed["y"], fitted_on, groups))
        for new in (exog, exog.to_numpy()):
            assert_allclose(result.predict(new, groups), result.fittedvalues)
        one = result.predict(exog.to_numpy()[0], groups[:1])
        assert_allclose(one, result.fittedvalues.iloc[:1])
        assert result.predict([], []).empty
        with pytest.raises(ValueError, match="3 predictors, but the data have 2"):
            result.predict(exog.to_numpy()[:, :2], groups)


@pytest.mark.parametrize("kind", [pd.Series, np.array, list])
def test_a_single_predictor_may_be_one_dimensional(data, kind):
    sample = reading.from_arrays(data["y"], kind(data["a"]), None)
    assert_array_equal(sample.design.rows(kind(data["a"])).X, data[["a"]])


def test_a_formula_needs_names(data, fit):
    result = fit(jico.from_formula("y ~ .", data, "g"))
    with pytest.raises(TypeError, match="column names"):
        result.predict(np.ones((2, 3)), ["AD", "AD"])
