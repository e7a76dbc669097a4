"""LaTeX that pdflatex can set, with every row on a page."""

import re

import numpy as np
import pytest
from samples import frame

import jicostats as jico
from jicostats._report.escaping import for_latex


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Aβ42", r"A\ensuremath{\beta}42"),
        ("≥65", r"\ensuremath{\geq}65"),
        ("m⁻¹", r"m\textsuperscript{\ensuremath{-}}\textsuperscript{1}"),
        ("CO₂", r"CO\textsubscript{2}"),
        ("x⁽", r"x\textsuperscript{(}"),
        ("e\u0301_", r"é\_"),
    ],
)
def test_signs_are_spelt_out(text, expected):
    assert for_latex(text) == expected


def latex_of(labels):
    data = frame([10] * len(labels)).assign(g=np.repeat(labels, 10))
    return jico.from_formula("y ~ .", data, "g").fit_regularized().summary().as_latex()


def test_a_character_that_pdflatex_may_lack_has_a_fallback():
    assert "jicochar" not in latex_of(["Zürich", "Besançon"])
    latex = latex_of(["Zürich", "中"])
    assert latex.startswith(r"\providecommand{\jicochar}")
    assert latex.count("中") == latex.count(r"\jicochar{中}{4E2D}") > 0


def test_sixty_groups_come_in_pieces_with_their_header():
    labels = [f"site{i:02}" for i in range(60)]
    latex = latex_of(labels)
    pieces = re.findall(r"\\toprule\n(.*?)\\bottomrule", latex, re.DOTALL)
    assert max(piece.count("\n") for piece in pieces) <= 33
    groups = [piece.split("\\midrule\n") for piece in pieces if "\nsite" in piece]
    assert len(groups) > 1
    assert all(header.strip() for header, _ in groups)
    rows = re.findall(r"^site\d+", "".join(body for _, body in groups), re.MULTILINE)
    assert rows[:60] == labels
    assert "(continued)" in latex
