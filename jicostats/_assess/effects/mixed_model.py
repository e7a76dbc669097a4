"""The working model behind partial slopes, in which all slopes are random.

In group g, y_g = X_g (β + v_g) + e. Each entry of β has the variance τ, each of v_g has
ω, and the noise has σ_g². So y has the variance

    V = τ XX' + ω diag(X_g X_g') + diag(σ_g²).

V is never formed. We turn each group's rows to its left singular vectors U_g, and call
the results its components. On those, the last two terms are the diagonal ωe + σ_g², for
the eigenvalues e, and Woodbury's identity takes care of the first. What lies outside
the components is noise alone.

If clusters cross the groups, each has a level of variance ψ in all of them. That adds
ψSS' for their indicators S. Outside the components, we count it as further noise.

Two kinds of slope are too large for these variances, and get their own: `LargeSlopes`,
and those of a variable's `Neighbours`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import chdtrc

from jicostats._assess.effects.slopes import outer, power
from jicostats._assess.shared.groups import LARGEST_PHI, Adjusted, Group
from jicostats._base.arrays import Floats, Ints, consecutive, sum_by
from jicostats._core.linalg import TINY, apply, dot, select, times
from jicostats._core.spectra import Gram

# Each σ_g² is drawn towards the pooled one with this many degrees of freedom.
PRIOR_DF = 2
# No σ_g² falls below this share of the response's mean square, so V stays invertible.
_LEAST_NOISE = 1e-10
# The variances are updated until none changes by this share, but at most so many times.
_SETTLED, _STEPS = 1e-3, 30
# The same for φ, which needs new spectra each time.
_PHI_SETTLED, _PHI_STEPS = 0.05, 10
# A slope is large if it passes Bonferroni's correction at this level. That is lax, so
# that a true effect stands out before its near-duplicate can become a finding.
_STANDS_OUT = 0.25
_MOST_LARGE = 100  # Only so many, the clearest, get a variance of their own.
# A neighbour explains at least this share of what is left of a variable. A lower bar
# costs power on wide data. benchmarks/effects.py measures pairs on both sides of it.
_CLOSE = 0.3
MOST_NEIGHBOURS = 3
_REACH = 2000  # They are sought so many columns away, to keep the time linear in those.
_AT_ONCE = 128  # They are sought for so many columns together.
_ROUNDING = 1e-8  # A smaller share of a sum of squares may be rounding.


class RotatedRows:
    """All groups' rows, turned to their singular vectors and stacked.

    Attributes
    ----------
    rows : list of Adjusted
    U : list of ndarray
        For each group, its rows by its components.
    X, y : ndarray
        U'X and U'y, with a row for each component.
    e, group : ndarray
        Each component's eigenvalue and group. ``spans`` slices out each group's.
    row_group : ndarray
        The group of each row, when those of all groups are listed one after another.
        ``row_spans`` slices out each group's.
    root, loadings : ndarray
        X = RV', where V has as many orthonormal columns as the rank of X.
    rest, rest_df : ndarray of shape (groups,)
        The sum of squares of y outside the components, and its degrees of freedom.
    levels, rest_levels : ndarray
        A root of U'SS'U, and by group the mean variance of SS' outside the components.
    """

    def __init__(self, rows: Sequence[Adjusted]) -> None:
        self.rows = rows
        spectra = [Gram.of_rows(g.X, g.y, g.df).spectrum for g in rows]
        self.U = [
            spectrum.to_eigen(g.X) / np.sqrt(spectrum.values)
            for g, spectrum in zip(rows, spectra, strict=True)
        ]
        pairs = list(zip(self.U, rows, strict=True))
        self.X = np.vstack([U.T @ g.X for U, g in pairs])
        self.y = np.concatenate([g.y @ U for U, g in pairs])
        self.e = np.concatenate([spectrum.values for spectrum in spectra])
        self.ranks = np.array([U.shape[1] for U in self.U])
        self.group = np.repeat(np.arange(len(rows)), self.ranks)
        self.row_group = np.repeat(np.arange(len(rows)), [len(g.y) for g in rows])
        self.spans = consecutive(self.ranks)
        self.row_spans = consecutive(len(g.y) for g in rows)
        self.rest = np.array([np.sum((g.y - U @ (g.y @ U)) ** 2) for U, g in pairs])
        self.rest_df = np.array([g.df for g in rows]) - self.ranks
        self.pooled = Gram.of_rows(self.X, self.y, len(self.y)).spectrum
        self.root = self.pooled.to_eigen(self.X)
        self.loadings = self.pooled.from_eigen(np.eye(self.root.shape[1])).T
        self.levels = np.zeros((len(self.y), 0))
        self.rest_levels = np.zeros(len(rows))

    def add_levels(self, clusters: Ints, entries: Floats) -> None:
        """Take in S, given as each row's cluster and its entry in that column."""
        parts = []
        for g, rows in enumerate(self.rows):
            own = self.row_spans[g]
            spanned = np.hstack([self.U[g], rows.basis]) * entries[own, None]
            sums = sum_by(clusters[own], spanned, clusters.max() + 1)
            parts.append(sums[:, : self.ranks[g]])
            outside = max(float(entries[own] @ entries[own] - np.sum(sums**2)), 0)
            self.rest_levels[g] = outside / max(self.rest_df[g], 1)
        self.levels = np.linalg.qr(np.hstack(parts))[1].T

    def by_group(self, values: Floats) -> Floats:
        """Add up values over each group's components."""
        return np.asarray(np.bincount(self.group, values, len(self.rows)), float)

    def in_rows(self, v: Floats) -> Floats:
        """Turn row vectors over the components into vectors over all rows."""
        parts = zip(self.spans, self.U, strict=True)
        return np.concatenate([times(v[..., span], U.T) for span, U in parts], axis=-1)


class Precision:
    """The inverse of diag(d) + RR', held as diag(1/d) - FF'."""

    def __init__(self, d: Floats, R: Floats) -> None:
        scaled = R / np.sqrt(d)[:, None]
        lower = cholesky(np.eye(R.shape[1]) + scaled.T @ scaled, lower=True)
        self.d = d
        self.F: Floats = solve_triangular(lower, (R / d[:, None]).T, lower=True).T

    def times(self, v: Floats) -> Floats:
        """Multiply row vectors by the inverse."""
        return v / self.d - (v @ self.F) @ self.F.T

    @property
    def diagonal(self) -> Floats:
        """The diagonal of the inverse."""
        return (1 / self.d - dot(self.F, self.F)).clip(TINY)


@dataclass(frozen=True)
class MixedModel:
    """The data, and the variances τ, ω, ψ and σ_g². We write P for the inverse of V."""

    data: RotatedRows
    tau: float
    omega: float
    psi: float
    noise: Floats

    def diagonal(self, looseness: float = 1) -> Floats:
        """Return ωe + σ_g² for each component, with ω multiplied by ``looseness``."""
        return looseness * self.omega * self.data.e + self.noise[self.data.group]

    @cached_property
    def precision(self) -> Precision:
        """P on the components."""
        shared = np.sqrt(self.tau) * self.data.root
        return Precision(self.diagonal(), np.hstack([shared, self.levels]))

    @property
    def levels(self) -> Floats:
        """A root of ψSS' on the components."""
        return float(np.sqrt(self.psi)) * self.data.levels

    @property
    def rest_share(self) -> Floats:
        """The share of σ_g² in the variance outside the components."""
        return self.noise / (self.noise + self.psi * self.data.rest_levels)

    @property
    def noise_df(self) -> Floats:
        """The degrees of freedom of each σ_g²: it times tr(P) in the group's rows."""
        inside = self.noise * self.data.by_group(self.precision.diagonal)
        df: Floats = inside + self.rest_share * self.data.rest_df
        return df

    def updated(self) -> MixedModel:
        """Take one step towards the restricted likelihood's maximum.

        With r = Py, a variance θ whose matrix is S becomes θ² r'Sr / f, where
        f = θ tr(PS) is its degrees of freedom (Fellner and Schall). The factor 1 + 1/f
        keeps τ, ω, ψ and the pooled noise off 0, where intervals would trust that
        estimate too much.
        """
        data, P = self.data, self.precision
        r, diagonal = P.times(data.y), P.diagonal
        share = self.rest_share
        of_levels = np.sum(self.levels.T**2 / P.d) - np.sum((self.levels.T @ P.F) ** 2)
        # The degrees of freedom of all variances add up to the number of components.
        shared = np.sum((r @ data.root) ** 2), P.d @ dot(P.F, P.F) - of_levels
        individual = data.e @ r**2, self.omega * (data.e @ diagonal)
        outside = data.rest_levels @ (data.rest * (share / self.noise) ** 2)
        levels = (
            np.sum((r @ data.levels) ** 2) + outside,
            of_levels + (1 - share) @ data.rest_df,
        )
        tau = _step(self.tau, *shared)
        omega = _step(self.omega, *individual)
        psi = _step(self.psi, *levels) if self.levels.any() else self.psi
        squares = self.noise**2 * data.by_group(r**2) + share**2 * data.rest
        df = self.noise_df
        pooled = squares.sum() / df.sum() * (1 + 1 / df.sum())
        noise = (squares + PRIOR_DF * pooled) / (df + PRIOR_DF)
        noise = noise.clip(_LEAST_NOISE * _variance(data))
        return MixedModel(data, tau, omega, psi, noise)

    def settled(self) -> MixedModel:
        """Repeat `updated` until the variances stand still."""
        model = self
        for _ in range(_STEPS):
            before = np.append(model.noise, [model.tau, model.omega, model.psi])
            model = model.updated()
            after = np.append(model.noise, [model.tau, model.omega, model.psi])
            if (np.abs(after - before) <= _SETTLED * before).all():
                break
        return model

    def without_levels(self) -> MixedModel:
        """Estimate the variances as if no cluster crossed the groups."""
        if not self.levels.size:
            return self
        return replace(_first_guess(self.data), psi=0).settled()

    @cached_property
    def residuals(self) -> Floats:
        """The predicted noise σ_g² Py, in the rows of all groups one after another."""
        data = self.data
        change = self.noise[data.group] * self.precision.times(data.y) - data.y
        return np.concatenate([rows.y for rows in data.rows]) + data.in_rows(change)

    def unfitted_share(self, units: Ints) -> Floats:
        """Return the share of each unit's summed noise that stays in the residuals.

        For a unit of m rows with the indicator c, that is σ² c'Pc / m. For a single row
        it is one less its leverage. ``units`` numbers the unit of every row.
        """
        data, P, sizes = self.data, self.precision, np.bincount(units)
        noise = self.noise[data.group]
        shared = sum_by(units, data.in_rows(P.F.T * np.sqrt(noise)).T, len(sizes))
        fitted = dot(shared, shared)
        for g, rows in enumerate(data.rows):
            present, places = np.unique(units[data.row_spans[g]], return_inverse=True)
            fixed = sum_by(places, rows.basis, len(present))
            U, span = sum_by(places, data.U[g], len(present)), data.spans[g]
            fitted[present] += dot(fixed, fixed) + U**2 @ (1 - noise[span] / P.d[span])
        return (1 - fitted / sizes).clip(0)


def fit_mixed_model(
    groups: Sequence[Group], adjusted: Sequence[Adjusted]
) -> MixedModel:
    """Estimate the variances. ``adjusted`` holds the same rows as ``groups``.

    With clusters, the noise of a cluster's rows in one group has a common part of
    variance φσ_g². The rows of the result are whitened for it.
    """
    places = clusters_within_groups(groups)
    sizes = np.bincount(places)[places]

    def rotated(rows: Sequence[Adjusted], phi: float) -> RotatedRows:
        data = RotatedRows(rows)
        if groups[0].clusters is not None:
            clusters = np.concatenate([np.asarray(group.clusters) for group in groups])
            if len(np.unique(clusters)) <= places.max():  # Some lie in several groups.
                data.add_levels(clusters, 1 / np.sqrt(1 + phi * sizes))
        return data

    if sizes.max() == 1:
        return _first_guess(rotated(adjusted, 0)).settled()
    phi, model = 1.0, None
    for _ in range(_PHI_STEPS):
        data = rotated([group.decorrelated(phi).adjusted() for group in groups], phi)
        model = (replace(model, data=data) if model else _first_guess(data)).settled()
        factor = _change_of_phi(model, places, phi)
        if abs(factor - 1) < _PHI_SETTLED:
            break
        phi = min(phi * factor, LARGEST_PHI)
    assert model is not None
    return model


def _step(theta: float, squares: Floats | float, f: Floats | float) -> float:
    """Update one variance, as `MixedModel.updated` describes."""
    return max(float(theta**2 * squares / f * (1 + 1 / f)), _LEAST_NOISE * theta)


def _variance(data: RotatedRows) -> float:
    """Return the mean square of the response."""
    df = data.rest_df.sum() + len(data.y)
    return float((data.y @ data.y + data.rest.sum()) / df)


def _first_guess(data: RotatedRows) -> MixedModel:
    """Give half of the response's variance to the noise, and most of the rest to β."""
    slopes = (data.y @ data.y + data.rest.sum()) / data.e.sum()
    noise = np.full(len(data.rows), _variance(data) / 2)
    return MixedModel(data, 0.4 * slopes, 0.1 * slopes, noise[0] / 2, noise)


def clusters_within_groups(groups: Sequence[Group]) -> Ints:
    """Number each row's cluster anew in every group, so that none crosses groups."""
    firsts = np.cumsum([0, *(group.units.max(initial=-1) + 1 for group in groups)])
    return np.concatenate([group.units + firsts[g] for g, group in enumerate(groups)])


def _change_of_phi(model: MixedModel, places: Ints, phi: float) -> float:
    """Return the factor r'Sr / tr(PS) of `MixedModel.updated`, for the clusters."""
    sd = np.sqrt(model.noise[model.data.row_group])
    sizes, sums = np.bincount(places), np.bincount(places, model.residuals / sd)
    weight = 1 / (1 + phi * sizes)  # Whitening has shrunk the sums by its root.
    expected = weight @ (sizes * model.unfitted_share(places))
    return float(weight @ sums**2 / expected) if expected > 0 else 1.0


@dataclass(frozen=True)
class LargeSlopes:
    """Slopes that are too large for the model, and so get a variance of their own.

    One strong effect among many null ones is no draw from a normal distribution. Left
    at the variance τ, it would bias its near-duplicates and pass for theirs.

    Attributes
    ----------
    slopes : ndarray of shape (predictors, count)
        Each column has the estimated slopes of one variable, and is 0 elsewhere.
    applies : ndarray of shape (groups, count)
        Marks the groups that they stand out in: one, or all.
    """

    slopes: Floats
    applies: Floats

    @classmethod
    def of(cls, model: MixedModel, variables: Sequence[Ints]) -> LargeSlopes:
        """Score each variable, in each group alone and in all, by y'Px (x'Px)⁻¹ x'Py.

        Each array in ``variables`` has a row of columns for variables of one width.
        """
        data = model.data
        n_groups = len(data.rows)
        found = []
        for columns in variables:
            slopes, pvalues = _scores(model, columns)
            pvalues *= sum(map(len, variables))
            pvalues[:-1] *= n_groups
            for g, i in np.argwhere(pvalues <= _STANDS_OUT):
                found.append((pvalues[g, i], g, columns[i], slopes[g, i]))
        found = sorted(found, key=lambda one: one[0])[:_MOST_LARGE]
        large = cls(
            np.zeros((data.X.shape[1], len(found))), np.zeros((n_groups, len(found)))
        )
        for k, (_, g, columns, slopes) in enumerate(found):
            large.slopes[columns, k] = slopes
            large.applies[slice(None) if g == n_groups else g, k] = 1
        return large

    def columns(self, X: Floats, group: Ints) -> Floats:
        """Return what each of these slopes adds to rows of these groups."""
        return times(X, self.slopes) * self.applies[group]


def _scores(model: MixedModel, columns: Ints) -> tuple[Floats, Floats]:
    """Return slopes and p-values by group and variable, and last for all groups."""
    data = model.data
    P = model.precision
    Py = P.times(data.y)
    products = np.zeros((len(data.spans) + 1, *columns.shape))
    squares = np.zeros((*products.shape, columns.shape[1]))
    shared = np.zeros((*columns.shape, P.F.shape[1]))
    for g, span in enumerate(data.spans):
        x = data.X[span].T[columns]
        products[g] = x @ Py[span]
        squares[g] = outer(x / np.sqrt(P.d[span]))
        squares[-1] += squares[g]
        own = times(x, P.F[span])
        squares[g] -= outer(own)
        shared += own
    products[-1] = products.sum(axis=0)
    squares[-1] -= outer(shared)
    inverse, rank = power(squares, -1)
    slopes = apply(inverse, products)
    return slopes, np.asarray(chdtrc(rank.clip(1), dot(slopes, products).clip(0)))


class Neighbours:
    """Finds what a variable is easily mistaken for, by forward selection.

    The candidates are the other variables, and the principal components of X less the
    variable's own part in them. So the neighbour of a value before is that after, and
    the neighbour of age is the common factor of the many regions that go with it.
    """

    def __init__(self, data: RotatedRows, variables: Sequence[Ints]) -> None:
        self._data = data
        values = data.pooled.values
        count = len(values)
        # With few rows, chance alone makes small components that explain any column.
        if 2 * count > len(data.y) + data.rest_df.sum():
            count = int(np.sum(values > values.mean()))
        self._components = data.root[:, :count]
        squares = np.append(dot(data.X.T, data.X.T), values[:count])
        self._squares = squares * (1 + _ROUNDING) + TINY
        self._loadings = data.loadings[:, :count]
        self._owner = np.arange(data.X.shape[1] + count)
        for columns in variables:
            self._owner[columns] = columns[:, :1]

    def of(self, columns: Ints) -> tuple[Floats, Floats]:
        """Give each set's neighbours, as long as itself, and their slopes' variance.

        With such a slope, what they leave of the set would be as large as all of y.
        """
        data = self._data
        pieces = np.split(columns, np.arange(_AT_ONCE, len(columns), _AT_ONCE))
        near, left = map(np.concatenate, zip(*map(self._select, pieces), strict=True))
        total = data.y @ data.y + data.rest.sum()
        return near[:, near.any(axis=(0, 2))], total / np.where(left > 0, left, 1)

    def _select(self, columns: Ints) -> tuple[Floats, Floats]:
        """Give the neighbours, and the mean sum of squares that they leave."""
        X = self._data.X
        m, q = columns.shape
        start = max(columns.min() - _REACH, 0)
        stop = min(columns.max() + _REACH + 1, X.shape[1])
        first = stop - start  # The place of the first component.
        candidates = np.hstack([X[:, start:stop], self._components])
        places = np.r_[start:stop, X.shape[1] : len(self._owner)]
        owner = np.unique(self._owner[places], return_inverse=True)[1]
        widths = np.bincount(owner)
        x = X.T[columns]
        own = self._loadings[columns]

        def by_owner(values: Floats, divisor: Ints | int) -> Floats:
            if len(widths) == len(owner):
                return values
            return sum_by(owner, values.T, len(widths)).T / divisor

        # The candidates' products with what the neighbours so far leave of each set,
        # and their sums of squares beyond those neighbours.
        scores = times(x, candidates)
        left = np.tile(self._squares[places], (m, 1))
        overlap = outer(x) @ own
        left[:, first:] += np.sum(own * (overlap - 2 * scores[..., first:]), axis=1)
        scores[..., first:] -= overlap
        for row, j in zip(left, columns - start, strict=True):
            row[j] = row[: max(j[0] - _REACH, 0)] = np.inf
            row[j[0] + _REACH + 1 : first] = np.inf

        near = np.zeros((m, MOST_NEIGHBOURS, q, len(X)))
        size = _size(x)
        unexplained = size.copy()
        going = np.arange(m)
        basis = x[:, :0]
        rest = x
        for step in range(MOST_NEIGHBOURS):
            explained = by_owner(_column_squares(scores), 1)
            explained /= by_owner(left, widths)
            best = explained.argmax(axis=1)
            bar = _CLOSE * unexplained[going] + _ROUNDING**2 * size[going]
            close = explained[np.arange(len(best)), best] > bar
            if not close.any():
                break
            going, best, x, own, basis, rest, scores, left = select(
                close, going, best, x, own, basis, rest, scores, left
            )
            used = np.flatnonzero(np.isin(owner, best))
            weights = scores[..., used] * (owner[used] == best[:, None, None])
            new = times(weights, candidates[:, used].T)
            loadings = own[..., used[used >= first] - first]
            new -= weights[..., used >= first] @ loadings.swapaxes(1, 2) @ x
            new *= np.sqrt(size[going] / _size(new))[:, None, None]
            near[going, step] = new
            new -= new @ basis.swapaxes(1, 2) @ basis
            new = power(outer(new), -0.5)[0] @ new
            basis = np.hstack([basis, new])
            along = rest @ new.swapaxes(1, 2)
            rest = rest - along @ new
            unexplained[going] = _size(rest)
            if step + 1 < MOST_NEIGHBOURS:
                taken = times(new, candidates)
                taken[..., first:] -= new @ x.swapaxes(1, 2) @ own
                left -= _column_squares(taken)
                scores -= np.einsum("mst,mtc->msc", along, taken)
        return near.reshape(m, -1, len(X)), unexplained + _ROUNDING * size


def _size(x: Floats) -> Floats:
    """Return the mean sum of squares of each set of row vectors."""
    return np.asarray(dot(x, x).mean(axis=1))


def _column_squares(A: Floats) -> Floats:
    """Return the sum of squares of each column of each matrix."""
    return np.asarray(np.einsum("mqc,mqc->mc", A, A))
