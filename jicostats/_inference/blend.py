"""The average of a search's candidates, with what describes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit, Slopes
from jicostats._inference import components
from jicostats._selection.tuning import Tuning


@dataclass(frozen=True)
class Blend:
    """The mean slopes, and the weight of every candidate.

    Attributes
    ----------
    settings : dict
        For each setting, its values in the candidates that have weight.
    unit : ndarray or None
        What turns slopes into standardised effects. Files of format 1 lack both.
    """

    slopes: Slopes
    weights: Floats
    settings: dict[str, list[Any]]
    unit: Floats | None

    @classmethod
    def of(cls, fit: Fit, tuning: Tuning) -> Blend:
        """Describe the average of the search that gave a fit."""
        assert tuning.average is not None
        columns = tuning.columns
        used = tuning.weights > 0
        settings = {k: np.asarray(v)[used].tolist() for k, v in columns.items()}
        return cls(
            tuning.average, tuning.weights, settings, components.standardiser(fit)
        )
