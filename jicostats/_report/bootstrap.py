"""The summary of a bootstrap."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jicostats._core.fit import Fit
from jicostats._data import Data
from jicostats._inference.resampling import LEFT_OUT
from jicostats._report import effects
from jicostats._report.summary import part_name, rank_range
from jicostats._report.tables import Summary, Table, number

if TYPE_CHECKING:
    from jicostats._inference.bootstrap import Bootstrap


def summarise_bootstrap(
    boot: Bootstrap, data: Data, fit: Fit, alpha: float, top: int | None
) -> Summary:
    """Tabulate the strongest effects of each part, with their spread."""
    joint, individual = (
        [
            slopes,
            bse.to_numpy().T,
            *(bounds[side].to_numpy().T for side in ("lower", "upper")),
        ]
        for slopes, bse, bounds in (
            (fit.slopes.joint, boot.joint_bse, boot.conf_int(alpha, part="joint")),
            (
                fit.slopes.individual,
                boot.individual_bse,
                boot.conf_int(alpha, part="individual"),
            ),
        )
    )
    rows = []
    for g, terms in effects.strongest(fit, top):
        columns = (
            [effects.over_groups(fit, c) for c in joint]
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
    if boot.method == "subsample":
        how = f"leave out {LEFT_OUT:.0%} of each group's {units}, scaled up to match"
    notes = [
        f"From {boot.n_boot} resamples that {how}. Gamma {fit.gamma:g}, joint rank "
        f"{len(fit.joint.alpha)} and individual rank {rank_range(fit)} were held "
        "fixed.",
        "These are shrunken estimates. The intervals show their stability, and need "
        "not cover the true coefficients. They leave out the choice of the settings.",
        "Each interval holds alone, and these predictors were picked for their size. "
        "contrast(g, h) compares two groups over all predictors at once.",
    ]
    table = Table("Bootstrap of the strongest predictors", header, rows, "llrrrr")
    return Summary([table], notes)
