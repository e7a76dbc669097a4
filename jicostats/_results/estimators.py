"""The class of results of each estimator."""

from __future__ import annotations

from abc import ABCMeta
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from jicostats._methods.continuum.method import ContinuumMethod
from jicostats._methods.regularized import RegularizedMethod, is_reweighted, strengths
from jicostats._results.fit import FitResults

if TYPE_CHECKING:
    from jicostats._plots.cv import DrawErrors


class JICOResults(FitResults, metaclass=ABCMeta):
    """A fitted JICO model, as `JICO.fit` returns it.

    Everything is labelled with the data's own column names, groups and index, and is
    a copy that can be changed freely.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit()
    >>> res.decompose().A["AD"].shape
    (145, 93)
    >>> res.check_identifiability().passed
    True
    """

    _method = ContinuumMethod()

    def __repr__(self) -> str:
        individual = self._method.shown_settings(self._estimate)["individual_rank"][1]
        return (
            f"<JICOResults of {self._data.design.response!r}: gamma={self.gamma:g}, "
            f"joint_rank={self.joint_rank}, individual_rank={individual}>"
        )

    @property
    def gamma(self) -> float:
        """γ: 0 is least squares, 1 is PLS and infinity is principal components."""
        return self._fit.gamma

    def _draw_errors(self) -> DrawErrors:
        from jicostats._plots.cv import against_gamma_or_rank

        return against_gamma_or_rank


# Users may rely on isinstance(res, JICOResults) for this class too.
@JICOResults.register
class RegularizedResults(FitResults):
    """A regularised JICO model, as `JICO.fit_regularized` returns it.

    It has all that `JICOResults` has, apart from ``gamma``, and counts as one for
    ``isinstance``. The joint part has one
    direction at most, and so has each group. Unlike in the paper's model, a group may
    have the joint direction at its own `strength`, and the scores are not orthogonal.
    ``individual_params`` holds all that a group departs from ``joint_params`` by, the
    difference in strength included.
    """

    _method = RegularizedMethod()
    _INSTEAD: ClassVar[dict[str, str]] = FitResults._INSTEAD | {
        "gamma": "Its settings are joint_penalty, own_strength and individual_penalty."
    }

    @property
    def joint_penalty(self) -> float:
        """λ, the ridge penalty of the shared slopes; infinite if there are none."""
        return self._setting("joint_penalty")

    @property
    def own_strength(self) -> float:
        """t, how far each group moves from a common strength to its own."""
        return self._setting("own_strength")

    @property
    def individual_penalty(self) -> float:
        """μ, the ridge penalty of the groups' own slopes; infinite without any."""
        return self._setting("individual_penalty")

    @property
    def adaptive(self) -> bool:
        """Whether the predictors were reweighted by a step of adaptive ridge."""
        return is_reweighted(self._estimate)

    @property
    def strength(self) -> pd.Series[float]:
        """How strongly each group has the shared effect: 1 is as ``joint_params`` has.

        It is NaN without a joint part. The shared slopes are shrunken, so all groups
        may lie above 1. A group's own slopes move it too, even if `own_strength` is 0.
        It is fitted to the group's own rows: for an honest figure, with an interval,
        use `JICO.cross_predict`.
        """
        groups = self._data.design.groups.copy()
        return pd.Series(strengths(self._fit), groups, name="strength")

    def _setting(self, name: str) -> float:
        return float(getattr(self._estimate.settings, name)[0])

    def _draw_errors(self) -> DrawErrors:
        from jicostats._plots.cv import against_penalty

        return against_penalty


# Every estimator, by the name that files and the argument method= give it.
ESTIMATORS: dict[str, type[FitResults]] = {
    results._method.name: results for results in (JICOResults, RegularizedResults)
}
