import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import fitted, flat, frame, model
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.stats.multitest import multipletests

import jicostats as jico
from jicostats._assess.effects import borrowed, mixed_model
from jicostats._assess.shared.groups import groups_of_rows

KINDS = pytest.mark.parametrize("kind", ["partial", "marginal"])
TERMS = [f"x{j}" for j in range(5)]


def study(sizes=(60, 48, 36), p=5, seed=0):
    data, rng = frame(sizes, p, seed=seed), np.random.default_rng(9)
    age = data["x0"] + rng.normal(size=len(data))
    return data.assign(
        y=data["y"] + age * data["g"].map({"a": 1, "b": 0, "c": -1}).fillna(0),
        age=age,
        w=rng.uniform(0.3, 3, len(data)),
        unit=data.groupby("g").cumcount() // 3,
    )


def built(data, suffix="", groups="g", **options):
    predictors = " + ".join(data.filter(regex=r"^x\d"))
    return jico.from_formula(f"y ~ {predictors}{suffix}", data, groups, **options)


def classical_variance(fit, term, units):
    """Under equal noise, of which a cluster's rows share what varies between them."""
    w = np.linalg.pinv(fit.model.exog)[fit.model.exog_names.index(term)]
    if units is None:
        return fit.mse_resid * w @ w
    within = fit.resid.groupby(units).var().mean() * fit.nobs / fit.df_resid
    shared = max(fit.mse_resid - within, 0.0)
    V = shared * np.equal.outer(*[units.to_numpy()] * 2)
    np.fill_diagonal(V, fit.mse_resid)
    return w @ V @ w


@KINDS
@pytest.mark.parametrize("clusters", [None, "unit"])
def test_carriers_with_equal_responses_keep_an_error(kind, clusters):
    data = study((240,))[["y", "g", "unit"]].assign(x0=1.0 * (np.arange(240) < 24))
    data["y"] = np.minimum(data["y"] - data["y"].median(), 0) * (1 - data["x0"])
    effects = built(data, clusters=clusters).estimate_effects(kind=kind)
    fit = smf.ols("y ~ x0", data).fit()
    classical = classical_variance(fit, "x0", data["unit"] if clusters else None)
    assert effects.bse.loc["x0", "a"] ** 2 == pytest.approx(0.75 * classical)
    assert effects.bse.loc["x0", "a"] > 2 * fit.HC3_se["x0"]


@pytest.mark.parametrize("suffix", ["", " - 1"])
@pytest.mark.parametrize("clusters", [None, "unit"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_marginal_slopes_are_those_of_statsmodels(weights, clusters, suffix):
    data = study()
    options = {"adjust": "age", "weights": weights, "clusters": clusters}
    effects = built(data, suffix, **options).estimate_effects(kind="marginal")
    for g, rows in data.groupby("g"):
        errors = {"cov_type": "HC3"}
        if clusters:
            errors = {"cov_type": "cluster", "cov_kwds": {"groups": rows["unit"]}}
        root = np.sqrt(rows["w"]) if weights else 1
        weighted = rows[["y", "age", *TERMS]].mul(root, axis=0).assign(one=root)
        for term in [*TERMS, "age"]:
            formula = f"y ~ {term} + age{suffix or ' + one - 1'}"
            fit = smf.ols(formula, weighted).fit(**errors)
            assert effects.params.loc[term, g] == pytest.approx(fit.params[term], 1e-9)
            classical = classical_variance(
                fit, term, rows["unit"] if clusters else None
            )
            se = max(fit.bse[term], np.sqrt(0.75 * classical))
            assert effects.bse.loc[term, g] == pytest.approx(se, 1e-9)


def test_the_mean_and_its_error_allow_for_clusters_in_several_groups():
    data = study((90, 90, 90))
    effects = built(data, clusters="unit").estimate_effects(kind="marginal")
    fit = smf.ols("y ~ 0 + g + g:x0", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["unit"], "use_correction": False}
    )
    covariance = fit.cov_params().to_numpy()[3:, 3:]
    df = effects.df.loc["x0"].to_numpy()
    a = np.sqrt(30 / 29 * 89 / 88 * (1 + 1 / df)) / 3
    overall = effects.overall().loc["x0"]
    assert overall["slope"] == pytest.approx(fit.params.iloc[3:].mean())
    assert overall["se"] == pytest.approx(np.sqrt(a @ covariance @ a))


def dense_model(data, p):
    """Contrasts of each group's rows, free of the intercept and of age."""
    blocks = []
    for _, rows in data.groupby("g"):
        white = np.diag(np.sqrt(rows["w"]))
        fixed = white @ np.column_stack([np.ones(len(rows)), rows["age"]])
        contrasts = np.linalg.svd(fixed)[0][:, 2:].T
        blocks.append(
            (contrasts, white @ rows.iloc[:, :p].to_numpy(), white @ rows["y"])
        )
    return blocks


def neighbours(X, j):
    """Forward selection among the other columns and the components less column j."""
    _, s, Vt = np.linalg.svd(X, full_matrices=False)
    loadings = Vt[(s**2 > np.mean(s**2)) | (2 * len(s) <= len(X))].T
    loadings[j] = 0
    candidates = [*np.delete(X, j, axis=1).T, *(X @ loadings).T]
    near, left = [], X[:, j] @ X[:, j]
    for _ in range(3):
        each = [np.column_stack([*near, c]) for c in candidates]
        sums = [np.sum((X[:, j] - N @ np.linalg.pinv(N) @ X[:, j]) ** 2) for N in each]
        if min(sums) < 0.7 * left:
            best = candidates[np.argmin(sums)]
            near.append(best * np.linalg.norm(X[:, j]) / np.linalg.norm(best))
            left = min(sums)
    return np.reshape(near, (-1, len(X))).T, left


def fitted_model(data, clusters):
    """The package's groups and model, and the units of its variances and slopes."""
    rows = built(data, adjust="age", weights="w", clusters=clusters)._data.rows
    groups, units, _ = groups_of_rows(rows)
    mixed = mixed_model.fit_mixed_model(groups, [g.adjusted() for g in groups])
    first = data[data["g"] == "a"]
    y = (first["y"] - np.average(first["y"], weights=first["w"])) * np.sqrt(first["w"])
    y_unit = np.linalg.norm(y) / np.linalg.norm(groups[0].y)
    return groups, mixed, y_unit**2, units[:-1]


@pytest.mark.parametrize(
    ("sizes", "p", "clusters"),
    [((60, 48, 36), 5, None), ((20, 16, 12), 70, None), ((20, 16, 12), 70, "subject")],
)
def test_borrowed_slopes_are_those_of_a_dense_oracle(sizes, p, clusters, monkeypatch):
    monkeypatch.setattr(mixed_model, "_SETTLED", 1e-11)
    monkeypatch.setattr(mixed_model, "_STEPS", 5000)
    data = study(sizes, p)
    data["x1"] += 2 * data["x2"]
    if clusters:
        data["subject"] = data.groupby("g").cumcount()
    options = {"adjust": "age", "weights": "w", "clusters": clusters}
    effects = built(data, **options).estimate_effects(method="mixed")
    groups, mixed, squared_unit, units = fitted_model(data, clusters)
    noise = mixed.noise * squared_unit
    tau = mixed.tau
    omega = mixed.omega
    blocks = dense_model(data, p)
    C = block_diag(*(c for c, _, _ in blocks))
    B = C @ block_diag(*(X * units for _, X, _ in blocks))
    y = C @ np.concatenate([y for _, _, y in blocks])
    group = np.repeat(range(3), np.subtract(sizes, 2))
    shared, apart = np.kron(np.ones((3, 3)), np.eye(p)), np.eye(3 * p)
    D = np.diag(noise[group])
    same = np.equal.outer(*[np.concatenate([np.arange(n) for n in sizes])] * 2)
    levels = mixed.psi * squared_unit * C @ same @ C.T * bool(clusters)

    # The variances are a fixed point of the penalised updates.
    P = np.linalg.inv(B @ (tau * shared + omega * apart) @ B.T + D + levels)
    r = P @ y
    parts = [(tau, B @ shared @ B.T), (omega, B @ apart @ B.T)]
    for theta, S in parts + [(1, levels)] * bool(clusters):
        f = theta * np.trace(P @ S)
        assert theta * (r @ S @ r) / f * (1 + 1 / f) == pytest.approx(1, abs=1e-7)
    squares, left = (
        noise**2 * np.bincount(group, r**2),
        np.bincount(group, np.diag(P @ D)),
    )
    pooled = squares.sum() / left.sum() * (1 + 1 / left.sum())
    assert_allclose((squares + 2 * pooled) / (left + 2), noise, rtol=1e-7)

    # Outstanding slopes get a variance of their own. They are sought without levels.
    plain = mixed.without_levels()
    V = B @ (plain.tau * shared + plain.omega * apart) @ B.T
    P = np.linalg.inv(V + np.diag(plain.noise[group] * squared_unit))
    r = P @ y
    tau, omega = max(tau, plain.tau), max(omega, plain.omega)
    prior = tau * shared + omega * apart
    for j in range(p):
        for members in (*np.eye(3), np.ones(3)):
            slopes = np.kron(members, np.eye(p)[j])
            x, tests = B @ slopes, p * (1 if members.all() else 3)
            if stats.chi2.sf((x @ r) ** 2 / (x @ P @ x), 1) * tests <= 0.25:
                prior = prior + np.outer(slopes, slopes) * (x @ r / (x @ P @ x)) ** 2
    assert not np.allclose(prior, tau * shared + omega * apart) or p == 5
    row_noise = np.repeat(noise, sizes)
    errors = C.T @ D @ r / np.sqrt(np.diag(C.T @ P @ C) * row_noise)

    def robust(W):
        values, vectors = np.linalg.eigh((W.T * (errors**2 - row_noise)) @ W)
        return np.diag(vectors * values.clip(0) @ vectors.T) + W.T**2 @ row_noise

    def between(j, g, h, chosen):
        """A covariance of the model, for slopes as the oracle has them."""
        single = [np.arange(p)[:, None]]
        some = borrowed.Borrowed(mixed, groups, np.array(chosen), single, False)
        block = some.block(np.array([[j]]))
        slopes = block.slopes(np.ones_like(block.known))
        return slopes.between[0, chosen.index(g), h, 0, 0]

    for j in range(p):
        Z = B[:, j::p]
        near, left = neighbours(B @ np.tile(np.eye(p), (3, 1)), j)
        assert near.size or j not in (1, 2)
        wide = y @ y / left * near @ near.T * (group[:, None] == group)
        independent = mixed.psi * squared_unit * bool(clusters) * np.eye(len(y))
        Q = np.linalg.inv(10 * (B @ prior @ B.T + wide + independent) + D)
        W = Q @ Z @ np.linalg.inv(Z.T @ Q @ Z)
        leak = W.T @ B
        leak[:, j::p] = 0
        bias = leak @ prior @ leak.T + W.T @ wide @ W
        assert_allclose(effects.params.iloc[j], W.T @ y * units[j], rtol=1e-6)
        if not clusters:
            se = np.sqrt(np.diag(bias) + robust(C.T @ W))
            assert_allclose(effects.bse.iloc[j], se * units[j], rtol=1e-6)

        # Each borrowed slope is correlated with the others, and with least squares.
        covariance = bias + W.T @ (D + levels) @ W
        for g, h in [(0, 1), (2, 0)]:
            assert between(j, g, h, [0, 1, 2]) == pytest.approx(covariance[g, h], 1e-6)
        if p == 5:
            own = np.linalg.pinv(B[:, :p])[j]
            assert between(j, 2, 0, [2]) == pytest.approx(W[:, 2] @ D @ own, 1e-6)

    assert effects.params.loc["age"].isna().all()
    assert effects.reasons.loc["age"].str.contains("a covariate").all()


@pytest.mark.parametrize("slope", [0, 10])
@pytest.mark.parametrize("clusters", [None, "unit"])
def test_many_groups_borrow_without_forming_their_weights(clusters, slope, monkeypatch):
    data = study((480,)).assign(g=np.arange(480) // 16)
    data["unit"] = np.arange(480) // 2
    data["y"] += slope * (data["x3"] + data["x4"])
    data["x1"] += 2 * data["x2"]
    many = built(data, " + I(x0 ** 2)", clusters=clusters)
    factored = many.estimate_effects(method="mixed")
    few = []
    are_few = borrowed._are_few
    monkeypatch.setattr(borrowed, "_are_few", lambda *size: few.append(are_few(*size)))
    dense = many.estimate_effects(method="mixed")
    assert few == [True]
    assert_frame_equal(factored.bse, dense.bse, rtol=1e-7)
    assert_frame_equal(factored.overall(), dense.overall(), rtol=1e-7)
    assert_frame_equal(factored.by_variable(), dense.by_variable(), rtol=1e-7)


def test_factors_cost_borrowed_slopes_no_more_than_their_columns_do():
    rng = np.random.default_rng(0)
    data = frame((40, 40, 40), p=200)
    data[["f", "h", "k"]] = rng.choice(list("uvwx"), (120, 3))
    data["y"] += 3 * (data["f"] == "v")
    flags = pd.get_dummies(data, columns=["f", "h", "k"], drop_first=True, dtype=float)
    effects = model(data).estimate_effects()
    expected = model(flags).estimate_effects()
    assert_allclose(effects.bse.loc[TERMS], expected.bse.loc[TERMS], rtol=0.15)
    assert effects.by_variable().loc["f", "adjusted"] < 0.05


def test_with_many_rows_borrowed_slopes_are_least_squares():
    data = study((6000, 5000, 4000))
    effects = built(data, adjust="age").estimate_effects(method="mixed")
    for g, rows in data.groupby("g"):
        fit = smf.ols(f"y ~ {' + '.join(TERMS)} + age", rows).fit(cov_type="HC3")
        gap = (effects.params[g] - fit.params).abs() / fit.bse
        assert (gap[TERMS] < 0.01).all()
        assert_allclose(effects.bse[g][TERMS], fit.bse[TERMS], rtol=0.05)


@pytest.mark.filterwarnings("ignore:The response 'y' is an exact")
def test_an_exact_fit_shows_no_error():
    with pytest.warns(jico.DataWarning, match="fitted exactly"):
        effects = model(frame(own=0, noise=0)).estimate_effects()
    assert set(effects.by_variable()["reading"]) == {"not tested"}


def test_clusters_of_copies_count_as_single_rows():
    data, rng = frame((40, 40, 40)), np.random.default_rng(0)
    copies = pd.concat([data] * 4).reset_index()
    copies["y"] += rng.normal(size=len(copies)) / 100
    once = model(data).estimate_effects()
    repeated = model(copies, clusters="id").estimate_effects()
    assert ((repeated.params - once.params).abs() < once.bse / 4).all(axis=None)
    assert_allclose(repeated.bse, once.bse, rtol=0.2)


def test_penguins_differ_in_sex_alone():
    data = jico.datasets.load("penguins").drop(columns=["island", "year"])
    effects = jico.from_formula("body_mass_g ~ .", data, "species").estimate_effects()
    readings = effects.by_variable()["reading"]
    assert list(readings.index[readings == "differs"]) == ["sex"]
    assert "1 differing between groups ('sex')" in flat(effects.summary())


def test_a_near_duplicate_does_not_inherit_an_effect():
    findings = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(90, 150))
        X[:, 1] = X[:, 0] + 0.15 * X[:, 1]
        y = X[:, 0] + X[:, 2] + rng.normal(size=90) / 2
        overall = jico.JICO(y, X, np.arange(90) % 3).estimate_effects().overall()
        assert overall["reading"].iloc[1] == "no evidence"
        findings += overall["reading"].iloc[2] != "no evidence"
    assert findings == 8


@pytest.mark.parametrize(("p", "other"), [(30, 1), (2500, 1900)])
@pytest.mark.parametrize("groups", [[0, 1, 2], [0]])
def test_a_close_pair_keeps_its_opposite_effects(p, other, groups):
    rng, g = np.random.default_rng(0), np.arange(90) % 3
    X = rng.normal(size=(90, p))
    change = X[:, other] / 20
    X[:, other] = X[:, 0] + change
    slopes = 30.0 * np.isin(range(3), groups)
    effects = jico.JICO(
        slopes[g] * change + rng.normal(size=90), X, g
    ).estimate_effects()
    for j, truth in ((0, -slopes), (other, slopes)):
        assert (abs(effects.params.iloc[j] - truth) < 2.5 * effects.bse.iloc[j]).all()
        assert (effects.bse.iloc[j] < 15).all()


def test_the_overall_table_follows_from_the_groups():
    data = study()
    effects = built(data, adjust="age").estimate_effects(
        kind="marginal", correction="fdr_bh"
    )
    overall, shares = effects.overall(), np.array([60, 48, 36]) / 144
    assert_allclose(overall["slope"], effects.params @ shares)
    parts = (effects.bse * shares) ** 2
    assert_allclose(overall["se"] ** 2, parts.sum(axis=1))
    df = parts.sum(axis=1) ** 2 / (parts**2 / effects.df).sum(axis=1)
    assert_allclose(
        overall["upper"], overall["slope"] + stats.t.ppf(0.975, df) * overall["se"]
    )
    precision = effects.bse**-2
    common = (effects.params * precision).sum(axis=1) / precision.sum(axis=1)
    t = effects.params.sub(common, axis=0).abs() / effects.bse
    wald = (stats.norm.isf(stats.t.sf(t, effects.df)) ** 2).sum(axis=1)
    assert_allclose(overall["pvalue_differs"], stats.chi2.sf(wald, 2))
    for raw, adjusted in (
        ("pvalue", "adjusted"),
        ("pvalue_differs", "adjusted_differs"),
    ):
        expected = multipletests(overall[raw][:5], method="fdr_bh")[1]
        assert_allclose(overall[adjusted], [*expected, overall[raw]["age"]])
    tidy = effects.summary_frame(0.1).set_index(["term", "group"]).loc["x1", "b"]
    half = stats.t.ppf(0.95, effects.df.loc["x1", "b"]) * tidy["se"]
    assert tidy["lower"] == pytest.approx(effects.params.loc["x1", "b"] - half)
    assert effects.conf_int(0.1).loc["x1", ("lower", "b")] == tidy["lower"]


def test_each_reading():
    rng, g = np.random.default_rng(0), np.repeat([0, 1, 2], [600, 15, 15])
    X = rng.normal(size=(630, 4))
    y = 2 * X[:, 0] + 0.15 * X[:, 1] + 3 * X[:, 2] * (g == 1) + rng.normal(size=630)
    readings = jico.JICO(y, X, g).estimate_effects().overall()["reading"]
    assert readings.tolist() == ["shared", "overall only", "differs", "no evidence"]


@KINDS
@pytest.mark.parametrize("scale", [False, "within", "group"])
def test_slopes_are_in_the_units_of_the_data_under_every_scale(kind, scale):
    data = frame()
    expected = model(data).estimate_effects(kind=kind)
    data[["y", "x0"]] *= [1e6, 1e-3]
    effects = model(data, scale=scale).estimate_effects(kind=kind)
    factors = np.array([1e9, 1e6, 1e6, 1e6, 1e6])[:, None]
    assert_allclose(effects.params, expected.params * factors, rtol=1e-7)
    assert_allclose(effects.bse, expected.bse * factors, rtol=1e-7)


@KINDS
def test_a_subset_and_a_single_group(kind):
    data = frame()
    effects = model(data, subset=data["g"] == "a").estimate_effects(kind=kind)
    alone = jico.from_formula("y ~ . - g", data[data["g"] == "a"], None)
    assert_allclose(effects.bse, alone.estimate_effects(kind=kind).bse)
    assert_allclose(effects.overall()["se"], effects.bse["a"])
    assert effects.overall()["pvalue_differs"].isna().all()
    found = (effects.by_variable()["adjusted"] <= 0.05).sum()
    assert f"{found} of 5 predictors" in flat(effects.summary())


@pytest.mark.parametrize("way", [{"kind": "marginal"}, {"method": "mixed"}, {}])
def test_slopes_that_a_group_cannot_give_have_a_reason(way):
    data = frame((40, 40, 40, 40, 5))
    data.loc[data["g"] == "a", "x0"] = 3
    data.loc[data["g"] == "b", "x1"] = 1.0 * (np.arange(40) < 3)
    data.loc[data["g"] == "d", "y"] = 1
    with pytest.warns(jico.DataWarning, match="No slopes in 'e': fewer than 6 rows"):
        effects = model(data).estimate_effects(**way)
    reasons = effects.reasons
    assert reasons.loc["x0", "a"] == "constant in the group"
    assert reasons.loc["x1", "b"] == "varies in fewer than 5 rows" * bool(way)
    assert set(reasons["d"]) == {"the response does not vary"}
    assert (reasons != "").to_numpy().sum() == 11 + bool(way)
    for values in (effects.params, effects.bse, effects.pvalues):
        assert values.isna().equals(reasons != "")
    assert effects.overall().loc["x0", "slope"] == pytest.approx(
        effects.params.loc["x0"].mean()
    )


@KINDS
def test_too_few_clusters(kind):
    data = study((60, 48, 15))
    with pytest.warns(jico.DataWarning, match="'c': fewer than 6 clusters"):
        effects = built(data, clusters="unit").estimate_effects(kind=kind)
    assert effects.bse.isna().sum().tolist() == [0, 0, 5]


@pytest.mark.parametrize(
    ("p", "copied"), [(5, "x0 + x1"), (30, "x0 + x1"), (90, "-2 * x0")]
)
def test_collinear_predictors_have_no_partial_slope(p, copied):
    data = frame(p=p)
    data["x3"] = data.eval(copied)
    with pytest.warns(jico.DataWarning, match="exactly collinear"):
        params = model(data).estimate_effects().params
    expected = {"x3", *(term for term in ("x0", "x1") if term in copied)}
    assert set(params.index[params.isna().any(axis=1)]) == expected
    assert model(data).estimate_effects(kind="marginal").params.notna().all(axis=None)


def test_a_covariate_that_is_collinear_in_one_group():
    data = study()
    data["age"] = data["age"].where(data["g"] != "b", data["x2"] - data["x4"])
    reasons = built(data, adjust="age").estimate_effects().reasons
    assert list(reasons.index[reasons["b"] != ""]) == ["x2", "x4", "age"]
    assert (reasons[["a", "c"]] == "").all(axis=None)


def test_the_same_rows_in_every_group_are_not_taken_for_collinear_columns():
    rng = np.random.default_rng(0)
    X = np.tile(rng.normal(size=(20, 30)), (3, 1))
    effects = jico.JICO(rng.normal(size=60), X, np.arange(60) // 20).estimate_effects()
    assert effects.params.notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:'x1' was imputed in 33%")
def test_imputed_values_are_no_evidence():
    data = study()
    data.loc[(data["g"] == "c") & (data["unit"] < 4), "x1"] = np.nan
    formula = "y ~ x0 + I(x1**3) + x2"

    def effects(kind, missing, rows=data):
        built = jico.from_formula(formula, rows, "g", adjust="age", missing=missing)
        return built.estimate_effects(kind=kind)

    assert_allclose(effects("partial", "impute").bse, effects("partial", "drop").bse)
    assert "132 of the 144 rows" in flat(effects("partial", "impute").summary())
    marginal = effects("marginal", "impute").bse
    assert_allclose(marginal.iloc[1], effects("marginal", "drop").bse.iloc[1])
    everyone = effects("marginal", "drop", data.fillna({"x1": 0})).bse
    assert_allclose(marginal.iloc[[0, 2, 3]], everyone.iloc[[0, 2, 3]])


def test_a_group_that_never_measured_a_predictor():
    data = frame()
    data.loc[data["g"] == "c", "x1"] = np.nan
    with pytest.warns(jico.DataWarning, match="imputed in 100% of the rows of 'c'"):
        built = model(data, missing="impute")
    with pytest.warns(jico.DataWarning, match="No slopes in 'c'.*imputed"):
        assert built.estimate_effects().params.isna().sum().tolist() == [0, 0, 5]
    reasons = built.estimate_effects(kind="marginal").reasons
    assert list(reasons.index[reasons["c"] != ""]) == ["x1"]


def test_scattered_missing_values_among_many_predictors_are_warned_of():
    data = frame(p=60)
    lacking = np.random.default_rng(0).random((72, 60)) < 0.04
    data.iloc[:, :60] = data.iloc[:, :60].mask(lacking)
    with pytest.warns(jico.DataWarning, match="as if they had been observed"):
        effects = model(data, missing="impute").estimate_effects()
    assert effects.params.notna().all(axis=None)


@pytest.mark.parametrize("suffix", ["", " - 1"])
def test_moments_and_dask_give_model_based_errors(suffix):
    data, options = study().reset_index(drop=True), {"adjust": "age"}
    formula = f"y ~ {' + '.join(TERMS)}{suffix}"
    lazy = jico.from_formula(formula, dd.from_pandas(data, 3), "g", **options)
    summed = jico.JICO.from_moments(
        jico.Moments.from_formula(formula, data, "g", **options)
    )
    rows = data[data["g"] == "b"]
    fit = smf.ols(f"y ~ x1 + age{suffix}", rows).fit()
    from_rows = built(data, suffix, **options).estimate_effects()
    mixed = built(data, suffix, **options).estimate_effects(method="mixed").params
    whole = smf.ols(f"{formula} + age", rows).fit()
    for source in (lazy, summed):
        marginal = source.estimate_effects(kind="marginal")
        assert marginal.bse.loc["x1", "b"] == pytest.approx(fit.bse["x1"])
        assert marginal.pvalues.loc["x1", "b"] == pytest.approx(fit.pvalues["x1"])
        partial = source.estimate_effects()
        assert_frame_equal(
            partial.params,
            from_rows.params,
            rtol=1e-6,
            check_names=False,
            check_column_type=False,
        )
        assert_allclose(partial.bse["b"], whole.bse[partial.bse.index])
        assert_allclose(source.estimate_effects(method="mixed").params, mixed, 1e-6)
        assert "only model-based errors" in flat(partial.summary())
    clustered = jico.Moments.from_formula(formula, data, "g", clusters="unit")
    with pytest.raises(
        ValueError, match=r"estimate_effects\(\) with clusters needs the rows"
    ):
        jico.JICO.from_moments(clustered).estimate_effects()


def test_a_summary_that_finds_nothing_points_to_the_other_kind():
    data = frame().assign(y=np.random.default_rng(1).normal(size=72))
    for kind, other in (("partial", "marginal"), ("marginal", "partial")):
        text = flat(model(data).estimate_effects(kind=kind).summary())
        assert f"A {kind} slope is" in text
        assert f"kind='{other}'" in text


def test_bad_arguments_and_the_members_that_a_fit_lacks():
    with pytest.raises(ValueError, match="Unknown kind 'total'"):
        model().estimate_effects(kind="total")
    with pytest.raises(ValueError, match="correction must be a method"):
        model().estimate_effects(correction="tukey")
    with pytest.raises(ValueError, match="There is no term 'z'"):
        model().estimate_effects().plot(terms=["z"])
    for name in ("bse", "pvalues", "conf_int"):
        with pytest.raises(AttributeError, match="estimate_effects"):
            getattr(fitted(), name)


def test_the_forest_plot_draws_the_intervals():
    effects = model(frame().rename(columns={"x1": "$x_1$"})).estimate_effects()
    (ax,) = effects.plot(terms=["x0", "$x_1$"], standardized=False).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x0", r"\$x_1\$"]
    ends = [np.array(lines.get_segments())[..., 0] for lines in ax.collections]
    assert_allclose(ends[1], effects.conf_int().xs("b", axis=1, level=1)[:2])
    assert_allclose(ends[3], effects.overall()[["lower", "upper"]][:2])
    many = model(frame((12,) * 9)).estimate_effects().plot()
    assert len(many.axes[0].lines[0].get_xdata()) == 9 * 5
    spectrum = frame(p=40).rename(columns={f"x{j}": f"nm{400 + j}" for j in range(40)})
    (ax,) = model(spectrum).estimate_effects(kind="marginal").plot().axes
    assert_allclose(ax.lines[0].get_xdata(), np.arange(400, 440))
    plt.close("all")


def test_instruments_that_share_a_response_keep_their_borrowed_slopes():
    rng = np.random.default_rng(0)
    true = rng.normal(size=(60, 40))
    unit = np.tile(np.arange(60), 3)
    X = true[unit] + 0.1 * rng.normal(size=(180, 40))
    y = (2 * true[:, 0] + rng.normal(size=60))[unit]
    effects = jico.JICO(y, X, np.arange(180) // 60, clusters=unit).estimate_effects()
    assert (effects.methods == "mixed").all()
    row = effects.overall().iloc[0]
    assert 0.5 < row["lower"] < 2 < row["upper"]
