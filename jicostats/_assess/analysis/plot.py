"""One figure for a whole analysis: Q² by group, cross-prediction, and the effects."""

from __future__ import annotations

import io
import re
from functools import partial

import numpy as np
from matplotlib.figure import Figure, FigureBase

from jicostats._assess.analysis.summary import LISTED_PREDICTORS, listed
from jicostats._assess.analysis.verdicts import Study
from jicostats._assess.cross_prediction.plot import draw_cross_slopes
from jicostats._assess.effects.display import Display
from jicostats._assess.effects.plot import (
    IN_ONE_ROW,
    Section,
    draw_bands,
    parts_of,
    stacked,
)
from jicostats._base.arrays import Floats
from jicostats._inference.components import wavelengths
from jicostats._plots import canvas
from jicostats._plots.groups import ink
from jicostats._plots.labels import legend_above, level_of
from jicostats._plots.split import draw_qsquared
from jicostats._report.names import Names
from jicostats._report.summary import held_out_frame
from jicostats._sources.data import Data

_TALLEST = 30  # So many groups get their full height.


@canvas.drawing()
def plot_analysis(names: Names, study: Study) -> Figure:
    """Draw two panels with a row for each group, and the effects: first if many."""
    parts = _parts(names, study)
    return stacked(canvas.new_figure(sum(part.height for part in parts)), parts)


def analysis_as_svg(names: Names, study: Study) -> bytes:
    """Draw in the user's style, on a figure of which pyplot knows nothing."""
    parts = _parts(names, study)
    with canvas.drawing():
        figure = stacked(canvas.bare_figure(sum(part.height for part in parts)), parts)
    out = io.BytesIO()
    figure.savefig(
        out,
        format="svg",
        metadata={"Date": None},
        transparent=False,
        facecolor=ink(figure.axes[0], 0),
    )
    return _numbered_ids(out.getvalue())


def _numbered_ids(svg: bytes) -> bytes:
    """Replace matplotlib's random identifiers, so that one analysis gives one page."""
    numbers: dict[bytes, int] = {}

    def numbered(found: re.Match[bytes]) -> bytes:
        return b"%s%d" % (found[1], numbers.setdefault(found[2], len(numbers)))

    return re.sub(rb'((?:id="|#)(?:[pm]|image|C\w+?_))([0-9a-f]{10})\b', numbered, svg)


def _parts(names: Names, study: Study) -> list[Section]:
    n_groups = len(names.data.design.groups)
    height = 1.3 + 0.16 * min(n_groups, _TALLEST)
    groups = [Section(height, partial(_draw_groups, names.data, study))]
    if not study.kinds:
        return groups
    effects = _effects(Display(names, study.kinds[0], study.alpha))
    return groups + effects if n_groups <= IN_ONE_ROW else effects + groups


def _effects(display: Display) -> list[Section]:
    design = display.names.original.design
    codes = list(range(len(design.groups)))
    if (spectrum := wavelengths(design.terms)) is not None:
        codes = codes if len(codes) <= IN_ONE_ROW else []
        return [Section(3.0, partial(_draw_spectrum, spectrum, display, codes))]
    items = [(v, display.variable(v)) for v in listed(display, LISTED_PREDICTORS)]
    return parts_of(display, items, codes, standardized=True)


def _draw_groups(data: Data, study: Study, figure: FigureBase) -> None:
    n_groups = len(data.design.groups)
    cross = study.cross_prediction
    axes = figure.subplots(1, 1 + (cross is not None), squeeze=False)[0]
    frame = held_out_frame(data, study.estimate, study.alpha)
    draw_qsquared(
        axes[0], frame[-1:] if n_groups == 1 else frame, study.alpha, rivals=False
    )
    axes[0].set_xlabel(
        f"$Q^2$ on held-out rows,\nwith {level_of(study.alpha)} interval"
    )
    if cross is not None:
        draw_cross_slopes(axes[1], cross, np.arange(n_groups), study.alpha)
        axes[1].set(ylim=axes[0].get_ylim(), yticks=[])
    titles = "Does it predict?", "Does the others' pattern hold?"
    for ax, title in zip(axes, titles, strict=False):
        canvas.unboxed(ax).set_title(title, loc="left", fontsize="medium")


def _draw_spectrum(
    x: Floats, display: Display, codes: list[int], figure: FigureBase
) -> None:
    ax = canvas.unboxed(figure.add_subplot())
    legend_above(ax, draw_bands(ax, x, display, codes))
