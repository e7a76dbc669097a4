"""What a model and its results know of the data, and the labels for their output."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.messages import no_such, show
from jicostats._base.note import Note, Refusal
from jicostats._core.scaling import Scale
from jicostats._design.design import Design, NewRows
from jicostats._design.hierarchy import Recoding, with_margins
from jicostats._design.observed import Observed
from jicostats._design.screening.exposure import Exposure, Scrutiny
from jicostats._sources.rows import Rows

_ABSENCES = {
    "moments": "this model was built from moments, as from a Dask frame, and never "
    "held any. Build it from a pandas frame instead",
    "removed": "its file was saved without them. Save it with remove_data=False",
}

OVERALL = "Overall"


@dataclass(frozen=True)
class Data:
    """The design, the treatment of the data, and their rows if we have them.

    Attributes
    ----------
    n_dropped, n_imputed : int
        The wanted rows that had a missing value, and the values that were filled in.
    stored_rows, stored_index : Rows and pandas.Index, or None
        The complete rows and their labels, which `need`, `rows` and `index` give.
    absence : str
        Why there are no rows, if there are none.
    notes : tuple of Note
        The warnings that reading the data gave, which summaries repeat.
    spread : ndarray of shape (2, columns), or None
        The mean and the standard deviation of each column, to check new rows against.
    observed : mapping
        The values of the variables behind factors and other terms. They are those of
        single rows, so only data with rows have them.
    exposed : tuple of Exposure, or None
        Without rows, where sums over the groups give rows away all the same. Older
        files do not say.
    """

    design: Design
    center: bool
    scale: Scale
    n_dropped: int
    clustered: bool
    stored_rows: Rows | None = None
    stored_index: pd.Index[Any] | None = None
    absence: Literal["moments", "removed"] = "moments"
    weighted: bool = False
    n_imputed: int = 0
    notes: tuple[Note, ...] = ()
    spread: Floats | None = None
    observed: Mapping[Hashable, Observed] = field(default_factory=dict)
    exposed: tuple[Exposure, ...] | None = None

    def __post_init__(self) -> None:
        # Results share these arrays with their model, so nothing may write to them.
        for values in vars(self.stored_rows).values() if self.stored_rows else ():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False

    @property
    def has_rows(self) -> bool:
        """Whether the rows are at hand, and not only what was learnt from them."""
        return self.stored_rows is not None

    @cached_property
    def recoding(self) -> Recoding | None:
        """The way to columns that spell out every margin, if these hide one."""
        return with_margins(self.design)

    @property
    def hierarchical(self) -> Data:
        """The same model in those columns, in which variables are tested and shown."""
        return self._recoded or self

    @cached_property
    def _recoded(self) -> Data | None:
        if self.recoding is None:
            return None
        design = self.recoding.design
        R = self.recoding.R
        center = self.center or design.intercept != self.design.intercept
        if (rows := self.stored_rows) is not None:
            rows = replace(
                rows,
                X=rows.X @ R,
                center=center,
                n_covariates=len(design.covariates),
                filled=None if rows.filled is None else rows.filled @ abs(R) > 0,
                refill=None,
            )
        return replace(
            self, design=design, center=center, stored_rows=rows, spread=None
        )

    def without_rows(self) -> Data:
        """Return a copy that holds no row."""
        if not self.has_rows:
            return self
        return replace(
            self,
            stored_rows=None,
            stored_index=None,
            absence="removed",
            observed={},
            exposed=tuple(self._exposures()),
        )

    def _exposures(self) -> Iterator[Exposure]:
        rows = self.rows
        scrutiny = Scrutiny(self.design)
        for label, which in zip(self.design.groups, rows.by_group(), strict=True):
            for cause in scrutiny.of_rows(
                rows.X, rows.y, which, rows.weights, rows.filled
            ):
                yield Exposure(cause, show(label))

    def lacks(self, what: str) -> Refusal:
        """Return the error that says why ``what`` cannot be had without rows."""
        reason = _ABSENCES[self.absence]
        return Refusal(f"{what} needs the rows of the data, but {reason}.")

    def need(self, what: str) -> Rows:
        """Return the rows, or say that the call named ``what`` cannot do without."""
        if self.stored_rows is None:
            raise self.lacks(what)
        return self.stored_rows

    @property
    def rows(self) -> Rows:
        """The rows, for code that has made sure that there are some."""
        return self.need("Refitting")

    @property
    def index(self) -> pd.Index[Any]:
        """A copy of the labels of those rows."""
        if self.stored_index is None:
            raise self.lacks("Labelling")
        return self.stored_index.copy()

    def as_new_rows(self, what: str) -> NewRows:
        """Give the rows in the form that predicting takes. ``what`` is as in `need`."""
        rows = self.need(what)
        complete = np.ones(len(rows.y), dtype=bool)
        unknown = self.design.unknown(rows.filled)
        return NewRows(rows.X, rows.codes, complete, self.index, unknown)

    def by_term(self, values: Floats) -> pd.DataFrame:
        """Label a groups-by-predictors array, or one laid out as ``params``."""
        terms = self.design.terms
        if values.shape[1] > len(terms):
            terms = pd.Index(["Intercept", *self.design.labels], tupleize_cols=False)
        groups = self.design.groups
        return pd.DataFrame(values.T, terms.copy(), groups.copy(), copy=True)

    @property
    def groups_and_overall(self) -> pd.Index[Any]:
        """The labels of a table with a row per group and one for all."""
        groups = self.design.groups
        overall = f"{OVERALL} (all groups)" if OVERALL in list(groups) else OVERALL
        return pd.Index([*groups, overall], name=groups.name, tupleize_cols=False)

    def group_code(self, label: object) -> int:
        """Return the position of a group."""
        groups = self.design.groups
        try:
            return list(groups).index(label)
        except ValueError:
            raise ValueError(no_such("group", label, groups)) from None
