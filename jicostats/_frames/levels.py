"""The labels of a column that is seen in parts, such as sites or partitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from jicostats._frames.columns import Index, factorize, match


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
