"""The summary of a whole analysis: its findings, its groups and its predictors."""

from __future__ import annotations

import numpy as np

from jicostats._base.messages import listing, show
from jicostats._inference.analysis import Study
from jicostats._report.effects import overall_table
from jicostats._report.findings import findings
from jicostats._report.tables import Report, ReportTable, fixed, interval_ends, pvalue
from jicostats._sources.data import OVERALL, Data

LISTED_PREDICTORS = 5


def summarise_analysis(data: Data, study: Study) -> Report:
    """Put the findings above one table by group and one by predictor."""
    tables, notes = [_by_group(data, study)], []
    if study.cross_prediction is not None:
        notes.append(
            "A cross slope is that of the response on the other groups' predictions: 0 "
            "if their pattern does nothing here, and near 1 if it holds as it is."
        )
    if (evidence := study.effects) is not None:
        terms = evidence.clearest(study.alpha)[:LISTED_PREDICTORS]
        title = (
            f"Clearest {evidence.kind} slopes ({len(terms)} of "
            f"{evidence.n_predictors}), over all groups"
        )
        tables.append(overall_table(title, data, evidence, terms, study.alpha))
        if evidence.kind == "marginal" and len(data.design.groups) > 1:
            notes.append("Marginal slopes also differ where only correlations do.")
    notes = [" ".join(notes)] if notes else []
    return Report(tables, notes, _heading(data, study), findings(data, study))


def _heading(data: Data, study: Study) -> str:
    design, sizes = data.design, study.estimate.fit.scaling.sizes
    counts = {"row": sizes.sum(), "group": len(sizes), "predictor": len(design.terms)}
    facts = [f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items()]
    if data.n_dropped:
        facts[0] += f" ({data.n_dropped:,} dropped)"
    if data.n_imputed:
        facts.append(f"{data.n_imputed:,} imputed")
    if data.clustered:
        facts.append("in clusters")
    if data.weighted:
        facts.append("weighted")
    if len(design.covariates):
        facts.append(f"adjusted for {listing(design.covariates, 3)}")
    return f"Analysis of {show(design.response)}: {', '.join(facts)}"


def _by_group(data: Data, study: Study) -> ReportTable:
    """Give each group's Q², its slope on the others' score, and whether it departs."""
    q, sizes, ends = (
        study.held_out,
        study.estimate.fit.scaling.sizes,
        interval_ends(study.alpha),
    )
    header = ["Group", "Rows", "Q2", *ends]
    columns = [[*data.design.groups, OVERALL], list(np.append(sizes, sizes.sum()))]
    for values in (q.total, q.total_lower, q.total_upper):
        columns.append([fixed(value, 2) for value in values])
    if (cross := study.cross_prediction) is not None:
        header += ["Cross\nslope", *ends]
        for values in (cross.slope, *cross.bounds(study.alpha)):
            columns.append([*(fixed(value, 2) for value in values), ""])
    if (test := study.slopes) is not None:
        header.append("Adj. p,\ndeparts")
        columns.append([*map(pvalue, test.groups.pvalue), pvalue(test.overall)])
    rows = list(zip(*columns, strict=True))
    if len(sizes) == 1:
        del rows[0]
    return ReportTable("Groups", header, rows, "l" + "r" * (len(header) - 1))
