"""A fitted model: the results of the paper's estimator, and of the regularised one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.messages import listing
from jicostats._base.parallel import Progress, Runner
from jicostats._base.warn import warn
from jicostats._design.design import NewRows
from jicostats._inference import variance
from jicostats._inference.calibration import (
    Calibration,
    HeldOutRows,
    calibrate,
    hold_out,
)
from jicostats._inference.components import transform
from jicostats._inference.distances import Limits, distances
from jicostats._inference.new_groups import leave_out_group
from jicostats._inference.resampling import Draws, Resampling, resample
from jicostats._methods.continuum import ContinuumMethod
from jicostats._methods.regularized import RegularizedMethod, is_reweighted, strengths
from jicostats._report.formats import Summary
from jicostats._report.names import Labels, Names, chosen
from jicostats._report.summary import held_out_frame, summarise_fit
from jicostats._results.bootstrap import Bootstrap
from jicostats._results.components import (
    Components,
    Decomposition,
    decompose,
    tidy_effects,
)
from jicostats._results.cross_validation import CrossValidation
from jicostats._results.diagnostics import Identifiability, Influence
from jicostats._results.linear import LinearResults
from jicostats._selection.estimate import Estimate, Method
from jicostats._sources.data import Data
from jicostats._storage.archive import PathLike
from jicostats._storage.results import save_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jicostats._api.model import JICO


class JICOResults(LinearResults):
    """A fitted JICO model, as `JICO.fit` returns it.

    Everything is labelled with the data's own column names, groups and index, and is
    a copy that can be changed freely.

    Examples
    --------
    >>> import jicostats as jico
    >>> data = jico.datasets.load("adas_synthetic")
    >>> res = jico.from_formula("adas ~ .", data, groups="dx").fit()
    >>> res.decompose().A["AD"].shape
    (145, 93)
    >>> res.check_identifiability().passed
    True
    """

    _method: ClassVar[Method] = ContinuumMethod()

    def __init__(self, data: Data, estimate: Estimate, model: JICO | None) -> None:
        super().__init__(data, estimate.fit.slopes)
        self._estimate = estimate
        self._fit = estimate.fit
        self._model = model

    def __repr__(self) -> str:
        individual = self._method.shown_settings(self._estimate)["individual_rank"][1]
        return (
            f"<JICOResults of {self._data.design.response!r}: gamma={self.gamma:g}, "
            f"joint_rank={self.joint_rank}, individual_rank={individual}>"
        )

    @property
    def model(self) -> JICO:
        """The model that was fitted."""
        if self._model is None:
            raise self._data.lacks("model")
        return self._model

    @property
    def gamma(self) -> float:
        """γ: 0 is least squares, 1 is PLS and infinity is principal components."""
        return self._fit.gamma

    @property
    def joint_rank(self) -> int:
        """K, the number of joint directions reached."""
        return len(self._fit.joint.alpha)

    @property
    def individual_rank(self) -> pd.Series[int]:
        """K_g, the number of individual directions reached in each group."""
        ranks = [len(directions.alpha) for directions in self._fit.individual]
        return pd.Series(ranks, self._data.design.groups.copy(), name="individual_rank")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return int(self._slopes.sizes.sum())

    @property
    def group_sizes(self) -> pd.Series[int]:
        """The number of rows used in each group."""
        groups = self._data.design.groups.copy()
        return pd.Series(self._slopes.sizes, groups, name="n", copy=True)

    @property
    def converged(self) -> bool:
        """Whether the criteria settled within ``maxiter`` sweeps."""
        return self._fit.converged

    @property
    def n_iter(self) -> int:
        """The number of sweeps made."""
        return self._fit.n_iter

    @property
    def rsquared(self) -> float:
        """R² about the overall mean, which credits intercepts and covariates too.

        Without centring it is about zero, as in statsmodels.
        """
        return variance.rsquared(self._fit, within=False)

    @property
    def rsquared_within(self) -> float:
        """R² of what each group's mean and covariates leave: the predictors' share."""
        return variance.rsquared(self._fit, within=True)

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted values, in the order of the data."""
        self._data.need("fittedvalues")
        return self.predict()

    @property
    def resid(self) -> pd.Series[float]:
        """The response less the fitted values."""
        y = self._data.need("resid").y
        return -self.predict() + y

    @property
    def ssr(self) -> float:
        """The sum of the squared residuals, each times its weight if there are any."""
        if not self._data.weighted:
            return float(variance.response_parts(self._fit)[:, 2].sum())
        weights = self._data.need("With weights, ssr").weights
        assert weights is not None
        return float(weights @ self.resid.to_numpy() ** 2)

    @property
    def joint(self) -> Components:
        """The joint components: W, U, S and α."""
        return Components(self._data, self._fit, None)

    @property
    def individual(self) -> dict[Hashable, Components]:
        """The individual components of each group: W_g, U_g, T_g and α_g."""
        groups = enumerate(self._data.design.groups)
        return {label: Components(self._data, self._fit, g) for g, label in groups}

    @property
    def cv(self) -> CrossValidation | None:
        """The held-out errors of all candidates, or None if nothing was tuned."""
        tuning = self._estimate.tuning
        if tuning is None:
            return None
        return CrossValidation(self._data, self._estimate, tuning, self)

    def decompose(self) -> Decomposition:
        """Split the predictors into X = J + A + E, and the response likewise.

        Returns
        -------
        Decomposition

        See Also
        --------
        explained_variance, plot_decomposition

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.decompose().J["Gentoo"].shape
        (119, 3)
        """
        return decompose(self._data, self._fit)

    def explained_variance(self) -> pd.DataFrame:
        """Return the joint, individual and residual shares of the variance of X and y.

        The shares are of the sums of squares after centring and scaling, and add up
        to 1. The joint share of y is 1 - ‖y_g - S_g α‖² / ‖y_g‖². It is negative in a
        group that the shared coefficients fit worse than its own mean does.

        Returns
        -------
        DataFrame
            A row per group and one ``"Overall"``. The columns have two levels:
            ``"X"`` or ``"y"``, then ``"joint"``, ``"individual"`` or ``"residual"``.
        """
        index = self._data.groups_and_overall
        columns = pd.MultiIndex.from_product([["X", "y"], variance.PARTS])
        shares = variance.shares(self._fit).reshape(len(index), -1)
        return pd.DataFrame(shares, index, columns)

    def check_identifiability(self) -> Identifiability:
        """Check the conditions under which the split into J and A is unique.

        Returns
        -------
        Identifiability

        See Also
        --------
        decompose

        Notes
        -----
        The conditions are those of the paper's Lemma 1 and Corollary 1. A unique split
        need not be the true one.

        References
        ----------
        Wang, Wang, Li, Shen and Liu (2024). Joint and individual component regression.
        Journal of Computational and Graphical Statistics 33(3).

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.check_identifiability().passed
        True
        """
        return Identifiability(self._data, self._estimate)

    def transform(self, data: Any, groups: Any = None) -> pd.DataFrame:
        """Return the joint and individual scores of new rows.

        Parameters
        ----------
        data, groups
            As in `predict`.

        Returns
        -------
        DataFrame
            Columns ``joint1``, … and ``individual1``, …. Individual scores are on the
            directions of the row's own group, and NaN beyond that group's rank.
        """
        rows = self._rows("transform()", data, groups)
        names, scores = transform(self._fit, rows)
        return pd.DataFrame(scores, rows.index, names)

    def get_influence(self, data: Any = None, groups: Any = None) -> Influence:
        """Measure how far rows lie from the others of their group, to find outliers.

        The first call cross-validates the fitted settings, which costs ten fits.

        Parameters
        ----------
        data, groups
            As in `predict`. By default, the rows of the fit.

        Returns
        -------
        Influence

        See Also
        --------
        plot_diagnostics

        Notes
        -----
        The limits come from observed distances, since those of the F distribution fail
        with more predictors than rows.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> int(res.get_influence().summary_frame()["outside"].sum())
        1
        """
        rows = self._rows("get_influence()", data, groups)
        if data is None:
            residuals = self._held_out.residuals(len(rows.X))
            return Influence(rows, self._fit, None, residuals)
        if self._limits is None:
            raise self._data.lacks("get_influence()")
        return Influence(rows, self._fit, self._limits, None)

    def leave_group_out(
        self, *, n_jobs: int | None = None, progress: Progress = "auto"
    ) -> pd.DataFrame:
        """Ask whether the shared slopes would serve a new group.

        Each group is predicted by a model without individual parts, tuned and fitted
        on the other groups with this fit's estimator. A cluster that also has rows in
        other groups is kept out of the fit that predicts it.

        Parameters
        ----------
        n_jobs, progress
            As in `JICO.fit_cv`.

        Returns
        -------
        DataFrame
            For each group: its ``n`` rows; ``qsquared`` about its own means and
            covariates, and in its own units if each group has a scale; and ``offset``,
            the mean of observed less predicted for a user who lacks those means, as
            with ``predict(unseen="joint")``.

        See Also
        --------
        JICO.cross_predict : Whether the others' pattern holds in each group.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.leave_group_out()["qsquared"].round(2).tolist()
        [0.59, 0.27, 0.67]
        """
        rows = self._data.need("leave_group_out()")
        runner = Runner(n_jobs, progress)
        if rows.n_groups < 2:
            raise ValueError(
                "leave_group_out() needs two groups or more. Give groups=."
            )
        search = self._method.joint_only_search(self._estimate)
        task = partial(leave_out_group, rows, search, self._estimate.seed)
        figures = list(runner.map(task, range(rows.n_groups), "Groups", rows.shape))
        frame = pd.DataFrame(
            figures, self._data.design.groups.copy(), ["qsquared", "offset"]
        )
        frame.insert(0, "n", self._slopes.sizes)
        return frame

    def bootstrap(
        self,
        n_boot: int = 1000,
        *,
        method: Resampling = "auto",
        seed: int = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> Bootstrap:
        """Refit on rows resampled within groups, at the same settings.

        The estimates are shrunken, so the result shows their stability. Its intervals
        need not cover the true coefficients: for that, use `JICO.estimate_effects`.

        Parameters
        ----------
        n_boot : int, default 1000
            The number of resamples. With ``clusters``, whole clusters are drawn.
        method : {"auto", "replace", "subsample"}, default "auto"
            "replace" is the classical bootstrap. It understates the spread where a
            group has fewer than about two rows per predictor. There "auto" takes
            "subsample", which leaves out 10% of each group and scales up the changes.
        seed, n_jobs, progress
            As in `JICO.fit_cv`.

        Returns
        -------
        Bootstrap

        See Also
        --------
        JICO.estimate_effects : Confidence intervals of the true slopes.

        Notes
        -----
        The intervals show how steady a shrunken slope is, and are no evidence of an
        effect. Leaving out a tenth of the rows is the delete-d jackknife.

        References
        ----------
        Shao and Wu (1989). A general theory for jackknife variance estimation. Annals
        of Statistics 17, 1176-1197.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("penguins")
        >>> formula = "body_mass_g ~ sex + bill_depth_mm + flipper_length_mm"
        >>> res = jico.from_formula(formula, data, "species").fit_regularized()
        >>> res.bootstrap(20).bse.shape
        (4, 3)
        """
        rows = self._data.need("bootstrap()")
        n_boot = checks.count(n_boot, "n_boot", minimum=2)
        seed = checks.count(seed, "seed", minimum=0)
        runner = Runner(n_jobs, progress)
        draws = resample(rows, self._estimate, n_boot, method, seed, runner)
        return Bootstrap(self._data, self._estimate, draws, self.model._test_pair)

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the effects, with a row for each group and predictor.

        Returns
        -------
        DataFrame
            ``group`` and ``term``; the ``slope``, which is ``joint`` plus
            ``individual``; ``std_effect``, the slope in pooled within-group standard
            deviations; and ``vip``, the variable importance in projection, whose mean
            square is 1 in each group.
        """
        return tidy_effects(self._data, self._fit)

    def summary(
        self, *, top: int | None = None, labels: Labels = None, title: str | None = None
    ) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        top : int, optional
            How many of the strongest predictors to list for the joint part and for each
            group. By default up to five, and fewer per group when groups are many.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.
        title : str, optional
            The title of the first table.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook.
        """
        if not isinstance(title, str | None):
            raise TypeError(f"title must be text, got {title!r}.")
        data = self._labelled(labels)
        return Summary(summarise_fit(data, self._estimate, top, title))

    def plot_split(
        self,
        *,
        groups: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot each group's Q² with its interval, beside what simpler models reach.

        These are ``total``, ``joint_only`` and ``own_only`` of ``cv.summary_frame()``.
        Below 0, a group is predicted worse than by its mean.

        Parameters
        ----------
        groups : list of group labels, optional
            The groups to draw, in this order. By default all, the best first.
        alpha : float, default 0.05
            The intervals have the level 1 - alpha.
        ax, labels
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.split import plot_split

        tuning = self._estimate.tuning
        if tuning is None or tuning.qsquared is None:
            raise ValueError(
                "plot_split() needs the Q² of a tuned fit, and this one has none. Fit "
                "again with a setting left out, or use fit_regularized()."
            )
        alpha = checks.share(alpha, "alpha", example=0.05)
        data = self._labelled(labels)
        frame = held_out_frame(data, self._estimate, alpha)
        codes = None if groups is None else chosen(self._data, groups)
        return plot_split(data, frame, codes, alpha, ax)

    def plot_coefficients(
        self,
        *,
        top: int = 15,
        bootstrap: Bootstrap | None = None,
        alpha: float = 0.05,
        kind: Literal["auto", "dots", "curves", "heatmap"] = "auto",
        groups: Iterable[Hashable] | None = None,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot the joint effects, and each group's joint plus individual ones.

        Effects are slopes in pooled within-group standard deviations of the predictor
        and of the response, as in `summary`. With ``scale="within"`` they are in each
        group's own.

        Parameters
        ----------
        top : int, default 15
            How many predictors to draw, unless they are a spectrum: those with the
            largest effects.
        bootstrap : Bootstrap, optional
            From `bootstrap` of this fit, to draw its intervals. They show how steady
            the fit is, and not that a group has an effect: for that, see
            `Effects.plot`.
        alpha : float, default 0.05
            As in `Bootstrap.conf_int`.
        kind : {"auto", "dots", "curves", "heatmap"}, default "auto"
            Curves run over all predictors. "auto" takes them for a spectrum: 30 or more
            names that are evenly spaced numbers, like ``1100`` or ``nm1100``. It
            takes a heatmap beyond 6 groups, or 10 for a spectrum. In a new figure, a
            second panel under the curves has the groups' differences from the joint.
        groups : list of group labels, optional
            The groups to draw. By default, all.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.coefficients import plot_coefficients

        top = checks.count(top, "top", minimum=1)
        alpha = checks.share(alpha, "alpha", example=0.05)
        data = self._labelled(labels)
        codes = chosen(self._data, groups)
        draws = self._draws(bootstrap)
        return plot_coefficients(data, self._fit, codes, kind, top, draws, alpha, ax)

    def plot_cv(self, *, ax: Axes | None = None) -> Figure:
        """Plot the held-out error against a = γ / (γ + 1), a curve per pair of ranks.

        A star marks the choice. If γ was given, the error is drawn against the joint
        rank.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.cv import plot_cv

        return plot_cv(self._estimate.tuning, ax)

    def plot_decomposition(
        self,
        *,
        top: int = 6,
        groups: Iterable[Hashable] | None = None,
        part: Literal["both", "joint", "individual"] = "both",
        labels: Labels = None,
    ) -> Figure:
        """Plot heatmaps of J_g beside A_g for each group, on one colour scale.

        Rows and columns are ordered by Ward clustering of J_g, or of A_g at a joint
        rank of 0. A spectrum keeps the order of its columns, and a part of rank 0 is
        left out. Of larger data, an evenly spaced 1,000 rows per group and 2,000
        columns are drawn. Beyond 8 groups each gets a single row, with the root mean
        square of each column; name a few in ``groups`` to see their rows.

        Parameters
        ----------
        top : int, default 6
            How many predictors to name on each side: under J those whose columns are
            largest, and under A those whose size varies most between the groups.
            That is no test of whether the slopes differ.
        groups : list of group labels, optional
            The groups to draw and to compare. By default, all.
        part : {"both", "joint", "individual"}, default "both"
            One part alone has its own colour scale, and a named line for each of up to
            160 predictors. `Decomposition.summary_frame` lists any number of them.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.decomposition import plot_decomposition

        top = checks.count(top, "top", minimum=1)
        checks.one_of(part, ["both", "joint", "individual"], what="part")
        self._data.need("plot_decomposition()")
        codes = chosen(self._data, groups)
        return plot_decomposition(self._labelled(labels), self._fit, codes, top, part)

    def plot_scores(
        self,
        *,
        x: str | None = None,
        y: str | None = None,
        groups: Iterable[Hashable] | None = None,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot the rows on two components, by group.

        Parameters
        ----------
        x, y : str, optional
            A column of `transform`, or ``"response"``. By default ``"joint1"`` and
            ``"individual1"``. A fit that lacks one of them takes its next component,
            or else the response.
        groups, ax, labels
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.diagnostics import plot_scores

        codes = chosen(self._data, groups)
        return plot_scores(self._labelled(labels), self._fit, codes, x, y, ax)

    def plot_diagnostics(
        self,
        *,
        groups: Iterable[Hashable] | None = None,
        alpha: float = 0.01,
        labels: Labels = None,
    ) -> Figure:
        """Plot the residuals of the fit and of held-out rows, and the rows' distances.

        The distances are those of `get_influence`, each over its group's limit. Up to
        five rows beyond a limit are named by their index, and so are up to five whose
        held-out residual exceeds four of their group's robust standard deviations.

        Parameters
        ----------
        alpha : float, default 0.01
            As in `Influence.summary_frame`.
        groups, labels
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.diagnostics import plot_diagnostics

        self._data.need("plot_diagnostics()")
        codes = chosen(self._data, groups)
        influence = self.get_influence().summary_frame(alpha)
        return plot_diagnostics(self._labelled(labels), self._fit, influence, codes)

    def _labelled(self, labels: Labels) -> Data:
        """Return the data under the reader's names, if any are given."""
        if labels is None:
            return self._data
        names = Names(self._data, labels)
        design = names.data.design
        groups = design.groups.rename(names.of(self._data.design.groups.name))
        return replace(names.data, design=replace(design, groups=groups))

    def _draws(self, bootstrap: object) -> Draws | None:
        """Check that a bootstrap belongs to this fit, and return its resamples."""
        if bootstrap is None:
            return None
        remedy = "Pass what bootstrap() of these results returns."
        if not isinstance(bootstrap, Bootstrap):
            raise TypeError(
                f"bootstrap must be a Bootstrap, got {bootstrap!r}. {remedy}"
            )
        if not np.array_equal(bootstrap._draws.slopes.total, self._fit.slopes.total):
            raise ValueError(f"This bootstrap belongs to another fit. {remedy}")
        return bootstrap._draws

    @cached_property
    def _held_out(self) -> HeldOutRows:
        return hold_out(self._data.rows, self._estimate)

    # These two are learnt from the rows when first needed, or set from a saved file.
    @cached_property
    def _calibration(self) -> Calibration | None:
        if not self._data.has_rows:
            return None
        rows = self._data.rows
        return calibrate(rows, self._estimate, self._held_out, self._data.design)

    @cached_property
    def _limits(self) -> Limits | None:
        if not self._data.has_rows:
            return None
        rows = self._data.rows
        held = self._held_out
        return Limits.of(held.distances, rows.codes[held.rows], rows.n_groups)

    def _warn_of_gross_rows(self, rows: NewRows) -> None:
        if self._limits is None:
            return
        codes = np.where(rows.complete, rows.codes, -1)
        gross = self._limits.gross(distances(self._fit, rows.X, codes), codes)
        if gross.any():
            warn(
                "These rows lie far outside the data of their group, so neither their "
                "predictions nor their intervals can be trusted: "
                f"{listing(rows.index[gross])}. Check their values and their group, "
                "and see get_influence(data).",
                "DataWarning",
            )

    def _write(self, path: PathLike, data: Data) -> None:
        # Formats 1 and 2 did not keep the user's own folds, so that list can be empty.
        if data.has_rows and self._estimate.own_folds != []:
            # The rows in the file can give the calibration and the limits again.
            save_fit(path, data, self._estimate, None, None)
        else:
            save_fit(path, data, self._estimate, self._calibration, self._limits)


class RegularizedResults(JICOResults):
    """A regularised JICO model, as `JICO.fit_regularized` returns it.

    It is a `JICOResults` with other settings than ``gamma``. The joint part has one
    direction at most, and so has each group. Unlike in the paper's model, a group may
    have the joint direction at its own `strength`, and the scores are not orthogonal.
    ``individual_params`` holds all that a group departs from ``joint_params`` by, the
    difference in strength included.
    """

    _method = RegularizedMethod()
    _INSTEAD: ClassVar[dict[str, str]] = JICOResults._INSTEAD | {
        "gamma": "Its settings are joint_penalty, own_strength and individual_penalty."
    }

    def __repr__(self) -> str:
        shown = self._method.shown_settings(self._estimate).items()
        settings = ", ".join(f"{name}={value}" for name, (_, value) in shown)
        return f"<RegularizedResults of {self._data.design.response!r}: {settings}>"

    @property
    def gamma(self) -> NoReturn:
        """Absent: this estimator has penalties in its place."""
        raise AttributeError("gamma")

    @property
    def joint_penalty(self) -> float:
        """λ, the ridge penalty of the shared slopes; infinite if there are none."""
        return self._setting("joint_penalty")

    @property
    def own_strength(self) -> float:
        """t, how far each group moves from a common strength to its own."""
        return self._setting("own_strength")

    @property
    def individual_penalty(self) -> float:
        """μ, the ridge penalty of the groups' own slopes; infinite without any."""
        return self._setting("individual_penalty")

    @property
    def adaptive(self) -> bool:
        """Whether the predictors were reweighted by a step of adaptive ridge."""
        return is_reweighted(self._estimate)

    @property
    def strength(self) -> pd.Series[float]:
        """How strongly each group has the shared effect: 1 is as ``joint_params`` has.

        It is NaN without a joint part. The shared slopes are shrunken, so all groups
        may lie above 1. A group's own slopes move it too, even if `own_strength` is 0.
        It is fitted to the group's own rows: for an honest figure, with an interval,
        use `JICO.cross_predict`.
        """
        groups = self._data.design.groups.copy()
        return pd.Series(strengths(self._fit), groups, name="strength")

    def _setting(self, name: str) -> float:
        return float(getattr(self._estimate.settings, name)[0])


# Every estimator, by the name that files and the argument method= give it.
ESTIMATORS: dict[str, type[JICOResults]] = {
    results._method.name: results for results in (JICOResults, RegularizedResults)
}
