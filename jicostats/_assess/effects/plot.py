"""The figure of the effects: a forest of slopes and levels, above any curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from jicostats._assess.effects.contrasts import Profile, without_extrapolation
from jicostats._assess.effects.display import MANY_GROUPS, Display, Shown
from jicostats._assess.effects.meta_analysis import MetaAnalysis
from jicostats._assess.effects.pooling import DIFFERS, NO_EVIDENCE, NOT_TESTED
from jicostats._base.arrays import Floats
from jicostats._inference.components import wavelengths
from jicostats._plots import canvas
from jicostats._plots.groups import (
    Style,
    colour,
    dodged,
    dots,
    group_names,
    ink,
)
from jicostats._plots.labels import apart, legend, legend_above, level_of, plain
from jicostats._report.names import chosen, one_or_more
from jicostats._report.tables import number
from jicostats._sources.data import OVERALL

_CURVES_IN_A_LINE = 3
_BANDED = 3  # More groups' bands along a spectrum would hide each other.
# More groups' intervals than this cannot be told apart in one row.
IN_ONE_ROW = 6
_NAMED = 200  # The forest of one slope names at most so many groups.
_LINES = 8  # At most so many levels are drawn for each of several variables.
_DIAMOND: Style = {"marker": "D", "ms": 5, "ls": "none", "zorder": 4}


@dataclass
class Row:
    """One line of a variable, or without ``values`` the heading above its lines.

    Attributes
    ----------
    reading : str
        That of its variable. A line that is ``beneath`` a heading leaves it unsaid.
    values : ndarray of shape (3, groups + 1), or None
        The slope and the ends of its interval, and last those of the mean.
    prediction : ndarray of shape (2,), or None
        The interval for a new group, of which ``between`` gives τ and I².
    """

    name: str
    reading: str
    values: Floats | None = None
    beneath: bool = False
    prediction: Floats | None = None
    between: str = ""


class Forest:
    """The rows of some variables, each with its number if it has a verdict.

    The mean is that of all groups, whichever ``codes`` lists. ``height`` is in inches.
    """

    def __init__(
        self,
        display: Display,
        items: Sequence[tuple[int | None, Shown]],
        codes: list[int],
        standardized: bool,
    ) -> None:
        is_alone = len(display.estimates.sizes) == 1
        are_many = len(display.estimates.sizes) >= MANY_GROUPS
        codes = [] if is_alone else codes  # The mean is then the group's own slope.
        self._display = display
        self._codes = codes
        self._title = _axis_title(display, standardized)
        self._rows: list[Row] = []
        for v, shown in items:
            reading = "" if v is None or is_alone else display.verdicts.readings[v]
            beneath = not shown.is_one_line and v is not None
            most = _LINES if len(items) > 1 else len(shown.lines)
            if beneath:
                count = len(shown.lines)
                cut = f", {most} of {count}" if count > most else ""
                self._rows.append(Row(shown.heading + cut, reading))
            values = shown.estimates.with_bounds(display.alpha)
            for j, line in enumerate(shown.lines[:most]):
                unit = shown.standardiser[j] if standardized else 1
                row = Row(line, reading, values[:, j, [*codes, -1]] * unit, beneath)
                if are_many and shown.sites.n_groups[j] >= MANY_GROUPS:
                    row.prediction = shown.sites.prediction(display.alpha)[:, j] * unit
                    row.between = _spread(shown.sites, j, unit)
                self._rows.append(row)
        # A heading needs less of the height than intervals do.
        abreast = min(len(codes), IN_ONE_ROW)
        is_heading = [row.values is None for row in self._rows]
        self._depths = np.where(is_heading, 1 / (1 + 0.375 * abreast), 1)
        self.height = max(1.1 + (0.2 + 0.075 * abreast) * self._depths.sum(), 2.0)

    def draw_in(self, figure: FigureBase) -> None:
        """Draw on new axes."""
        self.draw(canvas.unboxed(figure.add_subplot()))

    def draw(self, ax: Axes) -> None:
        """Draw all rows, with their readings and a legend."""
        rows, depths = self._rows, self._depths
        centres = np.cumsum(depths) - depths / 2
        places = centres[[row.values is not None for row in rows]]
        keys, of_mean = self._draw_slopes(ax, places)
        bars = []
        for row, centre, depth in zip(rows, centres, depths, strict=True):
            if not row.beneath and centre != centres[0]:
                ax.axhline(centre - depth / 2, color=ink(ax, 0.1), lw=0.6, zorder=0)
            if row.prediction is not None:
                bars += _draw_prediction(ax, row.prediction, centre + of_mean)
            if row.values is not None and np.isnan(row.values[0, -1]):
                canvas.remark(ax, "No estimate", 1 - centre / depths.sum())
            _write_beside(ax, row, centre)
        if any(row.reading for row in rows):
            above: Style = {"xycoords": "axes fraction", "textcoords": "offset points"}
            ax.annotate("After\ncorrection", (1, 1), (5, 3), size="x-small", **above)
        names = [plain(name) for name in apart([row.name for row in rows], 28)]
        ax.set_yticks(centres, names, fontsize="small")
        for row, text in zip(rows, ax.get_yticklabels(), strict=True):
            if row.beneath:
                text.set(color=ink(ax, 0.6), fontsize="x-small")
        ax.set(ylim=(max(depths.sum(), 1), 0), xlabel=self._title)
        _frame(ax)
        if self._codes:
            legend_above(ax, keys + bars[:1])

    def _draw_slopes(self, ax: Axes, places: Floats) -> tuple[list[Artist], float]:
        """Return the keys for a legend, and how far the mean lies below each place."""
        codes = self._codes
        lines = [row.values for row in self._rows if row.values is not None]
        slope, lower, upper = np.reshape(lines, (-1, 3, len(codes) + 1)).swapaxes(0, 1)
        borrows = self._display.estimates.borrows[codes]
        keys: list[Artist] = []
        offsets = np.zeros(1)
        if len(codes) > IN_ONE_ROW:
            cloud = places[:, None] + dodged(len(codes), 0.6)
            for borrowed, label in ((False, "Single groups"), (True, "Borrowed")):
                if len(which := np.flatnonzero(borrows == borrowed)):
                    x, y = slope[:, which].ravel(), cloud[:, which].ravel()
                    style = _filling(ink(ax, 0.4), borrowed)
                    keys += ax.plot(x, y, "o", ms=3, label=label, **style)
        else:
            offsets = dodged(len(codes) + 1, 0.8)
            names = _marked_names(self._display, codes)
            for i, g in enumerate(codes):
                y = places + offsets[i]
                style = dots(g, "") | _filling(colour(g), borrows[i])
                style["label"] = names[i]
                ax.hlines(y, lower[:, i], upper[:, i], colour(g), lw=1.1)
                keys += ax.plot(slope[:, i], y, ms=4.5, **style)
        at_mean = places + offsets[-1]
        ax.hlines(at_mean, lower[:, -1], upper[:, -1], ink(ax), lw=1.8, zorder=3)
        keys += ax.plot(slope[:, -1], at_mean, label=OVERALL, color=ink(ax), **_DIAMOND)
        return keys, offsets[-1]


def _marked_names(display: Display, codes: list[int]) -> list[str]:
    """Name some groups, and mark those that borrow."""
    names = group_names(display.names.data.design.groups)
    borrows = display.estimates.borrows
    return [plain(names[g]) + (" (borrowed)" if borrows[g] else "") for g in codes]


def _axis_title(display: Display, standardized: bool) -> str:
    """Say what the slopes are."""
    response = plain(display.names.data.design.response, 24)
    title = f"{display.estimates.kind} slope of {response}"
    if standardized:
        title = f"standardised {title}"
    return f"{title[0].upper()}{title[1:]}, with {level_of(display.alpha)} intervals"


@canvas.drawing()
def plot_forest(display: Display, shown: Shown, ax: Axes | None) -> Figure:
    """Draw one slope in each group, above the population's mean and a new group's.

    A square's area is the group's weight. Groups too many to name are put in order.
    """
    alpha = display.alpha
    sites = shown.sites
    own = shown.estimates.with_bounds(alpha)[:, 0, :-1]
    hollow = np.isnan(own[0]) | display.estimates.borrows
    values = np.where(hollow, sites.groups.with_bounds(alpha)[:, 0], own)
    count = len(hollow)
    is_named = count <= _NAMED
    height = 1.7 + count * (0.22 if count <= 40 else 0.14)
    figure, ax = canvas.panel(ax, height if is_named else 7.0)
    places = np.arange(count) if is_named else values[0].argsort().argsort()
    step = 1 if is_named else count / 30
    at_mean, at_new = count - 1 + step * np.array([1.5, 2.5])

    spread = np.hypot(sites.groups.se[0], np.nan_to_num(sites.tau[0]))
    weight = np.nan_to_num((np.fmin.reduce(spread) / spread) ** 2)
    largest = 45 if count <= 40 else 20 if is_named else 3
    ax.hlines(places, values[1], values[2], colour(0), lw=1.0 if is_named else 0.3)
    faces = np.where(hollow, ink(ax, 0), colour(0))
    squares: Style = {"marker": "s", "edgecolors": colour(0), "linewidths": 0.8}
    ax.scatter(
        values[0], places, largest * weight.clip(0.1), faces, zorder=3, **squares
    )
    mean, low, high = sites.mean.with_bounds(alpha)[:, 0]
    prediction = sites.prediction(alpha)[:, 0]
    if not np.isnan(mean):
        corners = at_mean + step * np.array([0, 0.35, 0, -0.35])
        ax.fill([low, mean, high, mean], corners, color=ink(ax), linewidth=0)
        ax.axvline(mean, color=ink(ax, 0.5), linewidth=0.8, linestyle=":", zorder=1)
        _draw_prediction(ax, prediction, at_new)
        ax.set_title(_spread(sites, 0, 1), loc="right", fontsize="small")

    names = apart(display.names.data.design.groups, 28)
    lines: list[tuple[float, str, Sequence[float]]] = [
        (g, f"{plain(names[g])} (n = {display.estimates.sizes[g]:,})", [*values[:, g]])
        for g in range(count if is_named else 0)
    ]
    lines += [
        (at_mean, f"Mean of {sites.n_groups[0]:,} groups", (mean, low, high)),
        (at_new, "A new group", (mean, *prediction)),
    ]
    ticks, labels, figures = zip(*lines, strict=True)
    size = "small" if count <= 40 or not is_named else "x-small"
    ax.set_yticks(ticks, labels, fontsize=size)
    right = ax.secondary_yaxis("right")
    right.set_yticks(ticks, _with_intervals(np.array(figures)), fontsize=size)
    right.tick_params(length=0)
    for spine in (right.spines["right"], ax.spines["left"]):
        spine.set_visible(False)
    title = _axis_title(display, standardized=False)
    if shown.held:
        title += "\n" + plain(f"With {display.held(shown.held)}", 70)
    if (hollow & ~np.isnan(values[0])).any():
        title += "\nHollow: too few rows for an error of its own"
    ax.set(ylim=(at_new + step, -step), xlabel=title)
    ax.set_title(plain(shown.lines[0], 40), loc="left", fontsize="medium")
    _frame(ax)
    return figure


def _with_intervals(figures: Floats) -> list[str]:
    """Write rows of a value and two ends, to two digits of the narrowest interval."""
    widths = figures[:, 2] - figures[:, 1]
    narrowest = widths[widths > 0].min(initial=np.inf)
    decimals = int(np.clip(1 - np.floor(np.log10(narrowest)), 0, None))
    style = f".{decimals}f" if decimals < 7 and narrowest < 1e7 else ".2e"
    texts = ["{:{s}} [{:{s}}, {:{s}}]".format(*row, s=style) for row in figures]
    return [
        "no estimate" if np.isnan(width) else text.replace("-", "\N{MINUS SIGN}")
        for text, width in zip(texts, widths, strict=True)
    ]


def _spread(sites: MetaAnalysis, j: int, unit: float) -> str:
    return (
        rf"$\tau$ = {number(sites.tau[j] * unit, 2)}, "
        f"$I^2$ = {100 * sites.i_squared[j]:.0f}{plain('%')}"
    )


def _filling(hue: str, borrowed: bool) -> Style:
    """Draw borrowed slopes hollow."""
    if borrowed:
        return {"color": hue, "markerfacecolor": "none", "markeredgewidth": 0.9}
    return {"color": hue, "markeredgewidth": 0}


def _draw_prediction(ax: Axes, ends: Floats, place: float) -> list[Artist]:
    style: Style = {"lw": 6, "zorder": 1, "solid_capstyle": "butt", "c": ink(ax, 0.25)}
    return list(ax.plot(ends, [place, place], label="New group", **style))


def _write_beside(ax: Axes, row: Row, place: float) -> None:
    """Write a row's reading, and beneath it how much the groups vary."""
    reading = "" if row.beneath else row.reading
    shift = 5 if reading and row.between else 0
    hue = ink(ax, 0.5) if reading in (NO_EVIDENCE, NOT_TESTED) else ink(ax)
    weight = "bold" if reading == DIFFERS else "normal"
    edge = ax.get_yaxis_transform()
    write = partial(ax.annotate, xycoords=edge, textcoords="offset points", va="center")
    write(reading, (1, place), (5, shift), size="small", weight=weight, color=hue)
    if row.between:
        write(row.between, (1, place), (5, -shift), size="x-small", color=ink(ax, 0.6))


def _frame(ax: Axes) -> None:
    ax.axvline(0, color=ink(ax), linewidth=0.8, zorder=1)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize="small")
    ax.locator_params(axis="x", nbins=5)


class Section(NamedTuple):
    """A strip of a figure: its height in inches, and what draws it."""

    height: float
    draw: Callable[[FigureBase], object]


@canvas.drawing()
def plot_effects(
    display: Display,
    ax: Axes | None,
    *,
    top: int | None,
    terms: object,
    groups: object,
    standardized: bool,
) -> Figure:
    """Choose the variables, and the layout that suits them and the number of groups."""
    codes = chosen(display.names.original, groups)
    spectrum = wavelengths(display.names.original.design.terms)
    if spectrum is not None and terms is None and top is None:
        figure, ax = canvas.panel(ax, 3.8)
        legend(ax, draw_bands(ax, spectrum, display, codes, standardized))
        return figure
    if terms is None:
        fitting = min(12, 40 // min(len(codes), IN_ONE_ROW))
        variables = display.verdicts.clearest()[: top or fitting]
        items = [(v, display.variable(v)) for v in variables]
    else:
        columns = list(display.as_written.names.original.design.labels)
        items = [display.find(label) for label in one_or_more(terms, columns)]
        if not items:
            raise ValueError("terms is empty. Name one or more, or leave it out.")
    if ax is not None:
        figure, ax = canvas.panel(ax, 0)
        Forest(display, items, codes, standardized).draw(ax)
        return figure
    parts = parts_of(display, items, codes, standardized)
    return stacked(canvas.new_figure(sum(part.height for part in parts)), parts)


def parts_of(
    display: Display,
    items: Sequence[tuple[int | None, Shown]],
    codes: list[int],
    standardized: bool,
) -> list[Section]:
    """Lay out some variables, each with its number if it has a verdict."""
    curves = [v for v, shown in items if shown.shape == "curve" and v is not None]
    parts = []
    if others := [item for item in items if item[1].shape != "curve"]:
        forest = Forest(display, others, codes, standardized)
        parts.append(Section(forest.height, forest.draw_in))
    for start in range(0, len(curves), _CURVES_IN_A_LINE):
        line = curves[start : start + _CURVES_IN_A_LINE]
        parts.append(Section(2.9, partial(_draw_panels, display, line, codes)))
    return parts


def stacked(figure: Figure, parts: Sequence[Section]) -> Figure:
    """Draw parts one above the other, so that long names in one narrow no other."""
    if len(parts) == 1:
        parts[0].draw(figure)
        return figure
    heights = [part.height for part in parts]
    strips = figure.subfigures(len(parts), squeeze=False, height_ratios=heights)[:, 0]
    for part, strip in zip(parts, strips, strict=True):
        part.draw(strip)
    return figure


@canvas.drawing()
def plot_profile(
    display: Display, along: Profile, ax: Axes | None, groups: object
) -> Figure:
    """Draw curves with their bands, or levels with their intervals."""
    codes = chosen(display.names.original, groups)
    condition = plain(f"With {display.held(along.held)}" if along.held else "", 70)
    if along.is_curve:
        figure, ax = canvas.panel(ax, 3.8)
        legend(ax, _draw_profile(ax, display, along, codes))
        ax.set_title(condition, loc="left", fontsize="small")
        return figure
    name = display.names.of(along.name)
    others = np.flatnonzero([value != along.reference for value in along.values])
    lines = [f"{name}: {display.value(along.values[i])}" for i in others]
    columns, contrasts = along.contrasts
    shown = replace(
        display.columns(columns),
        lines=lines,
        estimates=along.estimates.take(others),
        contrasts=(columns, contrasts[others]),
    )
    response = plain(display.names.data.design.response, 24)
    title = (
        f"Change in {response} from {plain(display.value(along.reference), 24)}, with "
        f"{level_of(display.alpha)} intervals\n{condition}"
    )
    forest = Forest(display, [(None, shown)], codes, standardized=False)
    figure, ax = canvas.panel(ax, forest.height)
    forest.draw(ax)
    ax.set_xlabel(title.strip())
    return figure


def _draw_panels(
    display: Display, variables: list[int], codes: list[int], figure: FigureBase
) -> None:
    axes = figure.subplots(1, len(variables), squeeze=False)[0]
    names = apart(map(display.name, variables), 60 // len(variables))
    keys: list[Artist] = []
    for ax, v, name in zip(axes, variables, names, strict=True):
        drawn = _draw_profile(canvas.unboxed(ax), display, display.profile(v), codes)
        keys = max(keys, drawn, key=len)  # Only some panels may have a dot to name.
        title = f"{plain(name, 60)}: {display.verdicts.readings[v]}"
        ax.set_title(title, loc="left", fontsize="small")
    legend(axes[-1], keys)


def _draw_profile(
    ax: Axes, display: Display, along: Profile, codes: list[int]
) -> list[Artist]:
    """Draw the change along a variable. Return the keys for a legend."""
    order = np.argsort(along.values)
    banded = codes if len(codes) <= IN_ONE_ROW else []
    curves = without_extrapolation(display.estimates, along, banded)
    values = np.where(along.wanted, curves.with_bounds(display.alpha), np.nan)[:, order]
    x = np.array(along.values, float)[order]
    keys = _draw_lines(ax, x, values, display, codes, is_spectrum=False)
    drawn = [g for g in codes if not np.isnan(values[0, :, g]).all()]
    starts = [along.starts[g] for g in drawn if g in along.starts]
    if starts and len(display.estimates.sizes) > 1:
        points = np.take(along.values, starts), curves.value[starts, -1]
        keys += ax.plot(*points, "o", c=ink(ax), ms=3.5, label="Own reference")
    name = plain(display.names.of(along.name))
    response = plain(display.names.data.design.response, 24)
    ax.set_xlabel(name)
    ax.set_ylabel(
        f"Change in {response}\nfrom {display.value(along.reference)}, with "
        f"{level_of(display.alpha)} bands",
        fontsize="small",
    )
    ax.tick_params(labelsize="small")
    if np.isnan(values[0, :, -1]).all():
        canvas.remark(ax, "No estimate")
    return keys


def draw_bands(
    ax: Axes, x: Floats, display: Display, codes: list[int], standardized: bool = True
) -> list[Artist]:
    """Draw the slopes along a spectrum, and mark the findings under them."""
    estimates = display.estimates
    values = estimates.slopes.with_bounds(display.alpha)
    if standardized:
        values *= estimates.standardiser[:, None]
    keys = _draw_lines(ax, x, values[:, : len(x)], display, codes, is_spectrum=True)
    variables = estimates.variables.of_column[: len(x)]
    differs = display.verdicts.readings[variables] == DIFFERS
    clear = display.verdicts.found[variables] & ~differs
    bottom = ax.get_xaxis_transform()
    for marked, hue, label in (
        (clear, ink(ax, 0.4), "Clear mean"),
        (differs, ink(ax), "Differs"),
    ):
        if marked.any():
            rug: Style = {"c": hue, "label": label, "transform": bottom}
            keys += ax.plot(x[marked], np.full(marked.sum(), 0.02), "|", **rug)
    title = _axis_title(display, standardized)
    ax.set(xlabel="Predictor", ylabel=title.replace(", with", ",\nwith"))
    return keys


def _draw_lines(
    ax: Axes,
    x: Floats,
    values: Floats,
    display: Display,
    codes: list[int],
    is_spectrum: bool,
) -> list[Artist]:
    """Draw the mean and some groups. ``values`` are as in `Row`, for each x."""
    slope, lower, upper = values
    ax.fill_between(x, lower[:, -1], upper[:, -1], color=ink(ax), alpha=0.2, lw=0)
    keys: list[Artist] = []
    keys += ax.plot(x, slope[:, -1], c=ink(ax), lw=1.4, zorder=3, label=OVERALL)
    if len(display.estimates.sizes) == 1:
        codes = []
    most_bands = _BANDED if is_spectrum else IN_ONE_ROW
    in_grey = not is_spectrum and len(codes) > most_bands
    greys: dict[str, Artist] = {}
    for g, name in zip(codes, _marked_names(display, codes), strict=True):
        borrows = display.estimates.borrows[g]
        style: Style = {"lw": 0.9, "ls": "--" if borrows and not is_spectrum else "-"}
        if in_grey:
            label = "Borrowed" if borrows else "Single groups"
            (greys[label],) = ax.plot(
                x, slope[:, g], c=ink(ax, 0.35), label=label, **style
            )
            continue
        keys += ax.plot(x, slope[:, g], c=colour(g), label=name, **style)
        if len(codes) <= most_bands:
            band: Style = {"color": colour(g), "alpha": 0.12, "linewidth": 0}
            ax.fill_between(x, lower[:, g], upper[:, g], **band)
    ax.axhline(0, color=ink(ax, 0.5), linewidth=0.6, zorder=1)
    ax.margins(x=0, y=0.08)
    return keys + list(greys.values())
