"""A report and its figure as one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import html

from jicostats._report.escaping import one_line
from jicostats._report.tables import Report, html_list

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


def as_page(report: Report, svg: bytes, description: str, footer: str) -> str:
    """Put the figure between the findings and the tables."""
    heading = html.escape(one_line(report.heading))
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    remarks = " ".join(map(one_line, [*report.notes, footer]))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{heading}</h1>",
        html_list([one_line(finding) for finding in report.findings]),
        f'<img alt="{html.escape(description)}" src="{source}">',
        *(f'<div class="table">{table.as_html()}</div>' for table in report.tables),
        f"<footer>{html.escape(remarks)}</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)
