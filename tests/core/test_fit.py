"""Whole fits: the oracle, invariances, and what a fit reports."""

import numpy as np
import oracle
import pytest
from core.support import (
    GAMMAS,
    SHAPES,
    assert_close,
    assert_optimal,
    coefficients,
    draw,
    fit,
    fitted,
    ranks,
)
from hypothesis import given, settings
from hypothesis import strategies as st

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
ordinary = st.sampled_from([0, 1, np.inf]) | st.floats(0.02, 1) | st.floats(1, 20)


@st.composite
def cases(choose, gammas):
    """Return data, (γ, K, K_g) and the options of standardisation."""
    group = st.tuples(st.sampled_from([12, 30, 5, 2]), st.integers(0, 3))
    sizes, K_g = zip(*choose(st.lists(group, min_size=1, max_size=4)), strict=True)
    p = choose(st.sampled_from([8, 20, 70, 3, 2, 1]))
    data = draw(sizes, p, choose(st.integers(0, 2**16)), choose(st.floats(0, 1.5)))
    scale = choose(st.sampled_from([False, True, "group"]))
    scaling = {"center": choose(st.booleans()), "scale": scale}
    return data, (choose(gammas), choose(st.integers(0, 3)), K_g), scaling


@seeded
@given(cases(ordinary))
def test_coefficients_match_the_oracle(case):
    data, setting, scaling = case
    result = fit(*data, *setting, **scaling)
    joint, own = oracle.fit(*oracle.standardise(*data, **scaling), *setting)
    assert_close(coefficients(result), [part.slopes for part in (joint, *own)], 1e-7)


@seeded
@given(cases(st.sampled_from([1e-30, 1e-8, 1e-4, 1e-3, 1e3, 1e6]) | ordinary))
def test_every_direction_is_feasible_and_optimal(case):
    data, setting, scaling = case
    result = fit(*data, *setting, **scaling)
    assert_optimal(result, *oracle.standardise(*data, **scaling))
    assert min(setting[1], 1) <= len(result.joint.alpha) <= setting[1]


@settings(seeded, max_examples=40)
@given(cases(ordinary), st.integers(0, 99))
def test_order_of_rows_columns_and_groups_does_not_matter(case, seed):
    (X, y, codes), (gamma, K, K_g), scaling = case
    rng = np.random.default_rng(seed)
    rows, columns, groups = (rng.permutation(n) for n in (*X.shape, len(K_g)))
    data = X[rows][:, columns], y[rows], np.argsort(groups)[codes[rows]]
    shuffled = fit(*data, gamma, K, np.array(K_g)[groups], **scaling)
    expected = coefficients(fit(X, y, codes, gamma, K, K_g, **scaling))
    assert_close(coefficients(shuffled), expected[[0, *groups + 1]][:, columns], 1e-7)


@settings(seeded, max_examples=40)
@given(cases(ordinary), *[st.sampled_from([1e100, 1e-100, -3.0])] * 2)
def test_units_do_not_matter(case, x_unit, y_unit):
    (X, y, codes), setting, scaling = case
    expected = fit(X, y, codes, *setting, **scaling)
    result = fit(X * x_unit, y * y_unit, codes, *setting, **scaling)
    assert ranks(result) == ranks(expected)
    assert_close(result.slopes.total * x_unit / y_unit, expected.slopes.total, 1e-7)
    assert_close(result.joint.weights, expected.joint.weights, 1e-7)
    assert np.isfinite(result.joint.log_criterion).all()


@pytest.mark.parametrize("gamma", GAMMAS)
def test_scaling_removes_the_unit_of_each_column(gamma):
    X, y, codes = draw(*SHAPES["mixed"])
    units = np.logspace(-100, 100, X.shape[1])
    result = fit(X * units, y, codes, gamma, 2, 1, scale=True)
    expected = fit(X, y, codes, gamma, 2, 1, scale=True)
    assert_close(result.slopes.total * units, expected.slopes.total, 1e-9)


@pytest.mark.parametrize("gamma", [1e10, 1e300])
@pytest.mark.parametrize("shape", [*SHAPES.values(), ((45,), 25)])
def test_a_huge_gamma_is_infinity(shape, gamma):
    for seed in range(5):
        data = draw(*shape, seed, decay=2)
        expected = coefficients(fit(*data, np.inf, 4, 2))
        assert_close(coefficients(fit(*data, gamma, 4, 2)), expected, 1e-7)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_large_gamma_approaches_infinity(shape):
    data = draw(*SHAPES[shape])
    expected = coefficients(fit(*data, np.inf, 2, 2))
    assert_close(coefficients(fit(*data, 9e9, 2, 2)), expected, 1e-6)


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("shape", SHAPES)
def test_what_a_fit_reports(shape, gamma):
    X, y, codes = draw(*SHAPES[shape])
    X, y = 37 * X, y / 90
    result = fit(X, y, codes, gamma, 2, 2)
    Xs, ys = oracle.standardise(X, y, codes)
    blocks = zip(
        [result.joint, *result.individual],
        [np.vstack(Xs), *Xs],
        [np.concatenate(ys), *ys],
        strict=True,
    )
    for part, A, b in blocks:
        W = part.weights
        assert np.linalg.norm(W, axis=1) == pytest.approx(1, abs=1e-12)
        assert (W.max(axis=1) == np.abs(W).max(axis=1)).all()
        assert_close(part.loadings, np.linalg.solve(W @ W.T, W), 1e-9)
        power = max(gamma, 1) if gamma < np.inf else 1
        expected = oracle.criterion(A, b, W.T, gamma) * power
        assert part.log_criterion == pytest.approx(expected, abs=1e-7)
    for g, products in enumerate(result.products):
        Z = Xs[g] @ np.vstack([result.joint.weights, result.individual[g].weights]).T
        assert_close(products.zz, Z.T @ Z, 1e-10)
        assert_close(products.zy, ys[g] @ Z, 1e-10)
        assert products.xx == pytest.approx((Xs[g] ** 2).sum(), rel=1e-12)
        assert products.yy == pytest.approx(ys[g] @ ys[g], rel=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_of_two_equally_large_entries_the_first_is_positive(sign):
    X, y, codes = draw((20,), 1)
    result = fit(np.hstack([X, -X]), sign * y, codes, 0.5, 1, 0)
    assert_close(result.joint.weights, np.array([[1, -1]]) / np.sqrt(2), 1e-12)


@pytest.mark.parametrize("scale", [False, True, "group"])
def test_predictions_in_the_data_units_are_those_of_the_scaled_model(scale):
    X, y, codes = draw(*SHAPES["mixed"])
    result = fit(X, y, codes, 0.4, 1, 2, scale=scale)
    Xs, ys = oracle.standardise(X, y, codes, scale=scale)
    residuals = y - fitted(result, X, codes)
    for g, own in enumerate(result.individual):
        assert_close(result.scaling.scaled(X[codes == g], g), Xs[g], 1e-12)
        expected = ys[g] - Xs[g] @ (result.joint.slopes + own.slopes)
        unit = np.linalg.norm(y[codes == g]) if scale == "group" else 1
        assert_close(residuals[codes == g], expected * unit, 1e-10)


def test_a_new_group_gets_the_joint_part_around_the_pooled_means():
    X, y, codes = draw(*SHAPES["tall"])
    slopes = fit(X, y, codes, 0.4, 1, 2, scale=True).slopes
    level, joint, individual = slopes.parts(X, np.full(len(X), -1)).T
    assert level == pytest.approx(y.mean())
    assert_close(joint, (X - X.mean(axis=0)) @ slopes.joint[0], 1e-12)
    assert not individual.any()


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("center", [True, False])
def test_the_input_is_only_read(order, center):
    X, y, codes = draw((30,), 6)
    expected = coefficients(fit(X.copy(), y.copy(), codes, 0.4, 2, 0, center, True))
    X = np.array(X, order=order)
    X.flags.writeable = y.flags.writeable = False
    result = fit(X, y, codes, 0.4, 2, 0, center, True)
    assert_close(coefficients(result), expected, 1e-10)
