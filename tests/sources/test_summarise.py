"""Rows are sorted into cells a block at a time."""

import numpy as np
import pytest
from core.support import assert_close

from jicostats._sources import moment_table


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("block", [4, 70, 10_000])
def test_each_cell_has_the_moments_of_its_rows(monkeypatch, block, weighted, order):
    monkeypatch.setattr(moment_table, "_BLOCK", block)
    monkeypatch.setattr(moment_table, "_ROWS_PER_CELL", 0)
    rng = np.random.default_rng(0)
    far = np.array([1e8, 1e8 / 3, 0, 0])
    rows = np.array(rng.normal(size=(200, 4)) * [1, 0, 1, 1] + far, order=order)
    codes, folds = rng.choice([0, 2], 200), rng.integers(3, size=200)
    weights, given = rng.uniform(0.5, 2, 200) if weighted else None, rows.copy()
    cells = moment_table.reduce_to_cells(rows[:, :3], rows[:, 3], codes, folds, weights)
    assert (rows == given).all()
    assert list(cells) == [(g, fold) for g in (0, 2) for fold in range(3)]
    for (g, fold), cell in cells.items():
        own = (codes == g) & (folds == fold)
        near, w = rows[own] - far, weights[own] if weighted else np.ones(own.sum())
        assert cell.n == own.sum()
        assert_close(cell.origin - far + cell.offset, w @ near / w.sum(), 1e-13)
        assert_close(cell.cross, w.sum() * np.cov(near.T, aweights=w, ddof=0), 1e-13)
        assert not cell.cross[1].any()
