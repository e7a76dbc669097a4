"""Which rows are held out together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from jicostats._base import checks
from jicostats._base.arrays import Bools, Ints
from jicostats._base.warn import ignoring, warn
from jicostats._core.fit import members
from jicostats._sources.source import batches_per_group

# Positions to train on, or None for all others, and to hold out.
Split: TypeAlias = tuple[Ints | None, Ints]


class _Default(int):
    """A number that the user did not give. Moments then use the folds they have."""


DEFAULT_FOLDS: int = _Default(10)


def assign_span(span: range, size: int, before: int, folds: int, seed: int) -> Ints:
    """Return the folds of the units at positions ``span`` of one stratum.

    The stratum has ``size`` units, and those that appear earlier have ``before`` in
    all. Each run of ``folds`` units is assigned in random order. The shorter last run
    goes to the folds that are behind. A unit's fold depends on nothing else, so
    partitions of a table can be assigned apart.
    """
    first = span.start - span.start % folds
    runs = -((first - span.stop) // folds)
    keys = np.random.PCG64([seed, before]).advance(first).random_raw(runs * folds) >> 1
    keys[size - first :] = 2**63  # places past the end come last
    order = keys.reshape(runs, folds).argsort(axis=1).argsort(axis=1).ravel()
    assigned: Ints = (order[span.start - first : span.stop - first] + before) % folds
    return assigned


def assign_batches(codes: Ints, clusters: Ints | None, n_groups: int) -> Ints:
    """Give each row a batch within its group: rows, or whole clusters, take turns."""
    turn = np.argsort(np.concatenate(strata(codes, clusters)))
    turn %= batches_per_group(n_groups)
    return turn if clusters is None else turn[clusters]


def strata(codes: Ints, clusters: Ints | None) -> list[Ints]:
    """List the units of each group, the groups in order of appearance.

    A unit is a row, or a cluster, which counts under the group of its first row.
    """
    if clusters is not None:
        codes = codes[np.unique(clusters, return_index=True)[1]]
    by_group = [units for units in members(codes, codes.max() + 1) if len(units)]
    return sorted(by_group, key=lambda units: units[0])


def assign_folds(codes: Ints, clusters: Ints | None, folds: int, seed: int) -> Ints:
    """Return each row's fold: stratified by group, with clusters kept whole."""
    layers = strata(codes, clusters)
    fold = np.empty(sum(map(len, layers)), dtype=np.intp)
    folds = min(folds, len(fold))
    before = 0
    for units in layers:
        fold[units] = assign_span(range(len(units)), len(units), before, folds, seed)
        before += len(units)
    return fold if clusters is None else fold[clusters]


def make_splits(
    folds: Any, codes: Ints, clusters: Ints | None, kept: Bools, seed: int
) -> list[Split]:
    """Turn the user's ``folds`` into positions among the rows that are used.

    ``kept`` marks those rows in the user's data, to which pairs of positions refer.
    """
    if isinstance(folds, str) or not (
        hasattr(folds, "split") or isinstance(folds, Iterable)
    ):
        count = checks.count(folds, "folds", minimum=2)
        fold = assign_folds(codes, clusters, count, seed)
        return [(None, test) for test in members(fold, fold.max() + 1) if len(test)]
    if len(getattr(folds, "test_fold", ())) == len(kept):
        # A PredefinedSplit numbers the rows as they were given, as pairs do.
        folds = [pair for pair in folds.split() if kept[pair[1]].any()]
    elif hasattr(folds, "split"):
        folds = _from_splitter(folds, codes, clusters)
        kept = kept[kept]
    splits = [_checked(pair, kept) for pair in folds]
    if not splits:
        raise ValueError(
            "folds holds no (train, test) pair. A generator serves only once: pass a "
            "list."
        )
    if clusters is not None and any(
        np.isin(
            clusters[test],
            np.delete(clusters, test) if train is None else clusters[train],
        ).any()
        for train, test in splits
    ):
        warn(
            "These folds put rows of one cluster on both sides, so the held-out error "
            "is too low. Pass a number of folds, or a splitter such as GroupKFold.",
            "DataWarning",
        )
    return splits


def _from_splitter(splitter: Any, codes: Ints, clusters: Ints | None) -> Iterator[Any]:
    """Run a scikit-learn splitter, with our groups as y and our clusters as groups."""
    try:
        with ignoring("The groups parameter is ignored"):
            pairs = iter(splitter.split(codes[:, None], codes, clusters))
        yield from pairs  # one at a time: all of leave-one-out's would be quadratic
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The splitter {splitter!r} failed: {error} It gets the model's groups as "
            "its y, and the model's clusters= as its groups."
        ) from None


def _checked(pair: Any, kept: Bools) -> Split:
    """Check one of the user's (train, test) pairs, and make it a `Split`."""
    try:
        train, test = (_positions(np.asarray(part), kept) for part in pair)
    except (ValueError, TypeError):
        raise ValueError(
            "folds must be a number, a scikit-learn splitter, or (train, test) pairs "
            f"of row positions from 0 to {len(kept) - 1}, with usable rows on both "
            "sides."
        ) from None
    if np.isin(test, train).any():
        raise ValueError(
            "A pair in folds has the same row in train and in test. Remove it from one."
        )
    uses_all = len(train) + len(np.unique(test)) == kept.sum()
    if uses_all and (np.diff(train) > 0).all():
        return None, test  # Storing all other rows for each fold would be quadratic.
    return train, test


def _positions(part: Any, kept: Bools) -> Ints:
    """Turn positions in the user's data, or a mask, into positions in the kept rows."""
    if part.dtype == bool and part.shape == kept.shape:
        part = np.flatnonzero(part)
    if part.dtype.kind not in "iu" or part.ndim != 1:
        raise TypeError
    if part.min() < 0 or part.max() >= len(kept) or not kept[part].any():
        raise ValueError
    positions: Ints = (np.cumsum(kept) - 1)[part[kept[part]]]
    return positions
