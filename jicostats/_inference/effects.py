"""Rank predictors by their effects on a standardised scale."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Fit, Slopes


def standardiser(fit: Fit) -> Floats:
    """Return what turns slopes into standardised effects."""
    return fit.scaling.x_sd / (fit.scaling.y_sd or 1.0)


def over_groups(fit: Fit, values: Floats) -> Floats:
    """Average joint values over the groups. They differ if each has its scale."""
    mean: Floats = np.average(values, axis=0, weights=fit.scaling.weight)
    return mean


def ranked(effects: Floats, top: int) -> Ints:
    """Return the positions of the largest effects that are not zero."""
    order = np.argsort(-np.abs(effects), kind="stable")[:top]
    nonzero: Ints = order[effects[order] != 0]
    return nonzero


def strongest(
    slopes: Slopes, unit: Floats, top: int | None
) -> Iterator[tuple[int | None, Ints]]:
    """Yield each part, None for the joint one or else a group, with its top terms."""
    yield None, ranked(slopes.pooled.joint[0] * unit, top or 5)
    per_group = top or int(np.clip(20 // len(slopes.sizes), 1, 5))
    for g, own in enumerate(slopes.individual):
        yield g, ranked(own * unit, per_group)
