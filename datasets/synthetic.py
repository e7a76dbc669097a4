"""Synthetic ADAS-Cog scores and brain volumes. No row describes a real person.

A subject with diagnosis g scores

    mean_g + JOINT_SLOPE x'w + INDIVIDUAL_SLOPE x'w_g + noise_g,

where x holds each volume's departure from the mean of the diagnosis, in tenths of
the healthy volume.
"""

import numpy as np
import pandas as pd

SEED = 2
JOINT_SLOPE = 1.0
INDIVIDUAL_SLOPE = 0.45

# How much the loss of each structure raises the score, whatever the diagnosis.
JOINT_EFFECTS = {"hippocampus": 3, "amygdala": 2, "entorhinal": 2, "parahippocampal": 1}

DIAGNOSES = pd.DataFrame(
    {
        "n": [178, 178, 145],
        "mean": [10.0, 15.0, 29.0],
        "noise": [1.2, 1.8, 3.2],
        "atrophy": [0.0, 0.4, 1.2],
        "network": ["frontal", "temporal", "parietal"],
    },
    index=["NC", "eMCI", "AD"],
)

# The regions of each network, with a made-up volume in cm³ for one hemisphere.
NETWORKS = {
    "memory": {
        "hippocampus": 3.6, "amygdala": 1.5, "entorhinal": 1.9, "perirhinal": 2.4,
        "parahippocampal": 2.1, "uncus": 1.2, "fornix": 0.6, "temporal_pole": 2.5,
    },
    "frontal": {
        "superior_frontal": 20.5, "middle_frontal": 18.0, "inferior_frontal": 9.5,
        "medial_frontal": 8.0, "lateral_orbitofrontal": 7.2,
        "medial_orbitofrontal": 4.9,
    },
    "temporal": {
        "superior_temporal": 11.0, "middle_temporal": 10.4, "inferior_temporal": 10.0,
        "fusiform": 9.1, "transverse_temporal": 1.0, "insula": 6.7,
    },
    "parietal": {
        "precuneus": 9.0, "superior_parietal": 12.1, "angular": 11.5,
        "supramarginal": 9.8, "posterior_cingulate": 3.0, "isthmus_cingulate": 2.4,
    },
    "occipital": {
        "cuneus": 2.9, "lingual": 6.2, "superior_occipital": 4.1,
        "middle_occipital": 6.0, "inferior_occipital": 4.4, "occipital_pole": 2.7,
    },
    "motor": {"precentral": 12.6, "postcentral": 9.2, "paracentral": 3.5},
    "deep": {
        "thalamus": 6.6, "caudate": 3.4, "putamen": 4.6, "pallidum": 1.7,
        "accumbens": 0.5,
    },
    "white": {
        "frontal_wm": 82.0, "temporal_wm": 36.0, "parietal_wm": 49.0,
        "occipital_wm": 22.0, "internal_capsule": 4.8, "cingulum": 5.3,
    },
}  # fmt: skip


def _regions() -> pd.DataFrame:
    """The 93 regions: 46 in each hemisphere, and the corpus callosum."""
    rows = {
        f"{structure}_{side}": (network, structure, volume)
        for network, volumes in NETWORKS.items()
        for structure, volume in volumes.items()
        for side in "LR"
    }
    rows["corpus_callosum"] = ("white", "corpus_callosum", 3.2)
    columns = ["network", "structure", "volume"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


REGIONS = _regions()


def true_weights() -> pd.DataFrame:
    """The unit vectors w (column ``joint``) and w_g (one column per diagnosis)."""
    member = pd.get_dummies(REGIONS["network"], dtype=float)
    cortex = member[DIAGNOSES["network"]].set_axis(DIAGNOSES.index, axis=1)
    # Each diagnosis sets its own network against the other two. These contrasts
    # cancel in the pooled data, or their mean would be part of the joint effect.
    contrasts = cortex.sub(cortex.mean(axis=1), axis=0)
    joint = REGIONS["structure"].map(JOINT_EFFECTS).fillna(0).rename("joint")
    weights = -pd.concat([joint, contrasts], axis=1)
    return weights / np.linalg.norm(weights, axis=0)


def adas_synthetic(seed: int = SEED) -> pd.DataFrame:
    """Draw the score, the diagnosis and the 93 volumes of 501 subjects."""
    # NumPy promises the same stream in every release for RandomState alone.
    rng = np.random.RandomState(seed)
    subjects = DIAGNOSES.loc[DIAGNOSES.index.repeat(DIAGNOSES["n"])]
    n = len(subjects)

    def shared_within(labels: pd.Series) -> np.ndarray:
        codes, levels = pd.factorize(labels)
        return rng.standard_normal((n, len(levels)))[:, codes]

    weights = true_weights()
    joint = weights["joint"].to_numpy()
    individual = weights[subjects.index].to_numpy().T
    # X = J + A + E, where E is shared by the whole brain, by a network, by a
    # left-right pair, or by nothing.
    x = (
        2 * rng.standard_normal((n, 1)) * joint
        + 3 * rng.standard_normal((n, 1)) * individual
        + np.sqrt(0.03) * rng.standard_normal((n, 1))
        + np.sqrt(0.10) * shared_within(REGIONS["network"])
        + np.sqrt(0.25) * shared_within(REGIONS["structure"])
        + np.sqrt(0.30) * rng.standard_normal((n, len(REGIONS)))
    )
    slopes = JOINT_SLOPE * joint + INDIVIDUAL_SLOPE * individual
    noise = subjects["noise"].to_numpy() * rng.standard_normal(n)
    adas = subjects["mean"].to_numpy() + (x * slopes).sum(axis=1) + noise

    vulnerability = np.where(REGIONS["network"] == "memory", 1.5, 0.5)
    shrunk = x - np.outer(subjects["atrophy"], vulnerability)
    volumes = REGIONS["volume"].to_numpy() * (1 + 0.1 * shrunk)

    data = pd.DataFrame(volumes.round(3), columns=REGIONS.index)
    # The test is scored in thirds of a point.
    data.insert(0, "adas", (np.round(3 * adas.clip(min=0)) / 3).round(2))
    data.insert(1, "dx", subjects.index)
    return data
