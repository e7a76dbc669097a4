"""From a formula to its terms: the code that knows patsy.

``parser`` expands the formula, ``names`` ties each name in a term to a column, a value
or a function, and ``terms`` gathers the result. No row is read here.
"""
