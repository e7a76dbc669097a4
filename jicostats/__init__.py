"""Joint and Individual Component Regression for data in several groups.

>>> import jicostats as jico
>>> data = jico.datasets.load("adas_synthetic")
>>> jico.from_formula("adas ~ .", data, groups="dx").fit().joint_rank
1
"""

from typing import TYPE_CHECKING

from jicostats import datasets
from jicostats._comparison import Comparison
from jicostats._inference.bootstrap import Bootstrap
from jicostats._inference.components import Components, Decomposition
from jicostats._inference.identifiability import Identifiability
from jicostats._inference.prediction import Prediction
from jicostats._model import JICO, from_formula
from jicostats._moments import Moments
from jicostats._report.tables import Summary
from jicostats._results import JICOResults
from jicostats._selection.report import Average, CrossValidation
from jicostats._storage import load

if TYPE_CHECKING:
    from jicostats._warning_classes import (
        ConvergenceWarning,
        DataWarning,
        JICOWarning,
        PrivacyWarning,
        RankWarning,
    )

__version__ = "0.1.0"

__all__ = [
    "JICO",
    "Average",
    "Bootstrap",
    "Comparison",
    "Components",
    "ConvergenceWarning",
    "CrossValidation",
    "DataWarning",
    "Decomposition",
    "Identifiability",
    "JICOResults",
    "JICOWarning",
    "Moments",
    "Prediction",
    "PrivacyWarning",
    "RankWarning",
    "Summary",
    "datasets",
    "from_formula",
    "load",
]


if not TYPE_CHECKING:  # a type checker would let any name pass

    def __getattr__(name: str) -> type:
        if name not in __all__:
            raise AttributeError(f"module 'jicostats' has no attribute {name!r}")
        from jicostats import _warning_classes

        return getattr(_warning_classes, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
