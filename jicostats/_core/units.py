"""The map between the units of the data and those of the solver."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Centring:
    """What is taken off each group's rows before any slope applies to them.

    Rows hold the predictors and then the covariates. Every array has a row per group.

    Attributes
    ----------
    sizes, weight : ndarray
        The number of rows, and the sum of their weights, scaled to the same total.
    x_mean, y_mean, z_mean : ndarray
        The means of the predictors, the response and the covariates; without
        centring, zeros.
    z_slopes : ndarray of shape (groups, covariates, predictors + 1)
        The slopes of each predictor, and of the response, on the covariates.
    """

    sizes: Ints
    weight: Floats
    x_mean: Floats
    y_mean: Floats
    z_mean: Floats
    z_slopes: Floats

    def centred(self, X: Floats, g: int) -> Floats:
        """Return what the mean and the covariates leave of group g's predictors."""
        p = self.x_mean.shape[1]
        centred: Floats = X[:, :p] - self.x_mean[g]
        if self.z_mean.size:
            centred -= (X[:, p:] - self.z_mean[g]) @ self.z_slopes[g, :, :p]
        return centred

    def level(self, X: Floats, g: int) -> Floats:
        """Predict the response in group g from its mean and the covariates alone."""
        Z = X[:, self.x_mean.shape[1] :] - self.z_mean[g]
        level: Floats = self.y_mean[g] + Z @ self.z_slopes[g, :, -1]
        return level

    @property
    def centring(self) -> dict[str, Any]:
        """These fields alone, without those of a subclass."""
        return {f.name: getattr(self, f.name) for f in fields(Centring)}


@dataclass(frozen=True)
class Scaling(Centring):
    """The map from the data's units to the solver's.

    In group g the model sees the centred predictors over x_scale * x_factor[g], and the
    centred response over y_factor[g]. ``x_factor`` has one column, or one for each
    predictor. The solver divides once more, by the powers of two ``x_unit`` and
    ``y_unit``, so that its numbers are near 1 in any units.

    ``x_sd`` and ``y_sd`` are pooled within-group standard deviations, and ``constant``
    marks the predictors that hold no information. ``freedom`` counts each group's rows
    less what its mean and its covariates use up, and ``y_adjusted`` is the sum of
    squares that its covariates take from y. ``z_cross`` holds each group's Z'Z of the
    covariates, about ``z_mean``. Files of formats 1 and 2 lack it.
    """

    x_scale: Floats
    x_factor: Floats
    y_factor: Floats
    x_unit: float
    y_unit: float
    x_sd: Floats
    y_sd: float
    constant: Bools
    freedom: Ints
    y_adjusted: Floats
    z_cross: Floats | None = None

    def scaled(self, X: Floats, g: int) -> Floats:
        """Centre and scale rows of group g as the model sees them."""
        scaled = self.centred(X, g)
        scaled *= ~self.constant / (self.x_scale * self.x_factor[g])
        return scaled

    def for_units(self, size: Floats) -> Scaling:
        """Return the scaling of predictors that are ``size`` times as large."""
        return replace(
            self,
            x_mean=self.x_mean * size,
            z_slopes=self.z_slopes * np.append(size, 1),
            x_scale=self.x_scale * size,
            x_sd=self.x_sd * size,
        )

    def x_divisor(self, g: int) -> Floats:
        """Return what divides the centred predictors of group g for the solver."""
        divisor: Floats = self.x_scale * (self.x_factor[g] * self.x_unit)
        return divisor

    def y_divisor(self, g: int) -> float:
        """Return what divides the centred response of group g for the solver."""
        return float(self.y_factor[g] * self.y_unit)

    @property
    def exhausted(self) -> Bools:
        """Mark the groups whose rows are too few for their covariates."""
        return (self.freedom <= 0) & (self.z_mean.size > 0)
