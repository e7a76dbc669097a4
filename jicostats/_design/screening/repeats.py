"""Find the rows that belong together, where the user has named no clusters.

A held-out row whose copy, or whose patient's other visit, is in the fit is no new row.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import show
from jicostats._base.note import Note
from jicostats._base.warn import note, warn
from jicostats._design.screening.identifiers import marks_units, named_as_id
from jicostats._design.screening.text import looks_like_identifier, repeated_measures
from jicostats._formula.terms import ModelTerms
from jicostats._frames.columns import are_dates
from jicostats._frames.grouping import read_clusters
from jicostats._frames.table import Table

_CHUNK = 2**18  # About this many values are hashed at once.
# Equal rows are copies only if they are this many times as common as nearly equal ones.
_BEYOND_CHANCE = 2
_STOCK_ANSWERS = 7  # So many rows may recur as patterns, such as 3 for every item.
_FEWEST_COUNTS = 12  # So many counts are all even once in 4,096 times.
_MANY_UNITS = 20  # An identifier with fewer values may be of sites or of visits.
# These name units only if they have many values: a donor may also be living or not.
_SPECIMEN = re.compile(r"(?i)(mouse|rat|donor|sample|specimen)([\W_]?(no|nr|number))?")


def find_clusters(
    X: Floats,
    y: Floats,
    filled: Bools | None,
    codes: Ints,
    spec: ModelTerms,
    table: Table,
) -> Ints | None:
    """Number the clusters that copies and a subtracted identifier make, and note them.

    All arguments describe the complete rows. ``codes`` are their groups.
    """
    clusters = None
    subtracted = table.labels[sorted(spec.subtracted)]
    if found := subtracted_units(subtracted, table, codes):
        clusters = found[1]
    else:
        _warn_of_unmentioned(spec, table, codes)
    copies = find_copies(X if filled is None else np.where(filled, np.nan, X), y)
    if copies is None:
        return clusters
    joined = copies if clusters is None else _joined(clusters, copies)
    if clusters is None or joined.max() < clusters.max():
        count = len(y) - int(copies.max()) - 1
        _note_clusters(
            f"{count:,} of the {len(y):,} rows repeat an earlier one exactly, in the "
            "response and all predictors. Such copies"
        )
    return joined


def subtracted_units(
    labels: Iterable[Hashable], table: Table, codes: Ints
) -> tuple[Hashable, Ints] | None:
    """Choose and note the subtracted identifier that repeats. Number each row's unit.

    Of several, that should be the patient, and not the site, the week or the sample.
    """
    found = list(_repeating(labels, table, codes))
    if not found:
        return None
    found.sort(key=lambda pair: (_is_named(pair[0]), pair[1].max()), reverse=True)
    many = [pair for pair in found if pair[1].max() + 1 >= _MANY_UNITS]
    label, units = (many or found)[0]
    for other, larger in many[1:]:
        if _joined(units, larger).max() == larger.max():  # Each holds whole units.
            label, units = other, larger
    _note_clusters(f"Rows with the same {show(label)} are repeated measures. They")
    return label, units


def _note_clusters(start: str) -> None:
    statement = f"{start} are held out together, and are one cluster in all tests."
    note(Note(statement, "If they are independent, pass clusters=False.", "treatment"))


def _warn_of_unmentioned(spec: ModelTerms, table: Table, codes: Ints) -> None:
    """Name the repeating identifiers that the formula says nothing of."""
    if spec.formula is None:
        return
    unused = np.ones(len(table.labels), dtype=bool)
    unused[[*spec.typed, *spec.block.tolist()]] = False
    kinds = zip(table.labels[unused], table.native[unused], strict=True)
    labels = [x for x, is_number in kinds if _is_named(x) or not is_number]
    read = set(spec.read_by_terms)
    for label, _ in _repeating([x for x in labels if x not in read], table, codes):
        warn(repeated_measures(label, None), "DataWarning")


def _repeating(
    labels: Iterable[Hashable], table: Table, codes: Ints
) -> Iterator[tuple[Hashable, Ints]]:
    """Yield the columns that identify units with several rows, and each row's unit."""
    for label in labels:
        # A column that the model does not use may hold anything at all.
        with suppress(TypeError, ValueError, NotImplementedError):
            if (units := _units(label, table)) is None:
                continue
            # An identifier of the groups, or of something larger, adds nothing to them.
            cells = np.unique(units * (codes.max() + 1) + codes)
            if np.median(np.bincount(cells % (codes.max() + 1))) > 1:
                yield label, units


def _units(label: Hashable, table: Table) -> Ints | None:
    """Number each row's unit, if this is an identifier. A gap is a unit of its own."""
    if not table.can_browse(label):
        return None
    values = table.column(label)
    read = read_clusters("unit", Table(pd.DataFrame({"unit": values.array})))
    known = read.codes >= 0
    count = len(np.unique(read.codes[known]))
    rows = int(known.sum())
    if count == rows:
        return None
    is_text = values.dtype.kind not in "fiucb"
    if is_text and are_dates(read.labels[:_MANY_UNITS].tolist()):
        return None
    by_name = _is_named(label) and count >= _MANY_UNITS
    by_look = is_text and count >= _MANY_UNITS and looks_like_identifier(count, rows)
    # Free text repeats here and there, so its look alone needs repeats to be the rule.
    if by_name or (by_look and rows >= 1.5 * count) or marks_units(label, values):
        return pd.factorize(np.where(known, read.codes, -1 - np.arange(len(known))))[0]
    return None


def _is_named(label: Hashable) -> bool:
    return named_as_id(label) or bool(_SPECIMEN.fullmatch(str(label)))


def _joined(first: Ints, second: Ints) -> Ints:
    """Number the sets of rows that either numbering links."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n = len(first)
    links = coo_array((np.ones(n), (first, n + second)), shape=(2 * n, 2 * n))
    return pd.factorize(connected_components(links, directed=False)[1][first])[0]


def find_copies(X: Floats, y: Floats) -> Ints | None:
    """Number the originals, if some rows are equal and chance does not explain it."""
    # The response, or a few columns beside it, rule out most data quickly.
    if pd.Index(y).is_unique or pd.Index(_keys(X[:, :8], y)).is_unique:
        return None
    keys = _keys(X, y)
    copies: Ints = pd.factorize(keys)[0]
    _, firsts, counts = np.unique(copies, return_index=True, return_counts=True)
    if _beyond_chance(X, y, firsts, keys[firsts], counts > 1):
        return copies
    # However coarse the values, chance does not make every count a multiple of one
    # number. The table was then entered so many times.
    times = np.gcd.reduce(counts)
    if times == 1 or len(counts) < _FEWEST_COUNTS:
        return None
    places: Ints = np.argsort(np.argsort(copies, kind="stable"))
    return pd.factorize(places // int(times))[0]


def _beyond_chance(
    X: Floats, y: Floats, rows: Ints, keys: NDArray[np.uint64], recurs: Bools
) -> bool:
    """Tell whether more of the distinct ``rows`` recur than coarse values explain.

    Where rows are equal by chance, rows that differ in a single column are at least as
    common, however the columns are correlated. Copying makes no such rows. So we count
    the rows that recur, against those that merge when one column is left out. A handful
    that recur are copies only if they hold values that no other row does.
    """
    excess = int(recurs.sum())
    for hashes in _hashes(X, y, rows):
        without = np.sort(keys[:, None] - hashes, axis=0)
        excess -= _BEYOND_CHANCE * int((without[1:] == without[:-1]).sum())
        if excess <= 0:
            return False
    if excess > _STOCK_ANSWERS:
        return True
    own_values = np.zeros(len(rows), dtype=np.intp)
    for hashes in _hashes(X, y, rows):
        shared = pd.Index(hashes.ravel()).duplicated(keep=False)
        own_values += (~shared).reshape(hashes.shape).sum(axis=1)
    return bool((own_values[recurs] > 1).any())


def _keys(X: Floats, y: Floats) -> NDArray[np.uint64]:
    """Give each row a number that equal rows share, and others once in 2⁶⁴."""
    keys = np.zeros(len(y), dtype=np.uint64)
    for hashes in _hashes(X, y, np.arange(len(y))):
        keys += hashes.sum(axis=1)
    return keys


def _hashes(X: Floats, y: Floats, rows: Ints) -> Iterator[NDArray[np.uint64]]:
    """Hash each entry of some rows with its column, a few columns at a time."""
    step = _CHUNK // len(rows) + 1
    for start in -1, *range(0, X.shape[1], step):
        values = y[rows, None] if start < 0 else X[rows, start : start + step]
        bits = (values + 0.0).view(np.uint64)  # -0.0 becomes 0.0
        columns = np.arange(start, start + values.shape[1]) + 2
        mixed = bits ^ pd.util.hash_array(columns)
        yield pd.util.hash_array(mixed.ravel()).reshape(mixed.shape)
