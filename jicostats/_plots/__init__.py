"""The plots. The rest of the package imports this only when one is asked for."""

from jicostats._base.checks import needs_extra

with needs_extra("plot", "Plotting"):
    import matplotlib  # noqa: F401
