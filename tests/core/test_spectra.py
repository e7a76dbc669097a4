"""Collinear and smooth predictors take the quick route, and lose nothing by it."""

import numpy as np
import pytest
from core.support import assert_close
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression

import jicostats as jico
from jicostats._base.arrays import TILE
from jicostats._core import spectra
from jicostats._core.spectra import Gram


@pytest.fixture
def factorised(monkeypatch):
    """List the number of rows of each matrix that takes the slow route."""
    svd, sizes = spectra._svd, []
    monkeypatch.setattr(
        spectra, "_svd", lambda rows, rank: sizes.append(len(rows)) or svd(rows, rank)
    )
    return sizes


def markers(n, p):
    """Return columns of 0 and 1, with some rows and some columns repeated."""
    X = np.random.default_rng(0).integers(2, size=(n, p)).astype(float)
    X[:, -5:], X[-7:] = 1 - X[:, :5], X[:7]
    return X


def curves(n, p, noise=1e-7):
    """Return sums of broad bands, whose singular values fall to the noise."""
    rng = np.random.default_rng(0)
    bands = np.exp(-((np.linspace(0, 5, p) - np.linspace(0, 5, 40)[:, None]) ** 2))
    return rng.normal(size=(n, 40)) @ bands + noise * rng.normal(size=(n, p))


def study(X):
    rng, g = np.random.default_rng(1), np.arange(len(X)) % 3
    return X[:, 3] + g * X[:, 11] + rng.normal(size=len(X)), X, g


@pytest.mark.parametrize("shape", [(90, 20), (30, 80), (40, 38)])
def test_exact_collinearity_needs_no_svd(factorised, shape):
    X = markers(*shape)
    y = np.random.default_rng(1).normal(size=len(X))
    gram = Gram.of_rows(X, y, len(X))
    spectrum = gram.spectrum
    assert not factorised
    assert len(spectrum.values) == np.linalg.matrix_rank(X) < min(shape)
    slopes = spectrum.from_eigen(spectrum.to_eigen(gram.xy) / spectrum.values)
    assert_close(slopes, np.linalg.lstsq(X, y, rcond=None)[0], 1e-9)


@pytest.mark.parametrize("shape", [(90, 20), (30, 80)])
@pytest.mark.parametrize("size", [1e-5, 1e-7, 1e-9])
def test_a_small_singular_value_among_zeros_is_not_taken_for_one(shape, size):
    U, singular, Vt = np.linalg.svd(markers(*shape), full_matrices=False)
    singular[-1] = size * singular[0]
    X = U * singular @ Vt
    values = Gram.of_rows(X, X[:, 0], len(X)).spectrum.values
    assert_allclose(np.sqrt(values), np.sort(singular[singular > 1e-12])[::-1], 1e-5)


def test_repeated_rows_add_no_rank_to_a_group_of_small_spread():
    rng = np.random.default_rng(0)
    X, y, g = rng.normal(size=(60, 900)), rng.normal(size=60), np.arange(60) // 30
    X[:30] *= 2e-3
    X[:10] = X[10:20]
    res = jico.JICO(y, X, g).fit(gamma=0, joint_rank=0, individual_rank=1)
    assert_allclose(res.predict()[:10], (y[:10] + y[10:20]) / 2, atol=1e-8)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    "X",
    [curves(150, 30), curves(60, 90), curves(60, 90, noise=0), markers(90, 40)],
    ids=["tall", "wide", "without noise", "markers"],
)
def test_the_folds_of_ridges_need_no_svd_and_score_as_with_one(
    factorised, monkeypatch, X, adaptive
):
    def tuned():
        return jico.JICO(*study(X)).fit_regularized(folds=3, adaptive=adaptive)

    quick = tuned()
    assert set(factorised) <= {len(X), len(X) // 3}  # the final fit, on all rows
    for name in ("_TRUSTED_TALL", "_TRUSTED_WIDE", "_WELL_PENALISED"):
        monkeypatch.setattr(spectra, name, np.inf)
    exact = tuned()
    assert len(X) * 2 // 3 in factorised
    assert_allclose(quick.cv.table.mse, exact.cv.table.mse, rtol=1e-6)
    assert_close(quick.params.to_numpy(), exact.params.to_numpy(), 1e-9)


def test_folds_without_a_penalty_are_scored_exactly():
    y, X, _ = study(curves(90, 30, noise=1e-8))
    train, test = np.arange(60), np.arange(60, 90)
    res = jico.JICO(y, X, None).fit_regularized(
        joint_penalty=[1, 0], folds=[(train, test)]
    )
    X, y = X - X[train].mean(axis=0), y - y[train].mean()
    slopes = np.linalg.lstsq(X[train], y[train], rcond=None)[0]
    found = res.cv.table.query("joint_penalty == 0").mse.iloc[0]
    assert found == pytest.approx(np.mean((y - X @ slopes)[test] ** 2), rel=1e-5)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(900, 700), (250, 2500)])
def test_data_larger_than_a_tile_give_the_pls_of_scikit_learn(order, shape):
    rng = np.random.default_rng(0)
    X = np.asarray(rng.normal(5, rng.uniform(1, 9, shape[1]), shape), order=order)
    y, weights = X[:, -1] + rng.normal(size=len(X)), rng.integers(1, 3, len(X))
    assert X.size > 2 * TILE
    res = jico.JICO(y, X, None, weights=weights).fit(
        gamma=1, joint_rank=3, individual_rank=0
    )
    theirs = PLSRegression(3).fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(res.predict(), theirs.predict(X).ravel(), atol=1e-8)
