"""Nothing that is written or exported under the defaults gives one row or two away."""

import base64
import io
import json
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import flat, frame

import jicostats as jico
from jicostats._assess.analysis import plot
from jicostats._design.observed import Observed
from jicostats._design.screening.exposure import RoundValues

pytestmark = pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
LABEL = "MRN-7012"
SETTINGS = {"gamma": 0.5, "joint_rank": 1, "individual_rank": 0}


def patients(seed=0):
    return frame((60, 50, 45), p=3, seed=seed)


def rows_of(data, group, count):
    return data.index[data.g == group][:count]


def opened(path):
    """The text of a file, and every number in it."""
    numbers = []
    with zipfile.ZipFile(path) as file:
        text = file.read("state.json").decode()
        json.loads(text, parse_float=lambda x: numbers.append([float(x)]))
        for name in set(file.namelist()) - {"state.json"}:
            numbers.append(np.load(io.BytesIO(file.read(name))).ravel())
    return text, np.concatenate(numbers)


def readable(page):
    """The text of a page and of its figure, without the figure's coordinates."""
    (encoded,) = re.findall(r'base64,([^"]+)', page)
    written = re.findall("<!--(.*?)-->", base64.b64decode(encoded).decode())
    return " ".join([page.replace(encoded, ""), *written])


def exports(summary, **options):
    ways = summary.as_html, summary.as_latex, summary.as_csv
    return [way(**options) for way in ways]


def refusal(saved, folder, **options):
    """Require a refusal that leaves the folder as it was, and give its message."""
    (path := folder / "kept").write_bytes(b"earlier")
    with pytest.raises(ValueError, match="disclose=True") as caught:
        saved.save(path, **options)
    assert [x.read_bytes() for x in folder.iterdir()] == [b"earlier"]
    return str(caught.value)


@pytest.mark.parametrize(
    ("seed", "column", "value", "options"),
    [
        (0, "x1", 241.37319, {}),
        (1, "y", -835.26177, {"scale": "within"}),
        (2, "x1", 2413.7319, {"missing": "impute"}),
        (3, "x2", 99.0, {"adjust": "x2"}),
        (4, "w", 261.37319, {"weights": "w"}),
        (5, "x0", 31.741319, {"clusters": "unit"}),
    ],
)
def test_a_marked_row_is_in_nothing_that_leaves(tmp_path, seed, column, value, options):
    rng = np.random.default_rng(seed)
    data = patients(seed).assign(w=lambda d: rng.uniform(1, 2, len(d)))
    data["y"] += data.x0**2
    data = data.rename({rng.choice(data.index): LABEL})
    data["unit"] = data.index.where(data.index != data.index[0], LABEL.lower())
    data.loc[LABEL, column] = value
    if "missing" in options:
        data.loc[data.index.drop(LABEL)[::20], "x1"] = np.nan
    formula = "y ~ x0 + I(x0**2) + x1" + ("" if "adjust" in options else " + x2")
    model = jico.from_formula(formula, data, "g", **options)
    analysis = model.analyze()
    fit = analysis.fit
    average = fit.cv.average()
    parts = analysis.slopes, analysis.cross_prediction, analysis.partial
    summaries = [x.summary() for x in (analysis, fit, fit.cv, average, *parts)]
    summaries.append(model.permutation_test(n_resamples=1).summary())

    def shows_row(text):
        numbers = np.array(re.findall(r"\d+\.?\d*", text), float)
        close = np.isclose(numbers, abs(value), rtol=2e-5)
        return LABEL.lower() in text.lower() or close.any()

    def holds_row(saved, **how):
        saved.save(tmp_path / "file", disclose=True, **how)  # Most would be refused.
        text, numbers = opened(tmp_path / "file")
        held = np.isclose(
            numbers[:, None], data.loc[LABEL, [column, "y"]].tolist(), 1e-9, 0
        )
        return shows_row(text) or held.any()

    assert not any(shows_row(text) for x in summaries for text in exports(x))
    assert not shows_row(readable(analysis.to_html()))
    assert not holds_row(fit)
    assert not holds_row(average)
    if not options.keys() & {"missing", "scale"}:
        moments = jico.Moments.from_formula(formula, data, "g", folds=2, **options)
        assert not holds_row(moments)
        assert not holds_row(jico.JICO.from_moments(moments).fit(**SETTINGS))
    # The same search finds the row wherever it was asked for.
    assert all(map(shows_row, exports(fit.summary(), disclose=True)))
    assert shows_row(readable(analysis.to_html(disclose=True)))
    assert shows_row(fit._repr_html_())
    assert holds_row(fit, remove_data=False)
    again = jico.load(tmp_path / "file").summary()
    assert shows_row(str(again))
    assert exports(again) == exports(fit.summary())


def test_a_note_keeps_its_count_and_column(tmp_path):
    data = patients()
    data.loc[["row3", "row4"], "x1"] = 241.37, 250
    with pytest.warns(jico.DataWarning, match=r"250 in row 'row4'"):
        fit = jico.from_formula("y ~ .", data, "g").fit(**SETTINGS)
    fit.save(tmp_path / "fit", disclose=True)
    for text in (fit.summary().as_csv(), jico.load(tmp_path / "fit").summary()):
        assert re.search(r"'x1'[^.]* 2 rows", flat(text))


def test_a_note_of_an_older_file_is_taken_to_quote_a_row(tmp_path):
    with zipfile.ZipFile(Path(__file__).parent / "format3" / "continuum.jico") as file:
        members = {name: file.read(name) for name in file.namelist()}
    document = json.loads(members["state.json"])
    document["state"]["data"]["notes"] = [f"'x0' is 2413.7 in row '{LABEL}'."]
    with zipfile.ZipFile(tmp_path / "old", "w") as file:
        for name, content in (members | {"state.json": json.dumps(document)}).items():
            file.writestr(name, content)
    fit = jico.load(tmp_path / "old")
    assert LABEL in str(fit.summary())
    fit.save(tmp_path / "new")
    for text in (*exports(fit.summary()), opened(tmp_path / "new")[0]):
        assert LABEL not in text
        assert "older file" in text


def test_an_older_file_without_rows_is_not_vouched_for(tmp_path):
    fit = jico.load(Path(__file__).parent / "format3" / "adaptive_without_rows.jico")
    assert "older file" in refusal(fit, tmp_path)


def test_the_curves_on_a_page_end_at_round_values(monkeypatch):
    data = patients()
    data["y"] += 3 * data.x0**2
    analysis = jico.from_formula("y ~ x0 + I(x0**2) + x1", data, "g").analyze()
    figures = []
    stacked = plot.stacked
    monkeypatch.setattr(plot, "stacked", lambda *x: figures.append(x[0]) or stacked(*x))
    found = []
    for disclose in (False, True):
        text = readable(analysis.to_html(disclose=disclose))
        assert not [x for x in data.x0 if re.search(rf"(from|vs|x0:) {x:.4g}\b", text)]
        (ax,) = (ax for ax in figures.pop().axes if ax.get_xlabel() == "x0")
        drawn = [*ax.get_xlim(), *np.concatenate([x.get_xdata() for x in ax.lines])]
        found.append(np.isclose(data.x0.to_numpy()[:, None], drawn, 0, 1e-9).sum() > 0)
    assert found == [False, True]


@pytest.mark.parametrize("seed", range(20))
def test_round_values_stay_within_the_data_and_near_their_quantiles(seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(0, rng.uniform(0.01, 3), 40) * 10.0 ** rng.integers(-9, 9)
    values *= rng.choice([-1, 1])
    seen = Observed.of_numbers(values, np.arange(40) % 2)
    shown = RoundValues({"x": seen}, central=True)["x"]
    points = np.r_[shown.median, shown.quantiles]
    assert values.min() <= points.min() < points.max() <= values.max()
    assert not np.isin([*points, *shown.low, *shown.high], values).any()
    assert (shown.low >= seen.low).all()
    assert (shown.high <= seen.high).all()
    assert abs(shown.median - seen.median) <= np.ptp(seen.quantiles) / 5


def with_rare(count, rare, usual=0.0):
    """Add a column z that is rare in ``count`` rows of b, and in ten of the others."""
    data = patients().assign(z=usual)
    for group, rows in {"a": 10, "b": count, "c": 10}.items():
        data.loc[rows_of(data, group, rows), "z"] = np.resize(rare, rows)
    return data


def every_file(formula, data, **options):
    moments = jico.Moments.from_formula(formula, data, "g", folds=1, **options)
    fit = jico.from_formula(formula, data, "g", **options).fit_cv(**SETTINGS, folds=2)
    from_moments = jico.JICO.from_moments(moments).fit(**SETTINGS)
    return fit, fit.cv.average(), moments, from_moments


@pytest.mark.parametrize("options", [{}, {"adjust": "z"}, {"weights": "w"}], ids=str)
@pytest.mark.parametrize(
    ("rare", "usual", "named"),
    [
        (1, 0, "'z'"),
        (1, 2, "'z'"),
        ([3.2, -7.7], 0.25, "'z'"),
        ("rare", "usual", "'rare' of 'z'"),
        ("rare", "common", "'rare' of 'z'"),
    ],
)
def test_two_rows_apart_are_refused_and_three_are_not(
    tmp_path, rare, usual, named, options
):
    for count in (1, 2, 3):
        data = with_rare(count, rare, usual).assign(w=np.linspace(1, 1.1, 155))
        for saved in every_file(
            "y ~ x0 + x1" + " + z" * ("adjust" not in options), data, **options
        ):
            if count == 3:
                saved.save(tmp_path / "kept")
            else:
                assert re.search(f"group 'b', [^.]*{named}", refusal(saved, tmp_path))


def test_what_is_refused_does_give_the_row_away(tmp_path):
    data = with_rare(1, 1)
    fit = jico.from_formula("y ~ .", data, "g", adjust="z").fit(**SETTINGS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.save(tmp_path / "kept", disclose=True)
    loaded = jico.load(tmp_path / "kept")
    held = loaded._slopes
    row = np.append(held.x_mean[1], held.y_mean[1])
    row += (1 - held.z_mean[1]) @ held.z_slopes[1]
    assert_allclose(
        row, data.loc[rows_of(data, "b", 1)[0], ["x0", "x1", "x2", "y"]].tolist()
    )
    assert "'z'" in refusal(loaded, tmp_path)
    assert "'z'" in refusal(loaded, tmp_path, remove_data=False)
    fit.save(tmp_path / "kept", remove_data=False)


def test_an_outlier_is_refused_where_its_products_are_its_row(tmp_path):
    data = patients()
    (row,) = rows_of(data, "b", 1)
    data.loc[row, "x2"] = 24137.0
    files = every_file("y ~ .", data, adjust="x2")
    cell = files[2]._table.cells[1, 0]
    products = cell.cross[2] + cell.n * cell.mean[2] * cell.mean
    assert_allclose(
        products / products[2] ** 0.5, data.loc[row][:4].tolist(), atol=0.05
    )
    for saved in files:
        assert re.search("group 'b', [^.]*'x2'", refusal(saved, tmp_path))


@pytest.mark.parametrize("column", ["x1", "y"])
def test_an_outlier_is_refused_where_it_is_its_groups_mean(tmp_path, column):
    data = patients()
    data.loc[rows_of(data, "b", 1), column] = 24137.0
    for saved in every_file("y ~ .", data):
        assert re.search(f"group 'b', [^.]*'{column}'", refusal(saved, tmp_path))


@pytest.mark.parametrize("column", ["x1", "y"])
def test_an_outlier_is_refused_if_the_spread_gives_two_of_its_digits(tmp_path, column):
    data = patients()
    in_group = data.g == "b"
    rest = np.linalg.norm(data[column][in_group] - data[column][in_group].median())

    def error_of_guess(size):
        data.loc[rows_of(data, "b", 1), column] = value = size * rest
        mean, variance = data[column][in_group].agg(["mean", "var"])
        return abs((mean + 49 * np.sqrt(variance / 50)) / value - 1)

    assert error_of_guess(9) < 0.01
    for saved in every_file("y ~ .", data):
        assert re.search(f"group 'b', [^.]*'{column}'", refusal(saved, tmp_path))
    assert error_of_guess(5) > 0.01
    every_file("y ~ .", data)[0].save(tmp_path / "lesser")


def test_a_rare_response_is_refused(tmp_path):
    for saved in every_file("z ~ x0 + x1", with_rare(1, 1)):
        assert "'z'" in refusal(saved, tmp_path)


def test_a_tiny_group_is_refused(tmp_path):
    for saved in every_file("y ~ .", frame((30, 24, 2))):
        assert "group 'c'" in refusal(saved, tmp_path)


@pytest.mark.parametrize(
    ("formula", "adjust"), [("y ~ x0 + x1", ["u", "v"]), ("y ~ x0 + C(u) * C(v)", None)]
)
def test_a_row_that_only_a_combination_singles_out(tmp_path, formula, adjust):
    data = patients().assign(u=np.arange(155) % 2)
    data["v"] = 1 - data.u
    data.loc[data.index[(data.g == "b") & (data.u == 0)][0], "v"] = 0
    for saved in every_file(formula, data, adjust=adjust):
        assert re.search("group 'b', [^.]*u.*v", refusal(saved, tmp_path))


def test_moments_give_away_the_one_row_in_which_two_flags_differ(tmp_path):
    data = patients().assign(u=np.arange(155) % 2, v=np.arange(155) % 2)
    data.loc[rows_of(data, "b", 1), "v"] ^= 1
    moments = jico.Moments.from_formula("y ~ .", data, "g", folds=1)
    moments.save(tmp_path / "kept", disclose=True)
    assert "'u', 'v'" in refusal(jico.load(tmp_path / "kept") + moments, tmp_path)


@pytest.mark.parametrize("others", [1.0, np.linspace(1e-4, 2e-4, 155)])
def test_weights_can_set_a_row_apart(tmp_path, others):
    data = patients().assign(w=others)
    data.loc[rows_of(data, "b", 1), "w"] = 2
    for saved in every_file("y ~ .", data, weights="w"):
        assert "group 'b', the weights" in refusal(saved, tmp_path)


def test_the_mean_of_two_observed_values_is_refused(tmp_path):
    data = patients()
    data.loc[rows_of(data, "b", 48), "x1"] = np.nan
    fit = jico.from_formula("y ~ .", data, "g", missing="impute").fit(**SETTINGS)
    assert re.search("group 'b', [^.]*'x1'", refusal(fit, tmp_path))


def test_fewer_folds_are_advised_only_where_they_help(tmp_path):
    def message(count):
        moments = jico.Moments.from_formula("y ~ .", with_rare(count, 1), "g", folds=5)
        return refusal(moments, tmp_path)

    assert "folds=" in message(3)
    assert "folds=" not in message(2)


@pytest.mark.parametrize(
    ("rare", "usual"), [(1, 0), (2, 1), (7.25, 0.0), ("rare", "usual")]
)
def test_a_dask_frame_is_checked_by_its_moments(tmp_path, rare, usual):
    dask = pytest.importorskip("dask.dataframe")
    for count in (2, 3):
        data = dask.from_pandas(with_rare(count, rare, usual), 2)
        moments = jico.Moments.from_formula("y ~ .", data, "g", folds=1)
        for saved in (moments, jico.from_formula("y ~ .", data, "g").fit(**SETTINGS)):
            if count == 3:
                saved.save(tmp_path / "kept")
            else:
                assert re.search("group 'b', [^.]*'z'", refusal(saved, tmp_path))


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("bs(x0, df=3)", "lower_bound="),
        ("cr(x0, knots=[0, 1], lower_bound=-9)", "upper_bound="),
        ("bs(x0, df=4, lower_bound=-9, upper_bound=9)", "knots="),
        ("pd.qcut(x0, 2)", "round numbers"),
        ("bs(x0, df=3, lower_bound=-9, upper_bound=9)", None),
        ("cr(x0, knots=[0, 1], lower_bound=-9, upper_bound=9)", None),
        ("standardize(x0)", None),
    ],
)
def test_terms_that_learn_values_of_rows_are_refused(tmp_path, term, remedy):
    data = patients()
    fit = jico.from_formula(f"y ~ x1 + {term}", data, "g").fit(**SETTINGS)
    if remedy:
        assert remedy in refusal(fit, tmp_path)
    else:
        fit.save(tmp_path / "fit")
        assert not np.isin(data.x0, opened(tmp_path / "fit")[1]).any()


def test_identifiers_in_terms_and_folds_are_refused(tmp_path):
    data = patients().assign(pid=[f"P{i:04}" for i in range(155)])
    treated = list(data.pid[::2])  # noqa: F841
    formula = "y ~ x0 + x1 + I(pid.isin(treated))"
    fit = jico.from_formula(formula, data, "g").fit(**SETTINGS)
    for saved in (fit, jico.Moments.from_formula(formula, data, "g", folds=1)):
        assert "'pid'" in refusal(saved, tmp_path)
    data = patients().assign(patient=pd.array(np.arange(155) % 2))
    moments = jico.Moments.from_formula("y ~ .", data, "g", folds="patient")
    assert "clusters=" in refusal(moments, tmp_path)
