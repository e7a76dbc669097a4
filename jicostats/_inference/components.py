"""Read the parts of a fit: their largest effects, their scores, and their order."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Fit, Slopes, members
from jicostats._design.design import NewRows
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data

# Ward's method needs memory for all pairs, and a page has no more pixels than this.
MAX_ROWS = 1000
MAX_COLUMNS = 2000

_NUMBERED = re.compile(r"(\D*)(\d+(?:\.\d*)?)(\D*|\s*cm-1)")
_SHORTEST = 30


def standardiser(fit: Fit) -> Floats:
    """Return SD(x) / SD(y) for each predictor, which standardises its slope."""
    return fit.scaling.x_sd / (fit.scaling.y_sd or 1.0)


def ranked(effects: Floats, top: int) -> Ints:
    """Return the positions of the largest effects that are not zero."""
    order = np.argsort(-np.abs(effects), kind="stable")[:top]
    nonzero: Ints = order[effects[order] != 0]
    return nonzero


@dataclass(frozen=True)
class Blend:
    """The mean slopes, and the weight of every candidate.

    Attributes
    ----------
    settings : dict
        For each setting, its values in the candidates that have weight.
    unit : ndarray or None
        What turns slopes into standardised effects. Files of format 1 lack both.
    """

    slopes: Slopes
    weights: Floats
    settings: dict[str, list[Any]]
    unit: Floats | None

    @classmethod
    def of(cls, fit: Fit, tuning: Tuning) -> Blend:
        """Describe the average of the search that gave a fit."""
        assert tuning.average is not None
        used = tuning.weights > 0
        settings = {k: np.asarray(v)[used].tolist() for k, v in tuning.columns.items()}
        return cls(tuning.average, tuning.weights, settings, standardiser(fit))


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


@dataclass(frozen=True)
class LowRank:
    """J_g or A_g, kept as the product of its scores and loadings."""

    scores: Floats
    loadings: Floats

    @property
    def columns(self) -> Floats:
        """A few rows, whose columns have the same lengths and angles as the part's."""
        columns: Floats = np.linalg.qr(self.scores, mode="r") @ self.loadings
        return columns

    @property
    def sd(self) -> Floats:
        """The root mean square of each column."""
        sd: Floats = np.sqrt((self.columns**2).sum(axis=0) / len(self.scores))
        return sd


def parts(data: Data, fit: Fit, codes: Iterable[int]) -> list[list[LowRank]]:
    """Return J_g of some groups, and A_g of the same."""
    joint = []
    individual = []
    positions = data.rows.by_group()
    for g in codes:
        X = fit.scaling.scaled(data.rows.X[positions[g]], g)
        own = fit.individual[g]
        joint.append(LowRank(X @ fit.joint.weights.T, fit.joint.loadings))
        individual.append(LowRank(X @ own.weights.T, own.loadings))
    return [joint, individual]


def row_order(part: LowRank) -> Ints:
    """Cluster the rows of one part, or `MAX_ROWS` of them."""
    kept = thinned(len(part.scores), MAX_ROWS)
    return kept[ward_order(part.scores[kept], part.loadings)]


def column_order(data: Data, fit: Fit) -> Ints:
    """Cluster the columns of all groups' J_g, stacked, or of A_g if there is no J.

    Of more than `MAX_COLUMNS`, so many are clustered, and each of the others goes
    beside the nearest of those. A spectrum keeps its order.
    """
    from scipy.cluster.vq import vq

    joint, individual = parts(data, fit, range(len(fit.individual)))
    guides = joint if len(fit.joint.alpha) else individual
    points = np.vstack([part.columns for part in guides]).T
    if not points.any() or wavelengths(data.design.terms) is not None:
        return np.arange(len(points))
    kept = thinned(len(points), MAX_COLUMNS)
    order = kept[ward_order(points[kept], np.eye(points.shape[1]))]
    if len(order) == len(points):
        return order
    return np.argsort(vq(points, points[order])[0], kind="stable")


def thinned(count: int, limit: int) -> Ints:
    """Return all positions, or ``limit`` evenly spaced ones if there are more."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(np.intp)


def ward_order(left: Floats, right: Floats) -> Ints:
    """Order the rows of ``left @ right`` as the leaves of their Ward tree.

    Either branch of a node may come first. Taking the lower one along the main axis
    makes the picture a gradient instead of stripes.
    """
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    if len(left) < 2 or not right.size:
        return np.arange(len(left))
    # These have the same distances as the rows, in as many dimensions as the rank.
    points = left @ np.transpose(np.linalg.qr(right.T, mode="r"))
    points /= np.abs(points).max() or 1.0
    axis = np.linalg.svd(points, full_matrices=False)[2][0]
    tree = linkage(pdist(points), "ward")
    sums = list(points @ axis)
    sizes = [1] * len(points)
    for node in tree:
        a, b = sorted(map(int, node[:2]), key=lambda i: sums[i] / sizes[i])
        node[:2] = a, b
        sums.append(sums[a] + sums[b])
        sizes.append(sizes[a] + sizes[b])
    return leaves_list(tree).astype(np.intp)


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
