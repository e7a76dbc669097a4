"""Small synthetic frames for the tests of the public interface."""

import re

import numpy as np
import pandas as pd
import pytest

import jicostats as jico

SETTINGS = {"gamma": 0.5, "joint_rank": 1, "individual_rank": 1}


def frame(sizes=(30, 24, 18), p=5, *, own=1.0, noise=0.5, seed=0):
    """Interleaved groups a, b, ... with shared slopes, and one slope of their own."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.normal(size=(len(g), p)) * np.linspace(1, 3, p) + g[:, None]
    y = 2 * g + X[:, 0] - 0.5 * X[:, 1] + own * X[np.arange(len(g)), (2 + g) % p]
    y += rng.normal(size=len(g)) * np.broadcast_to(noise, len(sizes))[g]
    index = pd.Index([f"row{i}" for i in range(len(g))], name="id")
    data = pd.DataFrame(X, index, [f"x{j}" for j in range(p)])
    return data.assign(y=y, g=[chr(ord("a") + code) for code in g])


def model(data=None, **options):
    return jico.from_formula("y ~ .", frame() if data is None else data, "g", **options)


def fitted(data=None, **settings):
    return model(data).fit(**SETTINGS | settings)


def flat(text):
    """Undo the wrapping of lines."""
    return " ".join(str(text).split())


INTERVAL = r"\((95% interval )?-?[\d.]+ to -?[\d.]+\)"


def without_paired_se(res):
    """A summary, less the standard error that moments take from folds, not rows."""
    *tables, qsquared = (table.data for table in res.summary().tables)
    notes = flat(res.summary()).partition("Notes:")[2]
    return tables, [r[:3] + r[4:] for r in qsquared], re.sub(INTERVAL, "", notes)


# For tests whose data deserve a warning that is not their subject.
TINY_GROUP = pytest.mark.filterwarnings("ignore:There are only one or two rows")
MANY_DROPPED = pytest.mark.filterwarnings("ignore:Only .* have no missing value")
OUTLIER = pytest.mark.filterwarnings("ignore:.*while its other values")
