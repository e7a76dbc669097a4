"""Moments give the fit that rows give."""

import functools
import operator

import numpy as np
import pytest
from core.support import GAMMAS, SHAPES, assert_close, candidate, draw, fit, ranks

from jicostats._core.continuum.estimator import fit_one
from jicostats._core.continuum.sweeps import Options
from jicostats._core.fit import members
from jicostats._core.moments import Cell
from jicostats._core.scaling import standardise_moments


def assert_same(result, expected):
    assert ranks(result) == ranks(expected)
    ours, theirs = result.slopes, expected.slopes
    assert_close([ours.joint, ours.individual], [theirs.joint, theirs.individual], 1e-8)
    assert_close(ours.intercept, theirs.intercept, 1e-8)


def merged(X, y, rows, pieces, seed):
    """Summarise the rows in random pieces, and merge those."""
    pieces = np.array_split(np.random.default_rng(seed).permutation(rows), pieces)
    cells = [Cell.from_matrix(np.c_[X[i], y[i]]) for i in pieces if len(i)]
    return functools.reduce(operator.add, cells)


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("center", "scale"), [(True, True), (True, "group"), (False, False), (False, True)]
)
def test_moments_equal_rows(center, scale, shape, gamma):
    case = (*draw(*SHAPES[shape]), gamma, 2, [1, 2, 1], center, scale)
    assert_same(fit(*case, moments=True), fit(*case))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "options",
    [{"orthogonal_scores": False}, {"orthogonal_groups": True}, {"start": (3,)}],
    ids=str,
)
def test_moments_equal_rows_when_the_fit_iterates(options, shape):
    case, options = (*draw(*SHAPES[shape]), 0.4, 1, 1), {"maxiter": 4, **options}
    assert_same(fit(*case, moments=True, **options), fit(*case, **options))


@pytest.mark.parametrize("gamma", [0, 0.3, 1, np.inf])
@pytest.mark.parametrize("pieces", [1, 2, 7, 100])
def test_any_split_merges_to_the_same_fit_with_a_column_near_1e8(pieces, gamma):
    X, y, codes = draw(*SHAPES["tall"])
    X[:, 0] += 1e8
    X[:, 1] = 1e8 / 3
    cells = [merged(X, y, rows, pieces, seed=pieces) for rows in members(codes, 3)]
    data = standardise_moments(cells, True, True)
    result = fit_one(data, candidate(gamma, 2, 1, 3), Options())
    assert_same(result, fit(X, y, codes, gamma, 2, 1, scale=True))
    X[:, 0] -= 1e8  # exact, so these rows hold the same digits
    near_zero = fit(X, y, codes, gamma, 2, 1, scale=True)
    assert_close(result.slopes.total, near_zero.slopes.total, 1e-8)


def test_merging_is_associative_and_leaves_its_operands():
    X, y, _ = draw((30,), 4)
    a, b, c = (
        Cell.from_matrix(np.c_[X[i], y[i]]) for i in np.split(np.arange(30), [1, 12])
    )
    rows = np.column_stack([X, y])
    for cell in ((a + b) + c, a + (b + c), c + (a + b)):
        assert cell.n == 30
        assert_close(cell.mean, rows.mean(axis=0), 1e-14)
        assert_close(cell.cross, 29 * np.cov(rows.T), 1e-14)


@pytest.mark.parametrize("rows", [3, 30])
def test_the_root_has_the_cross_products_of_the_rows(rows):
    X, y, _ = draw((rows,), 4)
    X[:, 0] += 1e8
    root = merged(X, y, np.arange(rows), 2, seed=0).root()
    X[:, 0] -= 1e8
    assert len(root) <= 5
    assert_close(root.T @ root, (rows - 1) * np.cov(X.T, y), 1e-12)
