"""Choosing settings by held-out error, and comparing JICO with other methods.

A ``source`` of data is cut into ``folds``. ``cross_validation`` scores every candidate
on them, and ``choice`` and ``averaging`` turn the scores into one model.
"""
