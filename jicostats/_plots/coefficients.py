"""The joint and the groups' effects, as dots, curves or a heatmap."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jicostats._base import checks
from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Fit
from jicostats._inference.components import ranked, standardiser, wavelengths
from jicostats._inference.resampling import Draws
from jicostats._plots import canvas
from jicostats._plots.groups import Style, colour, dodged, dots, group_names, ink
from jicostats._plots.labels import apart, legend, level_of, plain, round_ticks
from jicostats._sources.data import Data

# More groups than this cannot be told apart, so they are drawn as a heatmap.
_MOST_GROUPS = {"dots": 6, "curves": 10}
# The bootstrap's marks lie on the heatmap's own colours, so no style changes them.
_JOINT_MARK: Style = {"marker": ".", "color": "black", "ms": 7, "mec": "w", "mew": 0.5}
_GROUP_MARK: Style = {
    "marker": "o",
    "mfc": "w",
    "mec": "dimgrey",
    "ms": 2.8,
    "mew": 0.5,
}
# What the bootstrap's marks show, in each kind of plot.
_MARKS = {
    "dots": "Lines: how steady the fit is",
    "curves": "Bands: how steady the fit is",
    "heatmap": "Dots and rings: the sign is steady",
}
_BORROWED = (
    "Groups borrow from the joint effect: this is no sign of replication in one."
)


@dataclass(frozen=True)
class _Standardised:
    """Standardised effects by predictor, with their lower and upper bounds if any."""

    label: object
    values: Floats
    bounds: Floats | None


@canvas.drawing()
def plot_coefficients(
    data: Data,
    fit: Fit,
    codes: list[int],
    kind: str,
    top: int,
    bootstrap: Draws | None,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """Draw the joint effects, and each group's joint plus individual ones."""
    terms = data.design.terms
    spectrum = wavelengths(terms)
    joint, groups = _effects(data, fit, codes, bootstrap, alpha)
    checks.one_of(kind, ["auto", *_MARKS], what="kind")
    if kind == "auto":
        kind = "dots" if spectrum is None else "curves"
        kind = kind if len(groups) <= _MOST_GROUPS[kind] else "heatmap"
    title = f"Standardised effect on {plain(data.design.response)}"
    if data.scale == "within":
        title += ", in each group's own SDs"

    parts = [joint, *groups.values()] if joint else list(groups.values())
    if not parts:
        figure, ax = canvas.panel(ax, 2.5)
        ax.set(xlabel=title, xticks=[], yticks=[])
        canvas.remark(ax, "Every effect is 0: the ranks are 0")
        return figure
    keys = []
    if kind == "heatmap":
        size = np.hypot.reduce([part.values for part in parts], axis=0)
        shown = ranked(size, top) if spectrum is None else np.arange(len(terms))
        height = max(1.6 + 0.2 * len(shown), 3.2) if spectrum is None else 5
        figure, ax = canvas.panel(ax, height)
        _heatmap(ax, shown, joint, groups, title)
        if spectrum is None:
            _name_rows(ax, terms[shown])
        else:
            ax.set_yticks(*round_ticks(spectrum), fontsize="small")
    elif kind == "curves":
        x = np.arange(1.0, len(terms) + 1) if spectrum is None else spectrum
        name = "Position of the predictor" if spectrum is None else "Predictor"
        if ax is None and joint and groups:
            figure = canvas.new_figure(5.4)
            panels = figure.subplots(2, sharex=True, height_ratios=(3, 2))
            ax, below = map(canvas.unboxed, panels)
            _differences(below, x, joint, groups)
            below.set_xlabel(name)
            figure.align_ylabels()
        else:
            figure, ax = canvas.panel(ax, 4.2 if len(groups) > 12 else 3.6)
            ax.set_xlabel(name)
        keys = _curves(ax, x, joint, groups)
        ax.set_ylabel(title.replace(" on ", "\non ", 1))
    else:
        shown = ranked(np.max([np.abs(part.values) for part in parts], axis=0), top)
        row = np.interp(len(groups), (2, 12), (0.26, 0.4))
        least = 4.2 if len(groups) > 12 else 2.2
        figure, ax = canvas.panel(ax, max(0.8 + row * len(shown), least))
        keys = _dots(ax, shown, joint, groups)
        _name_rows(ax, terms[shown])
        ax.set_xlabel(title)
    legend(ax, keys)

    caption = ["This fit has no joint part."] if kind == "heatmap" and not joint else []
    if bootstrap is not None:
        level = f"{level_of(alpha)} bootstrap interval"
        caption.append(f"{_MARKS[kind]} under resampling ({level}).")
        if joint and groups:
            caption.append(_BORROWED)
    if caption:
        ax.set_title("\n".join(caption), loc="left", fontsize="x-small")
    return figure


def _name_rows(ax: Axes, terms: Iterable[object]) -> None:
    names = [plain(name) for name in apart(terms, 36)]
    ax.set_yticks(range(len(names)), names, fontsize="small")


def _effects(
    data: Data, fit: Fit, codes: list[int], bootstrap: Draws | None, alpha: float
) -> tuple[_Standardised | None, dict[int, _Standardised]]:
    """Return the joint effects unless they are 0, and the groups' unless all joint."""
    slopes = fit.slopes
    unit = standardiser(fit)
    if data.scale == "within":  # in pooled units, a shared effect would not look it
        scaling = fit.scaling
        unit = scaling.x_scale * scaling.x_factor / scaling.y_factor[:, None]
    shared = total = None
    if bootstrap is not None:
        sides = bootstrap.bounds(alpha, "joint")
        shared = np.array([slopes.over_groups(side * unit) for side in sides])
        total = bootstrap.bounds(alpha, "slopes") * unit
    joint = _Standardised("Joint", slopes.over_groups(slopes.joint * unit), shared)
    values = slopes.total * unit
    names = group_names(data.design.groups)
    groups = {
        g: _Standardised(names[g], values[g], None if total is None else total[:, g])
        for g in codes
    }
    alike = (slopes.total == slopes.joint[0]).all()
    return joint if slopes.joint.any() else None, {} if alike else groups


def _heatmap(
    ax: Axes,
    shown: Ints,
    joint: _Standardised | None,
    groups: dict[int, _Standardised],
    title: str,
) -> None:
    """Draw a column for each group, and set apart from them one for the joint part."""
    blocks = [block for block in (joint and [joint], [*groups.values()]) if block]
    sizes = np.abs([part.values[shown] for block in blocks for part in block])
    # One extreme group must not bleach all others.
    limit = float(np.quantile(sizes, 0.99)) or sizes.max()
    rows = np.arange(len(shown) + 1) - 0.5
    edge = 0.0
    ticks = {}
    for block in blocks:
        edges = edge + np.arange(len(block) + 1)
        values = np.transpose([part.values[shown] for part in block])
        mesh = ax.pcolormesh(
            edges, rows, values, cmap=canvas.SIGNED, vmin=-limit, vmax=limit
        )
        for left, part in zip(edges, block, strict=False):
            ticks[left + 0.5] = plain(part.label)
            if part.bounds is not None:
                (clear,) = np.nonzero(part.bounds[:, shown].prod(axis=0) > 0)
                mark = _JOINT_MARK if part is joint else _GROUP_MARK
                ax.plot(np.full(len(clear), left + 0.5), clear, ls="none", **mark)
        edge = edges[-1] + 0.5 + len(groups) / 60
    step = 1 + len(ticks) // 50
    places = list(ticks)[::step]
    names = list(ticks.values())[::step]
    ax.set_xticks(places, names, rotation=90, fontsize="small")
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    bar = ax.figure.colorbar(mesh, ax=ax, extend="both", aspect=30, pad=0.02)
    bar.set_label(title, fontsize="small")
    bar.ax.tick_params(labelsize="small")


def _dots(
    ax: Axes, shown: Ints, joint: _Standardised | None, groups: dict[int, _Standardised]
) -> list[Artist]:
    """Draw a bar for the joint effect, and across it a dot for each group."""
    rows = np.arange(len(shown))
    keys = list[Artist]()
    slots = len(groups) + (joint is not None and joint.bounds is not None)
    offsets = iter(dodged(slots, 0.72))
    width, size = (np.interp(slots, (4, 20), e) for e in ((1.2, 0.4), (5.5, 3.2)))
    if joint:
        bar: Style = {"facecolor": ink(ax, 0.18), "linewidth": 0, "label": "Joint"}
        ax.barh(rows, joint.values[shown], 0.76, **bar)
        keys.append(Patch(**bar))
        if joint.bounds is not None:
            ends = joint.bounds[:, shown]
            ax.hlines(rows + next(offsets), *ends, color=ink(ax, 0.65), linewidth=width)
    for (g, effects), offset in zip(groups.items(), offsets, strict=True):
        style: Style = dots(g, effects.label) | {"markersize": size, "zorder": 3}
        keys += ax.plot(effects.values[shown], rows + offset, **style)
        if effects.bounds is not None:
            ends = effects.bounds[:, shown]
            ax.hlines(rows + offset, *ends, color=colour(g), linewidth=width)
    ax.axvline(0, color=ink(ax), linewidth=0.8)
    for between in rows[1:] - 0.5:
        ax.axhline(between, color=ink(ax, 0.08), linewidth=0.6, zorder=0)
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    return keys


def _curves(
    ax: Axes, x: Floats, joint: _Standardised | None, groups: dict[int, _Standardised]
) -> list[Artist]:
    """Draw a curve for each part. The joint one lies beneath the groups', and wider."""
    parts = [(effects, colour(g), 0.8, 3) for g, effects in groups.items()]
    shared = (joint, ink(ax, 0.45), 2.6, 2) if groups else (joint, ink(ax), 1.2, 2)
    keys = list[Artist]()
    for part, hue, width, depth in [shared, *parts]:
        if part is None:
            continue
        label = plain(part.label)
        keys += ax.plot(x, part.values, c=hue, lw=width, zorder=depth, label=label)
        if part.bounds is not None:
            ax.fill_between(x, *part.bounds, color=hue, alpha=0.18, linewidth=0)
    ax.axhline(0, color=ink(ax, 0.4), linewidth=0.6, zorder=1)
    ax.margins(x=0)
    return keys


def _differences(
    ax: Axes, x: Floats, joint: _Standardised, groups: dict[int, _Standardised]
) -> None:
    """Draw each group's effects less the joint ones, on a scale of their own."""
    for g, part in groups.items():
        gaps = part.values - joint.values
        ax.plot(x, gaps, c=colour(g), lw=0.8, label=plain(part.label))
    ax.axhline(0, color=ink(ax, 0.4), linewidth=0.6, zorder=1)
    ax.margins(x=0)
    ax.set_ylabel("Difference\nfrom the joint effect")
