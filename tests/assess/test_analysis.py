"""The whole analysis: it agrees with its parts, and its findings are true."""

import base64
import re
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from samples import flat, frame, model

import jicostats as jico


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
    assert f"'Chinstrap', slope {c.slope:.2f} [{c.lower:.2f}, {c.upper:.2f}]" in crossed
    assert "The groups differ in 'sex[T.male]'" in effects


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
    assert "runs the wrong way in 'a'" in text
    assert "may be no more than the same slopes at unequal strengths" in text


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


def test_an_effect_that_differs_before_correction_is_not_called_shared():
    n_seen = 0
    for seed in range(6):
        data = frame((80, 80, 80), p=20, own=0, seed=seed)
        data["y"] += 0.17 * (data.g == "a") * data.x0
        analysis = model(data).analyze()
        x0 = analysis.partial.overall().loc["x0"]
        if x0.reading == "shared" and x0.pvalue_differs <= 0.05:
            n_seen += 1
            assert "It is open whether the groups share 'x0'" in " ".join(
                analysis.findings
            )
            assert "also differ in 'x0'" in flat(analysis.partial.summary())
    assert n_seen


def test_a_qsquared_that_one_group_makes_is_not_passed_off_as_typical():
    data = frame((60, 60, 60), own=0)
    noise = np.random.default_rng(0).normal(size=180)
    data["y"] = np.where(data.g == "a", 10 * data.y, noise)
    assert "Weighted by their rows instead" in model(data).analyze().findings[0]


def test_moments_give_what_they_can_and_name_the_rest():
    moments = jico.Moments.from_formula("y ~ .", frame((60, 60, 60)), groups="g")
    analysis = jico.JICO.from_moments(moments).analyze()
    assert analysis.slopes is analysis.cross_prediction is None
    text = " ".join(analysis.findings)
    assert "no test of equal slopes and no cross-prediction" in text
    assert "built from moments" in text
    assert "The groups differ in" in text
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
