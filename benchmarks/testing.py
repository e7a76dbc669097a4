"""Measure the false alarms and the power of the tests.

    python benchmarks/testing.py [slopes]

prints the tables of docs/testing.md. All responses are synthetic.
"""

import warnings

import numpy as np
from planted import Predictors
from tables import main

import jicostats as jico

SAMPLES = 400
DESIGNS = {
    "3 × 100 rows, 8 predictors": Predictors.synthetic([100] * 3, 8),
    "3 × 30 rows, 300 predictors": Predictors.synthetic([30] * 3, 300),
    "15, 40 and 200 rows, 60 predictors": Predictors.synthetic([15, 40, 200], 60),
    "20 × 12 rows, 10 predictors": Predictors.synthetic([12] * 20, 10),
    "3 × 25 units, 4 rows each, 20 predictors": Predictors.synthetic([100] * 3, 20, 4),
    "4 × 8 units, 10 rows each, 40 predictors": Predictors.synthetic([80] * 4, 40, 10),
    "50 units in all 3 groups, 100 predictors": Predictors.synthetic(
        [50] * 3, 100, crossed=True
    ),
    "`alzheimer_csf`": Predictors.bundled("alzheimer_csf"),
    "`penguins`": Predictors.bundled("penguins"),
    "`ames`": Predictors.bundled("ames"),
}


def alarms(
    design, samples, *, own=0.0, sparse=False, rough=False, noise=0.5, **options
):
    """The shares of samples in which the test, or any predictor, is significant."""
    found = []
    for seed, rng in enumerate(np.random.default_rng(1).spawn(samples)):
        y = design.signal(rng, own, sparse=sparse)[0] + noise * design.noise(rng, rough)
        test = design.model(y, **options).test_slopes(n_resamples=199, seed=seed)
        found.append([test.pvalue <= 0.05, (test.terms <= 0.05).any(axis=None)])
    return np.mean(found, axis=0)


def slopes(designs=DESIGNS):
    kinds = {
        "dense slopes": {},
        "sparse slopes": {"sparse": True},
        "dense, rough noise": {"rough": True},
        "sparse, rough noise": {"sparse": True, "rough": True},
    }
    for name, design in designs.items():
        row = {"predictors": name}
        for kind, options in kinds.items():
            row[kind] = "{:.1f}, {:.1f}".format(
                *100 * alarms(design, SAMPLES, **options)
            )
        yield row | {"power": f"{alarms(design, 100, own=0.1)[0]:.0%}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", jico.DataWarning)
    main(slopes)
