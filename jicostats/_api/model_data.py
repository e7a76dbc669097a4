"""The ways to build a model, and the data that it then holds."""

from __future__ import annotations

from typing import Any, Literal, TypeVar

import pandas as pd

from jicostats import _design
from jicostats._api import settings
from jicostats._api.moments import Moments
from jicostats._base import checks
from jicostats._base.checks import names_keywords
from jicostats._core.scaling import Scale
from jicostats._formula.names import caller_namespace
from jicostats._frames.foreign import is_dask
from jicostats._frames.grouping import screen_groups
from jicostats._sources.dask.frame import scan_frame
from jicostats._sources.data import Data
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.moments import MomentSource
from jicostats._sources.source import Source

M = TypeVar("M", bound="ModelData")


class ModelData:
    """The constructors and the attributes of `JICO`."""

    _data: Data

    _source: Source

    @names_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any,
        *,
        clusters: Any = None,
        center: bool = True,
        scale: Scale = True,
        missing: Literal["raise", "drop"] = "raise",
    ) -> None:
        treatment = checks.flag(center, "center"), settings.scale(scale)
        sample = _design.from_arrays(
            endog, exog, groups, clusters=clusters, missing=missing
        )
        self._data = Data.of(sample, *treatment)
        self._source = self._data.rows

    @classmethod
    def _of(cls: type[M], data: Data, source: Source | None = None) -> M:
        model = cls.__new__(cls)
        model._data, model._source = data, source or data.rows
        return model

    @classmethod
    @names_keywords
    def from_formula(
        cls: type[M],
        formula: str,
        data: Any,
        groups: Any,
        *,
        clusters: Any = None,
        scale: Scale = True,
        missing: Literal["raise", "drop"] = "drop",
    ) -> M:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula. The dot in ``"y ~ ."`` stands for every column but the
            response's, the groups and the clusters. ``- 1`` turns centring off.
        data : DataFrame
            Of pandas, Polars or Dask; or an Arrow table, or a dict of columns. A Dask
            frame is reduced to `Moments`, and its rows are never collected.
        groups : column name or array_like
            Each row's group. None puts all rows in one.
        clusters : column name or array_like, optional
            Marks repeated measures of one unit. All resampling keeps them together.
        scale : {True, False, "group"}, default True
            As in `JICO`.
        missing : {"drop", "raise"}, default "drop"
            What to do with rows that have a gap in a column that the model uses.

        Returns
        -------
        JICO

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> jico.from_formula("body_mass_g ~ .", data, groups="species").fit().nobs
        333
        """
        scale, namespace = settings.scale(scale), caller_namespace()
        if is_dask(data):
            parts = scan_frame(formula, data, groups, clusters, missing, namespace)
            screen_groups(parts.design.groups, parts.nobs)
            table = parts.reduce(DEFAULT_FOLDS, seed=0)
            return cls._of(table.data(scale), MomentSource(table, scale, parts.reduce))
        sample = _design.from_formula(
            formula,
            data,
            groups,
            clusters=clusters,
            missing=missing,
            namespace=namespace,
        )
        return cls._of(Data.of(sample, sample.design.intercept, scale))

    @classmethod
    @names_keywords
    def from_moments(cls: type[M], moments: Moments, *, scale: Scale = True) -> M:
        """Build a model from moments, without any row.

        It is tuned on the folds that the moments were made with, whatever the ``seed``
        of the fit. Its results have all that needs no rows.

        Parameters
        ----------
        moments : Moments
        scale : {True, False, "group"}, default True
            As in `JICO`.

        Returns
        -------
        JICO
        """
        if not isinstance(moments, Moments):
            raise TypeError(
                f"moments must be a Moments, got {type(moments).__name__}. Make them "
                "with Moments.from_formula(), add several with +, or open a file with "
                "load()."
            )
        scale, table = settings.scale(scale), moments._table
        screen_groups(table.design.groups, moments.nobs)
        return cls._of(table.data(scale), MomentSource(table, scale))

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._data.design.formula

    @property
    def endog(self) -> pd.Series[float]:
        """The response in the rows that are used."""
        sample = self._data.need("endog")
        name = sample.design.response
        return pd.Series(sample.y, sample.index.copy(), name=name, copy=True)

    @property
    def exog(self) -> pd.DataFrame:
        """The predictors in the rows that are used, after the formula's transforms."""
        sample = self._data.need("exog")
        labels = sample.index.copy(), sample.design.terms.copy()
        return pd.DataFrame(sample.X, *labels, copy=True)

    @property
    def groups(self) -> pd.Series[Any]:
        """The group of each row that is used."""
        sample = self._data.need("groups")
        return pd.Series(sample.design.groups[sample.codes], sample.index.copy())
