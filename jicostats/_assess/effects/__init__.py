"""Each group's slopes, unshrunken and with standard errors, and each variable's test.

``variables`` says which columns belong together, and makes them orthonormal. Three
estimators give the ``slopes`` of such columns: ``least_squares`` with its
``jackknife``, ``borrowed`` from a ``mixed_model``, and ``marginal``. A ``regression``
chooses among them for some rows and columns, ``pooling`` combines the groups, and
``estimate`` runs it all. ``evidence`` judges the result.
"""
