"""Fits, tests and effects give the figures that they gave when those were stored."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored import assessments, cases


@cache
def stored_in(file):
    with np.load(file) as archive:
        return dict(archive)


@pytest.mark.parametrize(
    ("module", "case"),
    [pytest.param(m, case, id=case) for m in (cases, assessments) for case in m.CASES],
)
def test_a_call_gives_its_stored_figures(module, case):
    now = module.figures(case)
    stored = stored_in(module.FILE)
    assert set(now) == {key for key in stored if key.startswith(f"{case}.")}
    for key, values in now.items():
        assert_allclose(values, stored[key], rtol=1e-7, atol=1e-9, err_msg=key)
