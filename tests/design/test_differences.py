"""Two designs say how they differ."""

import reading


def whole(formula, data, **namespace):
    return reading.from_formula(formula, data, "g", namespace=namespace)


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
