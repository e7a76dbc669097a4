"""The paper's estimator.

``direction`` finds one unit vector, through ``below_one`` or ``above_one``, ``blocks``
several in a row, and ``sweeps`` the joint and individual blocks of many candidates.
``ridge_grid`` and ``ascent`` find starts for a direction, which ``ridge`` polishes.
"""
