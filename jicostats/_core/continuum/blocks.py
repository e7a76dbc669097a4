"""A block of successive directions: the joint ones, or those of one group.

With C = X'X and s = X'y, direction k is the unit vector w that maximises

    (w's)² (w'Cw)^(γ-1)   subject to   w'C w_j = 0 for j < k

and to any constraints from the other part of the model. These are the paper's equations
3.2 and 3.4 without those constraints, and 3.5 and 3.6 with them. The scores Xw_k are
orthogonal, so their coefficients are α_k = w_k's / w_k'Cw_k.

In the eigenbasis of C, each problem is to maximise (d'z)² (z'Ez)^(γ-1) over unit
vectors z with Qz = 0, where E = diag(e). The eigenvalues e descend and end in exact
zeros, if any; d is zero wherever e is; the rows of Q are orthonormal or zero.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from jicostats._base.arrays import Floats, Ints
from jicostats._core.continuum.above_one import direction_above_one
from jicostats._core.continuum.below_one import direction_below_one
from jicostats._core.linalg import (
    TINY,
    apply,
    combine,
    dot,
    extend,
    orthonormal,
    project_out,
    select,
    unit,
)
from jicostats._core.spectra import Gram, Spectrum

# A rank runs out when one of these is all that is left, relative to the block's data.
_NO_COVARIANCE = 1e-13  # |X'y| over |X||y|
NO_FIT = 1e-10  # |fitted values| over |y|
_NO_VARIATION = 1e-11  # |scores| over |X|

_INSIDE = 1e-8  # a unit vector this close to a row space lies in it
# Groups are solved together while their vectors have fewer numbers than this.
_BATCH = 2**22
_SHORT = 50  # So many null coordinates cost less than a batch of its own would.
# One search takes problems with about this many numbers, or else this many problems.
_CALL, _FEW = 2**18, 200
# Zero rows with this many numbers cost as much time as a few more searches would.
_WASTE_BELOW, _WASTE_ABOVE = 2**13, 2**17


@dataclass(frozen=True)
class Block:
    """The directions of many problems; zeros stand for those that were not reached.

    Attributes
    ----------
    weights : ndarray of shape (problems, rank, dimension)
    covariance, variance : ndarray of shape (problems, rank)
        w's and w'Cw.
    """

    weights: Floats
    covariance: Floats
    variance: Floats

    @classmethod
    def zeros(cls, problems: int, rank: int, dimension: int) -> Block:
        """Return a block with no direction reached."""
        shape = problems, rank
        return cls(np.zeros((*shape, dimension)), np.zeros(shape), np.zeros(shape))

    @property
    def rank(self) -> Ints:
        """How many directions each problem reached."""
        rank: Ints = (self.variance > 0).sum(axis=1)
        return rank

    @property
    def alpha(self) -> Floats:
        """The coefficients of the scores, which are orthogonal."""
        return self.covariance / np.where(self.variance > 0, self.variance, 1)

    @property
    def slopes(self) -> Floats:
        """The coefficients Wα."""
        return combine(self.alpha, self.weights)

    def take(self, which: Ints | slice, rank: Ints | None = None) -> Block:
        """Select problems, and keep the first ``rank`` directions of each."""
        arrays = self.weights[which], self.covariance[which], self.variance[which]
        if rank is None:
            return Block(*arrays)
        keep = np.arange(self.variance.shape[1]) < rank[:, None]
        return Block(arrays[0] * keep[..., None], arrays[1] * keep, arrays[2] * keep)

    def put(self, which: Ints, other: Block) -> None:
        """Overwrite the selected problems with others that reach no higher rank."""
        rank = min(self.variance.shape[1], other.variance.shape[1])
        for field in fields(self):
            mine = getattr(self, field.name)
            new = getattr(other, field.name)
            mine[which] = 0
            mine[which, :rank] = new[:, :rank]


@dataclass(frozen=True)
class Avoid:
    """Unit or zero vectors v, for which a direction w must have v'w = 0.

    Attributes
    ----------
    vectors : ndarray of shape (sets, vectors, dimension)
    uses, count : ndarray of shape (problems,)
        Each problem uses one set, and avoids the first so many of its vectors.
    alpha : ndarray of shape (problems, directions)
        The first vectors may be directions of the other part of the model. Their
        scores are taken off y, with these coefficients.
    uncorrelated : bool
        Whether those directions must also have v'Cw = 0.
    """

    vectors: Floats
    uses: Ints
    count: Ints
    alpha: Floats
    uncorrelated: bool = False

    @classmethod
    def each(cls, vectors: Floats) -> Avoid:
        """Give each problem a set of its own, up to its last vector that is not 0."""
        places = np.arange(1, vectors.shape[1] + 1) * vectors.any(axis=2)
        count = places.max(axis=1, initial=0)
        return cls(vectors, np.arange(len(vectors)), count, np.zeros((len(count), 0)))


@dataclass(frozen=True)
class Task:
    """Problems on one Gram matrix C: each finds up to ``rank`` directions w.

    Attributes
    ----------
    target : ndarray of shape (problems, dimension) or (1, dimension)
        X'y, before ``avoid`` takes its scores off y.
    error : ndarray of shape (problems,)
        The length of the error that this leaves in y.
    """

    gram: Gram
    gamma: Floats
    rank: Ints
    target: Floats
    error: Floats
    avoid: Avoid


def solve_blocks(tasks: Sequence[Task]) -> list[Block]:
    """Solve tasks, together where they agree in shape."""
    blocks = {}
    alike: dict[tuple[int, ...], list[int]] = {}
    for i, task in enumerate(tasks):
        avoid = task.avoid
        if not task.rank.any() or task.gram.trace == 0:
            blocks[i] = Block.zeros(len(task.rank), 0, task.target.shape[1])
        elif (task.gamma == 1).all():  # This needs only products with X.
            d = np.broadcast_to(task.target, (len(task.rank), task.target.shape[1]))
            blocks[i] = _Problems([task], d.shape[1], None).run(d, avoid.vectors[None])
        else:
            shape = *avoid.vectors.shape[:2], *avoid.alpha.shape, avoid.uncorrelated
            alike.setdefault(shape, []).append(i)
    for batch in (b for same in alike.values() for b in _batches(tasks, same)):
        solved = _solve_spectral([tasks[i] for i in batch])
        blocks.update(zip(batch, solved, strict=True))
    return [blocks[i] for i in range(len(tasks))]


def score_constraints(gram: Gram, weights: Floats) -> Floats:
    """Return X't / |X| for the unit scores t along Xw, or zeros where those vanish.

    A short row has few digits; it stays short, so that a rank test can tell.
    """
    image = gram.times(weights)
    squares = np.maximum(dot(weights, image) * gram.trace, dot(image, image))
    length = np.sqrt(dot(image, image) / (squares + TINY))
    return _unless_flat(image, gram.trace) * length[..., None]


def _unless_flat(image: Floats, trace: Floats | float) -> Floats:
    """Return the unit vectors along Cw, or zeros where the scores Xw vanish."""
    flat = np.sqrt(dot(image, image)) <= _NO_COVARIANCE * trace
    return np.where(flat[..., None], 0, unit(image))


def _batches(tasks: Sequence[Task], which: list[int]) -> Iterator[list[int]]:
    """Gather tasks of similar rank, as many as fit comfortably in memory."""
    first = tasks[which[0]]
    sets, vectors, _ = first.avoid.vectors.shape
    rows = sets * vectors + len(first.rank) * (int(first.rank.max()) + 1)
    lengths = {i: len(tasks[i].gram.spectrum.values) + vectors for i in which}
    batch: list[int] = []
    for i in sorted(which, key=lengths.__getitem__):
        full = rows * lengths[i] * (len(batch) + 1) > _BATCH
        if batch and (full or lengths[i] > 2 * lengths[batch[0]] + _SHORT):
            yield batch
            batch = []
        batch.append(i)
    yield batch


def _solve_spectral(tasks: list[Task]) -> list[Block]:
    """Solve in each task's eigenbasis, padded with null coordinates to one length."""
    problems = len(tasks[0].rank)
    spectra = [task.gram.spectrum for task in tasks]
    splits = [_split(s, t.avoid.vectors) for s, t in zip(spectra, tasks, strict=True)]
    length = max(coordinates.shape[2] for coordinates, _ in splits)
    e = np.zeros((len(tasks), length))
    d = np.zeros((len(tasks), problems, length))
    avoid = np.zeros((len(tasks), *tasks[0].avoid.vectors.shape[:2], length))
    for i, (spectrum, (coordinates, _)) in enumerate(zip(spectra, splits, strict=True)):
        m = len(spectrum.values)
        e[i, :m] = spectrum.values
        d[i, :, :m] = spectrum.to_eigen(tasks[i].target)
        avoid[i, :, :, : coordinates.shape[2]] = coordinates
    solved = _Problems(tasks, length, e).run(d.reshape(-1, length), avoid)

    blocks = []
    for i, (spectrum, (_, outside)) in enumerate(zip(spectra, splits, strict=True)):
        block = solved.take(slice(i * problems, (i + 1) * problems))
        m = len(spectrum.values)
        weights = spectrum.from_eigen(block.weights[..., :m])
        if outside.size:
            beyond = block.weights[..., m : m + outside.shape[1]]
            weights += beyond @ outside[tasks[i].avoid.uses]
        blocks.append(Block(weights, block.covariance, block.variance))
    return blocks


def _split(spectrum: Spectrum, avoid: Floats) -> tuple[Floats, Floats]:
    """Return the coordinates of vectors in the eigenbasis, extended to hold them.

    The extension, also returned, has eigenvalue zero. A direction may use it to meet
    its constraints without changing its scores.
    """
    inside = spectrum.to_eigen(avoid)
    if len(spectrum.values) == spectrum.dimension:
        return inside, avoid[:, :0]
    rest = avoid - spectrum.from_eigen(inside)
    rest -= spectrum.from_eigen(spectrum.to_eigen(rest))
    outside = orthonormal(rest, floor=_INSIDE)
    return np.concatenate([inside, rest @ outside.swapaxes(1, 2)], axis=2), outside


class _Problems:
    """The problems of some tasks, one after another, and the directions found so far.

    ``e`` has each task's eigenvalues. Without them there is one task, at γ = 1.
    """

    def __init__(self, tasks: list[Task], dimension: int, e: Floats | None) -> None:
        self.tasks = tasks
        self.e = e
        self.owner = np.arange(len(tasks)).repeat(len(tasks[0].rank))
        self.gamma = np.concatenate([task.gamma for task in tasks])
        rank = np.concatenate([np.minimum(t.rank, t.gram.max_rank) for t in tasks])
        # Least squares leaves nothing for a second direction.
        self.rank = np.where(self.gamma == 0, rank.clip(max=1), rank)
        norms = np.sqrt([(task.gram.trace, task.gram.yy) for task in tasks])
        self.x_norm, y_norm = norms[self.owner].T
        self.no_fit = NO_FIT * y_norm + np.concatenate([task.error for task in tasks])
        self.noise = _NO_COVARIANCE * self.x_norm * y_norm
        self.block = Block.zeros(len(rank), int(self.rank.max()), dimension)

    def run(self, d: Floats, sets: Floats) -> Block:
        """Solve, given each problem's X'y and each task's sets of vectors to avoid."""
        avoids = [task.avoid for task in self.tasks]
        uses = np.concatenate([avoid.uses for avoid in avoids])
        count = np.concatenate([avoid.count for avoid in avoids])
        alpha = np.concatenate([avoid.alpha for avoid in avoids])
        for which in _alike(count, self.gamma, d.shape[1]):
            used = np.arange(count[which].max()) < count[which, None]
            vectors = sets[self.owner[which], uses[which], : used.shape[1]]
            vectors *= used[..., None]
            images = self._times(which, vectors[:, : alpha.shape[1]])
            target = d[which] - combine(alpha[which, : images.shape[1]], images)
            if not avoids[0].uncorrelated:
                images = images[:, :0]
            scores = _unless_flat(images, self.x_norm[which, None] ** 2)
            self._constrain(which, target, vectors, scores)
        return self.block

    def _times(self, which: Ints, v: Floats) -> Floats:
        """Multiply some vectors of each problem by its C."""
        if self.e is None:
            return self.tasks[0].gram.times(v)
        return self.e[self.owner[which], None] * v

    def _constrain(
        self, which: Ints, d: Floats, vectors: Floats, scores: Floats
    ) -> None:
        """Solve for w orthogonal to the vectors v, and to Cv for the first of them.

        Those first ones are implied, as `best_direction` explains, unless one of the
        constraints is lost as dependent. Then those on the scores take precedence.
        """
        implied = scores.shape[1]
        rows = np.hstack([vectors[:, :implied], scores, vectors[:, implied:]])
        Q = orthonormal(rows)
        given = dot(vectors, vectors) > 0
        wanted = np.hstack([given[:, :implied], given])
        lost = (wanted & (dot(Q, Q) == 0)).any(axis=1)
        if implied and lost.any():
            plain = np.hstack([scores[lost], vectors[lost]])
            self._constrain(which[lost], d[lost], plain, plain[:, :0])
            which, d, rows, Q = select(~lost, which, d, rows, Q)
        # Nearly dependent constraints magnify the rounding in what they leave of d.
        magnified = (np.abs(apply(Q, d)) / np.maximum(dot(Q, rows), TINY)).sum(axis=1)
        self.noise[which] = np.maximum(self.noise[which], _NO_COVARIANCE * magnified)
        if implied and self.e is not None:
            d = _deflated(self.e[self.owner[which]], d, rows[:, :implied])
        self._successive(which, d, Q, implied)

    def _successive(self, which: Ints, d: Floats, Q: Floats, implied: int) -> None:
        """Find directions in turn, each with scores orthogonal to the earlier ones.

        A problem stops early once nothing is left to fit.
        """
        for k in range(self.rank.max()):
            left = project_out(d, Q, passes=1)
            go = np.sqrt(dot(left, left)) > self.noise[which]
            go = (go | np.isinf(self.gamma[which])) & (k < self.rank[which])
            which, d, Q, left = select(go, which, d, Q, left)
            if not len(which):
                break
            gamma = self.gamma[which]
            if self.e is None:
                z = unit(project_out(left, Q, passes=1))
            else:
                z = best_direction(self.e[self.owner[which]], d, Q, gamma, implied)
            image = self._times(which, z[:, None])[:, 0]
            covariance = dot(z, d)
            variance = dot(z, image)
            sd = np.sqrt(variance.clip(0))
            fits = np.abs(covariance) > sd * self.no_fit[which]
            go = (fits | (gamma > 1)) & (sd > _NO_VARIATION * self.x_norm[which])
            self.block.weights[which[go], k] = z[go]
            self.block.covariance[which[go], k] = covariance[go]
            self.block.variance[which[go], k] = variance[go]
            go &= k + 1 < self.rank[which]
            if not go.any():
                break
            which, d, Q, image = select(go, which, d, Q, image)
            # Deflating y changes no criterion, but spares the search a cancellation.
            d = d - image * (covariance[go] / variance[go])[:, None]
            Q = extend(Q, unit(image)[:, None])


def _deflated(e: Floats, d: Floats, W: Floats) -> Floats:
    """Return X'y for the y that a regression on the scores XW leaves, so that Wd = 0.

    Unlike a projection of d itself, this keeps d small wherever e is.
    """
    root = np.sqrt(e)
    scores = orthonormal(unit(W * root[:, None]))
    return root * project_out(d / np.maximum(root, TINY), scores, passes=1)


def _alike(count: Ints, gamma: Floats, m: int) -> Iterator[Ints]:
    """Yield the problems that are solved in one call: on one side of γ = 1, and few.

    Those that avoid fewer vectors than others get zero rows, which cost as much as any.
    Where there are enough of them to pay for more calls, each count goes by itself.
    """
    for side, waste in (gamma <= 1, _WASTE_BELOW), (gamma > 1, _WASTE_ABOVE):
        padding = (count[side].max(initial=0) - count[side]).sum() * m
        kind = count * (padding > waste)
        for each in sorted(set(kind[side].tolist())):
            (which,) = np.nonzero(side & (kind == each))
            most = max(_CALL // (m * (int(count[which].max()) + 2)), _FEW)
            yield from np.split(which, range(most, len(which) - most // 2, most))


def best_direction(
    e: Floats, d: Floats, Q: Floats, gamma: Floats, implied: int = 0
) -> Floats:
    """Return the global maximiser of each problem, or zeros if nothing is feasible.

    Parameters
    ----------
    e, d : ndarray of shape (problems, m)
        Eigenvalues of X'X, and X'y in their basis.
    Q : ndarray of shape (problems, constraints, m)
    gamma : ndarray of shape (problems,)
        From 0 to infinity. Where it is finite, d must not lie in the span of Q.
    implied : int
        The first so many rows W of Q have Wd = 0, and WE lies in the span of Q. Under
        the other rows V alone, a ridge regression has (E + δ)z = d - V'λ and Vz = 0.
        Then (WEW' + δ)Wz = 0, so Wz = 0 need not be imposed. That halves the
        constraints of an individual direction.
    """
    e = e / np.maximum(e[:, :1], TINY)
    d = unit(d)
    z = np.empty_like(d)
    if (pls := gamma == 1).any():
        z[pls] = unit(project_out(d[pls], Q[pls], passes=1))
    if (below := gamma < 1).any():
        z[below] = direction_below_one(*select(below, e, d, Q[:, implied:], gamma))
    if (above := gamma > 1).any():
        z[above] = direction_above_one(*select(above, e, d, Q, gamma), implied=implied)
    z = project_out(z, Q, passes=1)
    # Where the constraints leave no direction, all that is left of z is rounding.
    length = np.sqrt(dot(z, z))[:, None]
    return z * ((length > 0.5) / np.maximum(length, 0.5))
