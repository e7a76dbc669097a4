"""The test of equal slopes: what it names, what it allows for, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import flat, frame, model

import jicostats as jico
from jicostats._assess.shared import stack
from jicostats._assess.slope_test import flips
from jicostats._assess.slope_test.scores import SlopeScores
from jicostats._assess.slope_test.summary import wordings


def test_the_group_and_the_predictor_are_found():
    data = frame((150, 150, 150, 40), own=0)
    data.loc[data.g == "d", "y"] += 0.5 * data.x3
    test = model(data).test_slopes()
    assert test.terms.stack().idxmin()[0] == "x3"
    assert test.terms.loc["x3", "d"] < 0.01
    assert test.groups.pvalue["d"] == test.pvalue < 0.01
    assert test.groups.statistic.idxmax() == "d"
    assert (test.terms.drop("x3") > 0.05).all(axis=None)


def test_copies_of_rows_are_no_evidence_when_they_are_clusters():
    data = frame(own=0, seed=3).assign(unit=np.arange(72) * 7 % 73)
    copies = pd.concat([data] * 8, ignore_index=True)
    assert (
        model(copies.drop(columns="unit"), clusters=False).test_slopes().pvalue < 0.01
    )
    assert model(copies, clusters="unit").test_slopes().pvalue > 0.05


def test_a_small_group_gets_nan_and_a_reason():
    with pytest.warns(jico.DataWarning, match="Not tested.*'c'"):
        test = model(frame((30, 30, 4))).test_slopes()
    assert test.groups.pvalue.isna().tolist() == [False, False, True]
    assert test.groups.reason["c"] == "fewer than 6 rows"
    assert test.terms["c"].isna().all()
    assert "Not tested" in flat(test.summary())


def test_it_needs_groups_and_rows():
    with pytest.raises(ValueError, match="only one"):
        model(frame().assign(g="a")).test_slopes()
    with pytest.raises(ValueError, match=r"test_slopes\(\) needs the rows"):
        jico.JICO.from_moments(
            jico.Moments.from_formula("y ~ .", frame(), "g")
        ).test_slopes()


def three_groups(seed):
    """Return groups, correlated predictors, a signal with equal slopes, and noise."""
    rng, g = np.random.default_rng(seed), np.arange(450) % 3
    X = rng.normal(size=(450, 4)) + rng.normal(size=(450, 1))
    return g, X, X.mean(axis=1), rng.normal(size=450)


def test_only_the_departing_group_and_predictor_are_named():
    innocent_groups = innocent_terms = 0
    for seed in range(30):
        g, X, signal, noise = three_groups(seed)
        y = signal + (g == 0) * X[:, 0] + noise
        test = jico.JICO(y, X, g).test_slopes(n_resamples=99, seed=seed)
        assert test.groups.pvalue[0] == test.pvalue == 0.01
        assert test.terms.iloc[0, 0] == 0.01
        innocent_groups += (test.groups.pvalue[1:] <= 0.05).any()
        innocent_terms += (test.terms.to_numpy().ravel()[1:] <= 0.05).any()
    assert innocent_groups <= 3
    assert innocent_terms <= 3


def test_two_groups_differ_from_each_other():
    test = model(frame((60, 60))).test_slopes()
    assert test.groups.pvalue.tolist() == [test.pvalue] * 2
    assert "The slopes differ between the groups" in flat(test.summary())
    assert "depart" not in flat(test.summary())


def test_the_checks_tell_a_curve_a_strength_and_a_pattern():
    g, X, signal, noise = three_groups(0)
    curved = jico.JICO(np.exp(0.3 * (signal + noise) + 0.5 * g), X, g).test_slopes()
    assert curved.pvalue == curved.checks.pvalue["as given"] < 0.01
    assert curved.checks.pvalue["shared curve"] > 0.05
    assert "logarithm" in flat(curved.summary())

    stronger = jico.JICO((1 + (g == 0)) * signal + noise, X, g).test_slopes()
    assert (stronger.checks.pvalue <= 0.05).tolist() == [True, True, False]
    assert "at different strengths" in flat(stronger.summary())
    assert "curve" not in flat(stronger.summary())

    other = jico.JICO(signal + (g == 0) * (X[:, 0] - X[:, 1]) + noise, X, g)
    assert (other.test_slopes().checks.pvalue < 0.01).all()
    assert "The pattern of slopes differs" in flat(other.test_slopes().summary())


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
def test_imputed_rows_are_left_out_of_the_test():
    g, X, signal, noise = three_groups(0)
    X[(g == 2) & (np.arange(450) % 2 == 0), 1] = np.nan
    imputed, dropped = (
        jico.JICO(signal + noise / 4, X, g, missing=missing).test_slopes()
        for missing in ("impute", "drop")
    )
    pd.testing.assert_frame_equal(imputed.groups, dropped.groups)
    assert "75 rows that have some were left out" in flat(imputed.summary())


def test_unequal_noise_is_named_when_each_group_has_its_own_scale():
    g, X, signal, noise = three_groups(1)
    y = signal + (0.5 + 2 * (g == 2)) * noise
    with pytest.warns(jico.DataWarning, match="only in each group's own standard"):
        test = jico.JICO(y, X, g, scale="within").test_slopes()
    assert "noise may differ" not in flat(test.summary())


def test_predictors_that_are_flagged_alone_are_explained():
    n_seen = 0
    for seed in range(12):
        data = frame((60, 60, 60), p=30, own=0, seed=seed)
        data.loc[data.g == "a", "y"] += 0.12 * data.x29
        test = model(data).test_slopes(n_resamples=99)
        if test.pvalue > 0.05 and (test.terms <= 0.05).any(axis=None):
            n_seen += 1
            assert "single predictors differ" in flat(test.summary())
    assert n_seen


@pytest.mark.parametrize(("n", "p", "noise"), [(300, 5, 0.05), (120, 150, 0.3)])
def test_a_strength_is_no_pattern_with_little_noise_or_many_predictors(n, p, noise):
    pvalues = []
    for seed in range(10):
        rng, g = np.random.default_rng(seed), np.arange(n) % 3
        X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
        y = (1 + 2 * (g == 0)) * X.mean(axis=1) + noise * rng.normal(size=n)
        checks = jico.JICO(y, X, g).test_slopes(n_resamples=99).checks
        pvalues.append(checks.pvalue)
    as_given, _, own_strength = np.median(pvalues, axis=0)
    assert as_given <= 0.05
    assert own_strength > 0.2


def test_identical_instruments_on_the_same_samples_do_not_differ():
    sample, instrument = np.tile(np.arange(60), 3), np.arange(180) // 60
    pvalues = []
    for rng in np.random.default_rng(0).spawn(15):
        amounts = rng.normal(size=(60, 4))
        X = (amounts @ rng.normal(size=(4, 10)))[sample] + rng.normal(
            size=(180, 10)
        ) / 2
        y = (amounts[:, 0] + 0.3 * rng.normal(size=60))[sample]
        built = jico.JICO(y, X, instrument, clusters=sample)
        pvalues.append(built.test_slopes(n_resamples=99).pvalue)
    assert np.median(pvalues) > 0.2


def test_opposite_slopes_are_one_pattern_at_two_strengths():
    pvalues = []
    for seed in range(10):
        _, X, signal, noise = three_groups(seed)
        g = np.arange(450) % 2
        built = jico.JICO((1 - 2 * g) * signal + noise / 4, X, g)
        pvalues.append(built.test_slopes(n_resamples=99).checks.pvalue["own strength"])
    assert np.median(pvalues) > 0.2


def test_straight_lines_of_different_slopes_are_no_curve():
    x, g = np.tile(np.linspace(0, 10, 100), 2), np.arange(200) // 100
    y = (1 + g) * x + np.random.default_rng(0).normal(size=200)
    test = jico.JICO(y, x[:, None], g).test_slopes()
    assert test.checks.pvalue["shared curve"] < 0.01
    assert "curve" not in flat(test.summary())


def test_a_curve_is_offered_only_if_the_groups_bend():
    n_possible = n_offered = 0
    for rng in np.random.default_rng(0).spawn(20):
        g = np.arange(200) // 100
        x = rng.uniform(size=200) + 4 * g
        y = (1 + 2 * g) * x + rng.normal(size=200) / 2
        test = jico.JICO(y, x[:, None], g).test_slopes(n_resamples=99)
        n_possible += test.checks.pvalue["shared curve"] > 0.05
        n_offered += "one curve" in flat(test.summary())
    assert n_possible >= 15
    assert n_offered <= 2


@pytest.mark.parametrize(
    ("formula", "law", "advised", "taken"),
    [
        ("y ~ age + x", "square", "squared term or a spline in 'age'", "response"),
        ("y ~ np.exp(age / 9) + x", "square", "spline in 'age'", "squared"),
        ("y ~ age + x", "growth", "logarithm", "spline"),
        ("np.log(z) ~ age + x", "growth", "another transformation", "logarithm"),
        ("y ~ age + x", "ceiling", "stretches the upper end", "logarithm"),
    ],
)
def test_the_advice_suits_the_curve_and_the_formula(formula, law, advised, taken):
    g, X, _, noise = three_groups(0)
    age, x = X[:, 0] / 2 + g, X[:, 1] - X[:, 2]
    growth = np.exp((age + x + noise / 2) / 4)
    y = {"square": age**2 + x + noise, "growth": growth, "ceiling": 20 - 1 / growth}[
        law
    ]
    data = pd.DataFrame({"y": y, "z": np.exp(y), "age": age, "x": x, "g": g})
    text = flat(jico.from_formula(formula, data, "g").test_slopes().summary())
    advice = text[text.index("one curve") :].split("[")[0]
    assert advised in advice
    assert taken not in advice


def test_the_verdict_is_short_and_opens_the_notes():
    rng, g = np.random.default_rng(0), np.arange(600) % 12
    X = rng.normal(size=(600, 2))
    test = jico.JICO(g * X[:, 0] + rng.normal(size=600), X, g).test_slopes()
    said = next(wordings(test._data, test._evidence, 0.05))
    assert said in flat(test.summary())
    assert len(said.split()) <= 45
    assert said.count(". ") == 1
    for times, word in [(2, "differ between"), (1, "borderline"), (0.4, "no evidence")]:
        assert word in next(wordings(test._data, test._evidence, times * test.pvalue))


@pytest.mark.parametrize("kept", [10, 10_000])
@pytest.mark.parametrize("power", [1, 8], ids=["symmetric", "skewed"])
def test_the_signs_are_those_of_one_draw_for_each_unit(monkeypatch, kept, power):
    monkeypatch.setattr(flips, "_KEPT", kept)
    shared = flips.Flips(43, seed=5)
    for n_units in (301, 150, 400):
        units = np.random.default_rng(0).permutation(np.arange(2 * n_units) // 2)
        z = np.linspace(-1, 1, n_units)[units] ** power
        signs = np.hstack(list(shared.signs(units, z, step=13)))
        low, high = np.unique(signs)
        assert low * high == pytest.approx(-1)
        assert (high > 1) == (power > 1)
        draws = np.random.default_rng(5).random((43, n_units))
        assert_array_equal(signs < 0, draws.T[units] < high / (high - low))


DESIGNS = {
    "rows": {},
    "clusters": {"clusters": "nested"},
    "crossed clusters": {"clusters": "crossed"},
    "clusters and covariates": {"clusters": "crossed", "adjust": "x0"},
    "own scales": {"scale": "within"},
}


def designed(p, options):
    data = frame((40, 24, 32), p).assign(flat=lambda d: 1.0 * (d.g == "a") * d.x1**2)
    place = np.arange(len(data))
    units = {"nested": data.g + (place % 8).astype(str), "crossed": place % 25}
    if "clusters" in options:
        data[options["clusters"]] = units[options["clusters"]]
    return model(data, **options)


@pytest.mark.parametrize("p", [4, 50, 250])
@pytest.mark.parametrize("options", DESIGNS.values(), ids=DESIGNS)
def test_the_groups_statistics_follow_their_equation(p, options):
    scores = SlopeScores(stack.Stack(designed(p, options)._data.rows))
    scores = scores.at_strengths(np.array([1, -0.5, 0.3])).allowing(
        scores.stack.X[:, :2] ** 2
    )
    some = flips.Flips(20, seed=1)
    z = np.hstack(list(scores.flipped(some)))
    z -= scores._allowed @ (scores._allowed.T @ z)
    r = scores.null.noise.transposed(scores.null.power(z, -0.5))
    for g, statistics in enumerate(scores.by_group(some)):
        X = scores.stack.X[scores.stack.codes == g]
        s = X.T @ r[scores.stack.codes == g]
        unit = np.vdot(X, X) / np.linalg.matrix_rank(X) * np.eye(len(s))
        for statistic, penalty in zip(statistics, [100, 1, 0.01], strict=True):
            solved = np.linalg.solve(X.T @ X + penalty * unit, s)
            assert_allclose(statistic, (s * solved).sum(axis=0), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::jicostats.DataWarning")
@pytest.mark.parametrize("options", DESIGNS.values(), ids=DESIGNS)
def test_wide_rows_give_the_same_in_their_own_span(monkeypatch, options):
    built = designed(250, options)

    def results():
        test = built.test_slopes(n_resamples=99)
        tables = test.groups.drop(columns="reason"), test.terms, test.checks
        return [*tables, built.cross_predict().summary_frame()]

    assert stack.Stack(built._data.rows).narrow.shape[1] < 96
    narrow = results()
    monkeypatch.setattr(stack, "_VERY_WIDE", np.inf)
    for one, other in zip(narrow, results(), strict=True):
        assert_allclose(one, other, rtol=1e-6)
