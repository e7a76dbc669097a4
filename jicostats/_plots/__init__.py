"""The plots. The rest of the package imports this only when one is asked for."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib, which comes with the extra 'plot'. Install it with "
        "pip install 'jicostats[plot]'."
    ) from error
