"""The labels of a column: unite those seen in parts, and warn of likely slips."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from jicostats._base.arrays import Ints
from jicostats._base.messages import listing, name_groups, show
from jicostats._base.note import Note
from jicostats._base.warn import warn
from jicostats._frames.columns import Index, factorize, label_index, match

_GAP_MARKS = frozenset(["", "?", "n/a", "#n/a", "nan", "null", "<na>"])
# One file writes 7 as "007", and another as "7.0".
_WHOLE_NUMBER = re.compile(r"0*([1-9]\d*|0)(?:\.0+)?")
# Shorter words that differ in one letter, such as "arm A" and "arm B", are meant to.
_SHORTEST_MISSPELT = 4

# So many groups of one or two rows are twins or matched pairs, and no accident.
_BY_DESIGN = 6


@dataclass(frozen=True, eq=False)
class Levels:
    """The labels that occur, in order, and all that are declared, if any are."""

    seen: Index
    declared: Index | None = None

    @property
    def possible(self) -> Index:
        """The labels on which parts can agree without seeing each other."""
        return self.seen if self.declared is None else self.declared

    @classmethod
    def union(cls, parts: Sequence[Levels]) -> Levels:
        """Gather the labels, sorted unless all parts declare the same order."""
        labels = [label for part in parts for label in part.seen.tolist()]
        seen = factorize(pd.Series(labels, dtype=object), None)[1]
        declared = None
        first = parts[0].declared
        if first is not None and all(
            part.declared is not None and part.declared.tolist() == first.tolist()
            for part in parts
        ):
            seen = first[match(first, seen) >= 0]
            declared = first
        names = [part.seen.name for part in parts if part.seen.name is not None]
        seen.name = names[0] if names else None
        return cls(seen, declared)


def warn_of_odd_labels(labels: Index, what: str) -> bool:
    """Warn of labels that differ only in case or spaces, or that spell a gap."""
    if len(labels) and all(isinstance(label, tuple) for label in labels):
        parts = [label_index([*dict.fromkeys(x)]) for x in zip(*labels, strict=False)]
        return sum(warn_of_odd_labels(part, what) for part in parts) > 0
    if twins := _twins(labels):
        alike = (
            "which look alike but are kept apart. If they mean the same, clean their "
            "case, spaces or type, as with .str.strip().str.upper()."
        )
        named = f"{what} include {listing(twins)}, {alike}"
        discreet = f"{what} include {len(twins):,} labels {alike}"
        warn(Note(named, discreet=discreet), "DataWarning")
        return True
    if marks := [x for x in labels.tolist() if isinstance(x, str) and _spells_gap(x)]:
        warn(
            f"{what} include {listing(marks)}, kept as a label of its own. If it "
            "marks a missing value, replace it with NaN.",
            "DataWarning",
        )
        return True
    return False


def warn_of_tiny_groups(labels: Index, sizes: Ints) -> None:
    """Name the groups of one or two rows, and the label that each may be a slip for."""
    tiny = labels[sizes <= 2]
    if not len(tiny):
        return
    larger = [x for x in labels[sizes > 2].tolist() if isinstance(x, str)]
    slips = [
        f"{show(label)} may be a slip for {show(other)}."
        for label in tiny[:5].tolist()
        for other in larger
        if _is_slip(str(label), other)
    ]
    if len(tiny) >= _BY_DESIGN and not slips:
        return
    message = Note.led_by(
        f"There are only one or two rows in {name_groups(tiny)}.",
        *slips[:5],
        "Such a group says little about slopes. Correct its label, or merge or drop "
        "it.",
    )
    warn(message, "DataWarning")


def differ_in_type(unseen: Iterable[Hashable], known: Index) -> str:
    """Explain a label that is a known one but for its type, if there is any."""
    for label in list(unseen)[:20]:
        for other in known.tolist():
            if list(map(_plain, _parts(label))) != list(map(_plain, _parts(other))):
                continue
            for ours, theirs in zip(_parts(label), _parts(other), strict=True):
                text = [isinstance(x, str) for x in (ours, theirs)]
                if text[0] != text[1]:
                    now, then = ("text" if is_text else "no text" for is_text in text)
                    return (
                        f"The label {show(ours)} is {now} here, but {show(theirs)} was "
                        f"{then} at the fit. Give the column the same type, with "
                        "astype()."
                    )
    return ""


def resembles_known(unseen: Index, known: Index) -> str:
    """Explain an unseen group that is probably a known one, if there is any."""
    if mistyped := differ_in_type(unseen, known):
        return mistyped
    folded = {other: _folded_parts(other) for other in known.tolist()}
    for label in unseen[:20].tolist():
        ours = _folded_parts(label)
        for other, theirs in folded.items():
            if ours == theirs:
                return (
                    f"The label {show(label)} looks like the fit's {show(other)}. "
                    "Clean its case and spaces."
                )
            if set(ours) <= set(theirs) and len(set(ours)) == len(ours):
                return (
                    f"The label is {show(label)} here, but the fit's are like "
                    f"{show(other)}. Give groups= all their columns, in that order."
                )
    return ""


def _twins(labels: Index) -> list[Hashable]:
    """List the labels that a reader would take for another one."""
    if labels.dtype.kind in "fiubmM":
        return []
    alike = defaultdict(list)
    for label in labels.tolist():
        text = _fold(str(label))
        number = _WHOLE_NUMBER.fullmatch(text)
        alike[number[1] if number else text].append(label)
    return [label for same in alike.values() if len(same) > 1 for label in same]


def _is_slip(label: str, other: str) -> bool:
    """Tell whether one letter of a longer word was lost, added, changed or moved."""
    ours, theirs = (re.findall(r"[^\W\d_]+|\d+", x.casefold()) for x in (label, other))
    if len(ours) != len(theirs):
        return False
    unlike = [(a, b) for a, b in zip(ours, theirs, strict=True) if a != b]
    if len(unlike) != 1:
        return not unlike
    word, meant = unlike[0]
    if not meant.isalpha() or len(meant) < _SHORTEST_MISSPELT:
        return False
    blocks = difflib.SequenceMatcher(None, word, meant).get_matching_blocks()
    return max(len(word), len(meant)) - sum(block.size for block in blocks) <= 1


def _parts(label: Hashable) -> tuple[Hashable, ...]:
    """Give the value in each of the columns that a label combines."""
    return label if isinstance(label, tuple) else (label,)


def _folded_parts(label: Hashable) -> list[str]:
    return [_fold(str(part)) for part in _parts(label)]


def _plain(label: object) -> str:
    """Write a label so that 1, 1.0 and "1" agree, and so do a date and its midnight."""
    return re.sub(r"(\.0*| 00:00:00)$", "", str(label).strip().casefold())


def _fold(text: str) -> str:
    """Remove what a reader overlooks: case, spaces, unprintables, a closing period."""
    text = unicodedata.normalize("NFKC", text).casefold()
    if not text.isprintable():
        text = "".join(filter(str.isprintable, text))
    if " " in text:  # between digits it counts: "1 12" is not "11 2"
        text = re.sub(r"(?<!\d) | (?!\d)", "", " ".join(text.split()))
    return text.rstrip(".")


def _spells_gap(text: str) -> bool:
    # A bare NA may be North America. With a space, it is one that read_csv missed.
    return _fold(text) in _GAP_MARKS or (text != "NA" and text.strip() == "NA")
