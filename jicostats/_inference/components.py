"""Read the parts of a fit: their largest standardised effects, and their scores."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Fit, Slopes, members
from jicostats._design.design import NewRows


def standardiser(fit: Fit) -> Floats:
    """Return SD(x) / SD(y) for each predictor, which standardises its slope."""
    return fit.scaling.x_sd / (fit.scaling.y_sd or 1.0)


def over_groups(fit: Fit, values: Floats) -> Floats:
    """Average joint values over the groups. They differ if each has its scale."""
    return fit.slopes.over_groups(values)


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
    for g, individual in enumerate(slopes.individual):
        yield g, ranked(individual * unit, per_group)


def component_names(part: str, rank: int) -> list[str]:
    """Number the components of the joint or the individual part."""
    return [f"{part}{k + 1}" for k in range(rank)]


def transform(fit: Fit, rows: NewRows) -> tuple[list[str], Floats]:
    """Name and compute the scores on the joint directions and on each row's group's."""
    widest = max(len(directions.alpha) for directions in fit.individual)
    names = component_names("joint", len(fit.joint.alpha))
    names += component_names("individual", widest)
    scores = np.full((len(rows.X), len(names)), np.nan)
    for g, which in enumerate(members(rows.codes, len(fit.individual))):
        weights = np.vstack([fit.joint.weights, fit.individual[g].weights])
        scores[which, : len(weights)] = fit.scaling.scaled(rows.X[which], g) @ weights.T
    scores[~rows.complete] = np.nan
    return names, scores
