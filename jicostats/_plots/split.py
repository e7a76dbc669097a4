"""Each group's Q² with its interval, beside what simpler models reach."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicostats._base.arrays import Floats
from jicostats._plots import canvas
from jicostats._plots.groups import Style, chosen, colour, group_names, ink
from jicostats._plots.labels import legend_above, level_of, plain
from jicostats._sources.data import Data

# The simpler models, each with its marker and its distance from the middle of the row.
_RIVALS: dict[str, tuple[Style, float]] = {
    "joint_only": ({"marker": "v", "c": colour(0), "label": "Shared slopes alone"}, -1),
    "own_only": ({"marker": "^", "c": colour(1), "label": "Own model alone"}, 1),
}
_LOWEST = -1.0  # The axis ends here, since a group far below would squeeze all others.
_FAR_FROM_ZERO = 0.5  # If all lies above this, the axis leaves out 0.
_MOST_NAMES = 60  # Of more groups, only every second or third is named.


@canvas.drawing()
def plot_split(
    data: Data, frame: pd.DataFrame, labels: object, alpha: float, ax: Axes | None
) -> Figure:
    """Draw a row for each group, the best predicted first, and one for all."""
    codes = np.array(chosen(data, labels))
    if labels is None:
        codes = codes[np.argsort(-frame["total"].to_numpy()[codes], kind="stable")]
    overall = len(data.design.groups) > 1
    shown = frame.iloc[np.append(codes, -1) if overall else codes]
    figure, ax = canvas.panel(ax, float(np.clip(1.1 + 0.3 * len(shown), 2.3, 10)))
    keys = draw_qsquared(ax, shown, alpha, overall=overall)
    ax.set_xlabel(f"$Q^2$ of {plain(data.design.response)} on held-out rows")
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
    low = max(ends.min(initial=0), _LOWEST)
    high = ends.max(initial=0.05)
    if ends.min() > _FAR_FROM_ZERO:
        low = ends.min()
    margin = (high - low or 0.1) / 30

    label = "This fit"
    if np.isfinite(upper).any():
        label += f", with {level_of(alpha)} interval"
    ax.hlines(rows, lower.clip(low - margin), upper, color=ink(ax), linewidth=1.1)
    keys = list[Artist]()
    keys += ax.plot(total, rows, "o", color=ink(ax), ms=4.5, zorder=4, label=label)
    for name in others:
        style, side = _RIVALS[name]
        keys += ax.plot(frame[name], rows + 0.24 * side, ls="none", ms=4, **style)
    beyond = frame[["total", *others]].to_numpy()
    _remark_on_unseen(
        ax, rows, beyond, [ink(ax), *(_RIVALS[n][0]["c"] for n in others)], low
    )

    ax.axvline(0, color=ink(ax, 0.45), linewidth=0.8, zorder=1)
    for between in (rows[1:] + rows[:-1]) / 2:
        ax.axhline(between, color=ink(ax, 0.1), linewidth=0.6, zorder=0)
    ax.set(xlim=(low - margin, high + margin), ylim=(rows[-1] + 0.6, -0.6))
    step = -(1 + len(rows) // _MOST_NAMES)
    names = [plain(name) for name in group_names(frame.index)[::step]]
    ax.set_yticks(rows[::step], names, fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel("$Q^2$ on held-out rows")
    return keys


def _remark_on_unseen(
    ax: Axes, rows: Floats, values: Floats, colours: list[str], low: float
) -> None:
    """Write at the left edge the values that lie beyond it, each in its colour."""
    box = {"facecolor": ink(ax, 0), "linewidth": 0, "pad": 0.5}
    for row, in_row in zip(rows, values, strict=True):
        texts = [
            (f"← {value:.3g}".replace("-", "−"), hue)
            for value, hue in zip(in_row, colours, strict=True)
            if value < low
        ]
        if np.isnan(in_row[0]):
            texts = [("Too few rows", colours[0])]
        for place, (text, hue) in enumerate(texts):
            ax.annotate(
                text,
                (low, row),
                (38 * place, 0),
                textcoords="offset points",
                color=hue,
                va="center",
                fontsize="x-small",
                bbox=box,
            )
