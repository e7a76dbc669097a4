"""The test errors of JICO and its rivals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicostats._assess.comparison.methods import BASELINES
from jicostats._base.arrays import Floats
from jicostats._plots import canvas
from jicostats._plots.groups import Style, dodged, dots, group_names, ink
from jicostats._plots.labels import legend, plain
from jicostats._report.tables import number


@canvas.drawing()
def plot_comparison(table: pd.DataFrame, se: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw a row per method, the best first.

    The frames have a column per group, and last the overall one. Groups differ in
    noise, so each column is divided by its lowest error.
    """
    order = np.argsort(table.iloc[:, -1].to_numpy(), kind="stable")
    table = table.iloc[order]
    overall_se = se.iloc[order, -1].to_numpy()
    lowest = table.where(table > 0).min().to_numpy()
    ratios = table.to_numpy() / lowest
    half_width = overall_se / lowest[-1]
    rows = np.arange(len(table))
    groups = table.columns[:-1]
    figure, ax = canvas.panel(ax, max(0.9 + 0.3 * len(rows), 2.5))

    overall = ratios[:, -1]
    right = _frame_ratios(ax, ratios, half_width)
    beyond = overall + np.nan_to_num(half_width) > right
    ends = (overall + side * half_width for side in (-1, 1))
    ax.hlines(
        rows[~beyond], *(end[~beyond] for end in ends), color=ink(ax), lw=1.2, zorder=3
    )
    style: Style = {"color": ink(ax), "markeredgecolor": ink(ax, 0), "zorder": 4}
    keys = list[Artist](ax.plot(overall, rows, "o", label="Overall, ± 1 SE", **style))
    if beyond.any():
        edge = np.full(beyond.sum(), right)
        style |= {"label": "Off the scale", "clip_on": False}
        keys += ax.plot(edge, rows[beyond], ">", **style)
    if len(groups) > 1:
        size = np.interp(len(groups), (4, 20), (4.5, 3))
        names = group_names(groups)
        for g, offset in enumerate(dodged(len(groups), 0.7)):
            style = dots(g, names[g]) | {"markersize": size, "alpha": 0.85}
            keys += ax.plot(ratios[:, g], rows + offset, **style)
    _name_methods(ax, table.iloc[:, -1])
    legend(ax, keys)
    return figure


def _frame_ratios(ax: Axes, ratios: Floats, half_width: Floats) -> float:
    """Fit the axis to the contenders, not to a failure. Return its right end."""
    overall = ratios[:, -1]
    spread = np.nan_to_num(half_width)
    right = min(np.nanmax(ratios), 3 * np.nanmedian(overall))
    # A method that is on the scale, or nearly so, has its whole interval there.
    for i in np.argsort(overall):
        if overall[i] <= 1.2 * right:
            right = max(right, overall[i] + spread[i])
    left = (overall - spread)[overall <= right].min(initial=1)
    canvas.span(ax, "x", left, right, 0.04)
    ax.axvline(1, color=ink(ax, 0.4), linewidth=0.6, zorder=1)
    ax.set_xlabel("Test MSE over that of the best method")
    return float(ax.get_xlim()[1])


def _name_methods(ax: Axes, errors: pd.Series[float]) -> None:
    """Give each row its name and overall error, and shade those of JICO."""
    names = [f"{plain(method)}  ({number(mse)})" for method, mse in errors.items()]
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set(ylim=(len(names) - 0.5, -0.5), ylabel="Method (overall test MSE)")
    ax.tick_params(axis="y", length=0)
    for row, label in enumerate(ax.get_yticklabels()):
        ax.axhline(row + 0.5, color=ink(ax, 0.12), linewidth=0.6, zorder=0.5)
        if errors.index[row] not in BASELINES:
            label.set_fontweight("bold")
            ax.axhspan(row - 0.5, row + 0.5, color=ink(ax, 0.05), linewidth=0, zorder=0)
