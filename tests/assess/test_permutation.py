"""The permutation test against tuning each shuffled response as a user would."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import flat, frame, model

import jicostats as jico
from jicostats._assess.permutation.shuffles import _Flipped

OPTIONS = [
    {},
    {"scale": "within", "adjust": "z", "weights": "w"},
    {"scale": "group", "weights": "w"},
    {"scale": False, "clusters": "unit", "adjust": "z"},
    {"center": False, "weights": "w", "adjust": "z"},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    ("method", "fit", "count"),
    [("continuum", "fit", 1), ("regularized", "fit_regularized", 3)],
)
@pytest.mark.parametrize("p", [4, 90])
def test_every_qsquared_is_that_of_a_fresh_fit(options, method, fit, count, p):
    if method == "regularized" and not options:
        count = 12  # More than one batch.
    rng, data = np.random.default_rng(0), frame(p=p)
    extra = {
        "z": rng.normal(size=72),
        "w": rng.uniform(1, 3, 72),
        "unit": np.arange(72) // 2,
    }
    data = data.assign(**{k: v for k, v in extra.items() if k in options.values()})
    formula = "y ~ ." + " - 1" * ("center" in options)
    options = {k: v for k, v in options.items() if k != "center"}
    built = jico.from_formula(formula, data, "g", **options)
    test = built.permutation_test(method=method, n_resamples=count, seed=1)
    shuffled = _Flipped(built._data.rows, 1, count + 1, count + 1)
    fresh = [
        getattr(jico.from_formula(formula, data.assign(y=y), "g", **options), fit)(
            seed=1
        )
        for y in shuffled._responses(shuffled.parts[0]).T
    ]
    expected = [res.cv.qsquared().total["Overall"] for res in fresh]
    assert_allclose([test.qsquared, *test.null], expected, atol=1e-7)


def test_rows_or_whole_clusters_only_change_sign():
    data = frame().assign(unit=np.arange(72) // 3)
    left = data.y - data.groupby("g").y.transform("mean")
    for clusters in (None, "unit"):
        rows = jico.from_formula("y ~ x0", data, "g", clusters=clusters)._data.rows
        y = _Flipped(rows, 0, 2, 2)._responses(slice(0, 2))[:, 1]
        assert not np.allclose(y, data.y)
        signs = ((y - data.y + left) / left).round(9)
        assert set(signs.groupby(data.unit if clusters else data.index).mean()) == {
            -1,
            1,
        }


def test_signal_gets_the_smallest_pvalue():
    test = model().permutation_test(method="regularized", n_resamples=39)
    assert (test.pvalue, len(test.null)) == (1 / 40, 39)


def test_workers_do_not_change_the_result():
    run = partial(model().permutation_test, method="regularized", n_resamples=9)
    assert run(n_jobs=2).null.equals(run(n_jobs=1).null)
    with pytest.raises(ValueError, match="Unknown method 'ridge'"):
        run(method="ridge")
    with pytest.raises(ValueError, match=r"n_resamples=.* is too many"):
        run(n_resamples=10**12)


def test_few_clusters_bound_the_pvalue_and_the_summary_says_so():
    data = frame().assign(unit=np.arange(72) // 18)
    with pytest.warns(jico.DataWarning, match="4 clusters.*no p-value below 1/8"):
        test = model(data, clusters="unit").permutation_test(method="regularized")
    assert test.pvalue >= 1 / 8
    assert "no evidence" not in flat(test.summary())
    assert "1/200" not in flat(test.summary())
