"""The fits whose figures are stored in fits.npz. All data are synthetic.

    python tests/stored/cases.py

adds the figures that the file lacks, and never replaces one. A stored figure may
change only to correct a wrong result, with an entry in the changelog: name it on the
command line to store it again, as in "wide.fit.params" or "*.fit.vip".
"""

import fnmatch
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import jicostats as jico

FILE = Path(__file__).with_name("fits.npz")


def study(n=132, p=6):
    """Three unequal groups, with a column for every option of the model."""
    rng = np.random.RandomState(0)  # NumPy promises never to change this stream
    group = np.repeat([0, 1, 2], [n // 2, n // 3, n // 6])
    X = rng.normal(size=(n, 2)) @ rng.normal(size=(2, p)) + rng.normal(size=(n, p))
    X = X * np.linspace(1, 3, p) + group[:, None]
    age = X[:, 0] + rng.normal(size=n)
    y = X[:, 0] - X[:, 1] / 2 + X[np.arange(n), 2 + group] / 2 + age / 3 + 2 * group
    data = pd.DataFrame(X).add_prefix("x")
    data = data.assign(
        y=y + rng.normal(size=n),
        g=np.array(["a", "b", "c"])[group],
        age=age,
        w=rng.uniform(0.5, 2, n),
        nested=np.arange(n) // 2,
        crossed=np.arange(n) % (n // 2),
    )
    return data.iloc[rng.permutation(n)]


def model(data=None, suffix="", groups="g", **options):
    data = study() if data is None else data
    predictors = " + ".join(data.filter(regex=r"^x\d"))
    return jico.from_formula(f"y ~ {predictors}{suffix}", data, groups, **options)


def with_missing_values():
    data = study()
    data.iloc[::9, 1] = np.nan
    return data


def from_moments():
    moments = jico.Moments.from_formula(
        "y ~ x0 + x1 + x2 + x3 + x4", study(), "g", adjust="age", weights="w"
    )
    return jico.JICO.from_moments(moments)


MODELS = {
    "plain": model,
    "wide": lambda: model(study(n=72, p=90)),
    "one_group": lambda: model(groups=None),
    "no_intercept": lambda: model(suffix=" - 1"),
    "unscaled": lambda: model(scale=False),
    "scale_within": lambda: model(scale="within"),
    "scale_group": lambda: model(scale="group"),
    "adjust": lambda: model(adjust="age"),
    "weights": lambda: model(weights="w"),
    "nested_clusters": lambda: model(clusters="nested"),
    "crossed_clusters": lambda: model(clusters="crossed"),
    "subset": lambda: model(subset=study()["age"] > -2),
    "impute": lambda: model(with_missing_values(), missing="impute"),
    "together": lambda: model(adjust="age", weights="w", clusters="nested"),
    "moments": from_moments,
}
GIVEN = {"gamma": 0.25, "joint_rank": 1, "individual_rank": 1}
HALVES = [(np.arange(i, 132, 2), np.arange(1 - i, 132, 2)) for i in (0, 1)]
FITS = {
    "given": lambda m: m.fit(**GIVEN),
    "random_start": lambda m: m.fit(**GIVEN, start="random", tol=1e-13),
    "orthogonal_groups": lambda m: m.fit(**GIVEN, orthogonal_groups=True, tol=1e-13),
    "free_scores": lambda m: m.fit(**GIVEN, orthogonal_scores=False, tol=1e-13),
    "per_group": lambda m: m.fit_cv(gamma=[0.1, 1], per_group=True),
    "one_se": lambda m: m.fit_cv(rule="1se", seed=3),
    "starts": lambda m: m.fit_cv(gamma=1, max_individual_rank=1, n_starts=3),
    "own_folds": lambda m: m.fit_cv(folds=HALVES),
    "penalties_given": lambda m: m.fit_regularized(
        joint_penalty=0.5, own_strength=0.5, individual_penalty=2
    ),
    "no_joint_part": lambda m: m.fit_regularized(joint_penalty=np.inf),
    "penalties_own_folds": lambda m: m.fit_regularized(folds=HALVES),
}
CASES = [
    *(f"{name}.{method}" for name in MODELS for method in ("fit", "fit_regularized")),
    *(f"plain.{name}" for name in FITS),
]


@cache
def shared_model(name):
    """Build each model once. A call that changed it would show in the next one."""
    return MODELS[name]()


def figures(case):
    """Fit a case, and give its slopes, held-out errors and intervals by name."""
    name, method = case.split(".")
    built = shared_model(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jico.JICOWarning)
        res = FITS[method](built) if method in FITS else getattr(built, method)()
        values = {
            "params": res.params,
            "joint_params": res.joint_params,
            "explained_variance": res.explained_variance(),
            "vip": res.summary_frame()["vip"],
        }
        if res.cv is not None:
            errors = res.cv.table.loc[:, "mse":]
            values["chosen_errors"] = errors.loc[res.cv.best]
            values["errors"] = errors[:: len(errors) // 20 + 1]
            values["qsquared"] = res.cv.qsquared()
            values["average"] = res.cv.average().params
        if name != "moments":
            values["intervals"] = res.get_prediction().summary_frame(0.2)[:12]
            values["influence"] = res.get_influence().summary_frame()[:12]
            values["bootstrap"] = res.bootstrap(12).conf_int()
        if name not in ("moments", "one_group"):
            values["leave_group_out"] = res.leave_group_out()
    return {f"{case}.{key}": np.asarray(v, float) for key, v in values.items()}


def store(file, cases, figures_of):
    """Add the figures that the file lacks, and those named on the command line."""
    stored = dict(np.load(file)) if file.exists() else {}
    for pattern in sys.argv[1:]:
        for key in fnmatch.filter(list(stored), pattern):
            del stored[key]
    for case in cases:
        stored = figures_of(case) | stored
    np.savez_compressed(file, **stored)


if __name__ == "__main__":
    store(FILE, CASES, figures)
