"""Measure the coverage, the false findings and the power of estimate_effects().

    python benchmarks/effects.py [agreement] [partial] [marginal]

prints the tables of docs/error-rates.md. All data are synthetic, apart from the
predictors of the designs that are named after a bundled data set.
"""

import gc
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from planted import Predictors
from scipy.linalg import block_diag
from tables import main

import jicostats as jico

SAMPLES = 400


@dataclass
class Design:
    """A kind of study. Predictors have the variance 1, and neighbours correlate.

    They fall into two independent halves, of which the second has no effect. Sparse
    slopes touch three predictors of the first half, and dense slopes all of it. The
    first group has a further slope of 0.7 for the first predictor. The shared signal
    and the noise have the variance 1.
    """

    sizes: tuple
    p: int
    sparse: bool = True
    rho: float = 0.5
    twins: bool = False  # Each odd predictor correlates 0.98 with the one before it.
    skewed: bool = False  # Predictors are log-normal, and the noise grows with them.
    rough: bool = False  # Noise has t(4) tails, grows with x0, and differs by group.
    repeats: int = 1  # A unit has so many rows, which share half of all variance.
    crossed: bool = False  # Each unit is in every group.
    covariates: bool = False
    weights: bool = False
    missing: float = 0  # This share of the last group's values is imputed.
    missing_everywhere: bool = False

    def correlation(self):
        places = np.arange(self.p // 2) // (2 if self.twins else 1)
        half = self.rho ** np.abs(places[:, None] - places)
        if self.twins:
            half = 0.98 * half + 0.02 * np.eye(len(half))
        return block_diag(half, half)

    def slopes(self, rng):
        shared = np.zeros(self.p)
        if self.sparse:
            where = rng.choice(self.p // 2, 3, replace=False)
            shared[where] = rng.choice([-1, 1], len(where))
        else:
            shared[: self.p // 2] = rng.normal(size=self.p // 2)
        shared *= 1 / np.sqrt(shared @ self.correlation() @ shared)
        slopes = np.tile(shared, (len(self.sizes), 1))
        slopes[0, 0] += 0.7
        return slopes

    def draw(self, rng):
        """Return a model, and its true slopes of either kind, terms by groups."""
        g = np.repeat(np.arange(len(self.sizes)), self.sizes)
        n, options = len(g), {}
        unit = (
            np.arange(n) % self.sizes[0]
            if self.crossed
            else np.arange(n) // self.repeats
        )

        def normal(columns):
            own = rng.normal(size=(n, columns))
            if unit.max() + 1 == n:
                return own
            options["clusters"] = unit
            return (own + rng.normal(size=(n, columns))[unit]) / np.sqrt(2)

        correlation, slopes = self.correlation(), self.slopes(rng)
        X, noise = normal(self.p) @ np.linalg.cholesky(correlation).T, normal(1)[:, 0]
        if self.skewed:
            X = np.exp(0.7 * X) / np.sqrt(np.exp(0.49) * np.expm1(0.49))
            noise = X.mean(axis=1) * (rng.gamma(2, 1, n) - 2) / 2
            correlation = np.expm1(0.49 * correlation) / np.expm1(0.49)
        if self.rough:
            spread = np.linspace(0.5, 1.5, len(self.sizes))[g]
            noise *= spread * np.sqrt((1 + X[:, 0] ** 2) / rng.chisquare(4, n))
        if self.weights:
            options["weights"] = rng.lognormal(size=n)
            noise /= np.sqrt(options["weights"])
        partial, marginal = slopes.T, correlation @ slopes.T
        if self.covariates:
            # Both covariates go with every predictor, and their effects differ by
            # group.
            Z = np.column_stack([normal(1), rng.random(n) < 0.4])
            loadings, effects = (
                rng.normal(size=(2, self.p)) / 2,
                rng.normal(size=(2, g[-1] + 1)),
            )
            X += Z @ loadings
            noise += (Z * effects.T[g]).sum(axis=1)
            partial = np.vstack([partial, effects])
            marginal = np.vstack([marginal, effects + loadings @ slopes.T])
            options["adjust"] = Z
        y = (X * slopes[g]).sum(axis=1) + noise + g
        if self.missing:
            affected = (g == g[-1]) | self.missing_everywhere
            X[(rng.random(X.shape) < self.missing) & affected[:, None]] = np.nan
            options["missing"] = "impute"
        return jico.JICO(y, X, g, **options), {"partial": partial, "marginal": marginal}


@dataclass
class RealPredictors:
    """Sparse or dense slopes and rough noise, on predictors that stay as they are."""

    predictors: Predictors
    sparse: bool = True

    def draw(self, rng):
        X, g = self.predictors.X, self.predictors.g
        p = X.shape[1]
        shared = rng.normal(size=p) * (
            rng.permutation(p) < (3 if self.sparse else p / 2)
        )
        slopes = np.tile(shared / np.std(X @ shared), (g.max() + 1, 1))
        slopes[0, 0] += 0.7
        y = (X * slopes[g]).sum(axis=1) + self.predictors.noise(rng, rough=True)
        return self.predictors.model(y), {"partial": slopes.T}


TALL, WIDE = ((100, 100, 100), 12), ((40, 40, 40), 300)
DESIGNS = {
    "3 × 100 rows, 12 predictors": Design(*TALL),
    "the same, dense": Design(*TALL, sparse=False),
    "the same, near-duplicates": Design(*TALL, twins=True),
    "the same, rough noise": Design(*TALL, rough=True),
    "the same, skewed": Design(*TALL, skewed=True),
    "the same, covariates": Design(*TALL, covariates=True),
    "the same, weights": Design(*TALL, weights=True),
    "the same, 30% of one group imputed": Design(*TALL, missing=0.3),
    "3 × 40 rows, 50 predictors": Design((40,) * 3, 50, rho=0.8),
    "3 × 40 rows, 300 predictors": Design(*WIDE),
    "wide, dense": Design(*WIDE, sparse=False),
    "wide, near-duplicates": Design(*WIDE, twins=True),
    "wide, rough noise": Design(*WIDE, rough=True),
    "wide, covariates and weights": Design(*WIDE, covariates=True, weights=True),
    "3 × 100 rows, 60 predictors, 8% imputed": Design(
        (100,) * 3, 60, missing=0.08, missing_everywhere=True
    ),
    "3 × 20 rows, 80 near-duplicates": Design((20,) * 3, 80, twins=True),
    "15, 40 and 200 rows, 60 predictors": Design((15, 40, 200), 60),
    "unequal groups, dense, rough noise": Design((15, 40, 200), 60, False, rough=True),
    "one group of 60 rows, 100 predictors": Design((60,), 100),
    "20 × 12 rows, 10 predictors": Design((12,) * 20, 10),
    "small groups, rough noise": Design((12,) * 20, 10, rough=True),
    "3 × 40 rows, 6 skewed predictors": Design((40,) * 3, 6, skewed=True),
    "60 × 15 rows, 6 skewed predictors": Design((15,) * 60, 6, skewed=True),
    "3 × 25 units of 4 rows, 20 predictors": Design((100,) * 3, 20, repeats=4),
    "clusters, covariates, rough noise": Design(
        (100,) * 3, 20, repeats=4, covariates=True, rough=True
    ),
    "4 × 8 units of 10 rows, 40 predictors": Design((80,) * 4, 40, repeats=10),
    "3 × 15 units of 3 rows, 200 predictors": Design((45,) * 3, 200, repeats=3),
    "100 units in all 3 groups, 12 predictors": Design(*TALL, crossed=True),
    "50 units in all 3 groups, 200 predictors": Design((50,) * 3, 200, crossed=True),
    "30 units in all 12 groups, 10 predictors": Design((30,) * 12, 10, crossed=True),
}


def judge(design, kind, seed):
    """Score one sample. True slopes below 0.001 count as none, and are not tested."""
    warnings.simplefilter("ignore", jico.DataWarning)
    gc.freeze()  # statsmodels collects garbage in each of Holm's corrections.
    model, truths = design.draw(np.random.default_rng([20, seed]))
    effects, truth = model.estimate_effects(kind=kind), truths[kind]
    bounds, overall = effects.conf_int(), effects.overall()
    known, p = effects.params.notna().to_numpy(), len(model.exog_names)
    covered = ((bounds["lower"] <= truth) & (truth <= bounds["upper"])).to_numpy()
    shares = known * np.bincount(model.groups)
    mean = (truth * shares).sum(axis=1) / shares.sum(axis=1).clip(1)
    present, differs = (
        (overall[["adjusted", "adjusted_differs"]][:p] <= 0.05).to_numpy().T
    )
    null, equal = np.abs(truth[:p]).max(axis=1) < 1e-3, np.ptp(truth[:p], axis=1) < 1e-3
    largest = np.abs(truth[:p, -1]).argmax()
    return {
        "covers": covered[known].mean(),
        "largest": pd.Series(covered[largest][known[largest]]).mean(),
        "overall": ((overall["lower"] <= mean) & (mean <= overall["upper"]))[
            known.any(axis=1)
        ].mean(),
        "covariates": pd.Series(covered[p:][known[p:]]).mean(),
        "false finding": present[null].any() if null.any() else np.nan,
        "false difference": differs[equal].any()
        if equal.any() and truth.shape[1] > 1
        else np.nan,
        "finds largest": present[largest],
        "finds difference": differs[0] if truth.shape[1] > 1 else np.nan,
    }


def rates(designs, kind, samples=SAMPLES):
    table = {}
    for name, design in designs.items():
        tasks = (delayed(judge)(design, kind, seed) for seed in range(samples))
        table[name] = pd.DataFrame(Parallel(-1)(tasks), dtype=float).mean()
    table["mean"] = pd.DataFrame(table).mean(axis=1)
    for name, row in table.items():
        cells = {k: "" if np.isnan(v) else f"{100 * v:.1f}" for k, v in row.items()}
        yield {"design": name} | cells


def partial():
    real = {
        f"`{name}`, {'sparse' if sparse else 'dense'}": RealPredictors(
            Predictors.bundled(name), sparse
        )
        for name in ("alzheimer_csf", "penguins")
        for sparse in (True, False)
    }
    return rates(DESIGNS | real, "partial")


def marginal():
    return rates(DESIGNS, "marginal")


def agreement():
    """The largest gaps from statsmodels, in its standard errors."""
    for name, kind, design in (
        ("HC3", "marginal", Design(*TALL, covariates=True, weights=True)),
        ("cluster-robust", "marginal", Design(*TALL, covariates=True, repeats=4)),
        *(("HC3", "partial", Design((n,) * 3, 8)) for n in (30, 300, 3000, 30_000)),
    ):
        model = design.draw(np.random.default_rng(0))[0]
        effects, rows, gaps = model.estimate_effects(kind=kind), model._data.rows, []
        p = len(model.exog_names)
        for g, mine in enumerate(rows.by_group()):
            options = {"cov_type": "HC3"}
            if rows.clusters is not None:
                options = {
                    "cov_type": "cluster",
                    "cov_kwds": {"groups": rows.clusters[mine]},
                }
            weights = 1 if rows.weights is None else rows.weights[mine]
            for terms in [[j] for j in range(p)] if kind == "marginal" else [range(p)]:
                columns = [*terms, *range(p, rows.X.shape[1])]
                X = sm.add_constant(rows.X[np.ix_(mine, columns)], prepend=False)
                root = np.sqrt(weights * np.ones(len(mine)))
                fit = sm.OLS(rows.y[mine] * root, X * root[:, None]).fit(**options)
                for i, j in enumerate(terms):
                    ours = effects.params.iloc[j, g], effects.bse.iloc[j, g]
                    gaps.append(
                        np.subtract(ours, (fit.params[i], fit.bse[i])) / fit.bse[i]
                    )
        slope, se = np.abs(gaps).max(axis=0)
        yield {
            "kind": kind,
            "rows in a group": f"{design.sizes[0]:,}",
            "statsmodels' errors": name,
            "slopes": f"{slope:.1g}",
            "standard errors": f"{se:.1g}",
        }


if __name__ == "__main__":
    main(agreement, partial, marginal)
