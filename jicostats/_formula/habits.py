"""Answer what users of R, lme4 and patsy write, where it means something else here."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import pairwise

from jicostats._base.messages import show, spell
from jicostats._base.warn import warn
from jicostats._formula.allowed_calls import library
from jicostats._formula.parser import NO_BARS, Term
from jicostats._frames.table import Table

_FROM_R = {
    **dict.fromkeys(["factor", "as.factor", "ordered", "as.character"], "C(x)"),
    **dict.fromkeys(["as.numeric", "as.integer", "as.double"], "x.astype(float)"),
    **dict.fromkeys(["ns", "s", "rcs"], "cr(x, df=4)"),
    "poly": "x + I(x**2)",
    "relevel": "C(x, Treatment('level'))",
    "ifelse": "np.where(condition, a, b)",
    "interaction": "a:b",
    "cut": "pd.cut(x, [0, 10, 20])",
    "c": "[1, 2]",
    "ln": "np.log(x)",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "offset": "I(y - x) on the left side",
    "Error": "clusters=, outside the formula",
}


def instead_of(function: str) -> str:
    """Say how to write a function that is not defined."""
    if function in _FROM_R:
        return f"Here R's {function}() is written {_FROM_R[function]}."
    if f"numpy.{function}" in library():
        return f"Write np.{function}(...)."
    return "Define or import it where the model is built."


def refuse_foreign_operators(code: str, table: Table) -> None:
    """Refuse ``^``, ``%in%``, and a bar that is no logical or, outside any call."""
    outside = re.sub(r"""'[^']*'|"[^"]*"|\(.*\)|\[.*\]""", "", code)
    if "^" in outside:
        raise ValueError(
            f"The term {code} has a ^. Write a power as **, inside I(): "
            f"I({code.replace('^', '**')})."
        )
    if "%in%" in outside:
        raise ValueError(f"The term {code} has R's %in%. Nest b in a with a/b.")
    if "|" in outside and not all(_is_truth(x.strip(), table) for x in code.split("|")):
        raise ValueError(f"The term {code} cannot be fitted. {NO_BARS}.")


def _is_truth(code: str, table: Table) -> bool:
    position = table.find_name(code)
    if position is None:
        return bool(code) and not code.isdecimal()
    values = table.column(table.labels[position])
    return values.dtype.kind != "f" and bool(values.dropna().isin([0, 1]).all())


def warn_of_numbered_columns(tokens: list[str], table: Table) -> None:
    """Say that 0 and 1 stand for the intercept, if they are also names of columns."""
    operands = {b for a, b in pairwise(["", *tokens]) if a != "**"}
    for digit in sorted(operands & {"0", "1"}):
        if (position := table.find_name(digit)) is not None:
            warn(
                f"In the formula {digit} stands for the intercept, but a column has "
                "that label too. For the column, write "
                f"{spell(table.labels[position])}.",
                "DataWarning",
            )


def warn_of_lost_square(name: str) -> None:
    """Say that a number times itself is still that number."""
    warn(
        f"In a formula {name}**2, {name}*{name} and {name}:{name} all mean just "
        f"{name}, so the model has no square. For one, write I({name}**2).",
        "DataWarning",
    )


def warn_of_flags(
    terms: list[Term], table: Table, typed: Collection[int], intercept: bool
) -> None:
    """Warn where a boolean column gives one column, and patsy and R would give two."""
    present = {frozenset(term) for term in terms if len(term) > 1}
    if not present and intercept:
        return
    used = {
        k for t in terms for k in t if isinstance(k, int) and (len(t) > 1 or k in typed)
    }
    present |= {frozenset(term) for term in terms}
    if intercept:
        present.add(frozenset())
    for key in sorted(used):
        label = table.labels[key]
        if table.column(label).dtype.kind == "b" and any(
            key in term and term - {key} not in present for term in present
        ):
            warn(
                f"The boolean column {show(label)} counts as 0 and 1, so a term with "
                "it is 0 wherever it is False. For a coefficient for each of its "
                f"values, as in patsy and R, write C({spell(label)}).",
                "DataWarning",
            )
