"""The one way to raise the package's warnings."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypeAlias

Category: TypeAlias = Literal[
    "ConvergenceWarning", "DataWarning", "JICOWarning", "PrivacyWarning", "RankWarning"
]


_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Keep a copy of the warnings about the data, for the notes of a summary."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def note(message: str) -> None:
    """Add to the notes that are being kept, without a warning."""
    notes = _NOTES.get()
    if notes is not None and message not in notes:
        notes.append(message)


def warn(message: str, category: Category) -> None:
    """Raise a warning that points at the nearest caller outside the package."""
    from jicostats._base import warning_classes

    if category == "DataWarning":
        note(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "jicostats":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, getattr(warning_classes, category), stacklevel=level)
