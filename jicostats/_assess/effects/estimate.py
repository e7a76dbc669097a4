"""Estimate all effects of one kind, from rows or from moments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jicostats._assess.effects.marginal import marginal_slopes
from jicostats._assess.effects.mixed_model import fit_mixed_model
from jicostats._assess.effects.partial import partial_slopes
from jicostats._assess.effects.pooling import GroupSlopes, Pooled, pool
from jicostats._assess.effects.reasons import (
    Reason,
    collinear_terms,
    distinct_rows,
    plain_reasons,
    rare_terms,
)
from jicostats._assess.shared.groups import Group, groups_of_moments, groups_of_rows
from jicostats._assess.shared.imputed import trusted_rows
from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.linalg import dot
from jicostats._core.moments import Cell
from jicostats._sources.rows import Rows


@dataclass(frozen=True)
class EffectEstimates:
    """The slopes of the predictors and then the covariates, in the units of the data.

    Attributes
    ----------
    pooled : Pooled
    reasons : ndarray of shape (terms, groups)
        A `Reason` for each slope.
    standardiser : ndarray of shape (terms,)
        The term's spread within groups over the response's, to compare slopes by.
    n_rows : ndarray of shape (terms, groups)
        The rows that each slope rests on.
    uses_imputed : bool
        Whether some of those rows have imputed values.
    """

    pooled: Pooled
    reasons: Ints
    standardiser: Floats
    n_rows: Ints
    uses_imputed: bool = False

    @classmethod
    def empty(cls, n_terms: int, n_groups: int) -> EffectEstimates:
        """Return estimates that are all missing, since all values were imputed."""
        by_group = np.full((3, n_terms, n_groups + 1), np.nan)
        by_term = np.full((3, n_terms), np.nan)
        reasons = np.full((n_terms, n_groups), Reason.IMPUTED)
        pooled = Pooled(*by_group, *by_term[:2])
        return cls(pooled, reasons, by_term[2], np.zeros_like(reasons))

    def put(self, terms: Ints, groups: Ints, part: EffectEstimates) -> None:
        """Copy in the estimates of some groups. ``part`` begins with these terms."""
        count, columns = len(terms), np.append(groups, -1)
        for name, values in vars(part.pooled).items():
            where = np.ix_(terms, columns) if values.ndim == 2 else terms
            getattr(self.pooled, name)[where] = values[:count]
        self.reasons[np.ix_(terms, groups)] = part.reasons[:count]
        self.n_rows[np.ix_(terms, groups)] = part.n_rows[:count]
        self.standardiser[terms] = part.standardiser[:count]


def effects_of_rows(rows: Rows, partial: bool) -> EffectEstimates:
    """Estimate the effects with robust errors, leaving out values that were imputed."""
    if rows.filled is None:
        return _of_observed_rows(rows, partial)
    n_terms, p = rows.X.shape[1], rows.shape[1]
    estimates = EffectEstimates.empty(n_terms, rows.n_groups)
    # Each job has the terms to estimate, and marks the rows that they may use.
    jobs: list[tuple[Ints, Bools]] = [(np.arange(n_terms), trusted_rows(rows))]
    if not partial:
        lacking = rows.filled[:, :p].any(axis=0)
        whole = np.append(np.flatnonzero(~lacking), np.arange(p, n_terms))
        jobs = [(whole, np.ones(len(rows.y), dtype=bool))]
        jobs += [(np.array([j]), ~rows.filled[:, j]) for j in np.flatnonzero(lacking)]
    for terms, usable in jobs:
        if len(terms) and usable.any():
            columns = np.union1d(terms, np.arange(p, n_terms))
            narrow = replace(rows, X=rows.X[:, columns], filled=None)
            observed, groups = narrow.part(np.flatnonzero(usable))
            estimates.put(terms, groups, _of_observed_rows(observed, partial))
    lost_rows = estimates.n_rows < np.bincount(rows.codes)
    estimates.reasons[lost_rows & (estimates.reasons == Reason.FEW_UNITS)] = (
        Reason.IMPUTED
    )
    uses_imputed = partial and bool(rows.filled[jobs[0][1]].any())
    return replace(estimates, uses_imputed=uses_imputed)


def effects_of_moments(
    places: Sequence[Cell], center: bool, n_predictors: int, partial: bool
) -> EffectEstimates:
    """Estimate the effects with model-based errors, from one cell for each group."""
    groups, to_data_units = groups_of_moments(places, center, n_predictors)
    sizes = np.array([cell.n for cell in places])
    return _estimate(groups, to_data_units, sizes, partial, None)


def _of_observed_rows(rows: Rows, partial: bool) -> EffectEstimates:
    groups, to_data_units = groups_of_rows(rows)
    return _estimate(groups, to_data_units, np.bincount(rows.codes), partial, rows)


def _estimate(
    groups: list[Group],
    to_data_units: Floats,
    sizes: Ints,
    partial: bool,
    rows: Rows | None,
) -> EffectEstimates:
    """Estimate and pool the slopes. Without the ``rows``, errors are model-based."""
    adjusted = [group.adjusted() for group in groups]
    reasons = plain_reasons(groups, adjusted)

    def add_reason(where: Bools, reason: Reason) -> None:
        reasons[where] = np.maximum(reasons[where], reason)

    robust, crossed = rows is not None, rows is not None and rows.crossed
    if rows is not None:
        add_reason(rare_terms(rows), Reason.RARE)
    batches: Iterable[GroupSlopes]
    has_slopes = any(group.X.any() and group.y.any() for group in adjusted)
    if partial and has_slopes:
        model = fit_mixed_model(groups, adjusted)
        distinct = distinct_rows(rows) if rows else np.append(sizes, sizes.sum())
        add_reason(collinear_terms(model.data, distinct), Reason.COLLINEAR)
        batches = partial_slopes(model, groups, robust)
    else:  # Without any predictor to hold fixed, both kinds are the same.
        batches = marginal_slopes(groups, adjusted, robust, crossed)

    parts, done = [], 0
    for slopes in batches:
        batch = reasons[done : done + len(slopes.slope)]
        batch[(batch == Reason.NONE) & ~(slopes.variance > 0)] = Reason.NO_RESIDUAL
        parts.append(pool(slopes, batch == Reason.NONE, sizes, crossed))
        done += len(batch)
    pooled, factor = Pooled.stacked(parts), to_data_units[:, None]
    pooled = replace(pooled, slope=pooled.slope * factor, se=pooled.se * factor)

    squares = sum(np.append(dot(g.X.T, g.X.T), dot(g.Z.T, g.Z.T)) for g in groups)
    sd = np.sqrt(squares / (sum(g.y @ g.y for g in groups) or 1))
    n_rows = np.tile(sizes, (len(reasons), 1))
    return EffectEstimates(pooled, reasons, sd / to_data_units, n_rows)
