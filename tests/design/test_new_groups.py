"""The groups of new rows, and what a group that the fit never saw inherits."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import SETTINGS, fitted, frame, model

import jicostats as jico

POOLED = {"gamma": 0, "joint_rank": 1, "individual_rank": 0}


@pytest.fixture
def crossed():
    data = frame((60, 50, 40)).reset_index(drop=True)
    return data.assign(g=data.g.map({"a": 1, "b": 2, "c": 3}), sex=["f", "m"] * 75)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("kind", [list, tuple])
def test_names_of_columns_are_no_labels_however_few_the_rows(crossed, kind, count):
    res = jico.from_formula("y ~ .", crossed, kind(["g", "sex"])).fit(**SETTINGS)
    new = crossed.rename(columns={"g": "centre"})[:count]
    predicted = res.predict(new, kind(["centre", "sex"]), unseen="joint")
    assert_allclose(predicted, res.fittedvalues[:count])


def test_a_dask_frame_takes_a_tuple_of_names(crossed):
    frames = crossed, dd.from_pandas(crossed, 2)
    rows, lazy = (
        jico.from_formula("y ~ .", d, ("g", "sex")).fit(**SETTINGS) for d in frames
    )
    assert_allclose(lazy.params, rows.params)


@pytest.mark.parametrize(
    ("spoil", "groups", "message"),
    [
        (lambda d: d.astype({"g": str}), None, "'1' is text here"),
        (lambda d: d.assign(sex=d.sex.str.upper()), None, r"\. Clean its case"),
        (lambda d: d, ["sex", "g"], "in that order"),
        (lambda d: d, "g", "all their columns"),
    ],
)
def test_a_known_combination_never_passes_for_a_new_one(
    crossed, spoil, groups, message
):
    res = jico.from_formula("y ~ .", crossed, ["g", "sex"]).fit(**SETTINGS)
    with pytest.raises(ValueError, match=message):
        res.predict(spoil(crossed), groups)
    with pytest.warns(jico.DataWarning, match=message):
        res.predict(spoil(crossed), groups, unseen="joint")


@pytest.mark.parametrize("method", ["transform", "get_influence"])
def test_no_advice_to_pass_an_argument_that_does_not_exist(method):
    with pytest.raises(ValueError, match="own means") as caught:
        getattr(fitted(), method)(frame().assign(g="z"))
    assert "unseen=" not in str(caught.value)


@pytest.mark.filterwarnings("ignore:.*constant in")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_new_groups_covariates_are_those_of_one_regression(lazy):
    """Group a has only men, and in b the age barely varies."""
    rng, data = np.random.default_rng(0), frame((60, 50, 40)).reset_index(drop=True)
    data["male"] = np.where(data.g == "a", 1, rng.integers(2, size=150))
    data["age"] = 60 + rng.normal(size=150) * np.where(data.g == "b", 0.01, 10)
    data["w"] = rng.uniform(0.5, 2, 150)
    data["y"] += 6 * data.male + 0.1 * data.age
    built = model(
        dd.from_pandas(data, 2) if lazy else data, adjust="male + age", weights="w"
    )
    res = built.fit(**POOLED)

    rest = data.y - data.filter(like="x") @ res.joint_params["a"]
    theirs = smf.wls(
        "rest ~ g + male + age", data.assign(rest=rest), weights=data.w
    ).fit()
    new = data.loc[[0, 0, 0]].assign(g="z", male=[0, 1, 0], age=[60, 60, 61])
    base, *changed = res.predict(new, unseen="joint")
    assert_allclose(np.subtract(changed, base), theirs.params[["male", "age"]])
    assert theirs.params["male"] == pytest.approx(6, abs=1)


def test_a_group_that_barely_varies_lends_a_new_one_no_wild_slope():
    data = frame((200, 200, 200), own=0)
    narrow = data.x0.where(data.g != "c", 0.02 * data.x0)
    data = data.assign(x0=narrow, y=data.y + narrow - data.x0)
    res = model(data, scale="within").fit(**POOLED)
    assert res.joint_params.loc["x0", "c"] > 10
    new = data.iloc[[0, 0]].assign(g="z", x0=[0, 1])
    slope = np.diff(res.predict(new, unseen="joint"))[0]
    squares = data.groupby("g").x0.var()
    assert slope == pytest.approx(
        np.average(res.joint_params.loc["x0"], weights=squares)
    )
    assert slope == pytest.approx(res.joint_params.loc["x0", "a"], rel=0.1)


@pytest.mark.filterwarnings("ignore:.*constant in")
def test_without_cross_products_only_groups_in_which_a_covariate_varies_count():
    """Files of format 2 do not hold them."""
    data = frame((60, 50, 40))
    data["male"] = np.where(data.g == "a", 1, np.arange(150) % 2)
    res = model(data.assign(y=data.y + 6 * data.male), adjust="male").fit(**POOLED)
    pooled = replace(res._slopes, z_cross=None).pooled
    expected = np.average(res.params.loc["male"], weights=[0, 50, 40])
    assert pooled.covariates.item() == pytest.approx(expected)
