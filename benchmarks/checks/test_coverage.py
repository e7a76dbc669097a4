"""Intervals and standard errors have the right size. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import fitted, frame


@pytest.mark.parametrize("p", [8, 100])
def test_ninety_percent_intervals_cover_in_every_group(p):
    rates, sizes = [], {"a": 35, "b": 50, "c": 90}
    for seed in range(40):
        data = frame((335, 350, 390), p, noise=[6, 2.5, 1], seed=seed)
        train = data.groupby("g").cumcount() < data.g.map(sizes)
        new = data[~train]
        table = fitted(data[train], gamma=1).get_prediction(new).summary_frame(0.1)
        inside = new.y.between(table.obs_ci_lower, table.obs_ci_upper)
        rates.append(inside.groupby(new.g).mean())
    assert pd.DataFrame(rates).mean().between(0.87, 0.94).all()


@pytest.mark.parametrize(("p", "method"), [(8, "replace"), (120, "subsample")])
def test_standard_errors_track_the_real_spread(p, method):
    fits = [fitted(frame((40, 60, 80), p, seed=seed), gamma=1) for seed in range(80)]
    boots = [res.bootstrap(15) for res in fits[:24]]
    assert boots[0].method == method
    for part in ("", "joint_", "individual_"):
        spread = np.std([getattr(res, f"{part}params") for res in fits], axis=0, ddof=1)
        claimed = np.mean([getattr(boot, f"{part}bse") for boot in boots], axis=0)
        assert_allclose(np.median(claimed / spread, axis=0), 1, atol=0.25)
