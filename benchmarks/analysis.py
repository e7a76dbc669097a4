"""Measure how often the findings of analyze() are false, and how often true.

    python benchmarks/analysis.py [findings]

prints a table of docs/error-rates.md. All data are synthetic.
"""

import gc
import re
import warnings
from functools import partial

import designs
import numpy as np
from tables import main

import jicostats as jico
from jicostats._assess.analysis.verdicts import Verdict, verdicts

SAMPLES = 200
SMALL, WIDE = {"sizes": (25,) * 10, "p": 10}, {"sizes": (40,) * 3, "p": 150}
# What is true in each design. The first group is the one that departs, if one does.
SIGNAL = {"predicts", "holds", "holds in the first", "effect"}
SCALED = SIGNAL | {"differ", "departs", "an effect differs", "another differs"}
DESIGNS = {
    "pure noise": (designs.pure_noise, set()),
    "pure noise, wide": (partial(designs.pure_noise, **WIDE), set()),
    "equal slopes": (designs.equal_slopes, SIGNAL),
    "equal slopes, ten small groups": (partial(designs.equal_slopes, **SMALL), SIGNAL),
    "equal slopes, wide": (partial(designs.equal_slopes, **WIDE), SIGNAL),
    "one shuffled group": (designs.shuffled_group, SCALED - {"holds in the first"}),
    "one group with another pattern": (
        designs.one_group_departs,
        SIGNAL | {"differ", "departs", "pattern", "an effect differs"},
    ),
    "one group with twice the slopes": (designs.stronger_group, SCALED),
    "thrice the slopes, wide": (
        partial(designs.stronger_group, strength=3, noise_sd=0.5, **WIDE),
        SCALED,
    ),
    "one curve for all groups": (designs.curved_signal, SCALED | {"another departs"}),
    "equal slopes for log y": (designs.log_linear, SCALED | {"another departs"}),
}
# The claims that each finding can make.
FINDINGS = {
    "predicts": ["predicts"],
    "slopes differ": ["differ", "departs", "another departs"],
    "pattern differs": ["pattern"],
    "cross-prediction": ["holds", "holds in the first", "wrong way"],
    "effects": ["effect", "an effect differs", "another differs"],
}


def claims(analysis):
    """Return what the findings assert. Borderline evidence is no claim."""
    text, study = " ".join(analysis.findings), analysis._study
    made = {
        "predicts": text.startswith("The model predicts"),
        "differ": "The slopes differ between" in text,
        "pattern": "The pattern itself differs" in text,
        "wrong way": "runs the wrong way" in text,
        "effect": bool(re.search("predictors (has|have) a clear|most clearly", text)),
    }
    if made["differ"]:
        named = verdicts(study.slopes.groups.pvalue, study.alpha) == Verdict.CLEAR
        made |= {"departs": named[0], "another departs": named[1:].any()}
    if "groups predicts in" in text:
        cross = study.cross_prediction
        holds = (verdicts(cross.adjusted, study.alpha) == Verdict.CLEAR) & (
            cross.slope > 0
        )
        made |= {"holds in the first": holds[0], "holds": holds[1:].any()}
    if "The groups differ in" in text:
        differs = (analysis.partial.overall().reading == "differs").to_numpy()
        made |= {"an effect differs": differs[0], "another differs": differs[1:].any()}
    return {claim for claim, is_made in made.items() if is_made}


def findings():
    """The percentage of samples with a false claim and, in brackets, a true one."""
    for name, (design, truths) in DESIGNS.items():
        made = []
        for seed in range(SAMPLES):
            gc.freeze()  # statsmodels collects garbage in each of Holm's corrections.
            made.append(
                claims(design(np.random.default_rng([8, seed])).analyze(seed=seed))
            )
        row = {"design": name}
        for finding, possible in FINDINGS.items():
            false, true = set(possible) - truths, set(possible) & truths
            row[finding] = (
                f"{100 * np.mean([bool(m & false) for m in made]):.1f}"
                if false
                else "-"
            )
            if true:
                row[finding] += (
                    f" ({100 * np.mean([bool(m & true) for m in made]):.0f})"
                )
        yield row | {
            "any false": f"{100 * np.mean([bool(m - truths) for m in made]):.1f}"
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", jico.DataWarning)
    main(findings)
