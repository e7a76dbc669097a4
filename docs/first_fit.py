"""Fit JICO to real data: is body mass related to size alike in three species?"""

import jicostats as jico

data = jico.datasets.load("penguins")
model = jico.from_formula("body_mass_g ~ . - island - year", data, groups="species")
print(model.fit_regularized().summary())
print(model.test_slopes().summary())
