"""Forest plots of the estimated effects, and bands along a spectrum."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jicostats._assess.effects.evidence import DIFFERS, NO_EVIDENCE, EffectEvidence
from jicostats._base.arrays import Floats, Ints
from jicostats._base.messages import listing, show
from jicostats._plots import canvas
from jicostats._plots.groups import Style, chosen, colour, dodged, dots, ink
from jicostats._plots.labels import legend, legend_above, plain
from jicostats._plots.spectrum import wavelengths
from jicostats._sources.data import OVERALL, Data

_IN_ONE_ROW = (
    6  # More groups' intervals than this cannot be told apart in a term's row.
)
_PANELS = 4  # So many terms fit side by side.
_NAMED = 45  # A panel has room for the names of this many groups.
_DIAMOND: Style = {"marker": "D", "ms": 5, "ls": "none", "zorder": 4}


@dataclass(frozen=True)
class ShownEffects:
    """What is drawn. ``values`` is (slope, lower, upper) by terms by groups.

    Its last column is for the mean of all groups, whichever of them ``codes`` lists.
    """

    values: Floats
    terms: list[object]
    readings: NDArray[Any]
    codes: list[int]
    groups: list[object]
    title: str

    @classmethod
    def of(
        cls,
        data: Data,
        evidence: EffectEvidence,
        terms: Ints,
        codes: list[int],
        alpha: float,
        standardized: bool = True,
    ) -> ShownEffects:
        """Select terms and groups, by their positions."""
        values = np.array([evidence.slope, *evidence.bounds(alpha)])
        title = f"{evidence.kind} slope of {plain(data.design.response, 24)}"
        if standardized:
            values *= evidence.estimates.standardiser[:, None]
            title = f"standardised {title}"
        readings = np.where(np.isnan(values[0, :, -1]), "", evidence.readings(alpha))
        if len(data.design.groups) == 1:  # The mean is then the group's own slope.
            codes, readings = [], np.full(len(readings), "")
        return cls(
            values[:, terms][..., [*codes, -1]],
            list(data.design.labels[terms]),
            readings[terms],
            codes,
            list(data.design.groups[codes]),
            f"{title[0].upper()}{title[1:]}, with {100 * (1 - alpha):g}% intervals",
        )


def plot_effects(
    data: Data,
    evidence: EffectEvidence,
    ax: Axes | None,
    *,
    top: int | None,
    terms: object,
    groups: object,
    alpha: float,
    standardized: bool,
) -> Figure:
    """Choose the terms, and the layout that suits them and the number of groups."""
    codes, spectrum = chosen(data, groups), wavelengths(data.design.terms)
    in_panels = len(codes) > _IN_ONE_ROW and ax is None
    if terms is not None:
        which, spectrum = _positions(data, terms), None
    elif spectrum is None or top is not None:
        which, spectrum = evidence.clearest(alpha), None
        which = which[
            : top or (_PANELS if in_panels else min(12, 40 // len(codes)) or 8)
        ]
    else:
        which = np.arange(len(spectrum))
    shown = ShownEffects.of(data, evidence, which, codes, alpha, standardized)
    if spectrum is not None:
        figure, ax = canvas.panel(ax, 3.8)
        legend(ax, draw_bands(ax, spectrum, shown))
    elif in_panels:
        figure = _panels(shown)
    else:
        row = 0.2 + 0.075 * min(len(shown.codes), _IN_ONE_ROW)
        figure, ax = canvas.panel(ax, max(1.1 + row * len(which), 2.0))
        legend_above(ax, draw_forest(ax, shown))
    return figure


def draw_forest(ax: Axes, shown: ShownEffects) -> list[Artist]:
    """Draw a row for each term, with its reading. Return the keys for a legend."""
    rows, count = np.arange(len(shown.terms)), len(shown.codes)
    slope, lower, upper = shown.values
    keys: list[Artist] = []
    offsets = np.zeros(1)
    if count > _IN_ONE_ROW:
        style: Style = {
            "color": ink(ax, 0.4),
            "ms": 3,
            "mew": 0,
            "label": "Single groups",
        }
        places = rows[:, None] + dodged(count, 0.6)
        keys += ax.plot(slope[:, :-1].ravel(), places.ravel(), "o", **style)
    else:
        offsets = dodged(count + 1, 0.8)
        for i, (g, label) in enumerate(zip(shown.codes, shown.groups, strict=True)):
            ax.hlines(rows + offsets[i], lower[:, i], upper[:, i], colour(g), lw=1.1)
            keys += ax.plot(slope[:, i], rows + offsets[i], ms=4.5, **dots(g, label))
    ax.hlines(rows + offsets[-1], lower[:, -1], upper[:, -1], ink(ax), lw=1.8, zorder=3)
    keys += ax.plot(
        slope[:, -1], rows + offsets[-1], label=OVERALL, color=ink(ax), **_DIAMOND
    )
    for row, reading in enumerate(shown.readings):
        ax.axhline(row + 0.5, color=ink(ax, 0.1), linewidth=0.6, zorder=0)
        ax.annotate(
            reading,
            (1, row),
            (5, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
            **_reading_style(ax, reading),
        )
        if np.isnan(slope[row, -1]):
            canvas.remark(ax, "No estimate", 1 - (row + 0.5) / len(rows))
    if any(shown.readings):
        above: Style = {"xycoords": "axes fraction", "textcoords": "offset points"}
        ax.annotate("After\ncorrection", (1, 1), (5, 3), size="x-small", **above)
    ax.set_yticks(rows, [plain(term, 28) for term in shown.terms], fontsize="small")
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=shown.title)
    _frame(ax, shown.values)
    return keys if count else []


def draw_bands(ax: Axes, x: Floats, shown: ShownEffects) -> list[Artist]:
    """Draw the slopes along a spectrum, and mark the findings under them."""
    slope, lower, upper = shown.values
    ax.fill_between(
        x, lower[:, -1], upper[:, -1], color=ink(ax), alpha=0.2, linewidth=0
    )
    keys = list[Artist](
        ax.plot(x, slope[:, -1], c=ink(ax), lw=1.2, zorder=3, label=OVERALL)
    )
    for i, (g, label) in enumerate(zip(shown.codes, shown.groups, strict=True)):
        keys += ax.plot(x, slope[:, i], c=colour(g), lw=0.8, label=plain(label, 24))
        if len(shown.codes) <= 3:
            band: Style = {"color": colour(g), "alpha": 0.12, "linewidth": 0}
            ax.fill_between(x, lower[:, i], upper[:, i], **band)
    differs = shown.readings == DIFFERS
    clear = ~differs & ~np.isin(shown.readings, [NO_EVIDENCE, ""])
    for marked, hue, label in (
        (clear, ink(ax, 0.4), "Clear mean"),
        (differs, ink(ax), "Differs"),
    ):
        if marked.any():
            rug: Style = {
                "c": hue,
                "label": label,
                "transform": ax.get_xaxis_transform(),
            }
            keys += ax.plot(x[marked], np.full(marked.sum(), 0.02), "|", **rug)
    ax.axhline(0, color=ink(ax, 0.5), linewidth=0.6, zorder=1)
    ax.margins(x=0, y=0.08)
    ax.set(xlabel="Predictor", ylabel=shown.title.replace(", with", ",\nwith"))
    return keys


def _panels(shown: ShownEffects) -> Figure:
    """Draw a panel for each term, with a row for each group and the mean as a band."""
    count, columns = len(shown.codes), min(len(shown.terms), _PANELS)
    lines = -(-len(shown.terms) // columns)
    figure = canvas.new_figure(0.4 + lines * (1 + 0.17 * min(count, _NAMED)))
    axes = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    places = np.append(np.arange(count), count + count / 25)
    for j, ax in enumerate(axes[: len(shown.terms)]):
        slope, lower, upper = shown.values[:, j]
        if count > _NAMED:  # Unnamed groups are easier to read in order of size.
            order = np.append(np.argsort(slope[:-1]), -1)
            slope, lower, upper = slope[order], lower[order], upper[order]
        width, size = (1.0, 3.5) if count <= _NAMED else (0.4, 1.5)
        ax.hlines(places[:-1], lower[:-1], upper[:-1], colour(0), lw=width)
        ax.plot(slope[:-1], places[:-1], "o", color=colour(0), ms=size)
        if not np.isnan(slope[-1]):
            ax.axvspan(lower[-1], upper[-1], color=ink(ax, 0.12), linewidth=0, zorder=0)
        ax.hlines(places[-1], lower[-1], upper[-1], ink(ax), lw=1.8)
        ax.plot(slope[-1], places[-1], color=ink(ax), **_DIAMOND)
        name = plain(shown.terms[j], 88 // columns)
        ax.set_title(f"{name}\n{shown.readings[j]}", fontsize="small")
        _frame(canvas.unboxed(ax), shown.values[:, [j]])
    for ax in axes[len(shown.terms) :]:
        ax.set_visible(False)
    if count <= _NAMED:
        names = [plain(label, 20) for label in (*shown.groups, OVERALL)]
        axes[0].set_yticks(places, names, fontsize="small")
    else:
        axes[0].set_yticks(places[-1:], [OVERALL], fontsize="small")
        axes[0].set_ylabel(f"{count} groups, ordered in each panel", fontsize="small")
    axes[0].set_ylim(places[-1] + 1 + count / 50, -1)
    figure.supxlabel(shown.title, fontsize="medium")
    return figure


def _frame(ax: Axes, values: Floats) -> None:
    """Mark 0, and cut off the longest intervals, which would squeeze all others."""
    ax.axvline(0, color=ink(ax), linewidth=0.8, zorder=1)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize="small")
    ax.locator_params(axis="x", nbins=5)
    slope, _, upper = values[:, ~np.isnan(values[0])]
    if len(slope):
        half_width = np.minimum(upper - slope, 3 * np.median(upper - slope))
        low = min((slope - half_width).min(), np.nanmin(values[1, :, -1]), 0)
        high = max((slope + half_width).max(), np.nanmax(values[2, :, -1]), 0)
        ax.set_xlim(low - (high - low) / 25, high + (high - low) / 25)


def _reading_style(ax: Axes, reading: str) -> Style:
    weight = "bold" if reading == DIFFERS else "normal"
    hue = ink(ax, 0.5) if reading == NO_EVIDENCE else ink(ax)
    return {"fontsize": "small", "fontweight": weight, "color": hue}


def _positions(data: Data, terms: object) -> Ints:
    """Find the terms that the user named."""
    known = list(data.design.labels)
    one = isinstance(terms, str) or (isinstance(terms, tuple) and terms in known)
    labels = list(terms) if isinstance(terms, Iterable) and not one else [terms]
    if not labels:
        raise ValueError("terms is empty. Name one or more, or leave it out.")
    for label in labels:
        if label not in known:
            raise ValueError(
                f"There is no term {show(label)}. The terms are {listing(known)}."
            )
    return np.array([known.index(label) for label in labels])
