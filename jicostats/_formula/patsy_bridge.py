"""Everything that touches patsy. A test guards each use of its internals.

patsy supplies the functions of the formula language, the contrasts, and the rule for
which interactions need a full set of dummies. It is imported on first use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from jicostats._base.arrays import Floats

CONTRASTS = ("ContrastMatrix", "Diff", "Helmert", "Poly", "Sum", "Treatment")

# The attributes in which each stateful transform keeps what it has learnt, under
# the names that saved files give them.
_MOMENTS = {"count": "current_n", "mean": "current_mean", "squares": "current_M2"}
_CUBIC = {"knots": "_all_knots", "constraints": "_constraints"}
MEMORIES = {
    "center": {"count": "_count", "sum": "_sum"},
    "standardize": _MOMENTS,
    "scale": _MOMENTS,
    "bs": {"degree": "_degree", "knots": "_all_knots"},
    "cr": _CUBIC,
    "cc": _CUBIC,
    "te": {"constraints": "_constraints"},
}
FUNCTIONS = ("C", "I", *CONTRASTS, *MEMORIES)

# For each factor of a product, whether a categorical one gets a dummy for each level.
Coding: TypeAlias = dict[Any, bool]


def function(name: str) -> Any:
    """Give one of `FUNCTIONS`."""
    import patsy.builtins

    return getattr(patsy.builtins, name)


def tidy(code: str) -> str:
    """Space a piece of Python as patsy does in its column names."""
    from patsy import EvalFactor

    return str(EvalFactor(code).name())


def transform_class(candidate: object) -> type | None:
    """Give the class behind a stateful transform, or None for anything else."""
    return getattr(candidate, "__patsy_stateful_transform__", None)


def memory_of(transform: object, name: str | None) -> dict[str, Any]:
    """Give what a transform has learnt. `name` is patsy's, or None for the user's."""
    if name is None:
        return dict(vars(transform))
    memory = {key: getattr(transform, attr) for key, attr in MEMORIES[name].items()}
    # patsy sums in long double, which differs between platforms.
    return {
        key: value.astype(np.float64) if isinstance(value, np.ndarray) else value
        for key, value in memory.items()
    }


def restore(kind: type, name: str | None, memory: dict[str, Any]) -> Any:
    """Make a transform that has learnt `memory`."""
    transform = kind()
    for key, value in memory.items():
        vars(transform)[key if name is None else MEMORIES[name][key]] = value
    return transform


def unbox(value: Any) -> tuple[Any, Any, Any] | None:
    """Give the data, contrast and levels of a result of ``C()``, else None."""
    if type(value).__name__ != "_CategoricalBox":
        return None
    return value.data, value.contrast, value.levels


def is_beyond_knots(error: Exception) -> bool:
    """Recognise the refusal of ``bs()`` to extrapolate, which has no class."""
    return "outermost knots" in str(error)


def contrast(choice: Any, levels: list[Any], *, full: bool) -> tuple[Floats, list[str]]:
    """Give a contrast's matrix, levels by columns, and its columns' suffixes."""
    from patsy import Treatment
    from patsy.contrasts import code_contrast_matrix

    coded = code_contrast_matrix(full, levels, choice, default=Treatment)
    return np.array(coded.matrix, dtype=np.float64), list(coded.column_suffixes)


def codings(
    terms: Sequence[tuple[Hashable, ...]], numeric: Collection[Hashable]
) -> list[list[Coding]]:
    """Code the categorical factors of each term so that no column is redundant.

    Terms with the same numeric factors compete, the shorter first. The empty term is
    the intercept.
    """
    from patsy import Term
    from patsy.redundancy import pick_contrasts_for_term

    spanned: dict[frozenset[Hashable], set[Any]] = defaultdict(set)
    result: list[list[Coding]] = [[] for _ in terms]
    for i in sorted(range(len(terms)), key=lambda i: len(terms[i])):
        rivals = spanned[frozenset(key for key in terms[i] if key in numeric)]
        result[i] = pick_contrasts_for_term(Term(terms[i]), numeric, rivals)
    return result
