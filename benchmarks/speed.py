"""Time and memory against the linear algebra that no implementation can avoid.

    python benchmarks/speed.py [times] [floors] [cores] [memory] [growth] ...
    python benchmarks/speed.py --write [times] ...

The first prints tables of docs/performance.md, and the second writes them, or all, into
that page. Leave the machine idle meanwhile. All data are synthetic. Apart from `cores`
there is one thread. Short times are the best of several runs, and the model's
construction is included.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import cpu_count
from tables import main, markdown
from threadpoolctl import threadpool_limits

import jicostats as jico

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
LONG = 2.0
ONE = {"gamma": 0.25, "joint_rank": 1, "individual_rank": 1}


def factors(rng, n, p):
    """Ten factors and noise, which are well conditioned."""
    return rng.normal(size=(n, 10)) @ rng.normal(size=(10, p)) + rng.normal(size=(n, p))


def markers(rng, n, p):
    """Columns of 0 and 1, each like its neighbour. A tenth are equal to it."""
    flips = rng.random((n, p)) < np.where(np.arange(p) % 10 == 9, 0, 0.1)
    return np.cumsum(flips, axis=1) % 2.0


def spectra(rng, n, p):
    """Sums of broad bands with little noise, which are ill conditioned."""
    distance = np.linspace(0, 20, p) - np.linspace(0, 20, 60)[:, None]
    bands = rng.normal(size=(n, 60)) @ np.exp(-(distance**2))
    return bands + 1e-4 * rng.normal(size=(n, p))


SMALL, LARGE, WIDE = (501, 93, 3), (6000, 1000, 3), (300, 20_000, 3)
COLLINEAR = [(1500, 700, 2, markers), (500, 700, 3, spectra)]
CASES = [SMALL, LARGE, WIDE, (12_000, 50, 200), *COLLINEAR]


def draw(n, p, groups, predictors=factors):
    """Return y, X and the groups, with shared and group-specific slopes."""
    rng = np.random.default_rng(0)
    X = predictors(rng, n, p)
    g = rng.permutation(np.arange(n) % groups)
    slopes = (rng.normal(size=p) + 0.5 * rng.normal(size=(groups, p))) / np.sqrt(p)
    return np.einsum("ij,ij->i", X, slopes[g]) + rng.normal(size=n), X, g


def seconds(*calls, budget=3.0, clock=time.process_time):
    """Time the calls in turn, so that changes in the machine's speed hit all alike.

    A call that takes more than `LONG` seconds is not repeated.
    """
    best, start, rounds = np.full(len(calls), np.inf), clock(), 0
    due = range(len(calls))
    while len(due) and (rounds < 2 or clock() - start < budget):
        for i in due:
            before = clock()
            calls[i]()
            best[i] = min(best[i], clock() - before)
        due, rounds = np.flatnonzero(best <= LONG), rounds + 1
    return best


def peak(call):
    """Return the most bytes that a call holds at once."""
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def with_children():
    """Return the processor time of this process and of those that it has run."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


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
    return seconds(*all_calls(case), budget=10)


def named(case):
    kind = f" ({case[3].__name__})" if case in COLLINEAR else ""
    return {"rows × predictors, groups": "{:,} × {:,}, {}".format(*case) + kind}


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
    for case in (LARGE, *COLLINEAR):
        data, row = draw(*case), named(case)
        for name in ("`fit()`", "`fit_regularized()`"):
            calls = TASKS[name](data, n_jobs=1), TASKS[name](data)
            with threadpool_limits(cpu_count()):
                one, default = seconds(*calls, clock=time.perf_counter)
            row[name] = f"{one / default:.1f}"
        yield row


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
    times = seconds(*calls.values(), budget=10)
    for name, taken in zip(calls, times, strict=True):
        yield {
            "package": name,
            "time": shown(taken),
            "ours over it": f"{times[0] / taken:.2f}",
        }


def least_squares():
    from statsmodels.regression.linear_model import OLS

    def loop(parts):
        return lambda: [OLS(y, X).fit(cov_type="HC3").conf_int() for y, X in parts]

    for groups, rows, p in ((3, 50_000, 50), (3, 1_500, 400), (1_000, 30, 8)):
        y, X, g = data = draw(groups * rows, p, groups)
        X = np.column_stack([np.ones(len(y)), X])
        parts = [(y[g == label], X[g == label]) for label in range(groups)]
        ours, theirs = seconds(effects(data), loop(parts), budget=10)
        yield {
            "groups × rows × predictors": f"{groups:,} × {rows:,} × {p}",
            "`estimate_effects()`": shown(ours),
            "over statsmodels": f"{ours / theirs:.2f}",
        }


def memory():
    for case in (LARGE, WIDE):
        data, row = draw(*case), named(case)
        for name, task in TASKS.items():
            row[name] = f"{peak(task(data)) / data[1].nbytes:.1f}"
        yield row


def growth():
    for what, small, large in (
        ("rows", (20_000, 100, 3), (200_000, 100, 3)),
        ("columns", (300, 5_000, 3), (300, 50_000, 3)),
        ("groups", (3_000, 8, 100), (30_000, 8, 1_000)),
        ("columns, from few", (600, 100, 3), (600, 1_000, 3)),
        ("groups, too small", (1_200, 50, 20), (12_000, 50, 200)),
    ):
        row = {"ten times the": what, "from": "{:,} × {:,}, {}".format(*small)}
        before, after = np.split(seconds(*all_calls(small), *all_calls(large)), 2)
        for name, factor in zip(["F", *TASKS], after / before, strict=True):
            row[name] = f"× {factor:.1f}"
        memories = [peak(effects(draw(*case))) for case in (small, large)]
        yield row | {"its memory": f"× {memories[1] / memories[0]:.1f}"}


def analysis():
    def calls(data):
        return {
            "`analyze()`": lambda: jico.JICO(*data).analyze(),
            "its fit": regularized_fit(data, adaptive="auto"),
            "its partial effects": effects(data),
        }

    for case in (SMALL, (300, 5_000, 3), (12_000, 40, 3)):
        data = draw(*case)
        parts = calls(data)
        unit, *taken = seconds(regularized_fit(data), *parts.values())
        row = named(case) | {"`fit_regularized()`": shown(unit)}
        yield row | {
            name: f"× {time / unit:.1f}"
            for name, time in zip(parts, taken, strict=True)
        }


def other():
    y, X, g = data = draw(*WIDE)
    frame = pd.concat(
        [pd.DataFrame(X).add_prefix("x"), pd.DataFrame({"y": y, "g": g})], axis=1
    )
    small = draw(*SMALL)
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
        *(
            (
                f"20 repeats of `{name}()`, 501 × 93",
                "20 calls",
                (
                    fit(small, n_repeats=20),
                    lambda f=fit: [f(small)() for _ in range(20)],
                ),
            )
            for name, fit in (
                ("fit_cv", tuned_fit),
                ("fit_regularized", regularized_fit),
            )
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
            "effects in 1,000 groups that borrow, 60,000 × 50",
            "200 groups",
            (effects(draw(60_000, 50, 1_000)), effects(draw(12_000, 50, 200))),
        ),
        (
            "`import jicostats`",
            "`import pandas, scipy.linalg`",
            (importing("jicostats"), importing("pandas, scipy.linalg")),
        ),
    ):
        ours, theirs = seconds(*calls, clock=with_children)
        yield {
            "task": name,
            "time": shown(ours),
            "against": base,
            "ratio": f"{ours / theirs:.2f}",
        }


def write(*studies):
    """Replace the table under each study's comment, once all have been measured."""
    tables = {study.__name__: markdown(study()) for study in studies}
    text = PAGE.read_text(encoding="utf-8")
    for name, table in tables.items():
        comment = f"<!-- {name} -->\n\n"
        text, found = re.subn(rf"{comment}(\|.*\n)+", f"{comment}{table}\n", text)
        assert found == 1, f"{PAGE} has no place for {name}:\n{table}"
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jico.DataWarning)  # of the collinear markers
    studies = (
        times,
        floors,
        cores,
        memory,
        growth,
        rivals,
        least_squares,
        analysis,
        other,
    )
    with threadpool_limits(1):
        if sys.argv[1:2] == ["--write"]:
            chosen = sys.argv[2:]
            write(*(s for s in studies if s.__name__ in chosen or not chosen))
        else:
            main(*studies)
