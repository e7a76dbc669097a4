"""JICO against simpler methods, on repeated splits of the user's data.

On each of the ``splits``, a ``contest`` tunes JICO and the ``baselines`` and tests
them. ``evidence`` turns the test errors into means and standard errors, ``report``
puts those into words, and ``results`` labels them.
"""

from jicostats._comparison.results import Comparison, compare

__all__ = ["Comparison", "compare"]
