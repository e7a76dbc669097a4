"""The effects of a fit, with a row for each group and predictor."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._inference import effects, variance
from jicostats._sources.data import Data


def tidy_effects(data: Data, fit: Fit, **more: Floats) -> pd.DataFrame:
    """Tabulate the slopes, and any further arrays of groups by predictors."""
    slopes, groups, terms = fit.slopes, data.design.groups, data.design.terms
    g, j = np.indices(slopes.joint.shape).reshape(2, -1)
    arrays = {
        "slope": slopes.total,
        "joint": slopes.joint,
        "individual": slopes.individual,
        "std_effect": slopes.total * effects.standardiser(fit),
        "vip": variance.importance(fit),
    }
    columns = {name: values[g, j] for name, values in (arrays | more).items()}
    return pd.DataFrame({"group": groups[g], "term": terms[j], **columns})
