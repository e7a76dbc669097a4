"""The core against other people's code."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from core.support import SHAPES, assert_close, coefficients, draw, fit, ranks
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from statsmodels.regression.linear_model import OLS

REFERENCE = Path(__file__).parents[1] / "reference"
R_FITS = json.loads((REFERENCE / "r_jico.json").read_text())


@pytest.mark.parametrize("record", R_FITS, ids=range(len(R_FITS)))
def test_r_package(record):
    table = np.loadtxt(REFERENCE / record["data"], str, delimiter=",", skiprows=1)
    labels, codes = np.unique(table[:, 0], return_inverse=True)
    result = fit(
        table[:, 2:].astype(float),
        table[:, 1].astype(float),
        codes,
        record["gamma"],
        record["joint_rank"],
        [record["individual_rank"][label] for label in labels],
        center=record["center"],
        scale=record["scale"],
        orthogonal_groups=record["orthogonal_groups"],
    )
    joint, individual, intercept = (
        np.array([record[name][label] for label in labels])
        for name in ("joint", "individual", "intercept")
    )
    slopes = result.slopes
    assert result.converged
    assert_close([slopes.joint, slopes.individual], [joint, individual], 1e-6)
    assert_close(slopes.intercept, intercept, 1e-6)


def ols(X, y, rank):
    return OLS(y, X).fit().params


def pls(X, y, rank):
    return PLSRegression(rank, scale=False).fit(X, y).coef_.ravel()


def pcr(X, y, rank):
    axes = PCA(rank, svd_solver="full").fit(X).components_
    return OLS(y, X @ axes.T).fit().params @ axes


METHODS = [(0, 1, ols), (1, 1, pls), (1, 4, pls), (np.inf, 1, pcr), (np.inf, 4, pcr)]


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("scale", [False, True, "group"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("gamma", "rank", "method"), METHODS)
def test_classical_methods_pooled_and_per_group(gamma, rank, method, shape, scale):
    X, y, codes = draw(*SHAPES[shape])
    Xs, ys = oracle.standardise(X, y, codes, scale=scale)

    pooled = fit(X, y, codes, gamma, rank, 0, scale=scale)
    expected = method(np.vstack(Xs), np.concatenate(ys), rank)
    assert_close(pooled.joint.slopes, expected, 1e-9)
    assert ranks(pooled) == (rank, [0, 0, 0])

    separate = fit(X, y, codes, gamma, 0, rank, scale=scale)
    expected = [method(A, b, rank) for A, b in zip(Xs, ys, strict=True)]
    assert_close(coefficients(separate)[1:], expected, 1e-9)
    assert ranks(separate) == (0, [rank] * 3)


@pytest.mark.parametrize("scale", [False, True])
def test_least_squares_has_an_intercept_per_group_in_the_data_units(scale):
    X, y, codes = draw(*SHAPES["tall"])
    X *= np.logspace(-1, 1, X.shape[1])
    slopes = fit(X, y, codes, 0, 1, 0, scale=scale).slopes
    expected = OLS(y, np.hstack([np.eye(3)[codes], X])).fit()
    assert_close(slopes.intercept, expected.params[:3], 1e-10)
    assert_close(slopes.total, np.tile(expected.params[3:], (3, 1)), 1e-10)
    assert_close(slopes.parts(X, codes).sum(axis=1), expected.fittedvalues, 1e-10)
