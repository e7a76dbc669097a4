"""Run independent tasks through joblib, behind a progress bar."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from multiprocessing import parent_process
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypeVar

from jicostats._base.memory import total_memory

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = bool | Literal["auto"]

_SHORT_RUN = 2.0  # An automatic progress bar appears after this many seconds.

# A fit of n × p takes about n p min(n, p) operations. Below this many the interpreter,
# which threads must share, takes most of the time.
_LARGE = 1e8
_COPIES = 4  # A fit may hold this many copies of its data.


@dataclass(frozen=True)
class Runner:
    """The user's ``n_jobs`` and ``progress``.

    Every task gets one BLAS thread, whatever ``n_jobs`` is. Workers then never compete
    for cores, and sums keep their order, so results agree to the last bit.

    With ``n_jobs=None``, large tasks get as many threads as BLAS would have had.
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
    ) -> Iterator[R]:
        """Yield ``function(item)`` for each item, in order.

        ``shape`` is that of the data that each task works on.
        """
        results: Iterable[R] = map(function, items)
        workers = None if self.n_jobs == 1 else self._workers(shape)
        with _ONE_THREAD:
            if workers:
                results = _spread(workers, partial(_on_one_thread, function), items)
            yield from self._shown(results, len(items), label)

    def _workers(self, shape: tuple[int, int]) -> dict[str, Any]:
        """Return the arguments for joblib, whose own configuration comes first."""
        from joblib.parallel import get_active_backend

        if self.n_jobs is not None or get_active_backend()[1] is not None:
            return {"n_jobs": self.n_jobs}
        threads = _spare_threads(shape)
        return {"n_jobs": threads, "backend": "threading"} if threads > 1 else {}

    def _shown(self, results: Iterable[R], total: int, label: str) -> Iterable[R]:
        notebook, auto = _in_notebook(), self.progress == "auto"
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


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _spare_threads(shape: tuple[int, int]) -> int:
    """Count the threads that tasks of this size may have without being asked for."""
    size = math.prod(shape)
    if size * min(shape) < _LARGE:
        return 1
    # A worker of joblib, Dask or the user's own has its share of the machine already.
    if threading.current_thread() is not threading.main_thread() or parent_process():
        return 1
    from joblib import cpu_count

    allowed = min((pool["num_threads"] for pool in _blas().info()), default=cpu_count())
    return int(min(allowed, cpu_count(), total_memory() // 4 // (8 * _COPIES * size)))


def _spread(
    workers: dict[str, Any], task: Callable[[T], R], items: Sequence[T]
) -> Iterable[R]:
    from joblib import Parallel, delayed

    try:
        pool = Parallel(**workers, return_as="generator")
    except ValueError:  # the multiprocessing backend returns all results at once
        pool = Parallel(**workers)
    results: Iterable[R] = pool(map(delayed(task), items))
    return results


class _OneThread:
    """Hold BLAS to one thread until the last of all threads that asked has left."""

    def __init__(self) -> None:
        self._lock, self._holders, self._stack = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._stack.enter_context(_blas().limit(limits=1))
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._stack.close()


_ONE_THREAD = _OneThread()


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    with _ONE_THREAD:
        return function(item)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
