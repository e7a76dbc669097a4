"""Borrowed slopes: the partial slopes of groups with too few rows for least squares.

The columns of one variable are fixed, and all others are random, as `mixed_model`
describes. Let Z hold those columns once for each group, in that group's rows. Write
V = K + D, where D is the noise and any levels of crossed clusters. The slopes are W'y,
by generalised least squares:

    W = QZ (Z'QZ)⁻¹,   Q = (10 K + D)⁻¹.

W'Z = I, so they are not shrunken. Their error is the noise W'e, plus a bias from the
other slopes. Its covariance is W'VW, less the fixed columns' own part of K.

In Q, those levels count as independent noise, of ten times their variance. Otherwise
the weights would rest on the differences within a cluster. Where instruments measure
the same samples with one response, those say that every slope is 0. For the same
reason, K is at least what it would be without the levels.

A variable's `Neighbours` in each group join Z, with a prior so wide that they are all
but fixed. Otherwise a pair with opposite effects, which hardly shows in y, would be
drawn to 0.

Below, the weights of a slope are a row vector over the rotated rows. There are m
sets of q columns, in B groups that borrow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from jicostats._assess.effects.mixed_model import (
    MOST_NEIGHBOURS,
    PRIOR_DF,
    LargeSlopes,
    MixedModel,
    Neighbours,
    Precision,
    RotatedRows,
    clusters_within_groups,
)
from jicostats._assess.effects.slopes import (
    GroupSlopes,
    Knowledge,
    outer,
    power,
    trace,
)
from jicostats._assess.shared.groups import DETERMINED, Group
from jicostats._base.arrays import Bools, Floats, Ints, consecutive, sum_by
from jicostats._core.linalg import TINY, times, unit

# The other slopes may vary this many times as much as they were estimated to, so that
# less of them biases the fixed ones. benchmarks/effects.py measures the coverage.
_LOOSENESS = 10
# Q takes the shared slopes to outweigh the noise at most so many times. Beyond that,
# rounding would add more bias than the other slopes do.
_MOST_SIGNAL = 1e8


@dataclass(frozen=True)
class _Variance:
    """A part SS' of the variance of the rows.

    Attributes
    ----------
    times_root : callable
        Multiplies row vectors by S. ``spans`` slices each group out of the product.
    F : ndarray of shape (rows, r)
        That of `_Factored`. All sets share its products, so they are kept here.
    """

    times_root: Callable[[Floats], Floats]
    spans: list[slice]
    F: Floats

    @cached_property
    def of_shared(self) -> tuple[Floats, Floats]:
        """F'S, and F'SS'F."""
        product = self.times_root(self.F.T)
        return product, outer(product)


@dataclass(frozen=True)
class _Formed:
    """The weights W, of shape (m, Bq, rows), and their product ``bias`` with R."""

    W: Floats
    bias: Floats
    spans: list[slice]

    def squares(self, noise: _Variance) -> Floats:
        """Return the covariance that some noise gives the slopes."""
        return outer(noise.times_root(self.W))

    def by_group(self, v: Floats) -> Floats:
        """Multiply by some row vectors within each group: (m, Bq, G, vectors)."""
        return _by_span(self.W, v, self.spans).swapaxes(1, 2)

    def of_slopes(self, Z: Floats, variances: Floats) -> Floats:
        """Return the covariance from slopes that each group has for the vectors Z."""
        WZ = self.by_group(Z)
        scaled = (WZ * variances[:, None, None]).reshape(*WZ.shape[:2], -1)
        return scaled @ WZ.reshape(scaled.shape).swapaxes(1, 2)


@dataclass(frozen=True)
class _Factored:
    """The same weights as E + LH, where the shared slopes are few beside the groups.

    Formed, they would be as many as the groups times the rows of all groups. But in the
    rows of group g, E is A_g U_g for the group's own slopes and 0 for the others, and
    H = C_g'U_g - F_g'. Only products within each group are then needed.

    Attributes
    ----------
    U : ndarray of shape (m, k, rows)
        Each group's whitened Z'D⁻¹, side by side.
    A : ndarray of shape (m, B, q, k)
    C : ndarray of shape (m, G, k, r)
    L, bias : ndarray of shape (m, Bq, r)
    F : ndarray of shape (rows, r)
    """

    U: Floats
    A: Floats
    C: Floats
    L: Floats
    F: Floats
    bias: Floats
    spans: list[slice]
    chosen: Ints

    def squares(self, noise: _Variance) -> Floats:
        """Return the covariance that some noise gives the slopes."""
        U = noise.times_root(self.U)
        F, FF = noise.of_shared
        UU = _by_span(U, U, noise.spans)
        UF = _by_span(U, F, noise.spans)
        UH = UU @ self.C - UF
        C = _stacked(self.C)
        HH = C.swapaxes(1, 2) @ _stacked(UH) - _stacked(UF).swapaxes(1, 2) @ C + FF
        EE = self.A @ UU[:, self.chosen] @ self.A.swapaxes(2, 3)
        return self._square(EE, self.A @ UH[:, self.chosen], HH)

    def by_group(self, v: Floats) -> Floats:
        """Multiply by some row vectors within each group: (m, Bq, G, vectors)."""
        Ev, vH = self._products(v)
        m, count, q, k = Ev.shape
        result = (self.L @ _stacked(vH).swapaxes(1, 2)).reshape(m, count, q, -1, k)
        result[:, np.arange(count), :, self.chosen] += Ev.swapaxes(0, 1)
        return _stacked(result)

    def of_slopes(self, Z: Floats, variances: Floats) -> Floats:
        """Return the covariance from slopes that each group has for the vectors Z."""
        EZ, ZH = self._products(Z)
        own = EZ * variances[:, None, None]
        HH = _stacked(ZH * variances[:, None, :, None]).swapaxes(1, 2) @ _stacked(ZH)
        return self._square(own @ EZ.swapaxes(2, 3), own @ ZH[:, self.chosen], HH)

    def _products(self, v: Floats) -> tuple[Floats, Floats]:
        """Return Ev' in each group that borrows, and vH' in every group."""
        vU = _by_span(v, self.U, self.spans)
        vH = vU @ self.C - _by_span(v, self.F.T, self.spans)
        return self.A @ vU[:, self.chosen].swapaxes(2, 3), vH

    def _square(self, EE: Floats, EH: Floats, HH: Floats) -> Floats:
        """Return (E + LH)(E + LH)', from the blocks of EE' and EH', and from HH'."""
        half = (_stacked(EH) + self.L @ HH / 2) @ self.L.swapaxes(1, 2)
        result = half + half.swapaxes(1, 2)
        _own_blocks(result, EE.shape[2])[:] += EE
        return result


_Weights: TypeAlias = _Formed | _Factored


def _by_span(u: Floats, v: Floats, spans: list[slice]) -> Floats:
    """Return uv' over each span of the rows, along a new second axis."""
    multiply = times if v.ndim == 2 else np.matmul
    transposed = v.swapaxes(-1, -2)
    products = [multiply(u[..., span], transposed[..., span, :]) for span in spans]
    return np.stack(products, axis=1)


def _stacked(blocks: Floats) -> Floats:
    """Put the groups' blocks one below another: (m, G, k, ...) becomes (m, Gk, ...)."""
    m, n_groups, k, *rest = blocks.shape
    return blocks.reshape(m, n_groups * k, *rest)


class Borrowed:
    """What the slopes of all variables share: Q, and the residuals.

    ``chosen`` lists the groups that borrow, and ``variables`` is as in
    `LargeSlopes.of`.
    """

    def __init__(
        self,
        model: MixedModel,
        groups: Sequence[Group],
        chosen: Ints,
        variables: Sequence[Ints],
        robust: bool,
    ) -> None:
        plain = model.without_levels()
        if model is not plain:
            tau, omega = max(model.tau, plain.tau), max(model.omega, plain.omega)
            model = replace(model, tau=tau, omega=omega)
        self._model = model
        self._data = data = model.data
        self._chosen = chosen
        self._large = LargeSlopes.of(plain, variables)
        self._neighbours = Neighbours(data, variables)

        # The inverse of Q is diag(d) + RR'.
        self._d = model.diagonal(_LOOSENESS)
        if data.levels.size:
            self._d += _LOOSENESS * model.psi
        large = self._large.columns(data.X, data.group)
        root = np.hstack([np.sqrt(model.tau) * data.root, large])
        signal = ((1 / self._d) @ root**2).max(initial=TINY)
        self._looseness = min(_LOOSENESS, _MOST_SIGNAL / signal)
        self._R = np.sqrt(self._looseness) * root
        # The levels of crossed clusters mix the groups' rows, so they need W formed.
        self._factors = not data.levels.size and _are_few(root.shape[1], data)
        if self._factors:
            self._F = self._R / self._d[:, None]
            self._RF = self._R.T @ self._F
        else:
            self._F = Precision(self._d, self._R).F

        self._of_model = self._independent(model.diagonal())
        self._of_noise = self._independent(model.noise[data.group])
        self._noise_df = model.noise_df
        self._bias_df = (
            len(data.y) - (self._noise_df - model.rest_share * data.rest_df).sum()
        )
        clusters = None
        spans = data.row_spans
        if groups[0].clusters is not None:
            clusters = np.concatenate([np.asarray(g.clusters) for g in groups])
            # Each cluster leaves its group one degree of freedom, less what is fitted.
            parts = clusters_within_groups(groups)
            share = model.unfitted_share(clusters)
            left = share[clusters] / np.bincount(parts)[parts]
            between = np.bincount(data.row_group, left)
            self._noise_df = np.minimum(self._noise_df, between)
            if not data.levels.size:
                clusters = parts
            spans = consecutive(len(group.cluster_numbers) for group in groups)
        errors = [_enlarged_residuals(model, clusters)] if robust else []
        if robust and data.levels.size:
            # The predicted levels of crossed clusters, at the length that ψ gives them.
            levels = model.levels @ (model.precision.times(data.y) @ model.levels)
            errors.append(data.in_rows(unit(levels) * np.linalg.norm(model.levels)))
        self._sandwich = [
            _Variance(partial(_moves, data, clusters, e), spans, self._F)
            for e in errors
        ]

    @property
    def width(self) -> int:
        """About how many numbers one column needs for each row of the data."""
        n, r = self._F.shape
        count = len(self._chosen)
        of_groups = len(self._data.rows) * (r * (1 + MOST_NEIGHBOURS) + count)
        return int(of_groups // n) + (1 if self._factors else count)

    def block(self, columns: Ints) -> Knowledge:
        """Estimate sets of predictors, each given as a row.

        The information is the inverse of the model's covariance, without its noise.
        """
        m, q = columns.shape
        chosen = self._chosen
        x = self._data.X.T[columns]
        near, prior = self._neighbours.of(columns)
        Z = np.hstack([x, near])
        W, known = self._weights(columns, Z, prior)
        of_levels = self._of_levels(W)
        covariance = self._covariance(W, columns, Z, prior) + of_levels
        information = power(known @ _own_blocks(covariance, q) @ known, -1)[0]
        information *= self._model.noise[chosen, None, None]
        of_noise = W.squares(self._of_noise)
        if self._sandwich:
            covariance += self._for_unequal_noise(W, of_noise + of_levels)
        own = self._in_all_groups(_own_blocks(covariance, q))
        _own_blocks(covariance, q)[:] = 0  # The rest lies between the groups.
        between = among = covariance.reshape(m, len(chosen), q, -1, q)
        if len(chosen) < len(self._data.rows):
            between = self._with_least_squares(W, x).reshape(m, len(chosen), q, -1, q)
            between[:, :, :, chosen] = among
        value = W.by_group(self._data.y[None, None]).sum(axis=2)
        slopes = GroupSlopes(
            value=self._in_all_groups(value.reshape(m, -1, q)),
            covariance=own,
            df=np.ones((m, len(self._data.rows))),
            linked=chosen,
            between=between.swapaxes(2, 3),
        )
        determined = self._in_all_groups(known)
        noise = self._in_all_groups(_own_blocks(of_noise, q))
        estimate = partial(self._slopes, slopes, noise)
        return Knowledge(
            determined, determined, self._in_all_groups(information), estimate
        )

    def _independent(self, variances: Floats) -> _Variance:
        times_root = partial(np.multiply, np.sqrt(variances))
        return _Variance(times_root, self._data.spans, self._F)

    def _weights(
        self, columns: Ints, Z: Floats, prior: Floats
    ) -> tuple[_Weights, Floats]:
        """Give W, and the projectors on what each group knows of the columns.

        Z has k row vectors: the columns, and then their neighbours. Each group's part
        is whitened, so that Z'D⁻¹Z plus the precision of the neighbours' slopes is I.
        A takes the whitened slopes back to those of the columns.
        """
        spans = self._data.spans
        q, k = columns.shape[1], Z.shape[1]
        U = Z / self._d
        squares = _by_span(U, Z, spans)
        known = power(squares[:, self._chosen, :q, :q], 0)[0]
        ridge = np.maximum(
            1 / (_LOOSENESS * prior[:, None]), trace(squares) / _MOST_SIGNAL
        )
        squares[..., q:, q:] += ridge[..., None, None] * np.eye(k - q)
        whitener, _ = power(squares, -0.5)
        for g, span in enumerate(spans):
            U[..., span] = whitener[:, g] @ U[..., span]
        A = whitener[:, self._chosen, :q]
        C = whitener @ _by_span(Z, self._F.T, spans)
        if self._factors:
            return self._factored(columns, U, A, C), known
        return self._formed(U, A, C), known

    def _formed(self, U: Floats, A: Floats, C: Floats) -> _Formed:
        """Solve for the groups' slopes. With Q = D⁻¹ - FF', Z'QZ is I - CC'."""
        m, n_groups, k, _ = C.shape
        spans = self._data.spans
        C = _stacked(C)
        inverse = np.linalg.inv(np.eye(n_groups * k) - outer(C))
        inverse = _stacked(A @ inverse.reshape(m, n_groups, k, -1)[:, self._chosen])
        W = times(-inverse @ C, self._F.T)
        for g, span in enumerate(spans):
            W[..., span] += inverse[..., g * k : (g + 1) * k] @ U[..., span]
        return _Formed(W, times(W, self._R), spans)

    def _factored(self, columns: Ints, U: Floats, A: Floats, C: Floats) -> _Factored:
        """Solve for the shared slopes instead, by Henderson's equations.

        With F = D⁻¹R, L = AC (I + R'F - C'C)⁻¹, which is also the product of W and R.
        """
        inner = self._RF - outer(_stacked(C).swapaxes(1, 2)) + np.eye(len(self._RF))
        AC = _stacked(A @ C[:, self._chosen])
        bias = np.linalg.solve(inner, AC.swapaxes(1, 2)).swapaxes(1, 2)
        # H is 0 along the columns' own slopes, where L would only magnify rounding.
        own = self._data.loadings[columns]
        own = power(outer(own), -0.5)[0] @ own
        L = bias * self._others(columns)
        shared = L[..., : own.shape[2]]
        shared -= shared @ own.swapaxes(1, 2) @ own
        return _Factored(U, A, C, L, self._F, bias, self._data.spans, self._chosen)

    def _others(self, columns: Ints) -> Bools:
        """Mark the columns of R, but for the large slopes of each set itself."""
        own = self._large.slopes[columns].any(axis=1, keepdims=True)
        return ~np.pad(own, [(0, 0), (0, 0), (self._data.root.shape[1], 0)])

    def _covariance(
        self, W: _Weights, columns: Ints, Z: Floats, prior: Floats
    ) -> Floats:
        """Return W'VW without levels or the columns' slopes, but with the neighbours'.

        What is taken off comes from W, and not from W'Z = I, so that its rounding
        cancels too.
        """
        bias = W.bias * self._others(columns)
        loadings = self._data.loadings[columns]
        of_own = bias[..., : loadings.shape[2]] @ loadings.swapaxes(1, 2)
        is_own = np.arange(Z.shape[1]) < columns.shape[1]
        variances = np.where(is_own, -self._model.omega, prior[:, None])
        return (
            (outer(bias) - outer(of_own)) / self._looseness
            + W.squares(self._of_model)
            + W.of_slopes(Z, variances)
        )

    def _of_levels(self, W: _Weights) -> Floats | float:
        """Return the covariance that the levels of crossed clusters give the slopes."""
        return outer(times(W.W, self._model.levels)) if isinstance(W, _Formed) else 0

    def _with_least_squares(self, W: _Weights, x: Floats) -> Floats:
        """Return the covariances with each group's own slopes, of weights x / e."""
        data = self._data
        own = x / data.e
        result = W.by_group(own * self._model.noise[data.group])
        if isinstance(W, _Formed) and data.levels.size:
            levels = self._model.levels
            result += replace(W, W=times(times(W.W, levels), levels.T)).by_group(own)
        return result

    def _for_unequal_noise(self, W: _Weights, expected: Floats) -> Floats:
        """Return by how much the sandwich exceeds the model's W'DW.

        The sandwich is Σ w_i w_i' e_i², with w_i e_i summed within clusters first. Only
        the positive eigenvalues of the difference count, so that a few small residuals
        never shorten an interval.
        """
        excess = sum(map(W.squares, self._sandwich), -expected)
        values, vectors = np.linalg.eigh(excess)
        return outer(vectors * np.sqrt(values.clip(0))[:, None])

    def _in_all_groups(self, values: Floats) -> Floats:
        """Put zeros in for the groups that do not borrow."""
        result = np.zeros((len(values), len(self._data.rows), *values.shape[2:]))
        result[:, self._chosen] = values
        return result

    def _slopes(
        self, slopes: GroupSlopes, noise: Floats, contrasts: Floats
    ) -> GroupSlopes:
        """Take contrasts, and add Satterthwaite's degrees of freedom.

        The part ``noise`` of each covariance has those of σ_g², and the rest has those
        that the slopes take up. Only their scales are estimated, so a test of r
        directions gets back the r - 1 that Hotelling's distribution takes.
        """
        slopes = slopes.mapped(contrasts)
        inverse, rank = power(slopes.covariance, -1)
        noise = contrasts @ noise @ contrasts.swapaxes(2, 3)
        share = (trace(inverse @ noise) / rank.clip(1)).clip(0, 1)
        of_noise = self._noise_df + PRIOR_DF
        of_bias = np.maximum(self._bias_df, of_noise)
        df = 1 / (share**2 / of_noise + (1 - share) ** 2 / of_bias)
        return replace(slopes, df=df + rank.clip(1) - 1)


def _are_few(n_shared: int, data: RotatedRows) -> bool:
    """Tell whether to solve for r shared slopes, at r³, is cheaper than to form W."""
    return n_shared**2 < 3 * len(data.rows) * len(data.y)


def _own_blocks(covariance: Floats, q: int) -> Floats:
    """View each group's block on the diagonal: (m, Bq, Bq) as (m, B, q, q)."""
    count = covariance.shape[1] // q
    blocks = covariance.reshape(-1, count, q, count, q)
    return np.asarray(np.einsum("mbsbt->mbst", blocks))


def _moves(data: RotatedRows, clusters: Ints | None, e: Floats, W: Floats) -> Floats:
    """Return what each row or cluster, with its errors e, moves some slopes by."""
    moves = data.in_rows(W) * e
    if clusters is None:
        return moves
    sums = sum_by(clusters, moves.reshape(-1, len(e)).T, clusters.max() + 1)
    return sums.T.reshape(*W.shape[:-1], -1)


def _enlarged_residuals(model: MixedModel, clusters: Ints | None) -> Floats:
    """Give the residuals the variance of their noise, part of which the fit took up.

    A fit can take up most of what a cluster's rows share and little of the rest, so the
    clusters' means and the deviations from them are enlarged apart.
    """

    def enlarged(values: Floats, share: Floats) -> Floats:
        return values / np.sqrt(np.where(share > 1 - DETERMINED, share, np.inf))

    row_share = model.unfitted_share(np.arange(len(model.residuals)))
    if clusters is None:
        return enlarged(model.residuals, row_share)
    sd = np.sqrt(model.noise[model.data.row_group])
    residuals, sizes = model.residuals / sd, np.bincount(clusters)
    means = np.bincount(clusters, residuals) / sizes
    mean_share = model.unfitted_share(clusters)
    rest_share = (np.bincount(clusters, row_share) - mean_share) / (sizes - 1).clip(1)
    deviations = enlarged(residuals - means[clusters], rest_share[clusters])
    return sd * (enlarged(means, mean_share)[clusters] + deviations)
