"""Figures and axes to draw on, which show once in a notebook."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

# The text width of a journal's page, in inches.
PAGE_WIDTH = 7.0

_OPENED: ContextVar[list[Figure]] = ContextVar("opened")


@contextmanager
def drawing() -> Iterator[None]:
    """Close the figures of a plot that fails, or the next cell would show them.

    This decorates every function that draws a whole plot.
    """
    token = _OPENED.set([])
    try:
        yield
    except BaseException:
        for figure in _OPENED.get():
            plt.close(figure)
        raise
    finally:
        _OPENED.reset(token)


def new_figure(height: float) -> Figure:
    """Make a figure that ``plt.show()`` knows of. It needs `drawing`."""
    opened = _OPENED.get()
    opened.append(plt.figure(figsize=(PAGE_WIDTH, height), layout="constrained"))
    return _shown_once(opened[-1])


def bare_figure(height: float) -> Figure:
    """Make a figure that is only to be saved, and touches no state of pyplot."""
    return Figure(figsize=(PAGE_WIDTH, height), layout="constrained")


def panel(ax: Axes | None, height: float) -> tuple[Figure, Axes]:
    """Return the user's axes or new ones, and the figure that they are in."""
    if ax is None:
        figure = new_figure(height)
        return figure, unboxed(figure.add_subplot())
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, got {type(ax).__name__}. Take one from "
            "plt.subplots(), or leave ax out."
        )
    # The axes may lie in a subfigure.
    return _shown_once(ax.figure.figure), ax


def unboxed(ax: Axes) -> Axes:
    """Remove the top and the right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def remark(ax: Axes, text: str, height: float = 0.5) -> None:
    """Say why a panel, or the band of it around ``height``, is empty."""
    centred = ax.text(0.5, height, text, color="0.4", ha="center", va="center")
    centred.set(transform=ax.transAxes, fontsize="small")


def logarithmic(ax: Axes, which: str, ratio: float) -> None:
    """Give an axis that spans this ratio a log scale, with plain numbers on it."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    steps = (1, 1.5, 2, 3, 5, 7) if ratio < 12 else (1, 2, 5) if ratio < 1e3 else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _shown_once(figure: Figure) -> Figure:
    """Keep a notebook from showing a figure both as a cell's value and as pyplot's.

    IPython calls this hook before it displays the value. The hook returns nothing, so
    the display goes ahead as usual.
    """
    vars(figure)["_repr_mimebundle_"] = partial(_leave_pyplot, figure)
    return figure


def _leave_pyplot(figure: Figure, **_: object) -> None:
    if "inline" in plt.get_backend():
        plt.close(figure)
