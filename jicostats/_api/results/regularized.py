"""The results of a regularised fit."""

from __future__ import annotations

from typing import ClassVar, NoReturn

import numpy as np
import pandas as pd

from jicostats._api.results.fit import JICOResults


class RegularizedResults(JICOResults):
    """A regularised JICO model, as `JICO.fit_regularized` returns it.

    It has all that `JICOResults` has, apart from ``gamma``. The joint part has one
    direction at most, and so has each group. Unlike in the paper's model, a group may
    have the joint direction at its own `strength`, and the scores are not orthogonal.
    ``individual_params`` holds all that a group departs from ``joint_params`` by, the
    difference in strength included.
    """

    _INSTEAD: ClassVar[dict[str, str]] = JICOResults._INSTEAD | {
        "gamma": "Its settings are joint_penalty, own_strength and individual_penalty."
    }

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{name}={value:.3g}" for name, value in self._settings.items()
        )
        return f"<RegularizedResults of {self._data.design.response!r}: {shown}>"

    @property
    def gamma(self) -> NoReturn:
        """Not a setting of this fit."""
        raise AttributeError

    @property
    def joint_penalty(self) -> float:
        """λ, the ridge penalty of the shared slopes; infinite if there are none."""
        return self._settings["joint_penalty"]

    @property
    def own_strength(self) -> float:
        """t, how far each group moves from a common strength to its own."""
        return self._settings["own_strength"]

    @property
    def individual_penalty(self) -> float:
        """μ, the ridge penalty of the groups' own slopes; infinite without any."""
        return self._settings["individual_penalty"]

    @property
    def strength(self) -> pd.Series[float]:
        """How strongly each group has the shared effect: 1 is as ``joint_params`` has.

        It is NaN without a joint part. The shared slopes are shrunken, so all groups
        may lie above 1: compare them with each other.
        """
        values = self._fit.strength * (1 if self.joint_rank else np.nan)
        return pd.Series(values, self._data.design.groups.copy(), name="strength")

    @property
    def _settings(self) -> dict[str, float]:
        return {k: float(v[0]) for k, v in vars(self._estimate.settings).items()}
