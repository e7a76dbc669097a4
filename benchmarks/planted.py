"""Synthetic responses with a known split, on real or synthetic predictors."""

import numpy as np
import pandas as pd

import jicostats as jico


class Predictors:
    """Centred and scaled predictors, with their groups and any clusters."""

    def __init__(self, X, groups, clusters=None):
        self.g, self.clusters = pd.factorize(np.asarray(groups))[0], clusters
        X = pd.DataFrame(np.asarray(X, float))
        X = X - X.groupby(self.g).transform("mean")
        self.X = (X / X.std()).dropna(axis=1).to_numpy()

    @classmethod
    def bundled(cls, name):
        model = bundled(name)
        return cls(model.exog, model.groups)

    @classmethod
    def synthetic(cls, sizes, p, repeats=1, crossed=False):
        """Five factors and noise. Repeated rows of a unit are much alike."""
        rng, g = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
        unit = np.arange(len(g)) % sizes[0] if crossed else np.arange(len(g)) // repeats
        X = rng.normal(size=(len(g), 5)) @ rng.normal(size=(5, p)) / 2
        X = (X + rng.normal(size=X.shape))[unit]
        if unit.max() + 1 == len(g):
            return cls(X, g)
        return cls(X + rng.normal(size=X.shape) / 2, g, unit)

    def signal(self, rng, own=0.0, kind="dense", sparse=False):
        """Return a signal of variance near 1, and the share that is the groups' own."""
        X, g = self.X, self.g
        count, p = g.max() + 1, X.shape[1]

        def slopes(few):
            return rng.normal(size=p) * (rng.permutation(p) < (3 if few else p))

        shared = slopes(sparse)
        b = np.array([slopes(kind == "sparse") for _ in range(count)])
        if kind == "strength":
            b = np.outer(rng.normal(size=count), shared)
        # What the groups' slopes have in common is no part of their own.
        extra = (X * b[g]).sum(axis=1)
        if kind == "strength":
            extra -= X @ shared * (extra @ X @ shared) / np.sum((X @ shared) ** 2)
        else:
            extra -= X @ np.average(b, axis=0, weights=np.bincount(g))
        joint, extra = X @ shared / np.std(X @ shared), extra / extra.std()
        total = np.sqrt(1 - own) * joint + np.sqrt(own) * extra
        return total, own / total.var()

    def noise(self, rng, rough=False):
        """Variance 1. Rough noise has heavy tails, and SDs from 1 to 3 by group."""
        n = len(self.g)
        e = rng.standard_t(4, n) / np.sqrt(2) if rough else rng.normal(size=n)
        if self.clusters is not None:
            e = (e + rng.normal(size=n)[self.clusters]) / np.sqrt(2)
        spread = rng.permutation(np.linspace(1, 1 + 2 * rough, self.g.max() + 1))[
            self.g
        ]
        return e * spread / np.sqrt(np.mean(spread**2))

    def model(self, y, **options):
        return jico.JICO(y, self.X, self.g, clusters=self.clusters, **options)


def bundled(name):
    about = jico.datasets.describe().set_index("name")
    formula, groups = about.loc[name, ["formula", "groups"]]
    return jico.from_formula(formula, jico.datasets.load(name), groups)
