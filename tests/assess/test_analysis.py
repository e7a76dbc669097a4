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
from jicostats._assess.analysis.verdicts import Verdict, verdicts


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
    predicts, differ, _, crossed, effects = analysis.findings
    q = analysis.fit.cv.summary_frame().loc["Overall"]
    assert f"is {q.total:.2f}, with the 95% interval [{q.total_lower:.2f}, " in predicts
    assert "'Chinstrap' departs from the pooled slopes." in differ
    c = analysis.cross_prediction.summary_frame().loc["Chinstrap"]
    figure = f"calibration slope {c.slope:.2f} [{c.lower:.2f}, {c.upper:.2f}]"
    assert f"'Chinstrap', {figure}" in crossed
    slope = analysis.partial.params.loc["sex[T.male]", "Chinstrap"]
    assert f"groups for 'sex' (change from female to male, {slope:.2f} [" in effects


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
    assert "no evidence that the slopes differ" in text
    assert "does not show that they are equal" in text


def test_a_group_that_runs_against_the_rest_is_named():
    data = frame((30, 60, 60, 60), own=0)
    data["y"] *= np.where(data.g == "a", -1, 1)
    text = findings(data)
    assert "'a' departs from the pooled" in text
    assert "run against the response in 'a'" in text
    assert "the same pattern of effects, only stronger in some" in text


def test_a_warning_on_the_data_is_the_caveat():
    data = frame()
    data.loc["row7", "x0"] = 1e4
    with pytest.warns(jico.DataWarning):
        built = model(data)
    assert re.match("Caveat: .*row7", built.analyze().findings[-1])


def test_a_row_of_high_leverage_is_the_caveat():
    data = frame((300, 300), p=3, own=0)
    data["x2"] = data.x1 + np.random.default_rng(0).normal(size=600) / 20
    data["y"] += 10 * (data.x2 - data.x1)
    assert "leverage" not in findings(data)
    data.loc["row9", ["x2", "y"]] += [1.5, 15]
    assert "Caveat: Row 'row9' lies far from the others" in findings(data)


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
    openings = {
        "differs": "differs between the groups for",
        "shared": "is shared for",
        "overall only": "There is an overall",
    }
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    for name, reading in readings.items():
        naming = [sentence for sentence in sentences if repr(name) in sentence]
        if "nothing is concluded" in text:
            assert bool(naming) == (reading in openings)
            continue
        said = {r for r, words in openings.items() if any(words in s for s in naming)}
        assert said == {reading} & set(openings)
    if "differs" in set(readings):
        assert "no evidence that the slopes differ" not in text


def test_one_variable_can_show_what_the_test_of_all_misses():
    data = frame((22,) * 25, p=6, own=0, noise=1, seed=2)
    data["y"] += 0.45 * data["x0"] * (data["g"].map(ord) % 2 * 2 - 1)
    analysis = model(data).analyze()
    assert analysis.slopes.pvalue > 0.025
    assert re.match(
        r"The groups differ in the effect of 'x0' .*, though", analysis.findings[1]
    )
    count = (analysis.partial.pvalues.loc["x0"] <= 0.05).sum()
    assert f"clear in {count} of the 25 groups" in " ".join(analysis.findings)


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
def test_the_findings_name_the_groups_that_they_leave_out():
    data = frame((80, 80, 80, 5, 30, 10), own=0)
    data.loc[data.g == "c", "x3"] = np.nan
    data.loc[data.g == "e", "y"] = 30
    data.loc[data.g == "f", "y"] = np.random.default_rng(3).normal(size=10) / 10
    predicts, differ, *others = model(data, missing="impute").analyze().findings
    assert "In 'f' the model predicts much worse" in predicts
    assert "no Q-squared for 'e'" in predicts
    assert "fewer than 6 rows: 'd'" in differ
    assert "imputed values: 'c'" in differ
    (crossed,) = (text for text in others if text.startswith("Predictions"))
    assert "No cross-prediction of 'd'" in crossed
    (effects,) = (text for text in others if "held fixed" in text)
    for group in "cde":
        assert f"No slopes in '{group}'" in effects
    assert "'f' are borrowed" in effects
    assert "by construction" in effects


def test_a_fault_is_no_finding(monkeypatch):
    def fail(*_, **__):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr(jico.JICO, "cross_predict", fail)
    with pytest.raises(ValueError, match="broadcast"):
        model().analyze()


def test_alpha_reaches_the_caveats():
    data = frame((60, 60), own=0.1).assign(unit=np.arange(120))
    data["unit"] = data.groupby("g").cumcount() // 5 + 100 * (data.g == "a")
    built = model(data, clusters="unit")
    assert 0.05 < built.test_slopes().pvalue < 0.3
    assert "so few clusters" not in " ".join(built.analyze().findings)
    assert "so few clusters" in built.analyze(alpha=0.3).findings[-1]


def test_a_qsquared_that_one_group_makes_is_not_passed_off_as_typical():
    data = frame((60, 60, 60), own=0)
    noise = np.random.default_rng(0).normal(size=180)
    data["y"] = np.where(data.g == "a", 10 * data.y, noise)
    assert "Weighted by their rows, the" in model(data).analyze().findings[0]


def test_moments_give_what_they_can_and_name_the_rest():
    moments = jico.Moments.from_formula("y ~ .", frame((60, 60, 60)), groups="g")
    analysis = jico.JICO.from_moments(moments).analyze()
    assert analysis.slopes is analysis.cross_prediction is None
    text = " ".join(analysis.findings)
    assert "no test of equal slopes and no cross-prediction" in text
    assert "built from moments" in text
    assert "The groups differ in the effect of" in text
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
