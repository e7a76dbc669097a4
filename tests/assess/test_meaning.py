"""Effects depend on what a formula means, and not on how it is spelt."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jicostats as jico

pytestmark = pytest.mark.filterwarnings("ignore::jicostats.JICOWarning")
TESTS = ["df", "pvalue", "pvalue_differs"]


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    n = 480
    d = pd.DataFrame(rng.normal(2, 1, (n, 4)), columns=["x", "z", "pre", "post"])
    d = d.assign(
        g=np.resize(list("abc"), n),
        f=rng.choice(list("uvw"), n),
        h=rng.choice(list("pq"), n),
        flag=rng.random(n) < 0.4,
        sex=rng.choice([1, 2], n, p=[0.4, 0.6]),
        stage=rng.choice([1, 2, 3], n, p=[0.25, 0.5, 0.25]),
        grade=pd.Categorical(
            rng.choice(["lo", "mid", "hi"], n), ["lo", "mid", "hi"], True
        ),
        age=rng.uniform(20, 80, n),
        dose=rng.lognormal(size=n),
        date=pd.date_range("2020-01-01", periods=n, freq="3D"),
    )
    return d.assign(y=0.2 * d.x + 0.2 * d.x * (d.sex == 2) + rng.normal(size=n))


def effects(terms, data, kind="partial", adjust=None):
    model = jico.from_formula(f"y ~ {terms}", data, "g", adjust=adjust)
    return model.estimate_effects(kind=kind)


def by_set(found):
    """Tabulate the tests under names that no order of the factors changes."""
    table = found.by_variable()[TESTS]
    return table.rename(lambda name: ":".join(sorted(name.split(":")))).sort_index()


SAME_SPAN = [
    ["f * x", "f / x", "f + f:x", "x:f + f", "x * f", "0 + f + f:x", "C(f, Sum) / x"],
    ["f + x", "0 + f + x", "x + f - 1", "x + C(f, Helmert)", "0 + C(f, Poly) + x"],
    ["f * h", "f / h", "h / f", "f:h", "0 + f:h", "C(h, Sum) + C(f, Diff):C(h, Sum)"],
    ["flag * x", "flag / x", "C(flag) / x", "0 + flag + flag:x"],
    ["x + f:x", "f:x", "x:C(f, Sum)"],
    ["f * h * x", "(f * h) / x", "f / h / x", "0 + f:h + f:h:x", "f / (h * x)"],
    ["f * bs(age, df=3)", "f / bs(age, df=3)", "f / (age + I(age**2) + I(age**3))"],
    ["h * cr(age, df=3)", "h:cr(age, df=3)", "0 + h:cr(age, df=3)"],
    ["x * age", "x + age + I(x * age)", "center(x) * standardize(age)"],
]


@pytest.mark.parametrize("kind", ["partial", "marginal"])
@pytest.mark.parametrize("spellings", SAME_SPAN, ids=lambda spellings: spellings[0])
def test_formulas_of_one_span_give_the_same_tests(study, spellings, kind):
    first, *others = (by_set(effects(f"{s} + z", study, kind)) for s in spellings)
    assert first.notna().all(axis=None)
    for terms, other in zip(spellings[1:], others, strict=True):
        assert_frame_equal(other, first, rtol=1e-6, obj=terms)


def test_random_formulas_of_one_span_give_the_same_tests(study):
    rng = np.random.default_rng(0)
    codings = ["{}", "C({}, Sum)", "C({}, Helmert)"]
    by_span = {}
    for _ in range(60):
        f, h = (rng.choice(codings).format(name) for name in "fh")
        a, b, c = rng.permutation([f, h, "x"])
        first, second = rng.choice([" + ", " * ", " / ", ":"], 2)
        terms = f"({a}{first}{b}){second}{c}{rng.choice(['', ' - 1'])}"
        X = np.asarray(patsy.dmatrix(terms, study))
        # Two spans leave the same of a random vector only if they are equal.
        left = study.z - X @ np.linalg.lstsq(X, study.z, rcond=None)[0]
        tests = by_set(effects(terms, study))
        expected = by_span.setdefault(round(left @ left, 6), tests)
        assert_frame_equal(tests, expected, rtol=1e-6, obj=terms)
    assert 5 < len(by_span) < 30


@pytest.mark.parametrize("source", ["moments", "borrowed", "imputed", "covariates"])
def test_nesting_is_crossing_for_every_kind_of_model(study, source):
    def found(terms):
        formula = f"y ~ {terms} + z"
        if source == "covariates":
            return effects("z", study, adjust=terms)
        if source == "moments":
            moments = jico.Moments.from_formula(formula, study, groups="g")
            return jico.JICO.from_moments(moments).estimate_effects()
        data = study.assign(x=study.x.mask((study.index < 9) & (source == "imputed")))
        model = jico.from_formula(formula, data, "g", missing="impute")
        return model.estimate_effects(
            method="mixed" if source == "borrowed" else "auto"
        )

    assert_frame_equal(by_set(found("f / x")), by_set(found("f * x")), rtol=1e-5)


def test_nested_slopes_keep_their_columns(study):
    found = effects("f / x", study)
    rows = study.query("g == 'a' and f == 'v'")
    assert_allclose(found.params.loc["f[v]:x", "a"], np.polyfit(rows.x, rows.y, 1)[0])
    assert list(found.overall().index) == list(found.params.index)
    found.plot(terms=["f[v]:x"])


@pytest.mark.parametrize(
    ("term", "name", "commonest", "n_levels"),
    [
        ("I(sex == 2)", "sex", 2, 2),
        ("flag", "flag", False, 2),
        ("C(stage)", "stage", 2, 3),
        ("stage.astype(str)", "stage", 2, 3),
        ("stage.map({1: 0.0, 2: 1.5, 3: 9.0})", "stage", 2, 3),
        ("I(age > 65)", "age", 30, 2),
        ("h.str.upper()", "h", "p", 2),
        ("C(stage.clip(2))", "stage", 1, 2),
    ],
)
def test_a_variable_used_through_levels_is_held_at_the_commonest(
    study, term, name, commonest, n_levels
):
    found = effects(f"x * {term}", study)
    assert_frame_equal(found.profile("x"), found.profile("x", at={name: commonest}))
    assert found.profile(name).value.nunique() == n_levels


def test_a_marginal_profile_of_one_column_is_its_slope_times_the_step(study):
    found = effects("x + z", study, "marginal")
    line = found.profile("x", values=[1, 3], reference=0).query("group == 'Overall'")
    slope = found.overall().loc["x", ["slope", "lower"]].to_numpy(float)
    assert_allclose(line[["effect", "lower"]], np.outer([1, 3], slope))


def test_a_difference_is_a_variable_like_any_column(study):
    found = effects("I(post - pre) * h", study)
    computed = effects("change * h", study.assign(change=study.post - study.pre))
    assert list(found.by_variable().index) == ["I(post - pre)", "h", "I(post - pre):h"]
    assert_allclose(found.by_variable()[TESTS], computed.by_variable()[TESTS])
    assert_frame_equal(found.profile("I(post - pre)"), computed.profile("change"))
    assert_frame_equal(found.profile("h"), computed.profile("h"))


@pytest.mark.parametrize(
    ("terms", "name", "options", "culprit"),
    [
        ("np.log(dose)", "dose", {"values": [2, -1]}, "dose = -1"),
        ("np.log(dose)", "dose", {"reference": 0}, "dose = 0"),
        ("bs(age, df=4)", "age", {"values": [50, 10]}, "age = 10"),
        ("x * bs(age, df=4)", "x", {"at": {"age": 5}}, "age = 5"),
    ],
)
def test_a_value_outside_a_terms_domain_is_named(study, terms, name, options, culprit):
    with pytest.raises(ValueError, match=culprit):
        effects(terms, study).profile(name, **options)


TERMS = [
    *["x", "f", "flag", "grade", "C(stage)", "C(f, Sum)", "C(f, Treatment('w'))"],
    *["I(sex == 1)", "C(sex == 2)", "I(age > 65)", "I(h == 'p')", "I(grade > 'lo')"],
    *["stage.astype(str)", "stage.map({1: 'a', 2: 'b', 3: 'b'})", "f.isin(['u', 'w'])"],
    *["f.map({'u': 0, 'v': 1, 'w': 4})", "stage.map({1: 0.0, 2: 1.5, 3: 9.0})"],
    *["C(date.dt.quarter)", "date.dt.year", "np.where(age > 50, 'old', 'young')"],
    *["np.log(dose)", "np.sqrt(dose)", "center(age)", "standardize(x)", "I(age ** 2)"],
    *["bs(age, df=4)", "cr(age, df=3)", "np.maximum(age - 50, 0)", "C(age // 30)"],
    *["I(post - pre)", "I(x / dose)", "I(post > pre)", "I(x * dose)", "I(~flag)"],
    *["I(flag & (age > 40))", "I(x - x.mean())", "cr(post - pre, df=3)", "Q('age')"],
    *[
        "pd.cut(age, [0, 40, 60, 99])",
        "I(x * (sex == 2))",
        "te(cr(x, df=3), cr(pre, df=3))",
    ],
]
FORMS = ["{} + {}", "{} * {}", "{} * {}", "{} / {}", "{}:{}", "0 + {} + {}"]


def drawn_formulas(seed):
    """Join the terms in pairs, so that each appears once."""
    rng = np.random.default_rng(seed)
    terms = rng.permutation([*TERMS, *TERMS[: len(TERMS) % 2]]).reshape(-1, 2)
    return [rng.choice(FORMS).format(*pair) + " + z" for pair in terms]


@pytest.mark.parametrize("terms", drawn_formulas(0))
def test_a_formula_that_fits_serves_every_question(study, terms, tmp_path):
    import matplotlib.pyplot as plt

    model = jico.from_formula(f"y ~ {terms}", study, "g")
    results = model.fit(gamma=1, joint_rank=1, individual_rank=0)
    results.summary()
    found = model.estimate_effects()
    text = str(found.summary())
    assert not re.search(r"(sex|stage|flag) at \d\.\d", text)
    plt.close(found.plot())
    model.analyze().summary()
    profiles = {}
    for name in set(found.by_variable().index) & set(study):
        if "mean()" not in terms:  # Such a term has no value of its own for a row.
            profiles[name] = found.profile(name)
            assert profiles[name].effect.notna().any()
            plt.close(found.plot_profile(name))

    results.save(tmp_path / "fit.jico", remove_data=False)
    loaded = jico.load(tmp_path / "fit.jico", context={"pd.cut": pd.cut})
    again = loaded.model.estimate_effects()
    assert str(again.summary()) == text
    for name, profile in profiles.items():
        assert_frame_equal(again.profile(name), profile)


def test_a_nested_slope_is_drawn_with_its_own_interval_for_a_new_group(study):
    found = effects("f / x", study.assign(g=np.arange(480) % 6))
    (ax,) = found.plot(terms=["f[v]:x"], standardized=False).axes
    (bar,) = [line for line in ax.lines if line.get_label() == "New group"]
    sites = found.heterogeneity().loc["f[v]:x"]
    assert_allclose(bar.get_xdata(), [sites.prediction_lower, sites.prediction_upper])
    plt.close("all")
