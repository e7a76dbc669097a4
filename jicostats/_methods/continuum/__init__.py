"""The paper's estimator: its ``arguments``, its ``search`` and its ``method``."""
