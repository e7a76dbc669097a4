import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import SETTINGS, TINY_GROUP, fitted, flat, frame, model

import jicostats as jico
from jicostats._inference.resampling import Sampler


@pytest.fixture(scope="module")
def case():
    res = fitted(frame((400, 350, 300), 8))
    return res, res.bootstrap(100)


@pytest.mark.parametrize("method", ["replace", "subsample"])
def test_least_squares_errors_are_those_of_statsmodels(method):
    data = frame((300, 200), 3, noise=[1, 3])
    boot = fitted(data, gamma=0, joint_rank=0).bootstrap(400, method=method)
    for g, rows in data.groupby("g"):
        robust = smf.ols("y ~ x0 + x1 + x2", rows).fit(cov_type="HC1").bse
        assert_allclose(boot.bse[g], robust, rtol=0.12)  # 3.4 Monte Carlo errors


def test_contrast_finds_the_slopes_that_differ(case):
    res, boot = case
    table = boot.contrast("a", "b")
    assert set(table.difference.abs().nlargest(2).index) == {"x2", "x3"}
    assert table.differs[["x2", "x3"]].all()
    assert_allclose(table.difference, (res.params.a - res.params.b).iloc[1:])
    assert (table.lower * table.upper > 0)[table.differs].all()
    assert_allclose(boot.contrast("b", "a").lower, -table.upper)
    assert ((table.upper - table.difference) / table.se > 2.3).all()


def test_without_individual_parts_nothing_differs():
    with pytest.warns(jico.JICOWarning, match="no evidence.*test_slopes"):
        table = fitted(individual_rank=0).bootstrap(10).contrast("a", "c")
    assert not table.to_numpy().any()


def test_intervals_of_each_part(case):
    res, boot = case
    for part, prefix in (
        ("total", ""),
        ("joint", "joint_"),
        ("individual", "individual_"),
    ):
        estimate, se = getattr(res, f"{prefix}params"), getattr(boot, f"{prefix}bse")
        bounds = boot.conf_int(0.1, part=part)
        pd.testing.assert_frame_equal(bounds["upper"], estimate + 1.644853627 * se)
        pd.testing.assert_frame_equal(bounds["lower"], estimate - 1.644853627 * se)


def test_the_seed_fixes_the_resamples(case):
    res = case[0]
    assert res.bootstrap(3).bse.equals(res.bootstrap(3).bse)
    assert not res.bootstrap(3).bse.equals(res.bootstrap(3, seed=1).bse)


@pytest.mark.parametrize("method", ["replace", "subsample"])
def test_copies_of_a_cluster_add_no_certainty(method):
    data = frame().reset_index()
    once = fitted(data.drop(columns="id"))
    thrice = model(pd.concat([data] * 3), clusters="id").fit(**SETTINGS)
    of_rows, of_clusters = (r.bootstrap(20, method=method).bse for r in (once, thrice))
    # Drawing n clusters in G groups with replacement is corrected by √(n / (n - G)).
    correction = np.sqrt(72 / 69) if method == "replace" else 1
    assert_allclose(of_clusters, of_rows * correction)


@pytest.mark.parametrize("method", ["replace", "subsample"])
@TINY_GROUP
def test_clusters_across_groups_are_drawn_whole(method):
    data = frame((30, 24, 2))
    clusters = np.arange(len(data)) // 4
    sampler = Sampler(model(data, clusters=clusters)._data.rows, method)
    for seed in range(30):
        rows = sampler.draw(np.random.default_rng(seed))
        times = pd.Series(np.bincount(rows, minlength=len(data)))
        assert (times.groupby(clusters).nunique() == 1).all()
        assert data.g.iloc[rows].nunique() == 3


def test_the_summary_says_what_the_intervals_are_not(case):
    res, boot = case
    text = flat(boot.summary())
    assert "shrunken" in text
    assert "estimate_effects()" in text
    assert f"x0 {res.joint_params.a.x0:#.4g} {boot.joint_bse.a.x0:#.4g}" in text
    assert isinstance(boot, jico.Bootstrap)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res, boot: res.bootstrap(1), "n_boot.* 2.* 1"),
        (lambda res, boot: boot.summary(top=0), "top.* 1.* 0"),
        (lambda res, boot: res.bootstrap(5, method="wild"), "Unknown method 'wild'"),
        (lambda res, boot: boot.contrast("a", "z"), "no group 'z'.*'a', 'b', 'c'"),
        (lambda res, boot: boot.contrast("a", "a"), "two different groups"),
        (lambda res, boot: boot.conf_int(95), "between 0 and 1"),
        (lambda res, boot: boot.conf_int(part="own"), "Unknown part 'own'"),
    ],
)
def test_bad_arguments(case, call, message):
    with pytest.raises(ValueError, match=message):
        call(*case)


def test_unequal_shrinkage_is_not_flagged():
    n_excluding = n_flagged = 0
    for seed in range(6):
        rng, g = np.random.default_rng(seed), np.arange(120) // 60
        X = rng.normal(size=(120, 2)) * np.where(g[:, None] == 0, [3, 1], [1, 3])
        y = X.sum(axis=1) + rng.normal(size=120)
        res = jico.JICO(y, X, g).fit(gamma=1, joint_rank=0, individual_rank=1)
        table = res.bootstrap(60).contrast(0, 1)
        n_excluding += (table.lower * table.upper > 0).any()
        n_flagged += table.differs.any()
    assert n_excluding >= 4
    assert n_flagged <= 1


def test_a_real_difference_is_flagged_after_a_regularised_fit():
    data = jico.datasets.load("penguins")
    res = jico.from_formula("body_mass_g ~ .", data, "species").fit_regularized()
    assert res.bootstrap(200).contrast("Chinstrap", "Gentoo").differs.any()
