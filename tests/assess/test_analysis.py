"""The whole analysis: it agrees with its parts, and its findings are true."""

import base64
import re
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import flat, frame, model

import jicostats as jico
from jicostats._assess.shared.verdicts import Verdict, verdicts

FOUND = ["shared", "overall only", "differs"]


@pytest.fixture(scope="module")
def penguins():
    data = jico.datasets.load("penguins")
    return jico.from_formula("body_mass_g ~ . - island - year", data, groups="species")


@pytest.fixture(scope="module")
def analysis(penguins):
    return penguins.analyze(seed=3)


def findings(data, **options):
    return " ".join(model(data, **options).analyze().findings)


def test_the_parts_are_those_of_the_single_calls(penguins, analysis):
    fit = penguins.fit_regularized(adaptive="auto", seed=3)
    same = pd.testing.assert_frame_equal
    same(analysis.fit.params, fit.params)
    same(analysis.slopes.groups, penguins.test_slopes(seed=3).groups)
    same(analysis.cross_prediction.matrix, penguins.cross_predict(seed=3).matrix)
    same(analysis.partial.params, penguins.estimate_effects().params)
    same(analysis.marginal.params, penguins.estimate_effects(kind="marginal").params)
    assert analysis.permutation is None


def test_the_findings_quote_those_parts(analysis):
    predicts, differ, _, partial, marginal = analysis.findings
    q = analysis.fit.cv.summary_frame().loc["Overall"]
    assert f"{q.total:.2f}" in predicts
    assert f"[{q.total_lower:.2f}, {q.total_upper:.2f}]" in predicts
    assert "'Chinstrap' departs" in differ
    for finding, effects in (partial, analysis.partial), (marginal, analysis.marginal):
        assert (
            f"{effects.params.loc['sex[T.male]', 'Gentoo']:.0f} in 'Gentoo'" in finding
        )
        row = effects.overall().loc["sex[T.male]"]
        assert f"{row.slope:.0f} [{row.lower:.0f}, {row.upper:.0f}] overall" in finding


def test_the_frame_has_both_readings(penguins):
    analysis = penguins.analyze(alpha=0.01)
    table = analysis.summary_frame()
    for effects in (analysis.partial, analysis.marginal):
        want = effects.by_variable(0.01)[["reading", "adjusted", "adjusted_differs"]]
        got = table.filter(like=effects.kind).set_axis(want.columns, axis=1)
        pd.testing.assert_frame_equal(got, want)


def test_one_partial_effect_does_not_hide_the_associations():
    data = jico.datasets.load("adas_synthetic")
    analysis = jico.from_formula("adas ~ .", data, "dx").analyze()
    found = analysis.summary_frame()[["marginal", "partial"]].isin(FOUND).sum()
    assert found.marginal >= 40 > 5 > found.partial
    marginal, partial = (f for f in analysis.findings if "of 93" in f)
    assert f"{found.marginal} of 93" in marginal
    assert "hippocampus" in marginal
    assert "held fixed" in partial
    table = analysis.summary().tables[1]
    assert "marginal" in table.title
    assert {"differs", "shared"} <= {row[-1] for row in table.data}


@pytest.mark.parametrize("seed", range(2))
def test_associations_do_not_answer_whether_the_slopes_differ(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400, 10))
    X[200:] = 0.3 * X[200:] + rng.normal(size=(200, 1))
    data = pd.DataFrame(X).add_prefix("x").assign(g=np.repeat(["a", "b"], 200))
    analysis = model(data.assign(y=X.sum(axis=1) + rng.normal(size=400))).analyze()
    assert (analysis.summary_frame().marginal == "differs").all()
    assert analysis.findings[1].startswith("There is no evidence")
    assert "correlations" in analysis.findings[4]


def test_two_tests_of_the_slopes_share_the_level():
    data = frame((22,) * 25, p=6, own=0, noise=1, seed=2)
    data["y"] += 0.4 * data["x0"] * (data["g"].map(ord) % 2 * 2 - 1)
    built = model(data)
    pvalue = built.estimate_effects().by_variable()["adjusted_differs"].min()
    assert built.test_slopes().pvalue > 3 * pvalue > 0.003
    clear, weak = (built.analyze(alpha=k * pvalue).findings for k in (2.1, 1.9))
    assert clear[1].startswith("The slopes differ")
    assert "'x0'" in clear[1]
    assert "borderline" in weak[1]
    assert "perhaps differing" in weak[3]


def test_a_full_stop_in_a_level_costs_no_figure():
    data = frame((60, 60), own=0).assign(town=np.resize(["Lima", "St. Louis"], 120))
    data["y"] += 30 * (data.town == "Lima")
    assert re.search(r"to St. Louis is -\d.*\[", findings(data))


def test_a_cross_slope_learnt_from_noise_keeps_its_note():
    data = frame((60, 60, 60), own=0)
    data["y"] = np.where(
        data.g == "a", data.y, np.random.default_rng(0).normal(size=180)
    )
    assert re.search(
        "'a', the other .* common pattern", flat(model(data).analyze().summary())
    )


def test_no_count_takes_an_interaction_for_a_predictor():
    data = frame((150, 150), own=0)
    data["y"] += data.x0 * data.x1
    built = jico.from_formula("y ~ x0 * x1 + x2 * x3", data, "g")
    analysis = built.analyze()
    assert "4 predictors" in str(analysis.summary()).splitlines()[0]
    found = analysis.summary_frame().partial[["x0", "x1", "x2", "x3"]].isin(FOUND).sum()
    assert f"{found} of 4 predictors and 1 of 2 interactions" in analysis.findings[3]
    for result in (analysis, analysis.partial):
        table = result.summary(top=6).tables[1]
        assert "(4 of 4)" in table.title
        assert sum(bool(row[-1]) for row in table.data[1:]) == 6
    alone = jico.from_formula("y ~ x0:x1", data, "g").analyze()
    assert "(1 of 1)" in alone.summary().tables[1].title


def test_kinds_that_agree_get_one_finding():
    text = findings(frame((200, 200), p=2, own=0))
    assert "held fixed" in text
    assert "one at a time" not in text


def test_an_adjusted_p_of_one_is_not_among_the_clearest():
    analysis = model(frame((300, 300), p=30, own=0)).analyze()
    least = analysis.summary_frame().filter(like="partial_adjusted").min(axis=1)
    listed = [row[0] for row in analysis.summary().tables[1].data[1:]]
    assert set(listed) == set(least.index[least < 1])
    assert len(listed) < 5
    assert len(analysis.summary(top=30).tables[1].data) == 31


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    seed=st.integers(0, 999),
    sizes=st.sampled_from([(90,), (70, 60), (80, 60, 50, 13, 4), (30,) * 8]),
    p=st.sampled_from([3, 8, 40]),
    own=st.sampled_from([0, 0.3, 1]),
    noise=st.sampled_from([0.5, 2, 20]),
    name=st.sampled_from(["{}", "St. {} Jr. Vol", "a very long name " * 4 + "{}"]),
    spoilt=st.booleans(),
)
def test_findings_and_summary_are_short(seed, sizes, p, own, noise, name, spoilt):
    data = frame(sizes, p=p, own=own, noise=noise, seed=seed)
    if spoilt:
        data["x1"] = pd.cut(data["x1"].rank(), 7, labels=list("pqrstuv"))
        data.loc["row7", "x0"] = 1e4
        data["twin"] = data["x2"]
    labels = {label: name.format(label) for label in [*data, *data.g]}
    analysis = model(data).analyze(labels=labels)
    assert 2 <= len(analysis.findings) <= 6
    assert any("a clear effect" in f or "concluded" in f for f in analysis.findings)
    for finding in analysis.findings:
        assert len(finding.split()) <= 60
        assert len(re.findall(r"\.( |$)", re.sub(r"St\. \w+ Jr\.", "", finding))) <= 2
        assert finding.endswith(".")
        assert finding.count("[") <= 1
    assert len(str(analysis.summary()).splitlines()) <= 60 + max(len(sizes) - 5, 0)


def test_the_two_groups_that_are_named_do_differ():
    data = frame((300, 300, 40, 40), p=3, own=0, noise=(0.5, 0.5, 12, 12), seed=1)
    data["y"] += 0.5 * data["x0"] * (data["g"] == "b")
    analysis = model(data).analyze()
    slopes = analysis.partial.params.loc["x0"]
    assert {slopes.idxmin(), slopes.idxmax()} != {"a", "b"}
    assert re.search(r"'x0'.* in 'a' against \S+ in 'b'", " ".join(analysis.findings))


@pytest.mark.parametrize(("alpha", "said"), [(0.01, False), (0.2, True)])
def test_a_group_is_predicted_worse_only_if_its_interval_says_so(alpha, said):
    data = frame((80, 80, 80, 20), own=0, seed=12)
    data.loc[data.g == "d", "y"] = np.random.default_rng(12).normal(size=20) / 30
    analysis = model(data.assign(g=data.g.map(ord) - 96)).analyze(alpha=alpha)
    q = analysis.fit.cv.summary_frame(alpha).loc[4]
    assert q.total < -0.2
    assert (q.total_upper < 0) == said
    assert ("group 4 it predicts worse" in analysis.findings[0]) == said


def test_the_summary_leads_with_the_findings_in_every_format(analysis):
    summary = analysis.summary()
    assert len(str(summary).splitlines()) <= 60
    assert max(map(len, str(summary).splitlines())) <= 80
    assert len(summary.tables) == 2
    for text in (
        summary.as_text(),
        summary.as_html(),
        summary.as_csv(),
        summary.as_latex(),
    ):
        assert text.index("The model predicts") < text.index("Adelie")


def test_noise_gets_one_finding_and_no_claim():
    data = frame().assign(y=np.random.default_rng(0).normal(size=72))
    first, second = model(data).analyze().findings
    assert first.startswith("There is no evidence that the model predicts")
    assert "nothing is concluded" in second


def test_the_permutation_test_decides_what_the_interval_leaves_open():
    analysis = model(frame(own=0, noise=2)).analyze()
    assert analysis.fit.cv.summary_frame().total_lower["Overall"] < 0
    assert analysis.permutation.pvalue <= 0.025
    assert analysis.findings[0].startswith("The model predicts")
    assert "permutation test gives" in analysis.findings[0]


def test_a_large_pvalue_is_not_read_as_sameness():
    text = findings(frame((60, 60, 60), own=0))
    assert re.search("no evidence that .*slopes differ", text)
    assert "does not show that they are equal" in text


def test_a_group_that_runs_against_the_rest_is_named():
    data = frame((30, 60, 60, 60), own=0)
    data["y"] *= np.where(data.g == "a", -1, 1)
    text = findings(data)
    assert "'a' departs from the pooled" in text
    assert "run against the response in 'a'" in text
    assert "strengths" in text


def test_a_warning_on_the_data_is_the_caveat():
    data = frame()
    data.loc["row7", "x0"] = 1e4
    with pytest.warns(jico.DataWarning):
        built = model(data)
    assert re.match("Caveat: .*row7", built.analyze().findings[-1])


SPOILT = {
    "outliers": (
        lambda d: d.assign(
            **d[["x0", "x1", "x2"]].add(1e4 * (d.index == "row7"), axis=0)
        ),
        "'x0'",
    ),
    "tiny group": (
        lambda d: d.assign(g=d.g.mask(d.index == "row7", "St. Olaf")),
        "'St. Olaf'",
    ),
    "lost rows": (
        lambda d: d.assign(x1=d.x1.mask(np.arange(180) % 3 == 0)),
        "120 of 180",
    ),
}


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
@pytest.mark.parametrize(("spoil", "fact"), SPOILT.values(), ids=SPOILT)
def test_a_long_warning_opens_the_caveat_and_stands_whole_below(spoil, fact):
    with pytest.warns(jico.DataWarning) as caught:
        built = model(spoil(frame((60, 60, 60))))
    analysis = built.analyze()
    caveat = analysis.findings[-1].removeprefix("Caveat: ")
    whole = str(caught[0].message)
    assert fact in caveat
    assert whole.startswith(caveat)
    assert len(caveat) < len(whole) / 2
    assert whole in flat(analysis.summary(top=6))


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
def test_a_caveat_that_is_given_whole_is_not_repeated():
    data = frame((60, 60, 60), own=0)
    analysis = model(data.assign(twin=data.x2)).analyze()
    assert "collinear" in analysis.findings[-1]
    assert flat(analysis.summary()).count("exactly collinear") == 1


def test_a_row_of_high_leverage_is_the_caveat():
    data = frame((300, 300), p=3, own=0)
    data["x2"] = data.x1 + np.random.default_rng(0).normal(size=600) / 20
    data["y"] += 10 * (data.x2 - data.x1)
    assert "leverage" not in findings(data)
    data.loc["row9", ["x2", "y"]] += [1.5, 15]
    assert re.search("Caveat: .*'row9'.*leverage", findings(data))


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=14)
@given(
    seed=st.integers(0, 999),
    sizes=st.sampled_from([(70, 60, 50), (80, 60, 13), (20,) * 8]),
    own=st.sampled_from([0, 0.15, 0.6]),
    noise=st.sampled_from([0.5, 2, 6]),
    alpha=st.sampled_from([0.05, 0.2]),
    correction=st.sampled_from(["holm", "fdr_bh"]),
)
def test_text_table_and_figure_give_one_verdict(
    seed, sizes, own, noise, alpha, correction
):
    data = frame(sizes, p=3, own=own, noise=noise, seed=seed)
    data["x2"] = pd.cut(data["x2"].rank(), 3, labels=["low", "middle", "high"])
    built = jico.from_formula("y ~ x0 + I(x0 ** 2) + x1 + x2", data, "g")
    labels = {"x0": "Age", "x1": "Dose", "x2": "Stage"}
    analysis = built.analyze(alpha=alpha, correction=correction, labels=labels)
    table = analysis.summary().tables[1]
    effects = built.estimate_effects(kind=table.title.split()[1], correction=correction)
    readings = effects.by_variable(alpha)["reading"].rename(labels)
    listed = {row[0].split()[0]: row[-1] for row in table.data[1:] if row[-1]}
    assert listed == readings.to_dict()
    drawn = [
        text.get_text().split(": ")[-1] for text in analysis.plot().findobj(plt.Text)
    ]
    plt.close("all")
    assert sorted(t for t in drawn if t in set(readings)) == sorted(readings)

    text = " ".join(analysis.findings)
    if "nothing is concluded" in text:
        named = {name for name in readings.index if repr(name) in analysis.findings[1]}
        assert named == set(readings.index[readings.isin(FOUND)])
        return
    finding = analysis.findings[3]
    assert f"{readings.isin(FOUND).sum() or 'none'} of 3" in finding
    phrases = {"differs": "differing", "shared": "shared", "overall only": "on average"}
    for reading, phrase in phrases.items():
        assert (phrase in finding) == (reading in set(readings))
        for names in re.findall(rf"{phrase}[a-z ]* \((.*?)\)", finding):
            assert set(readings[re.findall("'(.*?)'", names)]) == {reading}
    if "differs" in set(analysis.summary_frame().partial):
        assert not analysis.findings[1].startswith("There is no evidence")


@pytest.mark.parametrize("noise", [0.5, 200])
def test_no_warning_of_a_part_is_lost(noise):
    data = frame((80, 80, 80, 5, 30, 10), own=0, noise=noise)
    data.loc[data.g == "c", "x3"] = np.nan
    data.loc[data.g == "e", "y"] = 30
    with pytest.warns(jico.DataWarning):
        built = model(data, missing="impute")
    with pytest.warns(jico.DataWarning, match="No cross-prediction of 'd'") as caught:
        analysis = built.analyze()
    page = Page(analysis.to_html()).text
    for sentence in re.split(r"(?<=\.)\s", str(caught[0].message)):
        assert sentence in page
        assert sentence in flat(analysis.summary(top=6))
    assert "no Q-squared for 'e'" in page
    assert "No cross-prediction of 'd'" in flat(analysis.summary())


def test_a_fault_is_no_finding(monkeypatch):
    def fail(*_, **__):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr(jico.JICO, "estimate_effects", fail)
    with pytest.raises(ValueError, match="broadcast"):
        model().analyze()


def test_alpha_reaches_the_caveats():
    data = frame((60, 60), own=0.1).assign(unit=np.arange(120))
    data["unit"] = data.groupby("g").cumcount() // 5 + 100 * (data.g == "a")
    built = model(data, clusters="unit")
    assert 0.05 < built.test_slopes().pvalue < 0.3
    assert "so few clusters" not in flat(built.analyze().summary())
    assert "so few clusters" in flat(built.analyze(alpha=0.3).summary())


def test_a_qsquared_that_one_group_makes_is_not_passed_off_as_typical():
    data = frame((60, 60, 60), own=0)
    noise = np.random.default_rng(0).normal(size=180)
    data["y"] = np.where(data.g == "a", 10 * data.y, noise)
    analysis = model(data).analyze()
    typical = analysis.fit.cv.summary_frame().total[:3].mean()
    assert f"average {typical:.3f}" in flat(analysis.summary())


def test_moments_give_what_they_can_and_name_the_rest():
    moments = jico.Moments.from_formula("y ~ .", frame((60, 60, 60)), groups="g")
    analysis = jico.JICO.from_moments(moments).analyze()
    assert analysis.slopes is analysis.cross_prediction is None
    text = " ".join(analysis.findings)
    assert "no test of equal slopes and no cross-prediction" in text
    assert "built from moments" in text
    assert analysis.findings[1].startswith("The slopes differ")
    assert len(analysis.plot().axes) == 2
    plt.close("all")


def test_one_group_is_analysed_as_far_as_it_goes():
    analysis = model(frame(own=0).assign(g="a")).analyze()
    assert "has only one" in flat(analysis.summary())
    assert "The groups" not in flat(analysis.summary())
    assert "<img" in analysis.to_html()


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": "unit", "weights": "w", "adjust": "age"},
        {"scale": "within", "missing": "impute"},
        {"scale": "group"},
    ],
)
def test_every_option_is_taken_and_warnings_come_once(options):
    rng = np.random.default_rng(0)
    data = frame((60, 60, 4)).assign(
        unit=np.arange(124) % 40, w=rng.uniform(1, 2, 124), age=rng.normal(size=124)
    )
    data.loc["row3", "x1"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jico.DataWarning)
        built = jico.from_formula("y ~ x0 + x1 + x2 + x3", data, "g", **options)
    with pytest.warns(jico.DataWarning, match="Not tested") as caught:
        analysis = built.analyze()
    assert [warning.filename for warning in caught] == [__file__]
    assert 3 <= len(analysis.findings) <= 6
    assert "nan" not in str(analysis.summary())


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_keeps_text_as_text(tmp_path):
    nasty = "<script>$β_{1</title>"
    data = frame((60, 60, 60)).rename(columns={"x2": nasty})
    y = data.pop("y").rename(nasty)
    analysis = jico.JICO(y, data.replace({"a": nasty}), "g").analyze()
    before = plt.get_fignums()
    analysis.to_html(tmp_path / "page.html")
    assert plt.get_fignums() == before
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert text == analysis.to_html()
    page = Page(text)
    assert not page.tags & {"script", "link", "iframe"}
    assert all(finding in page.text for finding in analysis.findings)
    (source,) = page.sources
    assert b"<svg" in base64.b64decode(
        source.removeprefix("data:image/svg+xml;base64,")
    )
    with pytest.raises(FileNotFoundError, match="absent"):
        analysis.to_html(tmp_path / "absent" / "page.html")


def test_the_page_has_the_formula_and_the_slopes_before_many_groups():
    analysis = model(frame((30,) * 12, p=3)).analyze()
    text = Page(analysis.to_html()).text
    slope = analysis.partial.summary_frame().set_index(["group", "term"]).loc["l", "x0"]
    cell = f"{slope.slope:#.3g} [{slope.lower:#.3g}, {slope.upper:#.3g}]"
    assert text.index("y ~ ., by g") < text.index(cell) < text.index("Q2")


def test_progress_is_shown_and_bad_arguments_are_refused(capsys):
    model().analyze(progress=True)
    assert "Tests and effects" in capsys.readouterr().err
    with pytest.raises(ValueError, match="alpha"):
        model().analyze(alpha=0.95)


def test_borderline_runs_from_half_of_alpha_to_twice_it():
    judged = verdicts(np.array([0.024, 0.026, 0.099, 0.101, np.nan]), 0.05)
    assert [Verdict(v).name for v in judged] == [
        "CLEAR",
        *["BORDERLINE"] * 2,
        *["NONE"] * 2,
    ]
