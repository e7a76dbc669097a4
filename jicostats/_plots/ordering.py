"""The order of a heatmap's rows and columns."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist

from jicostats._base.arrays import Floats, Ints


def thinned(count: int, limit: int) -> Ints:
    """Return all positions, or ``limit`` evenly spaced ones if there are more."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(np.intp)


def ward_order(left: Floats, right: Floats) -> Ints:
    """Order the rows of ``left @ right`` as the leaves of their Ward tree.

    Either branch of a node may come first. Taking the lower one along the main axis
    makes the picture a gradient instead of stripes.
    """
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
