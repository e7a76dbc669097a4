"""Warn of labels that are probably slips."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable

from jicostats._base.arrays import Ints
from jicostats._base.messages import listing, show
from jicostats._base.warn import warn
from jicostats._frames.columns import Index, label_index

_GAP_MARKS = frozenset(["", "?", "n/a", "#n/a", "nan", "null", "<na>"])


def warn_of_odd_labels(labels: Index, what: str) -> bool:
    """Warn of labels that differ only in case or spaces, or that spell a gap."""
    if len(labels) and all(isinstance(label, tuple) for label in labels):
        parts = [
            label_index(list(dict.fromkeys(x))) for x in zip(*labels, strict=False)
        ]
        return sum(warn_of_odd_labels(part, what) for part in parts) > 0
    texts = [label for label in labels.tolist() if isinstance(label, str)]
    alike = defaultdict(list)
    for label in labels.tolist() if texts else ():
        alike[_fold(str(label))].append(label)
    if twins := [label for same in alike.values() if len(same) > 1 for label in same]:
        warn(
            f"{what} include {listing(twins)}, which look alike but are kept apart. "
            "If they mean the same, clean their case, spaces or type, as with "
            ".str.strip().str.upper().",
            "DataWarning",
        )
    elif marks := [text for text in texts if _spells_gap(text)]:
        warn(
            f"{what} include {listing(marks)}, kept as a label of its own. If it "
            "marks a missing value, replace it with NaN.",
            "DataWarning",
        )

    else:
        return False
    return True


def warn_of_tiny_groups(labels: Index, sizes: Ints) -> None:
    """Name the groups of one or two rows, and the label that each may be a slip for."""
    tiny = labels[sizes <= 2]
    if not len(tiny):
        return
    larger = {_fold(x): x for x in labels[sizes > 2].tolist() if isinstance(x, str)}
    slips = [
        f"{show(label)} may be a slip for {show(larger[near])}. "
        for label in tiny[:5].tolist()
        for near in difflib.get_close_matches(_fold(str(label)), larger, 1, 0.7)
    ]
    warn(
        f"There are only one or two rows in group {listing(tiny)}. "
        f"{''.join(slips)}Such "
        "a group says nothing about slopes. Correct its label, or merge or drop it.",
        "DataWarning",
    )


def differ_in_type(unseen: Iterable[Hashable], known: Index) -> str:
    """Explain a label that is a known one but for its type, if there is any."""
    for label in list(unseen)[:20]:
        for other in known.tolist():
            text = [isinstance(x, str) for x in (label, other)]
            if text[0] != text[1] and _plain(label) == _plain(other):
                now, then = ("text" if is_text else "no text" for is_text in text)
                return (
                    f"The label {show(label)} is {now} here, but {show(other)} was "
                    f"{then} at the fit. Give the column the same type, with astype()."
                )
    return ""


def _plain(label: object) -> str:
    """Write a label so that 1, 1.0 and "1" agree, and so do a date and its midnight."""
    return re.sub(r"(\.0*| 00:00:00)$", "", str(label).strip().casefold())


def _fold(text: str) -> str:
    """Remove what a reader overlooks: case, spaces, unprintables, a closing period."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(filter(str.isprintable, text)).replace(" ", "").rstrip(".")


def _spells_gap(text: str) -> bool:
    # A bare NA may be North America. With a space, it is one that read_csv missed.
    return _fold(text) in _GAP_MARKS or (text != "NA" and text.strip() == "NA")
