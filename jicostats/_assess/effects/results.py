"""The effects of each term in each group, labelled for the user."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jicostats._assess.effects.contrasts import profile, read_contrast
from jicostats._assess.effects.display import Display
from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.effects.meta_analysis import MetaAnalysis
from jicostats._assess.effects.pooling import Estimates, Verdicts
from jicostats._assess.effects.regression import Method
from jicostats._assess.effects.summary import (
    cautions,
    describe_reasons,
    on_extrapolation,
    on_sample,
    on_split,
    on_zero,
    summarise_effects,
)
from jicostats._base import checks
from jicostats._base.arrays import Floats, Ints
from jicostats._base.note import Refusal, Remark
from jicostats._base.warn import warn
from jicostats._frames.columns import label_index
from jicostats._frames.moderators import read_moderators
from jicostats._report.formats import Summarised, Summary
from jicostats._report.names import Labels, Names
from jicostats._selection.fitting import refuse_huge_columns
from jicostats._sources.data import Data
from jicostats._sources.moments import MomentSource
from jicostats._sources.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Effects(Summarised):
    """Slopes, intervals and each variable's verdict, from `JICO.estimate_effects`.

    The slopes are not shrunken, and are in the units of the data. The terms are the
    columns of the predictors and then of the covariates. A slope that a group cannot
    give is NaN, and `reasons` says why. Start with `by_variable` or `summary`.
    """

    def __init__(self, data: Data, estimates: EffectEstimates) -> None:
        self._data = data
        self._of_variables = estimates
        self._estimates = estimates.as_written
        self._slopes = self._estimates.slopes

    def __repr__(self) -> str:
        return (
            f"<Effects ({self.kind}) of {len(self._data.design.labels)} terms: see "
            ".summary(), .by_variable(), .summary_frame() and .plot()>"
        )

    @property
    def kind(self) -> str:
        """``"partial"`` or ``"marginal"``."""
        return self._estimates.kind

    @property
    def methods(self) -> pd.Series[str]:
        """For each group ``"ols"``, or ``"mixed"`` if its slopes are borrowed."""
        methods = np.where(self._estimates.borrows, "mixed", "ols").tolist()
        return pd.Series(methods, self._data.design.groups.copy(), name="method")

    @property
    def params(self) -> pd.DataFrame:
        """The slopes, terms by groups."""
        return self._by_group(self._slopes.value)

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._by_group(self._slopes.se)

    @property
    def tvalues(self) -> pd.DataFrame:
        """The slopes over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """For a slope of 0. Each holds alone: they are not corrected."""
        return self._by_group(self._slopes.pvalue)

    @property
    def df(self) -> pd.DataFrame:
        """The degrees of freedom of the t distribution behind each interval."""
        return self._by_group(self._slopes.df)

    @property
    def reasons(self) -> pd.DataFrame:
        """Why each missing slope is missing. The text is empty for the others."""
        texts = np.array(describe_reasons(self._data), dtype=object)
        return self._by_group(texts[self._estimates.reasons])

    def cov_params(self, group: Hashable) -> pd.DataFrame:
        """Return the covariance of one group's slopes.

        The diagonal has the squares of `bse`. `t_test` rescales the jackknife for the
        combination itself, so its error can differ a little from this matrix's.

        Parameters
        ----------
        group : group label

        Returns
        -------
        DataFrame
            Terms by terms. Marginal and borrowed slopes are estimated for one variable
            at a time, so their covariances between variables are NaN.
        """
        g = self._data.group_code(group)
        se = self._slopes.se[:, g]
        labels = self._data.design.labels
        covariance = self._estimates.correlation(g) * se * se[:, None]
        return pd.DataFrame(covariance, labels.copy(), labels.copy())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence intervals of `params`.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level, which holds for each slope alone.

        Returns
        -------
        DataFrame
            The columns have two levels: ``"lower"`` or ``"upper"``, then the group.
        """
        lower, upper = map(self._by_group, self._slopes.bounds(_checked(alpha)))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the slopes, with a row for each group and term.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `conf_int`.

        Returns
        -------
        DataFrame
            ``group``, ``term``, ``slope``, ``se``, ``lower``, ``upper`` and ``pvalue``.
        """
        _warn(on_zero(self._data, self._estimates))
        groups, terms = self._data.design.groups, self._data.design.labels
        g, j = np.indices((len(groups), len(terms))).reshape(2, -1)
        columns = self._slopes.take((j, g)).columns("slope", alpha)
        return pd.DataFrame({"group": groups[g], "term": terms[j], **columns})

    def by_variable(self, alpha: float = 0.05) -> pd.DataFrame:
        """Say whether each variable has an effect, and whether the groups differ.

        All columns of a factor, a polynomial or a spline are tested together, and with
        the interactions that it takes part in. So no p-value depends on the reference
        level, the contrasts, centring or units.

        ==================  ============================================================
        ``reading``         when
        ==================  ============================================================
        ``"differs"``       ``adjusted_differs`` is at most alpha.
        ``"shared"``        Otherwise, if ``adjusted`` is; every group, taken alone,
                            shows the effect at alpha and in the mean's direction; and
                            ``pvalue_differs`` is above alpha.
        ``"overall only"``  ``adjusted`` is at most alpha, and the rest is not shown.
        ``"no evidence"``   It was tested, and neither is at most alpha.
        ``"not tested"``    No group could give it.
        ==================  ============================================================

        "Shared" says that no difference was found, not that there is none.

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the readings.

        Returns
        -------
        DataFrame
            A row for each variable or interaction. ``df`` counts the directions that
            are tested. ``pvalue`` is for no effect in the mean of the groups, and
            ``pvalue_differs`` for the same effect in all. ``adjusted`` and
            ``adjusted_differs`` correct those two over the predictors, or over the
            covariates. Last comes the ``reading``.

        See Also
        --------
        overall : The same for each column, with its mean slope.
        profile : The effect of a factor or a curve, in the units of the response.

        Notes
        -----
        The mean is tested by Hotelling's distribution with small-sample degrees of
        freedom. The test of differences extends that of Alexander and Govern to several
        columns.

        References
        ----------
        Harrell (2015). Regression Modeling Strategies, 2nd edition. Springer.

        Tipton and Pustejovsky (2015). Small-sample adjustments for tests of moderators
        and model fit using robust variance estimation in meta-regression. Journal of
        Educational and Behavioral Statistics 40, 604-634.

        Alexander and Govern (1994). A new and simpler approximation for ANOVA under
        variance heterogeneity. Journal of Educational Statistics 19, 91-101.

        Holm (1979). A simple sequentially rejective multiple test procedure.
        Scandinavian Journal of Statistics 6, 65-70.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + cr(flipper_length_mm, df=3)"
        >>> effects = jico.from_formula(formula, data, "species").estimate_effects()
        >>> effects.by_variable()["df"].to_dict()
        {'sex': 1, 'flipper_length_mm': 2}
        """
        verdicts = self._of_variables.by_variable(_checked(alpha))
        columns = {"df": verdicts.tests.rank, "pvalue": verdicts.tests.pvalue}
        index = label_index(self._of_variables.variables.labels).rename("variable")
        return pd.DataFrame(columns | _judged(verdicts), index, copy=True)

    def overall(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give each column's mean slope, and judge it as `by_variable` does a variable.

        Where every variable has one column, the two agree. The verdict on one column of
        a factor or a curve depends on its coding, so conclude from `by_variable`.

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the readings, and one less that of the intervals.

        Returns
        -------
        DataFrame
            A row for each term. ``slope`` is the mean of the groups, with its ``se``,
            ``lower``, ``upper`` and ``pvalue``. Groups count by their rows, or for less
            if the term hardly varies in them. ``pvalue_differs``, ``adjusted``,
            ``adjusted_differs`` and ``reading`` are as in `by_variable`.

        See Also
        --------
        heterogeneity : The mean of the population that the groups come from.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> model.estimate_effects().overall()["slope"].round().to_dict()
        {'sex[T.male]': 668.0}
        """
        _warn(on_zero(self._data, self._estimates))
        columns = self._slopes.take(np.s_[:, -1]).columns("slope", alpha)
        columns |= _judged(self._estimates.by_column(_checked(alpha)))
        return pd.DataFrame(columns, self._data.design.labels.rename("term"), copy=True)

    def t_test(
        self,
        contrast: str | Mapping[Hashable, float],
        alpha: float = 0.05,
        *,
        sample: bool = False,
    ) -> pd.DataFrame:
        """Estimate and test a linear combination of slopes.

        Parameters
        ----------
        contrast : str or dict
            As in statsmodels, such as ``"stage[T.c] - stage[T.b]"`` or ``"age = 1"``;
            or a dict from terms to their weights.
        alpha : float, default 0.05
            One less the level of the intervals.
        sample : bool, default False
            Let the last row take the groups as a sample, as `heterogeneity` does.

        Returns
        -------
        DataFrame
            A row for each group and one for their mean: ``estimate``, ``se``,
            ``lower``, ``upper`` and ``pvalue``. Borrowed slopes can be combined within
            one variable only. Otherwise they give NaN, with a warning.

        See Also
        --------
        contrast : The difference between two groups.

        Notes
        -----
        The jackknife and its degrees of freedom are computed for the combination
        itself. The p-values are not corrected.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> test = model.estimate_effects().t_test("sex[T.male] = 400")
        >>> (test["pvalue"] < 0.05).tolist()
        [True, False, True, True]
        """
        labels = self._data.design.labels.tolist()
        columns, weights, null = read_contrast(contrast, labels)
        estimates, reasons = self._estimates.combine(columns, weights[None])
        remarks: list[Remark] = list(on_split(self._data, reasons))
        if checks.flag(sample, "sample"):
            remarks += self._take_as_sample(
                self._estimates, estimates, columns, weights[None]
            )
        _warn(remarks)
        estimates = estimates.take(0)
        table = estimates.columns("estimate", alpha)
        table["pvalue"] = replace(estimates, value=estimates.value - null).pvalue
        return pd.DataFrame(table, self._data.groups_and_overall)

    def contrast(
        self, group: Hashable, reference: Hashable, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate how much the slopes of one group exceed those of another.

        Parameters
        ----------
        group, reference : group labels
        alpha : float, default 0.05
            One less the level, which holds for each term alone. To search the terms for
            differences, use `by_variable`, which corrects for their number.

        Returns
        -------
        DataFrame
            For each term, the ``difference``, its ``se``, the bounds ``lower`` and
            ``upper``, ``differs`` if they exclude zero, and the ``pvalue``.

        See Also
        --------
        t_test : A combination of slopes within each group.

        Notes
        -----
        For independent groups this is Welch's test. Crossed clusters and borrowed
        slopes bring their covariance in.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> gap = model.estimate_effects().contrast("Gentoo", "Chinstrap")
        >>> gap["difference"].round().to_dict()
        {'sex[T.male]': 393.0}
        """
        g = self._data.group_code(group)
        h = self._data.group_code(reference)
        if g == h:
            raise ValueError(
                f"contrast() needs two different groups, got {group!r} twice."
            )
        difference = self._estimates.difference(g, h).take(np.s_[:, 0])
        table = difference.columns("difference", alpha)
        pvalues = table.pop("pvalue")
        table |= {"differs": pvalues <= alpha, "pvalue": pvalues}
        return pd.DataFrame(table, self._data.design.labels.copy())

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Take the groups as a sample of sites, as a random-effects meta-analysis does.

        `overall` is about these groups. This is about the population that they come
        from. Every group counts whose own rows give the slope, however few they are.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each term, with the ``n_groups`` that have its slope. ``slope`` is
            the population's mean, with its ``se``, ``lower``, ``upper`` and ``pvalue``.
            ``tau`` is the standard deviation of the true slopes, and ``i_squared``
            their share of the variance. ``prediction_lower`` and ``prediction_upper``
            bound the slope of a new site. That needs three groups, and the rest two.

        See Also
        --------
        overall : The mean of these very groups.
        meta_regression : What explains the differences, and an interval for τ.
        plot_forest

        Notes
        -----
        A group's variance comes from its residual mean square, drawn towards the other
        groups' as by Smyth, and scaled to the robust variances of all groups. The
        estimate of τ² is that of Paule and Mandel, and the interval the modified one of
        Knapp and Hartung. With under ten groups the prediction interval can be short.

        References
        ----------
        Paule and Mandel (1982). Consensus values and weighting factors. Journal of
        Research of the National Bureau of Standards 87, 377-385.

        Knapp and Hartung (2003). Improved tests for a random effects meta-regression
        with a single covariate. Statistics in Medicine 22, 2693-2710.

        Smyth (2004). Linear models and empirical Bayes methods for assessing
        differential expression in microarray experiments. Statistical Applications in
        Genetics and Molecular Biology 3, article 3.

        Higgins and Thompson (2002). Quantifying heterogeneity in a meta-analysis.
        Statistics in Medicine 21, 1539-1558.

        Higgins, Thompson and Spiegelhalter (2009). A re-evaluation of random-effects
        meta-analysis. Journal of the Royal Statistical Society A 172, 137-159.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> model.estimate_effects().heterogeneity()["tau"].round().to_dict()
        {'sex[T.male]': 188.0}
        """
        sites = self._meta_analysis(None)
        lower, upper = sites.prediction(_checked(alpha))
        columns = {
            "n_groups": sites.n_groups,
            **sites.mean.columns("slope", alpha),
            "tau": sites.tau,
            "i_squared": sites.i_squared,
            "prediction_lower": lower,
            "prediction_upper": upper,
        }
        return pd.DataFrame(columns, self._data.design.labels.rename("term"))

    def meta_regression(
        self,
        moderators: pd.Series[Any] | pd.DataFrame | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Regress each slope on what is known of the groups.

        Parameters
        ----------
        moderators : Series or DataFrame, optional
            A row for each group, indexed by their labels. Factors are coded as in a
            formula. Without any, this is `heterogeneity` with an interval for τ.
        alpha : float, default 0.05
            One less the level, which holds for each row alone.

        Returns
        -------
        DataFrame
            A row for each term and moderator. ``"Intercept"`` is the slope where all
            moderators are 0, and the others its change with each: the ``estimate``,
            ``se``, ``lower``, ``upper`` and ``pvalue``. ``tau`` is the standard
            deviation that is left, between ``tau_lower`` and ``tau_upper``.

        See Also
        --------
        heterogeneity

        References
        ----------
        Viechtbauer (2007). Confidence intervals for the amount of heterogeneity in
        meta-analysis. Statistics in Medicine 26, 37-52.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> size = data.groupby("species", observed=True)["flipper_length_mm"].mean()
        >>> table = model.estimate_effects().meta_regression(size)
        >>> table.loc["sex[T.male]"].index.tolist()
        ['Intercept', 'flipper_length_mm']
        """
        names: list[object] = []
        matrix = None
        if moderators is not None:
            names, matrix = read_moderators(moderators, self._data.design.groups)
        sites = self._meta_analysis(matrix)
        j, k = np.indices(sites.coefficients.value.shape).reshape(2, -1)
        lower, upper = sites.tau_bounds(_checked(alpha))
        columns = sites.coefficients.take((j, k)).columns("estimate", alpha)
        columns |= {"tau": sites.tau[j], "tau_lower": lower[j], "tau_upper": upper[j]}
        levels = [self._data.design.labels[j], label_index(["Intercept", *names])[k]]
        index = pd.MultiIndex.from_arrays(levels, names=["term", "moderator"])
        return pd.DataFrame(columns, index)

    def profile(
        self,
        variable: Hashable,
        *,
        values: Iterable[Any] | None = None,
        reference: Any = None,
        at: Mapping[Hashable, Any] | None = None,
        alpha: float = 0.05,
        sample: bool = False,
    ) -> pd.DataFrame:
        """Say how the expected response changes along one variable.

        Parameters
        ----------
        variable : column label
            A column of the data, such as ``"age"`` under ``bs(age, df=4)``.
        values : list, optional
            The values or levels. By default all levels, or 50 values, of which each
            group gets those within its own range.
        reference : optional
            The value or level to compare with. By default the median, or the reference
            level. A warning names the groups whose curve is extrapolated.
        at : dict, optional
            The values of the variables that it interacts with. By default each has its
            mean, or its commonest level.
        alpha : float, default 0.05
            One less the level, which holds at each value alone.
        sample : bool, default False
            Let "Overall" take the groups as a sample, as `heterogeneity` does.

        Returns
        -------
        DataFrame
            A row for each ``group``, or "Overall", and ``value``: the ``effect``, its
            ``se``, ``lower`` and ``upper``. They are NaN where a group cannot give
            them, as for a level that it lacks.

        See Also
        --------
        plot_profile

        Notes
        -----
        Each effect is a linear combination of slopes, as in `t_test`. The band holds at
        each value alone, and not for the whole curve. "Overall" weighs the groups anew
        at each value, so its differences need not add up.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> model = jico.from_formula("body_mass_g ~ sex", data, "species")
        >>> males = model.estimate_effects().profile("sex", values=["male"])
        >>> males["effect"].round().tolist()
        [675.0, 412.0, 805.0, 668.0]
        """
        data = self._data.hierarchical
        along = profile(data, self._of_variables, variable, values, reference, at)
        remarks = [*on_split(data, along.reasons), *on_extrapolation(data, along)]
        if checks.flag(sample, "sample"):
            remarks += self._take_as_sample(
                self._of_variables, along.estimates, *along.contrasts
            )
        _warn(remarks)
        g, i = np.nonzero(along.wanted.T)
        columns = along.estimates.take((i, g)).columns("effect", alpha)
        del columns["pvalue"]
        place = {
            "group": self._data.groups_and_overall[g],
            "value": label_index(along.values)[i],
        }
        return pd.DataFrame(place | columns)

    def summary(
        self, alpha: float = 0.05, *, top: int | None = None, labels: Labels = None
    ) -> Summary:
        """Give each variable's verdict, with its slope, its levels or its curve.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `overall`.
        top : int, optional
            How many predictors to list. By default up to 15.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.

        Returns
        -------
        Summary
        """
        top = 15 if top is None else checks.count(top, "top", minimum=1)
        return Summary(summarise_effects(self._display(alpha, labels), top))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        top: int | None = None,
        terms: Iterable[Hashable] | None = None,
        groups: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        standardized: bool = True,
        labels: Labels = None,
    ) -> Figure:
        """Draw a forest plot: each group's interval, and the overall one.

        A factor has its levels beneath it. Without ``ax``, a curve gets a panel. More
        than six groups are drawn as dots, which `plot_forest` names. A spectrum is
        drawn as bands along its wavelengths, unless ``top`` or ``terms`` is given.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        top : int, optional
            How many of the clearest predictors to draw. By default, as many as fit.
        terms : list of labels, optional
            The variables or columns to draw instead. They may be covariates.
        groups : list of group labels, optional
            The groups to draw. The overall slope is still that of all.
        alpha : float, default 0.05
            As in `overall`.
        standardized : bool, default True
            Draw the forest in within-group standard deviations of the response, for one
            such of a numeric term or for a change of level. False keeps the data's
            units, as curves always do.
        labels : dict, optional
            As in `summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.effects.plot import plot_effects

        return plot_effects(
            self._display(alpha, labels),
            ax,
            top=None if top is None else checks.count(top, "top", minimum=1),
            terms=terms,
            groups=groups,
            standardized=checks.flag(standardized, "standardized"),
        )

    def plot_forest(
        self,
        term: Hashable | Mapping[Hashable, float],
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Labels = None,
    ) -> Figure:
        """Draw one slope in every group, their population's mean and a new group's.

        The last two are those of `heterogeneity`. A group with too few rows for an
        error of its own is drawn hollow, with the error that it has there.

        Parameters
        ----------
        term : label, str or dict
            A column, a variable with one slope, or a contrast as in `t_test`.
        ax, alpha, labels
            As in `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.effects.plot import plot_forest

        display = self._display(alpha, labels)
        shown = display.term(term)
        _warn(on_sample(self._data, self._estimates, shown.sites))
        return plot_forest(display, shown, ax)

    def plot_profile(
        self,
        variable: Hashable,
        ax: Axes | None = None,
        *,
        values: Iterable[Any] | None = None,
        reference: Any = None,
        at: Mapping[Hashable, Any] | None = None,
        groups: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        labels: Labels = None,
    ) -> Figure:
        """Draw a `profile`: curves with their bands, or levels with their intervals.

        Unless ``values`` are given, a group whose range lacks the reference is drawn
        from its own nearest value, which a dot marks on the overall curve.

        Parameters
        ----------
        variable : column label
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        values, reference, at
            As in `profile`.
        groups, alpha, labels
            As in `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.effects.plot import plot_profile

        display = self._display(alpha, labels)
        data = self._data.hierarchical
        along = profile(data, self._of_variables, variable, values, reference, at)
        beyond = () if values is None else on_extrapolation(data, along)
        _warn([*on_split(data, along.reasons), *beyond])
        return plot_profile(display, along, ax, groups)

    def _display(self, alpha: float, labels: Labels) -> Display:
        return Display(Names(self._data, labels), self._of_variables, _checked(alpha))

    def _meta_analysis(self, moderators: Floats | None) -> MetaAnalysis:
        data = self._data
        estimates = self._estimates
        sites = MetaAnalysis.of(estimates.sampled_slopes, moderators)
        _warn([*on_zero(data, estimates), *on_sample(data, estimates, sites)])
        return sites

    def _take_as_sample(
        self,
        effects: EffectEstimates,
        estimates: Estimates,
        columns: Ints,
        contrasts: Floats,
    ) -> list[Remark]:
        """Put the population's mean in the place of the groups'. Give any cautions."""
        sites = MetaAnalysis.of(effects.as_sample(columns, contrasts))
        # A profile is 0 at its reference, in the population too.
        changes = contrasts.any(axis=1)
        estimates.put(np.s_[changes, -1], sites.mean.take(changes))
        return list(on_sample(self._data, self._estimates, sites))

    def _by_group(self, values: Any) -> pd.DataFrame:
        """Label an array of terms by groups, less any last column for their mean."""
        terms, groups = self._data.design.labels.copy(), self._data.design.groups.copy()
        return pd.DataFrame(values[:, : len(groups)], terms, groups, copy=True)


def _checked(alpha: float) -> float:
    return checks.share(alpha, "alpha", example=0.05)


def _warn(remarks: Iterable[Remark]) -> None:
    if text := " ".join(map(str, remarks)):
        warn(text, "DataWarning")


def _judged(verdicts: Verdicts) -> dict[str, Any]:
    return {
        "pvalue_differs": verdicts.tests.pvalue_differs,
        "adjusted": verdicts.adjusted,
        "adjusted_differs": verdicts.adjusted_differs,
        "reading": verdicts.readings,
    }


def run_effects(
    data: Data, source: Source, kind: str, correction: object, method: Method
) -> Effects:
    """Check that the data can give effects, and estimate them."""
    correction = checked_correction(correction)
    if kind == "marginal" and method == "mixed":
        raise ValueError(
            "Marginal slopes always come from least squares, so method='mixed' is for "
            "kind='partial' alone."
        )
    refuse_huge_columns(data)
    if isinstance(source, MomentSource):
        if data.clustered:
            raise data.lacks("estimate_effects() with clusters")
        if data.weighted:
            # The errors under sampling weights need X'W²X, which moments do not hold.
            raise data.lacks("estimate_effects() with weights")
    elif data.n_imputed and data.rows.filled is None:
        raise Refusal(
            "estimate_effects() must know which values were imputed, and files before "
            "format 3 do not say. Build the model from the data again."
        )
    asked = data, source, method if kind == "partial" else None, correction
    estimates = EffectEstimates(*asked)
    if data.recoding is not None:
        estimates = EffectEstimates(*asked, as_written=estimates)
    _warn(cautions(Names(data.hierarchical, None), estimates))
    return Effects(data, estimates)


def checked_correction(correction: object) -> str:
    """Refuse anything but the name of a method of ``multipletests``."""
    from jicostats._base.lazy_statsmodels import corrected

    try:
        if correction != "holm":
            corrected([0.5], str(correction))
    except ValueError:
        raise ValueError(
            "correction must be a method of statsmodels' multipletests, such as "
            f"'holm', 'bonferroni' or 'fdr_bh', got {correction!r}."
        ) from None
    return str(correction)
