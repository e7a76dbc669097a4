"""One fitted model, over the predictors and in the model's own scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.covariates import EXPLAINED, inverse_lengths
from jicostats._core.linalg import TINY, apply, dot, unit
from jicostats._core.space import Space
from jicostats._core.units import Centring, Scaling


@dataclass(frozen=True)
class Directions:
    """The directions W of the joint part, or W_g of one group.

    ``weights`` has a unit vector in each row, and a column for each predictor.
    ``alpha`` and ``log_criterion`` have an entry for each direction.
    """

    weights: Floats
    alpha: Floats
    log_criterion: Floats

    @property
    def slopes(self) -> Floats:
        """The coefficients Wα."""
        return self.alpha @ self.weights

    @property
    def loadings(self) -> Floats:
        """The matrix U = (W'W)⁻¹W'."""
        if len(self.weights) < 2:  # a unit vector is its own inverse
            return self.weights.copy()
        return np.asarray(np.linalg.pinv(self.weights.T), dtype=float)


@dataclass(frozen=True)
class Products:
    """A group's Z'Z, Z'y, ‖X‖² and ‖y‖², where Z = [S_g, T_g] holds all its scores."""

    zz: Floats
    zy: Floats
    xx: float
    yy: float


@dataclass(frozen=True)
class Slopes(Centring):
    """A linear model per group in the data's units: groups by predictors.

    The last two fields say how much each group tells about a coefficient.
    ``x_information`` has each predictor's sum of squares, if the groups were scaled
    apart, and ``z_cross`` is that of `Scaling`.
    """

    joint: Floats
    individual: Floats
    x_information: Floats | None = None
    z_cross: Floats | None = None

    @classmethod
    def from_scaled(cls, joint: Floats, individual: Floats, scaling: Scaling) -> Slopes:
        """Convert coefficients of the centred and scaled data."""
        ratio = scaling.y_factor[:, None] / scaling.x_factor / scaling.x_scale
        ratio *= ~scaling.constant
        information = None
        if scaling.x_factor.shape == scaling.x_mean.shape:
            relative = scaling.x_factor / scaling.x_factor.max(axis=0)
            information = scaling.weight[:, None] * relative**2
        return cls(
            **scaling.centring,
            joint=joint * ratio,
            individual=individual * ratio,
            x_information=information,
            z_cross=scaling.z_cross,
        )

    @property
    def total(self) -> Floats:
        """The slopes of the predictors."""
        return self.joint + self.individual

    @property
    def covariates(self) -> Floats:
        """The slopes of the covariates, with the predictors held fixed.

        If y and X have the slopes a and B on the covariates alone, these are a - Bb.
        """
        return self.z_slopes[..., -1] - apply(self.z_slopes[..., :-1], self.total)

    @property
    def intercept(self) -> Floats:
        """The prediction where all predictors and covariates are 0."""
        at_means = dot(self.x_mean, self.total) + dot(self.z_mean, self.covariates)
        return self.y_mean - at_means

    @property
    def pooled(self) -> Slopes:
        """A model for a new group: the joint part, around the means of all rows."""
        share = self.weight[None] / self.weight.sum()
        means = {k: np.tensordot(share, v, 1) for k, v in self.centring.items()}
        means["z_slopes"] = self._pooled_z_slopes()[None]
        joint = self.over_groups(self.joint)[None]
        return Slopes(**means, joint=joint, individual=0 * joint)

    def over_groups(self, values: Floats) -> Floats:
        """Average an array of groups by predictors, by what each group tells.

        A group that is scaled by its own spread has a huge slope for a predictor that
        barely varies in it. Weighted by the sum of squares, that slope hardly counts.
        """
        weights = self.weight if self.x_information is None else self.x_information
        mean: Floats = np.average(values, axis=0, weights=weights)
        return mean

    def _pooled_z_slopes(self) -> Floats:
        """Return (Σ Z_g'Z_g)⁺ Σ Z_g'Z_g B_g, for the groups' slopes B_g on Z.

        These are the slopes of one regression with an intercept for each group. A group
        in which a covariate is constant has no say in its slope.
        """
        cross = self.z_cross
        if cross is None:  # all that an older file tells is which covariates vary
            varies = self.z_slopes.any(axis=2) * self.weight[:, None]
            cross = varies[:, :, None] * np.eye(varies.shape[1])
        if not cross.size:
            return np.zeros(self.z_slopes.shape[1:])
        total = cross.sum(axis=0)
        inverse = inverse_lengths(total.diagonal())[:, None]
        products = inverse * (cross @ self.z_slopes).sum(axis=0)
        scaled = np.linalg.lstsq(inverse * total * inverse.T, products, EXPLAINED)[0]
        return np.asarray(inverse * scaled)

    def parts(self, X: Floats, codes: Ints) -> Floats:
        """Return the level, joint and individual parts of each row's prediction.

        The code -1 stands for a new group.
        """
        parts = np.zeros((len(X), 3))
        for g, rows in enumerate(members(codes + 1, len(self.sizes) + 1), start=-1):
            if len(rows):
                model, i = (self.pooled, 0) if g < 0 else (self, g)
                block = X[rows]
                both = np.array([model.joint[i], model.individual[i]])
                parts[rows, 0] = model.level(block, i)
                parts[rows, 1:] = model.centred(block, i) @ both.T
        return parts


@dataclass(frozen=True)
class Fit:
    """Everything about a fit that needs no rows.

    In group g the joint scores have the coefficients ``strength[g] * joint.alpha``.
    ``gamma`` is NaN for an estimator that has no such setting.
    """

    gamma: float
    scaling: Scaling
    joint: Directions
    individual: list[Directions]
    products: list[Products]
    strength: Floats
    n_iter: int = 1
    converged: bool = True

    @cached_property
    def slopes(self) -> Slopes:
        """Wα and (strength - 1) Wα + W_g α_g for each group, in the data's units."""
        individual = np.array([directions.slopes for directions in self.individual])
        individual += np.outer(self.strength - 1, self.joint.slopes)
        return Slopes.from_scaled(self.joint.slopes, individual, self.scaling)


def members(codes: Ints, count: int) -> list[Ints]:
    """List the positions of each code, in their order."""
    # NumPy sorts small integer types by counting, which takes linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])


class WorkingPart(NamedTuple):
    """The directions of one part in the solver's coordinates and units.

    Each row w of ``weights`` has its coefficient, its w'X'Xw and its w'X'y. ``gamma``
    is the γ at which its criterion is reported.
    """

    weights: Floats
    alpha: Floats
    variance: Floats
    covariance: Floats
    gamma: float


def assemble(space: Space, parts: list[WorkingPart], *, pls: bool = False) -> Fit:
    """Bring the joint directions, and then each group's, back to the predictors.

    ``pls`` says that the joint scores are orthogonal. With one group and no others,
    their products then need no further pass over the rows.
    """
    scaling = space.data.scaling
    x_unit = scaling.x_unit
    y_unit = scaling.y_unit
    working = [part.weights for part in parts]
    weights = unit(space.leave(np.vstack(working))) * ~scaling.constant
    cuts = np.cumsum([len(w) for w in working])[:-1]
    signs = np.split(_signs(weights), cuts)
    joint, *individual = (
        Directions(
            w * sign[:, None],
            part.alpha * sign * (y_unit / x_unit),
            _log_criterion(part, scaling),
        )
        for part, w, sign in zip(parts, np.split(weights, cuts), signs, strict=True)
    )

    products = []
    for g, gram in enumerate(space.groups, start=1):
        both = np.vstack([working[i] * signs[i][:, None] for i in (0, g)])
        plain = pls and gram is space.pool and not len(working[g])
        zz = np.diag(parts[0].variance) if plain else gram.inner(both)
        products.append(
            Products(
                zz=zz * x_unit**2,
                zy=both @ gram.xy * (x_unit * y_unit),
                xx=gram.trace * x_unit**2,
                yy=float(gram.yy * y_unit**2),
            )
        )
    return Fit(np.nan, scaling, joint, individual, products, np.ones(len(products)))


def _signs(weights: Floats) -> Floats:
    """Make the largest entry of each direction positive; of equal ones, the first."""
    size = np.abs(weights)
    largest = (size >= size.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
    return np.where(weights[np.arange(len(weights)), largest] < 0, -1.0, 1.0)


def _log_criterion(part: WorkingPart, scaling: Scaling) -> Floats:
    """Return log[(w'X'y)² (w'X'Xw)^(γ-1)] of each direction, in the model's units."""
    log_x, log_y = np.log([scaling.x_unit, scaling.y_unit])
    log_variance: Floats = np.log(part.variance + TINY) + 2 * log_x
    # The criterion is infinite at γ = ∞, but its γth root tends to the variance.
    if np.isinf(part.gamma):
        return log_variance
    log_covariance: Floats = np.log(np.abs(part.covariance) + TINY) + log_x + log_y
    return 2 * log_covariance + (part.gamma - 1) * log_variance
