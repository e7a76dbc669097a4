"""A fit with the user's labels: its components, decomposition and table of effects."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._inference import variance
from jicostats._inference.components import column_order, component_names, standardiser
from jicostats._sources.data import Data

# A group with this share of a column's sum of squares has only rounding in it.
_ROUNDING = 1e-24


class Components:
    """The joint components of a fit, or the individual ones of a group.

    All of it refers to the centred and scaled data. The largest weight of each
    component is positive.
    """

    def __init__(self, data: Data, fit: Fit, group: int | None) -> None:
        self._data = data
        self._fit = fit
        self._group = group
        self._directions = fit.joint if group is None else fit.individual[group]
        part = "joint" if group is None else "individual"
        self._names = component_names(part, len(self._directions.alpha))

    def __repr__(self) -> str:
        return f"<Components: {', '.join(self._names) or 'none'}>"

    @property
    def weights(self) -> pd.DataFrame:
        """The unit directions W or W_g, terms by components."""
        terms = self._data.design.terms.copy()
        return pd.DataFrame(self._directions.weights.T, terms, self._names, copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """U = (W'W)⁻¹W', components by terms, so that scores @ loadings is J or A."""
        terms = self._data.design.terms.copy()
        return pd.DataFrame(self._directions.loadings, self._names, terms)

    @property
    def x_loadings(self) -> pd.DataFrame:
        """X'S(S'S)⁻¹, terms by components: what PLS software calls loadings."""
        self._data.need("x_loadings")
        data = self._data.rows.standardised()
        weights = self._directions.weights
        gram = data.pool if self._group is None else data.groups[self._group]
        squares = gram.inner(weights)
        products = gram.times(weights)
        values = np.linalg.lstsq(squares, products, rcond=None)[0]
        return pd.DataFrame(values.T, self._data.design.terms.copy(), self._names)

    @property
    def scores(self) -> pd.DataFrame:
        """S = XW for all rows, or T_g = X_g W_g for those of the group."""
        rows = self._data.need("scores")
        weights = self._directions.weights
        scores = np.empty((len(rows.y), len(weights)))
        for g, positions in enumerate(rows.by_group()):
            if self._group in (None, g):
                scores[positions] = (
                    self._fit.scaling.scaled(rows.X[positions], g) @ weights.T
                )
        frame = pd.DataFrame(scores, self._data.index, self._names)
        return frame if self._group is None else frame[rows.codes == self._group]

    @property
    def alpha(self) -> pd.Series[float]:
        """The coefficients α or α_g of the scores."""
        return pd.Series(self._directions.alpha, self._names, name="alpha", copy=True)

    @property
    def log_criterion(self) -> pd.Series[float]:
        """The log of the criterion (w'X'y)² (w'X'Xw)^(γ-1); at γ = ∞, of w'X'Xw."""
        values = self._directions.log_criterion
        return pd.Series(values, self._names, name="log_criterion", copy=True)


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition:
    """The data as the sum of their joint, individual and residual parts.

    Attributes
    ----------
    X, J, A, E : dict
        For each group, a frame of its rows by the terms, centred and scaled. The
        predictors X are the sum of the joint part J, the individual part A and the
        rest E.
    response : DataFrame
        The columns ``intercept`` (the group's mean, and what any covariates
        explain), ``joint``, ``individual`` and ``residual`` add up to the response, in
        its own units.
    """

    X: dict[Hashable, pd.DataFrame]
    J: dict[Hashable, pd.DataFrame]
    A: dict[Hashable, pd.DataFrame]
    E: dict[Hashable, pd.DataFrame]
    response: pd.DataFrame
    _data: Data
    _fit: Fit

    def __repr__(self) -> str:
        return (
            f"<Decomposition of {len(self.X)} groups: see .summary_frame(), .X, .J, "
            ".A, .E and .response>"
        )

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate which predictors make up the joint and the individual parts.

        The shares describe the fit, and test nothing: for that, see `JICO.analyze`.

        Returns
        -------
        DataFrame
            A row per ``group`` and ``term``. ``joint_share`` and ``individual_share``
            are the sums of squares of that column of J and of A, over that of X. They
            are NaN where the predictor is constant in the group. The parts are
            orthogonal along the rows and not down a column, so a share can exceed 1.
            ``position`` is the predictor's place in `JICOResults.plot_decomposition`,
            from 0.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit()
        >>> res.decompose().summary_frame().shape
        (279, 5)
        """
        X, J, A = (
            np.array([(frame.to_numpy() ** 2).sum(axis=0) for frame in part.values()])
            for part in (self.X, self.J, self.A)
        )
        X[_ROUNDING * X.sum(axis=0) >= X] = np.nan
        place = np.argsort(column_order(self._data, self._fit))
        columns = {"joint_share": J / X, "individual_share": A / X}
        return _tidy(self._data, columns | {"position": np.tile(place, (len(X), 1))})


def decompose(data: Data, fit: Fit) -> Decomposition:
    """Build J, A and E for every group."""
    rows = data.need("decompose()")
    design = data.design
    X, J, A, E = (dict[Hashable, pd.DataFrame]() for _ in range(4))
    for g, positions in enumerate(rows.by_group()):
        x = fit.scaling.scaled(rows.X[positions], g)
        j, a = (x @ d.weights.T @ d.loadings for d in (fit.joint, fit.individual[g]))
        for by_group, values in ((X, x), (J, j), (A, a), (E, x - j - a)):
            labels = data.index[positions], design.terms.copy()
            by_group[design.groups[g]] = pd.DataFrame(values, *labels, copy=False)
    parts = fit.slopes.parts(rows.X, rows.codes)
    response = pd.DataFrame(parts, data.index, ["intercept", "joint", "individual"])
    response["residual"] = rows.y - parts.sum(axis=1)
    return Decomposition(X, J, A, E, response, data, fit)


def tidy_effects(data: Data, fit: Fit, **more: Floats) -> pd.DataFrame:
    """Tabulate the slopes, and any further arrays of groups by predictors."""
    slopes = fit.slopes
    arrays = {
        "slope": slopes.total,
        "joint": slopes.joint,
        "individual": slopes.individual,
        "std_effect": slopes.total * standardiser(fit),
        "vip": variance.importance(fit),
    }
    return _tidy(data, arrays | more)


def _tidy(data: Data, arrays: Mapping[str, Any]) -> pd.DataFrame:
    """Turn arrays of groups by predictors into columns, with a row for each pair."""
    groups, terms = data.design.groups, data.design.terms
    g, j = np.indices((len(groups), len(terms))).reshape(2, -1)
    columns = {name: values[g, j] for name, values in arrays.items()}
    return pd.DataFrame({"group": groups[g], "term": terms[j], **columns})
