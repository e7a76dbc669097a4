"""A remark on a result, with its advice apart, and the refusal to give a result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["caveat", "treatment"]


@dataclass(frozen=True)
class Note:
    """What is true of a result, and what to call or pass in view of it.

    A manuscript takes the statement alone. Either part may be empty.

    Attributes
    ----------
    kind : str
        A "caveat" is a reason for doubt. A "treatment" only says what was done.
    discreet : str or None
        A statement that quotes the label or a value of a row, or of a cluster, needs
        this other wording, which files and exports take. Advice never quotes a row.
    opening : Note or None
        What a finding says in place of a statement of more than two sentences, or of
        one with several figures. Files do not keep it.
    """

    statement: str = ""
    advice: str = ""
    kind: Kind = "caveat"
    discreet: str | None = None
    opening: Note | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"{self.statement} {self.advice}".strip()

    def __bool__(self) -> bool:
        return bool(self.statement or self.advice)

    @property
    def quotes_row(self) -> bool:
        """Whether the statement must stay in the user's hands."""
        return self.discreet is not None

    def without_rows(self) -> Note:
        """Return the note as it may be passed on."""
        if self.discreet is None:
            return self
        return replace(self, statement=self.discreet, discreet=None, opening=None)

    @classmethod
    def of(cls, remark: Remark) -> Note:
        """Take plain text as a statement that has no advice and quotes no row."""
        return remark if isinstance(remark, Note) else cls(remark)

    @classmethod
    def joined(cls, remarks: Iterable[Remark]) -> Note:
        """Make one note of several, with all advice at the end."""
        notes = [cls.of(remark) for remark in remarks]
        statement = " ".join(note.statement for note in notes if note.statement)
        advice = " ".join(note.advice for note in notes if note.advice)
        discreet = None
        if any(note.quotes_row for note in notes):
            discreet = cls.joined(note.without_rows() for note in notes).statement
        return cls(statement, advice, discreet=discreet)

    @classmethod
    def led_by(cls, opening: Remark, *rest: Remark) -> Note:
        """Join remarks of which the first can stand for all."""
        return replace(cls.joined([opening, *rest]), opening=cls.of(opening))


Remark: TypeAlias = Note | str


def exported(remarks: Iterable[Remark], disclose: bool = False) -> list[Note]:
    """Word notes for a file, a page or a manuscript, each once."""
    notes = map(Note.of, remarks)
    return list(dict.fromkeys(x if disclose else x.without_rows() for x in notes))


class Refusal(ValueError):
    """The data cannot give what was asked for, though the arguments are in order.

    Users catch it as a ``ValueError``. ``analyze`` catches this class alone, and
    reports it as a finding, so that any other error still reaches the user.
    """
