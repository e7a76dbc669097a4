"""Measure how well each estimator tells the groups' own share of the signal.

    python benchmarks/split.py [planted] [seeds]

prints two tables of docs/when-to-use.md. The planted responses are synthetic.
"""

import warnings

import numpy as np
from planted import Predictors, bundled
from tables import main

import jicostats as jico

REAL = ["alzheimer_csf", "penguins", "ames"]
DESIGNS = {f"`{name}`": Predictors.bundled(name) for name in REAL} | {
    "synthetic, 3 × 50 rows, 200 predictors": Predictors.synthetic([50] * 3, 200),
    "synthetic, 8 × 40 rows, 30 predictors": Predictors.synthetic([40] * 8, 30),
}
CASES = [(0, "dense")] + [
    (own, kind) for own in (0.1, 0.3) for kind in ("dense", "sparse", "strength")
]
METHODS = ("fit", "fit_regularized")


def own_share(res):
    parts = res.decompose().response
    signal = ((parts["joint"] + parts["individual"]) ** 2).sum()
    return (parts["individual"] ** 2).sum() / signal if signal else 0.0


def planted(designs=DESIGNS, samples=3, methods=METHODS):
    """The mean absolute error of the share. The noise has half the signal's SD."""
    for name, design in designs.items():
        rng, errors = np.random.default_rng(0), []
        for own, kind in CASES * samples:
            signal, share = design.signal(rng, own, kind)
            model = design.model(signal + design.noise(rng) / 2)
            errors.append([own_share(getattr(model, m)()) - share for m in methods])
        means = zip(methods, np.abs(errors).mean(axis=0), strict=True)
        yield {"predictors": name} | {f"`{m}()`": f"{e:.2f}" for m, e in means}


def seeds(models=None, methods=METHODS):
    """The range of the share over ten seeds, with the real response."""
    for name, model in (models or {name: bundled(name) for name in REAL}).items():
        row = {"data": f"`{name}`"}
        for method in methods:
            shares = [own_share(getattr(model, method)(seed=s)) for s in range(10)]
            row[f"`{method}()`"] = f"{min(shares):.2f} to {max(shares):.2f}"
        yield row


if __name__ == "__main__":
    warnings.simplefilter("ignore", jico.DataWarning)
    main(planted, seeds)
