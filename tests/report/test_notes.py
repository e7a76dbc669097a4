"""The notes of a fit are few, the gravest first, and true of that fit."""

import re

import numpy as np
import pytest
from samples import fitted, flat, frame, model

import jicostats as jico


def notes(res):
    return re.split(r" \[\d+\] ", flat(res.summary()).partition("Notes:")[2])[1:]


def bundled(name):
    about = jico.datasets.describe().set_index("name").loc[name]
    return jico.from_formula(about.formula, jico.datasets.load(name), about.groups)


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_ordinary_data_get_at_most_three_notes(method):
    for built in (bundled("penguins"), model(), model(frame(own=0))):
        assert 1 <= len(notes(getattr(built, method)())) <= 3
    assert notes(fitted()) == []


def test_the_figures_in_the_notes_are_those_of_the_frame():
    res = model().fit_regularized()
    q, text = res.cv.summary_frame().loc["Overall"], " ".join(notes(res))
    interval = f"95% interval {q.total_lower:.3f} to {q.total_upper:.3f}"
    assert f"Q-squared is {q.total:.3f} ({interval})" in text
    assert f"add {q.added:.3f} ({q.added_lower:.3f} to {q.added_upper:.3f})" in text


def test_the_verdict_on_prediction_follows_the_interval():
    verdicts = set()
    for seed in range(8):
        res = model(frame(own=0, noise=7, seed=seed)).fit_cv(gamma=[0.1, 1])
        q, text = res.cv.summary_frame().loc["Overall"], " ".join(notes(res))
        is_open = q.total_lower <= 0 < q.total
        assert ("permutation_test()" in text) == is_open
        assert ("no better" in notes(res)[0]) == (q.total_lower <= 0)
        assert "Do not interpret" not in text
        verdicts.add(is_open)
    assert verdicts == {True, False}
    overfitted = model(frame(p=20, noise=1e3)).fit(joint_rank=1, individual_rank=1)
    assert "Do not interpret" in notes(overfitted)[0]


def test_a_group_that_its_own_model_predicts_much_better_comes_first():
    """One penalty cannot suit a nearly exact group and two noisy ones."""
    rng, g = np.random.default_rng(0), np.repeat(["exact", "b", "c"], 40)
    X, slopes = rng.normal(size=(120, 20)), rng.normal(size=(2, 20)) / 4
    y = np.where(g == "exact", X @ slopes[0], X @ slopes[1])
    y += np.where(g == "exact", 0.1, 1) * rng.normal(size=120)
    res = jico.JICO(y, X, g).fit_regularized()
    q = res.cv.summary_frame().loc["exact"]
    first = notes(res)[0]
    assert first.startswith("'exact' ")
    assert "own_only" in first
    assert f" {(1 - q.own_only) / (1 - q.total):.0%} " in first
    assert "So " not in first
    assert "much better" not in flat(model(frame(own=0)).fit_regularized().summary())


def test_a_split_that_the_data_do_not_settle_gets_its_range():
    res = bundled("adas_synthetic").fit_regularized()
    table, total = res.cv.table, res.cv.qsquared().total["Overall"]
    chosen = table.loc[res.cv.best]
    table["q"] = 1 - (1 - total) * table.mse / chosen.mse
    pooled = table.query("own_strength == 0 and individual_penalty == inf")
    good = table[table.mse <= chosen.mse + chosen.se]
    shares = good.joint_penalty.map(pooled.set_index("joint_penalty").q) / good.q
    assert "do not settle the split" in notes(res)[0]
    assert f"from {abs(shares.min()):.0%} to {shares.max():.0%}" in notes(res)[0]
    assert "not settle" not in flat(bundled("penguins").fit_regularized().summary())


def test_shares_that_cancel_are_not_printed():
    data = frame((80, 80, 80), own=0)
    data.loc[data.g == "c", "y"] *= 0.02
    res = model(data).fit_regularized(joint_penalty=1)
    shares, rows = res.explained_variance()["y"], res.summary().tables[1].data
    assert shares.joint["c"] < -10
    assert rows[3][-2:] == ["<0", "n/a"]
    assert float(rows[1][-2]) == pytest.approx(100 * shares.joint["a"], abs=0.05)
