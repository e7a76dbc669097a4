"""From the user's frame to arrays: the only code that knows dtypes and patsy.

A formula goes through three steps, each usable alone:

1. `read_formula` parses it against the columns and gives a `Plan`. No value is read.
2. `learn` finds levels, knots and means in the complete rows and gives a `Design`.
3. `Design.rows` evaluates any table with that design.

`from_formula` and `from_arrays` take all three steps and check the data on the way.
`census` does the same for a table that is seen one partition at a time.
"""

from .design import Design, NewRows
from .labels import decode_labels, encode_labels
from .sample import Sample, from_arrays, from_formula
from .scope import caller_namespace
from .table import Table, as_table

__all__ = [
    "Design",
    "NewRows",
    "Sample",
    "Table",
    "as_table",
    "caller_namespace",
    "decode_labels",
    "encode_labels",
    "from_arrays",
    "from_formula",
]
