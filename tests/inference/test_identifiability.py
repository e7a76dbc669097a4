from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from samples import TINY_GROUP, fitted, flat, frame

import jicostats as jico


def failures(res):
    report = res.check_identifiability()
    failed = report.table[~report.table.passed]
    assert report.passed == failed.empty
    for advice in failed.advice:
        assert advice
        assert advice in flat(report)
        assert advice in flat(res.summary())
    return [name.split()[0] for name in failed.index]


def test_an_ordinary_fit_passes_with_the_right_eigenvalue():
    res = fitted(frame(p=9), joint_rank=2, individual_rank=2)
    assert failures(res) == []
    projectors = [c.weights @ c.loadings for c in res.individual.values()]
    top = np.linalg.eigvalsh(sum(projectors) / 3)[-1]
    assert res.check_identifiability().table.measure.iloc[2] == pytest.approx(top)


@TINY_GROUP
def test_a_group_too_small_for_the_joint_rank():
    res = fitted(frame((30, 24, 2)), joint_rank=3, individual_rank=0)
    assert failures(res) == ["(i)"]
    row = res.check_identifiability().table.iloc[0]
    assert (row.measure, "'c'" in row.advice, "'a'" in row.advice) == (2, True, False)


def test_a_group_that_is_flat_along_the_joint_direction():
    data = frame()
    data.loc[data.g == "b", data.columns[:5]] = 0.3
    assert failures(fitted(data, individual_rank=0)) == ["(i)"]


def test_row_spaces_that_are_not_orthogonal():
    res = fitted()
    fit = res._fit
    own = fit.individual[0]
    tilted = replace(own, weights=0.8 * own.weights + 0.6 * fit.joint.weights)
    res._fit = replace(fit, individual=[tilted, *fit.individual[1:]])
    res._estimate = replace(res._estimate, fit=res._fit)
    assert failures(res) == ["(ii)"]
    assert res.check_identifiability().table.measure.iloc[1] == pytest.approx(0.6)


def test_a_common_direction_when_predictors_are_few():
    assert failures(fitted(frame(p=2), joint_rank=0, individual_rank=2)) == ["(iii)"]


def test_one_group_cannot_have_an_individual_part():
    res = jico.from_formula("y ~ . - g", frame(), None).fit(
        gamma=1, joint_rank=0, individual_rank=1
    )
    assert failures(res) == ["(iii)"]
    assert "individual_rank=0" in str(res.check_identifiability())


def test_a_nearly_common_direction_passes_with_advice():
    res = fitted(frame(own=0, noise=0.1), gamma=0, joint_rank=0)
    assert failures(res) == []
    assert "nearly share a direction" in flat(res.summary())


def test_correlated_scores():
    res = fitted(frame(p=9), joint_rank=2, orthogonal_scores=False)
    assert failures(res) == ["orthogonal"]
    angles = [
        scipy.linalg.subspace_angles(res.joint.scores.loc[c.scores.index], c.scores)
        for c in res.individual.values()
    ]
    measure = res.check_identifiability().table.measure.iloc[3]
    assert measure == pytest.approx(np.cos(angles).max())
