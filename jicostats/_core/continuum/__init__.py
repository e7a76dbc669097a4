"""The paper's estimator.

``below_one`` and ``above_one`` find one unit vector, by the regressions of ``ridge``.
``blocks`` finds several in a row, and ``sweeps`` the joint and individual blocks of
many candidates.
"""
