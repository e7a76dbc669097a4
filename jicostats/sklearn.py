"""JICO as a scikit-learn estimator. It needs the extra ``sklearn``."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from jicostats._api.model import JICO
from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.messages import listing, no_such_column
from jicostats._core.scaling import Scale
from jicostats._frames.columns import Index, Series
from jicostats._frames.table import as_table
from jicostats._inference.components import standardiser
from jicostats._methods.continuum import Gamma, RankArguments, Ranks
from jicostats._methods.regularized import Adaptive, checked_adaptive
from jicostats._results.fit import JICOResults
from jicostats._results.linear import Unseen

with checks.needs_extra("sklearn", "JICORegressor"):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        check_array,
        check_is_fitted,
        check_X_y,
        validate_data,
    )

__all__ = ["JICORegressor"]

_LABELS = ("groups", "clusters")
_MODEL = ("center", "scale", "missing")
_RANKS = ("gamma", "joint_rank", "individual_rank")
_SWEEPS = ("orthogonal_scores", "orthogonal_groups", "maxiter", "tol")
_PENALTIES = ("joint_penalty", "individual_penalty", "own_strength")
# For each value of method: the model's call that fits it, and the parameters it takes.
_CALLS = {
    "continuum": ("fit", (*_RANKS, *_SWEEPS, "seed")),
    "regularized": ("fit_regularized", (*_PENALTIES, "adaptive", "seed")),
}


class JICORegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """JICO for pipelines, grid searches and cross-validation.

    The groups travel as a column of X, so that every splitter keeps them with their
    rows. The other columns must be numbers.

    Parameters
    ----------
    groups : str or int, optional
        The name or the position of the column of X that holds the groups. Without
        one, all rows form one group, and the model is plain continuum regression.
    clusters : str or int, optional
        Likewise, a column that marks repeated measures, for the tuning inside `fit`.
        By default, exact copies of a row are held out together. False stops that.
    gamma, joint_rank, individual_rank : optional
        As in `jicostats.JICO.fit`: what is not given, cross-validation chooses.
    center, scale
        As in `jicostats.JICO`.
    unseen : {"raise", "joint"}, default "raise"
        What `predict` does with a new group. Leaving out whole groups needs "joint".
    orthogonal_scores, orthogonal_groups, maxiter, tol, seed
        As in `jicostats.JICO.fit`.
    method : {"continuum", "regularized"}, default "continuum"
        Whether to call `jicostats.JICO.fit` or `jicostats.JICO.fit_regularized`.
    joint_penalty, individual_penalty, own_strength : optional
        The settings of the latter.
    adjust : list of str or int, optional
        The names or the positions of the columns of X that are covariates.
    missing : {"raise", "impute"}, default "raise"
        "impute" gives a missing predictor the value that the row's others suggest.
    adaptive : bool or "auto", default False
        As in `jicostats.JICO.fit_regularized`, for ``method="regularized"``.

    Attributes
    ----------
    results_ : jicostats.JICOResults
        The fit, with its summary, components and plots. Its rows keep the index of X,
        or else of y.
    coef_ : ndarray of shape (groups, predictors), or (predictors,) without groups
        For the columns of X in their order, less those of the groups and clusters.
    feature_importances_ : ndarray of shape (columns,)
        For selectors such as ``RFE``: the root mean square over the groups of each
        column's standardised effect. The groups, the clusters and the covariates get
        more than any predictor, so that they are kept.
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
        orthogonal_scores: bool = RankArguments.orthogonal_scores,
        orthogonal_groups: bool = RankArguments.orthogonal_groups,
        maxiter: int = RankArguments.maxiter,
        tol: float = RankArguments.tol,
        seed: int = 0,
        method: Literal["continuum", "regularized"] = "continuum",
        joint_penalty: float | None = None,
        individual_penalty: float | None = None,
        own_strength: float | None = None,
        adjust: Sequence[str | int] | None = None,
        missing: Literal["raise", "impute"] = "raise",
        adaptive: Adaptive = False,
    ) -> None:
        self.groups = groups
        self.clusters = clusters
        self.gamma = gamma
        self.joint_rank = joint_rank
        self.individual_rank = individual_rank
        self.center = center
        self.scale = scale
        self.unseen = unseen
        self.orthogonal_scores = orthogonal_scores
        self.orthogonal_groups = orthogonal_groups
        self.maxiter = maxiter
        self.tol = tol
        self.seed = seed
        self.method = method
        self.adjust = adjust
        self.missing = missing
        self.joint_penalty = joint_penalty
        self.individual_penalty = individual_penalty
        self.own_strength = own_strength
        self.adaptive = adaptive

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> JICORegressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n, columns)
        y : array_like of shape (n,)
        sample_weight : array_like of shape (n,), optional
            As ``weights`` in `jicostats.JICO`.

        Returns
        -------
        JICORegressor
        """
        call, parameters = checks.look_up(self.method, _CALLS, what="method")
        foreign = [name for name in (*_RANKS, *_PENALTIES) if name not in parameters]
        given = [name for name in foreign if getattr(self, name) is not None]
        if checked_adaptive(self.adaptive) and "adaptive" not in parameters:
            given.append("adaptive")
        if given:
            raise ValueError(
                f"method={self.method!r} has no setting {listing(given)}. Leave it "
                "out, or choose the other method."
            )
        self._require_predictor(X)
        index = _row_labels(X, y)
        rest, groups, clusters = self._split(X, index)
        exog, endog = check_X_y(
            rest, y, ensure_min_samples=2, y_numeric=True, **self._checks()
        )
        validate_data(self, X, skip_check_array=True)
        # scikit-learn remembers the labels of columns only if they are strings.
        self._columns = X.columns if isinstance(X, pd.DataFrame) else None
        names = getattr(self, "feature_names_in_", None)
        columns = pd.DataFrame(
            columns=range(self.n_features_in_) if names is None else names
        )
        roles = [_place(columns, *pair) for pair in self._given(_LABELS).items()]
        places = [i for i in range(self.n_features_in_) if i not in roles]
        if names is not None:
            exog = pd.DataFrame(exog, columns=list(names[places]), copy=False)
            exog.index = exog.index if index is None else index
        labels = dict(zip(places, as_table(exog).labels, strict=True))
        adjusted = [_place(columns, "adjust", key) for key in _listed(self.adjust)]
        if not set(adjusted) <= set(places):
            raise ValueError("adjust names the groups or the clusters. Leave them out.")
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if self.missing == "raise":
            _require_complete(groups=groups, clusters=clusters, sample_weight=weights)
        self._exog_labels = list(labels.values())
        model = JICO(
            pd.Series(endog, index, name=getattr(y, "name", None)),
            exog,
            groups,
            clusters=False if self.clusters is False else clusters,
            adjust=[label for i, label in labels.items() if i in adjusted],
            weights=weights,
            **self._given(_MODEL),
        )
        self.results_: JICOResults = getattr(model, call)(**self._given(parameters))
        params = self.results_.params
        fit = self.results_._fit
        values = params.loc[["Intercept", *labels.values()]].to_numpy(copy=True).T
        values = values[0 if groups is None else slice(None)]
        self.intercept_ = values[..., 0][()]
        self.coef_ = values[..., 1:]
        self.groups_ = params.columns.to_numpy()
        sizes = np.sqrt(
            fit.slopes.over_groups((fit.slopes.total * standardiser(fit)) ** 2)
        )
        self.feature_importances_ = np.full(self.n_features_in_, 2 * sizes.max() or 1.0)
        self.feature_importances_[[i for i in places if i not in adjusted]] = sizes
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the response.

        Parameters
        ----------
        X : array_like or DataFrame of shape (n, columns)
            With the columns that `fit` had, in the same order.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_is_fitted(self)
        # A wrong name explains more than what follows from it.
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
            self._require_same_columns(X)
        index = _row_labels(X)
        rest, groups, _ = self._split(X, index)
        exog = check_array(rest, input_name="X", **self._checks())
        if not hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        rows = pd.DataFrame(exog, index, self._exog_labels, copy=False)
        predicted = self.results_.predict(rows, groups, unseen=self.unseen)
        if predicted.isna().any():
            where = f"The groups column {self.groups!r}"
            if self.adjust:
                where += " or a covariate"
            raise ValueError(
                f"{where} has missing values (NaN). Fill them in, or leave those rows "
                "out."
            )
        return np.array(predicted, dtype=np.float64)

    def _checks(self) -> dict[str, Any]:
        checks.one_of(self.missing, ["raise", "impute"], what="value of missing")
        finite = "allow-nan" if self.missing == "impute" else True
        return {"dtype": float, "ensure_all_finite": finite, "estimator": self}

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _require_same_columns(self, X: Any) -> None:
        """Refuse other labels or another order, as scikit-learn does for strings."""
        fitted = self._columns
        if fitted is None or not isinstance(X, pd.DataFrame):
            return
        # A frame made from an array has only positions, and is read as that array.
        positions = pd.RangeIndex(len(fitted))
        if X.columns.equals(fitted):
            return
        if X.columns.equals(positions) and not positions.isin(fitted).all():
            return
        raise ValueError(
            f"X has the columns {listing(X.columns)}, but the fit had "
            f"{listing(fitted)}. Pass the same columns in the same order."
        )

    def _require_predictor(self, X: Any) -> None:
        """Refuse columns that all have another role, as a selector leaves at last."""
        roles = [self.groups, self.clusters, *_listed(self.adjust)]
        reserved = sum(key is not None and key is not False for key in roles)
        if reserved and getattr(X, "ndim", None) == 2 and X.shape[1] <= reserved:
            raise ValueError(
                "X has no predictor beside the groups, clusters and covariates. Add "
                "one. To stop RFECV in time, give it "
                f"min_features_to_select={reserved + 1}."
            )

    def _split(
        self, X: Any, index: Index | None
    ) -> tuple[Any, Series | None, Series | None]:
        """Take the groups and the clusters out of X, and label their rows."""
        if self.groups is None and self.clusters is None:
            return X, None, None
        frame = as_table(X, "X").to_frame()
        index = frame.index if index is None else index
        places = [_place(frame, *pair) for pair in self._given(_LABELS).items()]
        groups, clusters = (
            None if place is None else frame.iloc[:, place].set_axis(index)
            for place in places
        )
        rest = ~np.isin(np.arange(frame.shape[1]), [p for p in places if p is not None])
        return frame.iloc[:, rest], groups, clusters


def _listed(keys: Any) -> list[object]:
    return [] if keys is None else [keys] if np.isscalar(keys) else list(keys)


def _row_labels(X: Any, y: Any = None) -> Index | None:
    """Give the index by which messages name rows. A pipeline may have dropped X's."""
    if isinstance(X, pd.DataFrame):
        return X.index
    is_labelled = isinstance(y, pd.Series | pd.DataFrame)
    return y.index if is_labelled and getattr(X, "shape", ())[:1] == (len(y),) else None


def _require_complete(**columns: Any) -> None:
    """Refuse missing values, which the model would advise to drop."""
    for name, values in columns.items():
        if values is not None and (count := np.sum(pd.isna(values))):
            raise ValueError(
                f"{name} has missing values (NaN) in {count:,} rows. Fill them in, or "
                "leave those rows out."
            )


def _place(frame: pd.DataFrame, what: str, key: object) -> int | None:
    """Find a column by name or by position, as a ``ColumnTransformer`` does."""
    width = frame.shape[1]
    if key is None or key is False:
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
