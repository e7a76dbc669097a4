"""Figures as the findings of an analysis write them."""

from __future__ import annotations

from collections.abc import Iterable

from jicostats._report.tables import pvalue

NAMED = 3  # A sentence names at most so many groups or predictors.


def p_equals(value: float) -> str:
    """Write a p-value with its sign of equality, or its bound."""
    text = pvalue(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def bracket(ends: Iterable[str]) -> str:
    """Write an interval."""
    return f"[{', '.join(ends)}]"


def with_interval(figures: Iterable[str]) -> str:
    """Write a value, and then the two ends of its interval."""
    value, *ends = figures
    return f"{value} {bracket(ends)}"


def counted(count: int, noun: str) -> str:
    """Write a number of things."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
