"""Both estimators give the figures that they gave when those were stored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored.cases import CASES, FILE, figures


@pytest.mark.parametrize("case", CASES)
def test_a_fit_gives_its_stored_figures(case):
    now = figures(case)
    with np.load(FILE) as stored:
        assert set(now) == {key for key in stored if key.startswith(f"{case}.")}
        for key, values in now.items():
            assert_allclose(values, stored[key], rtol=1e-7, atol=1e-9, err_msg=key)
