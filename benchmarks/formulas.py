"""Synthetic studies with formulas as researchers write them, and known slopes.

Unless a study says otherwise, it has three groups of 100 rows and the predictors u0 to
u5, whose neighbours correlate 0.5. Of those, u0 has the slope 0.4 and the others none.
The noise is standard normal.
"""

from functools import partial

import numpy as np
import pandas as pd
import patsy
from designs import predictors

import jicostats as jico


def table(rng, sizes=(100, 100, 100), p=6):
    group = np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame(predictors(rng, len(group), p)).add_prefix("u")
    return data.assign(group=group, noise=rng.normal(size=len(group)))


def finished(data, terms="", slopes=None, **options):
    """Add the response, and give the model and its true slopes, terms by groups.

    A slope is one number, or one for each group.
    """
    right = " + ".join([*filter(None, [terms]), *data.filter(regex=r"^u\d")])
    every = " + ".join(filter(None, [right, options.get("adjust")]))
    X = patsy.dmatrix(every, data, return_type="dataframe").iloc[:, 1:]
    truth = pd.DataFrame(0.0, X.columns, range(data.group.max() + 1))
    for term, slope in ({"u0": 0.4} | (slopes or {})).items():
        assert term in truth.index, term
        truth.loc[term] = slope
    signal = (X.to_numpy() * truth.to_numpy().T[data.group]).sum(axis=1)
    data = data.assign(y=signal + data.noise + data.group)
    model = jico.from_formula(f"y ~ {right}", data, "group", **options)
    return model, {"partial": truth.loc[model._data.design.labels].to_numpy()}


def bend(rng, sizes=(100, 100, 100), p=6, **options):
    """A parabola in uncentred age, which u1 follows without an effect of its own."""
    data = table(rng, sizes, p)
    data["age"] = rng.uniform(50, 90, len(data))
    data["u1"] += (data.age - 70) ** 2 / 150
    return finished(
        data, "age + I(age ** 2)", {"age": -1.12, "I(age ** 2)": 0.008}, **options
    )


def calendar(rng):
    """A cubic in the year."""
    data = table(rng).assign(year=rng.uniform(1990, 2020, 300))
    slopes = {"year": -20.05, "I(year ** 2)": 0.005}
    return finished(data, "year + I(year ** 2) + I(year ** 3)", slopes)


def product(rng, sizes=(100, 100, 100), p=6):
    data = table(rng, sizes, p)
    data["dose"], data["weight"] = rng.normal([50, 75], [8, 12], (len(data), 2)).T
    slopes = {"dose": -0.375, "weight": -0.25, "dose:weight": 0.005}
    return finished(data, "dose * weight", slopes)


def change(rng, sizes=(100, 100, 100), p=6, sd=0.5):
    """Only the change from a first visit to a second matters."""
    data = table(rng, sizes, p)
    data["first"] = rng.normal(100, 10, len(data))
    data["second"] = data["first"] + rng.normal(0, sd, len(data))
    return finished(data, "first + second", {"first": -0.6 / sd, "second": 0.6 / sd})


def precise(rng, sizes=(100, 100, 100)):
    data = table(rng, sizes)
    return finished(data.assign(noise=data.noise * 1e-5), slopes={"u1": 2, "u2": -1})


def factors(rng, sizes=(100, 100, 100), p=6, shares=(0.25,) * 4, role=None):
    """One factor with an effect, and one without. ``role`` varies the rest."""
    data = table(rng, sizes, p)
    n = len(data)
    levels = list("abcdefghijkl"[: len(shares)])
    for name in ("grade", "ward"):
        data[name] = rng.choice(levels, n, p=shares)
        data.loc[: len(levels) - 1, name] = levels
    terms = "grade + ward"
    options = {}
    if role == "noisy":  # The first level is much noisier than the others.
        data["noise"] *= np.where(data.ward == "a", 3, 1)
    if role == "lacking":
        for name in ("grade", "ward"):
            data.loc[(data.group == 2) & (data[name] == "a"), name] = "b"
    if role == "covariates":
        terms = ""
        options = {"adjust": "grade + ward"}
        data["u1"] += data.grade == "b"
    if role in ("nested", "crossed"):
        unit = np.arange(n) // 4 if role == "nested" else np.arange(n) % sizes[0]
        for name in ("grade", "ward"):
            data[name] = data[name].to_numpy()[unit]
        for name in ("noise", "u0", "u1"):
            data[name] = (data[name] + rng.normal(size=n)[unit]) / np.sqrt(2)
        options = {"clusters": unit}
    return finished(data, terms, {"grade[T.b]": 0.8, "grade[T.c]": -0.5}, **options)


def followed(rng, effects=(1.5, 1.5, 1.5)):
    """Six factors in few rows. u1 and a second factor follow the one with an effect."""
    data = table(rng, (40, 40, 40), 30)
    names = [f"item{k}" for k in range(6)]
    data[names] = rng.choice(list("abcd"), (120, 6))
    data["item1"] = data.item0.where(rng.random(120) < 0.5, data.item1)
    data["u1"] += data.item0 == "b"
    return finished(data, " + ".join(names), {"item0[T.b]": effects})


def splines(rng, sizes=(100, 100, 100), p=6):
    """Two splines, one without effect. Each group covers another part of both."""
    data = table(rng, sizes, p)
    for name in ("age", "load"):
        data[name] = rng.uniform(0, 30, len(data)) + 8 * data.group
    return finished(data, "bs(age, df=4) + bs(load, df=5)", {"bs(age, df=4)[1]": 3})


def costs(rng):
    """A skewed predictor, with skewed noise in proportion to it."""
    data = table(rng).assign(stay=rng.lognormal(0, 0.8, 300))
    data["noise"] = data.stay * (rng.gamma(2, 1, 300) - 2)
    return finished(data, "stay", {"stay": 2})


def survey(rng):
    """Weights that say nothing about the noise."""
    return finished(table(rng, (200, 200, 200)), weights=rng.lognormal(size=600))


def visits(rng):
    """People with one to ten visits, and each with a trend of their own."""
    person = np.repeat(np.arange(105), rng.geometric(0.25, 105).clip(max=10))
    data = table(rng, (35, 35, 35)).iloc[person].reset_index(drop=True)
    data["visit"] = data.groupby(person).cumcount()
    data["noise"] += rng.normal(0, 0.4, 105)[person] * data.visit
    data["noise"] += rng.normal(0, 0.5, len(data))
    return finished(data, "visit", {"visit": -0.4}, clusters=person)


def schools(rng):
    """Ten schools of unequal size to a group, and more predictors than schools."""
    school = np.repeat(
        np.arange(30), np.tile([10, 15, 20, 20, 25, 25, 30, 40, 50, 65], 3)
    )
    data = table(rng, (300, 300, 300), 14)
    shared = [*data.filter(regex=r"^u\d"), "noise"]
    data[shared] += 0.8 * rng.normal(size=(30, 15))[school]
    return finished(data, clusters=school)


def narrow(rng):
    """One of six sites took people of a single age."""
    data = table(rng, (60,) * 6, 3)
    data["age"] = 30 + rng.uniform(0, 40, 360) * np.where(data.group == 0, 0.01, 1)
    return finished(data, "age", {"age": 0.03})


def alternating(rng):
    return finished(table(rng, (20,) * 40, 3), slopes={"u0": np.resize([0.2, 0.7], 40)})


def absent(rng, sizes=(200, 200, 40), p=6, slope=0.4):
    """u0 does nothing in the third group."""
    return finished(table(rng, sizes, p), slopes={"u0": (slope, slope, 0)})


FEW = {"sizes": (40, 40, 40), "p": 50}
ONE_SMALL = {"sizes": (150, 150, 16)}
STUDIES = {
    "age and its square": bend,
    "a cubic in the year": calendar,
    "an uncentred product": product,
    "before and after": change,
    "noise of 1e-5": precise,
    "two factors": factors,
    "factors of 12 levels": partial(factors, shares=(1 / 12,) * 12),
    "a rare, noisy reference": partial(
        factors, shares=(0.03, 0.37, 0.3, 0.3), role="noisy"
    ),
    "six rare levels of 12": partial(factors, shares=(0.15,) * 6 + (0.1 / 6,) * 6),
    "one rare level of 8": partial(factors, shares=(0.14,) * 7 + (0.02,)),
    "the same as noisy reference": partial(
        factors, shares=(0.02,) + (0.14,) * 7, role="noisy"
    ),
    "a level that a group lacks": partial(factors, role="lacking"),
    "factors as covariates": partial(factors, role="covariates"),
    "factors, nested clusters": partial(factors, role="nested"),
    "factors, crossed clusters": partial(factors, role="crossed"),
    "factors, 40 units in 10 groups": partial(
        factors, sizes=(40,) * 10, role="crossed"
    ),
    "factors, 30 groups of 30": partial(factors, sizes=(30,) * 30),
    "splines on unequal ranges": splines,
    "skewed costs": costs,
    "survey weights": survey,
    "visits with dropout": visits,
    "ten unequal schools": schools,
    "one site of a single age": narrow,
    "40 groups of 20": alternating,
    "no effect in one group": absent,
    "square, one small group": partial(bend, **ONE_SMALL),
    "noise of 1e-5, one small group": partial(precise, sizes=(150, 150, 12)),
    "factors, one small group": partial(factors, **ONE_SMALL),
    "no effect in the small group": partial(absent, **ONE_SMALL | {"p": 10}, slope=0.8),
    "no effect in one group, few rows": partial(absent, **FEW, slope=0.8),
    "square, few rows": partial(bend, **FEW),
    "product, few rows": partial(product, **FEW),
    "factors, few rows": partial(factors, **FEW),
    "rare levels, few rows": partial(
        factors, **FEW, shares=(0.15,) * 6 + (0.1 / 6,) * 6
    ),
    "factors among 200 predictors": partial(factors, **FEW | {"p": 200}),
    "factors that others follow": followed,
    "the same, unlike by group": partial(followed, effects=(-2, 0.5, 3)),
    "covariates, few rows": partial(factors, **FEW, role="covariates"),
    "crossed factors, few rows": partial(factors, **FEW, role="crossed"),
    "splines, few rows": partial(splines, **FEW),
    "before and after, few rows": partial(change, **FEW),
    "the same, correlated 0.93": partial(change, **FEW, sd=4),
    "the same, correlated 0.8": partial(change, **FEW, sd=7.5),
    "the same, correlated 0.7": partial(change, **FEW, sd=10),
}
