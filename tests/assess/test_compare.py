"""compare() against plain refits, scikit-learn's methods and the paper formulas."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TINY_GROUP, flat, frame, model
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

from jicostats._assess.comparison.methods import PENALTIES
from jicostats._assess.comparison.splits import random_splits
from jicostats._sources.folds import assign_folds

DATA = frame((40, 30, 25), p=4, noise=2)
CODES = np.unique(DATA["g"], return_inverse=True)[1]
SPLITS = random_splits(CODES, None, 3, 0.2, 0)


@pytest.fixture(scope="module")
def found():
    return model(DATA).compare(n_splits=3)


def by_group(squares):
    return [*squares.groupby(DATA["g"]).mean(), squares.mean()]


@pytest.mark.parametrize(
    ("method", "fit"),
    [
        ("JICO gamma=0.25", lambda m: m.fit(gamma=0.25)),
        ("JICO gamma=inf", lambda m: m.fit(gamma="pcr")),
        ("JICO tuned", lambda m: m.fit()),
        ("JICO average", lambda m: m.fit().cv.average()),
        ("Group means", lambda m: m.fit(gamma=1, joint_rank=0, individual_rank=0)),
    ],
)
def test_rows_are_plain_fits_with_nadeau_and_bengios_errors(found, method, fit):
    errors, overlap = [], []
    for train, test in ((DATA.iloc[a], DATA.iloc[b]) for a, b in SPLITS):
        errors.append(by_group((test["y"] - fit(model(train)).predict(test)) ** 2))
        ratios = test.groupby("g").size() / train.groupby("g").size()
        overlap.append([*ratios, len(test) / len(train)])
    variance = np.var(errors, axis=0, ddof=1) * (1 / 3 + np.mean(overlap, axis=0))
    assert_allclose(found.table.loc[method], np.mean(errors, axis=0), rtol=1e-8)
    assert_allclose(found.se.loc[method], np.sqrt(variance), rtol=1e-7)
    by_split = found.errors.set_index(["method", "split"]).sort_index().loc[method]
    assert_allclose(by_split, errors, rtol=1e-8)


def test_choices_are_those_of_plain_fits(found):
    for split, (train, _) in enumerate(SPLITS):
        built = model(DATA.iloc[train])
        searches = built.fit().cv, built.fit_regularized().cv
        expected = pd.concat(cv.table.iloc[cv.best, :3] for cv in searches)
        assert found.choices.loc[split].to_dict() == expected.to_dict()


def test_every_method_is_printed_for_every_group():
    data = frame((12,) * 6, p=3).replace({"g": {"a": "split"}})
    found = model(data).compare(n_splits=2, fit={"gamma": 1})
    assert found.errors.columns.is_unique
    printed = pd.concat(
        (
            pd.DataFrame(t.data[1:], columns=t.data[0])
            for t in found.summary().tables[2:]
        ),
        axis=1,
    ).drop(columns="Method")
    means = printed.apply(lambda cells: cells.str.split().str[0].astype(float))
    assert list(means) == list(found.table)
    assert_allclose(means, found.table, rtol=5e-3)


def ridge(X, y, new):
    # One target per penalty.
    alphas = PENALTIES[1:] * (X**2).sum()
    targets = np.tile(y[:, None], len(alphas))
    return Ridge(alphas, solver="svd").fit(X, targets).predict(new).T


def pls(X, y, new):
    return [PLSRegression(k, scale=False).fit(X, y).predict(new) for k in (1, 2, 3, 4)]


def pcr(X, y, new):
    steps = (make_pipeline(PCA(k), LinearRegression()) for k in (1, 2, 3, 4))
    return [each.fit(X, y).predict(new) for each in steps]


def path_squares(path, train, test, pooled):
    """Squared errors, rows by settings, the first of which has no slopes."""
    means = train.groupby("g").mean()
    centred = [d.drop(columns="g") - means.loc[d["g"]].values for d in (train, test)]
    sd = centred[0].std().where(lambda s: s.index != "y", 1)
    fit, new, blocks = centred[0] / sd, centred[1] / sd, []
    for groups in ["abc"] if pooled else "abc":
        a, b = fit[train["g"].isin([*groups])], new[test["g"].isin([*groups])]
        predicted = path(a.values[:, :-1], a["y"].to_numpy(), b.values[:, :-1])
        errors = b["y"].to_numpy() - np.vstack([np.zeros(len(b)), predicted])
        blocks.append(pd.DataFrame(errors.T**2, b.index))
    return blocks


@pytest.mark.parametrize("how", ["pooled", "per group"])
@pytest.mark.parametrize(
    ("name", "path"), [("Ridge", ridge), ("PLS", pls), ("PCR", pcr)]
)
def test_baselines_are_scikit_learns_tuned_inside_the_split(found, name, path, how):
    errors, pooled = [], how == "pooled"
    for a, b in SPLITS:
        train, fold = DATA.iloc[a], assign_folds(CODES[a], None, 10, 0)
        tuning = [
            path_squares(path, train[fold != f], train[fold == f], pooled)
            for f in range(10)
        ]
        best = [pd.concat(own).sum().idxmin() for own in zip(*tuning, strict=True)]
        final = path_squares(path, train, DATA.iloc[b], pooled)
        errors.append(by_group(pd.concat(map(pd.DataFrame.get, final, best))))
    assert_allclose(
        found.table.loc[f"{name} {how}"], np.mean(errors, axis=0), rtol=1e-7
    )


def test_splits_are_stratified_and_keep_clusters_whole():
    for train, test in SPLITS:
        assert np.bincount(CODES[test]).tolist() == [8, 6, 5]
        assert sorted([*train, *test]) == list(range(95))
    clusters = np.arange(95) // 3
    for train, test in random_splits(CODES, clusters, 20, 0.2, 0):
        assert not set(clusters[train]) & set(clusters[test])


def test_jobs_change_nothing_and_the_seed_does(found):
    assert model(DATA).compare(n_splits=3, n_jobs=2).table.equals(found.table)
    assert not model(DATA).compare(n_splits=3, seed=1).table.equals(found.table)


def test_it_says_when_nothing_helps():
    noise = DATA.assign(y=np.random.default_rng(0).normal(size=len(DATA)))
    text = flat(model(noise).compare(n_splits=5).summary())
    assert "[1] No clear winner" in text
    assert "No method beats the group means" in text


@TINY_GROUP
def test_a_group_of_one_row_is_not_tested():
    found = model(frame((30, 20, 1))).compare(n_splits=2)
    assert found.table.isna().all().tolist() == [False, False, True, False]
    assert found.errors.c.isna().all()
    assert re.search("too small[^.]*'c'", flat(found.summary()))
    assert max(map(len, str(found.summary()).splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_splits": 1}, "n_splits.* 2.* 1"),
        ({"test_size": 20}, "test_size.*0 and 1.* 20"),
        ({"test_size": 0.001}, "test_size=0.001.* 1/95"),
        ({"test_size": 0.99}, "test_size=0.99.* 38/40"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        model(DATA).compare(**options)
