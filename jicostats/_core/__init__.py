"""The numerical core: arrays in, frozen records out.

Data flow from ``scaling`` (centred and scaled groups) through ``spectra`` and
``space`` (one eigendecomposition each), ``direction`` (one unit vector), ``blocks``
(several in a row) and ``sweeps`` (joint and individual blocks) to ``fit``.

Vectors lie along the last axis. Leading axes count independent problems, which are
solved together so that a whole tuning grid costs few NumPy calls.
"""
