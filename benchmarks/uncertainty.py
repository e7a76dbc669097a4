"""Check the prediction intervals and the bootstrap on synthetic data.

    python benchmarks/uncertainty.py [intervals] [errors] [contrast]

prints the tables of docs/uncertainty.md.
"""

from __future__ import annotations

import numpy as np
from joblib import Parallel, delayed
from tables import main

import jicostats as jico

SIZES = (40, 80, 160)
NOISE = (2.5, 1.0, 0.5)
SETTINGS = {
    "γ 0.25, K 1, K_g 1": {"gamma": 0.25, "joint_rank": 1, "individual_rank": 1},
    "γ 1, K 2, K_g 1": {"gamma": 1, "joint_rank": 2, "individual_rank": 1},
    "γ 0.25, K 0, K_g 1": {"gamma": 0.25, "joint_rank": 0, "individual_rank": 1},
    "tuned": {},
    "regularised": None,
}
RESAMPLES = 200
PARTS = ("total", "joint", "individual")


class World:
    """Three groups with correlated predictors, and shared and individual slopes."""

    def __init__(self, p, own):
        rng = np.random.default_rng(p)
        self.root = np.linalg.cholesky(0.5 ** np.abs(np.arange(p)[:, None] - range(p)))
        self.slopes = np.tile(rng.normal(size=p) * 2 / np.sqrt(p), (3, 1))
        self.slopes[[0, 1, 2], [0, p // 3, 2 * p // 3]] += own

    def draw(self, rng, sizes=SIZES):
        g = np.repeat([0, 1, 2], sizes)
        X = rng.normal(size=(len(g), len(self.root))) @ self.root.T
        noise = rng.normal(size=len(g)) * np.take(NOISE, g)
        return 3 * g + (X * self.slopes[g]).sum(axis=1) + noise, X, g

    def fit(self, rng, name):
        model, settings = jico.JICO(*self.draw(rng)), SETTINGS[name]
        return model.fit_regularized() if settings is None else model.fit(**settings)


def repeat(function, count, *args):
    seeds = np.random.SeedSequence(0).spawn(count)
    runs = (delayed(function)(np.random.default_rng(s), *args) for s in seeds)
    return np.array(Parallel(n_jobs=-1)(runs))


def covered(rng, world, name):
    res, (y, X, g) = world.fit(rng, name), world.draw(rng, (500, 500, 500))
    frame = res.get_prediction(X, g).summary_frame(alpha=0.1)
    inside = (frame["obs_ci_lower"] <= y) & (y <= frame["obs_ci_upper"])
    return inside.groupby(g).mean()


def intervals():
    for p in (10, 200):
        for name, count in (
            ("γ 0.25, K 1, K_g 1", 200),
            ("tuned", 100),
            ("regularised", 100),
        ):
            rates = repeat(covered, count, World(p, own=1), name)
            cells = zip(SIZES, rates.mean(axis=0), strict=True)
            row = {f"n = {n}": f"{rate:.1%}" for n, rate in cells}
            yield {"p": p, "settings": name, "samples": count} | row


def parts(res):
    return [res.params.iloc[1:], res.joint_params, res.individual_params]


def estimates(rng, world, name):
    return parts(world.fit(rng, name))


def standard_errors(rng, world, name, method):
    boot = world.fit(rng, name).bootstrap(RESAMPLES, method=method, progress=False)
    return [boot.bse.iloc[1:], boot.joint_bse, boot.individual_bse]


def errors():
    for p, method in ((10, "auto"), (200, "auto"), (200, "replace")):
        for name in ("γ 0.25, K 1, K_g 1", "γ 1, K 2, K_g 1", "regularised"):
            world = World(p, own=1)
            spread = repeat(estimates, 500, world, name).std(axis=0, ddof=1)
            found = repeat(standard_errors, 20, world, name, method).mean(axis=0)
            row = {"p": p, "method": method, "settings": name}
            for part, ratio in zip(PARTS, found / spread, strict=True):
                low, middle, high = np.quantile(ratio, [0.05, 0.5, 0.95])
                row[part] = f"{middle:.2f} ({low:.2f}–{high:.2f})"
            yield row


def flagged(rng, world, name):
    boot = world.fit(rng, name).bootstrap(RESAMPLES, progress=False)
    return [boot.contrast(g, h)["differs"].any() for g, h in ((0, 1), (0, 2), (1, 2))]


def contrast(count=100):
    for p in (10, 200):
        for name in SETTINGS:
            same = repeat(flagged, count, World(p, own=0), name).mean(axis=0)
            differ = repeat(flagged, count // 5, World(p, own=1), name).mean()
            yield {
                "p": p,
                "settings": name,
                "false alarms, by pair": ", ".join(f"{rate:.0%}" for rate in same),
                "a real difference flagged": f"{differ:.0%}",
            }


if __name__ == "__main__":
    main(intervals, errors, contrast)
