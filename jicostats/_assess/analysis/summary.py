"""The summary of a whole analysis: its findings, its groups and its predictors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.analysis.findings import findings
from jicostats._assess.analysis.phrases import counted
from jicostats._assess.analysis.verdicts import Study
from jicostats._assess.effects.display import Display
from jicostats._assess.effects.summary import on_lines, overall_table
from jicostats._base.messages import listing, show
from jicostats._report.names import Names
from jicostats._report.tables import Report, ReportTable, fixed, interval_ends, pvalue
from jicostats._sources.data import OVERALL, Data

LISTED_PREDICTORS = 5


def summarise_analysis(names: Names, study: Study, top: int) -> Report:
    """Put the findings above one table by group and one by variable."""
    data = names.data
    tables = [_by_group(data, study)]
    notes = list(_explanations(data, study))
    display = None
    if study.effects is not None:
        display = Display(names, study.effects, study.alpha)
        variables = display.verdicts.clearest()[:top]
        title = (
            f"Clearest {display.evidence.kind} slopes ({len(variables)} of "
            f"{display.verdicts.n_predictors}), over the groups"
        )
        tables.append(overall_table(title, display, variables))
        notes += on_lines(display, variables)
    return Report(
        tables,
        [" ".join(notes)],
        _heading(data, study),
        findings(names, study, display),
    )


def _explanations(data: Data, study: Study) -> Iterator[str]:
    yield (
        f"Brackets hold {100 * (1 - study.alpha):g}% intervals, each of which holds "
        "alone. Adjusted p-values and the findings allow for the number of groups or "
        "predictors. Q-squared (Q2) is the share of the variance within groups that "
        "the model predicts in rows that it was not fitted to."
    )
    if study.cross_prediction is not None:
        yield (
            "The cross slope, or calibration slope, is that of the response on the "
            "predictions learnt from the other groups: 0 if they tell nothing here, "
            "and near 1 if they hold at full size."
        )
    if study.slopes is not None:
        yield "Groups depart from pooled slopes in which the noisy ones weigh less."
    if (evidence := study.effects) is None or len(data.design.groups) == 1:
        return
    if evidence.kind == "marginal":
        yield "Marginal slopes can differ merely because correlations do."
    if np.isnan(evidence.estimates.slopes.value).any():
        yield "A mean slope leaves out the groups that cannot give one."


def _heading(data: Data, study: Study) -> str:
    design = data.design
    sizes = study.estimate.fit.scaling.sizes
    counts = {"row": sizes.sum(), "group": len(sizes), "predictor": len(design.terms)}
    if study.effects is not None:
        counts["predictor"] = int(
            np.sum(~study.effects.estimates.variables.is_covariate)
        )
    facts = [counted(n, noun) for noun, n in counts.items()]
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
