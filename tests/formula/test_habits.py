"""Formulas as users of R and patsy write them, and random ones against patsy."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import jicostats as jico


@pytest.fixture
def table(mixed):
    return mixed.assign(flag=np.arange(60) % 7 < 3)


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("a**2", r"I\(a\*\*2\)"),
        ("a*a", r"I\(a\*\*2\)"),
        ("a + a:a", r"I\(a\*\*2\)"),
        ("flag:a", r"C\(flag\)"),
    ],
)
def test_a_term_that_means_something_else_gets_a_warning(table, terms, remedy):
    with pytest.warns(jico.DataWarning, match=remedy):
        jico.from_formula(f"y ~ b + {terms}", table, "g")


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("a^2", r"I\(a\*\*2\)"),
        ("(1|visit)", "clusters="),
        ("(a || visit)", "clusters="),
        ("a | g", "groups="),
        ("log(a)", r"np\.log"),
        ("factor(visit)", r"C\(x\)"),
        ("poly(a, 2)", r"I\(x\*\*2\)"),
    ],
)
def test_rs_spelling_is_answered_with_ours(table, terms, remedy):
    with pytest.raises(ValueError, match=remedy):
        jico.from_formula(f"y ~ b + {terms}", table, "g")


def test_minus_one_beside_a_column_of_that_name(data):
    with pytest.warns(jico.DataWarning, match=r"Q\(1\)"):
        jico.from_formula("y ~ . - 1", data.rename(columns={"c": 1}), "g")


def test_terms_see_the_columns_own_types(table):
    table["site"] = pd.Categorical(table.site, ["west", "north", "south"])
    exog = jico.from_formula(
        "y ~ I(visit.astype(str) == '1') + I(site.cat.codes)", table, "g"
    ).exog
    assert_allclose(exog, np.column_stack([table.visit == 1, table.site.cat.codes]))


@pytest.mark.parametrize("terms", [".:.:.:.", "(.)**9"])
def test_a_huge_expansion_is_counted_and_refused(terms):
    wide = pd.DataFrame(np.eye(200)).add_prefix("x").assign(y=1.0, g=0)
    with pytest.raises(ValueError, match=r"too (large|many)"):
        jico.from_formula(f"y ~ {terms}", wide, "g")


def random_terms(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(
            [
                "a",
                "b",
                "np.log(c)",
                "sex",
                "site",
                "C(visit)",
                "C(flag)",
                "flag",
                "center(a)",
            ]
        )
    left, right = (random_terms(rng, depth - 1) for _ in range(2))
    form = rng.choice(
        ["({} + {})"] * 3
        + ["({} - {})", "{}:{}", "({} * {})", "({} / {})", "({} + {})**2"]
    )
    return form.format(left, right)


def same_span(first, second):
    ranks = map(np.linalg.matrix_rank, (first, second, np.hstack([first, second])))
    return len(set(ranks)) == 1


def test_random_formulas_give_patsys_model_or_a_warning(table):
    rng = np.random.default_rng(0)
    table = table.sample(300, replace=True, random_state=0, ignore_index=True)
    table = table.apply(lambda column: rng.permutation(column.to_numpy()))
    table[["y", "a", "b", "c"]] += rng.random((300, 4))
    agreed, refusals = 0, []
    for _ in range(200):
        terms = random_terms(rng, 3) + rng.choice(["", "", "", " - 1", " + (0 + b)"])
        theirs = np.asarray(patsy.dmatrix(terms, table))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                built = jico.from_formula(f"y ~ {terms}", table, None)
            except ValueError as error:
                refusals.append((str(error), np.ptp(theirs, axis=0).any()))
                continue
        ours = np.column_stack([built.exog, np.full(300, built._data.center)])
        same = same_span(ours, theirs)
        said = " ".join(str(warning.message) for warning in caught)
        assert same or "C(flag)" in said or "intercept" in said, terms
        agreed += same
    assert agreed > 100
    # patsy lets a formula subtract what it lacks, or end up without predictors.
    assert all("not among the terms" in text for text, varies in refusals if varies)
