"""The stability of the coefficients under resampling."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from statistics import NormalDist
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from jicostats import _checks
from jicostats._checks import names_keywords
from jicostats._core.fit import Fit, Slopes
from jicostats._data import Data
from jicostats._fitting import Estimate
from jicostats._inference.resampling import Method, Sampler
from jicostats._parallel import Runner
from jicostats._report.stability import summarise_bootstrap
from jicostats._report.tables import Summary
from jicostats._selection.rows import Rows
from jicostats._typing import Floats

Part: TypeAlias = Literal["total", "joint", "individual"]


class Bootstrap:
    """Coefficients refitted on resampled rows, from `JICOResults.bootstrap`.

    The coefficients are shrunken, and γ and the ranks were held fixed. So intervals
    show how far the estimates would move in another sample. They need not cover the
    true coefficients.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> model = jico.from_formula("adas ~ .", data, groups="dx")
    >>> boot = model.fit(gamma=1, joint_rank=1, individual_rank=1).bootstrap(50)
    >>> list(boot.contrast("AD", "NC"))
    ['difference', 'se', 'lower', 'upper', 'differs']
    """

    def __init__(self, data: Data, fit: Fit, draws: Floats, replace: bool) -> None:
        # Deviations from their mean: resamples by groups by the columns of _flat.
        self._replace = replace
        self._data, self._fit, self._draws = data, fit, draws

    def __repr__(self) -> str:
        return f"<Bootstrap of {self.n_boot} resamples: see .summary()>"

    @property
    def n_boot(self) -> int:
        """The number of resamples."""
        return len(self._draws)

    @property
    def method(self) -> str:
        """How the rows were drawn: ``"replace"`` or ``"subsample"``."""
        return "replace" if self._replace else "subsample"

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of ``params``."""
        return self._data.by_term(self._spread("total")[1])

    @property
    def joint_bse(self) -> pd.DataFrame:
        """The standard errors of ``joint_params``."""
        return self._data.by_term(self._spread("joint")[1])

    @property
    def individual_bse(self) -> pd.DataFrame:
        """The standard errors of ``individual_params``."""
        return self._data.by_term(self._spread("individual")[1])

    @names_keywords
    def conf_int(self, alpha: float = 0.05, *, part: Part = "total") -> pd.DataFrame:
        """Return each estimate plus or minus a normal multiple of its standard error.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level, which holds for each coefficient alone.
        part : {"total", "joint", "individual"}, default "total"
            For ``params``, ``joint_params`` or ``individual_params``.

        Returns
        -------
        DataFrame
            The columns have two levels: ``"lower"`` or ``"upper"``, then the group.
        """
        z = -NormalDist().inv_cdf(_checks.share(alpha, "alpha", example=0.05) / 2)
        estimate, se = self._spread(part)
        bounds = {"lower": estimate - z * se, "upper": estimate + z * se}
        return pd.concat({k: self._data.by_term(v) for k, v in bounds.items()}, axis=1)

    @names_keywords
    def contrast(
        self, g: Hashable, h: Hashable, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Show which slopes differ between two groups.

        The intervals hold for all predictors at once: their width comes from the
        largest standardised deviation in each resample.

        It compares shrunken estimates. With more predictors than rows, a small group's
        own part is shrunk more than a large one's, and that alone can be flagged,
        above all at a joint rank of 0.

        Parameters
        ----------
        g, h : group labels
        alpha : float, default 0.05
            One less the simultaneous level.

        Returns
        -------
        DataFrame
            For each term, the ``difference`` of the slopes in g and in h, its ``se``,
            the bounds ``lower`` and ``upper``, and ``differs`` if they exclude zero.
        """
        alpha = _checks.share(alpha, "alpha", example=0.05)
        first, second = self._data.group_code(g), self._data.group_code(h)
        if first == second:
            raise ValueError(f"contrast() needs two different groups, got {g!r} twice.")
        slopes = self._fit.slopes.total
        difference = slopes[first] - slopes[second]
        draws = _part(self._draws[:, first] - self._draws[:, second], "total")[:, 1:]
        se = _deviation(draws)
        largest = (np.abs(draws) / np.where(se > 0, se, 1)).max(axis=1)
        width = np.quantile(largest, 1 - alpha, method="weibull") * se
        columns = {
            "difference": difference,
            "se": se,
            "lower": difference - width,
            "upper": difference + width,
            "differs": np.abs(difference) > width,
        }
        return pd.DataFrame(columns, self._data.design.terms.copy())

    @names_keywords
    def summary(self, alpha: float = 0.05, *, top: int | None = None) -> Summary:
        """Summarise the stability of the strongest effects.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `conf_int`.
        top : int, optional
            As in `JICOResults.summary`.

        Returns
        -------
        Summary
        """
        return summarise_bootstrap(self, self._data, self._fit, alpha, top)

    def _spread(self, part: str) -> tuple[Floats, Floats]:
        """Return the estimates of a part and their standard errors, a row per group."""
        by_group = [_deviation(_part(d, part)) for d in self._draws.swapaxes(0, 1)]
        return _part(_flat(self._fit.slopes), part), np.array(by_group)


def resample(
    data: Data,
    estimate: Estimate,
    n_boot: int,
    method: Method,
    seed: int,
    runner: Runner,
) -> Bootstrap:
    """Refit on each resample. Each has its own stream of random numbers."""
    sampler = Sampler(data.rows, method)
    task = partial(_refit, data.rows, estimate, sampler, seed)
    draws = np.empty((n_boot, *_flat(estimate.fit.slopes).shape))
    for b, draw in enumerate(runner.map(task, range(n_boot), "Bootstrap")):
        draws[b] = draw
    draws -= draws.mean(axis=0)
    draws *= sampler.inflation
    return Bootstrap(data, estimate.fit, draws, sampler.replace)


def _refit(
    rows: Rows, estimate: Estimate, sampler: Sampler, seed: int, b: int
) -> Floats:
    which = sampler.draw(np.random.default_rng([seed, b]))
    return _flat(rows.refit(estimate.settings, estimate.options, which)[0])


def _flat(slopes: Slopes) -> Floats:
    return np.column_stack([slopes.intercept, slopes.joint, slopes.individual])


def _part(flat: Floats, part: str) -> Floats:
    """Pick a part from the columns of `_flat`. The total has the intercept in front."""
    joint, individual = np.split(flat[:, 1:], 2, axis=1)
    total = np.column_stack([flat[:, 0], joint + individual])
    parts = {"total": total, "joint": joint, "individual": individual}
    return _checks.choose(part, parts, what="part")


def _deviation(draws: Floats) -> Floats:
    """Return the spread of centred draws, even if their squares are out of range."""
    norm: Floats = np.hypot.reduce(draws, axis=0)
    return norm / math.sqrt(len(draws) - 1)
