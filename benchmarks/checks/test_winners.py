"""compare() names the method that a synthetic design was built to favour."""

import numpy as np
from samples import flat

import jicostats as jico


def test_it_says_when_a_simpler_method_wins():
    """One group needs no shrinkage and the other all, but JICO has one γ."""
    rng, g = np.random.default_rng(0), np.arange(400) % 2
    X, noise = rng.normal(size=(400, 50)), rng.normal(size=400)
    y = np.where(g == 0, X.sum(axis=1) / 4 + noise / 20, noise)
    found = jico.JICO(y, X * np.geomspace(1, 0.01, 50), g, scale=False)
    text = flat(found.compare(n_splits=8).summary())
    assert "[1] A simpler method wins: " in text
    assert " per group predicts better than JICO tuned" in text


def test_it_says_when_jico_wins():
    """Only the pool can learn the shared slopes, and only a group its own factor."""
    rng, g = np.random.default_rng(0), np.arange(300) % 10
    shared, *own = np.linalg.qr(rng.normal(size=(30, 6)))[0].T
    X, factor = rng.normal(size=(300, 30)), rng.normal(size=(300, 1))
    y = X @ shared + factor[:, 0] * (-1) ** g + 0.1 * rng.normal(size=300)
    X += 3 * factor * np.take(own, g // 2, axis=0)  # with opposite effects in pairs
    found = jico.JICO(y, X, g, scale=False)
    assert "[1] JICO tuned beats every" in flat(found.compare(n_splits=8).summary())
