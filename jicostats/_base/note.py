"""A remark on a result, apart from the advice that goes with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Note:
    """What is true of a result, and what to call or pass in view of it.

    A manuscript takes the statement alone. Either part may be empty.
    """

    statement: str = ""
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.statement} {self.advice}".strip()

    def __bool__(self) -> bool:
        return bool(self.statement or self.advice)

    @classmethod
    def of(cls, remark: Remark) -> Note:
        """Take plain text as a statement without advice."""
        return remark if isinstance(remark, Note) else cls(remark)

    @classmethod
    def joined(cls, remarks: Iterable[Remark]) -> Note:
        """Make one note of several, with all advice at the end."""
        notes = [cls.of(remark) for remark in remarks]
        statement = " ".join(note.statement for note in notes if note.statement)
        return cls(statement, " ".join(note.advice for note in notes if note.advice))


Remark: TypeAlias = Note | str
