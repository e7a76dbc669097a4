import csv
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from samples import fitted, flat, frame, model
from statsmodels.iolib.table import SimpleTable

import jicostats as jico

HOSTILE = ["<b>x</b>", "a_b^2\\", "a,b", "=1+1", "$x", '"q" & 5%', "[1]", "-2+3"]


def cells(summary):
    return list(csv.reader(io.StringIO(summary.as_csv())))


def row(summary, first):
    return next(r for r in cells(summary) if r[:1] == [first])


@pytest.fixture(scope="module")
def hostile():
    data = frame(p=8).rename(columns={f"x{j}": name for j, name in enumerate(HOSTILE)})
    data["g"] = data.g.map({"a": "<i>", "b": "@cmd", "c": "two\nlines"})
    data["<u>"] = 1.0  # A constant predictor gets a note.
    with pytest.warns(jico.DataWarning, match="constant"):
        return fitted(data).summary(top=8)


def test_the_summary_shows_the_numbers_of_the_results():
    data = frame()
    data.iloc[:3, 0] = np.nan
    res = model(data).fit(joint_rank=1, individual_rank=1)
    summary, best = res.summary(), res.cv.table.loc[res.cv.best]
    text = flat(summary)
    for expected in (
        *("Rows used: 69", "Rows dropped: 3", "Joint rank K: 1, given"),
        f"R-squared: {res.rsquared:.3f}",
        f"Held-out MSE (SE): {best.mse:#.4g} ({best.se:#.2g})",
        "in 10-fold cross-validation",
    ):
        assert expected in text
    assert re.search(rf"Gamma: {res.gamma:g}[ (A-Z)]*, tuned", text)
    shares = 100 * res.explained_variance().loc["b"].iloc[[0, 1, 3, 4]]
    mse = (res.resid[data.g == "b"] ** 2).mean()
    numbers = list(map(float, row(summary, "b")[1:]))
    assert numbers[:2] == [res.group_sizes["b"], 1]
    assert numbers[3:5] == pytest.approx([mse, best["b"]], rel=1e-3)
    assert numbers[5:] == pytest.approx(shares.tolist(), abs=0.05)
    assert "Of 18 candidates, 10-fold cross-validation" in flat(res.cv.summary())
    assert not re.search(r"P>\||p-value|\bt\b", text)


def test_candidates_are_listed_with_their_own_settings():
    cv = model().fit().cv
    average = cv.average()
    heaviest = average.weights.idxmax()
    for summary, name, i, last in (
        (cv.summary(), f"{cv.best} (chosen)", cv.best, cv.table.mse),
        (average.summary(), f"{heaviest}", heaviest, average.weights),
    ):
        printed = list(map(float, row(summary, name)[1:5]))
        assert printed == pytest.approx([*cv.table.iloc[i, :3], last[i]], rel=5e-3)


def test_predictors_are_ranked_on_a_standardised_scale():
    data = frame(own=0)
    data["x0"] *= 1000
    res = fitted(data, individual_rank=0)
    sd = (data.drop(columns="g") - data.groupby("g").transform("mean")).std()
    effects = (res.joint_params["a"] * sd / sd.y).dropna()
    _, name, effect, slope = row(res.summary(), "Joint")
    assert name == effects.abs().idxmax() == "x0"
    assert float(effect) == pytest.approx(effects.x0, abs=5e-4)
    assert float(slope) == pytest.approx(res.joint_params.a.x0, rel=1e-3)


@pytest.mark.parametrize(("groups", "p", "lines"), [(3, 5, 80), (30, 5000, 160)])
def test_it_fits_in_80_columns(groups, p, lines):
    data = frame([8] * groups, p)
    data = data.rename(columns=lambda c: c if c == "g" else f"{c}_{'long' * 30}_{c}")
    data["g"] = "a site with a very long name, number " + data.g.map(ord).astype(str)
    y = data.iloc[:, -2] * 1e-30
    built = jico.JICO(y, data.iloc[:, :-2], data.g)
    res = built.fit_cv(gamma=[1], joint_rank=1, individual_rank=1, folds=2)
    for text in map(
        str, (res.summary(), res.check_identifiability(), res.bootstrap(2).summary())
    ):
        assert max(map(len, text.splitlines())) <= 80
        assert len(text.splitlines()) <= lines
        assert text.isascii()
    assert f"{float(row(res.summary(), 'Overall')[4]):.3e}" in str(res.summary())
    assert re.search(r"a s.*\.\..*97 +8 ", str(res.summary()))


@pytest.mark.parametrize(
    ("data", "grid", "note"),
    [
        (frame(own=0), {"max_joint_rank": 1}, "The individual rank is 0"),
        (frame(own=3), {"max_joint_rank": 1}, "The joint rank is 0"),
        (frame(own=0, noise=1e3), {"rule": "1se"}, "Both ranks are 0"),
        (frame(own=0, noise=0), {"gamma": [0, 1]}, "Gamma is 0, the edge"),
        (frame(), {"gamma": [2, 4]}, "edge of the grid for gamma"),
        (frame(), {"gamma": 4, "individual_rank": 0}, "max_joint_rank=5"),
    ],
)
def test_notes_on_ranks_of_zero_and_edges(data, grid, note):
    assert note in flat(model(data).fit_cv(**grid).summary())
    assert note not in flat(fitted(data).summary())


def test_html_keeps_names_as_text(hostile):
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(hostile._repr_html_())
    assert tags == {"div", "table", "caption", "tr", "th", "td", "ol", "li"}
    assert {*HOSTILE, "<i>", "two\\nlines"} <= set(texts)


def test_latex_keeps_names_as_text(hostile):
    latex = hostile.as_latex()
    for escaped in (
        r"\textless{}b\textgreater{}x",
        r"a\_b\textasciicircum{}2\textbackslash{}",
        r"\$x",
        r"\& 5\%",
        "{[}1{]}",
    ):
        assert escaped in latex
    assert not re.search(r"(?<!\\)[$%_^#]", latex)


def test_csv_keeps_names_as_text_and_numbers_as_numbers(hostile):
    found = {cell for line in cells(hostile) for cell in line}
    assert {"a,b", '"q" & 5%', "'=1+1", "'-2+3", "'@cmd"} <= found
    risky = [cell for cell in found if cell[:1] in tuple("=+-@")]
    assert risky
    assert all(float(cell) < 0 for cell in risky)


def test_the_tables_are_those_of_statsmodels(hostile):
    assert [type(table) for table in hostile.tables] == [SimpleTable] * 3
    assert repr(hostile) == str(hostile) == hostile.as_text()


def test_names_that_are_shortened_stay_apart():
    names = [f"left_circular_insula_{part}_cortical_thickness_in_mm" for part in "ABC"]
    data = frame(p=3).rename(columns={f"x{j}": name for j, name in enumerate(names)})
    text = str(model(data).fit_regularized().summary())
    assert not any(name in text for name in names)
    assert all(f"insula_{part}" in text for part in "ABC")


def unequal_ranges():
    """One small group varies far more than the rest, and alone has any signal."""
    rng, g = np.random.default_rng(0), np.repeat([0, 1, 2], [40, 100, 100])
    X = rng.normal(size=(240, 4))
    return rng.normal(size=240) + 20 * X[:, 0] * (g == 0), X, g


@pytest.mark.parametrize("scale", [True, "within"])
def test_an_overall_qsquared_that_one_group_decides_is_set_beside_the_mean(scale):
    res = jico.JICO(*unequal_ranges(), scale=scale).fit_regularized()
    mean = np.average(res.cv.qsquared()["total"].iloc[:-1], weights=[40, 100, 100])
    assert f"the groups average {mean:.3f}." in flat(res.summary())
    assert "Weighted by their rows" not in flat(model(frame()).fit().summary())


def test_the_slope_test_cautions_of_unequal_ranges_and_few_clusters():
    y, X, g = unequal_ranges()
    plain = flat(jico.JICO(y, X, g).test_slopes().summary())
    assert "narrow range" in plain
    assert "few clusters" not in plain
    test = jico.JICO(y, X, g, clusters=np.arange(240) // 4).test_slopes()
    assert "few clusters" in flat(test.summary())
    assert "Clusters: kept whole" in flat(test.summary())
