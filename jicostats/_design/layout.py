"""Where each column of X comes from, and the one function that fills it."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from jicostats._base.arrays import Floats, Ints, as_slice
from jicostats._design.factor import Factor
from jicostats._formula.expression import fingerprint
from jicostats._frames.table import Table

# A factor's number, with its contrast matrix if it is categorical.
Part: TypeAlias = tuple[int, Floats | None]


@dataclass(frozen=True, eq=False)
class Product:
    """Adjacent columns of X: every product of one column from each of some factors.

    Attributes
    ----------
    start : int
        The first of those columns.
    parts : tuple of Part
        The first factor's columns vary fastest, as in patsy.
    """

    start: int
    parts: tuple[Part, ...]

    def evaluate(self, values: list[Any]) -> Floats:
        """Multiply out the values of the factors."""
        result, *rest = (
            values[i] if contrast is None else contrast[values[i]]
            for i, contrast in self.parts
        )
        for part in rest:
            result = (part[:, :, None] * result[:, None, :]).reshape(len(part), -1)
        return np.asarray(result)


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of X.

    Attributes
    ----------
    width : int
        Their number.
    plain : ndarray
        Those that are a numeric column of the data, under its own label.
    factors, products : tuple
        What makes the others.
    """

    width: int
    plain: Ints
    factors: tuple[Factor, ...] = ()
    products: tuple[Product, ...] = ()

    @property
    def columns(self) -> list[Hashable]:
        """The labels of the columns that the factors read."""
        labels = (x for factor in self.factors for x in factor.expression.labels)
        return list(dict.fromkeys(labels))

    def span(self, product: Product) -> slice:
        """Give the columns of X that a product fills."""
        width = math.prod(
            self.factors[i].width if contrast is None else contrast.shape[1]
            for i, contrast in product.parts
        )
        return slice(product.start, product.start + width)

    def fill(self, table: Table, block: Ints) -> Floats:
        """Build X from rows without missing values.

        ``block`` has the positions in the table of the columns that `plain` lists.
        """
        # Wide data are stored by rows, since a fit copies one group's rows at a time.
        order = "C" if self.width > len(table) else table.order
        X = np.empty((len(table), self.width), order=order)
        for part, numbers in table.chunks(block):
            X[:, as_slice(self.plain[part])] = numbers
        if not len(table):
            return X
        values = [factor.evaluate(table) for factor in self.factors]
        for product in self.products:
            try:
                with np.errstate(over="raise"):
                    X[:, self.span(product)] = product.evaluate(values)
            except FloatingPointError:
                names = ":".join(str(self.factors[i].name) for i, _ in product.parts)
                raise ValueError(
                    f"The term {names} overflows to infinity. Rescale its columns."
                ) from None
        return X


def product_names(names: Sequence[Sequence[str]], sign: str = ":") -> list[str]:
    """Name the columns of a product, given those of each of its parts."""
    return [sign.join(pieces[::-1]) for pieces in itertools.product(*names[::-1])]


def fingerprints(layout: Layout) -> dict[Hashable, set[str]]:
    """Give texts for each factor that are equal if it is computed in the same way."""
    texts: dict[Hashable, set[str]] = defaultdict(set)
    for product in layout.products:
        for i, contrast in product.parts:
            expression = layout.factors[i].expression
            texts[expression.name].add(fingerprint(expression, contrast))
    return dict(texts)
