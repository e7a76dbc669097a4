"""The observed Q² among those of resamples."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jicostats._assess.permutation.shuffles import Permutations
from jicostats._plots import canvas
from jicostats._plots.groups import Style, colour, ink
from jicostats._plots.labels import legend
from jicostats._report.tables import pvalue


@canvas.drawing()
def plot_permutations(permutations: Permutations, ax: Axes | None) -> Figure:
    """Draw a histogram of the resamples, and a line for the real one."""
    figure, ax = canvas.panel(ax, 2.8)
    ends = (
        min(permutations.null.min(), permutations.qsquared, 0),
        max(permutations.null.max(), permutations.qsquared, 0.01),
    )
    bars: Style = {
        "facecolor": ink(ax, 0.3),
        "label": f"{len(permutations.null)} resamples",
    }
    ax.hist(permutations.null, 60, range=ends, **bars)
    label = f"Observed, p = {pvalue(permutations.pvalue)}"
    line = ax.axvline(permutations.qsquared, color=colour(1), linewidth=2, label=label)
    ax.set(xlabel="$Q^2$ on held-out rows", ylabel="Resamples")
    legend(ax, [Patch(**bars), line])
    return figure
