"""The rows as points: their scores, their residuals and their distances, by group."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from jicostats._base import checks
from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Fit
from jicostats._inference.components import ranked, transform
from jicostats._plots import canvas
from jicostats._plots.groups import Style, cloud, colour, dots, group_names, ink
from jicostats._plots.labels import apart, legend, plain
from jicostats._sources.data import Data

_NAMED = 5  # A panel names at most this many rows.
_LARGE_RESIDUAL = 4  # A row is named beyond this many robust standard deviations.

# Lengths are in printer's points. A name may stand in any of these directions from its
# point, with any of these gaps.
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_GAPS = np.array([5.0, 10, 16, 24, 34, 48, 64, 85])
_FONT_SIZE = 7
# The lengths of line that are as bad as: to cover a point; to meet a named point or its
# line; and to leave the axes or overlap another name.
_COVERING = 25
_CROSSING = 300
_FORBIDDEN = 1e4

_RESPONSE = "response"


@canvas.drawing()
def plot_diagnostics(
    data: Data, fit: Fit, influence: pd.DataFrame, codes: list[int]
) -> Figure:
    """Draw four scatter plots, and boxes by group that also serve as their legend."""
    rows = data.rows
    fitted = fit.slopes.parts(rows.X, rows.codes).sum(axis=1)
    held_out = influence["resid_heldout"].to_numpy()
    far = influence[["score_distance", "orthogonal_distance"]].to_numpy()
    limits = influence[["score_limit", "orthogonal_limit"]].to_numpy()
    far = far / np.where(limits == 0, np.inf, limits)
    far[:, 0] **= 0.5
    names = group_names(data.design.groups)
    members = data.rows.by_group()
    drawn = np.concatenate([members[g] for g in codes])

    few = len(codes) <= 5
    figure = canvas.new_figure(5.6 if few else 8.2)
    if few:
        axes = figure.subplot_mosaic("ors;hdd", width_ratios=(5, 5, 1 + len(codes) / 2))
    else:
        axes = figure.subplot_mosaic("or;hd;ss", height_ratios=(4, 4, 3))
    points = {
        "o": np.column_stack([fitted, rows.y]),
        "r": np.column_stack([fitted, rows.y - fitted]),
        "h": np.column_stack([rows.y - held_out, held_out]),
        "d": far,
    }
    for key, xy in points.items():
        for g in codes:
            cloud(axes[key], xy[members[g]], g, names[g], len(drawn))
    axes["o"].set(xlabel="Fitted", ylabel=f"Observed {plain(data.design.response, 24)}")
    axes["r"].set(xlabel="Fitted", ylabel="Residual")
    axes["h"].set(xlabel="Held-out prediction", ylabel="Held-out residual")
    axes["d"].set_xlabel("Score distance $T$ / limit")
    axes["d"].set_ylabel("Orthogonal distance / limit")
    guide: Style = {"color": ink(axes["o"]), "linewidth": 0.8, "zorder": 3}
    both = np.concatenate([fitted[drawn], rows.y[drawn]])
    axes["o"].plot(*[[both.min(), both.max()]] * 2, **guide)
    for key in "rh":
        axes[key].axhline(0, **guide)
    axes["d"].plot([0, 1, 1], [1, 1, 0], linestyle="--", **guide)

    large = np.zeros(len(fitted))
    for g in codes:
        size = np.nan_to_num(np.abs(held_out[members[g]]))
        robust_sd = np.median(size) / 0.6745
        large[members[g]] = size / (_LARGE_RESIDUAL * robust_sd or np.inf)
    scored = {g: held_out[members[g]][~np.isnan(held_out[members[g]])] for g in codes}
    _boxes(axes["s"], scored, [names[g] for g in codes])
    for ax in axes.values():
        canvas.unboxed(ax).tick_params(labelsize="small")
    excesses = {"h": large[drawn], "d": np.nan_to_num(far).max(axis=1)[drawn]}
    worst = {key: ranked(x * (x > 1), _NAMED) for key, x in excesses.items()}
    named = np.union1d(*worst.values())
    short = dict(zip(named, apart(data.index[drawn[named]], 16), strict=True))
    for key, which in worst.items():
        _name_points(axes[key], points[key][drawn], which, [short[i] for i in which])
    return figure


def _boxes(ax: Axes, residuals: dict[int, Floats], labels: list[object]) -> None:
    ax.set_ylabel("Held-out residual")
    for place, (g, values) in enumerate(residuals.items()):
        ax.boxplot(
            values,
            positions=[place],
            widths=0.6,
            patch_artist=True,
            showcaps=False,
            manage_ticks=False,
            boxprops={"facecolor": to_rgba(colour(g), 0.55), "edgecolor": colour(g)},
            whiskerprops={"color": colour(g)},
            medianprops={"color": ink(ax)},
            flierprops=dots(g, labels[place]) | {"markerfacecolor": colour(g), "ms": 3},
        )
    ax.axhline(0, color=ink(ax, 0.4), linewidth=0.6, zorder=1)
    step = 1 + len(labels) // 45
    names = [plain(label) for label in labels[::step]]
    slanted: Style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    short = max(map(len, names)) <= 3
    ax.set_xticks(np.arange(len(labels))[::step], names, **({} if short else slanted))
    ax.set_xlim(-0.6, len(labels) - 0.4)


def _name_points(ax: Axes, points: Floats, which: Ints, names: Iterable[str]) -> None:
    """Name some of all the points that are drawn, each joined to its name by a line."""
    if not len(which):
        return
    ax.autoscale_view()
    figure = ax.figure.figure
    if layout := figure.get_layout_engine():
        layout.execute(figure)  # The axes must have their final size.
    size = np.array(ax.bbox.size) * 72 / figure.dpi
    spots = ax.transLimits.transform(points) * size
    boxes: list[tuple[Floats, Floats]] = []
    keep_clear = spots[which]
    for i, name in zip(which, names, strict=True):
        text = plain(name)
        half = _FONT_SIZE * np.array([0.33 * len(text) + 0.3, 0.7])
        shifts = (_GAPS[:, None, None] + half) * _DIRECTIONS
        centres = spots[i] + shifts.reshape(-1, 2)
        lines: Floats = np.linspace(spots[i], centres, 20, axis=1)

        faults = ((centres < half) | (centres > size - half)).any(axis=1) * 1
        crossings = _count_inside(keep_clear, centres, half + 1).clip(max=1)
        for centre, other_half in boxes:
            faults += (np.abs(centres - centre) < half + other_half).all(axis=1)
            inside = np.all(np.abs(lines - centre) < other_half, axis=2)
            crossings += np.any(inside, axis=1)
        covered = np.log1p(_count_inside(spots, centres, half + 1))
        gaps = np.repeat(_GAPS, len(_DIRECTIONS))
        cost = gaps + _COVERING * covered + _CROSSING * crossings
        best = np.argmin(cost + _FORBIDDEN * faults)

        boxes.append((centres[best], half))
        keep_clear = np.vstack([keep_clear, lines[best]])
        ax.annotate(
            text,
            tuple(points[i]),
            tuple(centres[best] - spots[i]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_FONT_SIZE,
            zorder=5,
            bbox={"facecolor": ink(ax, 0), "linewidth": 0, "alpha": 0.8, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "color": ink(ax), "lw": 0.5, "shrinkA": 0},
        ).set_in_layout(False)


def _count_inside(spots: Floats, centres: Floats, half: Floats) -> Ints:
    """Count the spots in the box of this half width and height around each centre."""
    low = centres.min(axis=0) - half
    high = centres.max(axis=0) + half
    near = spots[((spots > low) & (spots < high)).all(axis=1)]
    return np.array([(np.abs(near - c) < half).all(axis=1).sum() for c in centres])


@canvas.drawing()
def plot_scores(
    data: Data,
    fit: Fit,
    codes: list[int],
    x: str | None,
    y: str | None,
    ax: Axes | None,
) -> Figure:
    """Scatter the scores by group."""
    rows = data.need("plot_scores()")
    names, values = transform(fit, data.as_new_rows("plot_scores()"))
    scores = dict(zip(names, values.T, strict=True))
    scores[_RESPONSE] = rows.y - fit.slopes.parts(rows.X, rows.codes)[:, 0]
    if len(scores) == 1 and x is None and y is None:
        figure, ax = canvas.panel(ax, 2.5)
        ax.set(xticks=[], yticks=[])
        canvas.remark(ax, "There are no scores: the ranks are 0")
        return figure

    # The first component of each part is offered before the second of either.
    offered = sorted(scores, key=lambda name: name not in ("joint1", "individual1"))
    x = x or next((name for name in offered if name != y), _RESPONSE)
    y = y or next((name for name in offered if name != x), _RESPONSE)
    xy = np.column_stack([checks.look_up(n, scores, what="score") for n in (x, y)])

    figure, ax = canvas.panel(ax, 4.6)
    members = data.rows.by_group()
    names = group_names(data.design.groups)
    keys = []
    total = sum(len(members[g]) for g in codes)
    for g in codes:
        if np.isnan(points := xy[members[g]]).any():
            keys.append(cloud(ax, points[:0], g, f"{names[g]} (no score)", total))
        else:
            keys.append(cloud(ax, points, g, names[g], total))
    for zero in (ax.axhline, ax.axvline):
        zero(0, color=ink(ax, 0.2), linewidth=0.6, zorder=1)
    ax.set(xlabel=_title(x, data), ylabel=_title(y, data))
    if len(data.design.groups) > 1:
        legend(ax, keys, data.design.groups.name)
    return figure


def _title(name: str, data: Data) -> str:
    if name == _RESPONSE:
        response = plain(data.design.response)
        return f"{response}, less its group's mean" if data.center else response
    if name.startswith("joint"):
        return f"Joint score {name.removeprefix('joint')}"
    return f"Individual score {name.removeprefix('individual')}, each group's own"
