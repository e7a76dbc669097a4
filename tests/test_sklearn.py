"""The scikit-learn estimator."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import SETTINGS, fitted, frame, model
from sklearn.compose import make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.feature_selection import RFECV
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import jicostats as jico
from jicostats.sklearn import JICORegressor

DATA = frame()
X, y = DATA.drop(columns="y"), DATA["y"]
NOT_COUNTS = {
    "check_sample_weight_equivalence_on_dense_data": "Copies of a row would fall into "
    "different folds, which a weighted row does not."
}


@pytest.mark.filterwarnings("ignore::jicostats.JICOWarning")  # of its degenerate data
@parametrize_with_checks(
    [
        JICORegressor(),
        JICORegressor(gamma=0.5, joint_rank=2),
        JICORegressor(method="regularized", joint_penalty=0, missing="impute"),
    ],
    expected_failed_checks=lambda estimator: (
        NOT_COUNTS if estimator.get_params() == JICORegressor().get_params() else {}
    ),
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_scikit_learns_check_of_column_names():
    check_dataframe_column_names_consistency("JICORegressor", JICORegressor())


def test_without_groups_it_is_continuum_regression():
    numbers = X.drop(columns="g").to_numpy()
    ours = JICORegressor(gamma="pls", joint_rank=2).fit(numbers, y)
    theirs = PLSRegression(2).fit(numbers, y)
    assert_allclose(ours.predict(numbers), theirs.predict(numbers), rtol=1e-9)
    assert_allclose(ours.intercept_ + numbers @ ours.coef_, ours.predict(numbers))


@pytest.mark.parametrize(
    ("table", "groups"),
    [(X, "g"), (X, 5), (X.to_numpy(), -1), (pl.DataFrame(X.to_dict("list")), "g")],
)
def test_it_is_the_fit_of_the_formula(table, groups):
    found, expected = JICORegressor(groups).fit(table, y), model().fit()
    assert_allclose(found.predict(table), expected.fittedvalues, rtol=1e-10)
    assert_allclose(found.coef_, expected.params[1:].T, rtol=1e-10)
    assert_allclose(found.intercept_, expected.params.iloc[0], rtol=1e-10)
    assert (list(found.groups_), found.n_features_in_) == (["a", "b", "c"], 6)


def test_clusters_reach_the_tuning_and_names_the_results():
    unit = np.arange(len(X)) // 3
    found = JICORegressor("g", clusters="unit").fit(X.assign(unit=unit), y).results_
    expected = model(clusters=unit).fit()
    pd.testing.assert_frame_equal(found.cv.table, expected.cv.table)
    assert str(found.summary()) == str(expected.summary())


def test_pipeline():
    scaler = make_column_transformer(
        (StandardScaler(), list(X.columns[:5])),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    steps = make_pipeline(scaler, JICORegressor("g", **SETTINGS))
    with pytest.raises(ValueError, match=r"no column 'g'.*set_output"):
        steps.fit(X, y)
    found = steps.set_output(transform="pandas").fit(X, y).predict(X)
    assert_allclose(found, fitted().fittedvalues, rtol=1e-9)


def test_grid_search_and_cross_val_score_agree_with_our_tuning():
    folds, gammas = KFold(4), [0.1, 1, np.inf]
    table = model().fit_cv(gamma=gammas, joint_rank=1, individual_rank=1, folds=folds)
    estimator, mse = JICORegressor("g", **SETTINGS), "neg_mean_squared_error"
    search = GridSearchCV(estimator, {"gamma": gammas}, cv=folds, scoring=mse).fit(X, y)
    assert_allclose(-search.cv_results_["mean_test_score"], table.cv.table["mse"])
    scores = cross_val_score(search.best_estimator_, X, y, cv=folds, scoring=mse)
    assert_allclose(-scores.mean(), table.cv.table["mse"].min())


def test_whole_groups_can_be_held_out():
    estimator = JICORegressor("g", unseen="joint", **SETTINGS)
    found = cross_val_predict(estimator, X, y, groups=X["g"], cv=LeaveOneGroupOut())
    held = X["g"] == "a"
    assert_allclose(found[held], fitted(DATA[~held]).predict(X[held], unseen="joint"))


@pytest.mark.parametrize("groups", [6, 1.5, X["g"]])
def test_groups_must_be_a_column(groups):
    with pytest.raises(ValueError, match=r"groups .*column.*position"):
        JICORegressor(groups).fit(X, y)


def test_a_row_without_a_group_is_refused():
    estimator = JICORegressor("g", **SETTINGS).fit(X, y)
    with pytest.raises(ValueError, match="'g' has missing values"):
        estimator.predict(X.assign(g=X["g"].where(X["x0"] > 0)))


@pytest.mark.parametrize("form", ["frame", "numbered", "array", "repeated"])
def test_rows_keep_their_labels(form):
    data = frame().sample(frac=0.8, random_state=0)
    if form == "repeated":
        data.index = np.arange(len(data)) // 2 + 1000
    X = data.drop(columns="y").assign(g=pd.factorize(data.g)[0])
    groups = X.columns.get_loc("g")
    X.iloc[3, X.columns.get_loc("x0")] = 1e6
    X = {"array": X.to_numpy(), "numbered": X.set_axis(range(X.shape[1]), axis=1)}.get(
        form, X
    )
    estimator = JICORegressor(groups, gamma=1, joint_rank=1, individual_rank=0)
    with pytest.warns(jico.DataWarning, match=rf"row '?{data.index[3]}\b"):
        predicted = estimator.fit(X, data.y).predict(X)
    assert estimator.results_.fittedvalues.index.equals(data.index)
    assert_allclose(predicted, estimator.results_.fittedvalues)


@pytest.mark.parametrize("name", ["sample_weight", "groups"])
def test_a_missing_weight_or_group_gets_advice_that_can_be_followed(name):
    X = frame()
    y, weights = X.pop("y"), np.ones(len(X))
    if name == "groups":
        X.loc[X.index[2], "g"] = np.nan
    else:
        weights[2] = np.nan
    with pytest.raises(ValueError, match=rf"{name} has missing values \(NaN\) in 1 "):
        JICORegressor("g").fit(X, y, weights)


def test_rfecv_is_told_where_to_stop():
    data = frame(own=0)
    X = data[["g", "x0", "x1", "x2"]].assign(g=pd.factorize(data.g)[0])
    estimator = JICORegressor(0, gamma=1, joint_rank=1, individual_rank=0)
    selector = RFECV(
        estimator,
        importance_getter="feature_importances_",
        cv=KFold(2, shuffle=True, random_state=0),
    )
    with pytest.raises(ValueError, match="min_features_to_select=2"):
        selector.fit(X, data.y)
    selector.set_params(min_features_to_select=2).fit(X, data.y)
    assert selector.support_[:3].all()


@pytest.mark.parametrize("labels", [range(1100, 1108, 2), range(4), [0.5, 1, 2, 4]])
def test_columns_labelled_by_numbers_must_keep_their_order(labels):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 4)), columns=labels)
    fit = JICORegressor(gamma=1, joint_rank=2, individual_rank=0).fit(
        X, np.sin(X.iloc[:, 0])
    )
    for bare in (X.to_numpy(), pd.DataFrame(X.to_numpy())):
        assert_allclose(fit.predict(bare), fit.predict(X))
    for other in (X.iloc[:, ::-1], X.set_axis(X.columns + 1, axis=1)):
        with pytest.raises(ValueError, match=r"columns.*order"):
            fit.predict(other)
