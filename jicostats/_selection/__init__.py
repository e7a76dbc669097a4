"""Choosing an estimator's settings by their error on held-out rows.

A ``search`` lists the candidate settings, and ``cross_validation`` gives each of them
its ``scores``. ``tuning`` lets the search pick a winner, and ``averaging`` weights all
candidates. ``fitting`` runs these steps and returns an ``estimate``.
"""
