"""Data and shorthands for the tests of the core."""

import numpy as np
import oracle

from jicostats._core.continuum.estimator import fit_one
from jicostats._core.continuum.sweeps import Candidates, Options
from jicostats._core.fit import members
from jicostats._core.moments import Cell
from jicostats._core.scaling import standardise_moments, standardise_rows

GAMMAS = [0, 0.01, 0.3, 1, 2.5, np.inf]
SHAPES = {
    "tall": ((30, 22, 41), 9),
    "wide": ((9, 12, 8), 45),
    "mixed": ((10, 40, 13), 18),
}


def draw(sizes, p, seed=0, decay=1.0):
    """Return X, y and codes, in shuffled order; ``decay`` steepens the spectrum."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    rotation = np.linalg.qr(rng.normal(size=(p, p)))[0]
    X = (rng.normal(size=(len(codes), p)) * np.logspace(0, -decay, p)) @ rotation
    slopes = rng.normal(size=p) + rng.normal(size=(len(sizes), p))
    y = (X * slopes[codes]).sum(axis=1) + rng.normal(size=len(codes))
    return X + rng.normal(size=(len(sizes), p))[codes], y + codes, codes


def standardised(X, y, codes, center=True, scale=False, moments=False):
    rows = members(codes, codes.max() + 1)
    if moments:
        cells = [Cell.from_matrix(np.c_[X[i], y[i]]) for i in rows]
        return standardise_moments(cells, center, scale)
    return standardise_rows(X, y, rows, center, scale)


def candidate(gamma, K, K_g, groups):
    ranks = np.broadcast_to(K_g, (1, groups))
    return Candidates(np.array([float(gamma)]), np.array([K]), ranks)


def fit(X, y, codes, gamma, K, K_g, center=True, scale=False, moments=False, **options):
    data = standardised(X, y, codes, center, scale, moments)
    return fit_one(data, candidate(gamma, K, K_g, len(data.groups)), Options(**options))


def ranks(result):
    return len(result.joint.alpha), [len(own.alpha) for own in result.individual]


def fitted(result, X, codes):
    return result.slopes.parts(X, codes).sum(axis=1)


def coefficients(result):
    """Return the joint coefficients of the scaled data, above the individual ones."""
    return np.array([part.slopes for part in (result.joint, *result.individual)])


def assert_close(actual, expected, tol):
    """Compare relative to the largest expected entry."""
    atol = tol * np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def assert_optimal(result, Xs, ys, tol=1e-8):
    """Check that each direction is feasible, and the best given those before it.

    Unlike a comparison of coefficients, this also holds where the best is not unique.
    """
    W, gamma = result.joint.weights.T, result.gamma
    blocks = [(np.vstack(Xs), np.concatenate(ys), W[:, :0], result.joint)]
    for X, y, own in zip(Xs, ys, result.individual, strict=True):
        blocks.append((X, y, np.hstack([W, oracle.image(X, W)]), own))
    for X, y, B, part in blocks:
        for k, w in enumerate(part.weights):
            before = np.hstack([B, oracle.image(X, part.weights[:k].T)])
            assert (np.abs(w @ before) <= tol * np.linalg.norm(before, axis=0)).all()
            best = oracle.direction(X, y, before, gamma)
            assert best is not None
            ours, theirs = oracle.criterion(X, y, np.column_stack([w, best]), gamma)
            # A covariance that is a small share of y is known to fewer digits.
            fitted = abs(y @ X @ best) / np.linalg.norm(X @ best)
            share = fitted / np.linalg.norm(y) if gamma < np.inf else 1
            assert (theirs - ours) * share <= tol
