"""The regularised fit against its formulas, solved densely, and against Ridge."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import frame, model
from sklearn.linear_model import Ridge

import jicostats as jico


def standardised(data):
    centred = data.drop(columns="g") - data.groupby("g").transform("mean")
    X, y = centred.drop(columns="y").to_numpy(), centred["y"].to_numpy()
    sd = np.sqrt((X**2).sum(axis=0) / (len(X) - data.g.nunique()))
    return X / sd, y, sd


def dense(data, joint, strength, own):
    X, y, sd = standardised(data)
    p = X.shape[1]

    def ridge(X, y, penalty):
        if penalty == np.inf:
            return np.zeros(p)
        if penalty == 0:
            return np.linalg.pinv(X, rcond=1e-10) @ y
        return np.linalg.solve(X.T @ X + penalty * p * np.eye(p), X.T @ y)

    beta, slopes = ridge(X, y, joint), []
    for g in sorted(set(data.g)):
        Xg, yg = X[data.g == g], y[data.g == g]
        score = Xg @ beta
        c = 1 + strength * (score @ yg / (score @ score) - 1) if score.any() else 1
        slopes.append(c * beta + ridge(Xg, yg - c * score, own))
    return beta / sd, np.transpose(slopes) / sd[:, None]


@pytest.mark.parametrize("p", [5, 25, 100])
@pytest.mark.parametrize("joint", [0, 0.3, np.inf])
@pytest.mark.parametrize(
    ("strength", "own"), [(0, 2), (0.5, 0), (1, np.inf), (1, 0.01)]
)
def test_fixed_settings_agree_with_the_dense_formulas(p, joint, strength, own):
    data = frame(p=p)
    res = model(data).fit_regularized(
        joint_penalty=joint, own_strength=strength, individual_penalty=own
    )
    beta, slopes = dense(data, joint, strength, own)
    assert_allclose(res.joint_params["a"], beta, atol=1e-9)
    assert_allclose(res.params[1:], slopes, atol=1e-9)
    assert res.strength.isna().all() == (joint == np.inf)
    assert res.cv is None


def test_the_special_cases_are_ridge_pooled_and_per_group():
    data = frame(p=20)
    X, y, sd = standardised(data)
    fit, ridge = model(data).fit_regularized, Ridge(0.7 * 20, fit_intercept=False)
    pooled = fit(joint_penalty=0.7, own_strength=0, individual_penalty=np.inf)
    assert_allclose(pooled.params["b"][1:], ridge.fit(X, y).coef_ / sd)
    apart, b = fit(joint_penalty=np.inf, individual_penalty=0.7), data.g == "b"
    assert_allclose(apart.params["b"][1:], ridge.fit(X[b], y[b]).coef_ / sd)


def test_it_is_a_jico_model_with_a_strength_per_group():
    data = frame(p=8)
    res = model(data).fit_regularized()
    parts, sd = res.decompose(), standardised(data)[2]
    beta = res.joint_params["a"] * sd
    for g in "abc":
        assert_allclose(parts.J[g] @ parts.A[g].T, 0, atol=1e-10)
        along = (res.params[g][1:] * sd) @ beta / (beta @ beta)
        assert res.strength[g] == pytest.approx(along)
    assert_allclose(parts.response.sum(axis=1), data.y)
    assert res.check_identifiability().passed
    assert not hasattr(res, "gamma")


def test_held_out_errors_are_those_of_refitting_each_fold():
    data = frame(p=30)
    folds = [
        (np.flatnonzero(~m), np.flatnonzero(m)) for m in np.arange(72) % 3 == np.c_[:3]
    ]
    table = model(data).fit_regularized(folds=folds).cv.table
    assert len(table) == 1740
    for _, row in table.sample(8, random_state=0).iterrows():
        errors = [
            data.y.iloc[test]
            - model(data.iloc[train])
            .fit_regularized(**row[:3])
            .predict(data.iloc[test])
            for train, test in folds
        ]
        assert row.mse == pytest.approx((pd.concat(errors) ** 2).mean(), rel=1e-8)


def test_penguins_share_their_slopes_whatever_the_seed():
    built = jico.from_formula(
        "body_mass_g ~ .", jico.datasets.load("penguins"), "species"
    )
    for seed in range(5):
        res = built.fit_regularized(seed=seed)
        shares = res.explained_variance().loc["Overall", "y"]
        assert shares.individual < 0.1 * shares.joint
        assert res.strength.idxmin() == "Chinstrap"


@pytest.mark.parametrize(
    "wrong", [{"joint_penalty": -1}, {"own_strength": 2}, {"individual_penalty": []}]
)
def test_settings_out_of_range_are_refused(wrong):
    with pytest.raises(
        ValueError, match=f"{next(iter(wrong))} must be a number from 0"
    ):
        model().fit_regularized(**wrong)
