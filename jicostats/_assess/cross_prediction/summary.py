"""The summary of a cross-prediction."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.cross_prediction.evidence import CrossEvidence
from jicostats._assess.effects.reasons import Reason
from jicostats._assess.effects.summary import describe_reasons
from jicostats._base.messages import listing
from jicostats._base.note import Note, Remark
from jicostats._report.summary import overview
from jicostats._report.tables import Report, ReportTable, fixed, interval_ends, pvalue
from jicostats._sources.data import Data

_LISTED = 8


def summarise_cross_prediction(
    data: Data, evidence: CrossEvidence, alpha: float
) -> Report:
    """Tabulate each group's slope on the others' score."""
    facts = {
        "Learnt by:": "ridge",
        "Standard errors:": "cluster-robust" if data.clustered else "robust",
    }
    lower, upper = evidence.bounds(alpha)
    rows = [
        [
            label,
            evidence.sizes[g],
            *(fixed(v[g], 2) for v in (evidence.slope, evidence.se, lower, upper)),
            pvalue(evidence.pvalue[g]),
            fixed(evidence.correlation[g], 2),
        ]
        for g, label in enumerate(data.design.groups)
    ]
    header = ["Group", "Rows", "Slope", "Std. err.", *interval_ends(alpha), "P>|t|"]
    tables = [
        overview("Cross-Prediction", data, evidence.sizes.sum(), facts),
        ReportTable(
            "Each group, predicted from all the others",
            [*header, "Correlation"],
            rows,
            "lrrrrrrr",
        ),
    ]
    notes = [
        *data.notes,
        *_findings(data, evidence, alpha),
        *cautions(data, evidence),
        Note(
            "A slope of 0 means that the others' pattern does nothing in that group, "
            "and one near 1 that it holds as it is. The intervals take that pattern as "
            "given, so one that excludes 1 does not show that the slopes differ.",
            "To test that, use model.test_slopes().",
        ),
    ]
    return Report(tables, notes)


def _findings(data: Data, evidence: CrossEvidence, alpha: float) -> Iterator[Remark]:
    labels = data.design.groups
    clear = evidence.adjusted <= alpha
    unclear = evidence.adjusted > alpha
    verdicts = {
        "predicts in": clear & (evidence.slope > 0),
        "runs the wrong way in": clear & (evidence.slope < 0),
        "shows no clear effect in": unclear,
    }
    said = [
        f"{verdict} {'every group' if which.all() else listing(labels[which], _LISTED)}"
        for verdict, which in verdicts.items()
        if which.any()
    ]
    if unclear.all():
        said = ["shows no clear effect in any group"]
    if said:
        yield (
            f"At {100 * alpha:g}%, after correction for the number of groups, the "
            f"others' pattern {'; it '.join(said)}."
        )
    if (blind := ~evidence.others_have_pattern & ~np.isnan(evidence.slope)).any():
        whom = "each group" if blind.all() else listing(labels[blind], _LISTED)
        yield Note(
            f"For {whom}, the other groups show hardly any common pattern to learn. "
            "The size of the slope then means little, and a slope near 0 says nothing "
            "about the group itself.",
            "Read the correlation, and .matrix for single groups.",
        )


def cautions(data: Data, evidence: CrossEvidence) -> Iterator[str]:
    """Name the groups that have no slope, and say why."""
    texts = describe_reasons(data)
    texts[Reason.CONSTANT] = "the other groups give all its rows the same score"
    for reason in np.unique(evidence.reasons[evidence.reasons != Reason.NONE]):
        groups = data.design.groups[evidence.reasons == reason]
        yield f"No cross-prediction of {listing(groups)}: {texts[reason]}."
