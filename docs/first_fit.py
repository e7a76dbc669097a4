"""Fit JICO to real data: tau against 124 proteins, in two diagnoses."""

import jicostats as jico

data = jico.datasets.load("alzheimer_csf")
res = jico.from_formula("tau ~ .", data, groups="dx").fit()
print(res.summary())
