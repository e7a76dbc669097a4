"""Fit the paper's model to synthetic data, and analyse a real study in one call."""

import textwrap

import jicostats as jico

print("The paper's model, on synthetic data of the shape of its study:\n")
data = jico.datasets.load("adas_synthetic")
res = jico.from_formula("adas ~ .", data, groups="dx").fit()
print(res.summary().as_text().split("\n\n")[0])  # the first of four tables

print("\nReal data: is body mass related to size alike in three species of penguin?\n")
data = jico.datasets.load("penguins")
model = jico.from_formula("body_mass_g ~ . - island - year", data, groups="species")
for finding in model.analyze().findings:
    print(textwrap.fill(finding, 88, initial_indent="- ", subsequent_indent="  "))
