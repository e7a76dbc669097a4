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
    with pytest.warns(
        jico.DataWarning, match="too few held-out rows in 'c' for"
    ) as caught:
        width = half_widths(res, data, 0.1)["c"]
    assert len(caught) == 1
    assert width == pytest.approx(
        scipy.stats.t.ppf(0.95, 5) * (errors**2).mean() ** 0.5
    )
    half_widths(res, data[data.g != "c"], 0.1)  # other groups' rows raise no warning


def test_an_unseen_group_gets_the_errors_of_held_out_groups():
    data = frame()
    errors = held_out_errors(data, pd.factorize(data.g)[0]).abs()
    with pytest.warns(
        jico.DataWarning, match="unseen groups.*whole groups are held out"
    ):
        width = half_widths(fitted(data), data.assign(g="z"), 0.1, unseen="joint")
    assert width["z"] == pytest.approx(np.quantile(errors, 0.9, method="weibull"))


@TINY_GROUP
def test_a_group_of_one_row_is_treated_as_new():
    data = frame((30, 24, 1))
    res = fitted(data, individual_rank=0)
    both = pd.concat([data, data.head(1).assign(g="z")], ignore_index=True)
    with pytest.warns(jico.DataWarning, match="for 'c' or the unseen groups"):
        widths = half_widths(res, both, 0.1, unseen="joint")
    assert widths["c"] == pytest.approx(widths["z"])


@pytest.mark.parametrize("alpha", [0, 1, 95, np.nan, "0.05"])
def test_bad_alpha(alpha):
    with pytest.raises((ValueError, TypeError), match="alpha must"):
        fitted().get_prediction().summary_frame(alpha)
