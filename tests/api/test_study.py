"""Covariates, weights, imputation, subsets and scales, against statsmodels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import SETTINGS, flat, frame, model

import jicostats as jico
from jicostats.sklearn import JICORegressor

OLS = {"gamma": 0, "joint_rank": 1, "individual_rank": 0}
X = "x0 + x1 + x2 + x3 + x4"


@pytest.fixture
def study():
    rng, data = np.random.default_rng(5), frame((50, 40, 30))
    age = rng.normal(60, 10, 120) + 3 * data.x0
    sex, w = rng.choice(["f", "m"], 120), rng.uniform(0.2, 3, 120)
    return data.assign(age=age, sex=sex, w=w, y=data.y + 0.1 * age)


def adjusted(data, **options):
    return model(data, adjust="age + C(sex)", weights="w", **options)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("ranks", "formula"),
    [((1, 0), f"y ~ g * (age + sex) + {X}"), ((0, 1), f"y ~ g * (age + sex + {X})")],
)
def test_at_gamma_0_it_is_least_squares_with_interactions(
    study, weighted, ranks, formula
):
    study = study if weighted else study.assign(w=1.0)
    theirs = smf.wls(formula, study, weights=study.w).fit()
    res = adjusted(study).fit(gamma=0, joint_rank=ranks[0], individual_rank=ranks[1])
    assert_allclose(res.fittedvalues, theirs.fittedvalues)
    names = ["Intercept", "x0", "x4", "age"]
    assert_allclose(res.params.loc[names, "a"], theirs.params[names])
    assert res.rsquared == pytest.approx(theirs.rsquared)
    assert "age" not in res.joint_params.index


def test_adjusting_stops_age_from_leaking_into_null_regions():
    rng = np.random.default_rng(0)
    age = rng.normal(70, 8, 300)
    data = pd.DataFrame(rng.normal(size=(300, 100)) + age[:, None] / 8).add_prefix("r")
    data = data.assign(
        age=age, g=np.arange(300) % 3, y=0.125 * age + rng.normal(size=300)
    )
    stable = []
    for adjust in (None, "age"):
        res = model(data, adjust=adjust).fit(gamma=1, joint_rank=1, individual_rank=0)
        found = res.bootstrap(100).summary_frame().query("group == 0 and term != 'age'")
        stable.append((found.lower * found.upper > 0).sum())

    assert stable[0] == 100
    assert stable[1] <= 10
    assert model(data).fit_regularized().params.loc["age"].mean() < 0.03
    shrunken = model(data, adjust="age").fit_regularized()
    assert shrunken.params.loc["age"].mean() == pytest.approx(0.125, abs=0.03)


def test_nothing_of_a_held_out_response_reaches_its_prediction(study):
    folds = [(np.arange(20, 120), np.arange(20))]
    options = {"scale": "within"}
    res = adjusted(study, **options).fit_cv(folds=folds, **SETTINGS)
    errors = study.y[:20] - adjusted(study[20:], **options).fit(**SETTINGS).predict(
        study[:20]
    )
    assert res.cv.table.mse[0] == pytest.approx(
        np.average(errors**2, weights=study.w[:20])
    )


def test_covariates_that_a_group_cannot_determine(study):
    study.loc[study.g == "c", "sex"] = "f"
    with pytest.warns(jico.DataWarning, match="constant in 'c'"):
        assert adjusted(study).fit(**OLS).params.loc["C(sex)[T.m]", "c"] == 0
    few = pd.concat(
        [study[study.g != "b"], study[study.g == "b"].groupby("sex").head(2)[:3]]
    )
    with pytest.raises(ValueError, match=r"'b'.*too few"):
        adjusted(few).fit()


@pytest.mark.parametrize("bad", [-1, np.inf])
def test_impossible_weights_are_refused(study, bad):
    study.iloc[3, study.columns.get_loc("w")] = bad
    with pytest.raises(ValueError, match="row3"):
        adjusted(study)


def test_within_is_the_fit_to_each_groups_z_scores():
    data = frame()
    z = data.groupby("g").transform(lambda v: (v - v.mean()) / v.std()).assign(g=data.g)
    ours, plain = (
        model(data, scale="within").fit(**SETTINGS),
        model(z, scale=False).fit(**SETTINGS),
    )
    y = data.groupby("g").y
    assert_allclose(
        ours.fittedvalues, y.transform("mean") + y.transform("std") * plain.fittedvalues
    )


def test_a_missing_predictor_gets_its_groups_mean_also_in_new_rows():
    data = frame()
    data.iloc[[1, 5], 0] = data.iloc[7, 2] = np.nan
    data.loc["row9", "y"] = np.nan
    kept = data.drop("row9")
    means = kept.groupby("g").transform("mean")
    res = model(data, missing="impute").fit(**SETTINGS)
    filled = model(kept.fillna(means)).fit(**SETTINGS)
    assert_allclose(res.params, filled.params)
    assert_allclose(res.predict(kept), filled.fittedvalues)
    assert "Rows dropped: 1" in flat(res.summary())
    assert "Values imputed: 3" in flat(res.summary())


def test_a_subset_is_a_mask_or_labels():
    data = frame()
    mask = data.x1 > 0
    expected = model(data[mask]).fit(**SETTINGS).params
    for subset in (mask, mask.to_numpy(), data.index[mask]):
        assert_allclose(model(data, subset=subset).fit(**SETTINGS).params, expected)


def test_several_columns_group_by_their_combinations(study):
    data = study.drop(columns=["age", "w"])
    res = jico.from_formula("y ~ .", data, ["g", "sex"]).fit(**SETTINGS)
    pasted = model(data.assign(g=data.g + data.sex).drop(columns="sex")).fit(**SETTINGS)
    assert_allclose(res.predict(data), pasted.fittedvalues)
    assert_allclose(res.params[("b", "m")], pasted.params["bm"])
    assert len(res.bootstrap(5).contrast(("a", "f"), ("b", "m"))) == 5


@pytest.fixture
def with_all_options(study):
    """The table, and its model."""
    study = study.assign(site=["north", "south"] * 60, unit=np.arange(120) // 2)
    study.iloc[4, 1] = np.nan
    built = jico.from_formula(
        "y ~ .", study, ["g", "site"], adjust="age", weights="w", scale="within",
        missing="impute", clusters="unit", subset=study.index[2:],
    )  # fmt: skip
    return study, built


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_all_options_together_go_through_everything(with_all_options, method, tmp_path):
    study, built = with_all_options
    res = getattr(built, method)()
    res.save(tmp_path / "fit", remove_data=False)
    for each in (res, jico.load(tmp_path / "fit")):
        assert str(each.summary()) == str(res.summary())
        assert_allclose(each.predict(study[2:]), res.fittedvalues)
        assert each.model.test_slopes().pvalue < 0.05
        frames = [
            each.summary_frame(),
            each.bootstrap(5).summary_frame(),
            each.get_prediction(study).summary_frame(0.2),
            each.get_influence().summary_frame(),
            each.leave_group_out(),
            each.cv.average().params,
            each.joint.x_loadings,
        ]
        assert all(frame.notna().all(axis=None) for frame in frames)


def test_all_options_together_can_be_compared(with_all_options):
    _, built = with_all_options
    table = built.compare(n_splits=2).table["Overall"]
    assert table["JICO regularized"] < table["Group means"] / 2


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_dask_gives_the_fit_of_the_rows(study, method):
    rows = getattr(adjusted(study, scale="within"), method)()
    lazy = dd.from_pandas(study.reset_index(drop=True), npartitions=3)
    res = getattr(adjusted(lazy, scale="within"), method)()
    assert_allclose(res.cv.table.mse, rows.cv.table.mse, rtol=1e-6)
    assert_allclose(res.params, rows.params, atol=1e-7)
    with pytest.raises(ValueError, match="impute"):
        adjusted(lazy, missing="impute")


def test_scikit_learn_takes_covariates_and_weights(study):
    data = study.drop(columns="sex")
    expected = model(data, adjust="age", weights="w").fit_regularized()
    given = data.drop(columns=["y", "w"])
    estimator = JICORegressor(groups="g", adjust=["age"], method="regularized")
    estimator.fit(given, data.y, sample_weight=data.w)
    assert_allclose(estimator.predict(given), expected.fittedvalues)
