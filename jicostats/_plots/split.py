"""Q² of each group, as what shared slopes reach and what its own part adds."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jicostats._base.arrays import Floats
from jicostats._plots import canvas
from jicostats._plots.groups import INK, Style, chosen, colour
from jicostats._plots.labels import legend, plain
from jicostats._selection.scores import QSQUARED
from jicostats._sources.data import OVERALL, Data

_SHARED: Style = {"facecolor": "0.72", "label": "Shared slopes alone"}
_ADDED: Style = {"facecolor": colour(0), "label": "Added by own part"}
_LOST: Style = {"facecolor": colour(1), "label": "Lost by own part"}
_LOWEST = -1.0  # a group far below this would squeeze all others


def plot_split(data: Data, qsquared: Floats, labels: object, ax: Axes | None) -> Figure:
    """Draw a row for each group, the best predicted first, and one for all."""
    codes, total = np.array(chosen(data, labels)), QSQUARED.index("total")
    if labels is None:
        codes = codes[np.argsort(-qsquared[codes, total], kind="stable")]
    names, rows = list(data.design.groups[codes]), np.arange(len(codes), dtype=float)
    if len(data.design.groups) > 1:
        codes, rows = np.append(codes, -1), np.append(rows, len(rows) + 0.4)
        names.append(OVERALL)
    shared, added, se, reached = qsquared[codes, :4].T

    figure, ax = canvas.panel(ax, float(np.clip(1 + 0.27 * len(rows), 2.3, 10)))
    ax.barh(rows, shared, 0.76, **_SHARED)
    keys: list[Artist] = [Patch(**_SHARED)]
    for style, drawn in ((_ADDED, added > 0), (_LOST, added < 0)):
        if drawn.any():
            ax.barh(rows[drawn], added[drawn], 0.42, shared[drawn], **style)
            keys.append(Patch(**style))
    ax.hlines(rows, reached - se, reached + se, color=INK, linewidth=0.9, zorder=3)
    label = "Total, ± 1 SE of\nwhat is added"
    keys += ax.plot(reached, rows, "o", color=INK, ms=3.5, zorder=4, label=label)

    ax.axvline(0, color=INK, linewidth=0.8)
    ends = np.nan_to_num([shared, reached, reached - se, reached + se])
    low, high = max(ends.min(initial=0), _LOWEST), min(ends.max(initial=0.05), 1)
    margin = (high - low) / 30
    ax.set_xlim(low - margin if low < 0 else low, high + margin)
    cut = np.minimum(shared, reached) < low
    for row, first, last in zip(rows[cut], shared[cut], reached[cut], strict=True):
        box = {"facecolor": "white", "linewidth": 0, "pad": 1}
        text = f"{first:.1f} to {last:.2f}".replace("-", "−")
        ax.text(low, row, text, va="center", fontsize="x-small", bbox=box)
    for row in rows[np.isnan(reached)]:
        ax.text(margin, row, "Too few rows", va="center", fontsize="x-small")
    step = -(1 + len(rows) // 60)
    ax.set_yticks(
        rows[::step], [plain(name, 24) for name in names[::step]], fontsize="small"
    )
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(rows[-1] + 0.6, -0.6)
    ax.set_xlabel(f"$Q^2$ of {plain(data.design.response)} on held-out rows")
    legend(ax, keys)
    return figure
