"""A remark on a result, apart from the advice that goes with it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """What is true of a result, and what to call or pass in view of it.

    A manuscript takes the statement alone. Where notes are listed, plain text stands
    for a statement without advice.
    """

    statement: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.statement} {self.advice}".strip()
