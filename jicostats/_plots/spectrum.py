"""Recognise predictors that are the points of a spectrum."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
from matplotlib.ticker import MaxNLocator

from jicostats._base.arrays import Floats

_NUMBERED = re.compile(r"(\D*)(\d+(?:\.\d*)?)(\D*|\s*cm-1)")
_SHORTEST = 30


def wavelengths(terms: Iterable[object]) -> Floats | None:
    """Read names such as 1100, 1102, … or nm500, nm505, … as points on an axis."""
    matches = [_NUMBERED.fullmatch(str(term)) for term in terms]
    parts = [match.groups() for match in matches if match]
    if len(parts) < max(len(matches), _SHORTEST):
        return None
    x = np.array([float(number) for _, number, _ in parts])
    steps = np.diff(x) / (np.median(np.diff(x)) or np.inf)
    one_name = len({(before, after) for before, _, after in parts}) == 1
    # A spectrum may lack some bands, but identifiers are uneven throughout.
    even = (steps > 0).all() and np.mean(np.abs(steps - 1) < 0.5) > 0.8
    counted = x[0] in (0, 1) and x[1] == x[0] + 1
    return x if one_name and even and not counted else None


def round_ticks(x: Floats) -> tuple[Floats, list[str]]:
    """Return the places of round wavelengths among evenly drawn ones, and labels."""
    order = np.argsort(x)
    ticks = np.array(MaxNLocator(5).tick_values(x.min(), x.max()))
    ticks = ticks[(ticks >= x.min()) & (ticks <= x.max())]
    return np.interp(ticks, x[order], order), [f"{tick:g}" for tick in ticks]
