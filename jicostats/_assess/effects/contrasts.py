"""Turn what a user asks for into contrasts, which are weights of the slopes.

A contrast may be written out, or be a point of a profile along one variable. The change
from a reference x₀ to a value x has the row of the design at x, less that at x₀.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.effects.pooling import Estimates
from jicostats._assess.effects.variables import Variables
from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._base.messages import listing, no_such, show
from jicostats._base.note import Refusal
from jicostats._design import meaning
from jicostats._design.observed import Observed
from jicostats._sources.data import Data

_POINTS = 50  # A curve is computed at so many values, unless others are asked for.


@dataclass(frozen=True)
class Profile:
    """The changes along the variable ``name``.

    Attributes
    ----------
    held : dict
        The values of the variables that it interacts with.
    contrasts, estimates, reasons
        What `EffectEstimates.combine` takes, and what it gives: values by groups.
    wanted : ndarray of shape (values, groups + 1)
        False where a value was not asked for, and lies outside the group's range.
    outside : ndarray of shape (values, groups + 1)
        Marks where the value or the reference lies outside that range.
    starts : dict
        If no values were asked for: for each group whose range lacks the reference, the
        place of its nearest value.
    """

    name: Hashable
    values: list[Any]
    reference: Any
    held: dict[Hashable, Any]
    is_curve: bool
    contrasts: tuple[Ints, Floats]
    estimates: Estimates
    reasons: Ints
    wanted: Bools
    outside: Bools
    starts: dict[int, int]


def observed(data: Data, name: Hashable) -> Observed | None:
    """Describe a variable, as far as the model knows it."""
    design = data.design
    if name in data.observed:
        return data.observed[name]
    plain = design.layout.plain
    (places,) = np.nonzero([label == name for label in design.labels.take(plain)])
    if len(places) and data.has_rows:
        values = data.rows.X[:, plain[places[0]]]
        return Observed.of_numbers(values, data.rows.codes)
    if levels := meaning.levels_of(design, name):
        return Observed(None, levels)
    return None


def profile(
    data: Data,
    effects: EffectEstimates,
    name: Hashable,
    values: Iterable[Any] | None = None,
    reference: Any = None,
    at: Mapping[Hashable, Any] | None = None,
) -> Profile:
    """Check the arguments of `Effects.profile`, and estimate the changes."""
    at = {} if at is None else at
    _require_others(data, name, at)
    using, partners = _involved(data, effects.variables, name, at)
    held = _held(data, name, partners, at)
    seen = observed(data, name)
    levels = seen.levels if seen else None
    if np.iterable(values) and not isinstance(values, str):
        chosen: list[Any] = list(values)
    elif values is not None:
        chosen = [values]
    elif seen is None:
        raise Refusal(
            f"This model does not know the range of {show(name)}, since it was built "
            "from moments or read from an older file. Give values=."
        )
    elif seen.low is None or seen.high is None:
        chosen = list(levels or ())
    else:
        chosen = np.linspace(seen.low.min(), seen.high.max(), _POINTS).tolist()
    if not chosen:
        raise ValueError("values is empty. Give one or more, or leave it out.")
    if reference is None:
        reference = (levels[0] if levels else seen.median) if seen else chosen[0]

    table = {name: _in_data(data, name, [reference, *chosen])}
    for other, value in held.items():
        table[other] = _in_data(data, other, [value]) * (len(chosen) + 1)
    columns = effects.variables.own(using)
    X = meaning.evaluate(data.design, table, columns)
    contrasts = columns, X[1:] - X[0]
    estimates, reasons = effects.combine(*contrasts)
    inside = np.ones((1 + len(chosen), len(effects.sizes) + 1), dtype=bool)
    if seen is not None and seen.low is not None and seen.high is not None:
        points = np.array([reference, *chosen])[:, None]
        inside[:, :-1] = (seen.low <= points) & (points <= seen.high)
    wanted = inside[1:] | (values is not None)
    starts = {}
    if values is None:
        for g in np.flatnonzero(wanted.any(axis=0) & ~inside[0]).tolist():
            distance = np.abs(np.subtract(chosen, reference))
            starts[g] = int(np.where(wanted[:, g], distance, np.inf).argmin())
    return Profile(
        name,
        chosen,
        reference,
        held,
        not levels,
        contrasts,
        estimates,
        reasons,
        wanted,
        ~(inside[0] & inside[1:]),
        starts,
    )


def without_extrapolation(
    effects: EffectEstimates, along: Profile, banded: list[int]
) -> Estimates:
    """Let each curve whose group lacks the reference start on the overall one.

    From the reference, such a curve would lie at any height that its extrapolation
    gives it. With the group's nearest value a, it is instead overall(a) plus the
    group's own change from a to x. The errors of that change take a new estimate, which
    only the groups in ``banded`` get. The others' errors are not to be shown.
    """
    curves = deepcopy(along.estimates)
    columns, weights = along.contrasts
    for g, start in along.starts.items():
        if g in banded:
            changes, _ = effects.combine(columns, weights - weights[start])
            curves.put(np.s_[:, g], changes.take(np.s_[:, g]))
        curves.value[:, g] += curves.value[start, -1] - curves.value[start, g]
    return curves


def _require_others(data: Data, name: Hashable, at: Mapping[Hashable, Any]) -> None:
    if not isinstance(at, Mapping):
        raise TypeError("at must be a dict, such as {'sex': 'male'}.")
    known = [*data.design.columns, *meaning.derived(data.design)]
    for other in at:
        if other not in known:
            raise ValueError(no_such("variable", other, known))
        if other == name:
            raise ValueError(f"at cannot fix {show(name)} itself. Give values= for it.")


def _involved(
    data: Data, variables: Variables, name: Hashable, at: Mapping[Hashable, Any]
) -> tuple[list[int], list[Hashable]]:
    """List the variables whose columns change along one, and what else they need.

    ``I(post - pre)`` is held like any other variable. It is computed from its columns
    only if one of them is fixed in ``at``, if one that is no variable itself is to
    vary, or if it has no single value, as a spline has not.
    """
    known = dict.fromkeys(source for names in variables.names for source in names)
    computed = {}
    for other, factor in meaning.derived(data.design).items():
        read = factor.expression.labels
        if other == name:
            if factor.width > 1 or not factor.rowwise:
                raise Refusal(
                    f"The term {name} cannot be set to chosen values. Compute what it "
                    "is made from as a column of the data, and use that in the formula."
                )
        elif factor.width > 1 or (
            other not in at
            and (any(c in at for c in read) or (name in read and name not in known))
        ):
            computed[other] = read
    needs = [
        [c for source in names for c in computed.get(source, [source])]
        for names in variables.names
    ]
    using = [v for v, names in enumerate(needs) if name in names]
    if not using:
        raise ValueError(no_such("variable", name, known))
    return using, list(dict.fromkeys(c for v in using for c in needs[v] if c != name))


def _held(
    data: Data, name: Hashable, partners: list[Hashable], at: Mapping[Hashable, Any]
) -> dict[Hashable, Any]:
    """Fix the variables that one interacts with."""
    held = {}
    for other in partners:
        seen = observed(data, other)
        held[other] = at.get(other, seen.typical if seen else None)
    if lacking := [other for other in partners if held[other] is None]:
        raise Refusal(
            f"{show(name)} interacts with {listing(lacking)}, and a model from moments "
            "or from an older file does not know the typical values. Give them in at=."
        )
    return held


def _in_data(data: Data, name: Hashable, values: list[Any]) -> list[Any]:
    """Turn levels such as "age > 65" into values of the data, and check all values."""
    seen = observed(data, name)
    if seen is None:
        return values
    values = [seen.in_data(value) for value in values]
    typical = seen.in_data(seen.typical)
    only = meaning.levels_of(data.design, name)
    if only is None and isinstance(typical, str) and not seen.examples:
        only = seen.levels
    for value in values:
        if only is not None:
            if value not in only:
                raise ValueError(no_such("level", value, only, f" of {show(name)}"))
        elif isinstance(typical, Real) and not (
            isinstance(value, Real | np.bool_) and math.isfinite(value)
        ):
            classes = f" or {listing(seen.levels or [])}" if seen.examples else ""
            raise ValueError(
                f"{show(name)} takes finite numbers{classes}, got {show(value)}."
            )
    return values


def read_contrast(
    contrast: object, labels: list[Hashable]
) -> tuple[Ints, Floats, float]:
    """Return the columns that it uses, their weights, and the value to test against."""
    null = 0.0
    if isinstance(contrast, str):
        weights, null = _parsed(contrast, [str(label) for label in labels])
    elif isinstance(contrast, Mapping):
        weights = np.zeros(len(labels))
        for label, weight in contrast.items():
            if label not in labels:
                raise ValueError(no_such("term", label, labels))
            if not isinstance(weight, Real):
                raise TypeError(
                    f"The weight of {show(label)} must be a number, got {weight!r}."
                )
            weights[labels.index(label)] = weight
    else:
        raise TypeError(
            "contrast must be text, such as 'a - b', or a dict from terms to weights, "
            f"got {type(contrast).__name__}."
        )
    if not weights.any() or not np.isfinite(weights).all():
        raise ValueError("A contrast needs finite weights, of which one is not 0.")
    columns = np.flatnonzero(weights)
    return columns, weights[columns], null


def _parsed(text: str, names: list[str]) -> tuple[Floats, float]:
    import patsy

    if not text.strip():
        raise ValueError("The contrast is empty. Write one such as 'a - b'.")
    if len(set(names)) < len(names):
        raise ValueError(
            "Two terms have labels that read alike, as 1 and '1' do, so text cannot "
            "name them. Give a dict from terms to their weights."
        )
    numbers = re.findall(r"(?<![\w.\[])\d+\.?\d*(?![\w.\]])", text)
    if clashing := [number for number in numbers if number in names]:
        raise ValueError(
            f"In the contrast {text!r}, {clashing[0]} could be a number or the column "
            "of that name. Give a dict from terms to their weights instead."
        )
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(text)
    except patsy.PatsyError as error:
        for word in re.findall(r"[^\W\d][\w.]*(?:\(.*?\))?(?:\[.*?\])?", text):
            if not any(word in re.split(":", name) or word == name for name in names):
                raise ValueError(no_such("term", word, names)) from None
        raise ValueError(
            f"The contrast {text!r} cannot be read: {error.message}. Write a sum of "
            "multiples of terms, such as 'a - 2 * b', or give a dict."
        ) from None
    if len(constraint.coefs) > 1:
        raise ValueError(
            f"t_test() takes one combination, and {text!r} has "
            f"{len(constraint.coefs)}. To test all columns of a variable together, use "
            "by_variable()."
        )
    return constraint.coefs[0], float(constraint.constants[0, 0])
