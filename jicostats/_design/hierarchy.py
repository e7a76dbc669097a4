"""The span of a design, in columns that spell out every margin.

``f / x`` has a column f[u]:x for each level u. Their sum is x, so the slope of x hides
among the columns of an interaction, and in ``0 + f`` the intercept hides among those of
f. Here each factor whose columns span the constant is split into the constant and the
rest, and the products are multiplied out. That gives the columns of ``f * x`` and of
``1 + f``, in which a test of a variable is a test of its own columns.
"""

from __future__ import annotations

import ast
import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.moments import Cell
from jicostats._design.design import Design
from jicostats._design.factor import Factor
from jicostats._design.layout import Layout, Part, Product, product_names
from jicostats._formula.expression import Transform
from jicostats._frames.columns import label_index

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True)
class Recoding:
    """A design whose columns are XR, and which has an intercept if X spans one."""

    design: Design
    R: csc_array

    def cell(self, cell: Cell) -> Cell:
        """Give the moments of [XR, y] from those of [X, y]."""

        def recoded(values: Floats) -> Floats:
            return np.column_stack([values[:, :-1] @ self.R, values[:, -1]])

        origin, offset = recoded(np.array([cell.origin, cell.offset]))
        cross = recoded(recoded(cell.cross).T)
        return replace(cell, origin=origin, offset=offset, cross=cross)


def with_margins(design: Design) -> Recoding | None:
    """Spell out the margins that a design hides, or give None if it hides none."""
    layout = design.layout
    if not (replacements := _replacements(design)):
        return None
    from scipy.sparse import block_diag, csc_array

    old_labels = design.labels.tolist()
    products = {product.start: product for product in layout.products}
    labels: list[Hashable] = []
    plain = []
    new_products = []
    blocks = []
    intercept = design.intercept
    n_predictors = 0
    for start in sorted([*layout.plain.tolist(), *products]):
        product = products.get(start)
        span = layout.span(product) if product else slice(start, start + 1)
        if start in replacements:
            # A product without parts is the constant.
            pieces = [piece for piece in replacements[start] if piece[0]]
            intercept |= len(pieces) < len(replacements[start])
            for parts, _ in pieces:
                new_products.append(Product(len(labels), parts))
                labels += product_names([_labels(layout, *part) for part in parts])
            blocks.append(np.hstack([matrix for _, matrix in pieces]))
        else:
            if product:
                new_products.append(Product(len(labels), product.parts))
            else:
                plain.append(len(labels))
            labels += old_labels[span]
            blocks.append(np.eye(span.stop - start))
        if start < len(design.terms):
            n_predictors = len(labels)
    recoded = replace(
        design,
        terms=label_index(labels[:n_predictors]),
        covariates=label_index(labels[n_predictors:]),
        intercept=intercept,
        layout=Layout(
            len(labels), np.array(plain, np.intp), layout.factors, tuple(new_products)
        ),
    )
    R: csc_array = csc_array(block_diag(blocks))
    R.eliminate_zeros()
    return Recoding(recoded, R)


def _replacements(design: Design) -> dict[int, list[tuple[tuple[Part, ...], Floats]]]:
    """Multiply out the products that hide a margin, and list them by their start.

    Each new product comes with the matrix that makes its columns from the old one's.
    """
    layout = design.layout
    if not layout.products:
        return {}
    # A plain column x and a factor x have the same name.
    present = {frozenset([label]) for label in design.labels.take(layout.plain)}
    present |= {_names(layout, product.parts) for product in layout.products}
    if design.intercept:
        present.add(frozenset())
    splits: dict[tuple[int, int], list[tuple[Part | None, Floats]]] = {}
    replacements = {}
    for product in layout.products:
        # The products share their contrast matrices, so each is split once.
        for i, contrast in product.parts:
            if (i, id(contrast)) not in splits:
                splits[i, id(contrast)] = list(_split(layout, i, contrast))
        choices = [splits[i, id(contrast)] for i, contrast in product.parts]
        pieces = []
        for choice in itertools.product(*choices):
            parts = tuple(part for part, _ in choice if part is not None)
            if len(parts) == len(choice) or _names(layout, parts) not in present:
                present.add(_names(layout, parts))
                pieces.append((parts, [matrix for _, matrix in reversed(choice)]))
        if len(pieces) > 1:
            replacements[product.start] = [
                (parts, reduce(_kron, matrices)) for parts, matrices in pieces
            ]
    return replacements


def _kron(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.kron(first, second), np.float64)


def _split(
    layout: Layout, i: int, contrast: Floats | None
) -> Iterator[tuple[Part | None, Floats]]:
    """Yield the constant, as None, if a factor's columns span it, and then the rest.

    Each comes with the matrix that makes it from those columns.
    """
    factor = layout.factors[i]
    if contrast is None:
        if _sums_to_one(factor):
            yield None, np.ones((factor.width, 1))
        yield (i, None), np.eye(factor.width)
        return
    n_levels, width = contrast.shape
    weights = np.linalg.lstsq(contrast, np.ones(n_levels), rcond=None)[0]
    if width < 2 or not np.allclose(contrast @ weights, 1, rtol=0, atol=1e-9):
        yield (i, contrast), np.eye(width)
        return
    yield None, np.asarray(weights.round(14)[:, None], np.float64)
    rest = np.delete(np.eye(width), np.argmax(np.abs(weights) > 1e-9), axis=1)
    if np.array_equal(contrast, np.eye(n_levels)):
        # Keep the reference level that the factor has in its other terms.
        others = (c for p in layout.products for j, c in p.parts if j == i)
        rest = next((c for c in others if c is not None and c.shape[1] < width), rest)
    yield (i, contrast @ rest), rest


def _sums_to_one(factor: Factor) -> bool:
    """Tell a spline whose basis is complete, as that of ``cr()`` is by default."""
    call = factor.expression.tree
    spline = factor.expression.symbol(call.func) if isinstance(call, ast.Call) else None
    if not isinstance(spline, Transform):
        return False
    memory = spline.memory
    if spline.name == "patsy.bs":
        return bool(factor.width == len(memory["knots"]) - memory["degree"] - 1)
    return spline.name in ("patsy.cr", "patsy.cc") and memory["constraints"] is None


def _names(layout: Layout, parts: tuple[Part, ...]) -> frozenset[Hashable]:
    return frozenset(layout.factors[i].name for i, _ in parts)


def _labels(layout: Layout, i: int, contrast: Floats | None) -> list[str]:
    """Label the columns of a part, as patsy does under its default contrast."""
    factor = layout.factors[i]
    if contrast is None:
        return factor.column_names
    if (levels := factor.marked_levels(contrast)) is not None:
        return [f"{factor.name}[T.{level}]" for level in levels]
    return [f"{factor.name}[{j}]" for j in range(contrast.shape[1])]
