"""Ill-conditioned data, ties, and ranks that run out."""

import numpy as np
import oracle
import pytest
import scipy.linalg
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

every_gamma = pytest.mark.parametrize("gamma", GAMMAS)
both_routes = pytest.mark.parametrize("moments", [False, True])


def conditioned(sizes, p, condition, seed=0):
    """Return data whose singular values fall evenly by a factor of ``condition``."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    U, _, Vt = np.linalg.svd(rng.normal(size=(n, p)), full_matrices=False)
    X = U * np.geomspace(1, 1 / condition, len(Vt)) @ Vt
    return X, rng.normal(size=n), np.repeat(np.arange(len(sizes)), sizes)


def least_squares(X, y):
    return X @ np.linalg.lstsq(X, y, rcond=None)[0]


@pytest.mark.parametrize("condition", [9e2, 9e3, 1e5, 1e6, 1e8])
@pytest.mark.parametrize("p", [20, 60, 200])
@pytest.mark.parametrize("center", [True, False])
def test_least_squares_on_ill_conditioned_data(center, p, condition):
    X, y, codes = conditioned((70, 30), p, condition)
    Xs, ys = oracle.standardise(X, y, codes, center)
    level = y - np.concatenate(ys)

    pooled = fitted(fit(X, y, codes, 0, 1, 0, center), X, codes)
    assert_close(pooled - level, least_squares(np.vstack(Xs), np.concatenate(ys)), 1e-6)
    separate = fitted(fit(X, y, codes, 0, 0, 1, center), X, codes)
    expected = np.concatenate(list(map(least_squares, Xs, ys)))
    assert_close(separate - level, expected, 1e-6)


def test_an_svd_that_does_not_converge_is_tried_another_way(monkeypatch):
    svd, drivers = scipy.linalg.svd, []

    def failing(matrix, lapack_driver="gesdd", **options):
        drivers.append(lapack_driver)
        if lapack_driver == "gesdd":
            raise np.linalg.LinAlgError("SVD did not converge")
        return svd(matrix, lapack_driver=lapack_driver, **options)

    X, y, codes = conditioned((50,), 20, 1e6)
    monkeypatch.setattr(scipy.linalg, "svd", failing)
    monkeypatch.setattr(np.linalg, "svd", failing)
    result = fit(X, y, codes, 0, 1, 0, center=False)
    assert drivers == ["gesdd", "gesvd"]
    assert_close(fitted(result, X, codes), least_squares(X, y), 1e-6)


@pytest.mark.parametrize("condition", [9e3, 1e6])
@pytest.mark.parametrize("gamma", [0, 0.01, 0.3])
def test_both_parts_on_ill_conditioned_data(gamma, condition):
    data = conditioned((70, 50), 20, condition)
    joint, own = oracle.fit(*oracle.standardise(*data), gamma, 1, [1, 1])
    expected = [part.slopes for part in (joint, *own)]
    assert_close(coefficients(fit(*data, gamma, 1, 1)), expected, 1e-6)


@pytest.mark.parametrize("condition", [10, 9e2, 9e3, 1e6])
@pytest.mark.parametrize("p", [25, 100])
@both_routes
def test_an_exact_joint_fit_leaves_no_individual_direction(moments, p, condition):
    X, y, codes = conditioned((40, 30), p, condition)
    y = least_squares(X, y)
    assert ranks(fit(X, y, codes, 0, 2, 2, False, moments=moments)) == (1, [0, 0])


@every_gamma
@both_routes
@pytest.mark.parametrize("shape", SHAPES)
def test_duplicate_and_collinear_columns(shape, moments, gamma):
    X, y, codes = draw(*SHAPES[shape])
    X = np.column_stack([X[:, 0], X, X[:, 1:4] @ [1, -2, 0.1]])
    result = fit(X, y, codes, gamma, 2, 1, moments=moments)
    joint, own = oracle.fit(*oracle.standardise(X, y, codes), gamma, 2, [1] * 3)
    assert_close(coefficients(result), [part.slopes for part in (joint, *own)], 1e-8)
    assert_close(result.slopes.total[:, 0], result.slopes.total[:, 1], 1e-8)


@every_gamma
@both_routes
@pytest.mark.parametrize("shape", SHAPES)
def test_columns_constant_in_every_group_are_ignored(shape, moments, gamma):
    X, y, codes = draw(*SHAPES[shape])
    padded = np.column_stack([0 * y, 0 * y + 0.1, 1e9 / 3 * codes, X])
    result = fit(padded, y, codes, gamma, 2, 1, scale=True, moments=moments)
    expected = fit(X, y, codes, gamma, 2, 1, scale=True)
    assert np.flatnonzero(result.scaling.constant).tolist() == [0, 1, 2]
    assert not coefficients(result)[:, :3].any()
    assert_close(result.slopes.total[:, 3:], expected.slopes.total, 1e-8)


@every_gamma
def test_columns_constant_in_one_group(gamma):
    X, y, codes = draw(*SHAPES["tall"])
    X[codes == 1, :4] = 0.7
    joint, own = oracle.fit(*oracle.standardise(X, y, codes), gamma, 2, [2] * 3)
    expected = [part.slopes for part in (joint, *own)]
    assert_close(coefficients(fit(X, y, codes, gamma, 2, 2)), expected, 1e-8)


def test_a_group_without_joint_scores_keeps_its_own_fit():
    # The second group varies only where the first does not, and too little to count.
    X, y, codes = draw((30, 2), 6)
    X[codes == 0, 4:] = X[codes == 1, :4] = 0
    X[codes == 1] /= 100
    X = X @ np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    result = fit(X, y, codes, np.inf, 1, 1)
    assert_close(fitted(result, X, codes)[codes == 1], y[codes == 1], 1e-10)


def test_without_centring_a_constant_column_is_an_intercept():
    X, y, codes = draw((40,), 4)
    X = np.column_stack([np.full(40, 0.3), X])
    result = fit(X, y, codes, 0, 1, 0, center=False, scale=True)
    assert_close(fitted(result, X, codes), least_squares(X, y), 1e-10)


def test_least_squares_has_one_direction_per_block():
    assert ranks(fit(*draw(*SHAPES["tall"]), 0, 3, 3)) == (1, [1, 1, 1])


@pytest.mark.parametrize("gamma", [0.3, 1, 2.5, np.inf])
@pytest.mark.parametrize(
    ("sizes", "p", "K", "reached"),
    [
        ((20, 1, 2, 3, 4), 8, 2, (2, [3, 0, 0, 0, 1])),
        ((20, 1, 2, 3, 4), 8, 0, (0, [3, 0, 1, 2, 3])),
        ((20, 15), 1, 3, (1, [0, 0])),
        ((20, 15), 1, 0, (0, [1, 1])),
        ((20, 15), 2, 1, (1, [0, 0])),
        ((20, 15), 2, 3, (2, [0, 0])),
        ((20, 15), 3, 1, (1, [1, 1])),
        ((2, 3), 30, 5, (3, [0, 0])),
        ((1, 1), 4, 2, (0, [0, 0])),
    ],
)
@both_routes
def test_ranks_run_out(moments, sizes, p, K, reached, gamma):
    data = draw(sizes, p)
    result = fit(*data, gamma, K, 3, moments=moments)
    assert ranks(result) == reached
    joint, own = oracle.fit(*oracle.standardise(*data), gamma, K, [3] * len(sizes))
    assert_close(coefficients(result), [part.slopes for part in (joint, *own)], 1e-8)


@every_gamma
@pytest.mark.parametrize("shape", SHAPES)
def test_all_directions_together_give_least_squares(shape, gamma):
    data = draw(*SHAPES[shape])
    result, expected = fit(*data, gamma, 1000, 0), fit(*data, 0, 1, 0)
    assert_close(result.slopes.total, expected.slopes.total, 1e-8)


@every_gamma
def test_a_group_of_one_row_gets_an_intercept_and_the_joint_part(gamma):
    X, y, codes = draw((20, 1, 15), 6)
    result = fit(X, y, codes, gamma, 1, 1, scale=True)
    assert ranks(result) == (1, [1, 0, 1])
    assert fitted(result, X, codes)[codes == 1] == pytest.approx(y[codes == 1])
    assert_close(result.slopes.total[1], result.slopes.joint[0], 0)


@pytest.mark.parametrize("gamma", [0, 0.3, 1, 2.5, 1e4, 1e7])
def test_one_group_has_no_covariance_left_for_an_individual_part(gamma):
    # X'y lies in the span of W and CW, which are all but parallel at a large γ.
    for seed in range(10):
        assert ranks(fit(*draw((45,), 9, seed), gamma, 1, 2)) == (1, [0])


@pytest.mark.parametrize("gamma", GAMMAS[:-1])
def test_a_constant_response_in_one_group_gives_it_no_direction(gamma):
    X, y, codes = draw(*SHAPES["tall"])
    y[codes == 1] = 0.1
    assert ranks(fit(X, y, codes, gamma, 1, 1)) == (1, [1, 0, 1])


@every_gamma
@both_routes
@pytest.mark.parametrize("constant", ["X", "y"])
@pytest.mark.parametrize("scale", [False, True, "group"])
def test_constant_data_give_the_group_means(scale, constant, moments, gamma):
    X, y, codes = draw(*SHAPES["mixed"])
    X, y = (0 * X + 0.1, y) if constant == "X" else (X, 0.1 * codes)
    slopes = fit(X, y, codes, gamma, 2, 2, scale=scale, moments=moments).slopes
    assert not slopes.total.any()
    assert_close(slopes.intercept, np.bincount(codes, y) / np.bincount(codes), 1e-14)


def factorial(scales):
    """Return two groups with the same orthogonal design and these column scales."""
    design = scipy.linalg.hadamard(16, dtype=float)[:, 1 : len(scales) + 1]
    X = np.tile(design * scales, (2, 1))
    return X, np.random.default_rng(0).normal(size=32), np.repeat([0, 1], 16)


@every_gamma
def test_with_equal_eigenvalues_the_first_direction_is_least_squares(gamma):
    X, y, codes = factorial([1] * 7)
    assert_close(fit(X, y, codes, gamma, 1, 0).joint.slopes, y @ X / 32, 1e-10)


@every_gamma
@pytest.mark.parametrize("gap", [0, 1e-13, 1e-7, 1e-5])
def test_tied_eigenvalues(gap, gamma):
    X, y, codes = factorial(np.array([3, 3, 3, 3, 2, 2, 1, 1, 1]) + gap * np.arange(9))
    result = fit(X, y, codes, gamma, 1, 2)
    assert ranks(result) == (1, [1, 1] if gamma == 0 else [2, 2])
    assert_optimal(result, *oracle.standardise(X, y, codes))


def test_values_whose_squares_overflow_are_refused():
    X, y, codes = draw(*SHAPES["tall"])
    with pytest.raises(ValueError, match="larger units"):
        fit(X * 1e160, y, codes, 1, 1, 1)
