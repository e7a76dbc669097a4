"""Which groups are drawn, and how each of them looks in every plot."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.lines import Line2D

from jicostats._base.arrays import Floats
from jicostats._plots.labels import apart, plain

Style: TypeAlias = dict[str, Any]

# Okabe and Ito's palette for colour-blind readers, less its black, which is for what
# all groups share.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442")
# Further groups take the palette again, darker or lighter.
_SHADES = (0.0, -0.4, 0.35, -0.65)
_MARKERS = "os^DvPX<>"
# The size and the opacity of points, at a hundred rows and at ten thousand.
_FADING = (5.0, 2.2), (0.85, 0.45)


def group_names(groups: Iterable[object]) -> list[str]:
    """Shorten the groups' names as every plot does. They are not yet `plain`."""
    return apart(groups, 22)


def colour(g: int) -> str:
    """Return the colour of the group at this position."""
    turn, place = divmod(g, len(_COLOURS))
    shade = _SHADES[turn % len(_SHADES)]
    base = np.array(to_rgb(_COLOURS[place]))
    return to_hex(tuple(base + abs(shade) * ((shade > 0) - base)))


def dots(g: int, label: object) -> Style:
    """Return the style of a group's points. Shapes tell them apart in grey print."""
    return {
        "label": plain(label),
        "color": colour(g),
        "marker": _MARKERS[g % len(_MARKERS)],
        "linestyle": "none",
        "markeredgewidth": 0,
    }


def cloud(ax: Axes, points: Floats, g: int, label: object, total: int) -> Line2D:
    """Scatter a group's rows, finer when the ``total`` is large. Return its key."""
    size, alpha = (float(np.interp(np.log10(total), (2, 4), e)) for e in _FADING)
    # Small groups lie on top, where large ones cannot hide them.
    depth = 2 + 1 / (2 + len(points))
    fading: Style = {"markersize": size, "alpha": alpha, "rasterized": total > 5000}
    ax.plot(*points.T, zorder=depth, **dots(g, label), **fading)
    return Line2D([], [], **dots(g, label))


def dodged(count: int, width: float) -> Floats:
    """Return the offsets that spread points evenly over the ``width`` of a row."""
    offsets: Floats = ((np.arange(count) + 0.5) / count - 0.5) * width
    return offsets


def ink(ax: Axes, strength: float = 0.87) -> str:
    """Return a neutral colour that shows on these axes, whatever the user's style.

    It runs from their background, at a strength of 0, to black or white at 1.
    """
    *colour_of_face, opacity = to_rgba(ax.get_facecolor())
    paper = np.array(colour_of_face)
    if opacity == 0:  # The labels tell what the figure is meant to be shown on.
        paper = 1 - np.array(to_rgb(ax.xaxis.label.get_color()))
    opposite = float(paper.mean() < 0.5)
    return to_hex(tuple(paper + strength * (opposite - paper)))
