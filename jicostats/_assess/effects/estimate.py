"""Estimate all effects of one kind, from rows or from moments.

Partial effects come from one regression. Marginal effects come from one for all single
columns, and one for each other variable. Where values were imputed, each regression has
its own rows, and so perhaps not all groups.

A single slope, a t test, a difference of groups and a point of a profile are all linear
combinations of slopes. A group counts in the mean of one only if it can estimate it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from jicostats._assess.effects.meta_analysis import steadied
from jicostats._assess.effects.pooling import Estimates, Sum, Tests, Verdicts, pool
from jicostats._assess.effects.regression import (
    GroupMoments,
    Method,
    Reason,
    Regression,
)
from jicostats._assess.effects.slopes import (
    GroupSlopes,
    Knowledge,
    OwnSlopes,
    power,
    within,
)
from jicostats._assess.effects.variables import Variables
from jicostats._assess.shared.groups import trusted_rows
from jicostats._base.arrays import Bools, Floats, Ints, as_counts
from jicostats._base.note import Refusal
from jicostats._core.linalg import TINY, apply, dot
from jicostats._design.meaning import sources
from jicostats._inference.variance import response_sd
from jicostats._sources.data import Data
from jicostats._sources.moments import MomentSource
from jicostats._sources.rows import Rows
from jicostats._sources.source import Source


class Combinations:
    """Some combinations of the slopes of tested columns, in a regression's groups.

    Parameters
    ----------
    columns : ndarray of shape (m, q), or (1, q) if all use the same
        Their places in the regression.
    contrasts : ndarray of shape (m, q)
        The weights of the slopes, which are in the units of the data.

    Attributes
    ----------
    places : ndarray
        Those of its groups among the study's, and last that of the mean.
    """

    def __init__(
        self, regression: Regression, columns: Ints, contrasts: Floats
    ) -> None:
        self.regression = regression
        self.places = np.append(regression.groups, -1)
        self._columns = columns
        self._own = np.s_[:, : len(regression.groups)]  # This leaves out any stratum.
        # Contrasts of length 1 keep every variance far from overflow.
        contrasts = contrasts * regression.to_data_units[columns]
        contrasts = regression.basis.rewritten(contrasts, columns[0])
        self._length = np.hypot.reduce(np.abs(contrasts), axis=1, keepdims=True)
        self._contrasts = (contrasts / np.maximum(self._length, TINY))[:, None]

    def estimate(self) -> tuple[Estimates, Tests]:
        """Give each group's value and the mean. Test the values of the groups."""
        regression = self.regression
        contrasts = self._contrasts
        slopes = self._slopes()
        inverse, _ = power(self._block.information, -1)
        unscaled = dot(contrasts, apply(inverse, contrasts))
        information = self._known * (unscaled > 0) / (unscaled + TINY)
        mean, tests = pool(
            slopes, information[..., None, None], regression.counts, regression.crossed
        )
        own = self._own
        known = np.column_stack([self._known[own], self._known.any(axis=1)])
        value = np.column_stack([slopes.value[..., 0][own], mean.value])
        variance = np.column_stack(
            [slopes.covariance[..., 0, 0][own], mean.covariance[:, 0]]
        )
        df = np.column_stack([slopes.df[own], mean.df])
        return self._in_data_units(value, variance, df, known), tests

    def joint_tests(self) -> Tests:
        """Test all the columns together, whatever the contrasts."""
        block = self._block
        regression = self.regression
        slopes = block.slopes(block.known)
        return pool(slopes, block.information, regression.counts, regression.crossed)[1]

    def difference(self, g: int, h: int) -> Estimates:
        """Give the values in group g less those in h, as one column."""
        signs = np.zeros(self._known.shape[1])
        signs[[g, h]] = 1, -1
        slopes = self._slopes(signs).unbiased()
        ones = np.ones_like(slopes.covariance)
        total = Sum.of(slopes, ones, self.regression.crossed)
        known = self._known[:, [g]] & self._known[:, [h]]
        return self._in_data_units(
            total.value, total.covariance[:, 0], total.df[:, None], known
        )

    def as_sample(self) -> Estimates:
        """Give each group's value from its own rows, for a meta-analysis."""
        regression = self.regression
        slopes = regression.own.by_own_rows(self._columns, self._contrasts[:, 0])
        own = OwnSlopes(*(x[self._own] for x in slopes))
        common = self._slopes().common_share() if regression.crossed else 0
        sampled = steadied(own, common)
        return Estimates(
            sampled.value * self._length, sampled.se * self._length, sampled.df
        )

    def reasons(self) -> Ints:
        """Give a `Reason` for each value in each group."""
        regression = self.regression
        determined = within(self._block.determined[self._own], self._contrasts)
        reasons = np.where(determined, Reason.NO_RESIDUAL, Reason.COLLINEAR)
        if regression.borrows.any() and not regression.can_borrow(self._columns[0]):
            reasons[:, regression.borrows] = Reason.SPLIT
        reasons = np.maximum(reasons, regression.barred[self._columns].max(axis=1))
        return np.where(self._known[self._own], Reason.NONE, reasons)

    @cached_property
    def _block(self) -> Knowledge:
        return self.regression.block(self._columns)

    @cached_property
    def _known(self) -> Bools:
        known = self._block.known
        return np.asarray(within(known, self._contrasts) & known.any(axis=(2, 3)))

    def _slopes(self, factors: Floats | int = 1) -> GroupSlopes:
        """Estimate the contrasts times a factor for each group, where it knows them."""
        contrasts = self._contrasts * (self._known * factors)[..., None]
        return self._block.slopes(contrasts[:, :, None])

    def _in_data_units(
        self, value: Floats, variance: Floats, df: Floats, known: Bools
    ) -> Estimates:
        factor = np.where(known, self._length, np.nan)
        se = np.sqrt(variance.clip(0)) * factor
        return Estimates(value * factor, se, np.where(known, df, np.nan))


class EffectEstimates:
    """The slopes of the predictors and then the covariates, and each variable's tests.

    Parameters
    ----------
    data, source
        The model's, of which moments come from the ``source``.
    method : Method or None
        How to estimate partial effects. None gives marginal ones.
    correction : str
        A method of statsmodels' ``multipletests``.
    as_written : EffectEstimates, optional
        With it, the columns are those of `Data.hierarchical`, and it has those of the
        formula, as for ``f / x``. Whatever is given by column comes from it.

    Attributes
    ----------
    kind : {"partial", "marginal"}
    slopes : Estimates
        Columns by groups, and last for their mean.
    of_columns, of_variables : Tests
    reasons, n_rows : ndarray of shape (columns, groups)
        A `Reason` for each slope, and the rows that it rests on.
    standardiser : ndarray of shape (columns,)
    borrows, in_stratum : ndarray of shape (groups,)
        These three are as in `Regression`.
    per_response_sd : ndarray of shape (columns,)
        One over the standard deviation of the response within groups, in those rows.
    uses_imputed : bool
        Whether some of the rows have imputed values.
    """

    def __init__(
        self,
        data: Data,
        source: Source,
        method: Method | None,
        correction: str,
        as_written: EffectEstimates | None = None,
    ) -> None:
        self.as_written = as_written or self
        self.kind = "partial" if method else "marginal"
        self.correction = correction
        self._source = source
        recoding = data.recoding if as_written else None
        data = data.hierarchical if as_written else data
        variables = Variables(sources(data.design), len(data.design.terms))
        self.variables = variables
        self._given: Rows | GroupMoments
        if isinstance(source, MomentSource):
            cells = list(source.table.totals().values())
            cells = [recoding.cell(cell) for cell in cells] if recoding else cells
            self._given = GroupMoments(cells, data.center)
            self.sizes = as_counts(cell.n for cell in cells)
        else:
            self._given = data.rows
            self.sizes = np.bincount(data.rows.codes, minlength=data.rows.n_groups)
        n_columns = len(variables.of_column)
        n_groups = len(self.sizes)
        self.slopes = Estimates.missing(n_columns, n_groups + 1)
        self.of_columns = Tests.missing(n_columns, n_groups)
        self.of_variables = Tests.missing(len(variables), n_groups)
        self.reasons = np.full((n_columns, n_groups), Reason.IMPUTED)
        self.n_rows = np.zeros_like(self.reasons)
        self.standardiser, self.per_response_sd = np.full((2, n_columns), np.nan)
        self.borrows, self.in_stratum = np.zeros((2, n_groups), dtype=bool)
        self.uses_imputed = False
        # Each regression, with the variables that it answers for.
        self._regressions = [
            (Regression(self._given, variables, columns, usable, how), served)
            for columns, usable, how, served in self._plan(method)
            if usable is None or usable.any()
        ]
        for columns, combinations in self._by_column():
            self._record(columns, combinations)
        lost_rows = self.n_rows < self.sizes
        self.reasons[lost_rows & (self.reasons == Reason.FEW_UNITS)] = Reason.IMPUTED

    def by_column(self, alpha: float) -> Verdicts:
        """Judge each column."""
        p = self.variables.n_predictors
        return Verdicts(self.of_columns, p, self.correction, alpha)

    def by_variable(self, alpha: float) -> Verdicts:
        """Judge each variable."""
        p = int(np.sum(~self.variables.is_covariate))
        return Verdicts(self.of_variables, p, self.correction, alpha)

    @cached_property
    def response_sd(self) -> Floats:
        """Each group's standard deviation of the response, given the covariates."""
        return response_sd(self._source.training().data)

    @cached_property
    def sampled_slopes(self) -> Estimates:
        """The slopes of all columns `as_sample`."""
        sampled = Estimates.missing(*self.slopes.value.shape)
        for columns, combinations in self._by_column():
            sampled.put(np.ix_(columns, combinations.places), combinations.as_sample())
        return sampled

    def combine(self, columns: Ints, contrasts: Floats) -> tuple[Estimates, Ints]:
        """Estimate combinations of some columns' slopes, and give the `Reason`s."""
        estimates = Estimates.missing(len(contrasts), len(self.sizes) + 1)
        reasons = np.full((len(contrasts), len(self.sizes)), Reason.IMPUTED)
        if combinations := self._combinations(columns, contrasts):
            estimates.put(np.s_[:, combinations.places], combinations.estimate()[0])
            reasons[:, combinations.places[:-1]] = combinations.reasons()
        return estimates, reasons

    def as_sample(self, columns: Ints, contrasts: Floats) -> Estimates:
        """Give such combinations from each group's own rows, for a meta-analysis."""
        sampled = Estimates.missing(len(contrasts), len(self.sizes) + 1)
        if combinations := self._combinations(columns, contrasts):
            sampled.put(np.s_[:, combinations.places], combinations.as_sample())
        return sampled

    def difference(self, g: int, h: int) -> Estimates:
        """Give each column's slope in group g less that in h."""
        result = Estimates.missing(len(self.reasons), 1)
        for columns, combinations in self._by_column():
            groups = combinations.regression.groups
            if np.isin([g, h], groups).all():
                first, second = groups.searchsorted([g, h])
                result.put(columns, combinations.difference(first, second))
        return result

    def correlation(self, g: int) -> Floats:
        """Give the correlations of a group's slopes, or NaN if they are unknown."""
        variables = self.variables
        result = np.full((len(self.reasons),) * 2, np.nan)
        np.fill_diagonal(result, 1)
        several = np.flatnonzero(~variables.is_single).tolist()
        sets = [variables.tested([v]) for v in several]
        if self.kind == "partial" and not self.borrows[g]:
            sets = [np.arange(len(result))]
        for columns in sets:
            regression = self._regression_of(columns)
            if regression is not None and g in regression.groups:
                local = regression.columns.searchsorted(columns)
                place = int(regression.groups.searchsorted(g))
                result[np.ix_(columns, columns)] = regression.correlation(local, place)
        return result

    def lacks_zero(self, columns: Ints) -> bool:
        """Tell whether 0 lies outside the data in each of some columns.

        Moments do not know the range. We take two standard deviations about the mean.
        """
        if isinstance(self._given, Rows):
            X = self._given.X[:, columns]
            return bool(((X.min(axis=0) > 0) | (X.max(axis=0) < 0)).all())
        cells = [cell.take(columns) for cell in self._given.cells]
        return all((c.mean**2 > 4 * c.cross.diagonal() / c.weight).all() for c in cells)

    def _plan(
        self, method: Method | None
    ) -> Iterator[tuple[Ints, Bools | None, Method, Ints]]:
        """Yield each regression's columns, usable rows, method and variables."""
        variables = self.variables
        given = self._given
        every = np.arange(len(variables.of_column))
        filled = given.filled if isinstance(given, Rows) else None
        if method is not None:
            usable = None
            if isinstance(given, Rows) and filled is not None:
                usable = trusted_rows(given)
                self.uses_imputed = bool(filled[usable].any())
            yield every, usable, method, np.arange(len(variables))
            return
        covariates = every[variables.n_predictors :]
        imputed = np.zeros(len(variables), dtype=bool)
        if filled is not None:
            imputed[variables.of_column[filled.any(axis=0)]] = True
        if len(whole := np.flatnonzero(variables.is_single & ~imputed)):
            columns = np.union1d(variables.first_column[whole], covariates)
            yield columns, None, "singly", whole
        for v in np.flatnonzero(~variables.is_single | imputed).tolist():
            own = variables.with_margins(v)
            usable = None if filled is None else np.asarray(~filled[:, own].any(axis=1))
            how: Method = "singly" if variables.is_single[v] else "always"
            yield np.union1d(own, covariates), usable, how, np.array([v])

    def _regression_of(self, tested: Ints) -> Regression | None:
        """Find the regression that answers for some tested columns, if it has rows."""
        owners = np.unique(self.variables.of_column[tested]).tolist()
        if self.kind == "marginal":
            owners = [
                v for v in owners if len(self.variables.tested([v])) == len(tested)
            ]
            if not owners:
                raise Refusal(
                    "The marginal slopes of different variables come from different "
                    "regressions, and cannot be combined. Use kind='partial'."
                )
        for regression, served in self._regressions:
            if owners[0] in served:
                return regression
        return None

    def _combinations(self, columns: Ints, contrasts: Floats) -> Combinations | None:
        """Write contrasts of some columns over all that are tested with them."""
        tested = self.variables.tested(set(self.variables.of_column[columns]))
        regression = self._regression_of(tested)
        if regression is None:
            return None
        padded = np.zeros((len(contrasts), len(tested)))
        padded[:, tested.searchsorted(columns)] = contrasts
        return Combinations(
            regression, regression.columns.searchsorted(tested)[None], padded
        )

    def _by_column(self) -> Iterator[tuple[Ints, Combinations]]:
        """Yield a batch of single columns, or one variable's, with their slopes."""
        variables = self.variables
        for regression, served in self._regressions:
            is_single = variables.is_single[served]
            single = variables.first_column[served[is_single]]
            for local in regression.batches(regression.columns.searchsorted(single)):
                slopes = Combinations(regression, local, np.ones(local.shape))
                yield regression.columns[local[:, 0]], slopes
            for v in served[~is_single]:
                own = variables.own([v])
                tested = variables.tested([v])
                local = regression.columns.searchsorted(tested)[None]
                each = 1.0 * (own[:, None] == tested)
                yield own, Combinations(regression, local, each)

    def _record(self, columns: Ints, combinations: Combinations) -> None:
        regression = combinations.regression
        groups = regression.groups
        self.per_response_sd[columns] = 1 / regression.response_sd
        self.borrows[groups] = regression.borrows
        self.in_stratum[groups] |= regression.in_stratum

        local = regression.columns.searchsorted(columns)
        estimates, tests = combinations.estimate()
        tests = replace(tests, pvalue=estimates.pvalue[:, -1])
        self.slopes.put(np.ix_(columns, combinations.places), estimates)
        self.of_columns.put(columns, groups, tests)
        reasons = combinations.reasons()
        constant = regression.constant[local] & (reasons != Reason.NONE)
        in_groups = np.ix_(columns, groups)
        self.reasons[in_groups] = np.maximum(reasons, constant * Reason.CONSTANT)
        self.n_rows[in_groups] = regression.sizes
        self.standardiser[columns] = regression.standardiser[local]

        owners = np.unique(self.variables.of_column[columns])
        if len(self.variables.tested(owners[:1])) > 1:
            tests = combinations.joint_tests()
        self.of_variables.put(owners, groups, tests)
