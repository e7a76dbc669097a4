"""The summary and the page of a whole analysis: findings, groups and predictors."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterator

import numpy as np

from jicostats._assess.analysis.findings import Findings
from jicostats._assess.analysis.verdicts import Study
from jicostats._assess.effects.display import Display
from jicostats._assess.effects.pooling import DIFFERS
from jicostats._assess.effects.summary import on_lines, overall_table
from jicostats._base.arrays import Ints
from jicostats._base.messages import counted, listing, show
from jicostats._base.note import Note, Remark, exported
from jicostats._base.version import VERSION
from jicostats._report.escaping import one_line
from jicostats._report.formats import Summary
from jicostats._report.names import Names
from jicostats._report.tables import (
    Report,
    ReportTable,
    fixed,
    html_list,
    interval_ends,
    number,
    pvalue,
    with_interval,
)
from jicostats._sources.data import Data

LISTED_PREDICTORS = 5
_ON_THE_PAGE = 12  # So many predictors of each kind.
_ACROSS = 4  # The page has room for so many columns of slopes with their intervals.
# A summary has at most so many lines with so many groups, and one more for each other.
_LINES = 60
_GROUPS = 5
_NO_SIGN = 0.9995  # From here on, a p-value is written as 1.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 48em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.3em; line-height: 1.3; }
ol { padding-left: 1.5em; }
li { margin-bottom: 0.5em; }
img { display: block; width: 100%; margin: 1.5em 0; }
.table { overflow-x: auto; }
table { width: 100%; font-size: 0.9em; font-variant-numeric: tabular-nums;
        overflow-wrap: normal; }
td + td { white-space: nowrap; }
footer { font-size: 0.85em; color: #555; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; }
  img { max-height: 14cm; object-fit: contain; }
  img, li, tr { break-inside: avoid; }
  .table { overflow: visible; break-inside: avoid; }
}
"""


def listed(display: Display, top: int) -> Ints:
    """Choose the predictors for a table or a figure, the clearest first.

    Those that differ and the others that were found take turns at the places, so that
    neither crowds the other out. An adjusted p of 1 earns none, unless all have one.
    """
    judged = display.verdicts
    order = judged.clearest()
    if len(order) <= top:
        return order
    order = order[np.fmin(judged.adjusted, judged.adjusted_differs)[order] < _NO_SIGN]
    differs = judged.readings[order] == DIFFERS
    turn = np.where(differs, np.cumsum(differs), np.cumsum(~differs))
    return order[np.sort(np.lexsort((turn, ~judged.found[order]))[:top])]


def summarise_analysis(names: Names, study: Study, top: int) -> Report:
    """Put the findings above one table by group and one by variable.

    Unless more predictors than usual are asked for, the text keeps to its lines.
    """
    written = Findings(names, study)
    heading = _heading(names.data, study)
    groups = _by_group(names.data, study)
    room = _LINES + max(len(names.data.design.groups) - _GROUPS, 0)
    for n_listed, notes in _ever_shorter(written, study, top):
        tables = [groups]
        for display in written.displays[:1]:
            if len(variables := listed(display, n_listed)):
                tables.append(_by_variable(display, variables))
                notes = [*notes, *on_lines(display, variables)]
        report = Report(tables, notes, heading, written.findings)
        if top > LISTED_PREDICTORS or str(Summary(report)).count("\n") < room:
            break
    return report


def _ever_shorter(
    written: Findings, study: Study, top: int
) -> Iterator[tuple[int, list[Remark]]]:
    """Give up the remarks, then predictors, and last the least grave warnings."""
    warnings = written.warnings
    remarks: list[Remark] = [*written.remarks, _on_intervals(study)]
    yield top, [*warnings, *remarks]
    for kept in reversed(range(len(written.remarks))):
        yield top, [*warnings, *remarks[:kept], remarks[-1]]
    for n_listed in range(top, 0, -1):
        yield n_listed, [*warnings]
    for kept in reversed(range(len(warnings))):
        more = counted(len(warnings) - kept, "more warning")
        pointer = Note(f"There is no room for {more}.", "See .to_html().")
        yield 1, [*warnings[:kept], pointer]


def as_page(names: Names, study: Study, svg: bytes, disclose: bool) -> str:
    """Write one HTML page with the findings, the figure, all tables and all notes."""
    data = names.data
    written = Findings(names, study)
    tables = []
    notes: list[Remark] = [*written.warnings, *written.remarks]
    for display in written.displays[: 1 if study.kinds_agree else 2]:
        if len(variables := listed(display, _ON_THE_PAGE)):
            tables.append(_by_variable(display, variables))
            if len(tables) == 1:
                tables.append(_slopes_by_group(display, variables))
            notes += on_lines(display, variables)
    tables.append(_by_group(data, study))
    notes.append(" ".join(_explanations(study)))
    findings, footnotes = (
        html_list([one_line(note) for note in exported(remarks, disclose)])
        for remarks in (written.findings, notes)
    )
    heading = html.escape(one_line(_heading(data, study)))
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{heading}</h1>",
        *_on_formula(names.original),
        findings,
        f'<img alt="The effects and the groups, as in the tables." src="{source}">',
        *(f'<div class="table">{table.as_html()}</div>' for table in tables),
        f"<footer>{footnotes}",
        f"Made by jicostats {VERSION}, with alpha = {study.alpha:g} and seed = "
        f"{study.estimate.seed}.</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _on_formula(data: Data) -> Iterator[str]:
    design = data.design
    if design.formula is not None:
        text = f"Formula: <code>{html.escape(' '.join(design.formula.split()))}</code>"
        if design.groups.name is not None:
            text += f", by {html.escape(one_line(design.groups.name))}"
        yield f"<p>{text}</p>"


def _on_intervals(study: Study) -> str:
    return (
        f"Intervals are at {100 * (1 - study.alpha):g}%, and each holds alone. "
        "Verdicts and adjusted p-values allow for the number of groups or predictors."
    )


def _explanations(study: Study) -> Iterator[str]:
    """Explain the tables to a reader of the page, who may not have the manual."""
    yield _on_intervals(study)
    yield (
        "A partial slope is a predictor's effect with all others held fixed, and a "
        "marginal slope its association with the response, whatever the others do. "
        '"Shared" means that every group shows it, and that no difference was found. '
        "An overall slope leaves out the groups that cannot give one. Q-squared (Q2) "
        "is the share of the variance within groups that the model predicts in rows "
        "that it was not fitted to."
    )
    if study.cross_prediction is not None:
        yield (
            "The cross slope, or calibration slope, is that of the response on the "
            "predictions learnt from the other groups: 0 if they tell nothing here, "
            "and near 1 if they hold at full size."
        )
    if study.slopes is not None:
        yield "Groups depart from pooled slopes in which the noisy ones weigh less."


def _by_variable(display: Display, variables: Ints) -> ReportTable:
    is_predictor = display.estimates.variables.is_predictor
    which = "All" if len(variables) == display.verdicts.n_predictors else "Clearest"
    count = f"{is_predictor[variables].sum()} of {is_predictor.sum()}"
    title = f"{which} {display.estimates.kind} slopes ({count})"
    return overall_table(f"{title}, over the groups", display, variables)


def _slopes_by_group(display: Display, variables: Ints) -> ReportTable:
    """Give a few groups a column each. Many get a row each, for the first slopes."""
    groups = [one_line(label) for label in display.names.data.design.groups]
    rows = []
    for shown in map(display.variable, variables):
        values = shown.estimates.with_bounds(display.alpha)[..., :-1]
        for line, figures in zip(shown.lines, values.transpose(1, 2, 0), strict=True):
            cells = [
                "n/a" if np.isnan(one[0]) else with_interval(number(x, 3) for x in one)
                for one in figures
            ]
            rows.append([line, *cells])
    header = ["Term", *groups]
    if len(groups) > _ACROSS:
        columns = zip(["Group", *groups], *rows[: _ACROSS - 1], strict=True)
        header, *rows = map(list, columns)
    title = f"{display.estimates.kind.capitalize()} slopes by group"
    return ReportTable(title, header, rows)


def _heading(data: Data, study: Study) -> str:
    design = data.design
    sizes = study.estimate.fit.scaling.sizes
    n_predictors = len(design.terms)
    if study.kinds:
        n_predictors = study.kinds[0].variables.is_predictor.sum()
    facts = [counted(sizes.sum(), "row")]
    if data.n_dropped:
        facts[0] += f" ({data.n_dropped:,} dropped)"
    if data.clustered and data.has_rows:
        facts.append(f"{len(np.unique(np.asarray(data.rows.clusters))):,} clusters")
    facts += [counted(len(sizes), "group"), counted(n_predictors, "predictor")]
    if data.n_imputed:
        facts.append(f"{data.n_imputed:,} imputed")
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
    columns = [data.groups_and_overall.tolist(), list(np.append(sizes, sizes.sum()))]
    for values in (q.total, q.total_lower, q.total_upper):
        columns.append([fixed(value, 2) for value in values])
    if (cross := study.cross_prediction) is not None:
        header += ["Cross\nslope", *ends]
        for values in cross.slopes.with_bounds(study.alpha):
            columns.append([*(fixed(value, 2) for value in values), ""])
    if (test := study.slopes) is not None:
        header.append("Adj. p,\ndeparts")
        columns.append([*map(pvalue, test.groups.pvalue), pvalue(test.overall)])
    rows = list(zip(*columns, strict=True))
    if len(sizes) == 1:
        del rows[0]
    return ReportTable("Groups", header, rows)
