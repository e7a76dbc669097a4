"""Choosing settings by held-out error.

``cross_validation`` gives every candidate its ``scores``. Each estimator has a search,
which makes the ``choice``; ``tuning`` runs it, with the ``averaging``, and ``fitting``
reviews the result.
"""
