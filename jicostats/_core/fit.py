"""One fitted model, over the predictors and in the model's own scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.blocks import Block
from jicostats._core.continuum.sweeps import Candidates, Options, Path, solve_path
from jicostats._core.linalg import TINY, unit
from jicostats._core.scaling import Scaling, Standardised


@dataclass(frozen=True)
class Directions:
    """Unit directions as rows, with their coefficients and log criteria."""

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
        return np.asarray(np.linalg.pinv(self.weights.T), dtype=float)


@dataclass(frozen=True)
class Products:
    """A group's sums of squares and products, for the scores Z = [S_g, T_g]."""

    zz: Floats
    zy: Floats
    xx: float
    yy: float


@dataclass(frozen=True)
class Slopes:
    """A linear model per group in the data's units: groups by predictors."""

    joint: Floats
    individual: Floats
    x_mean: Floats
    y_mean: Floats
    sizes: Ints

    @classmethod
    def from_scaled(cls, joint: Floats, individual: Floats, scaling: Scaling) -> Slopes:
        """Convert coefficients of the centred and scaled data."""
        ratio = (scaling.y_factor / scaling.x_factor)[:, None] / scaling.x_scale
        ratio *= ~scaling.constant
        means = scaling.x_mean, scaling.y_mean, scaling.sizes
        return cls(joint * ratio, individual * ratio, *means)

    @property
    def total(self) -> Floats:
        """The slopes."""
        return self.joint + self.individual

    @property
    def intercept(self) -> Floats:
        """The prediction at x = 0."""
        intercept: Floats = self.y_mean - (self.x_mean * self.total).sum(axis=1)
        return intercept

    def parts(self, X: Floats, codes: Ints) -> Floats:
        """Return the level, joint and individual parts of each row's prediction.

        The code -1 stands for a new group, served by the joint part around the pooled
        means.
        """
        parts = np.zeros((len(X), 3))
        share = self.sizes / self.sizes.sum()
        for g, rows in enumerate(members(codes + 1, len(self.sizes) + 1), start=-1):
            if g < 0:
                parts[rows, 0] = share @ self.y_mean
                parts[rows, 1] = (X[rows] - share @ self.x_mean) @ (share @ self.joint)
            else:
                both = np.column_stack([self.joint[g], self.individual[g]])
                parts[rows, 0] = self.y_mean[g]
                parts[rows, 1:] = (X[rows] - self.x_mean[g]) @ both
        return parts


@dataclass(frozen=True)
class Fit:
    """Everything about a fit that needs no rows."""

    gamma: float
    scaling: Scaling
    joint: Directions
    individual: list[Directions]
    products: list[Products]
    n_iter: int
    converged: bool

    @cached_property
    def slopes(self) -> Slopes:
        """The coefficients in the data's units."""
        own = np.array([directions.slopes for directions in self.individual])
        return Slopes.from_scaled(self.joint.slopes, own, self.scaling)


def members(codes: Ints, count: int) -> list[Ints]:
    """List the positions of each code, in their order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])


def fit_one(data: Standardised, candidate: Candidates, options: Options) -> Fit:
    """Fit a single candidate."""
    path = solve_path(data, candidate, options)
    gamma, scaling = float(candidate.gamma[0]), data.scaling
    x_unit, y_unit = scaling.x_unit, scaling.y_unit
    blocks = [path.blocks(0)[0], *(path.blocks(g)[1] for g in range(len(data.groups)))]
    working = [block.weights[0, : block.rank[0]] for block in blocks]
    weights = unit(path.space.leave(np.vstack(working))) * ~scaling.constant
    cuts = np.cumsum([len(w) for w in working])[:-1]
    signs = np.split(_signs(weights), cuts)
    joint, *individual = (
        _directions(block, w, sign, gamma, scaling)
        for block, w, sign in zip(blocks, np.split(weights, cuts), signs, strict=True)
    )

    products = []
    for g, gram in enumerate(path.space.groups, start=1):
        both = np.vstack([working[i] * signs[i][:, None] for i in (0, g)])
        # Plain PLS has made its scores orthogonal, and need not read the rows again.
        plain = gamma == 1 and gram is path.space.pool and not len(working[g])
        zz = np.diag(blocks[0].variance[0, : len(both)]) if plain else gram.inner(both)
        products.append(
            Products(
                zz=zz * x_unit**2,
                zy=both @ gram.xy * (x_unit * y_unit),
                xx=gram.trace * x_unit**2,
                yy=float(gram.yy * y_unit**2),
            )
        )
    sweeps = int(path.n_iter[0]), bool(path.converged[0])
    return Fit(gamma, scaling, joint, individual, products, *sweeps)


def mean_slopes(path: Path, weights: Floats) -> Slopes:
    """Return a weighted mean of the candidates' coefficients."""
    scaling = path.space.data.scaling
    means = [[weights @ b for b in path.slopes(g)] for g in range(len(scaling.sizes))]
    scaled = path.space.leave(np.array(means)) * (scaling.y_unit / scaling.x_unit)
    return Slopes.from_scaled(scaled[:, 0], scaled[:, 1], scaling)


def _signs(weights: Floats) -> Floats:
    """Make the largest entry of each direction positive; of equal ones, the first."""
    size = np.abs(weights)
    largest = (size >= size.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
    return np.where(weights[np.arange(len(weights)), largest] < 0, -1.0, 1.0)


def _directions(
    block: Block, weights: Floats, sign: Floats, gamma: float, scaling: Scaling
) -> Directions:
    rank, (log_x, log_y) = len(weights), np.log([scaling.x_unit, scaling.y_unit])
    log_variance = np.log(block.variance[0, :rank]) + 2 * log_x
    log_covariance = np.log(np.abs(block.covariance[0, :rank]) + TINY) + log_x + log_y
    # The criterion is infinite at γ = ∞, but its γth root tends to the variance.
    criterion = log_variance
    if np.isfinite(gamma):
        criterion = 2 * log_covariance + (gamma - 1) * log_variance
    alpha = block.alpha[0, :rank] * sign * (scaling.y_unit / scaling.x_unit)
    return Directions(weights * sign[:, None], alpha, criterion)
