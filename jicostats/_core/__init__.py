"""The numerical core: arrays in, frozen records out.

``scaling`` centres, adjusts and scales the groups. ``spectra`` takes one
eigendecomposition of each group and of their pool, and ``space`` chooses the
coordinates to work in. An ``estimator``, ``continuum`` or ``regularized``, finds slopes
in those coordinates, and ``fit`` brings them back to the predictors.

Vectors lie along the last axis. Leading axes count independent problems, which are
solved together so that a whole tuning grid costs few NumPy calls.
"""
