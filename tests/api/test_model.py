import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import SETTINGS, TINY_GROUP, fitted, frame, model
from statsmodels.tools.sm_exceptions import ModelWarning

import jicostats as jico

REFERENCE = Path(__file__).parents[1] / "reference"


def test_the_public_route_gives_the_fits_of_r():
    stored = json.loads((REFERENCE / "r_jico.json").read_text())
    assert len(stored) == 50
    for r in stored:
        data = pd.read_csv(REFERENCE / r["data"])
        exog = data.drop(columns=["y", "g"])
        built = jico.JICO(data.y, exog, data.g, center=r["center"], scale=r["scale"])
        names = "gamma", "joint_rank", "individual_rank", "orthogonal_groups"
        res = built.fit(**{name: r[name] for name in names})
        tol = 1e-6 * res.params.abs().max().max()
        assert_allclose(res.joint_params, pd.DataFrame(r["joint"]), 0, tol)
        assert_allclose(res.individual_params, pd.DataFrame(r["individual"]), 0, tol)
        assert_allclose(res.params.iloc[0], pd.Series(r["intercept"]), 0, tol)


@pytest.mark.parametrize(
    ("ranks", "formula"),
    [((1, 0), "y ~ g + x0 + x1 + x2"), ((0, 1), "y ~ g * (x0 + x1 + x2)")],
)
def test_least_squares_is_that_of_statsmodels(ranks, formula):
    data = frame(p=3)
    res = fitted(data, gamma="ols", joint_rank=ranks[0], individual_rank=ranks[1])
    ols = smf.ols(formula, data.astype({"g": object})).fit()
    assert_allclose(res.fittedvalues, ols.fittedvalues)
    assert_allclose(res.resid, ols.resid, atol=1e-10)
    assert res.rsquared == pytest.approx(ols.rsquared)
    within = ((data.y - data.groupby("g").y.transform("mean")) ** 2).sum()
    assert res.rsquared_within == pytest.approx(1 - ols.ssr / within)


def test_minus_one_means_no_centring():
    data = frame(p=3)
    built = jico.from_formula("y ~ . - 1", data, "g")
    res = built.fit(gamma=0, joint_rank=1, individual_rank=0)
    ols = smf.ols("y ~ x0 + x1 + x2 - 1", data).fit()
    assert_allclose(res.params["b"], [0, *ols.params])
    assert res.rsquared == pytest.approx(ols.rsquared)


@pytest.mark.parametrize("name", jico.datasets.describe()["name"])
def test_bundled_data_fit_without_a_warning(name):
    about = jico.datasets.describe().set_index("name").loc[name]
    data = jico.datasets.load(name)
    res = jico.from_formula(about.formula, data, groups=about.groups).fit()
    assert res.check_identifiability().passed
    assert_allclose(res.predict(data).dropna(), res.fittedvalues)
    if name == "adas_synthetic":
        assert (res.joint_rank, *res.individual_rank) == (1, 1, 1, 1)


@pytest.mark.parametrize(("name", "value"), [("ols", 0), ("PLS", 1), ("pcr", np.inf)])
def test_named_gammas(name, value):
    assert fitted(gamma=name, individual_rank=0).gamma == value


def test_individual_ranks_as_mapping_series_or_sequence():
    ranks = {"c": 0, "a": 2, "b": 1}
    for given in (ranks, pd.Series(ranks), [2, 1, 0], np.array([2.0, 1.0, 0.0])):
        assert fitted(individual_rank=given).individual_rank.to_dict() == ranks


def test_fit_tunes_only_what_it_is_not_given():
    assert fitted().cv is None
    table = model().fit(gamma=0.5, joint_rank=1).cv.table
    assert table.iloc[:, :3].to_numpy().tolist() == [[0.5, 1, k] for k in (0, 1, 2)]


def test_one_group_gets_no_individual_part_unless_asked():
    data = frame().drop(columns="g")
    res = jico.from_formula("y ~ .", data, None).fit(gamma=1)
    assert set(res.cv.table.individual_rank) == {0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": -1}, "from 0 to inf.*got -1"),
        ({"gamma": np.nan}, "from 0 to inf.*got nan"),
        ({"gamma": "ridge"}, "'pls'.*got 'ridge'"),
        ({"gamma": True}, "gamma must be a number"),
        ({"gamma": [0, 1]}, "fit_cv"),
        ({"joint_rank": 1.5}, "joint_rank.*integer.*1.5"),
        ({"joint_rank": -1}, "joint_rank.* 0.* -1"),
        ({"individual_rank": "1"}, "individual_rank must be an integer"),
        ({"individual_rank": {"a": 1, "b": 1}}, "no entry for 'c'"),
        ({"individual_rank": dict.fromkeys("abcd", 1)}, "unknown groups: 'd'"),
        ({"individual_rank": [1, 1]}, "2 entries.*3 groups"),
        ({"start": "one"}, "'zero', 'random' or a mapping"),
        ({"start": dict.fromkeys("abc", np.eye(2))}, r"shape \(30, 5\)"),
        ({"start": dict.fromkeys("abc", "text")}, "finite numbers"),
        ({"orthogonal_scores": "no"}, "True or False, got 'no'"),
        ({"maxiter": 0}, "maxiter.* 1.* 0"),
        ({"tol": -1}, "tol.* 0.* -1"),
        ({"seed": None}, "seed must be an integer"),
        ({"gama": 1}, "unexpected keyword argument 'gama'"),
        ({"rankJ": 1}, "Did you mean 'joint_rank'"),
    ],
)
def test_bad_settings_of_fit(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": []}, "gamma is empty"),
        ({"gamma": [1, -2]}, "got -2"),
        ({"max_joint_rank": -1}, "max_joint_rank.* 0.* -1"),
        ({"rule": "best"}, "rule 'best'.*'min', '1se'"),
        ({"n_starts": 0}, "n_starts.* 1.* 0"),
        ({"n_jobs": 0}, "n_jobs.*positive"),
        ({"progress": "yes"}, "progress.*'auto'"),
        ({"per_group": True, "individual_rank": 1}, "Leave individual_rank out"),
        ({"per_group": True, "start": "random"}, "would not be exact"),
    ],
)
def test_bad_settings_of_fit_cv(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model().fit_cv(**arguments)


def test_bad_settings_of_the_model():
    with pytest.raises(ValueError, match=r"scale.*'group'.*'sd'"):
        model(scale="sd")
    with pytest.raises(TypeError, match="unexpected keyword argument 'cluster'"):
        model(cluster="g")


def only_warning(category, match, call):
    with pytest.warns(category, match=match) as caught:
        result = call()
    (warning,) = caught
    assert Path(warning.filename).name in ("test_model.py", "samples.py")
    assert issubclass(category, ModelWarning)
    return result


def test_ranks_that_run_out_warn_once_and_are_reported():
    res = only_warning(
        jico.RankWarning,
        "joint rank is 5, not 1000000 and the individual rank is 0, 0, 0",
        lambda: fitted(joint_rank=10**6),
    )
    assert (res.joint_rank, *res.individual_rank) == (5, 0, 0, 0)


@TINY_GROUP
def test_a_group_of_one_row_gets_an_intercept_and_the_joint_part():
    data = frame((30, 24, 1))
    built = model(data)
    res = only_warning(jico.RankWarning, "in 'c'", lambda: built.fit(**SETTINGS))
    assert res.individual_rank.tolist() == [1, 1, 0]
    assert_allclose(res.params["c"].iloc[1:], res.joint_params["a"])
    assert_allclose(res.resid[data.g == "c"], 0, atol=1e-12)


def test_a_constant_predictor_warns_once_and_changes_nothing():
    data = frame()
    padded = data.assign(site=data.g.map({"a": 0.1, "b": 0.7, "c": 1e9}))
    res = only_warning(jico.DataWarning, "'site'", lambda: model(padded).fit(gamma=0.5))
    assert (res.params.loc["site"] == 0).all()
    assert_frame_equal(res.params.drop("site"), model(data).fit(gamma=0.5).params)


def test_a_response_that_only_differs_between_groups():
    data = frame()
    with pytest.raises(ValueError, match="constant within every group"):
        model(data.assign(y=data.g.map({"a": 0.1, "b": 0.2, "c": 0.3}))).fit()


def test_maxiter_warns():
    res = only_warning(
        jico.ConvergenceWarning,
        "maxiter=2",
        lambda: fitted(frame(p=12), start="random", maxiter=2),
    )
    assert (res.converged, res.n_iter) == (False, 2)


def test_a_random_start_says_when_predictors_are_too_few():
    with pytest.warns(
        jico.RankWarning, match="6 constraints.*5 predictors are too few"
    ):
        fitted(start="random", tol=1)


def test_a_ragged_start_is_refused_with_the_shape_that_is_needed():
    with pytest.raises(ValueError, match=r"start\['a'\].*\(30, 5\)"):
        fitted(start={g: [[1, 2], [1]] for g in "abc"})


def test_a_start_from_frames_is_aligned_on_their_labels():
    data = frame(p=12)
    start = fitted(data).decompose().A
    shuffled = {g: a.iloc[::-1, ::-1] for g, a in start.items()}
    res = fitted(data, start={g: a.to_numpy() for g, a in start.items()})
    assert_frame_equal(fitted(data, start=shuffled).params, res.params)
    assert not np.allclose(res.params, fitted(data).params)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_change_nothing_else(unit):
    data = frame()
    plain, res = (
        model(d).fit_cv(gamma=[0.1, 2], rule="1se")
        for d in (data, data.assign(y=data.y * unit, x1=data.x1 / unit**0.4))
    )
    assert res.cv.best == plain.cv.best
    assert_allclose(res.cv.table.se / unit**2, plain.cv.table.se)
    assert_allclose(res.cv.average().predict() / unit, plain.cv.average().predict())
    assert_allclose(res.explained_variance(), plain.explained_variance(), atol=1e-12)


def test_the_model_shows_its_rows():
    data = frame()
    built = model(data)
    assert_frame_equal(built.exog, data.iloc[:, :5], check_column_type=False)
    assert built.endog.equals(data.y)
    assert built.groups.tolist() == data.g.tolist()
    assert built.fit(**SETTINGS).model is built


def test_habits_from_statsmodels():
    import statsmodels.formula.api as smf

    data = frame().assign(w=np.linspace(1, 9, 72))
    for weights in (None, "w"):
        built = jico.from_formula("y ~ x0 + x1", data, "g", weights=weights)
        res = built.fit(gamma=0, joint_rank=1, individual_rank=0)
        theirs = smf.wls(
            "y ~ x0 + x1 + g", data, weights=data.w if weights else 1
        ).fit()
        assert res.ssr == pytest.approx(theirs.ssr)
        assert built.nobs == theirs.nobs
    assert res.summary(title="Study 2").tables[0].title == "Study 2"
    assert "'=1" in res.summary(title="=1").as_csv()
    with pytest.raises(TypeError, match="exog"):
        res.predict(data, exog=data)
    moments = jico.Moments.from_formula("y ~ x0", data, "g")
    assert jico.JICO.from_moments(moments).nobs == 72


def test_one_label_gives_the_group_of_all_new_rows():
    data = frame().assign(h=1)
    new = data[data.g == "b"]
    bare = new.drop(columns="g")
    for groups, label in (("g", "b"), (["g", "h"], ("b", 1))):
        res = jico.from_formula("y ~ x0 + x1", data, groups).fit_regularized()
        assert res.predict(exog=bare, groups=label).equals(res.predict(new))
    res = fitted()
    assert res.predict(bare.assign(b="a"), "b").equals(res.predict(new, "a"))
    unseen = res.predict(new.assign(g="z"), unseen="joint")
    assert res.predict(bare, "z", unseen="joint").equals(unseen)
    with pytest.raises(ValueError, match="gg"):
        res.predict(new, "gg", unseen="joint")

    X = data.filter(like="x").to_numpy()
    res = jico.JICO(data.y.to_numpy(), X, data.g.factorize()[0]).fit_regularized()
    assert res.predict(X, 1).equals(res.predict(X, np.ones(72, int)))


def test_a_regularised_fit_is_a_jico_result_without_gamma():
    regularized = model().fit_regularized()
    assert isinstance(regularized, jico.JICOResults)
    with pytest.raises(AttributeError, match=r"'gamma'.*joint_penalty"):
        _ = regularized.gamma
