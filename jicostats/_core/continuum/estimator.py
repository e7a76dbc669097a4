"""The paper's method as an `Estimator`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jicostats._base.arrays import Bools, Floats, Ints
from jicostats._core.continuum.sweeps import (
    Candidates,
    Options,
    Path,
    solve_path,
    solve_paths,
    space_for,
)
from jicostats._core.estimator import Training
from jicostats._core.fit import Fit, Found, assemble
from jicostats._core.scaling import Standardised


@dataclass(frozen=True)
class Continuum:
    """Values of γ and of the ranks, and how the sweeps run."""

    candidates: Candidates
    options: Options

    def __len__(self) -> int:
        return len(self.candidates)

    def __add__(self, other: Continuum) -> Continuum:
        ours, theirs = (vars(x.candidates).values() for x in (self, other))
        both = map(np.concatenate, zip(ours, theirs, strict=True))
        return replace(self, candidates=Candidates(*both))

    def take(self, which: Ints | Sequence[int]) -> Continuum:
        """Select candidates."""
        return replace(self, candidates=self.candidates.take(which))

    @property
    def simplest_first(self) -> Ints:
        """By the number of directions, then of individual ones, then by falling γ."""
        individual = self.candidates.individual_rank.sum(axis=1)
        total = self.candidates.joint_rank + individual
        return np.lexsort((-self.candidates.gamma, individual, total))

    @property
    def individual(self) -> Bools:
        """Mark the candidates with an individual rank above 0."""
        return np.asarray(self.candidates.individual_rank.any(axis=1))

    def solve(self, trainings: Sequence[Training]) -> list[Solved]:
        """Fit all candidates to each of some data sets."""
        problems = [
            (
                t.space or space_for(t.data, x.candidates, x.options),
                x.candidates,
                x.options,
            )
            for t, x in zip(trainings, map(self._for, trainings), strict=True)
        ]
        return list(map(Solved, solve_paths(problems)))

    def fit(self, training: Training) -> Fit:
        """Fit the only candidate, with its components."""
        fitted = self._for(training)
        return fit_one(training.data, fitted.candidates, fitted.options)

    def _for(self, training: Training) -> Continuum:
        """Keep the ranks, and any initial matrices, of the groups and rows present."""
        ranks, start = self.candidates.individual_rank, self.options.start
        if isinstance(start, list):
            assert training.places is not None
            present = zip(training.groups, training.places, strict=True)
            start = [start[g][places] for g, places in present]
        return Continuum(
            replace(self.candidates, individual_rank=ranks[:, training.groups]),
            replace(self.options, start=start),
        )


class Solved:
    """A path as a `Solution`."""

    def __init__(self, path: Path) -> None:
        self.space, self.slopes = path.space, path.slopes

    def predict(self, g: int, X: Floats) -> Floats:
        """Return the predictions, rows of group g by candidates."""
        predicted: Floats = X @ np.add(*self.slopes(g)).T
        return predicted


def fit_one(data: Standardised, candidate: Candidates, options: Options) -> Fit:
    """Fit a single candidate."""
    path, gamma = solve_path(data, candidate, options), float(candidate.gamma[0])
    found = []
    for b in [path.blocks(0)[0], *(path.blocks(g)[1] for g in range(len(data.groups)))]:
        parts = b.weights, b.alpha, b.variance, b.covariance
        weights, alpha, variance, covariance = (a[0, : b.rank[0]] for a in parts)
        found.append(Found(weights, alpha, variance, covariance, gamma))
    fit = assemble(path.space, found, pls=gamma == 1)
    n_iter, converged = int(path.n_iter[0]), bool(path.converged[0])
    return replace(fit, gamma=gamma, n_iter=n_iter, converged=converged)
