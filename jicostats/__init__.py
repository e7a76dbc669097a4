"""Joint and Individual Component Regression for data in several groups.

>>> import jicostats as jico
>>> data = jico.datasets.load("adas_synthetic")
>>> jico.from_formula("adas ~ .", data, groups="dx").fit().joint_rank
1
"""

from inspect import isfunction
from typing import TYPE_CHECKING

from jicostats import datasets
from jicostats._api.load import load
from jicostats._api.model import JICO, from_formula
from jicostats._api.moments import Moments
from jicostats._assess.analysis.results import Analysis
from jicostats._assess.comparison.results import Comparison
from jicostats._assess.cross_prediction.results import CrossPrediction
from jicostats._assess.effects.results import Effects
from jicostats._assess.permutation.results import PermutationTest
from jicostats._assess.slope_test.results import SlopeTest
from jicostats._base.version import VERSION as _VERSION
from jicostats._report.formats import Summary
from jicostats._results.bootstrap import Bootstrap
from jicostats._results.components import Components, Decomposition
from jicostats._results.cross_validation import Average, CrossValidation
from jicostats._results.diagnostics import Identifiability, Influence
from jicostats._results.fit import JICOResults, RegularizedResults
from jicostats._results.prediction import Prediction

if TYPE_CHECKING:
    from jicostats._base.lazy_statsmodels import (
        ConvergenceWarning,
        DataWarning,
        JICOWarning,
        RankWarning,
    )

__version__ = _VERSION

__all__ = [
    "JICO",
    "Analysis",
    "Average",
    "Bootstrap",
    "Comparison",
    "Components",
    "ConvergenceWarning",
    "CrossPrediction",
    "CrossValidation",
    "DataWarning",
    "Decomposition",
    "Effects",
    "Identifiability",
    "Influence",
    "JICOResults",
    "JICOWarning",
    "Moments",
    "PermutationTest",
    "Prediction",
    "RankWarning",
    "RegularizedResults",
    "SlopeTest",
    "Summary",
    "datasets",
    "from_formula",
    "load",
]

# Tracebacks, pickles and help() show the public path.
for _name in __all__:
    if isinstance(_member := globals().get(_name), type):
        for _part in (_member, *filter(isfunction, vars(_member).values())):
            _part.__module__ = __name__
load.__module__ = __name__
from_formula.__func__.__module__ = __name__  # type: ignore[attr-defined]

# The warning classes derive from statsmodels', which is slow to import, so they load on
# first use. A type checker must not see __getattr__, or it would let any name pass.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        if name not in __all__:
            raise AttributeError(f"module 'jicostats' has no attribute {name!r}")
        from jicostats._base import lazy_statsmodels

        return getattr(lazy_statsmodels, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
