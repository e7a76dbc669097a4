"""Each group's slopes, unshrunken and with standard errors, and each variable's test.

There are three parts. A ``regression`` fits each group, by ``least_squares`` or with
``borrowed`` slopes. ``estimate`` takes contrasts of its slopes, for all ``variables``.
These are then pooled: over these very groups by ``pooling``, or over the population
that they come from by ``meta_analysis``.
"""
