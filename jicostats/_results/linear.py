"""What a fit and an average of fits share: coefficients, prediction and saving."""

from __future__ import annotations

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.note import Refusal
from jicostats._base.warn import noting, warn
from jicostats._core.fit import Slopes
from jicostats._design.design import NewRows
from jicostats._design.screening.values import warn_of_new_extremes
from jicostats._frames.columns import label_index, match
from jicostats._frames.foreign import is_dask
from jicostats._inference.calibration import Calibration
from jicostats._report.formats import Summarised
from jicostats._results.prediction import Prediction, weights_for_intervals
from jicostats._sources.dask.frame import predict_lazily
from jicostats._sources.data import Data
from jicostats._storage.archive import PathLike
from jicostats._storage.privacy import require_discreet_fit

Unseen: TypeAlias = Literal["raise", "joint"]

# What the error for an unseen group advises. With None, such a group is served.
_REFUSALS = {
    "raise": 'Pass unseen="joint" to predict a new group from the joint part.',
    "joint": None,
}
_NEEDS_GROUP = (
    "Scores and distances need a group's own means and directions. Leave those rows "
    "out, or fit again with them."
)


class LinearResults(Summarised):
    """A linear model for each group, as the sum of a joint and an individual part."""

    # What users of statsmodels look for, and what to use instead.
    _INSTEAD: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            ["bse", "conf_int", "cov_params"],
            "These slopes are shrunken, so no interval around them covers the true "
            "ones. For slopes with standard errors and confidence intervals, use "
            "model.estimate_effects(). bootstrap() shows only how steady a fit is.",
        ),
        **dict.fromkeys(
            ["pvalues", "tvalues", "fvalue", "f_pvalue", "t_test", "f_test"],
            "The fit was built from y, so the usual tests would be false. Use "
            "model.estimate_effects() for each predictor, model.test_slopes() for "
            "whether the slopes differ between groups, and model.permutation_test() "
            "for whether the model predicts at all.",
        ),
        **dict.fromkeys(
            ["aic", "bic", "llf", "rsquared_adj"],
            "There is no likelihood or count of parameters. Compare models on held-out "
            "rows, with cv.qsquared() or model.compare().",
        ),
    }

    def __init__(self, data: Data, slopes: Slopes) -> None:
        self._data = data
        self._slopes = slopes

    if not TYPE_CHECKING:  # a type checker would let any name pass

        def __getattr__(self, name: str) -> NoReturn:
            lacks = f"{type(self).__name__!r} object has no attribute {name!r}"
            advice = self._INSTEAD.get(name)
            raise AttributeError(f"{lacks}. {advice}" if advice else lacks)

    @property
    def params(self) -> pd.DataFrame:
        """The intercept, slopes and any covariates, by group, in the data's units."""
        slopes = self._slopes
        columns = slopes.intercept, slopes.total, slopes.covariates
        return self._data.by_term(np.column_stack(columns))

    @property
    def joint_params(self) -> pd.DataFrame:
        """The shared part of the slopes. Its columns differ if the scales do."""
        return self._data.by_term(self._slopes.joint)

    @property
    def individual_params(self) -> pd.DataFrame:
        """Each group's own part of the slopes."""
        return self._data.by_term(self._slopes.individual)

    def predict(
        self,
        data: Any = None,
        groups: Any = None,
        *,
        unseen: Unseen = "raise",
        exog: Any = None,
    ) -> pd.Series[float]:
        """Predict the response.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            New rows, whose columns are matched by name. By default, the rows of the
            fit.
        groups : column name, group label or array_like, optional
            Their groups, or the one group of them all. By default, the column that held
            them at the fit. A name that the rows have as a column means that column.
        unseen : {"raise", "joint"}, default "raise"
            "joint" serves a new group from the joint part, around the pooled means.
        exog : optional
            The name that statsmodels has for ``data``.

        Returns
        -------
        Series
            One value per row, on its index; NaN for a row with a missing value. For a
            Dask frame, a lazy Dask series.

        See Also
        --------
        JICOResults.get_prediction : With prediction intervals.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.predict(data.head(2)).round(-1).tolist()
        [3840.0, 3330.0]
        """
        if exog is not None:
            if data is not None:
                raise TypeError("exog is another name for data. Pass only one of them.")
            data = exog
        if is_dask(data):
            light = LinearResults(self._data.without_rows(), self._slopes)
            task = partial(light.predict, unseen=unseen)
            lazy: pd.Series[float] = predict_lazily(task, data, groups)
            return lazy
        refusal = checks.look_up(unseen, _REFUSALS, what="unseen")
        rows = self._rows("predict()", data, groups, refusal)
        total = self._parts(rows).sum(axis=1)
        return pd.Series(total, rows.index, name=self._data.design.response)

    def get_prediction(
        self,
        data: Any = None,
        groups: Any = None,
        *,
        unseen: Unseen = "raise",
        weights: Any = None,
    ) -> Prediction:
        """Predict with intervals for new observations, calibrated in each group.

        The first call cross-validates the fitted settings, which costs up to twenty
        fits. New rows that lie far outside the data of their group get a warning.

        Parameters
        ----------
        data, groups, unseen
            As in `predict`.
        weights : column name or array_like, optional
            The weights of the new rows, in the units of the fit's. A lighter row gets a
            wider interval. By default, the column that held them at the fit.

        Returns
        -------
        Prediction

        See Also
        --------
        predict : The predictions alone.

        Notes
        -----
        The width is a quantile of the group's absolute held-out errors, scaled by how
        they change with the prediction. An average of candidates takes the errors of
        the chosen one, which it seldom exceeds.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.get_prediction(data.head(1)).conf_int().round(-1).to_numpy().tolist()
        [[3200.0, 4480.0]]
        """
        refusal = checks.look_up(unseen, _REFUSALS, what="unseen")
        with noting():
            rows = self._rows("get_prediction()", data, groups, refusal)
            calibration = self._calibration
            if calibration is None:
                raise self._lacks_intervals()
            weights = weights_for_intervals(self._data, calibration, data, weights)
            if data is not None:
                self._warn_of_gross_rows(rows)
            parts = self._parts(rows)
        return Prediction(parts, rows, self._data.design.groups, calibration, weights)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        remove_data: bool = True,
        disclose: bool = False,
    ) -> None:
        """Write one file that `load` opens in this and every later release.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        remove_data : bool, default True
            Leave out every row, score and index label. This object keeps them. With
            False the file does too, and everything works after loading.
        disclose : bool, default False
            Write a file without rows even if it gives one or two of them away.

        Raises
        ------
        ValueError
            If it would, as for a tiny group, a rare level or a spline whose knots are
            values of rows. Nothing is written.
        """
        remove_data = checks.flag(remove_data, "remove_data")
        disclose = checks.flag(disclose, "disclose")
        data = self._data.without_rows() if remove_data else self._data
        if not (disclose or data.has_rows):
            require_discreet_fit(data)
        self._write(path, data)

    def _write(self, path: PathLike, data: Data) -> None:
        raise NotImplementedError

    @cached_property
    def _calibration(self) -> Calibration | None:
        raise NotImplementedError

    def _lacks_intervals(self) -> Refusal:
        return self._data.lacks("get_prediction()")

    def _warn_of_gross_rows(self, rows: NewRows) -> None:
        raise NotImplementedError

    def _rows(
        self, call: str, data: Any, groups: Any, refusal: str | None = _NEEDS_GROUP
    ) -> NewRows:
        """Read new rows, or without ``data`` give those of the fit."""
        if data is None and groups is not None:
            raise ValueError("groups was given without data. Pass the rows as well.")
        if data is None:
            return self._data.as_new_rows(f"{call} without data")
        design = self._data.design
        rows = design.rows(data, self._for_each_row(data, groups, refusal), refusal)
        if (spread := self._data.spread) is not None:
            warn_of_new_extremes(rows, design.labels, spread, self._slopes.sizes.sum())
        return rows

    def _for_each_row(self, data: Any, groups: Any, refusal: str | None) -> Any:
        """Repeat ``groups`` if it is one group's label, and not a column's name."""
        is_single = pd.api.types.is_scalar(groups) or isinstance(groups, tuple)
        if groups is None or not is_single:
            return groups
        design = self._data.design
        table = design._table(data)
        columns = [*table.labels, *table.index.names]
        if groups in columns and groups not in list(design.columns):
            return groups
        if isinstance(groups, tuple) and all(name in columns for name in groups):
            return groups
        label = label_index([groups])
        # Where the rows have their groups, an unknown word is a misspelt column.
        name = design.groups.name
        may_be_new = refusal is None and (name is None or name not in columns)
        if may_be_new or match(label, design.groups)[0] >= 0:
            return pd.Series(label.repeat(len(table)), table.index)
        return groups

    def _parts(self, rows: NewRows) -> Floats:
        if (rows.codes < 0).any() and not self._slopes.joint.any():
            warn(
                "This model has no joint part, so unseen='joint' gives the rows of a "
                "new group one value, whatever their predictors. Use "
                "fit_regularized(), or fit(individual_rank=0).",
                "DataWarning",
            )
        parts = self._slopes.parts(rows.X, rows.codes)
        parts[~rows.complete] = np.nan
        return parts
