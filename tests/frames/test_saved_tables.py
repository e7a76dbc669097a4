"""The bundled data as people save them, read with pandas' defaults."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TINY_GROUP

import jicostats as jico
from jicostats import DataWarning


@pytest.fixture(
    scope="module",
    params=list(jico.datasets.describe().itertuples()),
    ids=lambda about: about.name,
)
def bundled(request):
    """Some rows and columns of a data set, and a fit of any file that holds them."""
    about = request.param
    data = jico.datasets.load(about.name)
    model = jico.from_formula(about.formula, data, about.groups)
    assert model.fit(gamma=0.5, joint_rank=1, individual_rank=1).nobs > 300
    data = data.sample(150, random_state=0).iloc[:, :12]

    def fitted(frame):
        model = jico.from_formula(about.formula, frame, about.groups)
        return model.fit(gamma=0.5, joint_rank=1, individual_rank=0).fittedvalues

    return data, about, fitted


def csv(data, **options):
    return data.to_csv(**{"index": False, "lineterminator": "\n", **options})


def read(text):
    return pd.read_csv(io.BytesIO(text.encode()))


def excel(data):
    file = io.BytesIO()
    data.to_excel(file, index=False)
    return pd.read_excel(file)


HARMLESS = {
    "byte-order mark": lambda d: read("\ufeff" + csv(d)),
    "windows": lambda d: read(csv(d, lineterminator="\r\n")),
    "quoted": lambda d: read(csv(d, quoting=1)),
    "blank lines": lambda d: read(csv(d).replace("\n", "\n\n")),
    "empty rows": lambda d: read(csv(d) + ("," * (d.shape[1] - 1) + "\n") * 9),
    "excel": excel,
}
HARMFUL = {
    'sep=";"': lambda d: read(csv(d, sep=";")),
    "decimal=": lambda d: read(csv(d, decimal=",")),
    r'sep="\\t"': lambda d: read(csv(d, sep="\t")),
    "index_col=0": lambda d: read(csv(d, index=True)),
    "stray spaces": lambda d: read(csv(d).replace(",", " , ")),
    "is empty": lambda d: read(csv(d).replace("\n", ",\n")),
    "skiprows=": lambda d: read("Study" + "," * (d.shape[1] - 1) + "\n" + csv(d)),
    "must hold numbers": lambda d: read(csv(d) + csv(d)),
}


@pytest.mark.parametrize("save", HARMLESS.values(), ids=HARMLESS)
@TINY_GROUP
def test_the_fit_is_the_same(bundled, save):
    data, _, fitted = bundled
    assert_allclose(fitted(save(data)), fitted(data), rtol=1e-9)


@pytest.mark.parametrize("cause", HARMFUL)
def test_the_cause_is_named(bundled, cause):
    data, about, fitted = bundled
    if cause == "decimal=":
        data = data.astype({about.formula.split()[0]: float})
    with pytest.raises(ValueError, match=cause):
        fitted(HARMFUL[cause](data))


def test_semicolons_with_decimal_commas():
    # Each comma splits a row, so pandas reads this file only if they come evenly.
    data = jico.datasets.load("penguins").dropna()
    with pytest.raises(ValueError, match=r'sep=";" .and perhaps decimal=","'):
        jico.from_formula(
            "body_mass_g ~ .", read(csv(data, sep=";", decimal=",")), "species"
        )


def test_a_stray_space_in_some_labels(bundled):
    data, about, _ = bundled
    spaces = np.resize(["", " "], len(data))
    data = data.assign(**{about.groups: data[about.groups].astype(str) + spaces})
    with pytest.warns(DataWarning, match="look alike"):
        jico.from_formula(about.formula, read(csv(data)), about.groups)


def test_a_saved_index_can_be_removed_or_asked_for(data, fit):
    saved = read(csv(data, index=True))
    for sign, count in [("-", 4), ("+", 5)]:
        model = jico.from_formula(f"y ~ . {sign} Q('Unnamed: 0')", saved, "g")
        assert len(fit(model).params) == count
