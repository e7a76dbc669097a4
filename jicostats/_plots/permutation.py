"""The observed Q² among those of shuffled responses."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jicostats._inference.testing.permutation import Permutations
from jicostats._plots import canvas
from jicostats._plots.groups import Style, colour
from jicostats._plots.labels import legend
from jicostats._report.tables import pvalue


def plot_permutations(found: Permutations, ax: Axes | None) -> Figure:
    """Draw a histogram of the shuffled responses, and a line for the real one."""
    figure, ax = canvas.panel(ax, 2.8)
    ends = (
        min(found.null.min(), found.qsquared, 0),
        max(found.null.max(), found.qsquared, 0.01),
    )
    bars: Style = {"facecolor": "0.7", "label": f"{len(found.null)} resamples"}
    ax.hist(found.null, 60, range=ends, **bars)
    label = f"Observed, p = {pvalue(found.pvalue)}"
    line = ax.axvline(found.qsquared, color=colour(1), linewidth=2, label=label)
    ax.set(xlabel="$Q^2$ on held-out rows", ylabel="Resamples")
    legend(ax, [Patch(**bars), line])
    return figure
