"""The names that a reader sees, in the place of those of the data and of patsy."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from jicostats._base.arrays import Bools
from jicostats._design import meaning
from jicostats._design.screening.exposure import RoundValues
from jicostats._frames.columns import label_index
from jicostats._sources.data import Data

Labels: TypeAlias = Mapping[Any, Hashable] | None


class Names:
    """Renames columns, levels, groups and the response by a user's ``labels``.

    Labels for names that the model lacks are passed over, so that one dict can serve a
    whole study. Curves are shown at round values, which are no single row's.
    """

    def __init__(self, data: Data, labels: Labels) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise TypeError(
                "labels must be a dict from the data's names to those for the reader, "
                f"such as {{'bmi': 'Body mass index'}}, got {type(labels).__name__}."
            )
        self._observed = data.observed
        if data.observed and not isinstance(data.observed, RoundValues):
            data = replace(data, observed=RoundValues(data.observed))
        self.original = data
        self._labels = dict(labels or {})

    @cached_property
    def hierarchical(self) -> Names:
        """The same names for the columns of `Data.hierarchical`."""
        return Names(self.original.hierarchical, self._labels)

    @property
    def without_extremes(self) -> Names:
        """The same names, for curves that end before the rows do."""
        observed = RoundValues(self._observed, central=True)
        return Names(replace(self.original, observed=observed), self._labels)

    def of(self, name: Hashable) -> Hashable:
        """Give the reader's name for one of the data's."""
        return self._labels.get(name, name)

    def variable(self, sources: tuple[Hashable, ...]) -> Hashable:
        """Name a variable, or an interaction, by the variables that it is made from."""
        names = [self.of(source) for source in sources]
        return names[0] if len(names) == 1 else " x ".join(map(str, names))

    @cached_property
    def columns(self) -> list[Hashable]:
        """The names of the columns of X."""
        return meaning.readable(self.original.design, self.of)

    @cached_property
    def is_level(self) -> Bools:
        """Marks the columns of X that are made of categories alone."""
        layout = self.original.design.layout
        marks = np.zeros(layout.width, dtype=bool)
        for product in layout.products:
            if all(contrast is not None for _, contrast in product.parts):
                marks[layout.span(product)] = True
        return marks

    @cached_property
    def data(self) -> Data:
        """The data under these names. They serve to print, and not to compute."""
        design = self.original.design
        p = len(design.terms)
        renamed = replace(
            design,
            response=self.of(design.response),
            terms=label_index(self.columns[:p]),
            covariates=label_index(self.columns[p:]),
            groups=label_index([self.of(label) for label in design.groups]),
        )
        return replace(self.original, design=renamed)


def one_or_more(given: object, known: list[Any]) -> list[Any]:
    """List the labels that a user gave. A tuple is one label if it is a known one."""
    is_one = isinstance(given, str) or (isinstance(given, tuple) and given in known)
    return list(given) if isinstance(given, Iterable) and not is_one else [given]


def chosen(data: Data, groups: object) -> list[int]:
    """Return the positions of the groups to draw, in the order asked for."""
    known = list(data.design.groups)
    if groups is None:
        return list(range(len(known)))
    if codes := list(dict.fromkeys(map(data.group_code, one_or_more(groups, known)))):
        return codes
    raise ValueError("groups is empty. Name one or more, or leave it out to draw all.")
