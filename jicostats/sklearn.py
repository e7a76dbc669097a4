"""JICO as a scikit-learn estimator. It needs the extra ``sklearn``."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jicostats._api.model import JICO
from jicostats._api.results.linear import Unseen
from jicostats._api.settings import Gamma, Ranks
from jicostats._base.arrays import Floats
from jicostats._base.checks import needs_extra
from jicostats._base.messages import no_such_column
from jicostats._core.scaling import Scale
from jicostats._frames.columns import Series
from jicostats._frames.table import as_table

with needs_extra("sklearn", "JICORegressor"):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        check_array,
        check_is_fitted,
        check_X_y,
        validate_data,
    )

__all__ = ["JICORegressor"]

_LABELS = ("groups", "clusters")
_MODEL = ("center", "scale")
_FIT = (
    *("gamma", "joint_rank", "individual_rank"),
    *("orthogonal_scores", "orthogonal_groups", "maxiter", "tol", "seed"),
)


class JICORegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """JICO for pipelines, grid searches and cross-validation.

    The groups travel as a column of X, so that every splitter keeps them with their
    rows. The other columns must be numbers without gaps.

    Parameters
    ----------
    groups : str or int, optional
        The name or the position of the column of X that holds the groups. Without
        one, all rows form one group, and the model is plain continuum regression.
    clusters : str or int, optional
        Likewise, a column that marks repeated measures, for the tuning inside `fit`.
    gamma, joint_rank, individual_rank : optional
        As in `jicostats.JICO.fit`: what is not given, cross-validation chooses.
    center, scale
        As in `jicostats.JICO`.
    unseen : {"raise", "joint"}, default "raise"
        What `predict` does with a new group. Leaving out whole groups needs "joint".
    orthogonal_scores, orthogonal_groups, maxiter, tol, seed
        As in `jicostats.JICO.fit`.

    Attributes
    ----------
    results_ : jicostats.JICOResults
        The fit, with its summary, components and plots.
    coef_ : ndarray of shape (groups, predictors), or (predictors,) without groups
    intercept_ : ndarray of shape (groups,), or float without groups
    groups_ : ndarray of shape (groups,)
        The labels of the rows of `coef_`.
    n_features_in_, feature_names_in_
        Of X, with its columns of groups and clusters.

    Examples
    --------
    >>> import jicostats as jico
    >>> from jicostats.sklearn import JICORegressor
    >>> X = jico.datasets.load("adas_synthetic")
    >>> y = X.pop("adas")
    >>> JICORegressor(groups="dx").fit(X, y).coef_.shape
    (3, 93)
    """

    def __init__(
        self,
        groups: str | int | None = None,
        *,
        clusters: str | int | None = None,
        gamma: Gamma | None = None,
        joint_rank: int | None = None,
        individual_rank: Ranks | None = None,
        center: bool = True,
        scale: Scale = True,
        unseen: Unseen = "raise",
        orthogonal_scores: bool = True,
        orthogonal_groups: bool = False,
        maxiter: int = 300,
        tol: float = 1e-8,
        seed: int = 0,
    ) -> None:
        self.groups, self.clusters, self.gamma = groups, clusters, gamma
        self.joint_rank, self.individual_rank = joint_rank, individual_rank
        self.center, self.scale, self.unseen = center, scale, unseen
        self.orthogonal_scores = orthogonal_scores
        self.orthogonal_groups = orthogonal_groups
        self.maxiter, self.tol, self.seed = maxiter, tol, seed

    def fit(self, X: Any, y: Any) -> JICORegressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n, columns)
        y : array_like of shape (n,)

        Returns
        -------
        JICORegressor
        """
        rest, groups, clusters = self._split(X)
        exog, endog = check_X_y(
            rest, y, dtype=float, ensure_min_samples=2, y_numeric=True, estimator=self
        )
        validate_data(self, X, skip_check_array=True)
        if hasattr(self, "feature_names_in_"):
            exog = pd.DataFrame(exog, columns=list(as_table(rest).labels), copy=False)
        endog = pd.Series(endog, name=getattr(y, "name", None))
        model = JICO(endog, exog, groups, clusters=clusters, **self._given(_MODEL))
        self.results_ = model.fit(**self._given(_FIT))
        params = self.results_.params
        values = params.to_numpy(copy=True).T[0 if groups is None else slice(None)]
        self.intercept_, self.coef_ = values[..., 0][()], values[..., 1:]
        self.groups_ = params.columns.to_numpy()
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the response.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n, columns)
            With the columns that `fit` had.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_is_fitted(self)
        if hasattr(
            X, "columns"
        ):  # a wrong name explains more than what follows from it
            validate_data(self, X, reset=False, skip_check_array=True)
        rest, groups, _ = self._split(X)
        exog = check_array(rest, dtype=float, input_name="X", estimator=self)
        if not hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        found = self.results_.predict(exog, groups, unseen=self.unseen)
        if found.isna().any():
            raise ValueError(
                f"The groups column {self.groups!r} has missing values (NaN). Fill "
                "them in, or leave those rows out."
            )
        return np.array(found, dtype=np.float64)

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _split(self, X: Any) -> tuple[Any, Series | None, Series | None]:
        """Take the groups and the clusters out of X."""
        if self.groups is None and self.clusters is None:
            return X, None, None
        frame = as_table(X, "X").to_frame()
        places = [_place(frame, *pair) for pair in self._given(_LABELS).items()]
        groups, clusters = (
            None if place is None else frame.iloc[:, place].reset_index(drop=True)
            for place in places
        )
        rest = ~np.isin(np.arange(frame.shape[1]), [p for p in places if p is not None])
        return frame.iloc[:, rest], groups, clusters


def _place(frame: pd.DataFrame, what: str, key: object) -> int | None:
    """Find a column by name or by position, as a ``ColumnTransformer`` does."""
    width = frame.shape[1]
    if key is None:
        return None
    if isinstance(key, Integral) and -width <= int(key) < width:
        return int(key) % width
    if not isinstance(key, str):
        raise ValueError(
            f"{what} must name a column of X, or give its position from 0 to "
            f"{width - 1}, got {key if np.isscalar(key) else type(key)!r}."
        )
    if (place := as_table(frame).find(key)) is None:
        raise ValueError(
            f"{no_such_column(key, frame.columns, f' for {what}=')} After other steps "
            'of a pipeline, keep the names with set_output(transform="pandas").'
        )
    return place
