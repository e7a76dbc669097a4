"""The summary of a whole analysis: its findings, its groups and its predictors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.analysis.findings import findings
from jicostats._assess.analysis.verdicts import Study
from jicostats._assess.effects.summary import overall_table
from jicostats._base.messages import listing, show
from jicostats._report.tables import Report, ReportTable, fixed, interval_ends, pvalue
from jicostats._sources.data import OVERALL, Data

LISTED_PREDICTORS = 5


def summarise_analysis(data: Data, study: Study, top: int) -> Report:
    """Put the findings above one table by group and one by predictor."""
    tables = [_by_group(data, study)]
    evidence = study.effects
    if evidence is not None:
        terms = evidence.clearest(study.alpha)[:top]
        title = (
            f"Clearest {evidence.kind} slopes ({len(terms)} of "
            f"{evidence.n_predictors}), over the groups"
        )
        tables.append(overall_table(title, data, evidence, terms, study.alpha))
    note = " ".join(_explanations(data, study))
    return Report(tables, [note], _heading(data, study), findings(data, study))


def _explanations(data: Data, study: Study) -> Iterator[str]:
    yield "Each interval holds alone; the findings allow for multiple testing."
    if study.cross_prediction is not None:
        yield (
            "A cross slope is that of the response on the other groups' predictions: "
            "0 if their pattern does nothing here, near 1 if it holds as it is."
        )
    if study.slopes is not None:
        yield "Groups depart from pooled slopes in which the noisy ones weigh less."
    if (evidence := study.effects) is None or len(data.design.groups) == 1:
        return
    if evidence.kind == "marginal":
        yield "Marginal slopes can differ merely because correlations do."
    if np.isnan(evidence.slope).any():
        yield "A mean slope leaves out the groups that cannot give one."


def _heading(data: Data, study: Study) -> str:
    design = data.design
    sizes = study.estimate.fit.scaling.sizes
    counts = {"row": sizes.sum(), "group": len(sizes), "predictor": len(design.terms)}
    facts = [f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items()]
    if data.n_dropped:
        facts[0] += f" ({data.n_dropped:,} dropped)"
    if data.n_imputed:
        facts.append(f"{data.n_imputed:,} imputed")
    if data.clustered and data.has_rows:
        facts.insert(1, f"{len(np.unique(np.asarray(data.rows.clusters))):,} clusters")
    if data.weighted:
        facts.append("weighted")
    if len(design.covariates):
        facts.append(f"adjusted for {listing(design.covariates, 3)}")
    return f"Analysis of {show(design.response)}: {', '.join(facts)}"


def _by_group(data: Data, study: Study) -> ReportTable:
    """Give each group's Q², its slope on the others' score, and whether it departs."""
    q = study.held_out
    sizes = study.estimate.fit.scaling.sizes
    ends = interval_ends(study.alpha)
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
