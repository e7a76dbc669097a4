"""Time and memory against the linear algebra that no implementation can avoid.

    python benchmarks/speed.py [times] [floors] [cores] [memory] [growth] ...

prints the tables of docs/performance.md. All data are synthetic. Apart from `cores`
there is one thread. Each time is the shortest of several runs, and the model's
construction is included.
"""

from __future__ import annotations

import subprocess
import sys
import time
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
from joblib import cpu_count
from tables import main
from threadpoolctl import threadpool_limits

import jicostats as jico

SHAPES = [(501, 93), (6000, 1000), (300, 20_000)]
CASES = [*((n, p, 3) for n, p in SHAPES), (12_000, 50, 200)]
ONE = {"gamma": 0.25, "joint_rank": 1, "individual_rank": 1}


def draw(n, p, groups=3):
    """Ten factors and noise in X; shared and group-specific slopes in y."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 10)) @ rng.normal(size=(10, p)) + rng.normal(size=(n, p))
    g = rng.permutation(np.arange(n) % groups)
    slopes = (rng.normal(size=p) + 0.5 * rng.normal(size=(groups, p))) / np.sqrt(p)
    return np.einsum("ij,ij->i", X, slopes[g]) + rng.normal(size=n), X, g


def seconds(*calls, budget=3.0):
    """Time the calls in turn, so that changes in the machine's speed hit all alike."""
    best, start, rounds = np.full(len(calls), np.inf), time.perf_counter(), 0
    while rounds < 3 or time.perf_counter() - start < budget:
        for i, call in enumerate(calls):
            before = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - before)
        rounds += 1
    return best


def shown(time):
    return f"{time:.2f} s" if time >= 1 else f"{1000 * time:.3g} ms"


def floor(X, g):
    """Return a call that forms and decomposes each smaller Gram matrix."""
    blocks = [X[g == label] for label in np.unique(g)] + [X]
    return lambda: [
        np.linalg.eigh(B.T @ B if len(B) > B.shape[1] else B @ B.T) for B in blocks
    ]


def one_fit(data):
    return lambda: jico.JICO(*data).fit(**ONE)


def tuned_fit(data, **options):
    return lambda: jico.JICO(*data).fit_cv(progress=False, **options)


def regularized_fit(data, **options):
    return lambda: jico.JICO(*data).fit_regularized(progress=False, **options)


def slope_test(data):
    return lambda: jico.JICO(*data).test_slopes()


def effects(data):
    return lambda: jico.JICO(*data).estimate_effects().overall()


TASKS = {
    "one fit": one_fit,
    "`fit()`": tuned_fit,
    "`fit_regularized()`": regularized_fit,
    "`test_slopes()`": slope_test,
    "`estimate_effects()`": effects,
}


def all_calls(case):
    """The floor, and each task."""
    data = draw(*case)
    return floor(*data[1:]), *(task(data) for task in TASKS.values())


@cache
def measured(case):
    return seconds(*all_calls(case), budget=20)


def named(case):
    return {"rows × predictors, groups": "{:,} × {:,}, {}".format(*case)}


def times():
    for case in CASES:
        yield named(case) | dict(
            zip(TASKS, map(shown, measured(case)[1:]), strict=True)
        )


def floors():
    for case in CASES:
        F, one, tuned, regularized, *_ = measured(case)
        yield named(case) | {
            "F": shown(F),
            "one fit over F": f"{one / F:.1f}",
            "`fit()` over 11 F": f"{tuned / (11 * F):.1f}",
            "`fit_regularized()` over 11 F": f"{regularized / (11 * F):.1f}",
        }


def cores():
    data = draw(*SHAPES[1])
    for name in ("`fit()`", "`fit_regularized()`"):
        with threadpool_limits(cpu_count()):
            one, default = seconds(TASKS[name](data, n_jobs=1), TASKS[name](data))
        yield {
            "6,000 × 1,000": name,
            "`n_jobs=1`": shown(one),
            "default": shown(default),
            "faster by": f"{one / default:.2f}",
        }


def rivals():
    from ikpls.numpy import PLS
    from sklearn.cross_decomposition import PLSRegression

    y, X, g = draw(6000, 1000, groups=1)
    calls = {
        "jicostats": lambda: jico.JICO(y, X, g).fit(
            gamma=1, joint_rank=5, individual_rank=0
        ),
        "ikpls (NumPy, algorithm 1)": lambda: PLS(algorithm=1).fit(X, y, 5),
        "scikit-learn": lambda: PLSRegression(5).fit(X, y),
    }
    ours, _, theirs = (call() for call in calls.values())
    np.testing.assert_allclose(ours.predict(), theirs.predict(X), atol=1e-8)
    times = seconds(*calls.values())
    for name, taken in zip(calls, times, strict=True):
        yield {
            "package": name,
            "time": shown(taken),
            "ours over it": f"{times[0] / taken:.2f}",
        }


def memory():
    for n, p in SHAPES[1:]:
        data, row = draw(n, p), {"n × p": f"{n:,} × {p:,}"}
        for name, task in TASKS.items():
            tracemalloc.start()
            task(data)()
            row[name] = f"{tracemalloc.get_traced_memory()[1] / data[1].nbytes:.1f}"
            tracemalloc.stop()
        yield row


def growth():
    for what, small, large in (
        ("rows", (20_000, 100, 3), (200_000, 100, 3)),
        ("columns", (300, 5_000, 3), (300, 50_000, 3)),
        ("groups", (1_200, 50, 20), (12_000, 50, 200)),
    ):
        row = {"ten times the": what, "from": "{:,} × {:,}, {}".format(*small)}
        before, after = np.split(seconds(*all_calls(small), *all_calls(large)), 2)
        factors = after / before
        for name, factor in zip(["F", *TASKS], factors, strict=True):
            row[name] = f"× {factor:.1f}"
        yield row


def other():
    y, X, g = data = draw(*SHAPES[2])
    frame = pd.concat(
        [pd.DataFrame(X).add_prefix("x"), pd.DataFrame({"y": y, "g": g})], axis=1
    )
    small = draw(*SHAPES[0])
    res = one_fit(small)()

    def importing(names):
        return lambda: subprocess.check_call([sys.executable, "-c", f"import {names}"])

    for name, base, calls in (
        (
            "one fit from a formula, 300 × 20,000",
            "from arrays",
            (lambda: jico.from_formula("y ~ .", frame, "g").fit(**ONE), one_fit(data)),
        ),
        (
            "1,000 resamples, 501 × 93",
            "1,000 fits",
            (
                lambda: res.bootstrap(progress=False),
                lambda: [one_fit(small)().gamma for _ in range(1000)],
            ),
        ),
        (
            "199 permutations, regularised, 501 × 93",
            "one `fit_regularized()`",
            (
                lambda: jico.JICO(*small).permutation_test(method="regularized"),
                regularized_fit(small),
            ),
        ),
        (
            "`import jicostats`",
            "`import pandas, scipy.linalg`",
            (importing("jicostats"), importing("pandas, scipy.linalg")),
        ),
    ):
        ours, theirs = seconds(*calls)
        yield {
            "task": name,
            "time": shown(ours),
            "against": base,
            "ratio": f"{ours / theirs:.2f}",
        }


if __name__ == "__main__":
    with threadpool_limits(1):
        main(times, floors, cores, memory, growth, rivals, other)
