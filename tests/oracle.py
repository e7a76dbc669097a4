"""JICO as the paper prints it: dense, slow, and sharing no code with the solver.

Every direction projects the deflated data on the null space of its constraints, takes
an SVD, and searches a fine grid. Directions are columns here, as in the paper.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq


def standardise(X, y, codes, center=True, scale=False):
    """Return the lists of centred and scaled X_g and y_g."""
    groups = [codes == g for g in range(codes.max() + 1)]
    Xs = [X[g] - center * X[g].mean(axis=0) for g in groups]
    ys = [y[g] - center * y[g].mean() for g in groups]
    if scale == "group":
        Xs = [A / np.linalg.norm(X[g]) for A, g in zip(Xs, groups, strict=True)]
        ys = [b / np.linalg.norm(y[g]) for b, g in zip(ys, groups, strict=True)]
    elif scale:
        squares = sum(g.sum() * X[g].var(axis=0) for g in groups)
        Xs = [A / np.sqrt(squares / (len(X) - len(groups))) for A in Xs]
    return Xs, ys


def criterion(X, y, w, gamma):
    """Return the log criterion of each column of w, divided by γ if γ > 1."""
    scores = X @ (w / np.linalg.norm(w, axis=0))
    variance = np.log((scores**2).sum(axis=0))
    if gamma == np.inf:
        return variance
    with np.errstate(divide="ignore"):
        return (np.log((y @ scores) ** 2) + (gamma - 1) * variance) / max(gamma, 1)


def direction(X, y, B, gamma):
    """Return the best unit w with B'w = 0, or None if nothing is left to find."""
    lengths = np.linalg.norm(B, axis=0)
    B = B[:, lengths > 0] / lengths[lengths > 0]
    free = null_space(B.T, rcond=1e-10) if B.size else np.eye(X.shape[1])
    if not free.size:
        return None
    U, singular, Vt = np.linalg.svd(X @ free, full_matrices=False)
    keep = singular > 1e-11 * np.linalg.norm(X)
    if not keep.any():
        return None
    U, singular, V = U[:, keep], singular[keep] / singular[0], free @ Vt[keep].T
    if gamma == np.inf:
        return V[:, 0]
    if np.linalg.norm(y @ U) <= 1e-10 * np.linalg.norm(y):
        return None
    z = _search(singular, y @ U / np.linalg.norm(y @ U), gamma)
    return V @ z / np.linalg.norm(z)


def _search(singular, u, gamma):
    """Maximise the criterion for X = diag(singular), y = u, with singular[0] = 1."""
    e, d = singular**2, singular * u
    if gamma in (0, 1):
        return d / e ** (1 - gamma)

    # The stationary points are ridge solutions, with a negative penalty if γ > 1.
    def ridge(t):
        z = d[:, None] / (np.exp(t) + (e if gamma < 1 else 1 - e)[:, None])
        return z / np.linalg.norm(z, axis=0)

    def imbalance(t):
        if gamma < 1:
            return (1 - gamma) * np.exp(t) - gamma * (e @ ridge(t) ** 2)
        return (gamma - 1) * np.exp(t) + gamma * ((1 - e) @ ridge(t) ** 2) - 1

    grid = np.arange(-130, 45, 0.05)
    (crossings,) = np.nonzero(np.diff(imbalance(grid) > 0))
    roots = [
        brentq(lambda t: imbalance(t)[0], grid[i] - 1e-9, grid[i + 1] + 1e-9)
        for i in crossings
    ]
    found = ridge(np.array(roots or [grid[0]]))
    if gamma > 1 and not roots:
        # The maximum sits at the pole: the top eigenvector makes up the variance.
        z = np.where(e < 1, d, 0) / np.where(e < 1, 1 - e, 1)
        z[0] = np.sqrt(max(gamma * (1 - e) @ z**2 - z @ z, 0))
        return z
    return found[:, criterion(np.diag(singular), u, found, gamma).argmax()]


@dataclass
class Part:
    """Directions W and their coefficients."""

    W: np.ndarray
    alpha: np.ndarray

    @property
    def slopes(self):
        return self.W @ self.alpha

    def deflate(self, X, y):
        """Return X - SU and y - Sα."""
        S = X @ self.W
        U = np.linalg.solve(self.W.T @ self.W, self.W.T)
        return X - S @ U, y - S @ self.alpha


def image(X, W):
    """Return X'XW, without the columns whose scores vanish."""
    S = X @ W
    return X.T @ S[:, np.linalg.norm(S, axis=0) > 1e-11 * np.linalg.norm(X)]


def block(X, y, B, gamma, rank, undeflated):
    """Find directions in turn. What is left is judged beside the undeflated data."""
    W = np.zeros((X.shape[1], 0))
    x_norm, y_norm = (np.linalg.norm(a) for a in undeflated)
    for _ in range(rank):
        rest = y - X @ W @ (np.linalg.pinv(X @ W) @ y)
        w = direction(X, rest, np.hstack([B, image(X, W)]), gamma)
        if w is None or (spread := np.linalg.norm(X @ w)) <= 1e-11 * x_norm:
            break
        if gamma < np.inf and abs(rest @ X @ w) <= 1e-10 * spread * y_norm:
            break
        W = np.column_stack([W, w])
    return Part(W, np.linalg.pinv(X @ W) @ y)


def fit(
    Xs,
    ys,
    gamma,
    joint_rank,
    individual_rank,
    *,
    sweeps=1,
    matrices=None,
    directions=None,
    orthogonal_scores=True,
    orthogonal_groups=False,
):
    """Run the paper's Algorithm 1; return the joint part and the individual ones.

    It starts from zero, from individual ``matrices``, or from ``directions`` W_g.
    """
    none = np.zeros((Xs[0].shape[1], 0))
    own = [Part(W, np.zeros(W.shape[1])) for W in directions or [none] * len(Xs)]
    pool = np.vstack(Xs), np.concatenate(ys)

    def constraints(X, W):
        return np.hstack([W, image(X, W)]) if orthogonal_scores else W

    for sweep in range(sweeps):
        rest = [part.deflate(X, y) for part, X, y in zip(own, Xs, ys, strict=True)]
        X, y = (np.concatenate(side) for side in zip(*rest, strict=True))
        if sweep == 0 and matrices is not None:
            X = X - np.vstack(matrices)
        B = np.hstack([constraints(A, part.W) for A, part in zip(Xs, own, strict=True)])
        joint = block(X, y, B, gamma, joint_rank, pool)
        for g, group in enumerate(zip(Xs, ys, strict=True)):
            B = constraints(Xs[g], joint.W)
            if orthogonal_groups and sweep > 0:
                B = np.hstack([B, *(part.W for h, part in enumerate(own) if h != g)])
            own[g] = block(*joint.deflate(*group), B, gamma, individual_rank[g], group)
    return joint, own
