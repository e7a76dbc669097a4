import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import Mock

import joblib
import numpy as np
import pytest
import threadpoolctl
from pandas.testing import assert_frame_equal
from samples import fitted, frame, model

from jicostats._base import parallel
from jicostats._base.parallel import Runner

LIMITED_BLAS = pytest.mark.skipif(
    parallel.allowed_threads() is None,
    reason="needs a BLAS whose threads can be limited",
)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@LIMITED_BLAS
def test_n_jobs_changes_no_bit():
    data = frame((150, 140, 130), p=120)
    one, two = (
        model(data).fit_cv(gamma=[0.1, 2], folds=3, n_jobs=n) for n in (None, 2)
    )
    assert_frame_equal(one.cv.table, two.cv.table, check_exact=True)
    assert one.cv.average().params.equals(two.cv.average().params)
    res = fitted(data)
    assert res.bootstrap(4).bse.equals(res.bootstrap(4, n_jobs=2).bse)


@LIMITED_BLAS
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_tasks_get_one_blas_thread_and_the_user_gets_theirs_back(n_jobs):
    def threads(_):
        import numpy  # noqa: F401

        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2):
        before = threads(0)
        assert list(Runner(n_jobs).map(threads, [0, 1], "")) == [{1}, {1}]
        assert threads(0) == before


@pytest.mark.parametrize(
    ("stream", "progress", "patience", "shown"),
    [
        (Terminal, "auto", 0, True),
        (Terminal, "auto", 1e6, False),
        (Terminal, False, 0, False),
        (io.StringIO, "auto", 0, False),
        (io.StringIO, True, 1e6, True),
    ],
)
def test_when_the_bar_shows(monkeypatch, stream, progress, patience, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(parallel, "_SHORT_RUN", patience)
    model().fit_cv(gamma=1, folds=2, progress=progress)
    assert ("Cross-validation" in sys.stderr.getvalue()) == shown


def test_a_notebook_without_widgets_gets_a_text_bar_on_stdout(monkeypatch, capsys):
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setattr(parallel, "find_spec", lambda name: None)
    monkeypatch.setattr(parallel, "_SHORT_RUN", 0)
    fitted().bootstrap(3)
    out, err = capsys.readouterr()
    assert ("Bootstrap" in out, err) == (True, "")


def runs_elsewhere(shape=(6000, 1000), n_jobs=None):
    """Whether any task leaves the thread that asked for it."""
    found = Runner(n_jobs, False).map(lambda _: threading.get_ident(), "ab", "", shape)
    return set(found) != {threading.get_ident()}


@LIMITED_BLAS
@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_only_large_tasks_take_spare_cores_unasked():
    with threadpoolctl.threadpool_limits(2):
        assert runs_elsewhere()
        assert not runs_elsewhere((501, 93))
        assert not runs_elsewhere((10**9, 1000))  # two copies would not fit in memory
        assert not runs_elsewhere(n_jobs=1)
        with ThreadPoolExecutor(1) as worker:
            assert not worker.submit(runs_elsewhere).result()
    with threadpoolctl.threadpool_limits(1):
        assert not runs_elsewhere()


@pytest.mark.parametrize(
    ("built_with", "pools"),
    [
        ("Accelerate", [{"num_threads": 8}]),
        ("other", []),
        ("other", [{"num_threads": None}]),
    ],
)
def test_a_blas_that_ignores_limits_gets_no_workers_unasked(
    monkeypatch, built_with, pools
):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    blas = {"name": built_with}
    config = {"Build Dependencies": {"blas": blas}}
    monkeypatch.setattr(np, "show_config", lambda mode: config)
    monkeypatch.setattr(
        parallel, "_libraries", lambda: SimpleNamespace(info=lambda: pools)
    )
    assert parallel._spare_threads((6000, 1000)) == 1
    blas["name"] = "openblas"
    pools[:] = [{"num_threads": 2}]
    assert parallel._spare_threads((6000, 1000)) == 2


@LIMITED_BLAS
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_the_default_threads_change_no_bit(monkeypatch, method):
    fit, found = getattr(model(frame((50, 40, 30), p=20)), method), []
    for threads in (1, 3):
        monkeypatch.setattr(
            parallel, "_spare_threads", spy := Mock(return_value=threads)
        )
        found.append(fit())
        assert spy.called
    assert_frame_equal(found[0].cv.table, found[1].cv.table, check_exact=True)
    assert found[0].params.equals(found[1].params)
