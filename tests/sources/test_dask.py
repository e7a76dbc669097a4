"""A Dask frame gives the fit of the pandas frame, however it is cut."""

import itertools
import os
from decimal import Decimal

import cloudpickle
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from samples import OUTLIER, SETTINGS, frame, without_paired_se

import jicostats as jico

CUTS = [(), (150,), (0, 1, 1, 3, 4, 100, 299), tuple(range(13, 300, 13))]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def cut(data, cuts=(70, 200)):
    parts = [data[a:b] for a, b in itertools.pairwise([0, *cuts, len(data)])]
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=data[:0])


@pytest.mark.parametrize("clusters", [None, "unit"])
def test_any_partitioning_gives_the_pandas_fit(data, assert_same, clusters):
    formula = "y ~ . - unit + sex:np.abs(x0) + I(x2 > 5) + x3.clip(0, 2)"
    data["unit"] = [f"p{i}" for i in np.random.default_rng(2).integers(90, size=300)]
    expected = jico.from_formula(formula, data, "g", clusters=clusters).fit()
    for cuts in CUTS:
        lazy = cut(data, cuts)
        found = jico.from_formula(formula, lazy, "g", clusters=clusters).fit()
        assert_same(found, expected)
        assert without_paired_se(found) == without_paired_se(expected)


def test_other_folds_and_seeds_read_the_rows_again(data, assert_same):
    data = data.sort_values("g", ascending=False)
    model, plain = (jico.from_formula("y ~ .", d, "g") for d in (cut(data), data))
    assert_same(model.fit_cv(folds=4), plain.fit_cv(folds=4))
    assert_same(model.fit(seed=5), plain.fit(seed=5))


def test_a_column_of_folds_and_adding_to_a_site(data, assert_same):
    data = data.assign(fold=np.arange(300) // 60).astype({"ward": "category"})
    total = jico.Moments.from_formula("y ~ .", cut(data[:150], [9]), "g", folds="fold")
    total += jico.Moments.from_formula("y ~ .", data[150:], "g", folds="fold")
    whole = jico.Moments.from_formula("y ~ .", data, "g", folds="fold")
    assert_same(*(jico.JICO.from_moments(m).fit() for m in (total, whole)))


def test_levels_agree_across_partitions(data, assert_same):
    order = {"ward": ["west", "unused", "north", "east"], "g": ["c", "a", "b"]}
    declared = data.astype({k: pd.CategoricalDtype(v) for k, v in order.items()})
    unknown = cut(data).astype({"ward": "category", "g": "category"})
    for lazy, rows in ((cut(declared), declared), (unknown, data)):
        found = jico.from_formula("y ~ .", lazy, lazy["g"]).fit(**SETTINGS)
        expected = jico.from_formula("y ~ .", rows, "g").fit(**SETTINGS)
        assert found.params.index.equals(expected.params.index)
        assert_same(found, expected)


def test_numbers_held_as_objects_and_one_group(data, assert_same):
    data["x0"] = data["x0"].map(Decimal)
    with dask.config.set({"dataframe.convert-string": False}):
        found = jico.from_formula("y ~ . - g", cut(data), None).fit()
    assert_same(found, jico.from_formula("y ~ . - g", data, None).fit())


@OUTLIER
def test_no_task_returns_rows_to_the_caller(data):
    gathered = []

    def scheduler(graph, keys, **options):
        gathered.append(dask.get(graph, keys, **options))
        return gathered[-1]

    data.loc[7, "x0"] = marker = 1234.5678
    with dask.config.set(scheduler=scheduler):
        jico.from_formula("y ~ .", cut(data), "g")
    assert len(gathered) == 3  # the scan, the design and the moments

    assert np.float64(marker).tobytes() in cloudpickle.dumps(data)
    assert np.float64(marker).tobytes() not in cloudpickle.dumps(gathered)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ center(x0)", {}, r"'center\(x0\)' must learn from all rows"),
        ("y ~ bs(x0, df=4)", {}, r"'bs\(x0, df=4\)' must learn from all rows"),
        ("standardize(y) ~ x0", {}, r"'standardize\(y\)' must learn"),
        ("y ~ I(x0 - x0.mean())", {}, r"'I\(x0 - x0.mean\(\)\)' must learn"),
        ("y ~ .", {}, "'id' looks like an identifier: it has 297 different"),
        ("y ~ x9", {}, "no column 'x9'"),
        ("y ~ x1", {"missing": "raise"}, "3 of 300 rows .* 'x1' in row 3"),
        ("y ~ np.log(x0)", {}, r"np.log\(x0\) is not a number"),
        ("y ~ x0", {"groups": "id"}, "makes 300 groups of 300 rows"),
        ("y ~ x0", {"groups": np.zeros(300)}, "groups must name a column"),
    ],
)
def test_errors(data, formula, options, message):
    data["id"] = [f"p{i}" for i in range(300)]
    with pytest.raises((ValueError, TypeError), match=message):
        jico.from_formula(formula, cut(data), **{"groups": "g"} | options)


def test_few_columns_of_files_that_begin_with_gaps(data, assert_same, tmp_path):
    def squared(x):
        return x.map(lambda value: value**2) - 0 * x.iloc[0]  # fails without rows

    data = data.join(frame((300,), p=60).add_prefix("spare").set_axis(data.index))
    data.loc[:19, "y"] = np.nan
    cut(data, CUTS[3]).to_parquet(tmp_path)
    formula, lazy = "y ~ x2 + squared(x0)", dd.read_parquet(tmp_path)
    expected = jico.from_formula(formula, data, "g").fit()
    assert_same(jico.from_formula(formula, lazy, "g").fit(), expected)


def test_a_term_cannot_learn_from_the_column_that_partitions_the_table(data):
    lazy = cut(data.assign(year=np.arange(300) // 100), (100, 200))
    with pytest.raises(ValueError, match="must learn from all rows"):
        jico.from_formula("y ~ I(year - year.mean())", lazy, "g")


def test_what_takes_no_dask_frame_says_so(data):
    res, lazy = jico.from_formula("y ~ .", data, "g").fit(**SETTINGS), cut(data)
    for call in (lambda: res.transform(lazy), lambda: res.predict(data, lazy["g"])):
        with pytest.raises(TypeError, match=r"lazy Dask object. Call .compute\(\)"):
            call()


def test_a_frame_without_rows_or_that_changes_is_refused(data):
    with pytest.raises(ValueError, match="no rows"):
        jico.from_formula("y ~ x0", cut(data[:0], []), "g")
    sizes = itertools.count(200)
    moving = dd.from_map(lambda _: data[: next(sizes)], [0], meta=data[:0])
    with pytest.raises(ValueError, match="other rows when it was read again"):
        jico.from_formula("y ~ x0", moving, "g")


def never(*_):
    raise AssertionError("a partition was read")


def test_too_many_predictors_are_refused_before_any_row_is_read():
    lazy = dd.from_map(never, [0], meta=frame(p=5000)[:0])
    with pytest.raises(ValueError, match="The moments are too large"):
        jico.from_formula("y ~ .", lazy, "g")


def test_predict_is_lazy(data):
    res = jico.from_formula("y ~ .", data, "g").fit(joint_rank=1)
    assert isinstance(res.predict(dd.from_map(never, [0], meta=data[:0])), dd.Series)
    data.loc[5, "g"] = "new"
    for model in (res, res.cv.average()):
        found = model.predict(cut(data, CUTS[2]), unseen="joint").compute()
        pd.testing.assert_series_equal(found, model.predict(data, unseen="joint"))
    with pytest.raises(ValueError, match="no column 'x0'"):
        res.predict(cut(data.drop(columns="x0")))


# Dask leaves the sockets of a worker that died to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cluster_over_parquet_survives_the_loss_of_a_worker(
    data, assert_same, tmp_path
):
    cut(data, CUTS[3]).to_parquet(tmp_path / "rows")
    log = tmp_path / "reads"

    def die_once(part):
        """End this worker when the second pass reaches the middle of the table."""
        if 150 in part.index:
            with log.open("a") as file:
                print(os.getpid(), file=file)
            if len(log.read_text().split()) == 2:
                os._exit(1)
        return part

    expected = jico.from_formula("y ~ .", data, "g").fit()
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set(scheduler=None),
        LocalCluster(n_workers=2, processes=True, **local) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        rows = dd.read_parquet(tmp_path / "rows")
        calm = jico.from_formula("y ~ .", rows, "g").fit()
        predicted = calm.predict(rows).compute()
        risky = rows.map_partitions(die_once, meta=rows.head(0))
        troubled = jico.from_formula("y ~ .", risky, "g").fit()
    _, lost, stand_in = map(int, log.read_text().split())
    assert len(workers) == 2
    assert lost in workers - {stand_in, os.getpid()}
    assert_same(calm, expected)
    assert troubled.cv.table.equals(calm.cv.table)
    assert troubled.params.equals(calm.params)
    pd.testing.assert_series_equal(predicted, expected.predict(data), rtol=1e-8)
