"""Measure when JICO predicts better than simpler methods, and when it does not.

    python benchmarks/accuracy.py [bundled] [synthetic] [verdicts]

prints the tables of docs/when-to-use.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from tables import main

import jicostats as jico
from jicostats._api.results.estimators import ESTIMATORS
from jicostats._inference.comparison.methods import METHODS, Methods

REAL = ["alzheimer_csf", "penguins", "ames"]
REPLICATIONS = 40
TEST_ROWS = 3000
VERDICTS = {
    "JICO wins": "JICO tuned beats",
    "no clear winner": "No clear winner",
    "simpler wins": "A simpler method wins",
}


class World:
    """Groups of correlated predictors, with slopes that are shared, own, or both.

    ``shared`` and ``own`` are the variances of the two signals, beside a noise variance
    of 1. The slopes are random, and touch every predictor. With ``factors``, X has one
    strong direction in all groups and another in each, and the slopes lie along those.
    """

    def __init__(self, shared, own, *, groups=3, size=60, p=40, factors=False):
        rng, self.size = np.random.default_rng(0), size
        root = np.linalg.cholesky(0.5 ** np.abs(np.arange(p)[:, None] - range(p)))
        slopes = rng.normal(size=(groups + 1, p))
        self.roots = [root] * groups
        if factors:
            slopes = np.linalg.qr(slopes.T)[0].T
            self.roots = [
                np.column_stack([np.eye(p), 4 * slopes[0], 3 * w]) for w in slopes[1:]
            ]
        self.slopes = [
            sum(
                np.sqrt(variance) * b / np.linalg.norm(b @ root)
                for variance, b in ((shared, slopes[0]), (own, w))
            )
            for root, w in zip(self.roots, slopes[1:], strict=True)
        ]
        self.levels = rng.normal(size=groups)

    def draw(self, rng, size):
        g = np.repeat(np.arange(len(self.roots)), size)
        X = np.vstack([rng.normal(size=(size, r.shape[1])) @ r.T for r in self.roots])
        signal = self.levels[g] + (X * np.take(self.slopes, g, axis=0)).sum(axis=1)
        return signal + rng.normal(size=len(g)), X, g


WORLDS = {
    "joint and own factors": World(4, 4, factors=True),
    "same slopes": World(4, 0),
    "unrelated slopes": World(0, 4),
    "partly shared slopes": World(3, 1),
    "20 small groups": World(3, 1, groups=20, size=8, p=3),
}


def mixed_model(train, test):
    """Test random intercepts, random shared slopes and random slopes by group.

    The three variances maximise the restricted likelihood. statsmodels' MixedLM often
    stops short of that when one of them is near 0, which would flatter JICO.
    """
    y, X, g = train

    def covariances(rows, groups):
        same, inner = groups[:, None] == g, rows @ X.T
        return np.stack([same, inner, same * inner], axis=-1)

    within, ones = covariances(X, g), np.ones(len(y))

    def solve(log_ratios):
        factor = cho_factor(np.eye(len(y)) + within @ np.exp(log_ratios))
        weights = cho_solve(factor, ones)
        mean = weights @ y / weights.sum()
        dual = cho_solve(factor, y - mean)
        deviance = 2 * np.log(np.diag(factor[0])).sum() + np.log(weights.sum())
        return deviance + (len(y) - 1) * np.log(dual @ (y - mean)), mean, dual

    best = minimize(lambda r: solve(r)[0], [0, -2, -2], bounds=[(-15, 8)] * 3).x
    _, mean, dual = solve(best)
    predicted = mean + covariances(*test[1:]) @ np.exp(best) @ dual
    return np.mean((test[0] - predicted) ** 2)


def test_errors(train, test):
    """Tune and test the methods of compare(), on rows of our own choosing."""
    data = jico.JICO(*map(np.concatenate, zip(train, test, strict=True)))._data
    searches = (results._method.default_search(data) for results in ESTIMATORS.values())
    train_rows, test_rows = np.split(np.arange(len(data.rows.y)), [len(train[0])])
    methods = Methods(data.rows, *searches, n_folds=10, seed=0)
    *squares, tested = methods.squares((train_rows, test_rows)).sum(axis=1)
    return dict(zip(METHODS, squares / tested, strict=True))


def verdict(comparison):
    """Read what the summary says of the tuned model."""
    text = comparison.summary().as_text()
    return next(name for name, words in VERDICTS.items() if f"[1] {words}" in text)


def bundled():
    """Run compare() with its defaults on the real data sets."""
    columns, about = {}, jico.datasets.describe().set_index("name")
    for name in REAL:
        formula, groups = about.loc[name, ["formula", "groups"]]
        found = jico.from_formula(formula, jico.datasets.load(name), groups).compare()
        mse = found.table["Overall"]
        best = mse[~mse.index.str.startswith("JICO")].min()
        columns[f"`{name}`"] = {
            **{method: f"{value / best:.3f}" for method, value in mse.items()},
            "best simpler MSE": f"{best:.4g}" if best < 1e3 else f"{best:,.0f}",
            "verdict on JICO tuned": verdict(found),
        }
    for method, row in pd.DataFrame(columns).iterrows():
        yield {"method": method, **row}


def synthetic():
    """Test on fresh rows. The noise alone has a mean square of 1."""
    shown = [
        "JICO tuned",
        "JICO average",
        "JICO regularized",
        "JICO regularized average",
    ]
    shown += ["Ridge pooled", "Ridge per group"]
    for name, world in WORLDS.items():
        found = []
        for rng in np.random.default_rng(1).spawn(REPLICATIONS):
            train = world.draw(rng, world.size)
            test = world.draw(rng, TEST_ROWS // len(world.roots))
            found.append(
                test_errors(train, test) | {"Mixed model": mixed_model(train, test)}
            )
        errors = pd.DataFrame(found)
        cells = errors.apply(lambda e: f"{e.mean():.2f} ({e.sem():.2f})")
        other = errors.filter(regex="^P").mean().idxmin()
        yield {
            "synthetic data": name,
            **cells[[*shown, "Mixed model"]],
            "best PLS or PCR": f"{cells[other]}, {other}",
        }


def verdicts():
    """Count the verdicts of compare(), with training parts as in `synthetic`."""
    for name, world in {**WORLDS, "pure noise": World(0, 0)}.items():
        said, mse, se = [], [], []
        for rng in np.random.default_rng(2).spawn(REPLICATIONS):
            model = jico.JICO(*world.draw(rng, world.size * 5 // 4))
            found = model.compare(n_splits=20)
            said.append(verdict(found))
            mse.append(found.table.loc["JICO tuned", "Overall"])
            se.append(found.se.loc["JICO tuned", "Overall"])
        yield {
            "synthetic data": name,
            **{kind: said.count(kind) for kind in VERDICTS},
            "SE / real spread": f"{np.mean(se) / np.std(mse, ddof=1):.2f}",
        }


if __name__ == "__main__":
    main(bundled, synthetic, verdicts)
