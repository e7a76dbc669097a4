"""Forest plots: a row for each slope or level, with the groups' intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from jicostats._assess.effects.display import Display, Shown
from jicostats._assess.effects.evidence import DIFFERS, NO_EVIDENCE, NOT_TESTED
from jicostats._base.arrays import Floats
from jicostats._plots import canvas
from jicostats._plots.groups import Style, colour, dodged, dots, group_names, ink
from jicostats._plots.labels import apart, level_of, plain
from jicostats._report.tables import number
from jicostats._sources.data import OVERALL

# More groups' intervals than this cannot be told apart in one row.
IN_ONE_ROW = 6
PANELS = 4  # So many panels fit side by side.
_NAMED = 45  # A panel has room for the names of this many groups.
_LINES = 8  # At most so many levels are drawn for each of several variables.
_DIAMOND: Style = {"marker": "D", "ms": 5, "ls": "none", "zorder": 4}


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Forest:
    """What is drawn. The mean is that of all groups, whichever ``codes`` lists."""

    rows: list[Row]
    codes: list[int]
    groups: list[str]
    borrowed: list[bool]
    title: str

    @classmethod
    def of(
        cls,
        display: Display,
        items: Sequence[tuple[int | None, Shown]],
        codes: list[int],
        standardized: bool,
    ) -> Forest:
        """Take variables to show, each with its number if it has a verdict."""
        is_alone = len(display.estimates.sizes) == 1
        codes = [] if is_alone else codes  # The mean is then the group's own slope.
        rows = []
        for v, shown in items:
            reading = "" if v is None or is_alone else display.verdicts.readings[v]
            beneath = shown.shape != "slope" and v is not None
            most = _LINES if len(items) > 1 else len(shown.lines)
            if beneath:
                cut = f", {most} of {len(shown.lines)}" * (len(shown.lines) > most)
                rows.append(Row(shown.heading + cut, reading))
            estimates = shown.estimates
            values = estimates.with_bounds(display.alpha)
            sites = display.between_sites(estimates)
            for j, line in enumerate(shown.lines[:most]):
                unit = shown.standardiser[j] if standardized else 1
                row = Row(line, reading, values[:, j, [*codes, -1]] * unit, beneath)
                if sites is not None and sites["n_groups"][j] > 2:
                    ends = [sites[f"prediction_{end}"][j] for end in ("lower", "upper")]
                    between = (
                        rf"$\tau$ = {number(sites['tau'][j] * unit, 2)}, "
                        f"$I^2$ = {100 * sites['i_squared'][j]:.0f}{plain('%')}"
                    )
                    row = replace(
                        row, prediction=np.array(ends) * unit, between=between
                    )
                rows.append(row)
        borrowed = display.estimates.borrows[codes].tolist()
        return cls(
            rows,
            codes,
            marked_names(display, codes),
            borrowed,
            axis_title(display, standardized),
        )


def marked_names(display: Display, codes: list[int]) -> list[str]:
    """Name some groups, and mark those that borrow."""
    names = group_names(display.names.data.design.groups)
    borrows = display.estimates.borrows
    return [plain(names[g]) + " (borrowed)" * bool(borrows[g]) for g in codes]


def axis_title(display: Display, standardized: bool) -> str:
    """Say what the slopes are."""
    response = plain(display.names.data.design.response, 24)
    title = f"{display.evidence.kind} slope of {response}"
    if standardized:
        title = f"standardised {title}"
    return f"{title[0].upper()}{title[1:]}, with {level_of(display.alpha)} intervals"


def height(forest: Forest) -> float:
    """Give the inches that `draw` needs."""
    return max(
        1.1
        + (0.2 + 0.075 * min(len(forest.codes), IN_ONE_ROW)) * _depths(forest).sum(),
        2.0,
    )


def draw(ax: Axes, forest: Forest) -> list[Artist]:
    """Draw all rows, with their readings. Return the keys for a legend."""
    depths = _depths(forest)
    centres = np.cumsum(depths) - depths / 2
    lines = [row.values for row in forest.rows if row.values is not None]
    values = (
        np.stack(lines, axis=1) if lines else np.empty((3, 0, len(forest.codes) + 1))
    )
    places = centres[[row.values is not None for row in forest.rows]]
    slope, lower, upper = values
    count = len(forest.codes)
    keys: list[Artist] = []
    offsets = np.zeros(1)
    if count > IN_ONE_ROW:
        cloud = places[:, None] + dodged(count, 0.6)
        for borrowed, label in ((False, "Single groups"), (True, "Borrowed")):
            if len(which := np.flatnonzero(np.equal(forest.borrowed, borrowed))):
                style = _filling(ink(ax, 0.4), borrowed)
                style.update(ms=3, label=label)
                keys += ax.plot(
                    slope[:, which].ravel(), cloud[:, which].ravel(), "o", **style
                )
    else:
        offsets = dodged(count + 1, 0.8)
        for i, g in enumerate(forest.codes):
            style = dots(g, "") | _filling(colour(g), forest.borrowed[i])
            style["label"] = forest.groups[i]
            ax.hlines(places + offsets[i], lower[:, i], upper[:, i], colour(g), lw=1.1)
            keys += ax.plot(slope[:, i], places + offsets[i], ms=4.5, **style)
    at_mean = places + offsets[-1]
    ax.hlines(at_mean, lower[:, -1], upper[:, -1], ink(ax), lw=1.8, zorder=3)
    keys += ax.plot(slope[:, -1], at_mean, label=OVERALL, color=ink(ax), **_DIAMOND)

    bars = []
    for row, centre, depth in zip(forest.rows, centres, depths, strict=True):
        if not row.beneath and centre != centres[0]:
            ax.axhline(centre - depth / 2, color=ink(ax, 0.1), linewidth=0.6, zorder=0)
        if row.prediction is not None:
            bars += _draw_prediction(ax, row.prediction, centre + offsets[-1])
        if row.values is not None and np.isnan(row.values[0, -1]):
            canvas.remark(ax, "No estimate", 1 - centre / depths.sum())
        _write_beside(ax, row, centre)
    if any(row.reading for row in forest.rows):
        above: Style = {"xycoords": "axes fraction", "textcoords": "offset points"}
        ax.annotate("After\ncorrection", (1, 1), (5, 3), size="x-small", **above)
    names = [plain(name) for name in apart([row.name for row in forest.rows], 28)]
    ax.set_yticks(centres, names, fontsize="small")
    for row, text in zip(forest.rows, ax.get_yticklabels(), strict=True):
        if row.beneath:
            text.set(color=ink(ax, 0.6), fontsize="x-small")
    ax.set(ylim=(max(depths.sum(), 1), 0), xlabel=forest.title)
    _frame(ax, values, [row.prediction for row in forest.rows])
    return keys + bars[:1] if count else []


def height_of_panels(forest: Forest) -> float:
    """Give the inches that `draw_panels` needs."""
    lines = -(-len(_in_panels(forest)) // PANELS)
    return 0.5 + lines * (1.2 + 0.17 * min(len(forest.codes), _NAMED))


def draw_panels(forest: Forest, figure: FigureBase) -> None:
    """Draw a panel for each row, with a line for each group and the mean as a band."""
    rows = _in_panels(forest)
    count = len(forest.codes)
    columns = min(len(rows), PANELS)
    axes = figure.subplots(
        -(-len(rows) // columns), columns, sharey=True, squeeze=False
    ).ravel()
    places = np.append(np.arange(count), count + count / 25)
    names = apart([row.name for row in rows], 88 // columns)
    for ax, row, name in zip(axes, rows, names, strict=False):
        assert row.values is not None
        order = np.arange(count)
        if count > _NAMED:  # Unnamed groups are easier to read in order of size.
            order = np.argsort(row.values[0, :-1])
        slope, lower, upper = row.values[:, [*order, -1]]
        width, size = (1.0, 3.5) if count <= _NAMED else (0.4, 1.5)
        ax.hlines(places[:-1], lower[:-1], upper[:-1], colour(0), lw=width)
        for borrowed in (False, True):
            which = np.flatnonzero(np.equal(forest.borrowed, borrowed)[order])
            ax.plot(slope[which], which, "o", ms=size, **_filling(colour(0), borrowed))
        if not np.isnan(slope[-1]):
            ax.axvspan(lower[-1], upper[-1], color=ink(ax, 0.12), linewidth=0, zorder=0)
        ax.hlines(places[-1], lower[-1], upper[-1], ink(ax), lw=1.8)
        ax.plot(slope[-1], places[-1], color=ink(ax), **_DIAMOND)
        if row.prediction is not None:
            _draw_prediction(ax, row.prediction, places[-1])
        reading = (
            f"(all levels: {row.reading})"
            if row.beneath and row.reading
            else row.reading
        )
        ax.set_title(
            "\n".join(filter(None, [plain(name, 88), reading, row.between])),
            fontsize="small",
        )
        _frame(canvas.unboxed(ax), row.values[:, None], [row.prediction])
    for ax in axes[len(rows) :]:
        ax.set_visible(False)
    if count <= _NAMED:
        axes[0].set_yticks(places, [*forest.groups, OVERALL], fontsize="small")
    else:
        axes[0].set_yticks(places[-1:], [OVERALL], fontsize="small")
        hollow = "; hollow if borrowed" * any(forest.borrowed)
        axes[0].set_ylabel(
            f"{count} groups, ordered in each panel{hollow}", fontsize="small"
        )
    axes[0].set_ylim(places[-1] + 1 + count / 50, -1)
    bar = ".\nThe pale bar predicts a new group's slope." * any(r.between for r in rows)
    figure.supxlabel(forest.title + bar, fontsize="medium")


def _in_panels(forest: Forest) -> list[Row]:
    return [row for row in forest.rows if row.values is not None]


def _depths(forest: Forest) -> Floats:
    """Give each row its share of the height. A heading needs less than intervals do."""
    of_heading = 1 / (1 + 0.375 * min(len(forest.codes), IN_ONE_ROW))
    return np.array([of_heading if row.values is None else 1.0 for row in forest.rows])


def _filling(hue: str, borrowed: bool) -> Style:
    """Draw borrowed slopes hollow."""
    if borrowed:
        return {"color": hue, "markerfacecolor": "none", "markeredgewidth": 0.9}
    return {"color": hue, "markeredgewidth": 0}


def _draw_prediction(ax: Axes, ends: Floats, place: float) -> list[Artist]:
    style: Style = {
        "lw": 6,
        "zorder": 1,
        "solid_capstyle": "butt",
        "label": "New group",
    }
    return list(ax.plot(ends, [place, place], color=ink(ax, 0.25), **style))


def _write_beside(ax: Axes, row: Row, place: float) -> None:
    """Write a row's reading, and beneath it how much the groups vary."""
    reading = "" if row.beneath else row.reading
    shift = 5 * bool(reading and row.between)
    hue = ink(ax, 0.5) if reading in (NO_EVIDENCE, NOT_TESTED) else ink(ax)
    weight = "bold" if reading == DIFFERS else "normal"
    beside: Style = {
        "xycoords": ax.get_yaxis_transform(),
        "textcoords": "offset points",
        "va": "center",
    }
    ax.annotate(
        reading,
        (1, place),
        (5, shift),
        size="small",
        weight=weight,
        color=hue,
        **beside,
    )
    if row.between:
        ax.annotate(
            row.between,
            (1, place),
            (5, -shift),
            size="x-small",
            color=ink(ax, 0.6),
            **beside,
        )


def _frame(ax: Axes, values: Floats, predictions: list[Floats | None]) -> None:
    """Mark 0, and cut off the longest intervals, which would squeeze all others."""
    ax.axvline(0, color=ink(ax), linewidth=0.8, zorder=1)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize="small")
    ax.locator_params(axis="x", nbins=5)
    slope, _, upper = values[:, ~np.isnan(values[0])]
    if len(slope):
        half_width = np.minimum(upper - slope, 3 * np.median(upper - slope))
        whole = [values[1:, :, -1].ravel(), *(p for p in predictions if p is not None)]
        ends = np.concatenate([slope - half_width, slope + half_width, [0], *whole])
        low = np.nanmin(ends)
        high = np.nanmax(ends)
        if low < high:
            ax.set_xlim(low - (high - low) / 25, high + (high - low) / 25)
