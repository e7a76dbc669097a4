"""Cross-prediction: against plain refits and statsmodels."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import flat, frame, model
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

import jicostats as jico
from jicostats._assess.cross_prediction.ridge import Ridge
from jicostats._assess.cross_prediction.scores import CrossScores
from jicostats._assess.shared.stack import Stack
from jicostats._base.parallel import QUIET


def plain_ridge(X, y, penalty):
    return np.linalg.solve(X.T @ X + penalty * np.eye(X.shape[1]), X.T @ y)


def likeliest_penalty(X, y):
    """Search a fine grid, with the density written out in full."""

    def likelihood(penalty):
        V = np.eye(len(y)) + X @ X.T / penalty
        return multivariate_normal.logpdf(
            y, cov=V * (y @ np.linalg.solve(V, y)) / len(y)
        )

    return max(np.geomspace(0.01, 1000, 300), key=likelihood)


@pytest.mark.parametrize("p", [4, 60])
def test_deleting_rows_gives_the_fit_without_them(p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, p))
    X *= np.geomspace(1, 0.03, p)
    y = X @ rng.normal(size=p) + rng.normal(size=40)
    out, kept = slice(9), slice(9, 40)
    ridge = Ridge(X, y)
    assert_allclose(ridge.slopes(3, out), plain_ridge(X[kept], y[kept], 3))
    expected = likeliest_penalty(X[kept], y[kept])
    assert 0.01 < expected < 1000
    assert ridge.tuned(31, out).value == pytest.approx(expected, rel=0.1)

    # The mean and a covariate, of which the deleted rows alone have a second.
    fixed = np.column_stack([np.ones(40), rng.normal(size=40), np.arange(40) < 3])
    F = np.linalg.qr(fixed)[0]
    adjusted = Ridge(X - F @ (F.T @ X), y - F @ (F.T @ y), F)
    rest = null_space(fixed[kept].T).T
    assert_allclose(
        adjusted.slopes(3, out), plain_ridge(rest @ X[kept], rest @ y[kept], 3)
    )


@pytest.mark.parametrize("clusters", [None, "unit"])
def test_the_slope_is_that_of_statsmodels_on_the_score(clusters):
    rng = np.random.default_rng(1)
    data = frame((60, 48, 36)).sort_values("g")
    data = data.assign(age=rng.normal(size=144), w=rng.uniform(1, 3, 144))
    data["unit"] = np.arange(144) // 3
    built = jico.from_formula(
        "y ~ x0 + x1 + x2", data, "g", adjust="age", weights="w", clusters=clusters
    )
    found = built.cross_predict().summary_frame().loc["b"]
    stack, b = Stack(built._data.rows), data[data.g == "b"]
    scores, mine = CrossScores(stack, 10, 0), stack.spans[1]
    fixed = sm.add_constant(b.age).to_numpy() * np.sqrt(b[["w"]].to_numpy())
    score, y = scores.from_all_others(QUIET)[0][mine], stack.y[mine]
    errors = {"cov_type": "HC3"}
    if clusters:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": b.unit}}
    fit = sm.OLS(y, np.column_stack([score, fixed])).fit(**errors)
    assert_allclose(found[["n", "slope", "se"]], [48, fit.params[0], fit.bse[0]])
    assert found.correlation**2 == pytest.approx(1 - fit.ssr / (y @ y))


def test_the_table_and_the_matrix_follow_from_plain_ridge_regressions():
    data = frame((60, 50, 40), noise=3)
    centred = data.drop(columns="g") - data.groupby("g").transform("mean")
    X, y = centred.drop(columns="y").to_numpy(), centred.y.to_numpy()

    def learnt(groups):
        rows = data.g.isin(groups).to_numpy()
        contrasts = null_space(pd.get_dummies(data.g[rows]).to_numpy(float).T).T
        A, b = contrasts @ X[rows], contrasts @ y[rows]
        return X @ plain_ridge(A, b, likeliest_penalty(A, b))

    found, c = model(data, scale=False).cross_predict(), (data.g == "c").to_numpy()
    slope = np.polyfit(learnt(["a", "b"])[c], y[c], 1)[0]
    assert found.summary_frame().slope["c"] == pytest.approx(slope, rel=0.02)
    correlation = np.corrcoef(learnt(["a"])[c], y[c])[0, 1]
    assert found.matrix.loc["a", "c"] == pytest.approx(correlation, abs=0.005)


@pytest.mark.parametrize("p", [5, 90])
def test_a_groups_score_owes_nothing_to_its_own_responses(p):
    data = frame(p=p, noise=2)
    doubled = data.assign(y=data.y * np.where(data.g == "b", -2, 1))
    before, after = (model(d).cross_predict().summary_frame() for d in (data, doubled))
    assert after.slope["b"] == pytest.approx(-2 * before.slope["b"], rel=1e-4)


def test_the_summary_names_a_group_that_runs_against_the_rest():
    data = frame((30, 60, 60, 60), own=0)
    data["y"] *= np.where(data.g == "a", -1, 1)
    text = flat(model(data).cross_predict().summary())
    assert "follow the response in 'b', 'c' and 'd'" in text
    assert "against the response in 'a'." in text


def test_noise_is_not_read_as_a_pattern():
    data = frame().assign(y=np.random.default_rng(3).normal(size=72))
    assert "hardly any common pattern" in flat(model(data).cross_predict().summary())


def test_a_small_group_gets_nan_and_a_warning():
    with pytest.warns(jico.DataWarning, match="of 'c': fewer than 6 rows"):
        found = model(frame((30, 30, 4))).cross_predict()
    assert found.summary_frame().slope.isna().tolist() == [False, False, True]
    assert found.matrix["c"].isna().all()
    assert found.plot().axes[0].get_ylabel() == "Tried on"
    plt.close("all")


@pytest.mark.parametrize("scale", [True, "within", "group"])
def test_units_do_not_matter(scale):
    data = frame()
    other = data.assign(y=1e6 * data.y + 3, x1=data.x1 / 1e4)
    first, second = (model(d, scale=scale).cross_predict() for d in (data, other))
    assert_allclose(first.summary_frame(), second.summary_frame(), rtol=1e-4)


def test_what_cannot_be_cross_predicted_is_refused():
    with pytest.raises(ValueError, match="compares groups"):
        model(frame().assign(g="a")).cross_predict()
    with pytest.raises(ValueError, match="folds"):
        model().cross_predict(folds=1)


def test_a_matrix_without_any_figure_is_drawn_without_a_warning():
    with pytest.warns(jico.DataWarning):
        found = model(frame((4, 4))).cross_predict()
    assert found.matrix.isna().all(axis=None)
    assert len(found.plot().axes) == 3
    plt.close("all")


def test_samples_with_one_response_on_every_instrument_are_calibrated():
    rng = np.random.default_rng(0)
    amounts = rng.normal(size=(60, 6))
    sample = np.tile(np.arange(60), 3)
    g = np.repeat(np.arange(3), 60)
    bands = rng.normal(size=(6, 40)) + 0.05 * rng.normal(size=(3, 6, 40))
    X = np.einsum("ij,ijk->ik", amounts[sample], bands[g])
    X += 0.3 * rng.normal(size=X.shape)
    y = (amounts[:, 0] + 0.2 * rng.normal(size=60))[sample]
    found = jico.JICO(y, X, g, clusters=sample).cross_predict().summary_frame()

    X -= pd.DataFrame(X).groupby(g).transform("mean").to_numpy()
    X /= X.std(axis=0)
    for group in range(3):
        scores = np.empty(60)
        for fold in range(5):
            train = (g != group) & (sample % 5 != fold)
            slopes = plain_ridge(X[train], y[train] - y.mean(), 3)
            scores[fold::5] = X[g == group][fold::5] @ slopes
        assert found.slope[group] == pytest.approx(
            np.polyfit(scores, y[:60], 1)[0], abs=0.15
        )
        assert found.correlation[group] > np.corrcoef(scores, y[:60])[0, 1] - 0.02


def test_long_work_shows_its_progress(capsys):
    model().cross_predict(progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("n_groups", [3, 12])
def test_copies_of_one_sample_know_the_pooled_slope_no_better_than_one(n_groups):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    y = X @ [1, 1, 0] + rng.normal(size=200)
    g, sample = np.divmod(np.arange(200 * n_groups), 200)
    found = jico.JICO(y[sample], X[sample], g, clusters=sample).cross_predict()
    one = found.summary_frame().iloc[0]
    assert found.overall()["slope"] == pytest.approx(one["slope"])
    assert found.overall()["se"] == pytest.approx(one["se"], rel=0.02)
