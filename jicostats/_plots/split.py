"""Each group's Q² with its interval, beside what simpler models reach."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicostats._base.arrays import Floats
from jicostats._plots import canvas
from jicostats._plots.groups import Style, colour, group_names, ink
from jicostats._plots.labels import legend_above, level_of, plain
from jicostats._sources.data import Data

# The simpler models, each with its marker and its distance from the middle of the row.
_RIVALS: dict[str, tuple[Style, float]] = {
    "joint_only": ({"marker": "v", "c": colour(0), "label": "Shared slopes alone"}, -1),
    "own_only": ({"marker": "^", "c": colour(1), "label": "Own model alone"}, 1),
}
# An axis that reaches below this is compressed, or one group would squeeze all others.
_LOWEST = -1.0
_ENDLESS = -1e9  # This stands for an interval without a lower end.
_FAR_FROM_ZERO = 0.5  # If all lies above this, the axis leaves out 0.
_MOST_NAMES = 60  # Of more groups, only every second or third is named.


@canvas.drawing()
def plot_split(
    data: Data,
    frame: pd.DataFrame,
    asked: list[int] | None,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """Draw a row for each group, the best predicted first, and one for all."""
    best_first = np.argsort(-frame["total"].to_numpy()[:-1], kind="stable")
    codes = np.array(asked or best_first)
    overall = len(data.design.groups) > 1
    shown = frame.iloc[np.append(codes, -1) if overall else codes]
    figure, ax = canvas.panel(ax, float(np.clip(1.1 + 0.3 * len(shown), 2.3, 10)))
    keys = draw_qsquared(ax, shown, alpha, overall=overall)
    response = plain(data.design.response)
    ax.set_xlabel(ax.get_xlabel().replace("$Q^2$", f"$Q^2$ of {response}"))
    legend_above(ax, keys)
    return figure


def draw_qsquared(
    ax: Axes,
    frame: pd.DataFrame,
    alpha: float = 0.05,
    *,
    overall: bool = True,
    rivals: bool = True,
) -> list[Artist]:
    """Draw rows of ``cv.summary_frame(alpha)`` from the top; return the legend's keys.

    If ``overall``, the last row is set apart from the others. If ``rivals``, each row
    also shows ``joint_only`` and ``own_only``.
    """
    rows = np.arange(len(frame), dtype=float)
    if overall:
        rows[-1] += 0.4
    total, lower, upper = frame[["total", "total_lower", "total_upper"]].to_numpy().T
    others = [name for name in _RIVALS if rivals and frame[name].notna().any()]
    ends = np.nan_to_num(np.column_stack([total, lower, upper, frame[others]]))

    label = "This fit"
    if np.isfinite(upper).any():
        label += f", with {level_of(alpha)} interval"
    ax.hlines(rows, lower.clip(_ENDLESS), upper, color=ink(ax), linewidth=1.1)
    keys = list[Artist]()
    keys += ax.plot(total, rows, "o", color=ink(ax), ms=4.5, zorder=4, label=label)
    for name in others:
        style, side = _RIVALS[name]
        keys += ax.plot(frame[name], rows + 0.24 * side, ls="none", ms=4, **style)
    for row in rows[np.isnan(total)]:
        at = ax.get_yaxis_transform()
        ax.text(0.03, row, "Too few rows", transform=at, va="center", size="x-small")

    ax.axvline(0, color=ink(ax, 0.45), linewidth=0.8, zorder=1)
    for between in (rows[1:] + rows[:-1]) / 2:
        ax.axhline(between, color=ink(ax, 0.1), linewidth=0.6, zorder=0)
    ax.set_ylim(rows[-1] + 0.6, -0.6)
    step = -(1 + len(rows) // _MOST_NAMES)
    names = [plain(name) for name in group_names(frame.index)[::step]]
    ax.set_yticks(rows[::step], names, fontsize="small")
    ax.tick_params(axis="y", length=0)
    _frame(ax, ends.clip(_ENDLESS))
    return keys


def _frame(ax: Axes, values: Floats) -> None:
    """Let the axis hold all values, however far below 0 some of them lie."""
    low = values.min() if values.min() > _FAR_FROM_ZERO else values.min(initial=0)
    high = values.max(initial=0.05)
    if low >= _LOWEST:
        margin = (high - low or 0.1) / 30
        ax.set(xlim=(low - margin, high + margin), xlabel="$Q^2$ on held-out rows")
        return
    ax.set_xscale("function", functions=(_compressed, _expanded))
    ticks = [_ENDLESS, -3, -1, 0, 0.5, 1]
    ax.set_xticks(ticks, ["−∞", "−3", "−1", "0", "0.5", "1"])
    ax.set_xlim(
        *_expanded(_compressed(np.array([low, high])) + np.array([-0.04, 0.04]))
    )
    ax.set_xlabel("$Q^2$ on held-out rows, on a scale that is compressed below 0")


def _compressed(q: Floats) -> Floats:
    """Map a negative Q² to Q² / (1 - Q²), which lies above -1."""
    place: Floats = q / (1 - np.minimum(q, 0))
    return place


def _expanded(place: Floats) -> Floats:
    return np.maximum(place / (1 + np.clip(place, -1 + 1e-12, 0)), _ENDLESS)
