"""The plots of a fit. Each imports matplotlib when it is called."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from jicostats._base import checks
from jicostats._core.fit import Fit
from jicostats._inference.calibration import HeldOutRows, hold_out
from jicostats._inference.resampling import Draws
from jicostats._report.names import Labels, Names
from jicostats._report.summary import held_out_frame
from jicostats._results.bootstrap import Bootstrap
from jicostats._selection.estimate import Estimate
from jicostats._sources.data import Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots:
    """The plotting methods of a fit."""

    _data: Data
    _estimate: Estimate
    _fit: Fit

    @cached_property
    def _held_out(self) -> HeldOutRows:
        return hold_out(self._data.rows, self._estimate)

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
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.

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
        codes = None if groups is None else self._codes(groups)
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
        codes = self._codes(groups)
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
        data = self._labelled(labels)
        return plot_decomposition(data, self._fit, self._codes(groups), top, part)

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
        from jicostats._plots.diagnostics import plot_scores

        return plot_scores(
            self._labelled(labels), self._fit, self._codes(groups), x, y, ax
        )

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
        groups : list of group labels, optional
            The groups to draw. By default, all.
        alpha : float, default 0.01
            As in `Influence.summary_frame`.
        labels : dict, optional
            Names for the reader, by those of columns, levels and groups in the data.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._plots.diagnostics import plot_diagnostics

        alpha = checks.share(alpha, "alpha", example=0.01)
        count = len(self._data.need("plot_diagnostics()").y)
        residuals = self._held_out.residuals(count)
        data = self._labelled(labels)
        return plot_diagnostics(data, self._fit, residuals, self._codes(groups), alpha)

    def _labelled(self, labels: Labels) -> Data:
        """Return the data under the reader's names, if any are given."""
        if labels is None:
            return self._data
        names = Names(self._data, labels)
        design = names.data.design
        groups = design.groups.rename(names.of(self._data.design.groups.name))
        return replace(names.data, design=replace(design, groups=groups))

    def _codes(self, groups: object) -> list[int]:
        """Find the groups to draw by their labels in the data."""
        from jicostats._plots.groups import chosen

        return chosen(self._data, groups)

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
