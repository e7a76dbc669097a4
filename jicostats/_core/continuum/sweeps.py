"""The paper's Algorithm 1, for many candidate settings at once.

Write C = X'X for the pool and C_g for group g. The numbered steps are marked below.

1. Start with no individual parts: W_g α_g = 0.
2. Take the individual fits off the response: y_g - X_g W_g α_g.
3. Find the joint directions W and their coefficients α for that response, subject to
   W_g'w = 0 and W_g'C_g w = 0 for every group (equation 3.5).
4. Take the joint fit off each group's response: y_g - X_g W α.
5. Find each group's W_g and α_g for that response, subject to W'w = 0 and W'C_g w = 0
   (equation 3.6).
6. Repeat steps 2 to 5, which we call a sweep, until the criteria settle.

The paper also takes each part off X. Under the constraints that changes no criterion,
so X stays as it is, and one eigendecomposition serves all sweeps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.continuum.blocks import (
    NO_FIT,
    Avoid,
    Block,
    Task,
    score_constraints,
    solve_blocks,
)
from jicostats._core.linalg import TINY, dot, independent, unit
from jicostats._core.scaling import Standardised
from jicostats._core.space import Space
from jicostats._core.spectra import Gram

# The R package writes γ = ∞ as this number, and we read any γ from here on as infinite:
# only rounding would tell its directions from principal components.
_INFINITE = 1e10

# A change of the fitted values below this share of the length of y is rounding.
_STILL = 1e-14


@dataclass(frozen=True)
class Candidates:
    """Settings to fit: γ and K per candidate, and K_g per candidate and group."""

    gamma: Floats
    joint_rank: Ints
    individual_rank: Ints

    def __len__(self) -> int:
        return len(self.gamma)

    def take(self, which: Ints | Sequence[int]) -> Candidates:
        """Select candidates."""
        i = np.asarray(which)
        return Candidates(self.gamma[i], self.joint_rank[i], self.individual_rank[i])


@dataclass(frozen=True)
class Options:
    """How the sweeps start, what they impose and when they stop.

    ``start`` is None for zero, a seed for random W_g, or initial individual matrices,
    one per group and in the model's centred and scaled units.
    """

    start: tuple[int, ...] | list[Floats] | None = None
    orthogonal_scores: bool = True
    orthogonal_groups: bool = False
    maxiter: int = 300
    tol: float = 1e-8

    @property
    def direct(self) -> bool:
        """Whether the first sweep is the answer.

        From zero, W is the unconstrained optimum and each W_g leaves it feasible, so
        a second sweep would return both unchanged.
        """
        plain = self.orthogonal_scores and not self.orthogonal_groups
        return plain and self.start is None


@dataclass(frozen=True)
class Path:
    """The fits of all candidates, in the working coordinates of ``space``.

    Candidates that differ only in K_g share a row of the blocks: ``row`` points to it,
    and ``individual_rank`` says how many of its directions each of them takes.
    """

    space: Space
    joint: Block
    individual: list[Block]
    row: Ints
    individual_rank: Ints
    n_iter: Ints
    converged: Bools

    def blocks(self, g: int) -> tuple[Block, Block]:
        """Return the joint block and that of group g, with a row per candidate."""
        block = self.individual[g].take(self.row, self.individual_rank[:, g])
        return self.joint.take(self.row), block

    def slopes(self, g: int) -> tuple[Floats, Floats]:
        """Return each candidate's joint and individual coefficients in group g."""
        return self._joint_slopes[self.row], self._added(g, 0)

    def predict(self, g: int, X: Floats) -> Floats:
        """Return the predictions, rows of group g by candidates."""
        return X @ self._added(g, self._joint_slopes).T

    def _added(self, g: int, start: Floats | float) -> Floats:
        """Add to slopes for each row of the blocks those of each candidate's W_g."""
        block = self.individual[g]
        rows, reached, dimension = block.weights.shape
        sums = np.empty((reached + 1, rows, dimension))
        sums[0] = start
        np.multiply(block.weights, block.alpha[..., None], out=sums[1:].swapaxes(0, 1))
        for before, after in pairwise(sums):
            after += before
        return sums[np.minimum(self.individual_rank[:, g], reached), self.row]

    @cached_property
    def _joint_slopes(self) -> Floats:
        return self.joint.slopes

    def reached(self) -> tuple[Ints, Ints]:
        """Return each candidate's joint rank, and its individual rank in each group."""
        ranks = np.column_stack([block.rank for block in self.individual])[self.row]
        return self.joint.rank[self.row], np.minimum(ranks, self.individual_rank)


def space_for(data: Standardised, candidates: Candidates, options: Options) -> Space:
    """Choose the coordinates to work in."""
    # A start from matrices may lead out of the data's row space; PLS needs no spectrum.
    pls = (candidates.gamma == 1).all() and not isinstance(options.start, tuple)
    return Space.of(data, reduce=not (pls or isinstance(options.start, list)))


def solve_path(data: Standardised, candidates: Candidates, options: Options) -> Path:
    """Fit every candidate from one set of spectra."""
    return solve_paths([(space_for(data, candidates, options), candidates, options)])[0]


def solve_paths(problems: Sequence[tuple[Space, Candidates, Options]]) -> list[Path]:
    """Fit candidates on several data sets, together if one sweep is enough."""
    if all(options.direct for *_, options in problems):
        return _one_sweep([(space, _within(space, x)) for space, x, _ in problems])
    return [_iterate(space, _within(space, x), how) for space, x, how in problems]


def _within(space: Space, candidates: Candidates) -> Candidates:
    """Ask for no rank beyond that of the data."""
    return Candidates(
        np.where(candidates.gamma < _INFINITE, candidates.gamma, np.inf),
        candidates.joint_rank.clip(max=space.pool.max_rank),
        candidates.individual_rank.clip(
            max=np.array([g.max_rank for g in space.groups])
        ),
    )


def _one_sweep(problems: list[tuple[Space, Candidates]]) -> list[Path]:
    """Make the single sweep that is needed from the zero start: see `Options.direct`.

    The first k directions of a part do not depend on how many follow. So each problem
    is solved once at its highest rank, and lower ranks take the first directions.
    """
    # Steps 1 to 3: with no individual parts yet, W has nothing to avoid.
    tasks = []
    for space, candidates in problems:
        gammas, gamma_of = np.unique(candidates.gamma, return_inverse=True)
        highest = np.zeros(len(gammas), dtype=np.intp)
        np.maximum.at(highest, gamma_of, candidates.joint_rank)
        tasks.append(_joint_task(space.pool, gammas, highest))
    # Steps 4 and 5, once for each pair of γ and the K that was reached.
    paths = []
    individual_tasks = []
    for (space, candidates), task, highest_joint in zip(
        problems, tasks, solve_blocks(tasks), strict=True
    ):
        gamma_of = task.gamma.searchsorted(candidates.gamma)
        joint_rank = np.minimum(candidates.joint_rank, highest_joint.rank[gamma_of])
        width = joint_rank.max() + 1
        pairs, row = np.unique(gamma_of * width + joint_rank, return_inverse=True)
        ranks = np.zeros((len(pairs), len(space.groups)), dtype=np.intp)
        np.maximum.at(ranks, row, candidates.individual_rank)
        uses, count = divmod(pairs, width)
        joint = highest_joint.take(uses, count)
        avoid = Avoid(highest_joint.weights, uses, count, joint.alpha, True)
        gamma = task.gamma[uses]
        individual_tasks += _individual_tasks(space, gamma, ranks, joint, avoid)
        once = np.ones(len(row), dtype=np.intp)
        paths.append(
            Path(space, joint, [], row, candidates.individual_rank, once, once > 0)
        )
    blocks = iter(solve_blocks(individual_tasks))
    return [
        replace(p, individual=[next(blocks) for _ in p.space.groups]) for p in paths
    ]


def _iterate(space: Space, candidates: Candidates, options: Options) -> Path:
    """Run steps 1 to 6, until each candidate's criteria settle."""
    count = len(candidates)
    dimension = len(space.pool.xy)
    # Step 1, unless the user asked for another start.
    joint, *individual = blocks = [
        Block.zeros(count, int(rank.max()), dimension)
        for rank in (candidates.joint_rank, *candidates.individual_rank.T)
    ]
    if isinstance(options.start, tuple):
        _randomise(space, individual, candidates, options.start)
    n_iter = np.zeros(count, dtype=np.intp)
    active = np.arange(count)
    for sweep in range(options.maxiter):
        settings = candidates.take(active)
        before = [b.take(active) for b in blocks]
        if sweep == 0 and isinstance(options.start, list):
            pool = _less_start(space.data, options.start)
            (new,) = solve_blocks(
                [_joint_task(pool, settings.gamma, settings.joint_rank)]
            )
        else:
            new = _joint_step(space, settings, before[1:], options)
        joint.put(active, new)
        updates = _individual_step(space, settings, new, before[1:], options, sweep)
        for block, update in zip(individual, updates, strict=True):
            block.put(active, update)
        n_iter[active] += 1
        if sweep == 0 and options.start is not None:
            continue  # the start may have blocked every direction, yet is no fit itself
        # Step 6: only the candidates that still move take part in the next sweep.
        changes = [
            _change(old, block.take(active), settings.gamma, space.pool.yy)
            for old, block in zip(before, blocks, strict=True)
        ]
        active = active[np.max(changes, axis=0) > options.tol]
        if not len(active):
            break
    everyone = np.arange(count)
    ranks = candidates.individual_rank
    converged = ~np.isin(everyone, active)
    return Path(space, joint, individual, everyone, ranks, n_iter, converged)


def _joint_task(pool: Gram, gamma: Floats, rank: Ints) -> Task:
    """Pose the search for joint directions, with nothing to avoid."""
    nothing = Avoid.each(np.zeros((len(gamma), 0, len(pool.xy))))
    return Task(pool, gamma, rank, pool.xy[None], np.zeros(len(gamma)), nothing)


def _individual_tasks(
    space: Space, gamma: Floats, ranks: Ints, joint: Block, avoid: Avoid
) -> list[Task]:
    """Pose steps 4 and 5 for each group.

    The target is X_g'(y_g - X_g W α). ``gamma`` and ``joint`` have a row for each
    problem, and ``ranks`` is problems by groups.
    """
    slopes = joint.slopes
    # A direction that fits less than the rounding left by step 4 is not kept.
    error = space.rounding * np.sqrt(dot(slopes, slopes))
    error += NO_FIT * np.sqrt(dot(joint.alpha, joint.covariance))
    return [
        Task(gram, gamma, rank, gram.xy[None], error, avoid)
        for gram, rank in zip(space.groups, ranks.T, strict=True)
    ]


def _joint_step(
    space: Space, settings: Candidates, individual: list[Block], options: Options
) -> Block:
    """Take steps 2 and 3. The target is X'y - Σ C_g W_g α_g."""
    task = _joint_task(space.pool, settings.gamma, settings.joint_rank)
    target = task.target
    avoid = [block.weights for block in individual]
    for gram, block in zip(space.groups, individual, strict=True):
        target = target - gram.times(block.slopes)
        if options.orthogonal_scores:
            avoid.append(score_constraints(gram, block.weights))
    vectors = independent(np.hstack(avoid))
    return solve_blocks([replace(task, target=target, avoid=Avoid.each(vectors))])[0]


def _individual_step(
    space: Space,
    settings: Candidates,
    joint: Block,
    previous: list[Block],
    options: Options,
    sweep: int,
) -> list[Block]:
    """Take steps 4 and 5.

    With ``orthogonal_groups``, from the second sweep on, the groups take turns, and
    each also avoids the latest directions of all others.
    """

    def avoiding(*others: Floats) -> Avoid:
        avoid = Avoid.each(np.hstack([joint.weights, *others]))
        return replace(avoid, alpha=joint.alpha, uncorrelated=options.orthogonal_scores)

    ranks = settings.individual_rank
    tasks = _individual_tasks(space, settings.gamma, ranks, joint, avoiding())
    if sweep == 0 or len(tasks) == 1 or not options.orthogonal_groups:
        return solve_blocks(tasks)
    blocks = list(previous)
    for g, task in enumerate(tasks):
        others = np.hstack([block.weights for block in blocks[:g] + blocks[g + 1 :]])
        (blocks[g],) = solve_blocks(
            [replace(task, avoid=avoiding(independent(others)))]
        )
    return blocks


def _randomise(
    space: Space, blocks: list[Block], candidates: Candidates, seed: tuple[int, ...]
) -> None:
    """Fill the blocks with random directions, the same for every candidate."""
    predictors = len(space.data.pool.xy)
    for g, block in enumerate(blocks):
        rank = block.weights.shape[1]
        draws = np.random.default_rng([*seed, g]).normal(size=(rank, predictors))
        wanted = np.arange(rank) < candidates.individual_rank[:, g, None]
        block.weights[:] = unit(space.enter(draws)) * wanted[..., None]


def _less_start(data: Standardised, matrices: list[Floats]) -> Gram:
    """Return the pool with the initial individual matrices taken off its rows."""
    assert data.pool.rows is not None
    assert data.y is not None
    rows = data.pool.rows - np.vstack(matrices) / data.scaling.x_unit
    rows *= ~data.scaling.constant
    trace = float(np.vdot(rows, rows))
    return Gram(data.y @ rows, data.pool.yy, trace, min(rows.shape), rows=rows)


def _change(old: Block, new: Block, gamma: Floats, yy: float) -> Floats:
    """Measure how far one sweep moved a block.

    This is the relative change of its vector of criteria, whose γth root is taken if
    γ > 1. At γ = ∞ the criteria ignore y, so the change in the fit is watched as well.
    """
    root = 1 / np.maximum(gamma, 1)[:, None]
    power = np.where(gamma[:, None] > 1, 1 - root, gamma[:, None] - 1)

    def criteria(b: Block) -> Floats:
        variance = np.where(b.variance > 0, b.variance, 1)
        values: Floats = (b.covariance**2) ** root * variance**power
        return values * (b.variance > 0)

    def fit(b: Block) -> Floats:
        return np.abs(b.alpha) * np.sqrt(b.variance)

    before = criteria(old)
    after = criteria(new)
    moved = fit(new) - fit(old)
    size = np.maximum(dot(before, before), dot(after, after))
    relative = dot(after - before, after - before) / (size + TINY)
    # The criteria of a block that fits next to nothing have few digits to settle.
    relative *= (gamma > 1) | (dot(moved, moved) > _STILL**2 * yy)
    return np.sqrt(np.maximum(relative, dot(moved, moved) / (yy + TINY)))
