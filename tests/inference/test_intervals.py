import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from samples import SETTINGS, TINY_GROUP, fitted, frame, model

import jicostats as jico
from jicostats._sources.folds import assign_folds


def held_out_errors(data, fold=None):
    if fold is None:
        fold = assign_folds(pd.factorize(data.g)[0], None, 10, 0)
    predicted = [
        fitted(data[fold != f]).predict(data[fold == f], unseen="joint")
        for f in set(fold)
    ]
    return (data.y - pd.concat(predicted)).loc[data.index]


def half_widths(res, data, alpha, **options):
    table = res.get_prediction(data, **options).summary_frame(alpha)
    assert_allclose(table.obs_ci_upper + table.obs_ci_lower, 2 * table["mean"])
    return (table.obs_ci_upper - table["mean"]).groupby(data.g).mean()


def test_the_frame_holds_the_prediction_and_its_parts():
    data = frame()
    res = fitted(data)
    table = res.get_prediction().summary_frame(0.1)
    assert table.equals(res.get_prediction(data).summary_frame(alpha=0.1))
    assert_allclose(table["mean"], res.fittedvalues)
    parts = ["joint", "individual"]
    assert_allclose(table[parts], res.decompose().response[parts])
    gap = res.get_prediction(data.head(2).assign(x0=[np.nan, 1])).summary_frame(0.1)
    assert gap.isna().sum(axis=1).tolist() == [5, 0]
    assert res.get_prediction(data.head(0)).summary_frame().shape == (0, 5)


@pytest.mark.parametrize("alpha", [0.5, 0.2, 0.1, 0.055])
def test_widths_are_quantiles_of_each_groups_held_out_errors(alpha):
    data = frame(noise=[3, 1, 0.3])
    errors = held_out_errors(data).abs().groupby(data.g)
    expected = errors.apply(np.quantile, 1 - alpha, method="weibull")
    assert_allclose(half_widths(fitted(data), data, alpha), expected)


def test_the_users_folds_calibrate_too():
    data = frame()
    fold = np.arange(len(data)) // 24
    res = model(data).fit_cv(
        **SETTINGS, folds=[(fold != f, fold == f) for f in range(3)]
    )
    errors = held_out_errors(data, fold).abs().groupby(data.g)
    expected = errors.apply(np.quantile, 0.8, method="weibull")
    assert_allclose(half_widths(res, data, 0.2), expected)


def test_a_small_group_gets_a_t_interval_and_a_warning():
    data = frame((30, 24, 6))
    res, errors = fitted(data), held_out_errors(data)[data.g == "c"]
    with pytest.warns(jico.DataWarning, match="too few.*'c'.*alpha=") as caught:
        width = half_widths(res, data, 0.1)["c"]
    assert len(caught) == 1
    assert width == pytest.approx(
        scipy.stats.t.ppf(0.95, 5) * (errors**2).mean() ** 0.5
    )
    half_widths(res, data[data.g != "c"], 0.1)  # other groups' rows raise no warning


def test_an_unseen_group_gets_a_t_interval_for_its_level():
    data = frame()
    data["y"] += data.g.map({"a": 0, "b": 300, "c": 1000})
    levels = held_out_errors(data, pd.factorize(data.g)[0]).groupby(data.g).mean()
    with pytest.warns(jico.DataWarning, match="unseen groups.*whole groups are held"):
        width = half_widths(fitted(data), data.assign(g="z"), 0.1, unseen="joint")
    expected = scipy.stats.t.ppf(0.95, 2) * (levels**2).mean() ** 0.5
    assert width["z"] == pytest.approx(expected, rel=1e-4)


def test_groups_that_are_alike_give_a_new_one_the_normal_interval():
    rng, g = np.random.default_rng(0), np.arange(4000) % 8
    x = rng.normal(size=4000)
    data = pd.DataFrame({"x": x, "y": x + rng.normal(size=4000), "g": g})
    res = model(data).fit(gamma=0, joint_rank=1, individual_rank=0)
    with pytest.warns(jico.DataWarning, match="unseen"):
        width = half_widths(res, data.assign(g=8), 0.1, unseen="joint")
    assert width[8] == pytest.approx(scipy.stats.norm.ppf(0.95), rel=0.04)


def test_one_known_group_gives_no_interval_for_another():
    data = frame().assign(g="a")
    res = fitted(data, individual_rank=0)
    new = data.head(2).assign(g=["a", "z"])
    with pytest.warns(jico.DataWarning, match="no intervals: one known group"):
        table = res.get_prediction(new, unseen="joint").summary_frame()
    assert table.isna().sum(axis=1).tolist() == [0, 2]


@pytest.mark.parametrize("remove_data", [False, True])
def test_an_average_has_intervals_around_its_own_predictions(remove_data, tmp_path):
    data, new = frame((100, 100, 100)), frame((600, 600, 600), seed=1)
    average = model(data).fit_regularized().cv.average()
    table = average.get_prediction(new).summary_frame(0.1)
    assert_allclose(table["mean"], average.predict(new))
    inside = new.y.between(table.obs_ci_lower, table.obs_ci_upper)
    assert inside.mean() == pytest.approx(0.9, abs=0.04)
    average.save(tmp_path / "average.jico", remove_data=remove_data)
    loaded = jico.load(tmp_path / "average.jico")
    assert_allclose(loaded.get_prediction(new).summary_frame(0.1), table)


@TINY_GROUP
def test_a_group_of_one_row_is_treated_as_new():
    data = frame((30, 24, 1))
    res = fitted(data, individual_rank=0)
    both = pd.concat([data, data.head(1).assign(g="z")], ignore_index=True)
    with pytest.warns(jico.DataWarning, match="'c'.*unseen"):
        widths = half_widths(res, both, 0.1, unseen="joint")
    assert widths["c"] == pytest.approx(widths["z"])


@pytest.mark.parametrize("alpha", [0, 1, 95, np.nan, "0.05"])
def test_bad_alpha(alpha):
    with pytest.raises((ValueError, TypeError), match="alpha must"):
        fitted().get_prediction().summary_frame(alpha)
