"""From a formula's terms and a table to arrays.

1. `read_formula` parses the formula against the columns. No value is read.
2. `learn` finds levels, knots and means in the complete rows and gives a `Design`.
3. `Design.rows` evaluates any table with that design.

`from_formula` and `from_arrays` take all three steps and check the data on the way.
"""

from jicostats._design.design import Design, NewRows
from jicostats._design.sample import Sample, from_arrays, from_formula

__all__ = ["Design", "NewRows", "Sample", "from_arrays", "from_formula"]
