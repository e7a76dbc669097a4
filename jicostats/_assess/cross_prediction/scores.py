"""Score each group's rows by a ridge regression that never saw their responses.

Rows are centred, adjusted, weighted and scaled as for a fit. Noise that the rows of a
cluster share is whitened first, or the penalty would take it for signal. Clusters that
cross groups often have one response in all of them, so that what their rows share is
the signal too. They are not whitened, and the penalty is chosen on held-out clusters.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jicostats._assess.cross_prediction.ridge import Ridge
from jicostats._assess.shared.groups import decorrelate, groups_of_rows
from jicostats._assess.shared.null_model import fit_null
from jicostats._assess.shared.stack import Stack
from jicostats._base.arrays import Bools, Floats, consecutive
from jicostats._base.parallel import Runner
from jicostats._sources.folds import assign_folds


class CrossScores:
    """The scores that a stack's rows get from its other rows.

    Attributes
    ----------
    groups : list of Group
        Each group's intercept and covariates, beside one predictor.
    """

    def __init__(self, stack: Stack, n_folds: int, seed: int) -> None:
        self.stack = stack
        rows = stack.rows
        last_predictor = replace(rows, X=rows.X[:, rows.shape[1] - 1 :], filled=None)
        self.groups = groups_of_rows(last_predictor)[0]
        self._fold = assign_folds(rows.codes, rows.clusters, n_folds, seed)[stack.order]
        self._phi = 0.0
        if rows.clusters is not None and not rows.crossed:
            self._phi = fit_null(stack, stack.narrow).noise.phi

    def from_all_others(self, runner: Runner) -> tuple[Floats, Floats]:
        """Return each row's score, and each group's `Penalty.evidence`."""
        stack = self.stack
        groups = range(len(stack.spans))
        scores = np.empty(len(stack.y))
        evidence = np.empty(len(groups))
        each = runner.shown(enumerate(stack.spans), len(groups), "Groups")
        if stack.rows.crossed:
            for g, span in each:
                others = [h for h in groups if h != g]
                of_all, evidence[g] = self._from_groups(others, stack.codes == g)
                scores[span] = of_all[span]
            return scores, evidence
        # All groups share one SVD, from which each is deleted in turn.
        both, places = _condensed(self._whitened([g])[0] for g in groups)
        ridge = Ridge(both[:, :-1], both[:, -1])
        for g, span in each:
            df = stack.df.sum() - stack.df[g]
            penalty, evidence[g] = ridge.tuned(df, without=places[g])
            scores[span] = stack.narrow[span] @ ridge.slopes(penalty, without=places[g])
        return scores, evidence

    def from_one_group(self, g: int) -> Floats:
        """Return the scores that group g gives to all rows, even to its own."""
        held_out = (self.stack.codes == g) | self.stack.rows.crossed
        return self._from_groups([g], held_out)[0]

    def shared_with_others(self, g: int) -> float:
        """Return the correlation of its clusters' responses with theirs elsewhere."""
        stack = self.stack
        if stack.clusters is None or not stack.rows.crossed:
            return 0.0
        span = stack.spans[g]
        everywhere = np.bincount(stack.clusters, stack.y)
        here = np.bincount(stack.clusters[span], stack.y[span], len(everywhere))
        elsewhere = (everywhere - here) * (here != 0)
        lengths = np.linalg.norm(here) * np.linalg.norm(elsewhere)
        return float(here @ elsewhere / lengths) if lengths else 0.0

    def _from_groups(self, groups: list[int], held_out: Bools) -> tuple[Floats, float]:
        """Score all rows. The fit for those ``held_out`` lacks their fold."""
        stack = self.stack
        both, F = self._whitened(groups)
        learnt = np.isin(stack.codes, groups)
        # Deleting a fold costs the cube of its rows, so few rows stand in for them.
        whole = np.hstack([F, both])
        fold = self._fold[learnt]
        few, places = _condensed(whole[fold == f] for f in range(self._fold.max() + 1))
        n_fixed = F.shape[1]
        ridge = Ridge(few[:, n_fixed:-1], few[:, -1], few[:, :n_fixed])
        df = stack.df[groups].sum()
        if stack.clusters is not None and stack.rows.crossed:
            n_clusters = len(np.unique(stack.clusters[learnt]))
            penalty, evidence = ridge.validated(df, places, n_clusters)
        else:
            penalty, evidence = ridge.tuned(df)
        scores = stack.narrow @ ridge.slopes(penalty)
        for f in np.unique(self._fold[held_out]):
            rows = held_out & (self._fold == f)
            scores[rows] = stack.narrow[rows] @ ridge.slopes(penalty, places[f])
        return scores, evidence

    def _whitened(self, groups: list[int]) -> tuple[Floats, Floats]:
        """Return [X, y] of some groups, and a basis of their means and covariates."""
        from scipy.linalg import block_diag

        stack = self.stack
        rows = np.r_[tuple(stack.spans[g] for g in groups)]
        both = np.column_stack([stack.narrow[rows], stack.y[rows]])
        F = np.asarray(block_diag(*(self.groups[g].adjusted().basis for g in groups)))
        if stack.clusters is not None and not stack.rows.crossed:
            clusters = np.unique(stack.clusters[rows], return_inverse=True)[1]
            both = decorrelate(both, clusters, self._phi)
            F = np.linalg.qr(decorrelate(F, clusters, self._phi))[0]
            both -= F @ (F.T @ both)
        return both, F


def _condensed(blocks: Iterable[Floats]) -> tuple[Floats, list[slice]]:
    """Stack blocks of rows, and give their places.

    A tall one is replaced by a triangle that has the same cross-products.
    """
    short = [np.linalg.qr(B, mode="r") if len(B) > B.shape[1] else B for B in blocks]
    return np.vstack(short), consecutive(map(len, short))
