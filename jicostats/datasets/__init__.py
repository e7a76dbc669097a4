"""Example data, and the simulations of the paper."""

from jicostats.datasets._bundled import describe, load
from jicostats.datasets._simulate import Simulation, simulate

__all__ = ["Simulation", "describe", "load", "simulate"]


Simulation.__module__ = __name__
