"""Verdicts by variable, profiles, and what summaries and plots show of them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import flat, frame, model

import jicostats as jico

WAYS = [{}, {"method": "mixed"}, {"kind": "marginal"}]
FORMULA = "y ~ stage + bs(age, df=4) + sex * bmi + x"

EXTRAPOLATES = pytest.mark.filterwarnings("ignore:A value of 'age', or the reference")


def patients(sizes=(120, 90, 70), seed=0):
    rng = np.random.default_rng(seed)
    n = sum(sizes)
    g = np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame(
        {
            "g": np.array(list("ABCDEFGH"))[g],
            "stage": rng.choice(list("abcd"), n),
            "sex": rng.choice(["female", "male"], n, p=[0.6, 0.4]),
            "age": rng.uniform(55, 80, n) + 3 * g,
            "bmi": rng.normal(27, 4, n),
            "x": rng.normal(size=n),
            "w": rng.uniform(0.5, 2, n),
            "nested": np.arange(n) // 2,
            "crossed": np.arange(n) % 60,
        }
    )
    y = 0.02 * (data.age - 70) ** 2 + data.stage.map({"a": 0, "b": 1, "c": 4, "d": 0})
    return data.assign(y=y + 0.2 * data.bmi * (data.sex == "male") + rng.normal(size=n))


def effects_of(formula=FORMULA, data=None, way=None, **options):
    built = jico.from_formula(
        formula, patients() if data is None else data, "g", **options
    )
    return built.estimate_effects(**way or {})


@pytest.fixture(scope="module")
def effects():
    return effects_of()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=35)
@given(
    seed=st.integers(0, 99),
    sizes=st.sampled_from([(120, 90, 70), (120, 90, 24), (26, 24, 22)]),
    way=st.sampled_from(WAYS),
    coding=st.sampled_from(["Treatment('c')", "Sum", "Helmert", "Poly"]),
    shift=st.sampled_from([-70, 1000]),
    unit=st.sampled_from([1e-4, 1e3]),
    options=st.sampled_from(
        [{}, {"weights": "w"}, {"clusters": "nested"}, {"clusters": "crossed"}]
    ),
    adjusted=st.booleans(),
    lacking=st.booleans(),
)
def test_no_pvalue_depends_on_the_coding(
    seed, sizes, way, coding, shift, unit, options, adjusted, lacking
):
    data = patients(sizes, seed)
    if lacking:
        data.loc[(data.g == "C") & (data.stage == "a"), "stage"] = "b"
    moved = data.assign(
        age=(data.age + shift) * unit,
        bmi=(data.bmi + shift) * unit,
        y=data.y / unit + 5,
    )
    tables = []
    for rows, stage, sex in (
        (data, "stage", "sex"),
        (moved, f"C(stage, {coding})", "C(sex, Sum)"),
    ):
        formula = f"y ~ age + I(age ** 2) + {sex} * bmi + x" + f" + {stage}" * (
            not adjusted
        )
        adjust = {"adjust": stage} if adjusted else {}
        table = effects_of(formula, rows, way, **options, **adjust).by_variable()
        tables.append(table.sort_index())
    # Groups that borrow give no slope of a covariate.
    assert tables[0]["pvalue"].drop(["stage"] * adjusted).notna().all()
    assert_frame_equal(*tables, rtol=1e-5, atol=0)


def test_each_set_of_columns_is_one_variable(effects):
    table = effects.by_variable()
    assert table["df"].to_dict() == {
        "stage": 3,
        "sex": 2,
        "age": 4,
        "bmi": 2,
        "sex:bmi": 1,
        "x": 1,
    }
    assert list(table) == [
        "df",
        "pvalue",
        "pvalue_differs",
        "adjusted",
        "adjusted_differs",
        "reading",
    ]
    assert table["reading"][["stage", "age", "x"]].tolist() == [
        "shared",
        "shared",
        "no evidence",
    ]
    ratio = effects_of("y ~ I(age / bmi) + age", adjust="stage").by_variable()
    assert ratio["df"].to_dict() == {"I(age / bmi)": 1, "age": 1, "stage": 3}
    assert ratio.loc["stage", "adjusted"] == ratio.loc["stage", "pvalue"]


@pytest.mark.parametrize("way", WAYS)
def test_single_columns_have_the_verdicts_of_their_variables(way):
    effects = model().estimate_effects(**way)
    table = effects.by_variable().drop(columns="df")
    assert_frame_equal(table, effects.overall()[table.columns], check_names=False)


@pytest.mark.parametrize("way", WAYS)
def test_a_spline_that_sums_to_one_is_tested_and_drawn(way):
    data = patients().assign(y=lambda d: d.y + (d.age - 70) ** 2 / 20)
    effects = effects_of("y ~ cr(age, df=4) + x", data, way)
    free = effects_of("y ~ cr(age, df=3, constraints='center') + x", data, way)
    assert effects.by_variable().loc["age", "adjusted"] < 1e-6
    assert_frame_equal(effects.by_variable(), free.by_variable(), rtol=1e-6)
    assert_frame_equal(effects.profile("age"), free.profile("age"), rtol=1e-6)


def test_marginal_slopes_take_a_variable_together():
    data = patients()
    effects = effects_of(way={"kind": "marginal"}, adjust="w")
    rows = data[data.g == "B"]
    for terms in ("stage", "sex * bmi"):
        expected = (
            smf.ols(f"y ~ {terms} + w", rows).fit().params.drop(["Intercept", "w"])
        )
        assert_allclose(effects.params["B"][expected.index], expected)
    covariance = effects.cov_params("B")
    assert covariance.loc["stage[T.b]"].notna().sum() == 3
    with pytest.raises(ValueError, match="different regressions"):
        effects.t_test("x - bmi")


def test_what_no_group_can_give_is_not_tested():
    data = frame().assign(lb=lambda d: 2.2 * d.x0)
    with pytest.warns(jico.DataWarning, match="No slopes for 'x0', 'lb'"):
        effects = model(data).estimate_effects()
    for table in (effects.overall(), effects.by_variable()):
        assert list(table.index[table["reading"] == "not tested"]) == ["x0", "lb"]


def test_shared_needs_the_effect_in_every_group():
    data = frame((200, 200, 14), own=0, noise=(0.5, 0.5, 9))
    assert (
        model(data).estimate_effects().by_variable().loc["x0", "reading"]
        == "overall only"
    )
    data.loc[data.g == "c", "y"] = 30
    with pytest.warns(jico.DataWarning, match="'c': the response does not vary"):
        assert (
            model(data).estimate_effects().overall().loc["x0", "reading"]
            == "overall only"
        )
    assert (
        model(data[data.g != "c"]).estimate_effects().overall().loc["x0", "reading"]
        == "shared"
    )


def test_a_two_stage_correction_follows_alpha():
    from statsmodels.stats.multitest import multipletests

    data = frame((100, 100), p=20, noise=8)
    for method in ("fdr_tsbky", "holm"):
        table = model(data).estimate_effects(correction=method).by_variable(0.3)
        assert_allclose(
            table["adjusted"], multipletests(table["pvalue"], 0.3, method)[1]
        )


@EXTRAPOLATES
def test_a_profile_is_a_difference_of_predictions():
    data = patients()
    formula = "y ~ stage + (age + I(age ** 2)) * sex + sex:bmi + bmi"
    effects = effects_of(formula)
    fit = smf.ols(formula, data[data.g == "B"]).fit()
    usual = {
        "stage": "a",
        "sex": "female",
        "age": data.age.mean(),
        "bmi": data.bmi.mean(),
    }
    for name, values, reference, at in [
        ("age", [60, 75.5], 65, {}),
        ("age", [60, 75.5], 65, {"sex": "male", "stage": "c"}),
        ("sex", ["female"], "male", {"age": 62}),
        ("stage", ["b", "c"], "d", {}),
    ]:
        table = effects.profile(name, values=values, reference=reference, at=at)
        predicted = fit.predict(pd.DataFrame(usual | at | {name: [reference, *values]}))
        assert_allclose(
            table["effect"][table.group == "B"], predicted[1:] - predicted[0]
        )
    same = effects.t_test("stage[T.c] - stage[T.d]").iloc[:, :4]
    assert_allclose(table[table.value == "c"].iloc[:, 2:], same)


def test_a_profile_keeps_to_what_each_group_has(effects):
    data = patients()
    table = effects.profile("age")
    assert list(table) == ["group", "value", "effect", "se", "lower", "upper"]
    ends = table.groupby("group")["value"].agg(["min", "max"])
    own = data.groupby("g")["age"].agg(["min", "max"])
    assert_allclose(ends.loc["Overall"], [data.age.min(), data.age.max()])
    assert ((ends[:3] - own) * [1, -1]).stack().between(0, 0.7).all()
    data.loc[(data.g == "C") & (data.stage == "a"), "stage"] = "b"
    lacking = effects_of(data=data)
    from_a = lacking.profile("stage").set_index(["group", "value"])["effect"]
    assert list(from_a.index[from_a.isna()]) == [("C", level) for level in "bcd"]
    assert lacking.profile("stage", values=["c"], reference="b")["se"].gt(0).all()
    assert (
        effects_of("y ~ C(stage, Treatment('c'))").profile("stage")["value"][0] == "c"
    )


@EXTRAPOLATES
def test_without_its_rows_a_profile_asks_for_what_it_lacks():
    formula = "y ~ stage + sex * np.log(age)"
    moments = jico.Moments.from_formula(formula, patients(), "g")
    chosen = {"values": [60, 70], "reference": 65, "at": {"sex": "male"}}
    expected = effects_of(formula).profile("age", **chosen)["effect"]
    effects = jico.JICO.from_moments(moments).estimate_effects()
    assert_allclose(effects.profile("age", **chosen)["effect"], expected)
    assert "stage (vs a)" in str(effects.summary())
    with pytest.raises(ValueError, match="Give them in at="):
        effects.profile("age")
    with pytest.raises(ValueError, match="Give values="):
        effects.profile("age", at={"sex": "male"})


def test_borrowed_slopes_combine_within_one_variable():
    effects = effects_of(data=patients((120, 90, 20)))
    within = effects.t_test("stage[T.c] - stage[T.b]")["estimate"]
    assert_allclose(within[:3], effects.params.iloc[1] - effects.params.iloc[0])
    with pytest.warns(jico.DataWarning, match="No estimate in 'C': borrowed"):
        across = effects.t_test("x - stage[T.b]")["estimate"]
    assert list(across.index[across.isna()]) == ["C"]
    assert_allclose(np.diag(effects.cov_params("C")), effects.bse["C"] ** 2)
    assert "C (borrowed)" in texts(effects.plot())


def test_a_group_that_tests_a_curve_is_not_said_to_be_left_out():
    analysis = jico.from_formula("y ~ cr(x0, df=3)", frame((60, 60, 60)), "g").analyze()
    assert analysis.partial.params.isna().all(axis=None)
    assert "No slopes" not in " ".join(analysis.findings)
    assert "1 of 1 predictor has a clear effect" in " ".join(analysis.findings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.profile("agee"), "no variable 'agee'. Did you mean 'age'"),
        (lambda e: e.profile("sex", reference="Male"), "Did you mean 'male'"),
        (lambda e: e.profile("bmi", at={"sexx": "male"}), "Did you mean 'sex'"),
        (lambda e: e.profile("bmi", at={"sex": "mal"}), "no level 'mal' of 'sex'"),
        (lambda e: e.profile("bmi", at={"bmi": 3}), "cannot fix 'bmi' itself"),
        (lambda e: e.profile("age", values=["old"]), "takes finite numbers"),
        (lambda e: e.profile("age", values=[]), "values is empty"),
        (lambda e: e.profile("age", values=[200]), r"bs\(age, df=4\)"),
        (lambda e: e.contrast("a", "B"), "no group 'a'. Did you mean 'A'"),
        (lambda e: e.contrast("A", "A"), "two different groups"),
        (lambda e: e.t_test("bmii - x"), "no term 'bmii'. Did you mean 'bmi'"),
        (lambda e: e.t_test({"stage[b]": 1}), r"Did you mean 'stage\[T.b\]'"),
        (lambda e: e.t_test("x, bmi"), "takes one combination"),
        (lambda e: e.t_test("x * bmi"), "cannot be read"),
        (lambda e: e.t_test({"x": 0}), "one is not 0"),
        (lambda e: e.t_test([1, 2]), "must be text"),
        (lambda e: e.plot(terms=["stag"]), "Did you mean 'stage'"),
        (lambda e: e.summary(labels=["Age"]), "labels must be a dict"),
    ],
)
def test_bad_arguments(effects, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(effects)


def texts(figure):
    return [text.get_text() for text in figure.findobj(plt.Text)]


def test_the_summary_and_the_plot_give_one_verdict_for_each_variable(effects):
    labels = {"age": "Age", "stage": "Stage", "c": "late", "A": "Site A", "y": "Score"}
    rows = effects.summary(labels=labels).tables[1].data[1:]
    judged = {row[0].split(" (")[0]: row[-1] for row in rows if row[-1]}
    readings = effects.by_variable()["reading"]
    names = {"sex:bmi": "sex: male x bmi", **labels}
    assert judged == readings.rename(names).to_dict()
    (late,) = (row for row in rows if row[0] == "  Stage: late")
    assert float(late[1]) == pytest.approx(
        effects.t_test("stage[T.c]")["estimate"]["Overall"], 0.002
    )
    assert "[T." not in str(effects.summary())
    shown = texts(effects.plot(labels=labels))
    assert {"Stage (vs a)", "Stage: late", "Age: shared", "Site A"} <= set(shown)
    assert not any("bs(" in text for text in shown)


def test_the_plot_of_a_profile_draws_its_table(effects):
    table = effects.profile("age")
    overall, first, *_ = effects.plot_profile("age").axes[0].lines
    assert_allclose(
        overall.get_xydata(), table[table.group == "Overall"][["value", "effect"]]
    )
    drawn = first.get_ydata()
    assert_allclose(drawn[~np.isnan(drawn)], table["effect"][table.group == "A"])
    levels = effects.profile("stage", values=list("bcd"))
    (ax,) = effects.plot_profile("stage", groups="B").axes
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(ends, levels[levels.group == "B"][["lower", "upper"]])


@EXTRAPOLATES
def test_a_curve_is_not_drawn_from_a_reference_that_its_group_lacks():
    data = patients().query("g != 'C' or age > 75")
    formula = "y ~ (age + I(age ** 2)) * sex"
    effects = effects_of(formula, data)
    (ax,) = effects.plot_profile("age", reference=65, at={"sex": "male"}).axes
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    ages, drawn = lines["C"][~np.isnan(lines["C"][:, 1])].T
    (dot,) = lines["Own reference"]
    assert dot[0] == ages[0]
    assert dot[1] == pytest.approx(np.interp(ages[0], *lines["Overall"].T))
    own = smf.ols(formula, data[data.g == "C"]).fit()
    predicted = own.predict(pd.DataFrame({"age": ages, "sex": "male"}))
    assert_allclose(drawn, dot[1] + predicted - predicted[0])
    band = ax.collections[-1].get_paths()[0].vertices
    table = effects.profile("age", values=ages, reference=ages[0], at={"sex": "male"})
    ends = table[table.group == "C"].iloc[-1][["lower", "upper"]]
    assert_allclose(np.unique(band[band[:, 0] == ages[-1], 1]), [*(ends + dot[1])])

    assert "Own reference" in texts(effects.plot())
    for without in ({"reference": 77}, {"groups": "A"}, {"values": [60, 80]}):
        assert "Own reference" not in texts(effects.plot_profile("age", **without))


def test_among_many_groups_a_curve_starts_where_it_would_alone():
    data = patients((40,) * 8).query("g != 'H' or age > 85")
    effects = effects_of("y ~ age + I(age ** 2)", data)
    among_all, alone = (
        effects.plot_profile("age", groups=groups).axes[0].lines
        for groups in (None, "H")
    )
    assert_allclose(among_all[8].get_ydata(), alone[1].get_ydata())
    assert alone[-1].get_label() == "Own reference"


@pytest.mark.parametrize("n_groups", [5, 8])
def test_with_five_groups_the_forest_gives_their_heterogeneity(n_groups):
    effects = effects_of("y ~ x + stage", patients((50,) * n_groups))
    row = effects.heterogeneity().loc["x"]
    figure = effects.plot(terms=["x"], standardized=False)
    (bar,) = (line for line in figure.axes[0].lines if line.get_label() == "New group")
    assert_allclose(bar.get_xdata(), row[["prediction_lower", "prediction_upper"]])
    assert f"$I^2$ = {row['i_squared']:.0%}" in flat(" ".join(texts(figure)))


def test_a_product_with_a_curve_is_standardised_by_what_its_margins_leave():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "y"])
    formula = "y ~ a + I(a ** 2) + b + a:b"
    effects = jico.from_formula(formula, data, None).estimate_effects()
    (ax,) = effects.plot(terms=["a:b"]).axes
    left = smf.ols("I(a * b) ~ a + I(a ** 2) + b", data).fit().resid
    expected = effects.params.loc["a:b"] * left.std() / data["y"].std()
    assert_allclose(ax.lines[0].get_xdata(), expected)
    plt.close("all")


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
@pytest.mark.parametrize("formula", ["y ~ f + x", "y ~ x + f"])
def test_the_gaps_of_another_variable_do_not_rescale_a_marginal_level(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["x", "y"])
    data["f"] = rng.choice(["a", "b"], 300)
    data["x"] = data["x"].mask(data["y"].abs() > 1.2)
    built = jico.from_formula(formula, data, None, missing="impute")
    (ax,) = built.estimate_effects(kind="marginal").plot(terms=["f"]).axes
    means = data.groupby("f")["y"].mean()
    expected = (means["b"] - means["a"]) / data["y"].std()
    assert_allclose(ax.lines[0].get_xdata(), expected)
    plt.close("all")


@pytest.mark.parametrize("df", [3, 6, 12])
def test_moments_tell_a_redundant_column_of_a_spline_from_rounding(df):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"age": rng.gamma(4, 10, 400), "y": rng.normal(size=400)})
        moments = jico.Moments.from_formula(f"y ~ cr(age, df={df})", data, None)
        effects = jico.JICO.from_moments(moments).estimate_effects()
        assert effects.by_variable().loc["age", "df"] == df - 1
