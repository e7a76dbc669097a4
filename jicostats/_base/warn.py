"""The one way to raise the package's warnings."""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypeAlias

Category: TypeAlias = Literal[
    "ConvergenceWarning", "DataWarning", "JICOWarning", "PrivacyWarning", "RankWarning"
]


_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_HELD: ContextVar[list[tuple[str, Category | None]] | None] = ContextVar(
    "held", default=None
)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Keep a copy of the warnings about the data, for the notes of a summary."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


@contextmanager
def tentatively() -> Iterator[None]:
    """Hold warnings and notes back, and drop them if the attempt fails."""
    held: list[tuple[str, Category | None]] = []
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
    for message, category in held:
        if category:
            warn(message, category)
        else:
            note(message)


@contextmanager
def ignoring(message: str = "") -> Iterator[None]:
    """Silence other libraries' warnings, where that is safe.

    The filters belong to the process. Threads that save and restore them in turn can
    leave them changed for good.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message)
        yield


def note(message: str) -> None:
    """Add to the notes that are being kept, without a warning."""
    if (held := _HELD.get()) is not None:
        held.append((message, None))
    elif (notes := _NOTES.get()) is not None and message not in notes:
        notes.append(message)


def warn(message: str, category: Category) -> None:
    """Raise a warning that points at the nearest caller outside the package."""
    from jicostats._base import warning_classes

    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    if category == "DataWarning":
        note(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "jicostats":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, getattr(warning_classes, category), stacklevel=level)
