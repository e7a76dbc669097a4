"""The data sets that come with the package."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jicostats._base.checks import one_of


class _Dataset(NamedTuple):
    formula: str
    groups: str
    source: str
    licence: str


_DATASETS = {
    "alzheimer_csf": _Dataset(
        formula="tau ~ .",
        groups="dx",
        source="Craig-Schapiro et al. (2011), from the R package modeldata",
        licence="MIT",
    ),
    "penguins": _Dataset(
        formula="body_mass_g ~ .",
        groups="species",
        source="Palmer Station LTER and Gorman (2020), from the R package "
        "palmerpenguins",
        licence="CC0-1.0",
    ),
    "ames": _Dataset(
        formula="Log_Price ~ .",
        groups="Bldg_Type",
        source="De Cock (2011), from the R package modeldata",
        licence="MIT",
    ),
    "adas_synthetic": _Dataset(
        formula="adas ~ .",
        groups="dx",
        source="Synthetic, in the shape of the ADNI study in Wang et al. (2024)",
        licence="BSD-3-Clause",
    ),
}


def load(name: str) -> pd.DataFrame:
    """Load a data set that comes with the package.

    Parameters
    ----------
    name : {"alzheimer_csf", "penguins", "ames", "adas_synthetic"}
        ``"alzheimer_csf"``
            Tau and 124 other proteins in the spinal fluid of 333 people, by
            diagnosis.
        ``"penguins"``
            Body mass of 344 penguins, by species, with missing values.
        ``"ames"``
            Log sale price and 24 features of 2,930 houses, by building type.
        ``"adas_synthetic"``
            Synthetic cognitive scores and 93 brain volumes of 501 made-up
            subjects, by diagnosis. It says nothing about real patients.

    Returns
    -------
    pandas.DataFrame
        A fresh copy: the response, then the groups, then the predictors.

    See Also
    --------
    describe : The formula, groups, source and licence of each data set.

    Examples
    --------
    >>> from jicostats import datasets
    >>> data = datasets.load("alzheimer_csf")
    >>> data.shape
    (333, 126)
    >>> data.groupby("dx").size().to_dict()
    {'Control': 242, 'Impaired': 91}
    """
    one_of(name, _DATASETS, what="data set")
    data = pd.read_csv(_directory() / f"{name}.csv")
    if name == "adas_synthetic":
        data["dx"] = pd.Categorical(data["dx"], ["NC", "eMCI", "AD"], ordered=True)
    return data


def describe() -> pd.DataFrame:
    """List the data sets that come with the package.

    Returns
    -------
    pandas.DataFrame
        One row per data set: its ``name`` for `load`, the ``formula`` and
        ``groups`` to fit it with, and its ``source`` and ``licence``.

    Examples
    --------
    >>> from jicostats import datasets
    >>> datasets.describe()[["name", "formula", "groups"]]
                 name          formula     groups
    0   alzheimer_csf          tau ~ .         dx
    1        penguins  body_mass_g ~ .    species
    2            ames    Log_Price ~ .  Bldg_Type
    3  adas_synthetic         adas ~ .         dx
    """
    rows = [(name, *dataset) for name, dataset in _DATASETS.items()]
    return pd.DataFrame(rows, columns=["name", *_Dataset._fields])


def _directory() -> Path:
    """Find the CSV files: inside an installed package, or atop a checkout."""
    here = Path(__file__).parent
    installed = here / "_data"
    return installed if installed.is_dir() else here.parents[1] / "datasets" / "data"
