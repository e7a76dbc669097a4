"""The JICO cells of Table 1 in Wang et al. (2024) hold within three standard errors."""

from functools import cache

import numpy as np
import pytest

import jicostats as jico

# Table 1: the overall test MSE and its standard error, over 50 replications.
PUBLISHED = {
    ("pcr", "ols"): (2.003, 0.053),
    ("pcr", "pls"): (0.690, 0.017),
    ("pcr", "pcr"): (0.040, 0.001),
    ("pls", "ols"): (0.569, 0.018),
    ("pls", "pls"): (0.215, 0.006),
    ("pls", "pcr"): (1.256, 0.025),
    ("ols_joint", "ols"): (0.082, 0.002),
    ("ols_joint", "pls"): (0.411, 0.007),
    ("ols_joint", "pcr"): (1.038, 0.020),
    ("ols_individual", "ols"): (0.064, 0.002),
    ("ols_individual", "pls"): (0.264, 0.006),
    ("ols_individual", "pcr"): (1.003, 0.023),
}


@cache
def replications(setting):
    return [jico.datasets.simulate(setting, seed=seed) for seed in range(50)]


def fit(sim, **options):
    y, groups, X = np.split(sim.train.to_numpy(), [1, 2], axis=1)
    model = jico.JICO(y[:, 0], X, groups[:, 0], center=False, scale=False)
    ranks = {"joint_rank": sim.joint_rank, "individual_rank": sim.individual_rank}
    return model.fit(**ranks, **options)


def gap(setting, gamma, **options):
    """Our error less the published one, in combined standard errors."""
    errors = []
    for sim in replications(setting):
        y, groups, X = np.split(sim.test.to_numpy(), [1, 2], axis=1)
        predicted = fit(sim, gamma=gamma, **options).predict(X, groups[:, 0])
        errors.append(np.mean((y[:, 0] - predicted) ** 2))
    mean, se = PUBLISHED[setting, gamma]
    ours = np.std(errors, ddof=1) / np.sqrt(len(errors))
    return (np.mean(errors) - mean) / np.hypot(ours, se)


# With p > n, the joint direction of γ = 0 fits exactly and leaves no individual one.
@pytest.mark.filterwarnings("ignore:.*At gamma=0:jicostats.RankWarning")
@pytest.mark.parametrize(
    ("setting", "gamma"), [cell for cell in PUBLISHED if cell != ("pcr", "pcr")]
)
def test_eleven_cells_of_table_1_hold_by_default(setting, gamma):
    assert abs(gap(setting, gamma)) < 3


def test_the_twelfth_cell_needs_correlated_scores():
    assert abs(gap("pcr", "pcr", orthogonal_scores=False)) < 3
    assert gap("pcr", "pcr") > 3
