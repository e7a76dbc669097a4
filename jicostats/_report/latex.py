"""Tables and notes in LaTeX, with no package but ``booktabs``, under any engine."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from jicostats._report.escaping import for_latex
from jicostats._report.tables import Report, ReportTable

# All but these, which every engine sets in its default fonts, go through `_CHARACTER`.
_RARE = re.compile(r"[^\n -~¡-ª¬-º¼-ÏÑ-Ýß-ïñ-ýÿ–—‘’“”…]")
_CHARACTER = r"""\providecommand{\jicochar}[2]{\ifdefined\Umathchar#1\else
\ifcsname u8:\detokenize{#1}\endcsname
{\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 \fontencoding{T1}\selectfont\fi#1}%
\else{[}U+#2{]}\allowbreak\fi\fi}"""

# A tabular cannot break. This many rows leave room on the pages of the usual classes.
_ROWS_ON_A_PAGE = 30
# A longer name is set in lines, or it would push the figures off the page.
_LONG_NAME = 24


def as_latex(report: Report) -> str:
    r"""Write tables, between any findings and notes.

    Rare characters are wrapped in ``\jicochar``. It prints them if the engine or the
    document's font encodings know them, and otherwise their code, as in [U+4E2D].
    """
    blocks = [block for table in report.tables for block in _tabulars(table)]
    if report.findings:
        heading = rf"\noindent\textbf{{{for_latex(report.heading)}}}"
        blocks = [heading, _numbered(list(map(str, report.findings))), *blocks]
    if report.notes:
        blocks.append(_numbered(list(map(str, report.notes)), r"\small"))
    text, n_rare = _RARE.subn(_wrapped, "\n\n".join(blocks))
    return f"{_CHARACTER}\n\n{text}" if n_rare else text


def _numbered(texts: Sequence[str], size: str = "") -> str:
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
