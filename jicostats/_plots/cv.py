"""The held-out error of every candidate."""

from __future__ import annotations

from itertools import cycle
from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jicostats._base.arrays import Floats
from jicostats._core.continuum.estimator import Continuum
from jicostats._core.regularized import Regularized
from jicostats._methods.continuum import Grid, RankSearch
from jicostats._plots import canvas
from jicostats._plots.groups import Style, ink
from jicostats._plots.labels import legend
from jicostats._selection.tuning import Tuning

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 3)))
_MARKERS = "os^Dv"
_A_TICKS = (0, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1)
_GAMMA_TICKS = {0: "OLS\n$\\gamma$ = 0", 0.001: "0.001", 0.01: "0.01", 0.1: "0.1"}
_GAMMA_TICKS |= {0.25: "0.25", 1: "PLS\n1", np.inf: "PCR\n$\\infty$"}
_AXES = {
    "joint_penalty": r"Joint penalty $\lambda$",
    "individual_penalty": r"Individual penalty $\mu$",
    "own_strength": "Own strength $t$",
}


@canvas.drawing()
def plot_cv(tuning: Tuning | None, ax: Axes | None) -> Figure:
    """Draw the candidates' errors, and mark the choice with its standard error."""
    if tuning is None:
        raise ValueError(
            "plot_cv() needs a tuned fit, but all settings were given. Leave one of "
            "them out, or use fit_cv()."
        )
    figure, ax = canvas.panel(ax, 4.2)
    by_rank = isinstance(tuning.search, RankSearch)
    draw = _against_gamma_or_rank if by_rank else _against_penalty
    # The curves as columns, where the choice lies along them, and the legend's keys.
    errors, place, keys = draw(ax, tuning)

    mse = tuning.mse[tuning.best]
    se = np.nan_to_num(tuning.se[tuning.best])
    ax.vlines(place, mse - se, mse + se, color=ink(ax), linewidth=1, zorder=4)
    star: Style = {"marker": "*", "ms": 13, "mec": ink(ax, 0), "zorder": 5}
    keys += ax.plot(place, mse, ls="none", c=ink(ax), label="Chosen, ± 1 SE", **star)
    # Show the lowest point of every curve, but not how far one explodes near OLS.
    needed = max(1.1 * errors.min(axis=0).max(), 1.5 * mse)
    high = max(min(errors.max(), needed), mse + se)
    canvas.span(ax, "y", min(errors.min(), mse - se), high, 0.05)
    ax.set_ylabel("Held-out mean squared error")
    legend(ax, keys)
    return figure


def _against_penalty(ax: Axes, tuning: Tuning) -> tuple[Floats, float, list[Artist]]:
    """Draw the regularised fit's errors against λ, μ or t: the first that was tuned."""
    tried = cast("Regularized", tuning.candidates)
    name = next((n for n in _AXES if n in tuning.search.free), "joint_penalty")
    own_slopes = np.isfinite(tried.individual_penalty)
    kinds = {
        "Shared slopes alone": ~tried.individual,
        "With each group's strength": tried.individual & ~own_slopes,
        "With each group's own slopes": own_slopes,
    }
    ax.set_xlabel(_AXES[name])
    # Each kind of candidate shows its lowest error at each value of the setting.
    values, places = np.unique(tuning.columns[name], return_inverse=True)
    keys = list[Artist]()
    curves = []
    hues = colormaps["viridis"]([0, 0.45, 0.8])
    for (label, kind), hue, dashes in zip(kinds.items(), hues, _DASHES, strict=False):
        if kind.any():
            curves.append(curve := np.full(len(values), np.nan))
            np.fmin.at(curve, places[kind], tuning.mse[kind])
            keys += ax.plot(curve, c=hue, ls=dashes, marker=".", ms=4, label=label)
    ticks = np.arange(len(values))
    if len(values) > 7:  # prefer round values
        plain = np.isclose([float(f"{value:.0e}") for value in values], values, atol=0)
        ticks = ticks[plain] if plain.sum() > 3 else ticks
        ticks = ticks[:: -(len(ticks) // 7 + 1)]
    ax.set_xticks(ticks, [f"{values[i]:.4g}".replace("inf", "∞") for i in ticks])
    errors = np.transpose(curves)
    errors = np.where(np.isnan(errors), np.nanmax(errors, axis=0), errors)
    return errors, float(places[tuning.best]), keys


def _against_gamma_or_rank(
    ax: Axes, tuning: Tuning
) -> tuple[Floats, float, list[Artist]]:
    """Draw the errors of the paper's estimator against γ or, if that was given, K."""
    search = cast("RankSearch", tuning.search)
    tried = cast("Continuum", tuning.candidates).candidates
    grid = search.grid
    shape = len(grid.gamma), len(grid.joint_rank), len(grid.individual_rank)
    mse = tuning.mse
    errors = mse[: np.prod(shape)].reshape(shape)  # by γ, K and K_g
    levels = [
        "$K_g$ as given" if np.ptp(ranks) else f"$K_g$ = {ranks[0]}"
        for ranks in grid.individual_rank
    ]
    if search.per_group:
        best = errors.min(axis=2)
        first = slice(len(mse) - search.n_starts + 1)
        gamma = grid.gamma.searchsorted(tried.gamma[first])
        joint = grid.joint_rank.searchsorted(tried.joint_rank[first])
        np.minimum.at(best, (gamma, joint), mse[first])
        errors = np.dstack([errors, best])
        levels.append("$K_g$ per group")
    if len(grid.gamma) == 1:
        place = tried.joint_rank[tuning.best]
        return errors, place, _against_rank(ax, grid, errors[0], levels)
    place = _a(tried.gamma)[tuning.best]
    return errors, place, _against_gamma(ax, grid, errors, levels)


def _against_gamma(
    ax: Axes, grid: Grid, errors: Floats, levels: list[str]
) -> list[Artist]:
    """Show K by colour and K_g by dashes. Return the legend's keys."""
    keys: list[Artist] = []
    hues = colormaps["viridis"](np.linspace(0, 0.85, len(grid.joint_rank))[::-1])
    dashes = dict(zip(levels, cycle(_DASHES)))
    for k, (rank, hue) in enumerate(zip(grid.joint_rank, hues, strict=True)):
        keys.append(Line2D([], [], color=hue, linewidth=3, label=f"$K$ = {rank}"))
        for level, curve in zip(levels, errors[:, k].T, strict=True):
            style = {"c": hue, "ls": dashes[level], "lw": 1.4, "marker": ".", "ms": 3}
            ax.plot(_a(grid.gamma), curve, label=f"$K$ = {rank}, {level}", **style)
    keys += [
        Line2D([], [], c=ink(ax), ls=d, lw=1.2, label=k) for k, d in dashes.items()
    ]

    # Most fits land near γ = 0, where a cube root spreads the grid evenly.
    ax.set_xscale("function", functions=(np.cbrt, lambda root: root**3))
    ax.set_xticks(_A_TICKS, [f"{a:g}" for a in _A_TICKS])
    ax.set_xlabel(r"$a = \gamma\,/\,(\gamma + 1)$, on a cube-root scale")
    # The minor ticks serve as the upper axis: a secondary one would be linear.
    ax.xaxis.remove_overlapping_locs = False
    ax.set_xticks(_a(np.array(list(_GAMMA_TICKS))), _GAMMA_TICKS.values(), minor=True)
    above = {"top": True, "labeltop": True, "bottom": False, "labelbottom": False}
    ax.tick_params(axis="x", which="minor", length=3.5, labelsize="small", **above)
    ax.spines["top"].set_visible(True)
    ax.margins(x=0.02)
    return keys


def _against_rank(
    ax: Axes, grid: Grid, errors: Floats, levels: list[str]
) -> list[Artist]:
    """Show K_g by shape. Return the legend's keys."""
    keys: list[Artist] = []
    hues = colormaps["viridis"](np.linspace(0, 0.85, len(levels))[::-1])
    for level, curve, hue, marker in zip(levels, errors.T, hues, cycle(_MARKERS)):
        keys += ax.plot(grid.joint_rank, curve, c=hue, marker=marker, label=level)
    ax.set_xticks(grid.joint_rank)
    ax.set_xlabel(rf"Joint rank $K$, at $\gamma$ = {grid.gamma[0]:g}")
    return keys


def _a(gamma: Floats) -> Floats:
    return 1 - 1 / (gamma + 1)
