"""The package's warning classes, and the one way to raise them."""

from __future__ import annotations

import inspect
import warnings

from statsmodels.tools.sm_exceptions import ConvergenceWarning as _NotConverged
from statsmodels.tools.sm_exceptions import ModelWarning


class JICOWarning(ModelWarning):  # type: ignore[misc]
    """Base class of every warning that jicostats raises."""


class DataWarning(JICOWarning):
    """Something in the data deserves a look, such as a constant predictor."""


class RankWarning(JICOWarning):
    """The data hold fewer directions than were asked for."""


class ConvergenceWarning(JICOWarning, _NotConverged):  # type: ignore[misc]
    """The sweeps reached ``maxiter`` before the criteria settled."""


class PrivacyWarning(JICOWarning):
    """A saved file gives away rows although it holds only summaries."""


def warn(message: str, category: type[JICOWarning]) -> None:
    """Raise a warning that points at the nearest caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "jicostats":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
