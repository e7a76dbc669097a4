"""The one way to raise the package's warnings."""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypeAlias

from jicostats._base.note import Note, Remark

Category: TypeAlias = Literal[
    "ConvergenceWarning", "DataWarning", "JICOWarning", "RankWarning"
]

# A warning points at the first frame of the stack outside these packages.
_OURS = "jicostats", "contextlib"
# What has been found in the data so far, and whether each deserves a warning.
_NOTED: ContextVar[dict[Note, bool] | None] = ContextVar("noted", default=None)


@contextmanager
def noting() -> Iterator[list[Note]]:
    """Join the warnings about the data into one, and then list them for a summary."""
    notes: list[Note] = []
    noted: dict[Note, bool] = {}
    token = _NOTED.set(noted)
    try:
        yield notes
    finally:
        _NOTED.reset(token)
        notes += noted
        if aloud := [str(message) for message in noted if noted[message]]:
            warn("\n".join(aloud), "DataWarning")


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


@contextmanager
def keeping_filters() -> Iterator[None]:
    """Undo what other libraries' threads leave in the warning filters.

    pandas swaps the list of filters for a copy now and then, and threads that do so in
    turn can leave a copy in place. Putting the list itself back, and not a copy, keeps
    the filters that the user adds to it meanwhile. Any thread but the main one must
    leave it: the list that it saw may belong to a block that has since ended.
    """
    filters = warnings.filters
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            warnings.filters = filters


def note(message: Remark) -> None:
    """Add to the notes that are being kept, without a warning."""
    if (noted := _NOTED.get()) is not None:
        noted.setdefault(Note.of(message), False)


def warn(message: Remark, category: Category) -> None:
    """Raise a warning that points at the nearest caller outside the package.

    Summaries and files repeat a warning about the data, so one that quotes a row must
    be a `Note` with a ``discreet`` wording.
    """
    from jicostats._base import lazy_statsmodels

    if category == "DataWarning" and (noted := _NOTED.get()) is not None:
        noted[Note.of(message)] = True
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame = frame.f_back
        level = level + 1
    warnings.warn(str(message), getattr(lazy_statsmodels, category), stacklevel=level)
