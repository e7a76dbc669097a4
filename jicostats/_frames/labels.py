"""Warn of labels that are probably slips."""

from __future__ import annotations

import unicodedata
from collections import defaultdict

from jicostats._base.messages import listing
from jicostats._base.warn import warn
from jicostats._frames.columns import Index

_GAP_MARKS = frozenset(["", "?", "n/a", "#n/a", "nan", "null", "<na>"])


def warn_of_odd_labels(labels: Index, what: str) -> None:
    """Warn of labels that differ only in case or spaces, or that spell a gap."""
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


def _fold(text: str) -> str:
    """Remove what a reader overlooks: case, spaces, unprintables, a closing period."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(filter(str.isprintable, text)).replace(" ", "").rstrip(".")


def _spells_gap(text: str) -> bool:
    # A bare NA may be North America. With a space, it is one that read_csv missed.
    return _fold(text) in _GAP_MARKS or (text != "NA" and text.strip() == "NA")
