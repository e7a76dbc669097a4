"""Files of format 2, which every release must open. Never write them again.

They were made from the synthetic rows.csv. The other CSV files hold what the results
gave before they were saved.
"""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jicostats as jico

FOLDER = Path(__file__).parent / "format2"
ROWS, PREDICTIONS, QSQUARED = (
    pd.read_csv(FOLDER / f"{name}.csv", index_col=0)
    for name in ("rows", "predictions", "qsquared")
)


@pytest.mark.parametrize("name", ["regularized", "regularized_without_rows"])
def test_a_regularised_fit(name):
    res = jico.load(FOLDER / f"{name}.jico")
    found = res.get_prediction(ROWS).summary_frame(0.2)
    found = found.join(res.get_influence(ROWS).summary_frame())
    found["average"] = res.cv.average().predict(ROWS)
    assert_frame_equal(found, PREDICTIONS.drop(columns="continuum"), rtol=1e-9)
    assert_allclose(res.cv.qsquared(), QSQUARED, rtol=1e-12)
    assert "Values imputed" in str(res.summary())


def test_its_rows_can_be_fitted_again():
    again = jico.load(FOLDER / "regularized.jico").model.fit_regularized(
        joint_penalty=[0.1, 1, 10]
    )
    assert_allclose(again.cv.qsquared(), QSQUARED, rtol=1e-7)


@pytest.mark.parametrize("name", ["continuum", "average"])
def test_the_other_results(name):
    assert_allclose(
        jico.load(FOLDER / f"{name}.jico").predict(ROWS), PREDICTIONS[name], rtol=1e-10
    )


def test_moments_with_covariates_and_weights():
    settings = {"gamma": 0.5, "joint_rank": 1, "individual_rank": 1}
    found = jico.JICO.from_moments(jico.load(FOLDER / "moments.jico")).fit(**settings)
    rows = jico.from_formula("y ~ x0 + x1 + x2", ROWS, "g", adjust="age", weights="w")
    assert_frame_equal(found.params, rows.fit(**settings).params, rtol=1e-8)
