"""The independent units behind a standard error: rows, or clusters of rows."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Floats, Ints, sum_by

# A group with fewer units gets no test and no standard error. No pattern of their signs
# would be rarer than 1 in 20.
FEWEST_UNITS = 6
# The variance that a cluster's rows share is at most this many times their own.
LARGEST_PHI = 1e6


def decorrelate(values: Floats, clusters: Ints, phi: float) -> Floats:
    """Multiply columns by (I + φ11')^(-1/2) within each cluster.

    That whitens noise of which the rows of a cluster share a part with variance φ. For
    a cluster of m rows, it takes 1 - 1/√(1 + φm) times their mean off each.
    """
    sizes = np.bincount(clusters)
    share = (1 - 1 / np.sqrt(1 + phi * sizes)) / sizes.clip(1)
    sums = sum_by(clusters, values, len(sizes))
    white: Floats = values - (share[:, None] * sums)[clusters]
    return white
