"""A small frame, and the two doors of the package behind one call."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import jicostats as jico

# The tests' matrices are so small that further threads would only spin.
threadpool_limits(1)


@pytest.fixture
def data():
    """Sixty rows in three interleaved groups, on an index that is not positions."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 5, (60, 3)), columns=["a", "b", "c"])
    frame.insert(0, "y", 20 + frame @ [1.0, -2.0, 0.5] + rng.normal(size=60))
    frame["g"] = ["NC", "AD", "MCI"] * 20
    return frame.set_axis(pd.RangeIndex(100, 160))


@pytest.fixture
def mixed(data):
    """The same with two text columns and an integer one."""
    rng = np.random.default_rng(1)
    return data.assign(
        sex=rng.choice(["f", "m"], 60),
        site=rng.choice(["north", "south", "west"], 60),
        visit=rng.integers(1, 4, 60),
    )


@pytest.fixture
def fit():
    def fit(model):
        # An individual component needs several groups, and room beside the joint one.
        room = model.exog.shape[1] > 2 and len(set(model.groups)) > 1
        return model.fit(gamma=0.5, joint_rank=1, individual_rank=int(room))

    return fit


@pytest.fixture(params=["formula", "arrays"])
def build(request):
    """Make the model of y on all other columns, through either door."""

    def from_formula(frame, groups="g", **options):
        return jico.from_formula("y ~ .", frame, groups, **options)

    def from_arrays(frame, groups="g", missing="drop", **options):
        exog = frame.drop(columns="y")
        if isinstance(groups, pd.Series):
            exog = exog.drop(columns=[groups.name], errors="ignore")
        return jico.JICO(frame["y"], exog, groups, missing=missing, **options)

    return from_formula if request.param == "formula" else from_arrays
