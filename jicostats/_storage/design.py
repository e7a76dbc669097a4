"""A design as plain state, as saved files hold it: add, but never change.

The state is made of dicts, lists, JSON values and numeric arrays. *Labels* are as in
`_frames.state`, and so is a *value*.

========== ======================================================================
formula    the text, for display only; None for a model of arrays
response   a value: the response's label
terms      labels: the first columns of X
covariates labels or None: the other columns of X. Format 1 lacks this and the next two
imputation {labels, means, noise, loadings, bounds} or None: what fills the gaps
order      labels or None: the order of columns that have no names
weights    a value or None: the label of the weights' column. Formats 1 and 2 lack it
groups     labels, named after the groups column
intercept  bool
named      bool: whether the predictors had names of their own
plain      int64 array: the columns of X that copy the data's column of that label
factors    a list of {name, code, symbols, levels, width, rowwise}
products   a list of {start, parts}; a part is {factor, contrast}
========== ======================================================================

A factor's ``code`` is a Python expression in which ``_0``, ``_1``, ... stand for its
symbols. It gives ``width`` numeric columns if ``levels`` is None, and otherwise one of
those labels per row. Unless it is ``rowwise`` it cannot be evaluated. A symbol is:

- ``{kind: "column", label, numeric, order}``: read as float64 if ``numeric``, and as
  an ordered categorical if ``order`` has labels. With a key ``dtype``, whole numbers
  are then turned into that;
- ``{kind: "value", value}``: a variable of the caller;
- ``{kind: "function", name, own}``: from the allow-list, as in ``"numpy.log"``, or from
  the context if ``own``;
- ``{kind: "transform", name, own, memory}``: likewise, with a dict of learnt values.

A product fills the columns of X from ``start`` with every product of one column from
each part, the first part varying fastest. A part's columns are those of the factor with
that number, or the rows of ``contrast`` that its levels select.

Loading evaluates nothing, and refuses code that `guard` does not allow.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jicostats._core.factors import Factors
from jicostats._design.design import Design
from jicostats._design.factor import Factor
from jicostats._design.imputation import Imputation
from jicostats._design.layout import Layout, Product
from jicostats._design.observed import Observed
from jicostats._formula import patsy_bridge
from jicostats._formula.expression import (
    Column,
    Expression,
    Function,
    Symbol,
    Transform,
    Value,
    encode_symbol,
    symbol_name,
)
from jicostats._formula.guard import forbidden, library
from jicostats._frames.columns import Index, label_index
from jicostats._frames.state import (
    array,
    decode_label,
    decode_value,
    encode_labels,
    encode_value,
    expect,
    is_plain,
    listed,
)
from jicostats._storage.archive import FormatError

_MOST_KNOTS = 2000  # a cubic spline solves a dense system of this size


def encode_design(design: Design) -> dict[str, Any]:
    """Give the state, or refuse a design that could not be loaded again."""
    layout = design.layout
    for factor in layout.factors:
        if what := _forbidden(factor.expression):
            raise ValueError(
                f"The term {factor.name} cannot be saved: it uses {what}, which "
                "loading would not run. Move that into a function of your own, and "
                "pass it to load(path, context={...})."
            )
    return {
        "formula": design.formula,
        "response": encode_value(design.response),
        "terms": encode_labels(design.terms),
        "covariates": _encode_any(design.covariates),
        "imputation": design.imputation
        and {
            "labels": encode_labels(design.imputation.labels),
            **vars(design.imputation.factors),
            "bounds": design.imputation.bounds,
        },
        "order": _encode_any(design.given_order),
        "weights": encode_value(design.weights),
        "groups": encode_labels(design.groups),
        "intercept": design.intercept,
        "named": design.named,
        "plain": layout.plain.astype(np.int64),
        "factors": [_encode_factor(factor) for factor in layout.factors],
        "products": [_encode_product(product) for product in layout.products],
    }


def decode_design(state: Any, context: Mapping[str, Any] | None) -> Design:
    """Check the state and rebuild it. `context` holds the user's own functions."""
    formula = state["formula"]
    terms = _distinct(state["terms"])
    groups = _distinct(state["groups"])
    covariates, order = (_decode_any(state.get(key)) for key in ("covariates", "order"))
    covariates = label_index([]) if covariates is None else covariates
    factors = tuple(_decode_factor(x, context or {}) for x in state["factors"])
    products = tuple(_decode_product(x, factors) for x in state["products"])
    plain = array(state["plain"], "i", 1).astype(np.intp)
    layout = Layout(len(terms) + len(covariates), plain, factors, products)
    _require_tiling(layout)
    return Design(
        formula=None if formula is None else expect(formula, str),
        response=decode_label(state["response"]),
        weights=decode_label(state.get("weights")),
        terms=terms,
        groups=groups,
        intercept=expect(state["intercept"], bool),
        named=expect(state["named"], bool),
        layout=layout,
        covariates=covariates,
        imputation=_decode_imputation(state.get("imputation"), len(groups)),
        given_order=order,
    )


def encode_observed(observed: Mapping[Hashable, Observed]) -> list[dict[str, Any]]:
    """Give each variable's name, and the fields of its `Observed`, as values.

    A variable is left out if its values cannot be saved, as the user's objects cannot.
    """
    records = ({"name": name, **vars(seen)} for name, seen in observed.items())
    return [
        {key: encode_value(value) for key, value in record.items()}
        for record in records
        if is_plain(record)
    ]


def decode_observed(state: Any, design: Design) -> dict[Hashable, Observed]:
    """Check that state and rebuild it."""
    observed = {}
    for record in state:
        fields = {key: decode_value(value) for key, value in record.items()}
        name = fields.pop("name")
        observed[name] = seen = Observed(**fields)
        if seen.levels is None:
            array(seen.quantiles, "f", 1)
            sizes = {len(array(x, "f", 1)) for x in (seen.low, seen.high)}
            fits = sizes == {len(design.groups)}
        else:
            count = len(expect(seen.levels, list))
            fits = 0 < count == len(seen.examples or seen.levels)
        if not fits:
            raise ValueError(f"the values of {name} have the wrong size")
    return observed


def _encode_any(labels: Index | None) -> dict[str, Any] | None:
    return None if labels is None or not len(labels) else encode_labels(labels)


def _decode_any(state: Any) -> Index | None:
    return None if state is None else _distinct(state)


def _decode_imputation(state: Any, groups: int) -> Imputation | None:
    if state is None:
        return None
    labels = _distinct(state["labels"])
    means = array(state["means"], "f", 2)
    if means.shape != (groups + 1, len(labels)):
        raise ValueError("the means for missing values have the wrong size")
    if "loadings" not in state:
        return Imputation(labels, Factors.of_means(means))
    noise = array(state["noise"], "f", 1)
    loadings = array(state["loadings"], "f", 2)
    bounds = None if state["bounds"] is None else array(state["bounds"], "f", 2)
    sizes_fit = len(noise) == loadings.shape[1] == len(labels)
    if not sizes_fit or (bounds is not None and bounds.shape != (2, len(labels))):
        raise ValueError("the model for missing values has the wrong size")
    return Imputation(labels, Factors(means, noise, loadings), bounds)


def _forbidden(expression: Expression) -> str | None:
    names = set(map(symbol_name, range(len(expression.symbols))))
    return forbidden(expression.code, names)


def _encode_factor(factor: Factor) -> dict[str, Any]:
    return {
        "name": encode_value(factor.name),
        "code": factor.expression.code,
        "symbols": [encode_symbol(symbol) for symbol in factor.expression.symbols],
        "levels": None if factor.levels is None else encode_labels(factor.levels),
        "width": factor.width,
        "rowwise": factor.rowwise,
    }


def _decode_factor(state: dict[str, Any], context: Mapping[str, Any]) -> Factor:
    symbols = [_decode_symbol(s, context) for s in state["symbols"]]
    name = decode_label(state["name"])
    code = expect(state["code"], str)
    expression = Expression(name, code, tuple(symbols), from_file=True)
    if what := _forbidden(expression):
        raise ValueError(f"The term {name} uses {what}, which is not allowed.")
    levels = _decode_any(state["levels"])
    if expect(state["width"], int) < 0:
        raise ValueError(f"the term {name} has a negative width")
    return Factor(expression, levels, state["width"], expect(state["rowwise"], bool))


def _decode_symbol(state: Any, context: Mapping[str, Any]) -> Symbol:
    kind = state["kind"]
    if kind == "column":
        order = _decode_any(state["order"])
        dtype = {None: None, "int64": "int64", "bool": "bool"}[state.get("dtype")]
        numeric = expect(state["numeric"], bool)
        return Column(decode_label(state["label"]), numeric, order, dtype)
    if kind == "value":
        return Value(decode_value(state["value"]))
    if kind == "function":
        return _decode_function(state, context)
    if kind == "transform":
        return _decode_transform(state, _decode_function(state, context))
    raise ValueError(f"unknown kind of symbol {kind!r}")


def _decode_function(state: dict[str, Any], context: Mapping[str, Any]) -> Function:
    name = expect(state["name"], str)
    if not expect(state["own"], bool):
        if name not in library():
            raise ValueError(f"The formula calls {name}, which is not allowed.")
        return Function(name)
    # By its whole name only, so that a module in the context opens nothing else.
    if context.get(name) is None:
        raise FormatError(
            f"its formula uses {name}, which is not stored in the file. Supply it "
            f'with load(path, context={{"{name}": {name}}})'
        )
    return Function(name, context[name])


def _decode_transform(state: dict[str, Any], function: Function) -> Transform:
    memory = {k: decode_value(v) for k, v in state["memory"].items()}
    kind = patsy_bridge.transform_class(function.get())
    if kind is None:
        raise TypeError(f"{function.name} must be a stateful transform, as at the fit.")
    if function.own is not None:
        return Transform(function.name, kind, memory)
    if set(memory) != set(patsy_bridge.MEMORIES[function.name.removeprefix("patsy.")]):
        raise ValueError(f"{function.name} has the wrong learnt values")
    if max(np.size(memory.get("knots", 0)), memory.get("degree", 0)) > _MOST_KNOTS:
        raise ValueError(f"{function.name} has more than {_MOST_KNOTS:,} knots")
    return Transform(function.name, None, memory)


def _encode_product(product: Product) -> dict[str, Any]:
    parts = [{"factor": i, "contrast": contrast} for i, contrast in product.parts]
    return {"start": product.start, "parts": parts}


def _decode_product(state: Any, factors: tuple[Factor, ...]) -> Product:
    parts = []
    for part in state["parts"]:
        i = expect(part["factor"], int)
        if not 0 <= i < len(factors):
            raise ValueError(f"there is no factor {i}")
        levels = factors[i].levels
        contrast = None
        if levels is not None:
            contrast = array(part["contrast"], "f", 2)
            if len(contrast) != len(levels) or not np.isfinite(contrast).all():
                raise ValueError(f"the contrast of {factors[i].name} does not fit it")
        parts.append((i, contrast))
    if not parts:
        raise ValueError("a product has no factors")
    return Product(expect(state["start"], int), tuple(parts))


def _require_tiling(layout: Layout) -> None:
    """Require each column of X to be filled exactly once."""
    spans = [(start, start + 1) for start in layout.plain.tolist()]
    spans += [(product.start, layout.span(product).stop) for product in layout.products]
    starts, stops = zip(*sorted(spans), strict=True)
    if (*starts, layout.width) != (0, *stops):
        raise ValueError("the terms and their sources do not match")


def _distinct(state: Any) -> Index:
    labels = listed(state)
    if not len(labels) or not labels.is_unique:
        raise ValueError("labels are missing or repeated")
    return labels
