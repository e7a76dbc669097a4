"""Tables with notes, rendered through statsmodels' ``SimpleTable``."""

from __future__ import annotations

import html
import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jicostats._base.note import Remark
from jicostats._report.escaping import one_line, shortened_apart

WIDTH = 78
_LEAST_P = 1e-9  # No test is accurate further out.

# Styles stand inline, since not every viewer of notebooks keeps a style sheet.
_TABLE = "border-collapse:collapse;border-block:1px solid;margin:0 0 1.2em"
_CAPTION = "caption-side:top;color:inherit;font-weight:bold;text-align:left"
_CELL = {
    "l": "text-align:left;padding:0.15em 0.6em",
    "r": "text-align:right;padding:0.15em 0.6em",
}


def number(value: float, digits: int = 4) -> str:
    """Format to a few significant digits."""
    if math.isnan(value):
        return "n/a"
    if 10**digits / 10 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:#.{digits}g}" if value else "0"


def fixed(value: float, decimals: int = 3) -> str:
    """Format a number of order one."""
    if not abs(value) < 1e4:
        return number(value, 2)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def pvalue(value: float) -> str:
    """Format a p-value."""
    if value < _LEAST_P:
        return f"<{_LEAST_P:g}"
    return f"{value:.1g}" if value < 1e-3 else fixed(value)


def p_equals(value: float) -> str:
    """Write a p-value with its sign of equality, or its bound."""
    return f"p < {_LEAST_P:g}" if value < _LEAST_P else f"p = {pvalue(value)}"


def with_interval(figures: Iterable[str]) -> str:
    """Write a value, and then the two ends of its interval."""
    value, *ends = figures
    return f"{value} [{', '.join(ends)}]"


def interval_ends(alpha: float) -> list[str]:
    """Head the two columns of an interval, as statsmodels does."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def setting(value: Any) -> str:
    """Format the value of a setting, or one for each group."""
    return ",".join(f"{part:.3g}" for part in np.atleast_1d(value))


def percent(share: float) -> str:
    """Format a share in percent, without the sign."""
    return "<0.1" if 1e-12 < share < 5e-4 else fixed(100 * share, 1)


def html_list(texts: Sequence[str]) -> str:
    """Number plain texts in HTML."""
    items = "".join(f"<li>{html.escape(text)}</li>\n" for text in texts)
    return f'<ol style="max-width:50em">\n{items}</ol>'


def _width(text: str) -> int:
    """Count the places that a text takes: a Chinese character takes two."""
    return sum(1 + (unicodedata.east_asian_width(c) in ("W", "F")) for c in text)


def _fitted(column: Sequence[str], width: int, align: str) -> list[str]:
    """Shorten or pad the cells, so that each takes so many places."""
    length = width
    while max(map(_width, cells := shortened_apart(column, length))) > width:
        length -= 1
    pad = str.ljust if align == "l" else str.rjust
    return [pad(cell, width - _width(cell) + len(cell)) for cell in cells]


@dataclass
class ReportTable:
    """Cells of plain text, and an ``l`` or ``r`` for the alignment of each column.

    Columns beyond ``aligns`` are aligned to the right. A header may break over two
    lines, which text and LaTeX keep.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    aligns: str = "l"

    def __post_init__(self) -> None:
        self.aligns = self.aligns.ljust(len(self.header), "r")

    @classmethod
    def of(cls, title: str, columns: Mapping[str, Iterable[object]]) -> ReportTable:
        """Make a table from its columns, each under its header."""
        return cls(title, list(columns), list(zip(*columns.values(), strict=True)))

    def cells(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        """Return the header, if any, and the rows."""
        header = [name.replace("\n", " ") for name in self.header]
        rows = [header, *self.rows] if header else self.rows
        return [[escape(one_line(cell)) for cell in row] for row in rows]

    def stacked(self) -> tuple[int, list[list[str]]]:
        """Return the number of lines in the header, and those lines and the rows."""
        lines = [name.split("\n") for name in self.header]
        depth = max(map(len, lines), default=0)
        header = zip(*([""] * (depth - len(x)) + x for x in lines), strict=True)
        rows = (map(one_line, row) for row in [*header, *self.rows])
        return depth, [[unicodedata.normalize("NFC", c) for c in row] for row in rows]

    def simple(self, escape: Callable[[str], str] = str) -> Any:
        """Return the table as a ``SimpleTable``, which escapes nothing further."""
        from jicostats._base.lazy_statsmodels import SimpleTable

        cells = self.cells(escape)
        header = cells.pop(0) if self.header else None
        formats = [f'<td style="{_CELL[align]}">%s</td>' for align in self.aligns]
        return SimpleTable(
            cells,
            header,
            title=escape(self.title),
            data_aligns=self.aligns,
            html_fmt={"data_fmts": formats},
        )

    def as_text(self) -> str:
        """Fill `WIDTH` columns exactly, shortening the longest names if need be."""
        depth, rows = self.stacked()
        columns = list(zip(*rows, strict=True))
        widths = [max(map(_width, column)) for column in columns]
        room = WIDTH - (len(widths) - 1)
        while (spare := room - sum(widths)) < 0 and max(widths) > 6:
            widths[widths.index(max(widths))] -= 1
        # What is spare goes to the gaps between the columns, the first ones first.
        gaps = [len(range(i, spare, len(widths) - 1)) for i in range(len(widths) - 1)]
        layout = "".join("{}" + " " * (1 + gap) for gap in gaps) + "{}"
        lines = list(map(layout.format, *map(_fitted, columns, widths, self.aligns)))
        total = _width(lines[0])
        if depth:
            lines.insert(depth, "-" * total)
        title = self.title.center(total - _width(self.title) + len(self.title))
        return "\n".join(map(str.rstrip, [title, "=" * total, *lines, "-" * total]))

    def as_html(self) -> str:
        """Render as an HTML table whose headers are aligned like their columns."""
        text: str = self.simple(html.escape).as_html()
        for align in self.aligns:
            text = text.replace("<th>", f'<th style="{_CELL[align]}">', 1)
        text = text.replace("<table", f'<table style="{_TABLE}"', 1)
        return text.replace("<caption>", f'<caption style="{_CAPTION}">', 1)


@dataclass(frozen=True)
class Report:
    """Tables and the notes under them, and any findings that lead under a heading."""

    tables: Sequence[ReportTable]
    notes: Sequence[Remark]
    heading: str = ""
    findings: Sequence[Remark] = ()
