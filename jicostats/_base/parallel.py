"""Run independent tasks through joblib, behind a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypeVar

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = bool | Literal["auto"]

_SHORT_RUN = 2.0  # seconds before an automatic bar appears


@dataclass(frozen=True)
class Runner:
    """The user's ``n_jobs`` and ``progress``.

    Every task gets one BLAS thread, whatever ``n_jobs`` is. Workers then never compete
    for cores, and sums keep their order, so results agree to the last bit.
    """

    n_jobs: int | None = None
    progress: Progress = "auto"

    def __post_init__(self) -> None:
        jobs = self.n_jobs
        whole = isinstance(jobs, Integral) and not isinstance(jobs, bool)
        if jobs is not None and (not whole or jobs == 0):
            raise ValueError(
                "n_jobs must be a positive integer, -1 for all cores or None for one, "
                f"got {jobs!r}."
            )
        if not isinstance(self.progress, bool) and self.progress != "auto":
            raise ValueError(
                f"progress must be True, False or 'auto', got {self.progress!r}."
            )

    def map(
        self, function: Callable[[T], R], items: Sequence[T], label: str
    ) -> Iterator[R]:
        """Yield ``function(item)`` for each item, in order."""
        results: Iterable[R]
        with _blas().limit(limits=1):
            if self.n_jobs == 1:
                results = map(function, items)
            else:  # with None, joblib.parallel_config decides
                from joblib import Parallel, delayed

                pool = Parallel(n_jobs=self.n_jobs, return_as="generator")
                results = pool(delayed(_on_one_thread)(function, i) for i in items)
            yield from self._shown(results, len(items), label)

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


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    with _blas().limit(limits=1):
        return function(item)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
