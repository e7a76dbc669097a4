import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import frame


@pytest.fixture
def data():
    """Numbers with gaps, text, and rows in an order that splits the levels."""
    rows = frame((130, 90, 80), own=0.6)
    rng = np.random.default_rng(1)
    rows["sex"] = rng.choice(["f", "m"], len(rows))
    rows["ward"] = np.repeat(["west", "north", "east"], 100)
    rows["y"] += rows["sex"].eq("m") + 0.5 * rows["ward"].eq("north")
    rows.iloc[[3, 50, 200], 1] = np.nan
    return rows.reset_index(drop=True)


@pytest.fixture
def assert_same():
    def check(found, expected):
        pd.testing.assert_frame_equal(
            found.params, expected.params, rtol=1e-8, atol=1e-10, check_like=True
        )
        assert list(found.params.columns) == list(expected.params.columns)
        assert_allclose(
            found.explained_variance(), expected.explained_variance(), atol=1e-8
        )
        assert (found.cv is None) == (expected.cv is None)
        if found.cv is not None:
            pd.testing.assert_frame_equal(found.cv.table, expected.cv.table, rtol=1e-8)

    return check
