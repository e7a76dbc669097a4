"""Tables and tools from Arrow, Polars, Dask, scikit-learn and joblib."""

from decimal import Decimal

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from samples import SETTINGS, fitted, frame, model
from sklearn.feature_selection import RFE
from sklearn.model_selection import PredefinedSplit

import jicostats as jico
from jicostats.sklearn import JICORegressor


@pytest.fixture
def plain():
    return frame().reset_index(drop=True)


def test_arrow_keeps_the_order_of_categories(plain):
    plain["g"] = pd.Categorical(plain.g, ["c", "a", "b"])
    plain["dose"] = pd.Categorical(
        ["low", "none", "high"] * 24, ["none", "low", "high"]
    )
    assert fitted(pa.Table.from_pandas(plain)).params.equals(fitted(plain).params)


@pytest.mark.parametrize("convert", [lambda table: table, pl.DataFrame.to_arrow])
def test_long_integers_beside_a_null_stay_apart(plain, convert):
    labels = pl.Series([None] + [2**60 + i % 3 for i in range(71)])
    table = pl.from_pandas(plain.drop(columns="g")).with_columns(g=labels)
    assert list(fitted(convert(table)).group_sizes.index) == [
        2**60 + i for i in range(3)
    ]


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="Polars is too old for them")
def test_an_unused_column_of_128_bits_is_no_obstacle(plain):
    table = pl.from_pandas(plain).with_columns(key=pl.lit(1).cast(pl.Int128))
    assert jico.from_formula("y ~ x0 + x1", table, "g").exog.shape == (72, 2)


def test_dask_reads_decimals_and_merged_categories(plain, tmp_path):
    plain["x0"] = [Decimal(f"{value:.3f}") for value in plain.x0]
    plain["ward"] = pd.Categorical(["n1", "n2", "s1", "s2"] * 18)
    plain.to_parquet(tmp_path / "rows")
    formula = "y ~ x0 + x1 + C(ward.map({'n1': 'n', 'n2': 'n', 's1': 's', 's2': 's'}))"
    found, expected = (
        jico.from_formula(formula, rows, "g").fit(**SETTINGS).params
        for rows in (dd.read_parquet(tmp_path / "rows"), plain)
    )
    assert_allclose(found, expected)


def test_feature_selection_keeps_the_groups_and_the_true_predictors():
    data = frame(own=0)
    X = data[["x4", "g", "x0", "x3", "x1", "x2"]].assign(g=pd.factorize(data.g)[0])
    importances = (
        JICORegressor(groups="g", **SETTINGS).fit(X, data.y).feature_importances_
    )
    assert set(X.columns[np.argsort(-importances)[:3]]) == {"g", "x0", "x1"}
    first = X[["g", *X.columns.drop("g")]].to_numpy()
    estimator = JICORegressor(groups=0, **SETTINGS | {"individual_rank": 0})
    chosen = RFE(
        estimator, n_features_to_select=3, importance_getter="feature_importances_"
    )
    assert chosen.fit(first, data.y).get_support(indices=True).tolist() == [0, 2, 4]


def test_a_predefined_split_numbers_the_rows_as_given(plain):
    fold = np.arange(72) // 18
    plain.loc[4, "x0"] = np.nan
    found = model(plain).fit_cv(gamma=1, folds=PredefinedSplit(fold))
    kept = model(plain.drop(4)).fit_cv(
        gamma=1, folds=PredefinedSplit(np.delete(fold, 4))
    )
    assert found.cv.table.equals(kept.cv.table)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_multiprocessing_backend():
    with joblib.parallel_config(backend="multiprocessing"):
        found = model().fit_cv(gamma=0.5, n_jobs=2)
    assert found.cv.table.equals(model().fit_cv(gamma=0.5).cv.table)
