"""The summary of a bootstrap."""

from __future__ import annotations

from jicostats._base.messages import listing
from jicostats._base.note import Note, Remark
from jicostats._inference import components
from jicostats._inference.resampling import LEFT_OUT, Draws
from jicostats._report.summary import part_name
from jicostats._report.tables import Report, ReportTable, number
from jicostats._selection.estimate import Estimate
from jicostats._sources.data import Data


def summarise_bootstrap(
    data: Data, estimate: Estimate, draws: Draws, alpha: float, top: int | None
) -> Report:
    """Tabulate the strongest effects of each part, with their spread."""
    fit = estimate.fit
    joint, individual = (
        [*draws.with_se(part), *draws.bounds(alpha, part)]
        for part in ("joint", "individual")
    )
    rows = []
    for g, terms in components.strongest(fit.slopes, components.standardiser(fit), top):
        columns = (
            [components.over_groups(fit, c) for c in joint]
            if g is None
            else [c[g] for c in individual]
        )
        for place, j in enumerate(terms):
            part = part_name(data, g) if place == 0 else ""
            rows.append([part, data.design.terms[j], *(number(c[j]) for c in columns)])
    header = [
        "Part",
        "Predictor",
        "Slope",
        "Std. err.",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    units = "clusters" if data.clustered else "rows"
    how = f"draw {units} with replacement within groups"
    if not draws.replace:
        how = f"leave out {LEFT_OUT:.0%} of each group's {units}, scaled up to match"
    held = ", ".join(
        f"{name.replace('_', ' ')} {value}"
        for name, (_, value) in estimate.method.shown_settings(estimate).items()
    )
    notes: list[Remark] = [
        f"From {len(draws.deviations)} resamples that {how}. "
        f"The settings were held fixed: {held}.",
        "These are shrunken estimates. The intervals show their stability, and need "
        "not cover the true coefficients. They leave out the choice of the settings.",
        Note(
            "An interval that excludes 0 is no evidence that a group has the effect: "
            "its slope borrows from the other groups and from correlated predictors.",
            "For confidence intervals, use model.estimate_effects().",
        ),
    ]
    notes += on_lone_units(data, draws)
    if not rows:
        rows.append(["None", "", "", "", "", ""])
        notes[1:3] = [
            Note(
                "At these settings every slope is 0, in every resample too. That is no "
                "evidence that the predictors have no effect.",
                "To test that, use model.estimate_effects().",
            )
        ]
    table = ReportTable("Bootstrap of the strongest predictors", header, rows, "llrrrr")
    return Report([table], notes)


def on_lone_units(data: Data, draws: Draws) -> list[str]:
    """Say why some standard errors are NaN, if any group is one row or one cluster."""
    lone = data.design.groups[draws.n_units == 1]
    if not len(lone):
        return []
    unit = "cluster" if data.clustered else "row"
    return [
        f"There is only one {unit} in group {listing(lone)}, so every resample has the "
        "same rows there. The standard errors that rest on such a group are NaN, and "
        "the others leave out its variation. Merge it with another, or leave it out."
    ]
