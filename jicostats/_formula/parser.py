"""patsy's formula language with a dot.

patsy's own parser recurses along a sum, and overflows near 490 terms. This one does
not. It knows nothing of data: its caller turns each operand into factors.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import TypeAlias

from jicostats._base.memory import require_room_for_design
from jicostats._base.warn import warn

# A factor is a column's position or a piece of Python. A term is their product.
Key: TypeAlias = int | str
Term: TypeAlias = tuple[Key, ...]

_OPERATORS = frozenset(["~", "+", "-", "*", "/", ":", "**", "(", ")"])
_PIECES = re.compile(
    r"""  "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | \*\* | \w+ | \s+ | . """,
    re.VERBOSE | re.DOTALL,
)
_MAX_DEPTH = 50
_MOST_COUNTED = 10**12
NO_BARS = (
    "Formulas have no bar for random effects or for groups. Pass clusters= for "
    "repeated measures, and groups= for the groups that may have slopes of their own"
)


@dataclass
class Terms:
    """Distinct terms in the order written, and what was said of the intercept.

    ``unlisted`` counts interactions that were not built, when only the size matters.
    ``is_zero`` marks a lone 0, which alone removes the intercept of a sum it joins.
    """

    found: dict[object, Term] = field(default_factory=dict)
    intercept: bool | None = None
    unlisted: int = 0
    is_zero: bool = False

    @classmethod
    def of(cls, terms: Iterable[Term]) -> Terms:
        """Collect terms, keeping the first of ``a:b`` and ``b:a``."""
        found: dict[object, Term] = {}
        for term in terms:
            found.setdefault(term[0] if len(term) == 1 else frozenset(term), term)
        return cls(found)

    def __iter__(self) -> Iterator[Term]:
        return iter(self.found.values())

    @property
    def size(self) -> int:
        """The number of terms, or a bound on it."""
        return len(self.found) + self.unlisted

    def add(self, other: Terms) -> Terms:
        """Append the other's terms, in place."""
        if not self.found:  # the dot can bring many thousands
            self.found = other.found.copy()
        else:
            for key, term in other.found.items():
                self.found.setdefault(key, term)
        self.unlisted += other.unlisted
        return self


def split(formula: str, is_column: Callable[[str], bool]) -> tuple[str, list[str]]:
    """Give the response, and the tokens to the right of the tilde."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as 'y ~ .', got {type(formula).__name__}."
        )
    tokens = list(_tokens(formula))
    if tokens.count("~") != 1 or "~" in (tokens[0], tokens[-1]):
        raise _invalid("it needs a response, one ~ and predictors, as in 'y ~ .'")
    left = tokens[: tokens.index("~")]
    right = tokens[tokens.index("~") + 1 :]
    # No arithmetic is allowed on the left, so IL-6 there can only be a column.
    if is_column(whole := formula.partition("~")[0].strip()):
        return whole, right
    while left[:1] == ["("] and left[-1] == ")":
        left = left[1:-1]
    if len(left) != 1 or left[0] in _OPERATORS | {"."}:
        raise _invalid(
            "it needs exactly one response. Put arithmetic inside I(...), and an odd "
            "column name inside Q('...')"
        )
    return left[0], right


def right_side(text: str) -> list[str]:
    """Give the tokens of a formula without a response, with or without its tilde."""
    tokens = list(_tokens(text))
    return tokens[1:] if tokens[:1] == ["~"] else tokens


@dataclass
class Parser:
    """Expands the right side of a formula into terms.

    Attributes
    ----------
    resolve : callable
        Gives the factors that an operand stands for: many for the dot.
    absent : callable
        Is told of a term that is subtracted without being there.
    repeated : callable
        Is told of a factor that is multiplied by itself, which changes nothing.
    rows : int
        Of the data, to refuse interactions that would not fit in memory.
    """

    resolve: Callable[[str], list[Key]]
    absent: Callable[[Term], None]
    repeated: Callable[[Key], None]
    rows: int
    _pending: list[str] = field(default_factory=list)
    _depth: int = 0
    _counting: bool = False
    _removed_in_brackets: bool = False

    def parse(self, tokens: list[str]) -> Terms:
        """Expand all the tokens, once a count has shown that the terms will fit."""
        if not self._counting and {"*", "/", ":", "**"}.intersection(tokens):
            quiet = Parser(self.resolve, _ignore, _ignore, self.rows, _counting=True)
            require_room_for_design(self.rows, quiet.parse(tokens).size)
        self._pending = tokens[::-1]
        terms = self._sum()
        if self._pending:
            raise _unexpected(self._pending[-1])
        if self._removed_in_brackets and terms.intercept is None and not self._counting:
            warn(
                "The 0 or - 1 inside these brackets does not remove the intercept, as "
                "it does not in patsy. To remove it, end the formula with - 1.",
                "DataWarning",
            )
        return terms

    def _take(self, *operators: str) -> str | None:
        if self._pending and self._pending[-1] in operators:
            return self._pending.pop()
        return None

    def _sum(self) -> Terms:
        total: Terms | None = None
        while (sign := self._take("+", "-")) or total is None:
            # patsy's manual, like R, has "a + -1" as another way to write "a - 1".
            if sign == "+":
                sign = self._take("+", "-") or sign
            part = self._product()
            if total is None and sign != "-":
                total = part
                continue
            total = total or Terms()
            total.is_zero = False
            if sign == "-":
                for key, term in part.found.items():
                    if total.found.pop(key, None) is None:
                        self.absent(term)
            else:
                total.add(part)
            if part.intercept or part.is_zero:
                total.intercept = part.intercept != (sign == "-")
        return total

    def _product(self) -> Terms:
        seen: set[object] = set()
        left = self._once(self._interaction(), seen)
        while operator := self._take("*", "/"):
            right = self._once(self._interaction(), seen)
            if operator == "*":
                crossed = self._cross(left, right)
                left = Terms().add(left).add(right).add(crossed)
            else:
                whole = Terms.of([_merge(left)])
                whole.intercept = left.intercept
                left = Terms().add(left).add(self._cross(whole, right))
        return left

    def _interaction(self) -> Terms:
        seen: set[object] = set()
        left = self._once(self._power(), seen)
        while self._take(":"):
            left = self._cross(left, self._once(self._power(), seen))
        return left

    def _once(self, operand: Terms, seen: set[object]) -> Terms:
        """Report a lone factor that has stood in this product already."""
        is_alone = operand.size == len(operand.found) == 1
        if is_alone and len(term := next(iter(operand))) == 1:
            if term in seen:
                self.repeated(term[0])
            seen.add(term)
        return operand

    def _cross(self, left: Terms, right: Terms) -> Terms:
        if left.intercept or right.intercept:
            raise _invalid("the intercept 1 cannot be part of an interaction")
        shared = left.found.keys() & right.found.keys()
        count = left.size * right.size - math.comb(len(shared), 2)
        self._require_room(count)
        if self._counting:
            return Terms({k: left.found[k] for k in shared}, None, count - len(shared))
        return Terms.of(_merge((a, b)) for a in left for b in right)

    def _power(self) -> Terms:
        base = self._operand()
        while self._take("**"):
            exponent = self._pending.pop() if self._pending else ""
            if not re.fullmatch(r"0*[1-9]\d{0,17}", exponent) or base.intercept:
                raise _invalid("** needs terms before it and a whole number after it")
            if int(exponent) > 1:
                self._once(base, set(base))
            orders = range(1, min(int(exponent), base.size) + 1)
            count = 0
            for order in orders:
                count += math.comb(base.size, order)
                self._require_room(count)
            if self._counting:
                base = Terms(base.found, None, count - len(base.found))
            else:
                base = Terms.of(
                    _merge(c) for k in orders for c in combinations(base, k)
                )
        return base

    def _require_room(self, count: int) -> None:
        """Refuse so many terms. A count goes on if it can, to give the whole size."""
        if not self._counting:
            require_room_for_design(self.rows, count)
        elif count > _MOST_COUNTED:
            raise ValueError(
                f"The design is too large: it has at least {_MOST_COUNTED:,} terms. "
                "Use fewer interactions."
            )

    def _operand(self) -> Terms:
        if not self._pending:
            raise _invalid("it ends where a term should follow")
        token = self._pending.pop()
        if token == "(":
            return self._bracket()
        if token in _OPERATORS:
            raise _unexpected(token)
        if token in ("0", "1"):
            return Terms(intercept=token == "1", is_zero=token == "0")
        return Terms({key: (key,) for key in self.resolve(token)})

    def _bracket(self) -> Terms:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise _invalid(f"its brackets are nested more than {_MAX_DEPTH} deep")
        inner = self._sum()
        if not self._take(")"):
            raise _invalid("a bracket is not closed")
        self._depth -= 1
        self._removed_in_brackets |= inner.intercept is False
        return inner


def _tokens(formula: str) -> Iterator[str]:
    """Split into operators and operands. An operand keeps what is in its brackets."""
    operand = ""
    depth = 0
    for piece in _PIECES.findall(formula):
        is_call = piece == "(" and operand
        if depth == 0 and piece in _OPERATORS and not is_call:
            yield from (operand.strip(), piece) if operand else (piece,)
            operand = ""
        elif operand or not piece.isspace():
            depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
            operand += piece
    if depth:
        raise _invalid(f"the brackets in {operand.strip()!r} do not match")
    if operand:
        yield operand.strip()


def _merge(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(key for term in terms for key in term))


def _ignore(_: object) -> None:
    pass


def _invalid(cause: str) -> ValueError:
    return ValueError(f"The formula is not valid: {cause}.")


def _unexpected(token: str) -> ValueError:
    hints = {"^": ". Write a power as **", "|": f". {NO_BARS}"}
    hint = hints.get(token[0], "")
    return _invalid(f"{token!r} stands where it cannot{hint}")
