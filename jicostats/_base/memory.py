"""Refuse what cannot fit in memory, before anything is allocated."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_VARIABLE = "JICOSTATS_MEMORY_GB"
_OVERRIDE = f"If there is more memory, set the environment variable {_VARIABLE}."

# Each term has a name and a record, so their number is bounded whatever the rows.
_MAX_TERMS = 1_000_000
_COPIES = 5  # A tuned fit holds about this many times its design.


def require_room_for_design(rows: int, columns: int) -> None:
    """Refuse to expand a formula to a matrix of this shape if it is too large."""
    size = 8 * rows * columns
    limit = total_memory() // _COPIES
    if size > limit or columns > _MAX_TERMS:
        raise ValueError(
            f"The design is too large: {rows:,} rows by {columns:,} columns take "
            f"{size / 1e9:,.1f} GB of memory, and a tuned fit needs {_COPIES} times "
            f"that. The limits are {limit / 1e9:,.1f} GB and {_MAX_TERMS:,} columns. "
            f"Use fewer interactions or levels. {_OVERRIDE}"
        )


def require_room_for_grid(candidates: int, numbers: int) -> None:
    """Refuse a search that keeps so many numbers for each candidate, if it must."""
    size = 8 * numbers * candidates
    if size > (limit := total_memory()):
        raise ValueError(
            f"The grid is too large: {candidates:,} candidates on these data take "
            f"about {size / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} "
            f"GB. Give fewer values, and refine around the best. {_OVERRIDE}"
        )


def require_room_for(count: int, size: int, name: str, what: str, remedy: str) -> None:
    """Refuse a count of things, of ``size`` bytes each, beyond half the memory."""
    most = total_memory() // 2 // size
    if count > most:
        raise ValueError(
            f"{name}={count:,} is too many: memory holds about {most:,} {what}. "
            f"{remedy} {_OVERRIDE}"
        )


def require_room_for_resamples(count: int, name: str, numbers: int) -> None:
    """Refuse more resamples than memory holds, if each keeps so many numbers."""
    remedy = "A thousand or two are usually enough."
    require_room_for(count, 8 * numbers, name, "resamples of this model", remedy)


def total_memory() -> int:
    """Give the bytes that the user allows, or else those that the process can have."""
    given = os.environ.get(_VARIABLE, "").strip()
    if not given:
        return min([_machine_memory(), *_process_limits()])
    with suppress(ValueError):
        if 0 < (size := float(given) * 1e9) < math.inf:
            return int(size)
    raise ValueError(
        f"The environment variable {_VARIABLE} must be a positive number of gigabytes, "
        f"such as 64, got {given!r}."
    )


@cache
def _machine_memory() -> int:
    import psutil

    return int(min([psutil.virtual_memory().total, *_cgroup_limits(Path("/"))]))


def _process_limits() -> Iterator[int]:
    """Yield the limit of ``ulimit -v``, by which some clusters ration memory."""
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            yield limit


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits of a Linux container or batch job, which psutil does not see.

    Those of the process's control group and of all groups above it apply.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2
            mount = "sys/fs/cgroup"
            file = "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount = "sys/fs/cgroup/memory"
            file = "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # a group without a limit says "max"
                yield int((root / mount / folder / file).read_text())
