"""Refuse a design that cannot fit, before anything is allocated."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

# Each term has a name and a record, so their number is bounded whatever the rows.
_MAX_TERMS = 1_000_000
_ASSUMED_MEMORY = 16 * 2**30


def require_room_for_design(rows: int, columns: int) -> None:
    """Refuse to expand a formula to a matrix of this shape if it is too large."""
    size = 8 * rows * columns
    # A fit holds the design and a centred copy of it.
    limit = total_memory() // 2
    if size > limit or columns > _MAX_TERMS:
        raise ValueError(
            f"The design is too large: {rows:,} rows by {columns:,} columns take "
            f"{size / 1e9:,.1f} GB of memory. The limits are {limit / 1e9:,.1f} GB and "
            f"{_MAX_TERMS:,} columns. Use fewer interactions or levels."
        )


def require_room_for_resamples(count: int, name: str, numbers: int) -> None:
    """Refuse more resamples than memory holds, if each keeps so many numbers."""
    most = total_memory() // 2 // (8 * numbers)
    if count > most:
        raise ValueError(
            f"{name}={count:,} is too many: memory holds about {most:,} resamples of "
            "this model. A thousand or two are usually enough."
        )


@cache
def total_memory() -> int:
    """Give the bytes of the machine, or of the container if it has fewer."""
    total = _ASSUMED_MEMORY
    with suppress(AttributeError, OSError, ValueError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
