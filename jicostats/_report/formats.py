"""Tables and notes as text, HTML, LaTeX or CSV."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from jicostats._base import checks
from jicostats._base.note import exported
from jicostats._report.escaping import for_latex, for_spreadsheet, one_line
from jicostats._report.tables import WIDTH, Report, ReportTable, html_list

# All but these, which every engine sets in its default fonts, go through `_CHARACTER`.
# It prints them if the engine or the font encodings know them, or else as [U+4E2D].
_RARE = re.compile(r"[^\n -~¡-ª¬-º¼-ÏÑ-Ýß-ïñ-ýÿ–—‘’“”…]")
_CHARACTER = r"""\providecommand{\jicochar}[2]{\ifdefined\Umathchar#1\else
\ifcsname u8:\detokenize{#1}\endcsname
{\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 \fontencoding{T1}\selectfont\fi#1}%
\else{[}U+#2{]}\allowbreak\fi\fi}"""

# A tabular cannot break. This many rows leave room on the pages of the usual classes.
_ROWS_ON_A_PAGE = 30
# A longer name is set in lines, or it would push the figures off the page.
_LONG_NAME = 24


class Summarised:
    """Shows its summary when it ends a notebook cell."""

    def summary(self) -> Summary:
        """Return tables and notes."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _repr_latex_(self) -> str:
        return self.summary().as_latex()

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """Build the summary once for IPython, which then skips the two above."""
        summary = self.summary()
        return {"text/html": summary._repr_html_(), "text/latex": summary.as_latex()}


class Summary:
    """Tables and notes that print as text and show as HTML in a notebook.

    Names and labels from the data stay plain text in every format. Only the text
    format shortens them, to fit 80 columns.

    The text and the notebook's display name any row that needs a look. HTML, LaTeX and
    CSV are made to be passed on, so there a note gives the count and the column, and
    quotes the row's label and value only with ``disclose=True``.
    """

    def __init__(self, report: Report) -> None:
        self._tables = report.tables
        self._report = report
        self._heading = one_line(report.heading)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html(disclose=True)

    def _repr_latex_(self) -> str:
        return self.as_latex()

    @property
    def tables(self) -> list[Any]:
        """The tables as statsmodels' ``SimpleTable``, with their text unescaped."""
        return [table.simple() for table in self._tables]

    def as_text(self) -> str:
        """Return plain text, at most 80 columns wide."""
        findings, notes = self._exported(disclose=True)
        blocks = [table.as_text() for table in self._tables]
        if findings:
            heading = textwrap.fill(self._heading, WIDTH)
            blocks.insert(0, f"{heading}\n{'=' * WIDTH}\n{_text_list(findings, '{}.')}")
        if notes:
            blocks.append(f"Notes:\n{_text_list(notes, '[{}]')}")
        return "\n\n".join(blocks)

    def as_html(self, *, disclose: bool = False) -> str:
        """Return an HTML fragment."""
        findings, notes = self._exported(disclose)
        blocks = [table.as_html() for table in self._tables]
        if findings:
            heading = f"<p><strong>{html.escape(self._heading)}</strong></p>"
            blocks = [heading, html_list(findings), *blocks]
        if notes:
            blocks.append(html_list(notes))
        # These classes keep MathJax away from names with a dollar sign.
        opening = '<div class="jicostats tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *blocks, "</div>"])

    def as_latex(self, *, disclose: bool = False) -> str:
        """Return LaTeX for a manuscript, which needs the package ``booktabs``.

        The notes keep their findings, and lose their advice on what to call,
        except for warnings about the data, which stay whole. Long
        tables come in pieces that fit a page. Greek letters and signs such as ≥ are
        spelt out for pdflatex. A character that it cannot set, such as a Chinese one,
        shows as its code there, and as itself under XeLaTeX and LuaLaTeX.
        """
        findings, notes = self._exported(disclose, advice=False)
        blocks = [block for table in self._tables for block in _tabulars(table)]
        if findings:
            heading = rf"\noindent\textbf{{{for_latex(self._heading)}}}"
            blocks = [heading, _latex_list(findings), *blocks]
        if notes:
            blocks.append(_latex_list(notes, r"\small"))
        text, n_rare = _RARE.subn(_wrapped, "\n\n".join(blocks))
        return f"{_CHARACTER}\n\n{text}" if n_rare else text

    def as_csv(self, *, disclose: bool = False) -> str:
        """Return CSV. Text that a spreadsheet would run starts with an apostrophe."""
        findings, notes = self._exported(disclose)
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        if findings:
            lead = self._heading, *findings
            writer.writerows([*([for_spreadsheet(text)] for text in lead), []])
        for table in self._tables:
            title = for_spreadsheet(table.title)
            writer.writerows([[title], *table.cells(for_spreadsheet), []])
        writer.writerows([for_spreadsheet(note)] for note in notes)
        return out.getvalue()

    def _exported(self, disclose: bool, advice: bool = True) -> list[list[str]]:
        """Give the findings and the notes."""
        disclose = checks.flag(disclose, "disclose")
        lists = []
        for remarks in (self._report.findings, self._report.notes):
            notes = exported(remarks, disclose)
            texts = (one_line(note if advice else note.statement) for note in notes)
            lists.append([text for text in texts if text])
        return lists


def _text_list(texts: Sequence[str], mark: str) -> str:
    indent = " " * len(f"{mark.format(1)} ")
    wrap = textwrap.TextWrapper(WIDTH, subsequent_indent=indent, break_on_hyphens=False)
    items = (f"{mark.format(i)} {text}" for i, text in enumerate(texts, start=1))
    return "\n".join(map(wrap.fill, items))


def _latex_list(texts: Sequence[str], size: str = "") -> str:
    items = [rf"\item {for_latex(text)}" for text in texts]
    return "\n".join([r"\begin{enumerate}" + size, *items, r"\end{enumerate}"])


def _wrapped(found: re.Match[str]) -> str:
    return rf"\jicochar{{{found[0]}}}{{{ord(found[0]):04X}}}"


def _cell(text: str, align: str) -> str:
    latex = for_latex(text)
    if align != "l" or len(text) + 4 * len(_RARE.findall(text)) <= _LONG_NAME:
        return latex
    latex = re.sub(r"\\_|[.:]", r"\g<0>\\allowbreak{}", latex)
    return rf"\parbox[t]{{11em}}{{\raggedright {latex}\strut}}"


def _tabulars(table: ReportTable) -> list[str]:
    """Cut a table into equal pieces that fit a page, each with title and header."""
    depth, cells = table.stacked()
    rows = [" & ".join(map(_cell, row, table.aligns)) + r" \\" for row in cells]
    header = [*rows[:depth], r"\midrule"] if depth else []
    body = rows[depth:]
    count = max(math.ceil(len(body) / _ROWS_ON_A_PAGE), 1)
    size = math.ceil(len(body) / count)
    pieces = []
    for i in range(count):
        title = for_latex(table.title) + (" (continued)" if i else "")
        lines = [
            rf"\begin{{center}}\small\textbf{{{title}}}\par\nopagebreak\smallskip",
            rf"\setlength{{\tabcolsep}}{{4pt}}\begin{{tabular}}{{{table.aligns}}}",
            *(r"\toprule", *header, *body[i * size : (i + 1) * size], r"\bottomrule"),
            r"\end{tabular}\end{center}",
        ]
        pieces.append("\n".join(lines))
    return pieces
