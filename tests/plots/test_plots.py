"""The plots draw the numbers of the results, whatever the ranks and the names."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from samples import fitted, flat, frame, model
from scipy.cluster.hierarchy import fcluster, linkage

import jicostats as jico

PLOTS = ["coefficients", "cv", "decomposition", "diagnostics", "scores", "split"]


@pytest.fixture(autouse=True)
def off_screen(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", pytest.fail)
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def tuned():
    return model().fit()


@pytest.fixture(scope="module")
def comparison():
    return model().compare(n_splits=3)


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def ticks(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize(
    "settings",
    [
        {"joint_rank": 0, "individual_rank": 0},
        {"joint_rank": 0, "individual_rank": 1},
        {"joint_rank": 2, "individual_rank": 0},
        {"gamma": 1, "individual_rank": [0, 1, 2]},
        {"per_group": True, "n_starts": 2, "max_individual_rank": 1},
    ],
)
def test_every_plot_renders_at_any_rank(settings):
    res = model(frame(p=12)).fit_cv(
        **{"gamma": [0.1, 1, np.inf], "folds": 3} | settings
    )
    for name in PLOTS:
        figure = getattr(res, f"plot_{name}")()
        figure.savefig(file := io.BytesIO(), dpi=20, format="raw")
        assert len(set(file.getvalue())) > 2


def test_names_stay_text():
    odd = {"x0": r"$\oops{$", "x1": "a_b^c", "y": "$y$"}
    data = frame().rename(columns=odd).replace({"a": "_hidden", "b": r"$\frac$"})
    res = jico.JICO(data.pop("$y$"), data, "g").fit(joint_rank=1, individual_rank=1)
    figures = [getattr(res, f"plot_{name}")() for name in PLOTS]
    for figure in [*figures, res.model.compare(n_splits=2).plot()]:
        figure.canvas.draw()
    with plt.rc_context({"svg.fonttype": "none"}):
        figures[0].savefig(file := io.StringIO(), format="svg")
    for name in (r"$\oops{$", "a_b^c", "_hidden", r"$\frac$", "on $y$"):
        assert name in file.getvalue()


@pytest.mark.parametrize("name", ["coefficients", "cv", "scores"])
def test_one_panel_goes_into_the_axes_given(name):
    figure = Figure()
    used, other = figure.subplots(2)
    plot = getattr(model().fit(joint_rank=1), f"plot_{name}")
    assert plot(ax=used) is figure
    assert (used.has_data(), other.has_data(), plt.get_fignums()) == (True, False, [])
    with pytest.raises(TypeError, match=r"ax .*Axes, got Figure"):
        plot(ax=figure)


def test_a_group_keeps_its_colour(comparison):
    res = fitted()
    figures = [
        res.plot_scores(),
        res.plot_scores(groups=["c", "b"]),
        res.plot_coefficients(groups="c"),
        res.plot_diagnostics(),
        comparison.plot(),
    ]
    assert len({to_hex(lines(f.axes[0])["c"].get_color()) for f in figures}) == 1
    many = fitted(frame([8] * 22)).plot_scores().axes[0].get_legend().legend_handles
    assert len({key.get_color() for key in many}) == 22


def test_dots_are_the_standardised_slopes_with_their_intervals():
    data, res = frame(), fitted()
    boot = res.bootstrap(30)
    ax = res.plot_coefficients(top=3, bootstrap=boot, alpha=0.1).axes[0]
    sd = (data.drop(columns="g") - data.groupby("g").transform("mean")).std()
    unit = sd.drop("y") / sd["y"]
    effects = res.params[1:].mul(unit, axis=0)
    names = ticks(ax.get_yticklabels())
    assert names == list(effects.abs().max(axis=1).nlargest(3).index)
    assert_allclose(lines(ax)["b"].get_xdata(), effects.loc[names, "b"])
    joint = res.joint_params["a"] * unit
    assert_allclose([bar.get_width() for bar in ax.patches], joint[names])
    bounds = boot.conf_int(0.1).xs("c", axis=1, level=1).mul(unit, axis=0).loc[names]
    assert_allclose(np.array(ax.collections[-1].get_segments())[..., 0], bounds)
    with pytest.raises(ValueError, match="belongs to another fit"):
        fitted(gamma=1).plot_coefficients(bootstrap=boot)


def test_a_spectrum_gets_curves_over_its_wavelengths():
    data, waves = frame(p=40), np.arange(500, 700, 5)
    named = data.rename(columns={f"x{j}": f"nm{w}" for j, w in enumerate(waves)})
    curves = lines(fitted(named).plot_coefficients().axes[0])
    assert_allclose(curves["Joint"].get_xdata(), waves)
    assert len(fitted(data).plot_coefficients().axes[0].patches) == 15


def test_curves_come_with_the_differences_from_the_joint_one():
    res = fitted()
    above, below = map(lines, res.plot_coefficients(kind="curves").axes)
    effects = res.summary_frame().query("group == 'b'")
    own = effects.std_effect * effects.individual / effects.slope
    assert_allclose(below["b"].get_ydata(), own)
    assert above["Joint"].get_zorder() < above["b"].get_zorder()
    assert len(fitted(individual_rank=0).plot_coefficients(kind="curves").axes) == 1
    assert len(res.plot_coefficients(kind="curves", ax=plt.subplots()[1]).axes) == 1


def test_bootstrap_marks_in_groups_are_not_passed_off_as_replication():
    res = fitted()
    boot = res.bootstrap(20)
    for kind in ("dots", "curves", "heatmap"):
        ax = res.plot_coefficients(kind=kind, bootstrap=boot).axes[0]
        assert "no sign of replication" in ax.get_title("left")
    assert [line.get_marker() for line in ax.lines] == [".", "o", "o", "o"]
    assert not res.plot_coefficients().axes[0].get_title("left")


def test_many_groups_get_one_row_each_of_the_decomposition():
    data = frame([12] * 9, p=40)
    res = fitted(
        data.rename(columns={f"x{j}": 500 + 5 * j for j in range(40)}).rename(
            columns=str
        )
    )
    parts, (left, right, _) = res.decompose(), res.plot_decomposition().axes
    for ax, part in ((left, parts.J), (right, parts.A)):
        expected = [np.sqrt((part[g] ** 2).mean()) for g in "abcdefghi"]
        assert_allclose([image.get_array()[0] for image in ax.images], expected)
    few = res.plot_decomposition(groups=["a", "b"]).axes[0]
    assert few.images[0].get_array().shape == (12, 40)


def test_the_names_of_rows_that_lie_together_do_not_collide():
    data = frame((150, 150), p=12)
    data.index = [f"participant {i}" for i in range(300)]
    data.iloc[:5] = data.iloc[[0] * 5].to_numpy()
    data.loc[data.index[:5], "y"] += 30
    figure = fitted(data).plot_diagnostics()
    figure.canvas.draw()
    ax = figure.axes[-2]
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert len(boxes) == 5
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_neutral_colours_are_mirrored_on_a_dark_background(tuned, comparison):
    effects = model().estimate_effects()

    def greys():
        figures = [getattr(tuned, f"plot_{name}")() for name in PLOTS]
        figures += [
            tuned.plot_coefficients(kind="curves"),
            effects.plot(),
            comparison.plot(),
        ]
        drawn = [line for f in figures for ax in f.axes for line in ax.lines]
        colours = np.array([to_rgb(line.get_color()) for line in drawn])
        plt.close("all")
        return colours[np.ptp(colours, axis=1) == 0]

    light = greys()
    with plt.style.context("dark_background"):
        dark = greys()
    assert len(light) > 20
    assert_allclose(dark, 1 - light, atol=0.005)


def test_curves_are_the_rows_of_the_tuning_table(tuned):
    ax, table = tuned.plot_cv().axes[0], tuned.cv.table
    for (k, own), rows in table.groupby(["joint_rank", "individual_rank"]):
        a, mse = lines(ax)[f"$K$ = {k}, $K_g$ = {own}"].get_data()
        assert_allclose(a, (rows["gamma"] / (rows["gamma"] + 1)).fillna(1))
        assert_allclose(mse, rows["mse"])
    star = lines(ax)["Chosen, ± 1 SE"].get_xydata()
    assert_allclose(star, [[tuned.gamma / (tuned.gamma + 1), table["mse"].min()]])
    above = {t.get_text(): t.get_position()[0] for t in ax.get_xticklabels(minor=True)}
    assert (above["PLS\n1"], above["0.25"]) == pytest.approx((0.5, 0.2))
    with pytest.raises(ValueError, match=r"plot_cv.*tuned.*fit_cv"):
        fitted().plot_cv()


def test_each_kind_of_regularised_candidate_shows_its_lowest_errors():
    res = model().fit_regularized()
    drawn, table = lines(res.plot_cv().axes[0]), res.cv.table
    shared = table.query("own_strength == 0 and individual_penalty == inf")
    for label, rows in (
        ("Shared slopes alone", shared),
        ("With each group's own slopes", table.query("individual_penalty < inf")),
    ):
        assert_allclose(
            drawn[label].get_ydata(), rows.groupby("joint_penalty").mse.min()
        )
    place = np.unique(table.joint_penalty).searchsorted(res.joint_penalty)
    star = drawn["Chosen, ± 1 SE"].get_xydata()
    assert_allclose(star, [[place, table.mse[res.cv.best]]])


def test_heatmaps_are_j_and_a_in_ward_order_on_one_scale():
    res = fitted(frame(p=12), joint_rank=2)
    parts, (left, right, _) = res.decompose(), res.plot_decomposition(top=12).axes
    columns = ticks(left.get_xticklabels())
    assert columns == ticks(right.get_xticklabels())
    for g, joint, own in zip("abc", left.images, right.images, strict=True):
        J, A = parts.J[g][columns].to_numpy(), parts.A[g][columns].to_numpy()
        rows = np.abs(joint.get_array()[:, None] - J).sum(axis=2).argmin(axis=1)
        assert_allclose(joint.get_array(), J[rows], atol=1e-12)
        assert_allclose(own.get_array(), A[rows], atol=1e-12)
        for count in range(2, 10):  # each cluster is one run of rows
            clusters = fcluster(linkage(J, "ward"), count, "maxclust")[rows]
            assert np.count_nonzero(np.diff(clusters)) == count - 1
    ((low, high),) = {image.get_clim() for image in [*left.images, *right.images]}
    assert low == -high


def test_the_predictors_that_differ_most_are_named():
    res = fitted(frame(p=12))
    sizes = pd.DataFrame({g: A.std(ddof=0) for g, A in res.decompose().A.items()})
    named = ticks(res.plot_decomposition(top=3).axes[1].get_xticklabels())
    assert set(named) == set(sizes.std(axis=1).nlargest(3).index)


def test_scores_and_diagnostics_are_those_of_the_results():
    data, res = frame(), fitted()
    b = data["g"] == "b"
    points = lines(res.plot_scores().axes[0])["b"].get_xydata()
    assert_allclose(points, res.transform(data)[b])
    observed, residual, _, held_out, far = res.plot_diagnostics().axes
    rows = res.get_influence().summary_frame()[b]
    assert_allclose(lines(held_out)["b"].get_ydata(), rows.resid_heldout)
    ratios = (
        rows.score_distance / rows.score_limit,
        rows.orthogonal_distance / rows.orthogonal_limit,
    )
    assert_allclose(lines(far)["b"].get_data(), [ratios[0] ** 0.5, ratios[1]])
    for ax, up in ((observed, data["y"]), (residual, res.resid)):
        assert_allclose(lines(ax)["b"].get_data(), [res.fittedvalues[b], up[b]])
    with pytest.raises(ValueError, match="Unknown score 'joint2'"):
        res.plot_scores(x="joint2")
    with pytest.raises(ValueError, match="no group 'z'"):
        res.plot_scores(groups=["z"])


def test_a_comparison_is_drawn_best_first(comparison):
    ax = comparison.plot().axes[0]
    mse = comparison.table["Overall"].sort_values(kind="stable")
    assert [t.split("  ")[0] for t in ticks(ax.get_yticklabels())] == list(mse.index)
    assert_allclose(lines(ax)["Overall, ± 1 SE"].get_xdata(), mse / mse.min())


def test_outlying_rows_are_named_among_the_groups_drawn():
    data = frame(p=12)
    far, wrong = data.index[data.g == "b"][:2]
    data.loc[far, "x5":"x11"] += 15
    data.loc[wrong, "y"] += 20
    res = fitted(data)
    *_, held_out, distances = res.plot_diagnostics(groups=["b", "c"]).axes
    assert wrong in ticks(held_out.texts)
    assert ticks(distances.texts)[0] == far
    assert "a" not in lines(distances)
    assert far not in ticks(res.plot_diagnostics(groups="a").axes[-1].texts)


def test_the_split_is_drawn_from_the_held_out_figures():
    res = model().fit_regularized()
    ax, q = res.plot_split(alpha=0.1).axes[0], res.cv.summary_frame(0.1)
    names = ticks(ax.get_yticklabels())[::-1]
    assert names == [*q.total[:-1].sort_values(ascending=False).index, "Overall"]
    q, drawn = q.loc[names], lines(ax)
    assert_allclose(drawn["This fit, with 90% interval"].get_xdata(), q.total)
    assert_allclose(drawn["Shared slopes alone"].get_xdata(), q.joint_only)
    assert_allclose(drawn["Own model alone"].get_xdata(), q.own_only)
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(ends, q[["total_lower", "total_upper"]])
    with pytest.raises(ValueError, match=r"plot_split.*tuned.*fit_regularized"):
        fitted().plot_split()


def test_many_groups_get_a_heatmap_beside_the_joint_effect():
    res = model(frame([15] * 9), adjust="x4").fit_regularized()
    ax = res.plot_coefficients(bootstrap=res.bootstrap(20)).axes[0]
    assert ticks(ax.get_xticklabels()) == ["Joint", *"abcdefghi"]
    effects = res.summary_frame().pivot(
        index="term", columns="group", values="std_effect"
    )
    assert_allclose(
        ax.collections[1].get_array(), effects.loc[ticks(ax.get_yticklabels())]
    )
    assert not res.plot_coefficients(groups=["a", "b"]).axes[0].collections


def test_a_spectrum_keeps_its_order_and_an_empty_part_is_left_out():
    data = frame(p=40).rename(columns={f"x{j}": f"nm{500 + 5 * j}" for j in range(40)})
    res = fitted(data, individual_rank=0)
    ax, _ = res.plot_decomposition().axes
    drawn, J = ax.images[0].get_array(), res.decompose().J["a"]
    assert_allclose(np.abs(drawn).sum(axis=0), J.abs().sum())
    assert "individual rank is 0" in ax.get_title()


def test_a_permutation_test_draws_every_resample():
    test = model().permutation_test(method="regularized", n_resamples=19)
    ax = test.plot().axes[0]
    assert sum(bar.get_height() for bar in ax.patches) == 19
    assert ax.lines[0].get_xdata()[0] == test.qsquared


def test_with_each_groups_own_scale_a_shared_effect_looks_shared():
    data = frame()
    data.loc[data.g == "a", "y"] *= 10
    built = model(data, scale="within")
    res = built.fit_regularized(own_strength=0, individual_penalty=np.inf)
    ax = res.plot_coefficients().axes[0]
    terms, sd = ticks(ax.get_yticklabels()), data.groupby("g").std()
    for g in "abc":
        expected = res.params.loc[terms, g] * sd.loc[g, terms] / sd.loc[g, "y"]
        assert_allclose(lines(ax)[g].get_xdata(), expected)
        assert_allclose([bar.get_width() for bar in ax.patches], expected)


def test_what_a_fit_lacks_is_said_and_not_passed():
    own_only = fitted(joint_rank=0)
    assert "no joint part" in str(
        own_only.plot_coefficients(kind="heatmap").findobj(Text)
    )
    assert "no joint part" not in str(
        fitted().plot_coefficients(kind="heatmap").findobj(Text)
    )
    empty = fitted(joint_rank=0, individual_rank=0)
    for shown in (empty.summary(), empty.check_identifiability()):
        assert "Identifiability: no component" in flat(shown)
