"""A design made without rows evaluates any part of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jicostats import _design

FORMULA = "np.log(y) ~ . - visit + C(visit) + sex:np.sqrt(a)"


def whole(formula, data, **namespace):
    return _design.from_formula(formula, data, "g", namespace=namespace)


def from_dtypes(formula, data):
    table = _design.as_table(data[:0])
    plan = _design.read_formula(
        formula, table, groups=table.position("g"), namespace={}
    )
    sources = {"sex": "sex", "site": "site", "C(visit)": "visit"}
    levels = {name: pd.Index(sorted(set(data[c]))) for name, c in sources.items()}
    groups = pd.Index(["AD", "MCI", "NC"], name="g")
    return _design.design_from_dtypes(plan, table, groups, levels)


def test_partitions_add_up_to_the_sample(mixed):
    mixed.loc[[100, 130], "y"] = np.nan
    sample, design = whole(FORMULA, mixed), from_dtypes(FORMULA, mixed)
    assert design.difference(sample.design) is None
    cuts = [(0, 0), (0, 1), (1, 3), (3, 60)]
    parts = [design.observations(mixed[start:stop]) for start, stop in cuts]
    for name in ("y", "X", "codes", "kept"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        assert_array_equal(joined, getattr(sample, name))
    with pytest.raises(ValueError, match="group 'new'"):
        design.observations(mixed.assign(g="new"))


def test_stateful_terms_are_refused_by_name(mixed):
    with pytest.raises(ValueError, match=r"'center\(a\)' must learn from all rows"):
        from_dtypes("y ~ center(a) + np.log(b)", mixed)


def test_differences_are_described(mixed):
    formula = "y ~ site + center(a) + I(b**k)"
    design = whole(formula, mixed, k=2).design
    for other, expected in [
        (whole("y ~ I(b**k) + center(a) + site", mixed, k=2), None),
        (whole(formula.replace("y", "c"), mixed, k=2), "the responses are 'y', 'c'"),
        (whole(formula + " - 1", mixed, k=2), "only one has an intercept"),
        (whole(formula + " + c", mixed, k=2), "only one has the terms 'c'"),
        (whole(formula, mixed, k=3), "'I(b ** k)' is computed from different values"),
        (
            whole(formula, mixed[1:], k=2),
            "'center(a)' is computed from different values",
        ),
    ]:
        assert design.difference(other.design) == expected
    fewer = whole(formula, mixed[mixed["site"] != "west"], k=2).design
    assert "'site' has the levels" in design.difference(fewer)
