"""Prediction intervals for rows whose errors are not all alike."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import fitted, frame, model

import jicostats as jico

OLS = {"gamma": 0, "joint_rank": 1, "individual_rank": 0}


def half_width(res, data=None, alpha=0.1, **options):
    table = res.get_prediction(data, **options).summary_frame(alpha)
    return table.obs_ci_upper - table["mean"]


def inside(res, data):
    return (data.y - res.predict(data)).abs() <= half_width(res, data)


def weighted(n, seed, power=1):
    """The variance of the noise is the weight to the minus ``power``."""
    rng, data = (
        np.random.default_rng([seed, 1]),
        frame([n] * 3, own=0, noise=0, seed=seed),
    )
    w = rng.choice([0.04, 0.5, 4], len(data))
    return data.assign(w=w, y=data.y + rng.normal(size=len(data)) / w ** (power / 2))


def test_weighted_intervals_are_those_of_weighted_least_squares():
    data = weighted(1500, 0)
    new = data
    theirs = smf.wls("y ~ g + x0 + x1 + x2 + x3 + x4", data, weights=data.w).fit()
    bounds = theirs.get_prediction(new, weights=new.w).conf_int(obs=True, alpha=0.1)
    ours = half_width(model(data, weights="w").fit(**OLS), new)
    # A 90% quantile of 1,500 errors has a relative standard error of 2.3%.
    ratio = ours / (np.ptp(bounds, axis=1) / 2)
    assert_allclose(ratio.groupby([new.g, new.w]).mean(), 1, rtol=0.07)


@pytest.mark.parametrize("power", [1, 0])
def test_light_and_heavy_rows_are_covered_whatever_the_weights_mean(power):
    new = weighted(600, 99, power)
    fits = (model(weighted(100, s, power), weights="w").fit(**OLS) for s in range(8))
    rates = np.mean([inside(res, new).groupby(new.w).mean() for res in fits], axis=0)
    assert_allclose(rates, 0.9, atol=0.03)


def test_new_weights_come_from_their_column_or_the_argument():
    data = weighted(40, 0)
    res, bare = model(data, weights="w").fit(**OLS), data.drop(columns="w")
    expected = half_width(res, data)
    assert_allclose(half_width(res), expected)
    assert_allclose(half_width(res, bare, weights=data.w.to_numpy()), expected)
    assert_allclose(half_width(res, bare, weights=data.w[::-1]), expected)
    assert_allclose(half_width(res, bare.assign(v=data.w), weights="v"), expected)
    larger = model(data.assign(w=data.w * 1e6), weights="w").fit(**OLS)
    assert_allclose(half_width(larger), expected)


def test_rows_without_a_weight_get_the_average_width_and_a_warning():
    data = weighted(40, 0)
    res = model(data, weights="w").fit(**OLS)
    errors = res.get_influence().summary_frame().resid_heldout.abs()
    average = errors.groupby(data.g).transform(np.quantile, 0.9, method="weibull")
    with pytest.warns(jico.DataWarning, match="120 .*rows.*weights="):
        assert_allclose(half_width(res, data.drop(columns="w")), average)
    with pytest.warns(jico.DataWarning, match="2 .*rows.*weights="):
        widths = half_width(res, data[:3], weights=[0, np.nan, 1])
    assert_allclose(widths[:2], average[:2])


def test_weights_computed_from_a_column_are_not_that_column():
    data = weighted(40, 0).assign(w=lambda d: 1 / d.w)
    res = jico.from_formula("y ~ . - w", data, "g", weights=1 / data.w).fit(**OLS)
    with pytest.warns(jico.DataWarning, match="120 .*rows.*weights="):
        half_width(res, data)


def test_weights_that_cannot_be_used_are_refused():
    data = weighted(40, 0)
    res = model(data, weights="w").fit(**OLS)
    with pytest.raises(ValueError, match=r" 0.* -1 .*'row1'"):
        res.get_prediction(data[:2], weights=[1, -1])
    with pytest.raises(ValueError, match="without data"):
        res.get_prediction(weights=data.w)
    with pytest.raises(ValueError, match="this fit has none"):
        fitted().get_prediction(data, weights="w")


def test_copies_of_a_row_count_as_one_error():
    once = frame((6, 6, 6), p=2).assign(unit=range(18))
    data = pd.concat([once] * 4, ignore_index=True)
    res = model(data, clusters="unit").fit(**OLS)
    errors = res.get_influence().summary_frame().resid_heldout.abs()
    quantile = errors.groupby(data.g).transform(np.quantile, 0.8, method="weibull")
    growth = scipy.stats.t.ppf(0.9, 5) / scipy.stats.t.ppf(0.9, 23)
    assert_allclose(half_width(res, alpha=0.2), quantile * growth)


def test_an_imputed_cell_adds_the_variance_that_its_predictor_explains():
    data = frame((400, 400, 400), own=0)
    res = model(data, missing="impute").fit(**OLS)
    lost = res.params.loc["x1", "a"] * data.groupby("g").x1.transform("std", ddof=0)
    expected = np.hypot(half_width(res, data), scipy.stats.norm.ppf(0.95) * lost)
    assert_allclose(half_width(res, data.assign(x1=np.nan)), expected)
    blank = data.assign(**{f"x{j}": np.nan for j in range(5)})
    assert inside(res, blank).mean() == pytest.approx(0.9, abs=0.03)


def growing(n, seed, spread):
    """The noise has the standard deviation ``spread(x, g)`` about the line y = x."""
    rng, g = np.random.default_rng(seed), np.arange(n) % 3
    x = rng.uniform(-2, 2, n)
    return pd.DataFrame({"x": x, "g": g, "y": x + 9 * g + rng.normal(0, spread(x, g))})


@pytest.mark.parametrize(
    "spread",
    [
        lambda x, g: (2.5 + x) * (1 + g),
        lambda x, g: 2.5 - x,
        lambda x, g: 1 + abs(x),
        lambda x, g: 2.5 + x * (g - 1),
    ],
)
def test_the_width_follows_the_noise_along_the_prediction(spread, tmp_path):
    res = model(growing(9000, 0, spread)).fit(**OLS)
    new = pd.DataFrame({"x": np.repeat([-1.6, -0.8, 0.8, 1.6], 3), "g": [0, 1, 2] * 4})
    expected = scipy.stats.norm.ppf(0.95) * spread(new.x, new.g)
    # A fifth of a group has 600 errors, whose mean size has a standard error of 3%.
    assert_allclose(half_width(res, new), expected, rtol=0.12)
    res.save(tmp_path / "fit.jico", remove_data=True)
    assert_allclose(
        half_width(jico.load(tmp_path / "fit.jico"), new), half_width(res, new)
    )


def test_equal_noise_mostly_keeps_one_width():
    samples = (growing(150, seed, lambda x, g: 1 + g) for seed in range(20))
    widths = (half_width(model(data).fit(**OLS)) for data in samples)
    assert sum(width.round(9).nunique() == 3 for width in widths) >= 14
