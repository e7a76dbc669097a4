"""The model: data and formula in, results out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import pandas as pd

from jicostats import _checks, _design, _settings
from jicostats._checks import names_keywords
from jicostats._comparison import Comparison, compare
from jicostats._core.scaling import Scale
from jicostats._data import Data
from jicostats._design.grouping import screen_groups
from jicostats._design.table import is_dask
from jicostats._fitting import fit_fixed, fit_tuned
from jicostats._moments import Moments, partitioned
from jicostats._moments.source import Cells
from jicostats._parallel import Progress, Runner
from jicostats._results import JICOResults
from jicostats._selection.folds import DEFAULT_FOLDS
from jicostats._selection.source import Source
from jicostats._selection.tuning import (
    GAMMAS,
    MAX_INDIVIDUAL_RANK,
    MAX_JOINT_RANK,
    Search,
)
from jicostats._settings import Gamma, Ranks, Start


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
    center : bool, default True
        Centre each group on its own means, which gives it its own intercept.
    scale : {True, False, "group"}, default True
        True divides each predictor by its pooled within-group standard deviation.
        "group", the default of the R package, divides X_g and y_g by the Frobenius
        norms that they had before centring.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a gap.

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

    @names_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any,
        *,
        clusters: Any = None,
        center: bool = True,
        scale: Scale = True,
        missing: Literal["raise", "drop"] = "raise",
    ) -> None:
        treatment = _checks.flag(center, "center"), _settings.scale(scale)
        sample = _design.from_arrays(
            endog, exog, groups, clusters=clusters, missing=missing
        )
        self._data = Data.of(sample, *treatment)
        self._source = self._data.rows

    @classmethod
    def _of(cls, data: Data, source: Source | None = None) -> JICO:
        model = cls.__new__(cls)
        model._data, model._source = data, source or data.rows
        return model

    @classmethod
    @names_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        groups: Any,
        *,
        clusters: Any = None,
        scale: Scale = True,
        missing: Literal["raise", "drop"] = "drop",
    ) -> JICO:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula. The dot in ``"y ~ ."`` stands for every column but the
            response's, the groups and the clusters. ``- 1`` turns centring off.
        data : DataFrame
            Of pandas, Polars or Dask; or an Arrow table, or a dict of columns. A Dask
            frame is reduced to `Moments`, and its rows are never collected.
        groups : column name or array_like
            Each row's group. None puts all rows in one.
        clusters : column name or array_like, optional
            Marks repeated measures of one unit. All resampling keeps them together.
        scale : {True, False, "group"}, default True
            As in `JICO`.
        missing : {"drop", "raise"}, default "drop"
            What to do with rows that have a gap in a column that the model uses.

        Returns
        -------
        JICO

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> jico.from_formula("body_mass_g ~ .", data, groups="species").fit().nobs
        333
        """
        scale, namespace = _settings.scale(scale), _design.caller_namespace()
        if is_dask(data):
            parts = partitioned.survey(
                formula, data, groups, clusters, missing, namespace
            )
            screen_groups(parts.design.groups, parts.nobs)
            ledger = parts.reduce(DEFAULT_FOLDS, seed=0)
            return cls._of(ledger.data(scale), Cells(ledger, scale, parts.reduce))
        sample = _design.from_formula(
            formula,
            data,
            groups,
            clusters=clusters,
            missing=missing,
            namespace=namespace,
        )
        return cls._of(Data.of(sample, sample.design.intercept, scale))

    @classmethod
    @names_keywords
    def from_moments(cls, moments: Moments, *, scale: Scale = True) -> JICO:
        """Build a model from moments, without any row.

        It is tuned on the folds that the moments were made with, whatever the ``seed``
        of the fit. Its results have all that needs no rows.

        Parameters
        ----------
        moments : Moments
        scale : {True, False, "group"}, default True
            As in `JICO`.

        Returns
        -------
        JICO
        """
        if not isinstance(moments, Moments):
            raise TypeError(
                f"moments must be a Moments, got {type(moments).__name__}. Make them "
                "with Moments.from_formula(), add several with +, or open a file with "
                "load()."
            )
        scale, ledger = _settings.scale(scale), moments._ledger
        screen_groups(ledger.design.groups, moments.nobs)
        return cls._of(ledger.data(scale), Cells(ledger, scale))

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._data.design.formula

    @property
    def endog(self) -> pd.Series[float]:
        """The response in the rows that are used."""
        sample = self._data.need("endog")
        name = sample.design.response
        return pd.Series(sample.y, sample.index.copy(), name=name, copy=True)

    @property
    def exog(self) -> pd.DataFrame:
        """The predictors in the rows that are used, after the formula's transforms."""
        sample = self._data.need("exog")
        labels = sample.index.copy(), sample.design.terms.copy()
        return pd.DataFrame(sample.X, *labels, copy=True)

    @property
    def groups(self) -> pd.Series[Any]:
        """The group of each row that is used."""
        sample = self._data.need("groups")
        return pd.Series(sample.design.groups[sample.codes], sample.index.copy())

    def __repr__(self) -> str:
        design = self._data.design
        shape = f"{len(design.terms)} predictors, {len(design.groups)} groups"
        return f"<JICO model of {design.response!r}: {shape}>"

    @names_keywords
    def fit(
        self,
        *,
        gamma: Gamma | None = None,
        joint_rank: int | None = None,
        individual_rank: Ranks | None = None,
        start: Start = "zero",
        orthogonal_scores: bool = True,
        orthogonal_groups: bool = False,
        maxiter: int = 300,
        tol: float = 1e-8,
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

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit()
        >>> res.joint_rank, res.individual_rank.tolist()
        (1, [1, 1, 1])
        """
        one_group = len(self._data.design.groups) == 1
        if one_group and individual_rank is None and joint_rank != 0:
            individual_rank = 0
        data, seed = self._data, _checks.count(seed, "seed", minimum=0)
        options = _settings.options(
            data, start, orthogonal_scores, orthogonal_groups, maxiter, tol, seed
        )
        gammas = GAMMAS if gamma is None else _settings.gamma(gamma)
        grid = _settings.grid(data, gammas, joint_rank, individual_rank)
        if grid.free:
            found = fit_tuned(data, self._source, Search(grid), options, seed)
        else:
            found = fit_fixed(data, self._source, grid, options, seed)
        return JICOResults(data, found, self)

    @names_keywords
    def fit_cv(
        self,
        *,
        gamma: Gamma | Iterable[Gamma] | None = GAMMAS,
        max_joint_rank: int = MAX_JOINT_RANK,
        max_individual_rank: int = MAX_INDIVIDUAL_RANK,
        per_group: bool = False,
        folds: Any = DEFAULT_FOLDS,
        rule: Literal["min", "1se"] = "min",
        n_starts: int = 1,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        joint_rank: int | None = None,
        individual_rank: Ranks | None = None,
        start: Start = "zero",
        orthogonal_scores: bool = True,
        orthogonal_groups: bool = False,
        maxiter: int = 300,
        tol: float = 1e-8,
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
        rule : {"min", "1se"}, default "min"
            Take the lowest error, or the simplest model within a standard error of it.
        n_starts : int, default 1
            At the chosen settings, also try ``n_starts - 1`` random starts, and keep
            the start with the lowest held-out error.
        seed : int, default 0
            Fixes the folds and the random starts.
        n_jobs : int, optional
            How many folds run at once, each on one core; -1 uses all cores. It never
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

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> model = jico.from_formula("adas ~ .", data, groups="dx")
        >>> len(model.fit_cv(gamma=[0.25, "pls"], max_joint_rank=1).cv.table)
        12
        """
        data, seed = self._data, _checks.count(seed, "seed", minimum=0)
        options = _settings.options(
            data, start, orthogonal_scores, orthogonal_groups, maxiter, tol, seed
        )
        gammas = GAMMAS if gamma is None else gamma
        highest = max_joint_rank, max_individual_rank
        grid = _settings.grid(data, gammas, joint_rank, individual_rank, *highest)
        if per_group and individual_rank is not None:
            raise ValueError(
                "per_group=True chooses the individual ranks. Leave individual_rank "
                "out."
            )
        search = _settings.search(grid, options, rule, per_group, n_starts)
        runner = Runner(n_jobs, progress)
        found = fit_tuned(data, self._source, search, options, seed, folds, runner)
        return JICOResults(data, found, self)

    @names_keywords
    def compare(
        self,
        *,
        n_splits: int = 50,
        test_size: float = 0.2,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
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

        Returns
        -------
        Comparison
        """
        self._data.need("compare()")
        return compare(
            self._data,
            _checks.count(n_splits, "n_splits", minimum=2),
            _checks.share(test_size, "test_size", example=0.2),
            _checks.count(seed, "seed", minimum=0),
            Runner(n_jobs, progress),
        )


from_formula = JICO.from_formula
