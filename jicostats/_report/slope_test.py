"""The summary of a test of equal slopes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._base.messages import listing
from jicostats._core.fit import members
from jicostats._inference.testing.slopes import FEWEST_UNITS, SlopeEvidence
from jicostats._report.split import on_spread
from jicostats._report.summary import overview
from jicostats._report.tables import Report, Table, fixed, pvalue
from jicostats._sources.data import Data

_LEVEL = 0.05
_LISTED = 12
_FEW_CLUSTERS = 15


def summarise_slopes(data: Data, found: SlopeEvidence) -> Report:
    """Tabulate the groups, and the predictors that stand out."""
    design, flagged = data.design, found.term_pvalue <= _LEVEL
    facts = {
        "Null hypothesis:": "equal slopes",
        "p-value:": pvalue(found.overall),
        "Sign flips:": found.n_resamples,
    }
    columns = found.units, found.statistic, found.pvalue, flagged.sum(axis=1)
    groups = [
        [label, units, fixed(statistic, 2), pvalue(p), count]
        for label, units, statistic, p, count in zip(
            design.groups, *columns, strict=True
        )
    ]
    spent = len(design.covariates) > 0 and not data.clustered
    count = _units(data).capitalize() + " beyond\ncovariates" * spent
    header = ["Group", count, "Statistic", "p-value"]
    order = np.argsort(-np.abs(found.term_statistic[flagged]), kind="stable")
    terms = [
        [
            design.groups[g],
            design.terms[j],
            "higher" if found.term_statistic[g, j] > 0 else "lower",
            fixed(found.term_statistic[g, j], 2),
            pvalue(found.term_pvalue[g, j]),
        ]
        for g, j in np.argwhere(flagged)[order[:_LISTED]]
    ]
    tables = [
        overview("Test of Equal Slopes", data, len(data.rows.y), facts),
        Table("Groups", [*header, "Predictors\nflagged"], groups, "lrrrr"),
        Table(
            f"Predictors that differ ({len(terms)} of {flagged.sum()})",
            ["Group", "Predictor", "Association", "Statistic", "p-value"],
            terms,
            "lllrr",
        ),
    ]
    notes = [
        *data.notes,
        *_findings(data, found),
        *cautions(data, found),
        _method(data),
    ]
    return Report([table for table in tables if table.rows], notes)


def reasons(data: Data, found: SlopeEvidence) -> list[str]:
    """Say for each group why it was not tested, or nothing."""
    few = f"fewer than {FEWEST_UNITS} {_units(data)}"
    few += " beyond the covariates" * (len(data.design.covariates) > 0)
    flat = "no predictor that varies both in it and elsewhere"
    return [
        "" if p == p else few if units < FEWEST_UNITS else flat
        for p, units in zip(found.pvalue, found.units, strict=True)
    ]


def cautions(data: Data, found: SlopeEvidence) -> Iterator[str]:
    """Name the groups that were not tested, and say where the test is known to fail."""
    why = np.array(reasons(data, found))
    for text in np.unique(why[why != ""]):
        yield f"Not tested, with {text}: {listing(data.design.groups[why == text])}."


def _findings(data: Data, found: SlopeEvidence) -> Iterator[str]:
    if found.overall <= _LEVEL:
        groups = data.design.groups[found.pvalue <= _LEVEL]
        yield (
            f"The slopes differ between the groups. At {_LEVEL:.0%}, these depart from "
            f"the shared slopes: {listing(groups, 12)}. That does not say that the "
            "difference is large: the Q-squared of a tuned fit does."
        )
        rows = data.rows
        listed = members(rows.codes, len(found.units))
        sd = np.array([rows.y[own].std() for own in listed])
        yield from on_spread(data, np.bincount(rows.codes), sd)
        if data.clustered and found.units[found.pvalue <= _LEVEL].min() < _FEW_CLUSTERS:
            yield (
                "With so few clusters, one of them can decide which groups and "
                "predictors are flagged. Repeat the test without any unusual one."
            )
    elif found.overall > _LEVEL:
        yield (
            f"At {_LEVEL:.0%} there is no evidence that a group's slopes as a whole "
            "differ from the others'. They may differ by less than these data can show."
        )
    if (found.term_pvalue <= _LEVEL).any():
        yield (
            "A predictor is flagged if its association with the residual is higher or "
            "lower in that group. Correlated predictors are flagged together, so it "
            "need not be the one whose slope differs."
        )


def _method(data: Data) -> str:
    units = (
        "each group's standard deviations"
        if data.scale == "within"
        else "the units of the data"
    )
    return (
        f"A score test, with the signs of {'whole ' * data.clustered}{_units(data)} "
        f"flipped. Slopes are in {units}; "
        "intercepts and noise may differ. The p-values are already adjusted: the "
        "groups' for all groups, and the predictors' for all predictors in all groups."
    )


def _units(data: Data) -> str:
    return "clusters" if data.clustered else "rows"
