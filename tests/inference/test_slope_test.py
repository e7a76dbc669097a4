"""The test of equal slopes: against the F test, and its level by simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import flat, frame, model

import jicostats as jico


def test_verdicts_mostly_agree_with_the_f_test():
    ours, theirs = [], []
    for seed in range(40):
        data = frame((60, 60, 60), p=4, own=0.1 * (seed % 2), seed=seed)
        ours.append(model(data).test_slopes(n_resamples=199).pvalue <= 0.05)
        full, pooled = (smf.ols(f"y ~ g {op} (x0+x1+x2+x3)", data).fit() for op in "*+")
        theirs.append(full.compare_f_test(pooled)[1] <= 0.05)
    assert 10 <= sum(theirs) <= 25
    assert np.mean(np.equal(ours, theirs)) >= 0.85


@pytest.mark.parametrize("p", [6, 80])
def test_equal_slopes_with_unequal_noise_are_seldom_flagged(p):
    pvalues = [
        model(frame(p=p, own=0, noise=[0.5, 1, 2], seed=seed))
        .test_slopes(n_resamples=99)
        .pvalue
        for seed in range(100)
    ]
    assert np.mean(np.less_equal(pvalues, 0.05)) <= 0.1
    assert np.mean(np.less_equal(pvalues, 0.5)) <= 0.6


def test_the_group_and_the_predictor_are_found():
    data = frame((150, 150, 150, 40), own=0)
    data.loc[data.g == "d", "y"] += 0.5 * data.x3
    test = model(data).test_slopes()
    assert test.terms.stack().idxmin()[0] == "x3"
    assert test.terms.loc["x3", "d"] < 0.01
    assert test.groups.pvalue["d"] == test.pvalue < 0.01
    assert test.groups.statistic.idxmax() == "d"
    assert (test.terms.drop("x3") > 0.05).all(axis=None)


def test_copies_of_rows_are_no_evidence_when_they_are_clusters():
    data = frame(own=0, seed=3).assign(unit=np.arange(72) * 7 % 73)
    copies = pd.concat([data] * 8, ignore_index=True)
    assert model(copies.drop(columns="unit")).test_slopes().pvalue < 0.01
    assert model(copies, clusters="unit").test_slopes().pvalue > 0.05


def test_a_small_group_gets_nan_and_a_reason():
    with pytest.warns(jico.DataWarning, match="Not tested.*'c'"):
        test = model(frame((30, 30, 4))).test_slopes()
    assert test.groups.pvalue.isna().tolist() == [False, False, True]
    assert test.groups.reason["c"] == "fewer than 6 rows"
    assert test.terms["c"].isna().all()
    assert "Not tested" in flat(test.summary())


def test_it_needs_groups_and_rows():
    with pytest.raises(ValueError, match="only one"):
        model(frame().assign(g="a")).test_slopes()
    with pytest.raises(ValueError, match=r"test_slopes\(\) needs the rows"):
        jico.JICO.from_moments(
            jico.Moments.from_formula("y ~ .", frame(), "g")
        ).test_slopes()
