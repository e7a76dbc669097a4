"""Score each group's rows by a ridge regression that never saw their responses.

Rows are centred, adjusted, weighted and scaled as for a fit. Noise that the rows of a
cluster share is whitened first, or the penalty would take it for signal. Clusters that
cross groups often have one response in all of them, so that what their rows share is
the signal too. They are not whitened, and the penalty is chosen on held-out clusters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jicostats._assess.cross_prediction.ridge import Ridge
from jicostats._assess.shared.groups import decorrelate, groups_of_rows
from jicostats._assess.shared.null_model import fit_null
from jicostats._assess.shared.stack import Stack
from jicostats._base.arrays import Floats, Ints
from jicostats._base.parallel import Runner
from jicostats._sources.folds import assign_folds


class CrossScores:
    """Centred rows, sorted by group, and the scores that other rows give them.

    Attributes
    ----------
    y : ndarray
        The standardised response.
    members : list of ndarray
        Each group's positions in it.
    groups : list of Group
        Each group's intercept and covariates, beside one predictor.
    """

    def __init__(self, stack: Stack, n_folds: int, seed: int) -> None:
        rows = stack.rows
        self._X = stack.narrow
        self.y = stack.y
        self._df = stack.scaling.freedom
        self.members = _consecutive(stack.scaling.sizes)
        last_predictor = replace(rows, X=rows.X[:, rows.shape[1] - 1 :], filled=None)
        self.groups = groups_of_rows(last_predictor)[0]
        self._fold = assign_folds(rows.codes, rows.clusters, n_folds, seed)[stack.order]
        self._crossed = rows.crossed
        self._clusters = stack.clusters
        self._phi = 0.0
        if rows.clusters is not None and not rows.crossed:
            null = fit_null(self._X, self.y, stack.codes, self._df, self._clusters)
            self._phi = null.noise.phi

    def from_all_others(self, runner: Runner) -> tuple[Floats, Floats]:
        """Return each row's score, and each group's `Penalty.evidence`."""
        scores = np.empty(len(self.y))
        evidence = np.empty(len(self.members))
        each = runner.shown(enumerate(self.members), len(self.members), "Groups")
        if self._crossed:
            for g, rows in each:
                others = np.delete(np.arange(len(self.members)), g)
                scores[rows], evidence[g] = self.from_groups(others, rows, rows)
            return scores, evidence
        # All groups share one SVD, from which each is deleted in turn.
        blocks = [self._whitened([g])[0] for g in range(len(self.members))]
        blocks = [_at_most_square(block) for block in blocks]
        both = np.vstack(blocks)
        places = _consecutive([len(b) for b in blocks])
        ridge = Ridge(both[:, :-1], both[:, -1])
        for g, rows in each:
            df = self._df.sum() - self._df[g]
            penalty, evidence[g] = ridge.tuned(df, without=places[g])
            scores[rows] = self._X[rows] @ ridge.slopes(penalty, without=places[g])
        return scores, evidence

    def from_one_group(self, g: int) -> Floats:
        """Return the scores that group g gives to all rows, even to its own."""
        everyone = np.arange(len(self.y))
        held_out = everyone if self._crossed else self.members[g]
        return self.from_groups([g], everyone, held_out)[0]

    def from_groups(
        self, groups: Sequence[int] | Ints, scored: Ints, held_out: Ints
    ) -> tuple[Floats, float]:
        """Score some rows. The fit for those ``held_out`` lacks their fold."""
        both, F = self._whitened(groups)
        learnt = np.concatenate([self.members[g] for g in groups])
        folds = range(self._fold.max() + 1)
        # Deleting a fold costs the cube of its rows, so few rows stand in for them.
        stacked = np.hstack([F, both])
        blocks = [_at_most_square(stacked[self._fold[learnt] == f]) for f in folds]
        places = _consecutive([len(block) for block in blocks])
        F, X, y = np.split(
            np.vstack(blocks), [F.shape[1], stacked.shape[1] - 1], axis=1
        )
        ridge = Ridge(X, y[:, 0], F)
        df = self._df[groups].sum()
        if self._clusters is not None and self._crossed:
            n_clusters = len(np.unique(self._clusters[learnt]))
            penalty, evidence = ridge.validated(df, places, n_clusters)
        else:
            penalty, evidence = ridge.tuned(df)
        scores = self._X @ ridge.slopes(penalty)
        for f in np.unique(self._fold[held_out]):
            rows = held_out[self._fold[held_out] == f]
            scores[rows] = self._X[rows] @ ridge.slopes(penalty, places[f])
        return scores[scored], evidence

    def shared_with_others(self, g: int) -> float:
        """Return the correlation of its clusters' responses with theirs elsewhere."""
        if self._clusters is None or not self._crossed:
            return 0.0
        rows = self.members[g]
        everywhere = np.bincount(self._clusters, self.y)
        here = np.bincount(self._clusters[rows], self.y[rows], len(everywhere))
        elsewhere = (everywhere - here) * (here != 0)
        lengths = np.linalg.norm(here) * np.linalg.norm(elsewhere)
        return float(here @ elsewhere / lengths) if lengths else 0.0

    def _whitened(self, groups: Sequence[int] | Ints) -> tuple[Floats, Floats]:
        """Return [X, y] of some groups, and a basis of their means and covariates."""
        from scipy.linalg import block_diag

        rows = np.concatenate([self.members[g] for g in groups])
        both = np.column_stack([self._X[rows], self.y[rows]])
        F = np.asarray(block_diag(*(self.groups[g].adjusted().basis for g in groups)))
        if self._clusters is not None and not self._crossed:
            clusters = np.unique(self._clusters[rows], return_inverse=True)[1]
            both = decorrelate(both, clusters, self._phi)
            F = np.linalg.qr(decorrelate(F, clusters, self._phi))[0]
            both -= F @ (F.T @ both)
        return both, F


def _consecutive(sizes: Sequence[int] | Ints) -> list[Ints]:
    """List the positions of blocks that follow each other."""
    return [np.arange(*ends) for ends in pairwise([0, *np.cumsum(sizes)])]


def _at_most_square(rows: Floats) -> Floats:
    """Replace tall rows by a triangle that has the same cross-products."""
    if len(rows) <= rows.shape[1]:
        return rows
    return np.asarray(np.linalg.qr(rows, mode="r"))
