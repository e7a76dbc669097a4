"""Random splits into a training and a test part."""

from __future__ import annotations

import numpy as np

from jicostats._base.arrays import Ints, as_counts
from jicostats._base.memory import require_room_for
from jicostats._sources.folds import strata


def random_splits(
    codes: Ints, clusters: Ints | None, count: int, test_size: float, seed: int
) -> list[tuple[Ints, Ints]]:
    """Hold out a share of each group's units, but never its last one.

    Shares are rounded up or down at random, with the remainders carried from group to
    group. Tiny groups are then tested in some splits, and keep their due weight.
    """
    layers = strata(codes, clusters)
    n_units = sum(map(len, layers))
    layers = [units for units in layers if len(units) > 1]
    sizes = as_counts(len(units) for units in layers)
    _check(sizes, test_size, "rows" if clusters is None else "clusters")

    require_room_for(
        count, 8 * len(codes), "n_splits", "splits", "Some dozens are enough."
    )

    rng = np.random.default_rng(seed)
    splits = []
    for _ in range(count):
        ends = (np.cumsum(sizes) * test_size + rng.random()).astype(np.intp)
        quotas = np.minimum(np.diff(ends, prepend=0), sizes - 1)
        held = np.zeros(n_units, dtype=bool)
        for units, quota in zip(layers, quotas, strict=True):
            held[rng.choice(units, quota, replace=False)] = True
        test = held if clusters is None else held[clusters]
        splits.append((np.flatnonzero(~test), np.flatnonzero(test)))
    return splits


def _check(sizes: Ints, test_size: float, units: str) -> None:
    largest = sizes.max(initial=1)
    if largest < 3:
        raise ValueError(
            f"compare() needs a group with 3 {units} or more, two to tune on and one "
            f"to test, but the largest has {largest}. Use fewer, larger groups."
        )
    if sizes.sum() * test_size < 1:
        raise ValueError(
            f"test_size={test_size:g} holds out less than one of the {sizes.sum()} "
            f"{units} that can be tested. Raise it to 1/{sizes.sum()} or more."
        )
    if largest * test_size > largest - 2:
        raise ValueError(
            f"test_size={test_size:g} leaves less than two of the {largest} {units} "
            f"in the largest group to tune on. Lower it to {largest - 2}/{largest} or "
            "less."
        )
