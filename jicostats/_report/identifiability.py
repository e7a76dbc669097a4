"""The conditions for a unique split, as a table with advice."""

from __future__ import annotations

from jicostats._inference.identifiability import Condition
from jicostats._report.tables import Report, Table


def summarise_conditions(conditions: list[Condition]) -> Report:
    """Tabulate the conditions."""
    passed = all(condition.passed for condition in conditions)
    rows = [
        [c.name, c.measured, f"{c.measure:.3g}", "pass" if c.passed else "FAIL"]
        for c in conditions
    ]
    header = ["Condition", "Measured by", "Measure", "Verdict"]
    title = f"Identifiability: {'passed' if passed else 'FAILED'}"
    return Report([Table(title, header, rows, "llrr")], advice(conditions))


def advice(conditions: list[Condition]) -> list[str]:
    """List what is to be done, if anything."""
    return [
        f"Condition '{c.name}' {'holds' if c.passed else 'fails'}. {c.advice}"
        for c in conditions
        if c.advice
    ]
