"""Warn where a file without rows gives rows away all the same."""

from __future__ import annotations

from jicostats._base.arrays import Ints
from jicostats._base.messages import listing
from jicostats._base.warn import warn
from jicostats._sources.data import Data


def warn_of_disclosure(data: Data, sizes: Ints) -> None:
    """Name the groups whose means are their only row."""
    lone = data.design.groups[sizes == 1]
    if data.sample is None and data.center and len(lone):
        warn(
            f"The file holds each group's means, and for {listing(lone)} those are the "
            "group's only row. Leave such groups out before you share the file.",
            "PrivacyWarning",
        )
