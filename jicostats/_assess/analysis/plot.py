"""One figure for a whole analysis: Q² by group, cross-prediction, and the effects."""

from __future__ import annotations

import io

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicostats._assess.analysis.summary import LISTED_PREDICTORS
from jicostats._assess.analysis.verdicts import Study
from jicostats._assess.cross_prediction.plot import draw_cross_slopes
from jicostats._assess.effects.evidence import EffectEvidence
from jicostats._assess.effects.plot import ShownEffects, draw_bands, draw_forest
from jicostats._plots import canvas
from jicostats._plots.labels import legend_above
from jicostats._plots.spectrum import wavelengths
from jicostats._plots.split import draw_qsquared
from jicostats._report.split import held_out_frame
from jicostats._sources.data import Data

# So many groups get their full height, and so many a curve along a spectrum.
_TALLEST = 30
_CURVES = 6


def plot_analysis(data: Data, study: Study) -> Figure:
    """Draw two panels with a row for each group, above one of the effects."""
    n_groups = len(data.design.groups)
    evidence = study.effects
    heights = [1.3 + 0.16 * min(n_groups, _TALLEST)] + [3.0] * (evidence is not None)
    figure = canvas.new_figure(sum(heights))
    # Parts of their own keep long names of predictors from narrowing the top panels.
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    axes = parts[0].subplots(
        1, 1 + (study.cross_prediction is not None), squeeze=False
    )[0]

    frame = held_out_frame(data, study.estimate, study.alpha)
    draw_qsquared(
        axes[0], frame[-1:] if n_groups == 1 else frame, study.alpha, rivals=False
    )
    axes[0].set_xlabel(
        f"$Q^2$ on held-out rows,\nwith {100 * (1 - study.alpha):g}% interval"
    )
    if study.cross_prediction is not None:
        draw_cross_slopes(
            axes[1], study.cross_prediction, np.arange(n_groups), study.alpha
        )
        axes[1].set(ylim=axes[0].get_ylim(), yticks=[])
    titles = "Does it predict?", "Does the others' pattern hold?"
    for ax, title in zip(axes, titles, strict=False):
        canvas.unboxed(ax).set_title(title, loc="left", fontsize="medium")
    if evidence is not None:
        _draw_effects(canvas.unboxed(parts[1].subplots()), data, evidence, study.alpha)
    return figure


def analysis_as_svg(data: Data, study: Study) -> bytes:
    """Draw for a white page, whatever the user's style, and leave no figure open."""
    out = io.BytesIO()
    with plt.style.context(["default", {"svg.hashsalt": "jicostats"}]), plt.ioff():
        figure = plot_analysis(data, study)
        try:
            figure.savefig(out, format="svg", metadata={"Date": None})
        finally:
            plt.close(figure)
    return out.getvalue()


def _draw_effects(ax: Axes, data: Data, evidence: EffectEvidence, alpha: float) -> None:
    groups = list(range(len(data.design.groups)))
    spectrum = wavelengths(data.design.terms)
    if spectrum is None:
        terms = evidence.clearest(alpha)[:LISTED_PREDICTORS]
        keys = draw_forest(ax, ShownEffects.of(data, evidence, terms, groups, alpha))
    else:
        groups = groups if len(groups) <= _CURVES else []
        shown = ShownEffects.of(data, evidence, np.arange(len(spectrum)), groups, alpha)
        keys = draw_bands(ax, spectrum, shown)
    legend_above(ax, keys)
