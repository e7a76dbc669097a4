"""Repeat the simulations of Wang et al. (2024), on synthetic data.

    python benchmarks/paper.py [table] [curves] [starts] [recovery]

prints the tables of docs/paper.md and draws docs/images/paper_curves.png.
"""

from __future__ import annotations

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import RidgeCV
from tables import main

import jicostats as jico

REPLICATIONS = 50
PICTURE = Path(__file__).resolve().parents[1] / "docs/images/paper_curves.png"
FAVOURED = {"pcr": np.inf, "pls": 1, "ols_joint": 0, "ols_individual": 0}
RANKS = [(1, 1), (1, 0), (2, 0), (0, 1), (0, 2)]

# Table 1 of the paper: overall test MSE and its standard error, in the four settings.
# fmt: off
PUBLISHED = {
    "JICO γ = 0":      [(2.003, .053), (0.569, .018), (0.082, .002), (0.064, .002)],
    "JICO γ = 1":      [(0.690, .017), (0.215, .006), (0.411, .007), (0.264, .006)],
    "JICO γ = ∞":      [(0.040, .001), (1.256, .025), (1.038, .020), (1.003, .023)],
    "Ridge pooled":    [(1.757, .052), (1.720, .055), (0.084, .003), (0.660, .019)],
    "PLS pooled":      [(1.178, .031), (0.299, .008), (0.223, .005), (0.964, .022)],
    "PCR pooled":      [(0.961, .022), (1.263, .025), (1.030, .020), (1.019, .023)],
    "Ridge per group": [(0.261, .005), (0.400, .010), (0.586, .013), (0.074, .003)],
    "PLS per group":   [(0.263, .005), (0.409, .008), (0.585, .013), (0.115, .003)],
    "PCR per group":   [(0.695, .032), (1.242, .024), (1.028, .021), (0.983, .022)],
}
# fmt: on


class Replication:
    """One draw of a setting, fitted as in the paper: no centring and no scaling."""

    def __init__(self, setting, seed):
        self.truth = jico.datasets.simulate(setting, seed=seed)
        self.model = self._model(self.truth.train)
        self.settings = {
            "gamma": FAVOURED[setting],
            "joint_rank": self.truth.joint_rank,
            "individual_rank": self.truth.individual_rank,
        }

    @staticmethod
    def _model(data):
        X = data.filter(like="x")
        return jico.JICO(data["y"], X, data["group"], center=False, scale=False)

    def fit(self, **changes):
        with warnings.catch_warnings():
            # At γ = 0 the joint direction fits exactly and leaves no individual one.
            warnings.simplefilter("ignore", jico.RankWarning)
            return self.model.fit(**self.settings | changes)

    def error(self, res):
        test = self.truth.test
        return ((test["y"] - res.predict(test, test["group"])) ** 2).mean()

    def ridge(self, parts):
        """Test ridge on each set of groups, its penalty tuned by leave-one-out."""
        errors = []
        for groups in parts:
            train, test = (
                data[data["group"].isin(groups)]
                for data in (self.truth.train, self.truth.test)
            )
            ridge = RidgeCV(np.logspace(-3, 5, 33), fit_intercept=False)
            ridge.fit(train.filter(like="x").to_numpy(), train["y"])
            errors.extend(test["y"] - ridge.predict(test.filter(like="x").to_numpy()))
        return np.mean(np.square(errors))

    def methods(self):
        """Test the rows of Table 1. PLS and PCR are special cases of JICO."""
        errors = {
            f"JICO γ = {name}": self.error(self.fit(gamma=gamma))
            for name, gamma in (("0", 0), ("1", 1), ("∞", np.inf))
        }
        if self.truth.setting == "pcr":
            jive = self.error(self.fit(orthogonal_scores=False))
            errors["JICO γ = ∞, `orthogonal_scores=False`"] = jive
        for how, parts, joint, own in (
            ("pooled", [[1, 2]], 2, 0),
            ("per group", [[1], [2]], 0, 2),
        ):
            errors[f"Ridge {how}"] = self.ridge(parts)
            for name in ("PLS", "PCR"):
                res = self.fit(gamma=name, joint_rank=joint, individual_rank=own)
                errors[f"{name} {how}"] = self.error(res)
        return errors

    def path(self, gammas):
        """Test all γ and ranks at once, as one fold that holds out the test rows."""
        both = pd.concat([self.truth.train, self.truth.test], ignore_index=True)
        fold = np.split(np.arange(len(both)), [len(self.truth.train)])
        res = self._model(both).fit_cv(gamma=gammas, max_joint_rank=2, folds=[fold])
        return res.cv.table.set_index(["joint_rank", "individual_rank", "gamma"])["mse"]


@cache
def replications(setting):
    return [Replication(setting, seed) for seed in range(REPLICATIONS)]


def with_se(values):
    return f"{np.mean(values):.3f} ({pd.Series(values).sem():.3f})"


def table():
    """Set Table 1 beside ours. z is the gap in combined standard errors."""
    for column, setting in enumerate(FAVOURED):
        errors = pd.DataFrame([each.methods() for each in replications(setting)])
        for method, ours in errors.items():
            mean, se = PUBLISHED[method.split(",")[0]][column]
            z = (ours.mean() - mean) / np.hypot(ours.sem(), se)
            yield {
                "setting": f"`{setting}`" if method == errors.columns[0] else "",
                "method": method,
                "published": f"{mean:.3f} ({se:.3f})",
                "ours": with_se(ours),
                "z": f"**{z:.1f}**" if abs(z) > 3 else f"{round(z, 1) + 0:.1f}",
            }


def curves():
    """Draw the test MSE against a = γ / (γ + 1), and find each setting's lowest."""
    a = np.linspace(0, 1, 41)
    gammas = [*(a[:-1] / (1 - a[:-1])), np.inf]
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    colours = ["#000000", "#0072B2", "#56B4E9", "#D55E00", "#E69F00"]
    for ax, setting in zip(figure.subplots(2, 2).flat, FAVOURED, strict=True):
        mse = sum(each.path(gammas) for each in replications(setting)) / REPLICATIONS
        mse, truth = mse.unstack("gamma").loc[RANKS], replications(setting)[0].truth
        true = truth.joint_rank, truth.individual_rank
        for ranks, colour in zip(RANKS, colours, strict=True):
            style = {"lw": 2.2} if ranks == true else {"lw": 1.3, "ls": "--"}
            ax.plot(a, mse.loc[ranks], color=colour, **style)
        ax.set(title=setting, xlabel="a = γ / (γ + 1)", ylabel="test MSE", ylim=0)
        ax.spines[["top", "right"]].set_visible(False)
        row, column = np.unravel_index(mse.to_numpy().argmin(), mse.shape)
        yield {
            "setting": f"`{setting}`",
            "true K, K_g": "{}, {}".format(*true),
            "lowest MSE": f"{mse.iloc[row, column]:.3f}",
            "at K, K_g": "{}, {}".format(*RANKS[row]),
            "at a": f"{a[column]:g}",
        }
    keys = [ax.plot([], color=colour)[0] for colour in colours]
    labels = [f"$K$ = {joint}, $K_g$ = {own}" for joint, own in RANKS]
    figure.legend(keys, labels, loc="outside upper center", ncols=5, frameon=False)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=90)


def criteria(res):
    """List the criteria of all directions, with 0 for a part that ran out of them."""
    parts = [res.joint, *res.individual.values()]
    return np.array([np.exp(part.log_criterion).sum() for part in parts])


def starts():
    """Fit from the three initial individual matrices of Appendix E."""
    for setting in FAVOURED:
        outcomes = {}
        for each in replications(setting):
            zero = each.fit()
            joint = zero.decompose().J
            threes = {g: np.full(J.shape, 3.0) for g, J in joint.items()}
            for name, start in ("zero", "zero"), ("all 3", threes), ("J_g", joint):
                with warnings.catch_warnings():  # the table counts these
                    warnings.simplefilter("ignore", jico.ConvergenceWarning)
                    res = each.fit(start=start)
                found = each.error(res), not res.converged, *criteria(res)
                outcomes.setdefault(name, []).append(found)
        base = np.mean(outcomes["zero"], axis=0)[2:]
        for name, found in outcomes.items():
            mse, unsettled, *values = np.transpose(found)
            joint, *own = (
                f"{np.mean(value) / first:.2f}" if first else "none"
                for value, first in zip(values, base, strict=True)
            )
            yield {
                "setting": f"`{setting}`" if name == "zero" else "",
                "start": name,
                "test MSE": with_se(mse),
                "joint criterion": joint,
                "individual criteria": ", ".join(own),
                "not converged": f"{unsettled.sum():.0f}",
            }


def recovery():
    """Measure the cosines between the true and the fitted directions."""
    jive = "pcr", {"orthogonal_scores": False}
    for setting, options in jive, *((setting, {}) for setting in FAVOURED):
        joint, own = [], []
        for each in replications(setting):
            res, truth = each.fit(**options), each.truth
            joint.extend(abs(truth.joint_weights @ res.joint.weights))
            for g, weights in truth.individual_weights.items():
                own.extend(abs(weights @ res.individual[g].weights))
        yield {
            "setting": f"`{setting}`" + ", `orthogonal_scores=False`" * bool(options),
            **{
                name: f"{np.mean(found):.3f} ({min(found):.3f})" if found else "none"
                for name, found in (("W", joint), ("W_g", own))
            },
        }


if __name__ == "__main__":
    main(table, curves, starts, recovery)
