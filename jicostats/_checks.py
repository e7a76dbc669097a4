"""Checks of single arguments. Each message gives the bound and the value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TypeVar

T = TypeVar("T")


def choose(name: object, known: Mapping[str, T], *, what: str) -> T:
    """Look a name up, or list the names that exist."""
    if isinstance(name, str) and name in known:
        return known[name]
    choices = ", ".join(map(repr, known))
    raise ValueError(f"Unknown {what} {name!r}. Choose one of {choices}.")


def count(value: object, name: str, *, minimum: int) -> int:
    """Require a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def sizes(values: object, name: str, *, minimum: int) -> list[int]:
    """Require at least `minimum` rows for each of one or more groups."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise TypeError(
            f"{name} must list the rows of each group, such as (50, 50), "
            f"got {values!r}."
        )
    rows = [count(value, f"Each of {name}", minimum=minimum) for value in values]
    if not rows:
        raise ValueError(f"{name} is empty. Give one size per group, such as (50, 50).")
    return rows


def spread(value: object, name: str) -> float:
    """Require a finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {value}.")
    return float(value)
