"""A close choice is settled alike from pandas and Dask, and nearly so from moments."""

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import flat, frame, model

import jicostats as jico
from jicostats._base.parallel import QUIET
from jicostats._core.regularized import Regularized
from jicostats._selection.comparer import Comparer, estimated_se, read_again

TWO = Regularized(np.array([3, 0.1]), np.array([0, 1.0]), np.array([np.inf, 1]))
EACH = [TWO.take([0]), TWO.take([1])]
GRID = {"joint_penalty": [0.01, 1], "own_strength": 0, "individual_penalty": [1, 10]}
ONE = {"joint_penalty": 0.5, "own_strength": 0, "individual_penalty": 10}
DOUBT = "rows themselves"


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture(scope="module")
def adas():
    return jico.datasets.load("adas_synthetic")


def scored(built, count=10, seed=0):
    folds = built._source.folds(count, seed)
    return folds, Comparer(folds, QUIET).score(TWO)


def from_moments(data, formula="y ~ .", groups="g", **options):
    moments = jico.Moments.from_formula(formula, data, groups, **options)
    return jico.JICO.from_moments(moments)


def plainly_sparse():
    """Return data that the reweighted fit predicts far better."""
    return frame((100, 100), p=80, own=0, noise=0.05)


class Files:
    """Three partitions that count how often they are read."""

    def __init__(self, data):
        self.parts, self.reads = [data[k::3] for k in range(3)], []

    def frame(self):
        def read(i):
            self.reads.append(i)
            return self.parts[i]

        return dd.from_map(read, range(3), meta=self.parts[0][:0])


@pytest.mark.parametrize("sizes", [(60, 50, 40), (900, 800, 700)])
@pytest.mark.parametrize("clusters", [None, "nested", "crossed"])
def test_dask_gives_the_standard_error_of_the_rows(sizes, clusters):
    """In the larger table, several rows or clusters share a batch."""
    data, rng = frame(sizes).reset_index(drop=True), np.random.default_rng(0)
    data["w"] = rng.uniform(0.5, 2, len(data))
    data.loc[[3, 50], "x1"] = np.nan
    options = {"weights": "w", "adjust": "x4", "scale": "within"}
    if clusters:
        data["unit"] = rng.integers(len(data) // 2, size=len(data)).astype(str)
        data["unit"] += data.g if clusters == "nested" else ""
        options["clusters"] = "unit"
    gain, se = scored(model(data, **options), 4, seed=3)[1].gain()
    folds, pair = scored(model(dd.from_pandas(data, 3), **options), 4, seed=3)
    found_gain, found_se = read_again(folds, EACH, pair, QUIET).gain()
    assert found_gain / found_se == pytest.approx(gain / se, rel=1e-8)


def test_dask_chooses_the_split_that_pandas_does(adas):
    """The spread between folds would choose a joint penalty of 100 here."""
    found, expected = (
        jico.from_formula("adas ~ .", rows, "dx").fit_regularized()
        for rows in (dd.from_pandas(adas, 3), adas)
    )
    assert found.joint_penalty == pytest.approx(4.64, rel=1e-3)
    assert_allclose(found.joint_params, expected.joint_params, atol=1e-8)
    assert DOUBT not in flat(found.summary())


def test_dask_keeps_the_reweighting_when_pandas_does():
    kept = []
    for seed in range(4):
        data = frame((30, 30), p=12, noise=1.5, seed=seed).reset_index(drop=True)
        found, expected = (
            model(rows).fit_regularized(adaptive="auto", **GRID)
            for rows in (dd.from_pandas(data, 2), data)
        )
        assert_allclose(found.params, expected.params, atol=1e-8)
        kept.append(expected.adaptive)
    assert 0 < sum(kept) < len(kept)


def close_call(files):
    """Build a model whose choice of reweighting is close, and return its fit."""
    built = model(files.frame())
    files.reads.clear()
    return lambda: built.fit_regularized(adaptive="auto", **ONE)


def test_only_a_close_call_reads_the_rows_again():
    files = Files(frame((40, 40), p=8, noise=2))
    close_call(files)()
    assert sorted(files.reads) == [0, 1, 2]
    files = Files(plainly_sparse())
    assert close_call(files)().adaptive
    assert not files.reads


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda parts: [p[::-1] for p in parts], "another order"),
        (lambda _: [], "failed"),
    ],
)
def test_a_frame_that_has_changed_leaves_the_choice_to_its_moments(change, problem):
    files = Files(frame((40, 40), p=8, noise=2))
    expected = from_moments(files.frame()).fit_regularized(adaptive="auto", **ONE)
    fit = close_call(files)
    files.parts = change(files.parts)
    with pytest.warns(jico.DataWarning, match=problem):
        assert fit().params.equals(expected.params)


def test_cells_of_one_row_give_the_standard_error_exactly():
    data = frame((10, 10, 10))
    folds, pair = scored(from_moments(data))
    expected = scored(model(data))[1].gain()[1]
    assert estimated_se(folds, EACH, pair, QUIET) == pytest.approx(expected)


def test_cross_products_come_nearer_than_the_spread_between_folds():
    misses = []
    for seed in range(6):
        data = frame((200, 150), seed=seed)
        folds, pair = scored(from_moments(data))
        estimates = estimated_se(folds, EACH, pair, QUIET), pair.gain()[1]
        misses.append(np.log(np.divide(estimates, scored(model(data))[1].gain()[1])))
    ours, between_folds = np.abs(misses).mean(axis=0)
    assert ours < 0.5 * between_folds


def test_moments_say_when_the_choice_was_close(adas, tmp_path):
    close = from_moments(adas, "adas ~ .", "dx").fit_regularized()
    close.save(tmp_path / "fit.jico")
    assert DOUBT in flat(jico.load(tmp_path / "fit.jico").summary())
    clear = from_moments(plainly_sparse())
    assert DOUBT not in flat(clear.fit_regularized(adaptive="auto", **ONE).summary())
