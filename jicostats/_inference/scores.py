"""The scores of rows on the directions of a fit."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit, members
from jicostats._design.design import NewRows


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
