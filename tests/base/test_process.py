"""A fit leaves the user's process as it was: BLAS, warning filters, joblib."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import dask
import dask.dataframe as dd
import joblib
import pytest
import threadpoolctl
from joblib.parallel import ThreadingBackend
from samples import frame, model

from jicostats._base.parallel import Runner, allowed_threads, one_blas_thread

PATIENCE = 30


@pytest.fixture
def two_threads():
    """Allow two threads, without keeping threadpoolctl's control for this thread."""
    limits = threadpoolctl.threadpool_limits(2)
    with threadpoolctl.threadpool_limits(None):
        if allowed_threads() != 2:
            pytest.skip("needs a BLAS with threads")
    yield
    with limits:
        pass


def test_an_interrupt_gives_blas_back_while_a_worker_still_runs(two_threads):
    started, release, workers = threading.Event(), threading.Event(), []

    def task(interrupted):
        if interrupted:
            started.wait(PATIENCE)
            raise KeyboardInterrupt
        workers.append(threading.current_thread())
        started.set()
        release.wait(PATIENCE)

    with joblib.parallel_config("threading"), pytest.raises(KeyboardInterrupt):
        list(Runner(2, False).map(task, [True, False], ""))
    at_once = allowed_threads()
    release.set()
    workers[0].join(PATIENCE)
    assert (at_once, allowed_threads()) == (2, 2)


@pytest.mark.parametrize("first_to_leave", [0, 1])
def test_overlapping_threads_give_blas_back(two_threads, first_to_leave):
    blocks = [one_blas_thread(), one_blas_thread()]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        threads = [one, other]
        for thread, block in zip(threads, blocks, strict=True):
            thread.submit(block.__enter__).result()
            assert thread.submit(allowed_threads).result() == 1
        for i in (first_to_leave, 1 - first_to_leave):
            threads[i].submit(blocks[i].__exit__, None, None, None).result()
        assert allowed_threads() == 2


def test_worker_threads_have_one_blas_thread(two_threads):
    with joblib.parallel_config("threading"):
        assert set(Runner(2, False).map(lambda _: allowed_threads(), "abcd", "")) == {1}


@pytest.mark.parametrize("shape", [(10, 10), (6000, 1000)])
def test_a_backend_without_n_jobs_is_used_as_joblib_would(two_threads, shape):
    class Cluster(ThreadingBackend):
        default_n_jobs, asked = 3, None

        def configure(self, n_jobs=1, *args, **options):
            self.asked = n_jobs
            return super().configure(n_jobs, *args, **options)

    with joblib.parallel_config(backend := Cluster()):
        assert list(Runner(None, False).map(abs, [-1, -2], "", shape)) == [1, 2]
    assert backend.asked == 3

    def where(_):
        return os.getpid(), threading.get_ident()

    with joblib.parallel_config("sequential"):
        assert set(Runner(None, False).map(where, "ab", "", shape)) == {where(0)}


def test_filters_left_in_a_dask_fit_go_and_the_users_stay():
    def careless(*args, **options):
        warnings.filterwarnings("error", "the user's")
        warnings.catch_warnings().__enter__()  # as threads that overlap leave it
        warnings.filterwarnings("ignore", "the library's")
        return dask.get(*args, **options)

    with warnings.catch_warnings(), dask.config.set(scheduler=careless):
        model(dd.from_pandas(frame(), 2))
        patterns = [entry[1].pattern for entry in warnings.filters if entry[1]]
    assert "the user's" in patterns
    assert "the library's" not in patterns


def test_a_dask_fit_in_a_thread_keeps_the_filters_and_the_configuration():
    inside, go, seen = threading.Event(), threading.Event(), []

    def slow(*args, **options):
        seen.append(deepcopy(dask.config.config))
        inside.set()
        go.wait(PATIENCE)
        return dask.get(*args, **options)

    rows = dd.from_pandas(frame(), 2)
    with dask.config.set(scheduler=slow), ThreadPoolExecutor(1) as thread:
        before = deepcopy(dask.config.config)
        done = thread.submit(model, rows)
        inside.wait(PATIENCE)
        warnings.filterwarnings("error", "the user's")
        go.set()
        done.result()
    assert "the user's" in [entry[1].pattern for entry in warnings.filters if entry[1]]
    assert seen
    assert all(config == before for config in seen)
