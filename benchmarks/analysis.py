"""Measure how often the findings of analyze() are false, and how often true.

    python benchmarks/analysis.py [findings] [formulas] [regions] [planted] [CSV ...]

prints the figures behind docs/error-rates.md. All responses are synthetic. In the first
two studies, a cell has the percentage of samples with a false claim and, in brackets,
with a true one. `planted` takes the predictors of the bundled proteins, or of the CSV
files: each has a response, the groups, any column of `CLUSTERS`, and the predictors.
"""

import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import designs
import formulas as studies
import numpy as np
import pandas as pd
from effects import NOTHING, TALL, Design, truth_by_variable
from joblib import Parallel, delayed
from planted import Predictors
from tables import main

import jicostats as jico
from jicostats._assess.shared.verdicts import Verdict, verdicts

SAMPLES = 200
QUESTIONS = ("predicts", "slopes differ", "pattern", "cross-prediction")
QUESTIONS += ("partial effects", "marginal effects")
FOUND = ("shared", "overall only", "differs")
CLUSTERS = ("subject", "mouse", "sample")
FILES = []
SMALL = {"sizes": (25,) * 10, "p": 10}
WIDE = {"sizes": (40,) * 3, "p": 150}


def with_slopes(design, first=1, others=1, gap=0, **shape):
    """Add the true slopes to one of `designs`: multiples of the equal ones."""

    def draw(rng):
        model = design(rng, **shape)
        p = model.exog.shape[1]
        slopes = np.outer(designs.equal(p), np.full(len(set(model.groups)), others))
        slopes[:, 0] = first * designs.equal(p)
        slopes[0, 0] += gap
        return model, {"partial": slopes, "marginal": designs.correlations(p) @ slopes}

    return draw


def null_predictors(rng, **shape):
    """One predictor has the same effect in all groups, and the others none."""
    return studies.finished(studies.table(rng, **shape))


DESIGNS = {
    "pure noise": with_slopes(designs.pure_noise, 0, 0),
    "pure noise, wide": with_slopes(designs.pure_noise, 0, 0, **WIDE),
    "equal slopes": with_slopes(designs.equal_slopes),
    "equal slopes, ten small groups": with_slopes(designs.equal_slopes, **SMALL),
    "equal slopes, wide": with_slopes(designs.equal_slopes, **WIDE),
    "five of six predictors null": null_predictors,
    "19 of 20 null": partial(null_predictors, p=20),
    "five of six null, ten groups": partial(null_predictors, sizes=(40,) * 10),
    "one shuffled group": with_slopes(designs.shuffled_group, first=0),
    "one slope departs": with_slopes(designs.one_group_departs, gap=1),
    "the same, with null predictors": Design(*TALL).draw,
    "one group with twice the slopes": with_slopes(designs.stronger_group, first=2),
    "thrice the slopes, wide": with_slopes(
        partial(designs.stronger_group, strength=3, noise_sd=0.5), first=3, **WIDE
    ),
}
FORMULAS = (
    "age and its square",
    "an uncentred product",
    "before and after",
    "noise of 1e-5",
    "two factors",
    "a rare, noisy reference",
    "a level that a group lacks",
    "splines on unequal ranges",
    "skewed costs",
    "survey weights",
    "visits with dropout",
    "ten unequal schools",
    "one site of a single age",
    "40 groups of 20",
    "no effect in one group",
    "square, one small group",
    "square, few rows",
)


def claims(analysis, truths):
    """Yield what the findings assert, as its question and whether it is true.

    Borderline evidence is no claim. Marginal effects count if their truth is known.
    """
    text = " ".join(analysis.findings)
    study = analysis._study
    slopes = truths["partial"][: len(analysis.fit._data.design.terms)]
    acts = np.abs(slopes).max(axis=0) > NOTHING
    if text.startswith("The model predicts"):
        yield "predicts", acts.any()
    if "So nothing is concluded" in text:
        return
    if says_that_slopes_differ(analysis):
        yield "slopes differ", np.ptp(slopes, axis=1).max() > NOTHING
        # A group departs unless most groups have its slopes.
        alike = np.abs(slopes[:, :, None] - slopes[:, None]).max(axis=0) < NOTHING
        named = verdicts(study.slopes.groups.pvalue, study.alpha) == Verdict.CLEAR
        for g in np.flatnonzero(named):
            yield "slopes differ", alike[g].mean() <= 0.5
    if "The pattern of slopes differs" in text:
        yield "pattern", np.linalg.matrix_rank(slopes, NOTHING) > 1
    if (cross := study.cross_prediction) is not None:
        for g in np.flatnonzero(verdicts(cross.adjusted, study.alpha) == Verdict.CLEAR):
            yield "cross-prediction", acts[g] and cross.slopes.value[g] > 0
    for kind in study.kinds[: 1 if study.kinds_agree else 2]:
        if kind.kind not in truths:
            continue
        effects = getattr(analysis, kind.kind)
        acts, equal = truth_by_variable(effects, truths[kind.kind])
        readings = effects.by_variable()["reading"].to_numpy()
        for v in np.flatnonzero(~effects._estimates.variables.is_covariate):
            is_true = {"shared": acts[v].all(), "overall only": acts[v].any()}
            if kind.kind == "marginal" or says_that_slopes_differ(analysis):
                is_true["differs"] = not equal[v]
            if readings[v] in is_true:
                yield f"{kind.kind} effects", is_true[readings[v]]


def says_that_slopes_differ(analysis):
    return any(text.startswith("The slopes differ") for text in analysis.findings)


def judged(draw, seed):
    warnings.simplefilter("ignore", jico.DataWarning)
    model, truths = draw(np.random.default_rng([8, seed]))
    analysis = model.analyze(seed=seed)
    return {(question, bool(true)) for question, true in claims(analysis, truths)}


def rates(draws):
    for name, draw in draws.items():
        made = Parallel(-1)(delayed(judged)(draw, seed) for seed in range(SAMPLES))
        row = {"design": name}
        for question in QUESTIONS:
            false, true = (
                100 * np.mean([(question, side) in one for one in made])
                for side in (False, True)
            )
            row[question] = f"{false:.1f} ({true:.0f})"
        any_false = [not all(true for _, true in one) for one in made]
        yield row | {"any false": f"{100 * np.mean(any_false):.1f}"}


def findings():
    return rates(DESIGNS)


def formulas():
    return rates({name: studies.STUDIES[name] for name in FORMULAS})


def regions():
    """Count the planted regions that the marginal readings find, and the others.

    The bundled table is analysed with ten seeds, and then ten new tables are drawn.
    """
    recipe = runpy.run_path(str(Path(__file__).parents[1] / "datasets/synthetic.py"))
    weights = recipe["true_weights"]()
    is_planted = (weights != 0).any(axis=1)
    is_joint = weights["joint"] != 0
    bundled = [jico.datasets.load("adas_synthetic")] * 10
    drawn = [recipe["adas_synthetic"](seed) for seed in range(10)]
    for name, tables in {"bundled": bundled, "drawn anew": drawn}.items():
        for correction in ("holm", "fdr_bh"):
            counts = []
            for seed, data in enumerate(tables):
                model = jico.from_formula("adas ~ .", data, "dx")
                analysis = model.analyze(seed=seed, correction=correction)
                readings = analysis.summary_frame()["marginal"]
                found = readings.isin(FOUND)
                misread = found & is_planted & ((readings == "differs") == is_joint)
                marks = found & is_planted, found & ~is_planted, misread
                counts.append(np.sum(marks, axis=1))
            columns = f"of {is_planted.sum()} planted", "others", "in the wrong part"
            cells = (
                f"{n.mean():.1f} ({n.min()} to {n.max()})" for n in np.transpose(counts)
            )
            yield {
                "table": name,
                "correction": correction,
                **dict(zip(columns, cells, strict=True)),
            }


def read(path):
    data = pd.read_csv(path)
    units = [data.pop(name) for name in CLUSTERS if name in data]
    clusters = pd.factorize(units[0])[0] if units else None
    return Predictors(data.iloc[:, 2:], data.iloc[:, 1], clusters)


def with_equal_slopes(predictors, seed):
    """Three signals take turns, with plain or rough noise. R² is 0.5 or 0.8."""
    warnings.simplefilter("ignore", jico.DataWarning)
    rng = np.random.default_rng([9, seed])
    X = predictors.X
    if seed % 3:
        signal, _ = predictors.signal(rng, sparse=seed % 3 == 1)
    else:  # Slopes that follow the predictors' correlations move associations most.
        signal = X @ (X.T @ X[:, rng.integers(X.shape[1])])
    strength = 1 + seed % 2
    y = strength * signal / signal.std() + predictors.noise(rng, rough=seed % 4 > 1)
    analysis = predictors.model(y).analyze(seed=seed)
    differs = (analysis.summary_frame()[["partial", "marginal"]] == "differs").any()
    return says_that_slopes_differ(analysis), *differs


def planted():
    """Give the percentage of samples that find a difference, with equal slopes."""
    tables = {path.name.split(".")[0]: read(path) for path in FILES}
    columns = "the slopes differ", "a partial effect differs", "an association differs"
    for name, one in (
        tables or {"proteins": Predictors.bundled("alzheimer_csf")}
    ).items():
        made = Parallel(-1)(delayed(with_equal_slopes)(one, i) for i in range(SAMPLES))
        rates = (f"{100 * rate:.1f}" for rate in np.mean(made, axis=0))
        yield {"predictors": name, **dict(zip(columns, rates, strict=True))}


if __name__ == "__main__":
    FILES += [Path(word) for word in sys.argv[1:] if ".csv" in word]
    sys.argv = [word for word in sys.argv if ".csv" not in word]
    main(findings, formulas, regions, planted)
