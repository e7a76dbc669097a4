"""The one way to raise the package's warnings."""

from __future__ import annotations

import inspect
import warnings
from typing import Literal, TypeAlias

Category: TypeAlias = Literal[
    "ConvergenceWarning", "DataWarning", "PrivacyWarning", "RankWarning"
]


def warn(message: str, category: Category) -> None:
    """Raise a warning that points at the nearest caller outside the package."""
    from jicostats._base import warning_classes

    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "jicostats":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, getattr(warning_classes, category), stacklevel=level)
