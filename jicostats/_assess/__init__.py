"""The questions that a model answers about its data, with one folder for each.

In each folder ``results`` has the class that users hold, ``summary`` its tables and
notes, and ``plot`` its figures. The other modules are the arithmetic, which knows
nothing of pandas and imports none of those three.
"""
