"""Figures and axes to draw on, which show once in a notebook."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import matplotlib.pyplot as plt
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter

# The text width of a journal's page, in inches.
PAGE_WIDTH = 7.0

# The colours of signed values in every figure: red is positive, and blue negative.
SIGNED = "RdBu_r"

_OPENED: ContextVar[list[Figure]] = ContextVar("opened")
# The other figures that a plot draws on, each with the texts that it had before.
_BORROWED: ContextVar[dict[Figure, dict[Text, str]]] = ContextVar("borrowed")


@contextmanager
def drawing() -> Iterator[None]:
    """Finish the figures of a plot, or close them if it fails, lest a cell show them.

    This decorates every function that draws a whole plot.
    """
    opened = _OPENED.set([])
    borrowed = _BORROWED.set({})
    try:
        yield
        for figure in (*_OPENED.get(), *_BORROWED.get()):
            _typeset(figure, _BORROWED.get().get(figure, {}))
    except BaseException:
        for figure in _OPENED.get():
            plt.close(figure)
        raise
    finally:
        _OPENED.reset(opened)
        _BORROWED.reset(borrowed)


def _texts(figure: Figure) -> dict[Text, str]:
    """List the texts of a figure if the user's style reads no mathematics in them."""
    if rcParams["text.parse_math"]:
        return {}
    return {text: text.get_text() for text in figure.findobj(Text)}


def _typeset(figure: Figure, before: dict[Text, str]) -> None:
    """Read mathematics in the texts that a plot wrote. Names in them are escaped."""
    for text, words in _texts(figure).items():
        if words != before.get(text):
            text.set_parse_math(True)


def new_figure(height: float) -> Figure:
    """Make a figure that ``plt.show()`` knows of. It needs `drawing`."""
    opened = _OPENED.get()
    opened.append(plt.figure(figsize=(PAGE_WIDTH, height), layout="constrained"))
    return _shown_once(opened[-1])


def bare_figure(height: float) -> Figure:
    """Make a figure that is only to be saved, and of which pyplot knows nothing."""
    figure = Figure(figsize=(PAGE_WIDTH, height), layout="constrained")
    _BORROWED.get()[figure] = {}
    return figure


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
    figure = ax.figure.figure
    _BORROWED.get()[figure] = _texts(figure)
    return _shown_once(figure), ax


def unboxed(ax: Axes) -> Axes:
    """Remove the top and the right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def remark(ax: Axes, text: str, height: float = 0.5) -> None:
    """Say why a panel, or the band of it around ``height``, is empty."""
    centred = ax.text(0.5, height, text, color="0.4", ha="center", va="center")
    centred.set(transform=ax.transAxes, fontsize="small")


def span(ax: Axes, which: str, low: float, high: float, margin: float) -> None:
    """Let an axis hold a range, and a share more. A wide range gets a log scale."""
    if not high > 3 * low > 0:
        gap = margin * (high - low) or 0.001
        ax.set(**{f"{which}lim": (low - gap, high + gap)})
        return
    ratio = high / low
    ends = low / ratio**margin, high * ratio**margin
    ax.set(**{f"{which}scale": "log", f"{which}lim": ends})
    axis = ax.xaxis if which == "x" else ax.yaxis
    steps = (1, 1.5, 2, 3, 5, 7) if ratio < 12 else (1, 2, 5) if ratio < 1e3 else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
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
