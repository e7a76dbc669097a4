"""Residuals of the fit and of held-out rows, and the rows' distances, by group."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from jicostats._base.arrays import Floats
from jicostats._core.fit import Fit
from jicostats._inference.components import ranked
from jicostats._inference.distances import Limits, distances
from jicostats._plots import canvas
from jicostats._plots.groups import INK, Style, chosen, cloud, colour, dots
from jicostats._plots.labels import plain
from jicostats._sources.data import Data

_GUIDE: Style = {"color": INK, "linewidth": 0.8, "zorder": 3}
_NAMED = 5  # A panel names at most this many rows.
_LARGE_RESIDUAL = 4  # A row is named beyond this many robust standard deviations.


def plot_diagnostics(
    data: Data, fit: Fit, held_out: Floats, labels: object, alpha: float
) -> Figure:
    """Draw four scatter plots, and boxes by group that also serve as their legend."""
    rows, codes = data.need("plot_diagnostics()"), chosen(data, labels)
    fitted = fit.slopes.parts(rows.X, rows.codes).sum(axis=1)
    far = distances(fit, rows.X, rows.codes)
    limits = Limits.of(far, rows.codes, len(fit.individual)).at(alpha)[rows.codes]
    far = far / np.where(limits == 0, np.inf, limits)
    far[:, 0] **= 0.5
    names, members = data.design.groups, data.rows.by_group()
    drawn = np.concatenate([members[g] for g in codes])

    few = len(codes) <= 5
    figure = canvas.new_figure(5.6 if few else 8.2)
    if few:
        axes = figure.subplot_mosaic("ors;hdd", width_ratios=(5, 5, 1 + len(codes) / 2))
    else:
        axes = figure.subplot_mosaic("or;hd;ss", height_ratios=(4, 4, 3))
    points = {
        "o": (
            fitted,
            rows.y,
            "Fitted",
            f"Observed {plain(data.design.response, 24)}",
        ),
        "r": (fitted, rows.y - fitted, "Fitted", "Residual"),
        "h": (
            rows.y - held_out,
            held_out,
            "Held-out prediction",
            "Held-out residual",
        ),
        "d": (
            far[:, 0],
            far[:, 1],
            "Score distance $T$ / limit",
            "Orthogonal distance / limit",
        ),
    }
    for key, (x, y, across, up) in points.items():
        for g in codes:
            cloud(axes[key], x[members[g]], y[members[g]], g, names[g], len(drawn))
        axes[key].set(xlabel=across, ylabel=up)
    both = np.concatenate([fitted[drawn], rows.y[drawn]])
    axes["o"].plot(*[[both.min(), both.max()]] * 2, **_GUIDE)
    for key in "rh":
        axes[key].axhline(0, **_GUIDE)
    axes["d"].plot([0, 1, 1], [1, 1, 0], linestyle="--", **_GUIDE)

    large = np.zeros(len(fitted))
    for g in codes:
        size = np.nan_to_num(np.abs(held_out[members[g]]))
        large[members[g]] = size / (
            _LARGE_RESIDUAL * np.median(size) / 0.6745 or np.inf
        )
    for key, excess in (("h", large), ("d", np.nan_to_num(far).max(axis=1))):
        worst = drawn[ranked(excess[drawn] * (excess[drawn] > 1), _NAMED)]
        _name_rows(
            axes[key], points[key][0][worst], points[key][1][worst], data.index[worst]
        )
    scored = {g: held_out[members[g]][~np.isnan(held_out[members[g]])] for g in codes}
    _boxes(axes["s"], scored, list(names[codes]))
    for ax in axes.values():
        canvas.unboxed(ax).tick_params(labelsize="small")
    return figure


def _name_rows(ax: Axes, x: Floats, y: Floats, names: Iterable[object]) -> None:
    """Write names beside points, towards the middle and clear of each other."""
    ax.autoscale_view()
    taken: list[Floats] = []
    for point, name in zip(zip(x, y, strict=True), names, strict=True):
        spot = ax.transLimits.transform(point)
        side = -1 if spot[0] > 0.7 else 1
        step = 0.05 if spot[1] < 0.5 else -0.05
        spot += [0.04 * side, 0]
        while any((np.abs(spot - other) < [0.15, 0.049]).all() for other in taken):
            spot[1] += step
        taken.append(spot)
        ax.annotate(
            plain(name, 16),
            point,
            tuple(spot),
            textcoords="axes fraction",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="x-small",
            arrowprops={"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0},
        )


def _boxes(ax: Axes, residuals: dict[int, Floats], labels: list[object]) -> None:
    ax.set_ylabel("Held-out residual")
    for place, (g, values) in enumerate(residuals.items()):
        line = {"color": colour(g)}
        ax.boxplot(
            values,
            positions=[place],
            widths=0.6,
            patch_artist=True,
            showcaps=False,
            manage_ticks=False,
            boxprops={"facecolor": to_rgba(colour(g), 0.55), "edgecolor": colour(g)},
            whiskerprops=line,
            medianprops={"color": INK},
            flierprops=dots(g, labels[place]) | {"markerfacecolor": colour(g), "ms": 3},
        )
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    step = 1 + len(labels) // 45
    names = [plain(label, 18) for label in labels[::step]]
    slanted: Style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    short = max(map(len, names)) <= 3
    ax.set_xticks(np.arange(len(labels))[::step], names, **({} if short else slanted))
    ax.set_xlim(-0.6, len(labels) - 0.4)
