"""Each group's slope on the others' score, and which groups resemble each other."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicostats._assess.cross_prediction.evidence import CrossEvidence
from jicostats._base.arrays import Floats, Ints
from jicostats._inference.components import thinned, ward_order
from jicostats._plots import canvas
from jicostats._plots.groups import group_names, ink
from jicostats._plots.labels import level_of, plain
from jicostats._sources.data import Data

# There is room for the names of this many groups, and for the numbers of so many.
_NAMED = 30
_NUMBERED = 7
# Slopes that lie further from 0 are drawn on an axis with logarithmic ends.
_FURTHEST = 6


@canvas.drawing()
def plot_cross_prediction(data: Data, evidence: CrossEvidence, alpha: float) -> Figure:
    """Draw the slopes, and the matrix in the same order of groups."""
    matrix = np.nan_to_num(evidence.matrix)
    order = ward_order(matrix + matrix.T, np.eye(len(matrix)))
    figure = canvas.new_figure(2.6 + 0.11 * min(len(order), _NAMED))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 3])
    draw_cross_slopes(canvas.unboxed(left), evidence, order, alpha)
    left.set_title("From all the others", fontsize="medium")
    # A column is a source, so that each row is about the same group in both panels.
    _draw_matrix(right, evidence.matrix[np.ix_(order, order)].T)
    right.set_title("From one group", fontsize="medium")
    named = thinned(len(order), _NAMED)
    names = [plain(name) for name in group_names(data.design.groups[order[named]])]
    size = "small" if len(named) <= 15 else "x-small"
    left.set_yticks(named, names, fontsize=size)
    left.set_ylabel("Tried on")
    upright = sum(map(len, names)) > 36
    right.set_xticks(named, names, fontsize=size, rotation=90 * upright)
    right.set_xlabel("Learnt from")
    return figure


def draw_cross_slopes(
    ax: Axes, evidence: CrossEvidence, order: Ints, alpha: float
) -> None:
    """Draw a row for each of these groups, from the top, with lines at 0 and 1."""
    slope, lower, upper = evidence.slopes.with_bounds(alpha)[:, order]
    rows = np.arange(len(order))
    size = 4.5 if len(order) <= _NAMED else 2
    ax.hlines(rows, lower, upper, color=ink(ax), linewidth=size / 4)
    ax.plot(slope, rows, "o", color=ink(ax), markersize=size)
    ax.axvline(0, color=ink(ax, 0.45), linewidth=0.8, zorder=1)
    ax.axvline(1, color=ink(ax, 0.45), linewidth=0.8, linestyle=":", zorder=1)
    if np.nanmax(np.abs([*lower, *upper, 0])) > _FURTHEST:
        ax.set_xscale("symlog", linthresh=1)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.locator_params(axis="x", numticks=7)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel(f"Cross slope,\nwith {level_of(alpha)} interval")


def _draw_matrix(ax: Axes, matrix: Floats) -> None:
    limit = np.abs(np.nan_to_num(matrix)).max(initial=0.3)
    image = ax.imshow(
        matrix, cmap=canvas.SIGNED, vmin=-limit, vmax=limit, aspect="auto"
    )
    ax.figure.colorbar(image, ax=ax, label="Correlation", aspect=30)
    ax.tick_params(length=0)
    if len(matrix) <= _NUMBERED:
        for row, column in np.argwhere(~np.isnan(matrix)):
            value = matrix[row, column]
            hue = "white" if abs(value) > 0.6 * limit else "black"
            text = f"{value:.2f}".replace("-", "\N{MINUS SIGN}")
            ax.text(
                column, row, text, color=hue, ha="center", va="center", size="small"
            )
