"""What held-out rows say of the split into shared and individual effects."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jicostats._base.arrays import Floats
from jicostats._base.messages import listing, show
from jicostats._core.fit import Fit
from jicostats._inference import variance
from jicostats._report.tables import ReportTable, fixed, number
from jicostats._selection.estimate import Estimate
from jicostats._selection.qsquared import qsquared
from jicostats._selection.scores import CLEARLY, QSQUARED
from jicostats._sources.data import OVERALL, Data

# The joint part's shares of the fit and of Q² contradict each other beyond this gap.
_APART = 0.3
# The overall Q² is not typical of the groups if it is this far from their mean.
_UNTYPICAL = 0.1
# The groups' ranges are unequal if one's standard deviation is so many times another's.
_UNEQUAL = 3
_SHOWN = 5e-4  # A smaller Q² prints as 0.


def held_out_frame(data: Data, estimate: Estimate, alpha: float) -> pd.DataFrame:
    """Label the held-out figures of a tuned fit, and add the groups' sizes."""
    assert estimate.tuning is not None
    sizes = estimate.fit.scaling.sizes
    columns = {"n": np.append(sizes, sizes.sum())}
    columns |= vars(qsquared(estimate.tuning, alpha))
    return pd.DataFrame(columns, data.groups_and_overall, copy=True)


def tables(data: Data, estimate: Estimate) -> Iterator[ReportTable]:
    """Tabulate Q², if there is any."""
    if estimate.tuning and (values := estimate.tuning.qsquared) is not None:
        labels = [*data.design.groups, OVERALL]
        rows = [[g, *map(fixed, q[:4])] for g, q in zip(labels, values, strict=True)]
        header = [
            "Group",
            "Shared\nslopes alone",
            "Added by\nown parts",
            "SE of\nadded",
            "Total",
        ]
        yield ReportTable("Q-squared on held-out rows", header, rows, "lrrrr")


def notes(data: Data, estimate: Estimate) -> Iterator[str]:
    """Say in words what follows from Q²."""
    if not estimate.tuning or (values := estimate.tuning.qsquared) is None:
        return
    groups, totals = data.design.groups, values[:-1, QSQUARED.index("total")]
    joint_only, added, added_se, total, total_se = values[-1]
    if total <= CLEARLY * np.nan_to_num(total_se):
        beyond = ", beyond noise" if total > 0 else ""
        yield (
            f"The model predicts held-out rows no better than the {baseline(data)} do"
            f"{beyond} (Q-squared {fixed(total)}, SE "
            f"{fixed(total_se)}). Do not interpret its slopes or shares. One wild row "
            f"can cause this: see plot_diagnostics()."
        )
        return
    if len(groups) == 1:
        return
    parts = variance.response_parts(estimate.fit)
    yield _on_added(estimate, joint_only, added, added_se)
    yield from _on_pooling(estimate.fit, values)
    if added > CLEARLY * added_se:
        yield from estimate.method.notes_on_gain(estimate)
        yield from on_spread(data, variance.response_sd(estimate.fit))
    if (worse := totals < -_SHOWN).any():
        yield (
            f"In {worse.sum()} of {len(groups)} groups the model predicts worse than "
            f"the group's mean does: {listing(groups[worse], limit=12)}."
        )
    joint, individual, _ = parts.sum(axis=0)
    fitted, held_out = np.clip(
        [joint / (joint + individual or np.nan), joint_only / total], 0, 1
    )
    if abs(fitted - held_out) > _APART:
        yield (
            f"The fitted shares contradict the held-out rows: the joint part has "
            f"{fitted:.0%} of what the fit explains, yet shared slopes alone reach "
            f"{held_out:.0%} of its Q-squared. Do not read the fitted parts as shared "
            f"and specific effects. {estimate.method.advice_for_unsteady_split}"
        ).strip()


def baseline(data: Data) -> str:
    """Name what predicts the response when the predictors are not used."""
    if len(data.design.covariates):
        return "group means and covariates"
    return "group means"


def _on_added(estimate: Estimate, joint_only: float, added: float, se: float) -> str:
    shared = f"Shared slopes alone reach a Q-squared of {fixed(joint_only)}"
    if not estimate.fit.slopes.individual.any():
        finding = f"{shared}, and this fit gives no group a part of its own."
    else:
        verb = "add" if added >= 0 else "lose"
        noise = ", which is within noise" if abs(added) <= CLEARLY * se else ""
        finding = (
            f"{shared}. The groups' own parts {verb} {fixed(abs(added))} "
            f"(SE {fixed(se)}){noise}."
        )
    return f"{finding} To learn whether the slopes differ, use model.test_slopes()."


def _on_pooling(fit: Fit, values: Floats) -> Iterator[str]:
    """Say so if the overall Q² is not that of the typical row's group."""
    pairs = values[:, [QSQUARED.index("joint_only"), QSQUARED.index("total")]]
    scored = ~np.isnan(pairs[:-1]).any(axis=1)
    if not scored.any():
        return
    mean = np.average(pairs[:-1][scored], axis=0, weights=fit.scaling.weight[scored])
    if abs(mean[1] - pairs[-1, 1]) > _UNTYPICAL:
        yield (
            "The overall Q-squared is in the units of the response, so the groups in "
            "which that varies most count most. Weighted by their rows instead, the "
            f"groups average {fixed(mean[0])} with shared slopes alone, and "
            f"{fixed(mean[1])} in all."
        )


def on_spread(data: Data, sd: Floats) -> Iterator[str]:
    """Warn that a narrow range of the response can pass for a weaker effect."""
    (usable,) = np.nonzero(~np.isnan(sd))
    if isinstance(data.scale, str) or not data.center or not len(usable):
        return
    sd = sd[usable]
    if sd.max() > _UNEQUAL * sd.min():
        low, high = (
            show(data.design.groups[usable[i]]) for i in (sd.argmin(), sd.argmax())
        )
        yield (
            f"The response's standard deviation runs from {number(sd.min(), 2)} in "
            f"{low} to {number(sd.max(), 2)} in {high}. A group that was sampled from "
            "a narrow range of the response has flatter slopes for that reason alone. "
            "To compare slopes in each group's own standard deviations, use "
            "scale='within'."
        )
