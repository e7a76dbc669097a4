"""Observed against fitted values, and the residuals, by group."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._plots import canvas
from jicostats._plots.groups import INK, Style, cloud, colour, dots
from jicostats._plots.labels import plain
from jicostats._sources.data import Data

_GUIDE: Style = {"color": INK, "linewidth": 0.8, "zorder": 3}


def plot_diagnostics(data: Data, fit: Fit) -> Figure:
    """Draw two scatter plots, and boxes by group that also serve as their legend."""
    sample, labels = data.need("plot_diagnostics()"), data.design.groups
    fitted = fit.slopes.parts(sample.X, sample.codes).sum(axis=1)
    resid, members = sample.y - fitted, data.rows.by_group()

    few = len(labels) <= 5
    figure = canvas.new_figure(2.9 if few else 6.4)
    if few:
        axes = figure.subplot_mosaic("ors", width_ratios=(5, 5, 1 + len(labels) / 2))
        axes["s"].sharey(axes["r"])
        axes["s"].tick_params(labelleft=False)
    else:
        axes = figure.subplot_mosaic("or;ss", height_ratios=(4, 3))
        axes["s"].set_ylabel("Residual")
    observed, residual, spread = (canvas.unboxed(axes[key]) for key in "ors")

    for g, rows in enumerate(members):
        cloud(observed, fitted[rows], sample.y[rows], g, labels[g], len(fitted))
        cloud(residual, fitted[rows], resid[rows], g, labels[g], len(fitted))
    ends = [min(fitted.min(), sample.y.min()), max(fitted.max(), sample.y.max())]
    observed.plot(ends, ends, **_GUIDE)
    observed.set(xlabel="Fitted", ylabel=f"Observed {plain(data.design.response, 24)}")
    residual.axhline(0, **_GUIDE)
    residual.set(xlabel="Fitted", ylabel="Residual")
    _boxes(spread, [resid[rows] for rows in members], list(labels))
    for ax in axes.values():
        ax.tick_params(labelsize="small")
    return figure


def _boxes(ax: Axes, residuals: list[Floats], labels: list[object]) -> None:
    for g, values in enumerate(residuals):
        line = {"color": colour(g)}
        ax.boxplot(
            values,
            positions=[g],
            widths=0.6,
            patch_artist=True,
            showcaps=False,
            manage_ticks=False,
            boxprops={"facecolor": to_rgba(colour(g), 0.55), "edgecolor": colour(g)},
            whiskerprops=line,
            medianprops={"color": INK},
            flierprops=dots(g, labels[g]) | {"markerfacecolor": colour(g), "ms": 3},
        )
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    step = 1 + len(labels) // 45
    names = [plain(label, 18) for label in labels[::step]]
    slanted: Style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    short = max(map(len, names)) <= 3
    ax.set_xticks(np.arange(len(labels))[::step], names, **({} if short else slanted))
    ax.set_xlim(-0.6, len(labels) - 0.4)
