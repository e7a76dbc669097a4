"""The paper's heatmaps: J_g beside A_g for each group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jicostats._base.arrays import Floats, Ints
from jicostats._core.fit import Directions, Fit
from jicostats._inference.components import ranked
from jicostats._plots import canvas
from jicostats._plots.groups import chosen, colour, group_names, ink
from jicostats._plots.labels import apart, plain
from jicostats._plots.ordering import thinned, ward_order
from jicostats._plots.spectrum import round_ticks, wavelengths
from jicostats._sources.data import Data

# Ward's method needs memory for all pairs, and a page has no more pixels than this.
MAX_ROWS = 1000
MAX_COLUMNS = 2000
# The rows of more groups than this would be mere stripes, so each group gets one row.
_MOST_GROUPS_IN_FULL = 8
_NAMES_THAT_FIT = 20
_GAP = 0.04
_FAINT = 0.02  # A part below this share of the colour scale looks blank.


@dataclass(frozen=True)
class _Part:
    """J_g or A_g, kept as the product of its scores and loadings."""

    scores: Floats
    loadings: Floats

    @classmethod
    def of(cls, X: Floats, directions: Directions) -> _Part:
        return cls(X @ directions.weights.T, directions.loadings)

    @property
    def columns(self) -> Floats:
        """A few rows, whose columns have the same lengths and angles as the part's."""
        columns: Floats = np.linalg.qr(self.scores, mode="r") @ self.loadings
        return columns

    @property
    def sd(self) -> Floats:
        """The root mean square of each column."""
        sd: Floats = np.sqrt((self.columns**2).sum(axis=0) / len(self.scores))
        return sd


@canvas.drawing()
def plot_decomposition(data: Data, fit: Fit, labels: object, top: int) -> Figure:
    """Draw the groups one below the other, in a joint and an individual panel."""
    X = data.need("plot_decomposition()").X
    members = data.rows.by_group()
    codes = chosen(data, labels)
    joint = []
    individual = []
    for g in codes:
        scaled = fit.scaling.scaled(X[members[g]], g)
        joint.append(_Part.of(scaled, fit.joint))
        individual.append(_Part.of(scaled, fit.individual[g]))

    sds = np.array([part.sd for part in individual])
    named = (
        ranked(np.mean([part.sd for part in joint], axis=0), top),
        ranked(sds.std(axis=0) if len(individual) > 1 else sds[0], top),
    )
    guides = joint if len(fit.joint.alpha) else individual
    spectrum = wavelengths(data.design.terms)
    columns = thinned(len(data.design.terms), MAX_COLUMNS)
    if spectrum is None:
        columns = _column_order(guides, np.concatenate(named))
    in_full = len(codes) <= _MOST_GROUPS_IN_FULL
    if in_full:
        rows = [_row_order(guide) for guide in guides]
        images = [
            [
                p.scores[r] @ p.loadings[:, columns]
                for p, r in zip(side, rows, strict=True)
            ]
            for side in (joint, individual)
        ]
        height = float(np.interp(len(codes), (1, 3, 8), (3.8, 5.2, 6.2)))
    else:
        images = [[p.sd[None, columns] for p in side] for side in (joint, individual)]
        height = float(np.interp(len(codes), (9, 45), (4.4, 9.5)))

    figure = canvas.new_figure(height)
    sides = [i for i in (0, 1) if len(named[i]) or any(map(np.any, images[i]))] or [0]
    axes = figure.subplots(1, len(sides), sharey=True, squeeze=False)[0]
    colours = _colours(images, signed=in_full)
    titles = "Joint, $J_g$", "Individual, $A_g$"
    captions = "Largest joint parts", "Largest differences between groups"
    if len(codes) == 1:
        captions = captions[0], "Largest individual parts"
    for i, ax in zip(sides, axes, strict=True):
        _heatmaps(ax, images[i], colours)
        if spectrum is None:
            places = np.flatnonzero(np.isin(columns, named[i]))
            _name_columns(
                ax, places, list(data.design.terms[columns[places]]), captions[i]
            )
        else:
            ax.set_xticks(*round_ticks(spectrum[columns]), fontsize="small")
            ax.tick_params(axis="x", length=3)
            ax.set_xlabel("Predictor", fontsize="small")
        title = titles[i]
        if len(sides) == 1:
            title += f" (the {('individual', 'joint')[i]} rank is 0)"
        ax.set_title(title, fontsize="medium")
    _name_groups(axes[0], data, codes, len(axes))
    figure.align_xlabels(axes)
    if any(map(len, named)):
        ends = "both" if in_full else "max"
        bar = figure.colorbar(colours, ax=list(axes), extend=ends, aspect=35, pad=0.02)
        value = "Centred and scaled value" if data.scale else "Centred value"
        bar.set_label(value if in_full else f"{value},\nroot mean square over the rows")
        bar.ax.tick_params(labelsize="small")
    return figure


def _row_order(part: _Part) -> Ints:
    kept = thinned(len(part.scores), MAX_ROWS)
    return kept[ward_order(part.scores[kept], part.loadings)]


def _column_order(parts: list[_Part], named: Ints) -> Ints:
    """Cluster the columns of all groups' parts, stacked."""
    loadings = np.vstack([part.columns for part in parts])
    kept = np.union1d(thinned(loadings.shape[1], MAX_COLUMNS), named)
    return kept[ward_order(loadings.T[kept], np.eye(len(loadings)))]


def _colours(images: list[list[Floats]], *, signed: bool) -> ScalarMappable:
    """Return one scale for all, which the largest 1% of the values do not stretch."""
    sizes = np.concatenate([np.abs(m[m != 0]) for side in images for m in side])
    limit = float(np.quantile(sizes, 0.99)) if len(sizes) else 1.0
    if not signed:
        return ScalarMappable(Normalize(0, limit), "Purples")
    return ScalarMappable(Normalize(-limit, limit), "RdBu_r")


def _heatmaps(ax: Axes, images: list[Floats], colours: ScalarMappable) -> None:
    """Give each group a band of the same height."""
    right = images[0].shape[1] - 0.5
    count = len(images)
    for band, image in enumerate(images):
        ax.imshow(
            image,
            cmap=colours.cmap,
            norm=cast("Normalize", colours.norm),
            extent=(-0.5, right, band + 0.5 - _GAP, band - 0.5 + _GAP),
            aspect="auto",
            interpolation="nearest",
        )
        if not image.any():
            canvas.remark(ax, "Rank 0", 1 - (band + 0.5) / count)
    if (
        0
        < max(np.abs(image).max() for image in images)
        < _FAINT * colours.get_clim()[1]
    ):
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


def _name_columns(
    ax: Axes, places: Ints, names: Sequence[object], caption: str
) -> None:
    """Write names under their columns, moved apart and joined to them by lines."""
    if not len(places):
        return
    left, right = ax.get_xlim()
    gap = 1 / max(_NAMES_THAT_FIT, len(places))
    spots = left + (right - left) * _spread_out((places - left) / (right - left), gap)
    ax.set_xticks(spots, list(map(plain, apart(names, 28))), rotation=90)
    ax.tick_params(axis="x", labelsize="x-small", pad=13)
    edge = ax.get_xaxis_transform()
    line = {
        "arrowstyle": "-",
        "color": ink(ax),
        "linewidth": 0.6,
        "shrinkA": 0,
        "shrinkB": 0,
    }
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
