"""The model, and the ways to fit and to assess it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jicostats._api.moments import Moments
from jicostats._assess.analysis.results import Analysis, run_analysis
from jicostats._assess.comparison.results import Comparison, compare
from jicostats._assess.cross_prediction.results import (
    CrossPrediction,
    run_cross_prediction,
)
from jicostats._assess.effects.results import Effects, run_effects
from jicostats._assess.permutation.results import PermutationTest
from jicostats._assess.permutation.shuffles import permute
from jicostats._assess.permutation.summary import too_few_units
from jicostats._assess.slope_test.results import SlopeTest, run_slope_test
from jicostats._assess.slope_test.slopes import compare_pair
from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.memory import require_room_for_resamples
from jicostats._base.parallel import Progress, Runner
from jicostats._base.warn import noting, warn
from jicostats._core.scaling import Scale
from jicostats._formula.names import caller_namespace
from jicostats._frames.foreign import is_dask
from jicostats._frames.grouping import screen_groups
from jicostats._methods.continuum import Gamma, RankArguments, Ranks, Start, one_gamma
from jicostats._methods.regularized import Adaptive, penalty_search
from jicostats._report.names import Labels
from jicostats._results.fit import ESTIMATORS, JICOResults, RegularizedResults
from jicostats._selection.fitting import fit_fixed, fit_tuned, require_fittable
from jicostats._sources.dask.frame import reduce_dask
from jicostats._sources.data import Data
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._sources.moments import MomentSource
from jicostats._sources.reading import Request, read_arrays, read_frame
from jicostats._sources.source import Source


class JICO:
    """Joint and Individual Component Regression of one response in several groups.

    In group g, ``y_g = X_g W α + X_g W_g α_g + error``. The K joint directions W are
    shared by all groups, and the K_g individual directions W_g belong to one. All are
    directions of continuum regression, which runs from least squares (γ = 0) through
    PLS (γ = 1) to principal components (γ = ∞).

    Parameters
    ----------
    endog : array_like of shape (n,)
        The response.
    exog : array_like or DataFrame of shape (n, p)
        The predictors, without a constant.
    groups : array_like of shape (n,), or a column of `exog`
        Each row's group. None puts all rows in one.
    clusters : array_like of shape (n,), or a column of `exog`, optional
        Marks repeated measures of one unit. All resampling keeps them together.
        By default, exact copies of a row are a cluster. False makes none.
    center : bool, default True
        Centre each group on its own means, which gives it its own intercept.
    scale : {True, False, "within", "group"}, default True
        True divides each predictor by its pooled within-group standard deviation.
        "within" divides each group's predictors and response by that group's own.
        "group", the default of the R package, divides X_g and y_g by the Frobenius
        norms that they had before centring.
    missing : {"raise", "drop", "impute"}, default "raise"
        What to do with rows that have a missing value. "impute" fills a numeric
        predictor from the row's others, and drops rows that lack anything else.
    adjust : DataFrame, array_like or columns of `exog`, optional
        Covariates, which each group fits in full and never shrinks.
    weights : array_like of shape (n,), or a column of `exog`, optional
        The weight of each row, as in weighted least squares.

    See Also
    --------
    from_formula : Build the model from a formula and a data frame.

    References
    ----------
    Wang, Wang, Li, Shen and Liu (2024). Joint and Individual Component Regression.
    Journal of Computational and Graphical Statistics, 33(3).

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> model = jico.JICO(data["adas"], data.drop(columns=["adas", "dx"]), data["dx"])
    >>> model.fit(gamma="pls", joint_rank=1, individual_rank=1).params.shape
    (94, 3)
    """

    _data: Data
    _source: Source

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any,
        *,
        clusters: Any = None,
        center: bool = True,
        scale: Scale = True,
        missing: Literal["raise", "drop", "impute"] = "raise",
        adjust: Any = None,
        weights: Any = None,
    ) -> None:
        center = checks.flag(center, "center")
        scale = _checked_scale(scale)
        request = Request(groups, clusters, missing, adjust, weights, scale=scale)
        with noting() as notes:
            data = read_arrays(endog, exog, request, center)
        self._data = replace(data, notes=tuple(notes))
        self._source = self._data.rows

    @classmethod
    def _of(cls, data: Data, source: Source | None = None) -> JICO:
        """Build a model from data that have been read and checked already."""
        model = cls.__new__(cls)
        model._data = data
        model._source = source or data.rows
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        groups: Any,
        *,
        clusters: Any = None,
        scale: Scale = True,
        missing: Literal["raise", "drop", "impute"] = "drop",
        adjust: str | Sequence[Hashable] | None = None,
        weights: Any = None,
        subset: Any = None,
    ) -> JICO:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula. The dot in ``"y ~ ."`` stands for every column but the
            response's and those that other arguments name. ``- 1`` turns centring off.
        data : DataFrame
            Of pandas, Polars or Dask; or an Arrow table, or a dict of columns. A Dask
            frame is reduced to `Moments`, and its rows are never collected.
        groups : column name, list of them, or array_like
            Each row's group. Several columns group by their combinations, and the
            labels are then tuples. None puts all rows in one.
        clusters : column name or array_like, optional
            Marks repeated measures of one unit. All resampling keeps them together.
            By default, exact copies of a row are a cluster, and so are rows that share
            an identifier which the formula subtracts. False makes no clusters.
        scale : {True, False, "within", "group"}, default True
            As in `JICO`.
        missing : {"drop", "raise", "impute"}, default "drop"
            What to do with rows that lack a value that the model uses. "impute" fills
            a numeric predictor from the row's others, now and in ``predict``, and
            drops rows that lack anything else.
        adjust : str or list of column names, optional
            Covariates, as the right side of a formula: ``"age + C(sex)"``. Each group
            fits them in full, as it does its intercept, and they are never shrunk.
        weights : column name or array_like, optional
            The weight of each row, as in weighted least squares. They weigh the means,
            the scaling and the held-out errors too. A row of weight 0 is left out.
        subset : array_like, optional
            The rows to use, as a boolean mask or as labels of the index.

        Returns
        -------
        JICO

        See Also
        --------
        JICO : The same model from arrays.

        Notes
        -----
        The language is patsy's, with R's dot. :doc:`/data` lists the differences, and
        the checks of the values.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> jico.from_formula("body_mass_g ~ .", data, groups="species").fit().nobs
        333
        """
        scale = _checked_scale(scale)
        namespace = caller_namespace()
        request = Request(groups, clusters, missing, adjust, weights, subset, scale)
        if is_dask(data):
            with noting() as notes:
                table, reread = reduce_dask(
                    formula, data, request, namespace, DEFAULT_FOLDS, seed=0
                )
                screen_groups(table.design.groups, table.counts.sum(axis=1))
            return cls._of(table.data(scale, notes), MomentSource(table, scale, reread))
        with noting() as notes:
            read = read_frame(formula, data, request, namespace)
        return cls._of(replace(read, notes=tuple(notes)))

    @classmethod
    def from_moments(cls, moments: Moments, *, scale: Scale = True) -> JICO:
        """Build a model from moments, without any row.

        It is tuned on the folds that the moments were made with, whatever the ``seed``
        of the fit. Its results have all that needs no rows.

        Parameters
        ----------
        moments : Moments
        scale : {True, False, "within", "group"}, default True
            As in `JICO`.

        Returns
        -------
        JICO

        See Also
        --------
        Moments.from_formula : Reduce the rows of one site.

        Notes
        -----
        The fits are those of the pooled rows. Tests that resample rows are not
        available, and the errors of effects are model-based.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> moments = jico.Moments.from_formula("body_mass_g ~ sex", data, "species")
        >>> jico.JICO.from_moments(moments).fit_regularized().nobs
        333
        """
        if not isinstance(moments, Moments):
            raise TypeError(
                f"moments must be a Moments, got {type(moments).__name__}. Make them "
                "with Moments.from_formula(), add several with +, or open a file with "
                "load()."
            )
        scale = _checked_scale(scale)
        table = moments._table
        with noting() as notes:
            screen_groups(table.design.groups, table.counts.sum(axis=1))
        return cls._of(table.data(scale, notes), MomentSource(table, scale))

    def __repr__(self) -> str:
        design = self._data.design
        shape = f"{len(design.terms)} predictors, {len(design.groups)} groups"
        return f"<JICO model of {design.response!r}: {shape}>"

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._data.design.formula

    @property
    def nobs(self) -> int:
        """The number of rows that are used."""
        if isinstance(self._source, MomentSource):
            return int(self._source.table.counts.sum())
        return len(self._data.rows.y)

    @property
    def endog_names(self) -> Hashable:
        """The name of the response."""
        return self._data.design.response

    @property
    def exog_names(self) -> list[Hashable]:
        """The names of the predictors, which are the columns of `exog`."""
        return self._data.design.terms.tolist()

    @property
    def endog(self) -> pd.Series[float]:
        """The response in the rows that are used."""
        y = self._data.need("endog").y
        return pd.Series(y, self._data.index, name=self.endog_names, copy=True)

    @property
    def exog(self) -> pd.DataFrame:
        """The predictors in the rows that are used, after the formula's transforms."""
        X = self._data.need("exog").X
        terms = self._data.design.terms.copy()
        return pd.DataFrame(X[:, : len(terms)], self._data.index, terms, copy=True)

    @property
    def groups(self) -> pd.Series[Any]:
        """The group of each row that is used."""
        codes = self._data.need("groups").codes
        return pd.Series(self._data.design.groups[codes], self._data.index)

    @checks.hints_at_our_names
    def fit(
        self,
        *,
        gamma: Gamma | None = None,
        joint_rank: int | None = None,
        individual_rank: Ranks | None = None,
        start: Start = RankArguments.start,
        orthogonal_scores: bool = RankArguments.orthogonal_scores,
        orthogonal_groups: bool = RankArguments.orthogonal_groups,
        maxiter: int = RankArguments.maxiter,
        tol: float = RankArguments.tol,
        seed: int = 0,
    ) -> JICOResults:
        """Fit the model. Whatever setting is not given, cross-validation chooses.

        Parameters
        ----------
        gamma : float or {"ols", "pls", "pcr"}, optional
            γ, from 0 to infinity. The names stand for 0, 1 and infinity. Larger values
            shrink more, towards the directions in which X varies most.
        joint_rank : int, optional
            K, the number of directions that all groups share.
        individual_rank : int, mapping or sequence, optional
            K_g, the number of directions of each group's own: one number, a mapping
            from group to rank, or a sequence in group order. With a single group and
            a joint part, it is 0 unless given.
        start : {"zero", "random"} or mapping, default "zero"
            Where the sweeps begin. From zero, one sweep gives the answer. A mapping
            gives each group an initial individual matrix, like ``decompose().A``.
        orthogonal_scores : bool, default True
            Keep joint and individual scores uncorrelated in each group. With False and
            γ = ∞ the model is the paper's JIVE-predict.
        orthogonal_groups : bool, default False
            Keep the individual directions of different groups orthogonal.
        maxiter : int, default 300
            The most sweeps to make, where sweeps are needed.
        tol : float, default 1e-8
            The relative change of the criteria at which sweeps stop.
        seed : int, default 0
            Fixes the folds and a random start.

        Returns
        -------
        JICOResults

        See Also
        --------
        fit_cv : The same, with control over the search.
        fit_regularized : A steadier split into shared and individual effects.

        Notes
        -----
        Each direction is the global maximum of (w'X'y)² (w'X'Xw)^(γ - 1), over all rows
        or over one group's. The slopes are shrunken, so they have no p-values:
        `estimate_effects` has those.

        References
        ----------
        Wang, Wang, Li, Shen and Liu (2024). Joint and individual component regression.
        Journal of Computational and Graphical Statistics 33(3).

        Stone and Brooks (1990). Continuum regression. Journal of the Royal Statistical
        Society B 52, 237-269.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit()
        >>> res.joint_rank, res.individual_rank.tolist()
        (1, [1, 1, 1])
        """
        data = self._data
        seed = checks.count(seed, "seed", minimum=0)
        arguments = RankArguments(
            gamma=None if gamma is None else one_gamma(gamma),
            joint_rank=joint_rank,
            individual_rank=individual_rank,
            start=start,
            orthogonal_scores=orthogonal_scores,
            orthogonal_groups=orthogonal_groups,
            maxiter=maxiter,
            tol=tol,
        )
        search = arguments.search(data, seed)
        run = fit_tuned if search.free else fit_fixed
        estimate = run(JICOResults._method, data, self._source, search, seed)
        return JICOResults(data, estimate, self)

    @checks.hints_at_our_names
    def fit_cv(
        self,
        *,
        gamma: Gamma | Iterable[Gamma] | None = RankArguments.gamma,
        max_joint_rank: int = RankArguments.max_joint_rank,
        max_individual_rank: int = RankArguments.max_individual_rank,
        per_group: bool = RankArguments.per_group,
        folds: Any = DEFAULT_FOLDS,
        n_repeats: int = 1,
        rule: Literal["min", "1se"] = RankArguments.rule,
        n_starts: int = RankArguments.n_starts,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        joint_rank: int | None = None,
        individual_rank: Ranks | None = None,
        start: Start = RankArguments.start,
        orthogonal_scores: bool = RankArguments.orthogonal_scores,
        orthogonal_groups: bool = RankArguments.orthogonal_groups,
        maxiter: int = RankArguments.maxiter,
        tol: float = RankArguments.tol,
    ) -> JICOResults:
        """Choose γ and the ranks by cross-validation, and fit the winner on all rows.

        Centring and scaling are learnt inside each fold. Ties go to the simpler model:
        fewer directions in all, then fewer individual ones, then the larger γ.

        Parameters
        ----------
        gamma : float, str or a sequence of them
            The values of γ to try. The default has 18, and is dense near 0.
        max_joint_rank, max_individual_rank : int, default 3 and 2
            Ranks from 0 up to these are tried.
        per_group : bool, default False
            Find the best K_g for each group, rather than one for all.
        folds : int, splitter or iterable, default 10
            A number of folds, stratified by group. Or a scikit-learn splitter, which
            gets the groups as its ``y`` and the clusters as its ``groups``. Or
            (train, test) pairs of positions in the data as they were given.
        n_repeats : int, default 1
            Draw the folds so many times, and average each row's error over the draws.
            That removes the luck of the folds, and adds no rows. ``cv.wins`` counts
            what the single draws chose. A repeated splitter is treated alike.
        rule : {"min", "1se"}, default "min"
            Take the lowest error, or the simplest model within a standard error of it.
        n_starts : int, default 1
            At the chosen settings, also try ``n_starts - 1`` random starts, and keep
            the start with the lowest held-out error.
        seed : int, default 0
            Fixes the folds and the random starts.
        n_jobs : int, optional
            How many folds run at once, each on one core; -1 uses all cores. By
            default large data use as many as NumPy may, and small data one. It never
            changes the result.
        progress : bool or "auto", default "auto"
            "auto" shows a bar in terminals and notebooks once a run takes two seconds.
        joint_rank, individual_rank : optional
            Fix a rank, as in `fit`, instead of searching for it.
        start, orthogonal_scores, orthogonal_groups, maxiter, tol
            As in `fit`.

        Returns
        -------
        JICOResults
            Its ``cv`` holds every candidate's held-out error.

        See Also
        --------
        compare : The error on fresh splits, beside simpler methods.

        Notes
        -----
        The winner's held-out error is a little optimistic, since the same folds chose
        it.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> model = jico.from_formula("adas ~ .", data, groups="dx")
        >>> len(model.fit_cv(gamma=[0.25, "pls"], max_joint_rank=1).cv.table)
        12
        """
        data = self._data
        seed = checks.count(seed, "seed", minimum=0)
        arguments = RankArguments(
            gamma=gamma,
            max_joint_rank=max_joint_rank,
            max_individual_rank=max_individual_rank,
            per_group=per_group,
            rule=rule,
            n_starts=n_starts,
            joint_rank=joint_rank,
            individual_rank=individual_rank,
            start=start,
            orthogonal_scores=orthogonal_scores,
            orthogonal_groups=orthogonal_groups,
            maxiter=maxiter,
            tol=tol,
        )
        search = arguments.search(data, seed)
        runner = Runner(n_jobs, progress)
        method = JICOResults._method
        n_repeats = checks.count(n_repeats, "n_repeats", minimum=1)
        estimate = fit_tuned(
            method, data, self._source, search, seed, folds, runner, n_repeats
        )
        return JICOResults(data, estimate, self)

    @checks.hints_at_our_names
    def fit_regularized(
        self,
        *,
        joint_penalty: float | Iterable[float] | None = None,
        individual_penalty: float | Iterable[float] | None = None,
        own_strength: float | Iterable[float] | None = None,
        adaptive: Adaptive = False,
        folds: Any = DEFAULT_FOLDS,
        n_repeats: int = 1,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> RegularizedResults:
        """Fit shared slopes, and shrink each group's departure from them.

        This is the package's extension of the paper's method, and the fit to read for
        which effects are shared. The joint part β is a ridge regression on all groups.
        A group may have it at a strength of its own, and adds a ridge regression on
        what is left.

        Each setting takes a number or several. What is not given, cross-validation
        chooses: first the joint penalty alone, and then the groups' parts on top. The
        best of all combinations is taken only if it is clearly better.

        Parameters
        ----------
        joint_penalty : float or sequence, optional
            λ, from 0 to infinity, which means no joint part. Its unit is the total
            variance of the predictors: under the default scaling, their number.
        individual_penalty : float or sequence, optional
            μ, in the same unit. At infinity no group has a direction of its own.
        own_strength : float or sequence, optional
            t: at 0 all groups have β at one strength, at 1 each at the strength that
            fits it best. A single group gets no part of its own unless asked.
        adaptive : bool or "auto", default False
            Take one step of adaptive ridge, which helps where few predictors carry the
            effect: weight each by the size of its slopes in a first fit, and tune
            again. "auto" keeps the second fit only if its held-out error is lower by
            over one standard error. Settings that are given serve both fits.
        folds, n_repeats, seed, n_jobs, progress
            As in `fit_cv`.

        Returns
        -------
        RegularizedResults

        See Also
        --------
        fit : The paper's estimator.
        estimate_effects : Unshrunken slopes, with confidence intervals.

        Notes
        -----
        The parts are ridge regressions, and their combination is this package's own.
        :doc:`/method` has the equations.

        References
        ----------
        Hoerl and Kennard (1970). Ridge regression: biased estimation for nonorthogonal
        problems. Technometrics 12, 55-67.

        Frommlet and Nuel (2016). An adaptive ridge procedure for L0 regularization.
        PLoS ONE 11, e0148620.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
        >>> model.fit_regularized().strength.idxmin()
        'Chinstrap'
        """
        data = self._data
        seed = checks.count(seed, "seed", minimum=0)
        search = penalty_search(
            data, joint_penalty, own_strength, individual_penalty, adaptive
        )
        method = RegularizedResults._method
        source = self._source
        runner = Runner(n_jobs, progress)
        n_repeats = checks.count(n_repeats, "n_repeats", minimum=1)
        if search.free or folds is not DEFAULT_FOLDS or n_repeats > 1:
            estimate = fit_tuned(
                method, data, source, search, seed, folds, runner, n_repeats
            )
        else:
            estimate = fit_fixed(method, data, source, search, seed)
        return RegularizedResults(data, estimate, self)

    def analyze(
        self,
        *,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        correction: str = "holm",
        labels: Labels = None,
    ) -> Analysis:
        """Say whether the model predicts, where the groups differ, and what is shared.

        This runs `fit_regularized`, `test_slopes`, `cross_predict` and both kinds of
        `estimate_effects`, and sums them up in a few findings. Where the interval of Q²
        leaves it open whether the model predicts, `permutation_test` decides.

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the tests, and one less that of the intervals. A p-value that
            depends on the seed counts as borderline from alpha / 2 to 2 alpha.
        seed, n_jobs, progress
            As in `fit_cv`.
        correction : str, default "holm"
            How to correct for the number of variables, as in `estimate_effects`.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.

        Returns
        -------
        Analysis

        See Also
        --------
        estimate_effects : All effects, with contrasts, profiles and heterogeneity.

        Notes
        -----
        Each question has its own alpha, so the chance that some finding is false is
        higher than alpha. :doc:`/error-rates` gives the measured rates.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins").drop(columns=["island", "year"])
        >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
        >>> model.analyze().findings[1].split(" (")[0]
        'The slopes differ between the groups'
        """
        alpha = checks.share(alpha, "alpha", example=0.05)
        if alpha >= 0.5:
            raise ValueError(
                f"alpha is the rate of false findings, such as 0.05, got {alpha:g}. "
                "The intervals have the level 1 - alpha."
            )
        seed = checks.count(seed, "seed", minimum=0)
        return run_analysis(
            self, alpha, seed, Runner(n_jobs, progress), correction, labels
        )

    def estimate_effects(
        self,
        *,
        kind: Literal["partial", "marginal"] = "partial",
        correction: str = "holm",
        method: Literal["auto", "ols", "mixed"] = "auto",
    ) -> Effects:
        """Estimate each group's slopes with intervals, and test each variable.

        This says which predictors matter, and whether their effects are shared or
        differ. It uses no tuned fit, and works with more predictors than rows. The
        errors allow for unequal noise and for ``clusters``; from moments they are
        model-based. Slopes are in the units of the data, whatever the ``scale``.

        Parameters
        ----------
        kind : {"partial", "marginal"}, default "partial"
            A partial slope holds all other predictors fixed, as in multiple regression.
            A marginal slope is that of one predictor, given the covariates alone. It
            has more power where predictors are many and correlated, but includes the
            effects of all that go with it.
        correction : str, default "holm"
            How to correct for the number of predictors: any method of statsmodels'
            ``multipletests``, such as "fdr_bh".
        method : {"auto", "ols", "mixed"}, default "auto"
            How partial slopes are estimated. "auto" uses least squares in each group
            that has two rows for each coefficient. Other groups borrow their slopes
            from a mixed model, or under "ols" get none. "mixed" borrows in all groups,
            which has more power among many correlated predictors, but gives no
            slopes of covariates.

        Returns
        -------
        Effects

        See Also
        --------
        analyze : These effects, and the other questions, in a few sentences.
        test_slopes : One test of whether any slopes differ.

        Notes
        -----
        The errors of least squares are those of the jackknife (HC3, or CR3 with
        clusters), rescaled to be unbiased under equal noise, with Satterthwaite's
        degrees of freedom. A variable's columns are tested together by Hotelling's
        distribution. :doc:`/method` has the equations.

        References
        ----------
        MacKinnon and White (1985). Some heteroskedasticity-consistent covariance matrix
        estimators with improved finite sample properties. Journal of Econometrics 29,
        305-325.

        Hansen (2026). Jackknife standard errors for clustered regression. Review of
        Economic Studies, doi:10.1093/restud/rdag050.

        Kang et al. (2010). Variance component model to account for sample structure in
        genome-wide association studies. Nature Genetics 42, 348-354.

        Wood and Fasiolo (2017). A generalized Fellner-Schall method for smoothing
        parameter optimization. Biometrics 73, 1071-1081.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins").drop(columns=["island", "year"])
        >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
        >>> model.estimate_effects().by_variable().loc["sex", "reading"]
        'differs'
        """
        checks.one_of(kind, ["partial", "marginal"], what="kind")
        checks.one_of(method, ["auto", "ols", "mixed"], what="method")
        return run_effects(self._data, self._source, kind, correction, method)

    def cross_predict(
        self, *, folds: int = 10, seed: int = 0, progress: Progress = "auto"
    ) -> CrossPrediction:
        """Ask whether the pattern of the other groups holds in each, and how strongly.

        A ridge regression is learnt from all groups but one, and that group's response
        is regressed on its predictions. This is the calibration slope of multi-centre
        validation. Every group keeps its own intercept and covariates.

        Parameters
        ----------
        folds : int, default 10
            Rows are held out in this many folds for the diagonal of the ``matrix``, and
            wherever a cluster has rows in several groups.
        seed : int, default 0
            Fixes the folds.
        progress
            As in `fit_cv`.

        Returns
        -------
        CrossPrediction

        See Also
        --------
        JICOResults.leave_group_out : How well a fit's joint part serves a new group.

        Notes
        -----
        The ridge's penalty maximises the restricted likelihood. If clusters cross the
        groups, it minimises the error on held-out clusters instead.

        References
        ----------
        Steyerberg and Harrell (2016). Prediction models need appropriate internal,
        internal-external, and external validation. Journal of Clinical Epidemiology 69,
        245-247.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins").drop(columns=["island", "year"])
        >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
        >>> model.cross_predict().summary_frame()["slope"].idxmin()
        'Chinstrap'
        """
        return run_cross_prediction(
            self._data,
            checks.count(folds, "folds", minimum=2),
            checks.count(seed, "seed", minimum=0),
            Runner(1, progress),
        )

    def test_slopes(self, *, n_resamples: int = 1999, seed: int = 0) -> SlopeTest:
        """Test whether the slopes differ at all, in which groups and for which terms.

        The null hypothesis is that all groups have the same slopes. Intercepts, the
        covariates' coefficients and the noise may differ. The test uses no tuned fit,
        and works with more predictors than rows. It respects ``clusters``.

        Parameters
        ----------
        n_resamples : int, default 1999
            The number of sign flips. No p-value is below 1 / (n_resamples + 1).
        seed : int, default 0
            Fixes the flips.

        Returns
        -------
        SlopeTest

        See Also
        --------
        estimate_effects : Which variables differ, and by how much.
        cross_predict : How strongly the others' pattern holds in each group.

        Notes
        -----
        This is a score test of a variance component, with sign flips for its
        distribution and a step-down adjustment for the groups and terms. The
        combination is this package's own, and is not exact: see :doc:`/error-rates`.

        References
        ----------
        Goeman, van de Geer and van Houwelingen (2006). Testing against a high
        dimensional alternative. Journal of the Royal Statistical Society B 68, 477-493.

        Hemerik, Goeman and Finos (2020). Robust testing in generalized linear models by
        sign flipping score contributions. Journal of the Royal Statistical Society B
        82, 841-864.

        Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.

        Mammen (1993). Bootstrap and wild bootstrap for high dimensional linear models.
        Annals of Statistics 21, 255-285.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> jico.from_formula("adas ~ .", data, groups="dx").test_slopes().pvalue < 0.01
        True
        """
        return run_slope_test(
            self._data,
            checks.count(n_resamples, "n_resamples", minimum=1),
            checks.count(seed, "seed", minimum=0),
        )

    def _test_pair(self, first: int, second: int) -> Floats:
        return compare_pair(self._data.rows, first, second)

    def permutation_test(
        self,
        *,
        method: Literal["continuum", "regularized"] = "continuum",
        n_resamples: int = 199,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> PermutationTest:
        """Test whether the model predicts better than the group means at all.

        What the groups' means and any covariates leave of the response changes sign at
        random, in rows or in whole ``clusters``, and is tuned afresh each time.

        Parameters
        ----------
        method : {"continuum", "regularized"}, default "continuum"
            Tune as `fit` does, which takes nearly one fit's time for each resample, or
            as `fit_regularized` does, which is far quicker.
        n_resamples : int, default 199
            No p-value is below 1 / (n_resamples + 1).
        seed, n_jobs, progress
            As in `fit_cv`.

        Returns
        -------
        PermutationTest

        See Also
        --------
        CrossValidation.summary_frame : Q² with its interval, which is often enough.

        Notes
        -----
        The p-value allows for the optimism of tuning, which Q² alone does not.

        References
        ----------
        Hemerik, Goeman and Finos (2020). Robust testing in generalized linear models by
        sign flipping score contributions. Journal of the Royal Statistical Society B
        82, 841-864.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ .", data, groups="species")
        >>> model.permutation_test(method="regularized").pvalue
        0.005
        """
        data = self._data
        data.need("permutation_test()")
        estimator = checks.look_up(method, ESTIMATORS, what="method")._method
        search = estimator.default_search(data)
        n_resamples = checks.count(n_resamples, "n_resamples", minimum=1)
        seed = checks.count(seed, "seed", minimum=0)
        runner = Runner(n_jobs, progress)
        require_room_for_resamples(
            n_resamples, "n_resamples", 2000 + len(search.candidates)
        )
        require_fittable(data, replace(data.rows, center=True).standardised().scaling)
        if problem := too_few_units(data):
            warn(problem, "DataWarning")
        permutations = permute(data.rows, search, n_resamples, seed, runner)
        return PermutationTest(data, permutations, estimator.label)

    def compare(
        self,
        *,
        n_splits: int = 50,
        test_size: float = 0.2,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        fit: Mapping[str, Any] | None = None,
        adaptive: Adaptive = False,
    ) -> Comparison:
        """Test JICO against simpler methods on repeated random splits of the data.

        The rivals are ridge, PLS and PCR, each pooled and per group, and the groups'
        means. Every method is tuned inside the training part, and gets an intercept per
        group.

        Parameters
        ----------
        n_splits : int, default 50
            The number of splits. Each costs about as much as one tuned fit.
        test_size : float, default 0.2
            The share of each group that is held out. Clusters stay whole.
        seed, n_jobs, progress
            As in `fit_cv`.
        fit : mapping, optional
            Options of `fit_cv` for the paper's estimator, such as
            ``{"max_joint_rank": 10}``. Its default stops at 3, where PLS may take 50.
        adaptive : bool or "auto", default False
            As in `fit_regularized`, for the regularised fit and its average.

        Returns
        -------
        Comparison

        See Also
        --------
        fit_cv : One tuned fit, with the errors of its candidates.

        Notes
        -----
        The splits overlap, so the variance of a mean error over J of them is taken as
        s² (1/J + n_test/n_train). The verdict is cautious: "no clear winner" means too
        little evidence.

        References
        ----------
        Nadeau and Bengio (2003). Inference for the generalization error. Machine
        Learning 52, 239-281.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> "Ridge pooled" in model.compare(n_splits=2).table.index
        True
        """
        self._data.need("compare()")
        return compare(
            self._data,
            checks.count(n_splits, "n_splits", minimum=2),
            checks.share(test_size, "test_size", example=0.2),
            checks.count(seed, "seed", minimum=0),
            Runner(n_jobs, progress),
            fit,
            adaptive,
        )


from_formula = JICO.from_formula


def _checked_scale(value: object) -> Scale:
    """Check the ``scale`` of a model."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value in ("group", "within"):
        return "group" if value == "group" else "within"
    raise ValueError(f"scale must be 'within', True, False or 'group', got {value!r}.")
