"""Run independent tasks through joblib, with a progress bar and one BLAS thread."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from multiprocessing import parent_process
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from jicostats._base.memory import require_room_for, total_memory

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = bool | Literal["auto"]

_SHORT_RUN = 2.0  # An automatic progress bar appears after this many seconds.

# A fit of n × p takes about n p min(n, p) operations. Below this many the interpreter,
# which threads must share, takes most of the time.
_LARGE = 1e8
_COPIES = 4  # A fit may hold this many copies of its data.
_WORKER_BYTES = 10**8  # A process takes about this much once it has loaded the package.

# Reading a limit and changing it must be one step, or a thread could take another's
# temporary limit for the user's own.
_CHANGING = threading.RLock()


@dataclass(frozen=True)
class Runner:
    """The user's ``n_jobs`` and ``progress``.

    Every task gets one BLAS thread, whatever ``n_jobs`` is. Workers then never compete
    for cores, and sums keep their order, so results agree to the last bit. Apple's
    Accelerate cannot be limited so, and keeps its threads.

    With ``n_jobs=None``, large tasks get as many threads as BLAS gives up.
    """

    n_jobs: int | None = None
    progress: Progress = "auto"

    def __post_init__(self) -> None:
        jobs = self.n_jobs
        whole = isinstance(jobs, Integral) and not isinstance(jobs, bool)
        if jobs is not None and (not whole or jobs == 0):
            raise ValueError(
                "n_jobs must be a positive integer, -1 for all cores or None, "
                f"got {jobs!r}."
            )
        if not isinstance(self.progress, bool) and self.progress != "auto":
            raise ValueError(
                f"progress must be True, False or 'auto', got {self.progress!r}."
            )

    def map(
        self,
        function: Callable[[T], R],
        items: Sequence[T],
        label: str,
        shape: tuple[int, int] = (0, 0),
    ) -> Generator[R, None, None]:
        """Yield ``function(item)`` for each item, in order.

        ``shape`` is that of the data that each task works on. Loop over the result
        directly. Kept in a variable, it would outlive an interrupt in the traceback,
        and hold BLAS to one thread for as long.
        """
        results: Iterable[R] = map(function, items)
        workers = None if self.n_jobs == 1 else self._workers(len(items), shape)
        with one_blas_thread():
            if workers:
                results = _distribute(workers, partial(_on_one_thread, function), items)
            yield from self.shown(results, len(items), label)

    def _workers(self, n_tasks: int, shape: tuple[int, int]) -> dict[str, Any]:
        """Return the arguments for joblib, whose own configuration comes first."""
        from joblib.parallel import get_active_backend

        # joblib follows this hint with one job, unless the user has chosen a backend.
        backend_chosen = get_active_backend(prefer="threads")[1] != 1
        if self.n_jobs is not None:
            n_jobs = min(self.n_jobs, max(n_tasks, 1))
            if not backend_chosen:
                require_room_for(
                    n_jobs, _WORKER_BYTES, "n_jobs", "workers", "Use -1 for all cores."
                )
            return {"n_jobs": n_jobs}
        if backend_chosen or get_active_backend()[1] is not None:
            return {"n_jobs": None}
        threads = _spare_threads(shape)
        return {"n_jobs": threads, "backend": "threading"} if threads > 1 else {}

    def shown(self, results: Iterable[R], total: int, label: str) -> Iterable[R]:
        """Count the results on a progress bar, if one is wanted."""
        notebook = _in_notebook()
        auto = self.progress == "auto"
        watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
        if not self.progress or (auto and not watched):
            return results
        options: dict[str, Any] = {"total": total, "desc": label, "leave": not auto}
        options["delay"] = _SHORT_RUN if auto else 0
        if notebook and find_spec("ipywidgets"):
            from tqdm.notebook import tqdm as widget

            return widget(results, **options)
        from tqdm import tqdm

        # Notebooks paint standard error red.
        return tqdm(results, file=sys.stdout if notebook else sys.stderr, **options)


QUIET = Runner(n_jobs=1, progress=False)


def _spare_threads(shape: tuple[int, int]) -> int:
    """Count the threads that tasks of this size may have without being asked for."""
    size = math.prod(shape)
    if size * min(shape) < _LARGE:
        return 1
    # A worker of joblib, Dask or the user's own has its share of the machine already.
    if threading.current_thread() is not threading.main_thread() or parent_process():
        return 1
    from joblib import cpu_count

    # Where BLAS cannot be held to one thread, it takes the cores itself.
    allowed = allowed_threads() or 1
    return int(min(allowed, cpu_count(), total_memory() // 4 // (8 * _COPIES * size)))


def _distribute(
    workers: dict[str, Any], task: Callable[[T], R], items: Sequence[T]
) -> Iterable[R]:
    from joblib import Parallel, delayed

    try:
        pool = Parallel(**workers, return_as="generator")
    except ValueError:  # the multiprocessing backend returns all results at once
        pool = Parallel(**workers)
    results: Iterable[R] = pool(map(delayed(task), items))
    return results


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    with one_blas_thread():
        return function(item)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def allowed_threads() -> int | None:
    """Count the threads that BLAS may use, or give None if they cannot be limited.

    Apple's Accelerate ignores the limit, also where another BLAS is loaded beside it.
    """
    built: Any = np.show_config(mode="dicts")
    blas = built.get("Build Dependencies", {}).get("blas", {})
    if "accelerate" in str(blas.get("name")).lower():
        return None
    counts = [pool["num_threads"] for pool in _libraries().info()]
    return None if None in counts else min(counts, default=None)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, as the calling thread sees it.

    A thread lowers only the limits that it finds above one, and puts them back itself.
    That serves both kinds of library. Where each thread has a limit of its own, as
    under OpenMP, every worker lowers its own. Where the process has one limit, only
    the first thread does, and threadpoolctl lets no other thread restore it.
    """
    limits = ExitStack()
    try:
        with _CHANGING:
            pools = _libraries().info()
            paths = [pool["filepath"] for pool in pools if pool["num_threads"] != 1]
            if paths:
                limits.enter_context(
                    _libraries().select(filepath=paths).limit(limits=1)
                )
        yield
    finally:
        with _CHANGING:
            limits.close()
