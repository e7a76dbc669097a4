"""The two estimators, each with its arguments, its search and its notes.

``continuum`` is the paper's, and ``regularized`` is this package's extension. Their
arithmetic lies in the modules of the same names in ``_core``.
"""
