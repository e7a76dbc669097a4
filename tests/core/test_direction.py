"""One direction is the global maximum of its criterion."""

import numpy as np
import oracle
import pytest
from core.support import assert_close, fit
from scipy.optimize import minimize

from jicostats._core.continuum import above_one, ridge
from jicostats._core.continuum.blocks import best_direction


def solve(e, d, Q, gamma):
    e, d = np.array([e, d], dtype=float)
    Q = np.reshape(Q, (1, -1, len(e)))
    return best_direction(e[None], d[None], Q, np.array([float(gamma)]))[0]


def as_data(e, d):
    """Return X and y with X'X = diag(e) and X'y = d."""
    root = np.sqrt(e)
    return np.diag(root), d / np.where(root > 0, root, 1)


def problem(seed, m, c, decay, null=0):
    """Draw eigenvalues, covariances of uneven size, and orthonormal constraints."""
    rng = np.random.default_rng(seed)
    e = np.append(np.sort(10 ** rng.uniform(-decay, 0, m - null))[::-1], [0] * null)
    d = np.sqrt(e) * rng.normal(size=m) * 10 ** rng.uniform(-2, 0, m)
    return e, d, np.linalg.qr(rng.normal(size=(m, m)))[0][:c]


@pytest.mark.parametrize(
    ("e", "d", "gamma", "criterion", "z"),
    [
        ((10000, 1), (100, 2), 0.15, 5.20629, (0.00622, 0.99998)),
        ((10000, 1), (100, 2), 0.2, 6.32224, (0.99496, 0.10026)),
        ((4, 1), (0, 1), 3, 3.16049, (0.74536, 0.66667)),
    ],
    ids=["near least squares", "near PLS", "at the pole"],
)
def test_worked_examples(e, d, gamma, criterion, z):
    X, y = as_data(np.array(e), np.array(d))
    joint = fit(X, y, np.zeros(2, int), gamma, 1, 0, center=False).joint
    assert np.exp(joint.log_criterion[0]) == pytest.approx(criterion, abs=5e-6)
    assert np.abs(joint.weights[0]) == pytest.approx(z, abs=5e-6)


@pytest.mark.parametrize("gamma", [0, 0.03, 0.15, 0.6, 1, 1.5, 6, np.inf])
@pytest.mark.parametrize("c", [0, 2])
def test_a_general_optimiser_reaches_the_solver_but_never_beats_it(gamma, c):
    e, d, Q = problem(c, 5, c, decay=3)
    X, y = as_data(e, d)
    ours = oracle.criterion(X, y, solve(e, d, Q, gamma), gamma)
    constraints = {
        "type": "eq",
        "fun": lambda z: np.append(Q @ z, z @ z - 1),
        "jac": lambda z: np.vstack([Q, 2 * z]),
    }
    found = []
    for start in np.random.default_rng(1).normal(size=(12, 5)):
        z = minimize(
            lambda z: -oracle.criterion(X, y, z, gamma),
            start / np.linalg.norm(start),
            method="SLSQP",
            constraints=constraints,
            options={"ftol": 1e-11},
        ).x
        found.append(oracle.criterion(X, y, z - Q.T @ (Q @ z), gamma))
    assert ours - 1e-6 <= max(found) <= ours + 1e-12


@pytest.mark.parametrize("null", [0, 2])
@pytest.mark.parametrize("c", [0, 1, 4])
def test_a_batch_of_steep_spectra_against_the_oracle(c, null):
    gamma = np.resize([0, 1e-12, 1e-3, 0.05, 0.15, 0.3, 0.8, 1.1, 3, 1e3, np.inf], 88)
    problems = [problem(seed, 9, c, decay=8, null=null) for seed in range(len(gamma))]
    found = best_direction(*map(np.array, zip(*problems, strict=True)), gamma)
    for z, g, (e, d, Q) in zip(found, gamma, problems, strict=True):
        X, y = as_data(e, d)
        best = oracle.direction(X, y, Q.T, g)
        assert_close(z * np.sign(z @ best), best, 1e-7)


def test_more_constraints_than_points_on_the_grid():
    gamma = np.array([0.01, 0.2, 0.7])
    e, d, Q = batch(len(gamma), 40, 30, decay=2)
    for i, z in enumerate(best_direction(e, d, Q, gamma)):
        best = oracle.direction(*as_data(e[i], d[i]), Q[i].T, gamma[i])
        assert_close(z * np.sign(z @ best), best, 1e-9)


@pytest.mark.parametrize("gamma", [1.2, 3, 100])
@pytest.mark.parametrize("along_top", [0, 1e-14, 1e-7])
def test_no_covariance_along_the_top_of_the_constrained_problem(gamma, along_top):
    e, d, Q = problem(3, 8, 2, decay=1)
    top = solve(e, d, Q, np.inf)
    d += (along_top - d @ top) * top
    X, y = as_data(e, d)
    both = np.column_stack([solve(e, d, Q, gamma), oracle.direction(X, y, Q.T, gamma)])
    ours, theirs = oracle.criterion(X, y, both, gamma)
    assert ours == pytest.approx(theirs, abs=1e-10)


@pytest.mark.parametrize(
    ("limit", "near"),
    [(0, 1e-13), (0, 1e-300), (1, 1 - 1e-12), (1, 1 + 1e-12), (np.inf, 1e10)],
)
def test_the_three_exact_cases_are_limits(limit, near):
    e, d, Q = problem(5, 12, 3, decay=2)
    z, expected = solve(e, d, Q, near), solve(e, d, Q, limit)
    assert_close(z * np.sign(z @ expected), expected, 1e-8)


def test_covariance_chooses_among_tied_principal_components():
    z = solve([4, 4, 4, 1], [3, 0, -4, 9], np.zeros(0), np.inf)
    assert_close(z, [0.6, 0, -0.8, 0], 1e-12)


@pytest.mark.parametrize("gamma", [0, 0.3, 1, 3, np.inf])
def test_zero_rows_constrain_nothing(gamma):
    e, d, Q = problem(2, 7, 2, decay=2, null=1)
    z, expected = solve(e, d, np.insert(Q, [0, 1], 0, 0), gamma), solve(e, d, Q, gamma)
    assert_close(z * np.sign(z @ expected), expected, 1e-10)


def batch(count, m, c, decay):
    """Stack problems, scaled as `best_direction` hands them on."""
    problems = [problem(seed, m, c, decay) for seed in range(count)]
    e, d, Q = map(np.array, zip(*problems, strict=True))
    return e / e[:, :1], d / np.linalg.norm(d, axis=1, keepdims=True), Q


@pytest.mark.parametrize("c", [0, 1, 4])
def test_what_the_ascent_calls_proved_is_the_maximum(c):
    gamma = np.resize([1.05, 1.5, 3, 7, np.inf], 80)
    e, d, Q = batch(len(gamma), 9, c, decay=2)
    found, proved = above_one.ascend(e, d, Q, gamma)
    assert proved.mean() > 0.8
    for i in np.flatnonzero(proved):
        best = oracle.direction(*as_data(e[i], d[i]), Q[i].T, gamma[i])
        assert_close(found[i] * np.sign(found[i] @ best), best, 1e-9)


def test_a_stationary_point_below_the_top_is_not_proved():
    e, d = np.array([[4, 1, 0.5]]) / 4, np.array([[0, 0.6, 0.8]])
    (z,), (proved,) = above_one.ascend(e, d, np.zeros((1, 0, 3)), np.array([3.0]))
    X, y = as_data(e[0], d[0])
    best = oracle.direction(X, y, np.zeros((3, 0)), 3)
    assert oracle.criterion(X, y, z, 3) < oracle.criterion(X, y, best, 3) - 0.1
    assert not proved


@pytest.mark.parametrize("c", [1, 4])
@pytest.mark.parametrize("factor", [0.3, 0.999, 1.001, 3])
def test_inertia_counts_the_constrained_eigenvalues_above_a_shift(c, factor):
    e, d, Q = batch(30, 9, c, decay=2)
    free = np.eye(9) - Q.swapaxes(1, 2) @ Q
    values = np.linalg.eigvalsh(free * e[:, None] @ free)
    top = values[:, -1]
    padded = np.insert(Q, 0, 0, axis=1)
    _, pivots = ridge.series(e, d, padded, -factor * top, 1)
    poles, sure = above_one._poles_above(factor * top, e, e[:, :0], pivots)
    assert sure.all()
    assert (poles == (values > factor * top[:, None]).sum(axis=1)).all()


@pytest.mark.parametrize("off", [0, 3e-4, -3e-4, 0.1])
def test_the_series_lands_on_the_ridge_regression_of_the_maximum(off):
    e, d, Q = batch(20, 9, 3, decay=3)
    gamma = np.full(len(e), 0.6)
    best = np.array(
        [
            oracle.direction(*as_data(*x), q.T, 0.6)
            for *x, q in zip(e, d, Q, strict=True)
        ]
    )
    kappa = gamma / (1 - gamma)
    t = np.log(kappa * (e * best**2).sum(axis=1))
    z = ridge.stationary(e, d, Q, kappa, t + off, t - 1, t + 1)
    assert_close(z * np.sign((z * best).sum(axis=1, keepdims=True)), best, 1e-10)


@pytest.mark.parametrize("null", [0, 3])
@pytest.mark.parametrize("K", [1, 3])
def test_orthogonality_that_the_scores_imply_need_not_be_imposed(K, null):
    gamma = np.resize([0, 1e-12, 1e-3, 0.05, 0.3, 0.8, 1, 1.1, 3, 1e3, np.inf], 44)
    problems = []
    for seed in range(len(gamma)):
        e, d, W = problem(seed, 12, K, decay=4, null=null)
        d -= np.linalg.solve(W * e @ W.T, W @ d) @ (W * e)
        problems.append((e, d, np.linalg.qr(np.vstack([W, W * e]).T)[0].T))
    found = best_direction(*map(np.array, zip(*problems, strict=True)), gamma, K)
    for z, g, (e, d, Q) in zip(found, gamma, problems, strict=True):
        best = oracle.direction(*as_data(e, d), Q.T, g)
        assert_close(z * np.sign(z @ best), best, 1e-8)


def test_two_peaks_are_told_apart_however_close_they_lie():
    # At γ = 1/2 these peaks nearly mirror each other. They merge at a ratio of 33.97.
    rng, count = np.random.default_rng(0), 1000
    ratio = 33.97 + 10 ** rng.uniform(-2, 1, count)
    tilt = 1 + rng.normal(size=count) * 10 ** rng.uniform(-6, -3, count)
    e, d = np.ones((2, count, 2))
    e[:, 0], d[:, 0] = ratio, ratio**0.25 * tilt
    z = best_direction(e, d, np.zeros((count, 0, 2)), np.full(count, 0.5))
    ours = (d * z).sum(axis=1) ** 2 / np.sqrt((e * z**2).sum(axis=1))
    angle = np.linspace(0, np.pi / 2, 4001)
    circle = np.array([np.cos(angle), np.sin(angle)])
    best = ((d @ circle) ** 2 / np.sqrt(e @ circle**2)).max(axis=1)
    assert (ours >= best * (1 - 1e-13)).all()
