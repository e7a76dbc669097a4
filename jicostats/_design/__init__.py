"""From a formula's terms and a table to arrays.

1. `read_formula` parses the formula against the columns. No value is read.
2. `learn` finds levels, knots and means in the complete rows and gives a `Design`.
3. `Design.rows` evaluates any table with that design.
"""
