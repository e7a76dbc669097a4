"""Fit without the rows in one place: moments by group and fold, and Dask frames."""

from jicostats._moments.public import Moments

__all__ = ["Moments"]
