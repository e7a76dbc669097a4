"""The paper's heatmaps: J_g beside A_g for each group."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Fit
from jicostats._inference import components
from jicostats._inference.components import ranked
from jicostats._plots import canvas
from jicostats._plots.groups import Style, colour, group_names, ink
from jicostats._plots.labels import apart, plain, round_ticks
from jicostats._sources.data import Data

_TITLES = {"joint": "Joint, $J_g$", "individual": "Individual, $A_g$"}
# The rows of more groups than this would be mere stripes, so each group gets one row.
_MOST_GROUPS_IN_FULL = 8
_NAMES_THAT_FIT = 20
# A part that is drawn alone names up to so many predictors, on lines of so many inches.
_MOST_LINES = 160
_LINE = 0.115
_GAP = 0.04
_FAINT = 0.02  # A part below this share of the colour scale looks blank.


@canvas.drawing()
def plot_decomposition(
    data: Data, fit: Fit, codes: list[int], top: int, part: str
) -> Figure:
    """Draw the groups one below the other, in a joint and an individual panel."""
    terms = data.design.terms
    joint, individual = components.parts(data, fit, codes)
    sds = np.array([own.sd for own in individual])
    named = {
        "joint": ranked(np.mean([shared.sd for shared in joint], axis=0), top),
        "individual": ranked(sds.std(axis=0) if len(codes) > 1 else sds[0], top),
    }
    order = components.column_order(data, fit)
    spectrum = components.wavelengths(terms)
    drawn = np.zeros(len(terms), dtype=bool)
    drawn[order[components.thinned(len(terms), components.MAX_COLUMNS)]] = True
    all_named = np.union1d(*named.values())
    if spectrum is None:
        drawn[all_named] = True
    columns = order[drawn[order]]

    parts = {"joint": joint, "individual": individual}
    if part != "both":
        parts = {part: parts[part]}
    in_full = len(codes) <= _MOST_GROUPS_IN_FULL
    if in_full:
        guides = joint if len(fit.joint.alpha) else individual
        rows = list(map(components.row_order, parts.get(part, guides)))
        images = {
            side: [
                p.scores[r] @ p.loadings[:, columns]
                for p, r in zip(by_group, rows, strict=True)
            ]
            for side, by_group in parts.items()
        }
        height = float(np.interp(len(codes), (1, 3, 8), (3.8, 5.2, 6.2)))
    else:
        images = {
            side: [p.sd[None, columns] for p in by_group]
            for side, by_group in parts.items()
        }
        height = float(np.interp(len(codes), (9, 45), (4.4, 9.5)))
    look = _look(list(images.values()), signed=in_full)
    sides = [side for side in images if any(map(np.any, images[side]))]
    if part != "both" and sides and spectrum is None and len(terms) <= _MOST_LINES:
        figure = canvas.new_figure(max(1.4 + _LINE * len(terms), 3.2))
        ax = figure.add_subplot()
        _line_by_line(ax, data, codes, columns, images[part], look)
        ax.set_title(_TITLES[part], fontsize="medium")
        _colour_bar(figure, data, signed=in_full)
        return figure

    figure = canvas.new_figure(height)
    shown = sides or list(images)[:1]
    axes = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    names = dict(zip(all_named, apart(terms[all_named], 28), strict=True))
    for side, ax in zip(shown, axes, strict=True):
        _heatmaps(ax, images[side], look)
        if spectrum is None:
            places = np.flatnonzero(np.isin(columns, named[side]))
            caption = "Named: its largest columns"
            if side == "individual" and len(codes) > 1:
                caption = "Named: its columns whose size\nvaries most between groups"
            _name_columns(ax, places, [names[j] for j in columns[places]], caption)
        else:
            ax.set_xticks(*round_ticks(spectrum[columns]), fontsize="small")
            ax.tick_params(axis="x", length=3)
            ax.set_xlabel("Predictor", fontsize="small")
        title = _TITLES[side]
        for absent in images.keys() - shown:
            title += f" (the {absent} rank is 0)"
        ax.set_title(title, fontsize="medium")
    _name_groups(axes[0], data, codes, len(axes))
    figure.align_xlabels(axes)
    if sides:
        _colour_bar(figure, data, signed=in_full)
    return figure


def _line_by_line(
    ax: Axes,
    data: Data,
    codes: list[int],
    columns: Ints,
    images: list[Floats],
    look: Style,
) -> None:
    """Draw one part on its side: a named line for each predictor, a band per group."""
    bottom = len(columns) - 0.5
    for band, image in enumerate(images):
        extent = band - 0.5 + _GAP, band + 0.5 - _GAP, bottom, -0.5
        ax.imshow(image.T, extent=extent, **look)
        if not image.any():
            ax.text(band, bottom / 2, "Rank 0", c="0.4", ha="center", size="small")
    ax.set_xlim(_GAP - 0.5, len(codes) - 0.5 - _GAP)
    terms = apart(data.design.terms[columns], 48)
    size = "small" if len(terms) <= 15 else "x-small"
    ax.set_yticks(range(len(terms)), [plain(term, 48) for term in terms], size=size)
    names = group_names(data.design.groups)
    step = 1 + len(codes) // 30
    groups = [plain(names[g]) for g in codes[::step]]
    upright = len(groups) * max(map(len, groups)) > 40
    ax.set_xticks(range(0, len(codes), step), groups)
    ax.tick_params(length=0, labeltop=len(terms) > 40)
    ax.tick_params(axis="x", labelsize="small", labelrotation=90 * upright)
    ax.spines[:].set_visible(False)


def _colour_bar(figure: Figure, data: Data, *, signed: bool) -> None:
    bar = figure.colorbar(
        figure.axes[0].images[0],
        ax=figure.axes,
        extend="both" if signed else "max",
        aspect=35,
        pad=0.02,
        shrink=min(6.2 / figure.get_figheight(), 1),
    )
    value = "Centred and scaled value" if data.scale else "Centred value"
    bar.set_label(value if signed else f"{value},\nroot mean square over the rows")
    bar.ax.tick_params(labelsize="small")


def _look(images: list[list[Floats]], *, signed: bool) -> Style:
    """Put all images on one scale, which the largest 1% of values do not stretch."""
    sizes = np.concatenate([np.abs(m[m != 0]) for side in images for m in side])
    limit = float(np.quantile(sizes, 0.99)) if len(sizes) else 1.0
    low, colours = (-limit, canvas.SIGNED) if signed else (0, "Purples")
    scale: Style = {"vmin": low, "vmax": limit, "cmap": colours}
    return scale | {"aspect": "auto", "interpolation": "nearest"}


def _heatmaps(ax: Axes, images: list[Floats], look: Style) -> None:
    """Give each group a band of the same height."""
    right = images[0].shape[1] - 0.5
    count = len(images)
    for band, image in enumerate(images):
        extent = -0.5, right, band + 0.5 - _GAP, band - 0.5 + _GAP
        ax.imshow(image, extent=extent, **look)
        if not image.any():
            canvas.remark(ax, "Rank 0", 1 - (band + 0.5) / count)
    if 0 < max(np.abs(image).max() for image in images) < _FAINT * look["vmax"]:
        canvas.remark(ax, "Too small a share of X\nto show on this scale")
    ax.set(xticks=[], ylim=(count - 0.5 - _GAP, _GAP - 0.5))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def _name_groups(ax: Axes, data: Data, codes: list[int], n_panels: int) -> None:
    bands = np.arange(len(codes))
    edge = ax.get_yaxis_transform()
    ends = (bands - 0.5 + _GAP, bands + 0.5 - _GAP)
    hues = list(map(colour, codes))
    left = [-0.01 * n_panels] * len(codes)  # One panel is twice as wide as two.
    ax.vlines(left, *ends, hues, lw=3, transform=edge, clip_on=False)
    names = group_names(data.design.groups)
    labels = [plain(names[g]) for g in codes]
    step = 1 + len(codes) // 60
    ax.set_yticks(bands[::step], labels[::step], fontsize="small")
    ax.tick_params(axis="y", pad=9)


def _name_columns(ax: Axes, places: Ints, names: list[str], caption: str) -> None:
    """Write names under their columns, moved apart and joined to them by lines."""
    if not len(places):
        return
    left, right = ax.get_xlim()
    gap = 1 / max(_NAMES_THAT_FIT, len(places))
    spots = left + (right - left) * _spread_out((places - left) / (right - left), gap)
    ax.set_xticks(spots, list(map(plain, names)), rotation=90)
    ax.tick_params(axis="x", labelsize="x-small", pad=13)
    edge = ax.get_xaxis_transform()
    line = {"arrowstyle": "-", "color": ink(ax), "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
    for place, spot in zip(places, spots, strict=True):
        foot = ("data", "axes points")
        ax.annotate("", (place, 0), (spot, -11), edge, foot, arrowprops=line)
    ax.set_xlabel(caption, fontsize="small")


def _spread_out(wanted: Floats, gap: float) -> Floats:
    """Move ascending places within 0 to 1 until neighbours are ``gap`` apart."""
    taken = gap * (np.arange(len(wanted)) + 0.5)
    slack = wanted - taken
    up = np.maximum.accumulate(slack)
    down = np.minimum.accumulate(slack[::-1])[::-1]
    spots: Floats = taken + np.clip((up + down) / 2, 0, 1 - gap * len(wanted))
    return spots
