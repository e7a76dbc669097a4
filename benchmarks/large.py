"""Tune on Parquet files that are larger than any one process may grow.

    python benchmarks/large.py

prints the table of docs/sites-and-dask.md. It writes 4 GB of synthetic data to a
temporary folder, and reads them on a local cluster of two worker processes.
"""

from __future__ import annotations

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from speed import seconds
from tables import main

import jicostats as jico

PREDICTORS, ROWS_PER_FILE, FILES = 100, 100_000, (10, 25, 50)


def write(number, folder):
    """Write three groups with shared and own slopes, and noise of variance 1."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, number])
    loadings, slopes = fixed.normal(size=(2, 4, PREDICTORS))
    g = rng.integers(3, size=ROWS_PER_FILE)
    X = rng.normal(size=(len(g), PREDICTORS)) + rng.normal(size=(len(g), 4)) @ loadings
    y = np.einsum("ij,ij->i", X, slopes[3] + slopes[g] / 2) / 10
    frame = pd.DataFrame(X).add_prefix("x")
    frame = frame.assign(y=y + rng.normal(size=len(g)), g=np.array([*"abc"])[g])
    frame.to_parquet(path := Path(folder, f"{number:03}.parquet"), use_dictionary=False)
    return str(path)


def peak():
    """Return the most memory that this process has ever held, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def read(paths):
    dd.read_parquet(paths).map_partitions(lambda part: part[:1].copy()).compute()


def tune(paths):
    return jico.from_formula("y ~ .", dd.read_parquet(paths), "g").fit()


def timed(paths):
    """Return a fit, and the times to read and to tune.

    They are by the clock, since the workers are other processes.
    """
    fits = []
    calls = lambda: read(paths), lambda: fits.append(tune(paths))
    times = seconds(*calls, budget=0, clock=time.perf_counter)
    return fits[-1], *times


def large():
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
    ):
        paths = client.gather(client.map(write, range(max(FILES)), folder=folder))
        tune(paths[:4])  # the workers import the package
        for count in FILES:
            res, reading, tuning = timed(paths[:count])
            yield {
                "rows": f"{res.nobs:,}",
                "reading once": f"{reading:.1f} s",
                "tuned fit": f"{tuning:.1f} s",
                "per million rows": f"{tuning / res.nobs * 1e6:.1f} s",
                "largest worker": f"{max(client.run(peak).values()):.2f} GB",
                "caller": f"{peak():.2f} GB",
                "held-out MSE": f"{res.cv.table['mse'].min():.3f}",
            }


if __name__ == "__main__":
    main(large)
