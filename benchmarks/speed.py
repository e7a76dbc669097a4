"""Time and memory against the linear algebra that no implementation can avoid.

    python benchmarks/speed.py [fits] [rivals] [memory] [growth] [other]

prints the tables of docs/performance.md. All data are synthetic. BLAS gets one thread,
each time is the shortest of several runs, and the model's construction is included.
"""

from __future__ import annotations

import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
from tables import main
from threadpoolctl import threadpool_limits

import jicostats as jico

SHAPES = [(501, 93), (6000, 1000), (300, 20_000)]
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


def tuned_fit(data):
    return lambda: jico.JICO(*data).fit_cv(progress=False)


def fits():
    for n, p in SHAPES:
        data = draw(n, p)
        F, one, tuned = seconds(floor(*data[1:]), one_fit(data), tuned_fit(data))
        yield {
            "n × p": f"{n:,} × {p:,}",
            "floor F": shown(F),
            "one fit": f"{shown(one)} = {one / F:.2f} F",
            "tuned fit": f"{shown(tuned)} = {tuned / (11 * F):.2f} × 11 F",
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
        for name, call in (("one fit", one_fit(data)), ("tuned fit", tuned_fit(data))):
            tracemalloc.start()
            call()
            row[name] = f"{tracemalloc.get_traced_memory()[1] / data[1].nbytes:.1f}"
            tracemalloc.stop()
        yield row


def growth():
    for what, small, large in (
        ("rows", (20_000, 100, 3), (200_000, 100, 3)),
        ("columns", (300, 5_000, 3), (300, 50_000, 3)),
        ("groups", (1_200, 50, 20), (12_000, 50, 200)),
    ):
        sets, row = [draw(*small), draw(*large)], {"ten times the": what}
        row["from"] = "{:,} × {:,} in {} groups".format(*small)
        for name, calls in (
            ("floor", [floor(*data[1:]) for data in sets]),
            ("one fit", map(one_fit, sets)),
            ("tuned fit", map(tuned_fit, sets)),
        ):
            before, after = seconds(*calls, budget=1)
            row[name] = f"× {after / before:.1f} ({shown(after)})"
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
        main(fits, rivals, memory, growth, other)
