"""Q² against plain refits, and what the summary says of it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import fitted, flat, frame, model

import jicostats as jico

FOLDS = [
    (np.flatnonzero(~m), np.flatnonzero(m)) for m in np.arange(72) % 4 == np.c_[:4]
]


def held_out(data, predict):
    errors = [data.y.iloc[b] - predict(data.iloc[a], data.iloc[b]) for a, b in FOLDS]
    return pd.concat(errors).reindex(data.index) ** 2


@pytest.mark.parametrize("given", [{}, {"individual_rank": 1}])
def test_qsquared_is_that_of_refitting_each_fold(given):
    data = frame()
    res = model(data).fit_cv(gamma=0.5, folds=FOLDS, **given)
    pooled = model(data).fit_cv(gamma=0.5, folds=FOLDS, individual_rank=0)

    def like(chosen):
        ranks = {
            "joint_rank": chosen.joint_rank,
            "individual_rank": chosen.individual_rank,
        }
        return held_out(data, lambda a, b: fitted(a, **ranks).predict(b))

    null = held_out(data, lambda a, b: b.g.map(a.groupby("g").y.mean()))
    joint, total, q = like(pooled), like(res), res.cv.qsquared()
    for g in ["a", "b", "c", "Overall"]:
        own = (data.g == g) | (g == "Overall")
        gaps, scale = (joint - total)[own], null[own].sum()
        expected = [
            1 - joint[own].sum() / scale,
            gaps.sum() / scale,
            gaps.std() * np.sqrt(own.sum()) / scale,
            1 - total[own].sum() / scale,
        ]
        assert_allclose(q.loc[g], expected)


def test_copies_of_a_cluster_do_not_shrink_the_standard_error():
    data = frame().assign(unit=np.arange(72) * 7 % 73)
    settings = {"gamma": 0.5, "joint_rank": 1}
    once = model(data, clusters="unit").fit(**settings).cv.qsquared()
    copies = pd.concat([data] * 3, ignore_index=True)
    assert_allclose(model(copies, clusters="unit").fit(**settings).cv.qsquared(), once)


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_noise_is_called_noise(method):
    data = frame().assign(y=np.random.default_rng(1).normal(size=72))
    assert "no better than the group means" in flat(
        getattr(model(data), method)().summary()
    )
    assert "no better than" not in flat(getattr(model(), method)().summary())


def test_a_fit_that_contradicts_its_held_out_rows_says_so():
    built = jico.from_formula(
        "body_mass_g ~ .", jico.datasets.load("penguins"), "species"
    )
    assert "use fit_regularized()" in flat(built.fit().summary())
    assert "contradict" not in flat(built.fit_regularized().summary())
    assert "contradict" in built.fit().summary().as_latex()
    assert "()" not in built.fit().summary().as_latex()


def test_a_group_that_is_predicted_worse_than_by_its_mean_is_named():
    data = frame((60, 60, 12), own=0)
    data.loc[data.g == "c", "y"] *= -1
    text = flat(model(data).fit(individual_rank=0).summary())
    assert "worse than the group's mean does: 'c'" in text


def test_a_difference_in_strength_and_in_range_is_named():
    data = frame((80, 80, 80), own=0)
    data.loc[data.g == "c", "y"] *= 0.1
    res = model(data).fit_regularized()
    text = flat(res.summary())
    added = float(re.search(r"in each group would add ([\d.]+),", text)[1])
    assert added == pytest.approx(res.cv.qsquared().added["Overall"], abs=0.01)
    assert f"from {data.y[data.g == 'c'].std(ddof=0):.2f} in 'c'" in text
    assert "test_slopes().checks" in text
    assert "scale=" not in text


def test_agreement_by_construction_is_not_passed_off_as_evidence():
    with pytest.warns(jico.JICOWarning, match="test_slopes"):
        fitted(individual_rank=0).bootstrap(5).contrast("a", "b")
    with pytest.warns(jico.DataWarning, match="no joint part"):
        fitted(joint_rank=0).predict(frame().assign(g="new"), unseen="joint")


def test_whatever_has_a_summary_shows_it_in_a_notebook():
    built = model()
    res = built.fit_regularized()
    tests = (
        built.test_slopes(),
        built.permutation_test(method="regularized", n_resamples=9),
    )
    for shown in (
        res,
        res.cv,
        res.cv.average(),
        res.bootstrap(5),
        built.compare(n_splits=2),
        *tests,
    ):
        assert "<table" in shown._repr_html_()
        assert max(map(len, str(shown.summary()).splitlines())) <= 80
        assert "()" not in shown.summary().as_latex()
