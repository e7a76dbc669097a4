"""The notes under the summary of a fit."""

from __future__ import annotations

from collections.abc import Iterator

from jicostats._base.messages import listing
from jicostats._inference.identifiability import Condition
from jicostats._selection.estimate import Estimate
from jicostats._selection.fitting import covariate_problems
from jicostats._sources.data import Data


def on_settings(data: Data, estimate: Estimate) -> Iterator[str]:
    """Say how the settings were chosen, and what a choice at a limit means."""
    tuning = estimate.tuning
    if tuning is None:
        return
    folds = f"{tuning.n_folds}-fold cross-validation"
    if estimate.own_folds is not None:
        folds += " on the folds given"
    elif data.clustered:
        folds += " that keeps clusters whole"
    if len(tuning.mse) == 1:
        yield f"The held-out MSE comes from {folds}."
        return
    rule = estimate.method.choice_rule(estimate)
    yield (
        f"Of {len(tuning.mse)} candidates, {folds} chose {rule}. The same folds gave "
        "the held-out figures, so they are optimistic. For fresh splits, use "
        "model.compare()."
    )
    yield from estimate.method.notes_on_choice(data, estimate)


def on_fit(data: Data, estimate: Estimate) -> Iterator[str]:
    """Report options that are not the default, and whatever fell short."""
    yield from estimate.method.notes_on_fit(data, estimate)
    design, scaling = data.design, estimate.fit.scaling
    if len(design.covariates):
        yield (
            f"Each group was adjusted for {listing(design.covariates)}. R-squared in "
            "groups, Q-squared and the shares are of what these covariates leave."
        )
    if scaling.constant.any():
        names = listing(design.terms[scaling.constant])
        given = ", given the covariates" if len(design.covariates) else ""
        yield f"Constant within every group{given}, and so without effect: {names}."
    yield from covariate_problems(data, scaling)


def on_reading(data: Data, estimate: Estimate) -> Iterator[str]:
    """Explain the columns, and why some that users expect are absent."""
    if not estimate.fit.slopes.total.any():
        return
    units = (
        "Slopes are in the units of the data. A standardised effect is a slope with y "
        "and the predictor both in within-group standard deviations."
    )
    if data.scale in ("within", "group"):
        units += (
            " Joint slopes are means over the groups. The overall R2 and shares in the "
            "table pool the groups after scaling; the other overall figures do not."
        )
    yield units
    yield (
        "The shares of X are those of the paper's J and A, which project on the "
        "weights. PLS software regresses X on the scores, and prints larger ones."
    )
    yield (
        "The directions were built from y, so the usual significance tests would be "
        "false. For slopes with confidence intervals, use model.estimate_effects()."
    )


def on_conditions(conditions: list[Condition]) -> list[str]:
    """Say what is to be done about the conditions for a unique split, if anything."""
    return [
        f"Condition '{c.name}' {'holds' if c.passed else 'fails'}. {c.advice}"
        for c in conditions
        if c.advice
    ]
