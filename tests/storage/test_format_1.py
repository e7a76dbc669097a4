"""Files of format 1, which every release must open. Never write them again.

They were made from the synthetic rows.csv. The other CSV files hold what the results
gave before they were saved.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jicostats as jico

FOLDER = Path(__file__).parent / "format1"
NUMBERS = ["gamma", "joint_rank", "mse", "se", "a", "b", "c"]
ROWS, PREDICTIONS, TUNING = (
    pd.read_csv(FOLDER / f"{name}.csv", index_col=0)
    for name in ("rows", "predictions", "tuning")
)


def load(name):
    return jico.load(FOLDER / f"{name}.jico", context={"half": lambda x: x / 2})


@pytest.mark.parametrize("name", ["fit", "fit_without_rows"])
def test_a_fit(name):
    res = load(name)
    found = res.get_prediction(ROWS).summary_frame(0.2)
    found["average"] = res.cv.average().predict(ROWS)
    assert_frame_equal(found, PREDICTIONS, rtol=1e-10)
    assert_allclose(res.cv.table[NUMBERS], TUNING[NUMBERS], rtol=1e-12)
    assert res.group_sizes.sum() == res.nobs == 59
    assert "keeps clusters whole" in " ".join(str(res.summary()).split())


def test_the_rows_of_a_fit_can_be_fitted_again():
    res, complete = load("fit"), ROWS.dropna()
    assert list(res.resid.index) == list(complete.index)
    assert_allclose(res.resid, complete["y"] - PREDICTIONS["mean"].dropna(), atol=1e-10)
    again = res.model.fit_cv(
        gamma=[0.1, 1, np.inf], joint_rank=2, individual_rank=[1, 0, 2], folds=4
    )
    assert_allclose(again.cv.table[NUMBERS], TUNING[NUMBERS], rtol=1e-8)


def test_an_average():
    assert_allclose(load("average").predict(ROWS), PREDICTIONS["average"], rtol=1e-10)


def test_moments_can_be_added_to_new_ones():
    old = load("moments")
    total = old + jico.Moments.from_formula(old.formula, ROWS[:30], "g", folds=2)
    settings = {"gamma": 0.5, "joint_rank": 1, "individual_rank": 1}
    rows = pd.concat([ROWS, ROWS[:30]])
    expected = jico.from_formula(old.formula, rows, "g").fit(**settings)
    found = jico.JICO.from_moments(total).fit(**settings)
    assert_frame_equal(found.params, expected.params, rtol=1e-8)
