"""The standardised rows in which groups are compared, with their decomposition.

The test of slopes and the cross-prediction start from the same, so a whole analysis
prepares them once.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from jicostats._base.arrays import Floats, consecutive
from jicostats._base.note import Refusal
from jicostats._core.space import Space
from jicostats._selection.fitting import require_fittable
from jicostats._sources.data import Data
from jicostats._sources.rows import Rows

_VERY_WIDE = 2  # predictors for each row


class Stack:
    """Standardised rows, one group below the other.

    Attributes
    ----------
    order, codes, clusters : ndarray of shape (rows,)
        Their positions in ``rows``, their groups, and their clusters if they have any.
    spans : list of slice
        Each group's place among them.
    df : ndarray of shape (groups,)
        Each group's rows, less what its mean and its covariates use up.
    X, y : ndarray
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows = rows.without_norms()
        listed = rows.by_group()
        self._data = data = rows.standardised(listed)
        assert data.pool.rows is not None
        assert data.y is not None
        self.X = data.pool.rows
        self.y = data.y
        self.scaling = data.scaling
        self.df = data.scaling.freedom
        self.order = np.concatenate(listed)
        self.codes = rows.codes[self.order]
        self.clusters = None if rows.clusters is None else rows.clusters[self.order]
        self.spans = consecutive(data.scaling.sizes)

    @cached_property
    def space(self) -> Space:
        """The predictors or, for very wide rows, their span, where all costs less."""
        return Space.of(self._data, reduce=self.X.shape[1] > _VERY_WIDE * len(self.y))

    @cached_property
    def narrow(self) -> Floats:
        """X in the coordinates of `space`."""
        if self.space.basis is None:
            return self.X
        return np.vstack([np.asarray(gram.rows) for gram in self.space.groups])


def comparable_groups(data: Data, call: str, stack: Stack | None = None) -> Stack:
    """Refuse data without rows, without a second group, or without any slope.

    Return the stack of any others. The caller may have it already.
    """
    rows = data.need(call)
    if len(data.design.groups) < 2:
        raise Refusal(
            f"{call} compares groups, and this model has only one. Give groups=."
        )
    stack = stack or Stack(rows)
    require_fittable(data, stack.scaling)
    if stack.scaling.constant.all():
        raise Refusal("No predictor varies within a group, so there are no slopes.")
    return stack
