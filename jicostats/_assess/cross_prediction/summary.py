"""The summary of a cross-prediction."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from jicostats._assess.cross_prediction.evidence import CrossEvidence
from jicostats._assess.effects.display import MANY_GROUPS
from jicostats._assess.effects.regression import Reason
from jicostats._assess.effects.summary import describe_reasons
from jicostats._assess.shared.verdicts import Verdict, verdicts
from jicostats._base.messages import name_groups, name_or_count
from jicostats._base.note import Note, Remark
from jicostats._report.summary import overview
from jicostats._report.tables import (
    Report,
    ReportTable,
    fixed,
    interval_ends,
    pvalue,
    with_interval,
)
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
    slopes = evidence.slopes
    figures = {"Slope": slopes.value, "Std. err.": slopes.se}
    figures |= zip(interval_ends(alpha), slopes.bounds(alpha), strict=True)
    columns: dict[str, Iterable[object]] = {
        "Group": data.design.groups,
        "Rows": evidence.sizes,
        **{name: [fixed(x, 2) for x in values] for name, values in figures.items()},
        "P>|t|": map(pvalue, slopes.pvalue),
        "Correlation": [fixed(x, 2) for x in evidence.correlation],
    }
    tables = [
        overview("Cross-Prediction", data, evidence.sizes.sum(), facts),
        ReportTable.of("Each group, predicted from all the others", columns),
    ]
    notes: list[Remark] = [
        *data.notes,
        Note.joined(finding(data, evidence, alpha, _LISTED)),
        *on_lack_of_pattern(data, evidence),
        *cautions(data, evidence),
        Note(
            "A slope of 0 means that the others' pattern does nothing in that group, "
            "and one near 1 that it holds as it is. The intervals take that pattern as "
            "given, so one that excludes 1 does not show that the slopes differ.",
            "To test that, use model.test_slopes().",
        ),
    ]
    return Report(tables, [note for note in notes if note])


def finding(
    data: Data, evidence: CrossEvidence, alpha: float, most: int
) -> Iterator[str]:
    """Say where the others' pattern holds, and name at most so many groups each time.

    Many groups may each be too small to show it, so their pooled slope comes first.
    """
    labels = data.design.groups
    overall = evidence.overall.with_bounds(alpha)[:, 0]
    is_pooled = len(labels) >= MANY_GROUPS and not np.isnan(overall[0])
    slope = evidence.slopes.value
    clear = verdicts(evidence.adjusted, alpha) == Verdict.CLEAR
    cases = {
        "follow the response in": clear & (slope > 0),
        "run against the response in": clear & (slope < 0),
    }
    if not is_pooled:
        cases["show no clear relation to the response in"] = ~clear & ~np.isnan(slope)
    said = [
        f"{case} {name_or_count(list(labels[which]), len(labels), most)}"
        for case, which in cases.items()
        if which.any()
    ]
    if is_pooled:
        yield (
            "Over all groups, predictions learnt from the others have the calibration "
            f"slope {with_interval(fixed(value, 2) for value in overall)}, where 0 is "
            "no relation and 1 is full size."
        )
        if said:
            yield f"Group by group, they clearly {', and '.join(said)}."
    elif said:
        yield f"Predictions learnt from the other groups {'; they '.join(said)}."


def on_lack_of_pattern(data: Data, evidence: CrossEvidence) -> Iterator[Note]:
    blind = ~evidence.others_have_pattern & ~np.isnan(evidence.slopes.value)
    if blind.any():
        whom = name_groups(data.design.groups[blind], _LISTED)
        if blind.all():
            whom = "each group"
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
        yield f"No cross-prediction of {name_groups(groups)}: {texts[reason]}."
