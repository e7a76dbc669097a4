"""The threads of BLAS: how many it may use, and holding it to one."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

# Reading a limit and changing it must be one step, or a thread could take another's
# temporary limit for the user's own.
_CHANGING = threading.RLock()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def allowed_threads() -> int | None:
    """Count the threads that BLAS may use, or give None if they cannot be limited.

    Apple's Accelerate ignores the limit, also where another BLAS is loaded beside it.
    """
    if "accelerate" in _numpy_blas():
        return None
    counts = [pool["num_threads"] for pool in _libraries().info()]
    return None if None in counts else min(counts, default=None)


def _numpy_blas() -> str:
    built: Any = np.show_config(mode="dicts")
    return str(built.get("Build Dependencies", {}).get("blas", {}).get("name")).lower()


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
