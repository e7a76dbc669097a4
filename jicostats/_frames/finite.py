"""Refuse infinite and undefined values."""

from __future__ import annotations

from typing import Any

import numpy as np

from jicostats._frames.table import Table


class NotFiniteError(ValueError):
    """A value is infinite, or a term is undefined in a row that has no gap."""


def require_finite(values: Any, what: str, table: Table) -> None:
    """Refuse infinite and undefined values, naming the first row that has one."""
    bad = ~np.isfinite(values)
    if bad.any():
        first = tuple(np.argwhere(bad)[0])
        value = values[first]
        state = "not a number (NaN)" if np.isnan(value) else f"infinite ({value})"
        raise NotFiniteError(
            f"{what} is {state} in {table.row(int(first[0]))}. Correct the data "
            "there, or set them to NaN to leave the row out."
        )
