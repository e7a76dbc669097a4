"""What a model and its results know of the data, and the labels for their output."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.messages import listing
from jicostats._core.scaling import Scale
from jicostats._design.design import Design
from jicostats._design.sample import Sample
from jicostats._sources.rows import Rows

_ABSENCES = {
    "moments": "this model was built from moments, as from a Dask frame, and never "
    "held any. Build it from a pandas frame instead",
    "removed": "this file was saved with remove_data=True. Save it again without that",
}

OVERALL = "Overall"


@dataclass(frozen=True)
class Data:
    """The design, the treatment of the data, and their rows if we have them.

    ``absence`` is the reason why ``sample`` is None, when it is. ``n_imputed``
    counts cells, and ``notes`` repeats the warnings about the data. ``spread`` has the
    mean and the standard deviation of each column, against which new rows are checked.
    """

    design: Design
    center: bool
    scale: Scale
    n_dropped: int
    clustered: bool
    sample: Sample | None = None
    absence: Literal["moments", "removed"] = "moments"
    weighted: bool = False
    n_imputed: int = 0
    notes: tuple[str, ...] = ()
    spread: Floats | None = None

    @classmethod
    def of(cls, sample: Sample, center: bool, scale: Scale, notes: list[str]) -> Data:
        """Describe rows that are in memory."""
        return cls(
            sample.design,
            center,
            scale,
            sample.n_dropped,
            sample.clusters is not None,
            sample,
            weighted=sample.weights is not None,
            n_imputed=sample.n_imputed,
            notes=tuple(notes),
            spread=sample.spread,
        )

    def without_rows(self) -> Data:
        """Return a copy that holds no row."""
        if self.sample is None:
            return self
        return replace(self, sample=None, absence="removed")

    def lacks(self, what: str) -> ValueError:
        """Return the error that says why ``what`` cannot be had without rows."""
        reason = _ABSENCES[self.absence]
        return ValueError(f"{what} needs the rows of the data, but {reason}.")

    def need(self, what: str) -> Sample:
        """Return the rows, without which ``what`` cannot be had."""
        if self.sample is None:
            raise self.lacks(what)
        return self.sample

    @cached_property
    def rows(self) -> Rows:
        """The rows as plain arrays."""
        s, count = self.need("Refitting"), len(self.design.groups)
        treatment = self.center, self.scale, s.weights, len(self.design.covariates)
        return Rows(s.X, s.y, s.codes, s.clusters, s.kept, count, *treatment)

    def by_term(self, values: Floats) -> pd.DataFrame:
        """Label a groups-by-predictors array, or one laid out as ``params``."""
        terms = self.design.terms
        if values.shape[1] > len(terms):
            terms = pd.Index(["Intercept", *self.design.labels], tupleize_cols=False)
        return pd.DataFrame(
            values.T, terms.copy(), self.design.groups.copy(), copy=True
        )

    @property
    def groups_and_overall(self) -> pd.Index[Any]:
        """The labels of a table with a row per group and one for all."""
        groups = self.design.groups
        return pd.Index([*groups, OVERALL], name=groups.name, tupleize_cols=False)

    def group_code(self, label: object) -> int:
        """Return the position of a group."""
        groups = self.design.groups
        try:
            return list(groups).index(label)
        except ValueError:
            raise ValueError(
                f"There is no group {label!r}. The groups are {listing(groups)}."
            ) from None
