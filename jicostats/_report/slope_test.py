"""The summary of a test of equal slopes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._base.messages import listing
from jicostats._inference.testing.slopes import SlopeEvidence
from jicostats._inference.units import FEWEST_UNITS
from jicostats._inference.variance import response_sd
from jicostats._report.split import on_spread
from jicostats._report.summary import overview
from jicostats._report.tables import Report, ReportTable, fixed, pvalue
from jicostats._sources.data import Data

_LEVEL = 0.05
_LISTED = 12
_FEW_CLUSTERS = 15


def summarise_slopes(data: Data, evidence: SlopeEvidence) -> Report:
    """Tabulate the groups, and the predictors that stand out."""
    design, flagged = data.design, evidence.term_pvalue <= _LEVEL
    facts = {
        "Null hypothesis:": "equal slopes",
        "p-value:": pvalue(evidence.overall),
        "Sign flips:": evidence.n_resamples,
    }
    columns = evidence.units, evidence.statistic, evidence.pvalue, flagged.sum(axis=1)
    groups = [
        [label, units, fixed(statistic, 2), pvalue(p), count]
        for label, units, statistic, p, count in zip(
            design.groups, *columns, strict=True
        )
    ]
    count = _units(data).capitalize()
    if len(design.covariates) and not data.clustered:
        count += " beyond\ncovariates"
    header = ["Group", count, "Statistic", "p-value"]
    order = np.argsort(-np.abs(evidence.term_statistic[flagged]), kind="stable")
    terms = [
        [
            design.groups[g],
            design.terms[j],
            "higher" if evidence.term_statistic[g, j] > 0 else "lower",
            fixed(evidence.term_statistic[g, j], 2),
            pvalue(evidence.term_pvalue[g, j]),
        ]
        for g, j in np.argwhere(flagged)[order[:_LISTED]]
    ]
    tables = [
        overview("Test of Equal Slopes", data, len(data.rows.y), facts),
        ReportTable("Groups", [*header, "Predictors\nflagged"], groups, "lrrrr"),
        ReportTable(
            f"Predictors that differ ({len(terms)} of {flagged.sum()})",
            ["Group", "Predictor", "Association", "Statistic", "p-value"],
            terms,
            "lllrr",
        ),
    ]
    notes = [
        *data.notes,
        *_findings(data, evidence),
        *cautions(data, evidence),
        _method(data),
    ]
    return Report([table for table in tables if table.rows], notes)


def reasons(data: Data, evidence: SlopeEvidence) -> list[str]:
    """Say for each group why it was not tested, or nothing."""
    few = f"fewer than {FEWEST_UNITS} {_units(data)}"
    if len(data.design.covariates):
        few += " beyond the covariates"
    flat = "no predictor that varies both in it and elsewhere"
    return [
        "" if p == p else few if units < FEWEST_UNITS else flat
        for p, units in zip(evidence.pvalue, evidence.units, strict=True)
    ]


def cautions(data: Data, evidence: SlopeEvidence) -> Iterator[str]:
    """Name the groups that were not tested, and say where the test is known to fail."""
    why = np.array(reasons(data, evidence))
    for text in np.unique(why[why != ""]):
        yield f"Not tested, with {text}: {listing(data.design.groups[why == text])}."


def _findings(data: Data, evidence: SlopeEvidence) -> Iterator[str]:
    if evidence.overall <= _LEVEL:
        groups = data.design.groups[evidence.pvalue <= _LEVEL]
        yield (
            f"The slopes differ between the groups. At {_LEVEL:.0%}, these depart from "
            f"the shared slopes: {listing(groups, 12)}. That does not say that the "
            "difference is large: the Q-squared of a tuned fit does."
        )
        yield from on_spread(data, response_sd(data.rows.standardised()))
        if (
            data.clustered
            and evidence.units[evidence.pvalue <= _LEVEL].min() < _FEW_CLUSTERS
        ):
            yield (
                "With so few clusters, one of them can decide which groups and "
                "predictors are flagged. Repeat the test without any unusual one."
            )
    elif evidence.overall > _LEVEL:
        yield (
            f"At {_LEVEL:.0%} there is no evidence that a group's slopes as a whole "
            "differ from the others'. They may differ by less than these data can show."
        )
    if (evidence.term_pvalue <= _LEVEL).any():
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
    flipped = "whole clusters" if data.clustered else "rows"
    return (
        f"A score test, with the signs of {flipped} flipped. Slopes are in {units}; "
        "intercepts and noise may differ. The p-values are already adjusted: the "
        "groups' for all groups, and the predictors' for all predictors in all groups."
    )


def _units(data: Data) -> str:
    return "clusters" if data.clustered else "rows"
