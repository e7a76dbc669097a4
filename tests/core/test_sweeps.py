"""The path over many candidates, and the options that iterate."""

import itertools
import tracemalloc

import numpy as np
import oracle
import pytest
from core.support import (
    GAMMAS,
    SHAPES,
    assert_close,
    coefficients,
    draw,
    fit,
    ranks,
    standardised,
)

from jicostats._core.continuum import blocks
from jicostats._core.continuum.estimator import fit_one
from jicostats._core.continuum.sweeps import Candidates, Options, solve_path
from jicostats._core.estimator import mean_slopes

every_shape = pytest.mark.parametrize("shape", SHAPES)
some_gammas = pytest.mark.parametrize("gamma", [0.3, 1, 2.5, np.inf])


def grid(gammas, joint_ranks, individual_ranks):
    settings = itertools.product(gammas, joint_ranks, individual_ranks)
    gamma, K, K_g = map(np.array, zip(*settings, strict=True))
    return Candidates(gamma.astype(float), K, K_g)


def noise_like(Xs):
    rng = np.random.default_rng(1)
    return [0.3 * rng.normal(size=X.shape) for X in Xs]


def assert_matches(result, parts, tol=1e-7):
    joint, own = parts
    assert ranks(result) == (len(joint.alpha), [len(part.alpha) for part in own])
    assert_close(coefficients(result), [part.slopes for part in (joint, *own)], tol)


def assert_path_equals_single_fits(data, candidates, options):
    path = solve_path(data, candidates, options)
    K, K_g = path.reached()
    for i, only in enumerate(np.eye(len(candidates))):
        alone, slopes = (
            fit_one(data, candidates.take([i]), options),
            mean_slopes(path, only),
        )
        assert ranks(alone) == (K[i], K_g[i].tolist())
        assert (alone.n_iter, alone.converged) == (path.n_iter[i], path.converged[i])
        expected = [alone.slopes.joint, alone.slopes.individual]
        assert_close([slopes.joint, slopes.individual], expected, 1e-8)


@pytest.mark.parametrize("shape", [*SHAPES.values(), ((25, 1, 3), 5)])
def test_the_path_equals_fitting_each_candidate_alone(shape):
    data = standardised(*draw(*shape), scale=True)
    candidates = grid(GAMMAS, [3, 0, 1], [(1, 1, 1), (2, 0, 3)])
    assert_path_equals_single_fits(data, candidates, Options())


@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("option", ["scores", "groups", "random", "matrices"])
def test_the_path_equals_single_fits_when_it_iterates(shape, option):
    X, y, codes = draw(*SHAPES[shape])
    chosen = {
        "scores": {"orthogonal_scores": False},
        "groups": {"orthogonal_groups": True},
        "random": {"start": (4,)},
        "matrices": {"start": noise_like(oracle.standardise(X, y, codes)[0])},
    }[option]
    candidates = grid([0, 0.3, 1, np.inf], [0, 2], [(0, 0, 0), (1, 0, 2)])
    options = Options(**chosen, maxiter=4, tol=1e-4)
    assert_path_equals_single_fits(standardised(X, y, codes), candidates, options)


def test_the_size_of_a_batch_changes_nothing(monkeypatch):
    data = draw((10, 40, 13, 5, 30), 18)
    expected = coefficients(fit(*data, 0.3, 2, [1, 2, 0, 2, 3]))
    monkeypatch.setattr(blocks, "_BATCH", 1)
    assert_close(coefficients(fit(*data, 0.3, 2, [1, 2, 0, 2, 3])), expected, 1e-10)


@every_shape
def test_dropping_zero_constraints_changes_nothing(shape, monkeypatch):
    data, found = standardised(*draw(*SHAPES[shape])), []
    for waste in (0, np.inf):
        monkeypatch.setattr(blocks, "_WASTE_BELOW", waste)
        monkeypatch.setattr(blocks, "_WASTE_ABOVE", waste)
        path = solve_path(data, grid(GAMMAS, [0, 1, 3], [(2, 1, 2)]), Options())
        found.append([path.slopes(g) for g in range(3)])
    assert_close(*found, 1e-10)


@pytest.mark.parametrize("p", [3, 4, 5])
def test_a_grid_finds_no_component_where_the_constraints_leave_none(p):
    for seed in range(8):
        data = standardised(*draw((20, 30, 25), p, seed))
        path = solve_path(data, grid([2, np.inf], [0, 1, 2], [(3, 3, 3)]), Options())
        joint, individual = path.reached()
        assert (individual == np.clip(p - 2 * joint, 0, 3)[:, None]).all()


@every_shape
def test_new_rows_enter_the_working_coordinates(shape):
    X, y, codes = draw(*SHAPES[shape])
    data, new = standardised(X, y, codes, scale="group"), X[::-1] ** 2
    path = solve_path(data, grid([0.3], [2], [(1, 1, 1)]), Options())
    expected, scaling = fit(X, y, codes, 0.3, 2, 1, scale="group").slopes, data.scaling
    for g in range(3):
        rows = path.space.enter(new / scaling.x_divisor(g))
        found = rows @ sum(path.slopes(g))[0] * scaling.y_divisor(g)
        assert_close(found, new @ expected.total[g], 1e-10)


@every_shape
@pytest.mark.parametrize("gamma", GAMMAS)
def test_a_second_sweep_from_zero_changes_nothing(shape, gamma):
    X, y, codes = draw(*SHAPES[shape])
    Xs, ys = oracle.standardise(X, y, codes)
    once = fit(X, y, codes, gamma, 2, 1)
    twice = fit(X, y, codes, gamma, 2, 1, start=[0 * A for A in Xs])
    assert (once.n_iter, twice.n_iter, twice.converged) == (1, 2, True)
    assert_close(coefficients(twice), coefficients(once), 1e-9)
    assert_matches(once, oracle.fit(Xs, ys, gamma, 2, [1] * 3, sweeps=2))


@pytest.mark.parametrize(
    ("sizes", "p", "setting"),
    [
        ((3, 8, 40) * 8, 10, (0.3, 3, 2)),
        ((3, 8, 40) * 8, 10, (np.inf, 3, 3)),
        ((3, 8, 40) * 8, 4, (100, 1, 2)),
        ((40, 8), 10, (1e-4, 2, 2)),
    ],
    ids=["many groups", "many at infinity", "few predictors", "faint directions"],
)
def test_rounding_does_not_unsettle_a_second_sweep(sizes, p, setting):
    for seed in range(8):
        X, y, codes = draw(sizes, p, seed, decay=3 if len(sizes) > 2 else 1)
        zeros = [np.zeros((n, p)) for n in sizes]
        twice = fit(X, y, codes, *setting, start=zeros, maxiter=2)
        assert twice.converged
        assert_close(
            coefficients(twice), coefficients(fit(X, y, codes, *setting)), 1e-7
        )


@every_shape
@some_gammas
@pytest.mark.parametrize("from_matrices", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"orthogonal_scores": False},
        {"orthogonal_groups": True},
        {"orthogonal_scores": False, "orthogonal_groups": True},
    ],
    ids=["plain", "scores", "groups", "both"],
)
def test_sweeps_follow_the_oracle(options, from_matrices, gamma, shape):
    X, y, codes = draw(*SHAPES[shape])
    Xs, ys = oracle.standardise(X, y, codes, scale=True)
    start, setting = noise_like(Xs) if from_matrices else None, (gamma, 2, [1, 2, 1])
    result = fit(X, y, codes, *setting, scale=True, start=start, maxiter=3, **options)
    expected = oracle.fit(Xs, ys, *setting, sweeps=3, matrices=start, **options)
    assert_matches(result, expected)


@every_shape
@some_gammas
def test_a_random_start_follows_the_oracle(shape, gamma):
    X, y, codes = draw(*SHAPES[shape])
    Xs, ys = oracle.standardise(X, y, codes)
    row_space = np.linalg.pinv(np.vstack(Xs), 1e-10) @ np.vstack(Xs)
    start = [
        row_space @ np.random.default_rng([7, g]).normal(size=(X.shape[1], 1))
        for g in range(3)
    ]
    result = fit(X, y, codes, gamma, 1, 1, start=(7,), maxiter=3)
    # At γ = ∞ the constraints of the W_g make any first W a stationary point.
    stops = (2, True) if gamma == np.inf else (3, False)
    assert (result.n_iter, result.converged) == stops
    expected = oracle.fit(Xs, ys, gamma, 1, [1] * 3, sweeps=3, directions=start)
    assert_matches(result, expected)


@some_gammas
def test_a_converged_fit_is_a_fixed_point(gamma):
    data = draw((30, 22, 41), 12, seed=2)
    result = fit(*data, gamma, 1, 1, orthogonal_scores=False)
    assert result.converged
    assert result.n_iter > 2
    Xs, ys = oracle.standardise(*data)
    sweeps = result.n_iter + 20
    limit = oracle.fit(
        Xs, ys, gamma, 1, [1] * 3, sweeps=sweeps, orthogonal_scores=False
    )
    assert_matches(result, limit, 1e-6)


def test_groups_can_be_made_orthogonal():
    data = draw(*SHAPES["mixed"])
    for orthogonal in (True, False):
        result = fit(*data, 0.5, 1, 1, orthogonal_groups=orthogonal)
        W = np.vstack([own.weights for own in result.individual])
        assert np.allclose(W @ W.T, np.eye(3), rtol=0, atol=1e-12) == orthogonal


def test_a_start_that_blocks_the_first_sweep_is_not_taken_for_a_fit():
    X, y, codes = draw(*SHAPES["tall"])
    data = standardised(X, y, codes)
    everything = [gram.rows * data.scaling.x_unit for gram in data.groups]
    result = fit(X, y, codes, 0.5, 2, 0, start=everything)
    assert_close(coefficients(result), coefficients(fit(X, y, codes, 0.5, 2, 0)), 1e-10)


def test_a_start_cannot_lead_into_a_constant_column():
    X, y, codes = draw(*SHAPES["tall"])
    padded = np.column_stack([X, np.ones(len(X))])
    start = noise_like(oracle.standardise(padded, y, codes)[0])
    result = fit(padded, y, codes, 0.5, 2, 1, start=start, maxiter=3)
    expected = fit(X, y, codes, 0.5, 2, 1, start=[A[:, :-1] for A in start], maxiter=3)
    assert_close(result.joint.weights[:, :-1], expected.joint.weights, 1e-8)


@pytest.mark.parametrize("duplicate_row", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"start": (0,)}, {"orthogonal_scores": False}], ids=str
)
@pytest.mark.parametrize("gammas", [GAMMAS, [1]], ids=["grid", "PLS"])
def test_wide_data_need_no_matrix_of_predictors_by_predictors(
    gammas, options, duplicate_row
):
    rng = np.random.default_rng(0)
    X, y, codes = rng.normal(size=(60, 4000)), rng.normal(size=60), np.arange(60) % 3
    if duplicate_row:  # a singular XX' takes the route through the SVD
        X[3] = X[0]
    candidates, options = grid(gammas, [2], [(1, 1, 1)]), Options(**options, maxiter=2)
    tracemalloc.start()
    try:
        solve_path(standardised(X, y, codes), candidates, options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * X.nbytes  # a p × p matrix would be 67 times the data
