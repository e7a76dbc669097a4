"""The four simulation settings of Wang et al. (2024)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.memory import require_room_for


@dataclass(frozen=True)
class _Setting:
    share: float  # q / n and q_g / n_g; 0 leaves the top eigenvector alone
    alpha: float
    individual_alpha: float


_SETTINGS = {
    "pcr": _Setting(share=0.0, alpha=1.0, individual_alpha=1.0),
    "pls": _Setting(share=0.5, alpha=1.0, individual_alpha=0.5),
    "ols_joint": _Setting(share=1.0, alpha=1.0, individual_alpha=0.0),
    "ols_individual": _Setting(share=1.0, alpha=0.0, individual_alpha=1.0),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """Data drawn by `simulate`, and the model they were drawn from.

    In group g, y = α x'w + α_g x'w_g + noise.

    Attributes
    ----------
    setting : str
        The name of the setting.
    train, test : pandas.DataFrame
        Independent samples with columns ``y``, ``group`` (1, 2, ...) and the
        predictors ``x1``, ``x2``, ...
    joint_weights : pandas.Series
        The unit vector w, by predictor.
    individual_weights : pandas.DataFrame
        The unit vectors w_g, predictors by groups. Each is orthogonal to w.
    alpha : float
        The coefficient α of the joint score.
    individual_alpha : pandas.Series
        The coefficients α_g of the individual scores, by group.
    """

    setting: str
    train: pd.DataFrame
    test: pd.DataFrame
    joint_weights: pd.Series[float]
    individual_weights: pd.DataFrame
    alpha: float
    individual_alpha: pd.Series[float]

    @property
    def params(self) -> pd.DataFrame:
        """The true slopes α w + α_g w_g, predictors by groups, with no intercept."""
        individual = self.individual_weights * self.individual_alpha
        return individual.add(self.alpha * self.joint_weights, axis="index")

    @property
    def joint_rank(self) -> int:
        """The true K: 1, or 0 where α is 0."""
        return int(self.alpha != 0)

    @property
    def individual_rank(self) -> int:
        """The true K_g, the same in every group: 1, or 0 where α_g is 0."""
        return int(self.individual_alpha.any())

    def __repr__(self) -> str:
        predictors, groups = self.individual_weights.shape
        return (
            f"<Simulation {self.setting!r}: {len(self.train)} training and "
            f"{len(self.test)} test rows, {predictors} predictors, {groups} groups>"
        )


def simulate(
    setting: str,
    *,
    seed: int | np.random.Generator | None = None,
    group_sizes: Sequence[int] = (50, 50),
    test_group_sizes: Sequence[int] | None = None,
    n_predictors: int = 200,
    noise_sd: float = 0.2,
) -> Simulation:
    """Draw one replication of a simulation in Wang et al. (2024).

    The predictors are independent and standard normal, and in group g
    y = α x'w + α_g x'w_g + noise. The defaults are those of the paper, which
    fits these data with no centring and no scaling.

    Parameters
    ----------
    setting : {"pcr", "pls", "ols_joint", "ols_individual"}
        Which method the data favour; see the Notes.
    seed : int or numpy.random.Generator, optional
        Give one to draw the same data again.
    group_sizes : sequence of int, default (50, 50)
        Training rows n_g, at least 2 each. There are as many groups as entries.
    test_group_sizes : sequence of int, optional
        Test rows of each group; by default `group_sizes`. It has no effect on
        the training data.
    n_predictors : int, default 200
        The number of predictors p, at least 2.
    noise_sd : float, default 0.2
        The standard deviation of the noise, whose variance in the paper is 0.04.

    Returns
    -------
    Simulation
        The training and test data, and the true weights, slopes and ranks.

    Notes
    -----
    The weights come from the training predictors. w is the sum of the top q
    eigenvectors of X'X, and w_g that of the top q_g in group g once w is
    projected out. Both are scaled to length 1.

    ====================  =======  =====  =======  ===  ===
    setting               best γ   q      q_g      α    α_g
    ====================  =======  =====  =======  ===  ===
    ``"pcr"``             ∞        1      1        1    1
    ``"pls"``             1        n / 2  n_g / 2  1    0.5
    ``"ols_joint"``       0        n      n_g      1    0
    ``"ols_individual"``  0        n      n_g      0    1
    ====================  =======  =====  =======  ===  ===

    Halves are rounded down. Eigenvectors with eigenvalue 0 are arbitrary and
    are left out, so q and q_g never exceed the rank. The paper leaves the
    sign of each eigenvector open; here it is drawn from `seed`.

    Examples
    --------
    >>> from jicostats import datasets
    >>> sim = datasets.simulate("pls", seed=0)
    >>> sim
    <Simulation 'pls': 100 training and 100 test rows, 200 predictors, 2 groups>
    >>> list(sim.train.columns[:4])
    ['y', 'group', 'x1', 'x2']
    >>> sim.params.shape, sim.joint_rank, sim.individual_rank
    ((200, 2), 1, 1)
    """
    model = checks.look_up(setting, _SETTINGS, what="setting")
    n_train, n_test = _sizes(group_sizes, test_group_sizes)
    p = checks.count(n_predictors, "n_predictors", minimum=2)
    noise_sd = checks.non_negative(noise_sd, "noise_sd")
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = checks.count(seed, "seed", minimum=0)
    size = 16 * (sum(n_train) + sum(n_test))  # a column, and its copy in the frame
    remedy = "Lower it, or the sizes of the groups."
    require_room_for(p, size, "n_predictors", "columns of that many rows", remedy)
    rng = np.random.default_rng(seed)

    blocks = [rng.standard_normal((n, p)) for n in n_train]
    joint = _blend(np.vstack(blocks), model.share, rng)
    projected = [x - np.outer(x @ joint, joint) for x in blocks]
    individual = [_blend(x, model.share, rng) for x in projected]
    slopes = [model.alpha * joint + model.individual_alpha * w for w in individual]
    predictors = pd.Index([f"x{j + 1}" for j in range(p)])
    groups = pd.Index(np.arange(len(blocks)) + 1, name="group")

    def observe(xs: list[Floats]) -> pd.DataFrame:
        signal = np.concatenate([x @ b for x, b in zip(xs, slopes, strict=True)])
        data = pd.DataFrame(np.vstack(xs), columns=predictors)
        data.insert(0, "y", signal + noise_sd * rng.standard_normal(len(data)))
        data.insert(1, "group", groups.repeat([len(x) for x in xs]))
        return data

    return Simulation(
        setting=setting,
        train=observe(blocks),
        test=observe([rng.standard_normal((n, p)) for n in n_test]),
        joint_weights=pd.Series(joint, predictors),
        individual_weights=pd.DataFrame(np.transpose(individual), predictors, groups),
        alpha=model.alpha,
        individual_alpha=pd.Series(model.individual_alpha, groups),
    )


def _sizes(train: object, test: object) -> tuple[list[int], list[int]]:
    # Projecting w out of a single row can leave nothing to take w_g from.
    n_train = checks.sizes(train, "group_sizes", minimum=2)
    if test is None:
        return n_train, n_train
    n_test = checks.sizes(test, "test_group_sizes", minimum=1)
    if len(n_test) != len(n_train):
        raise ValueError(
            f"test_group_sizes must have one entry for each of the {len(n_train)} "
            f"groups in group_sizes, got {len(n_test)}."
        )
    return n_train, n_test


def _blend(x: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Give equal weight to the top eigenvectors of x'x, in one unit vector."""
    _, singular, right = np.linalg.svd(x, full_matrices=False)
    rank = int(np.sum(singular > 1e-10 * singular[0]))
    q = min(max(int(share * len(x)), 1), rank)
    top = right[:q]
    # LAPACK builds differ in their signs, so fix them first. Then draw them anew:
    # under any fixed rule, the groups' sums would lean the same way.
    fixed = np.sign(top[np.arange(q), np.abs(top).argmax(axis=1)])
    signs = fixed * rng.choice([-1.0, 1.0], size=q)
    blend: Floats = signs @ top / np.sqrt(q)
    return blend
