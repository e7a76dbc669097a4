"""What an analysis shows, in a few plain sentences: one finding for each question."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jicostats._assess.analysis.effect_findings import (
    NO_PARTIAL_EFFECT,
    EffectSentences,
)
from jicostats._assess.analysis.phrases import NAMED, bracket, p_equals, with_interval
from jicostats._assess.analysis.verdicts import Study, Verdict, verdicts
from jicostats._assess.effects import summary as effects
from jicostats._assess.slope_test import summary as slope_test
from jicostats._base.arrays import Bools
from jicostats._base.messages import series, show
from jicostats._base.note import Note, Remark
from jicostats._formula.terms import LEFT_OUT_BY_DOT
from jicostats._inference import variance
from jicostats._report.escaping import one_line
from jicostats._report.held_out import HeldOutNotes
from jicostats._report.split import baseline, on_narrow_response
from jicostats._report.tables import fixed
from jicostats._selection.fitting import covariate_problems
from jicostats._sources.data import Data

_DEPARTING = 5  # At most so many of the groups that depart are named.
_BORDERLINE = "The evidence is borderline"


def findings(data: Data, study: Study) -> list[Remark]:
    """List at most six findings. Without a model that predicts, the rest are leads."""
    writer = _Writer(data, study)
    subjects = [writer.on_prediction()]
    if study.predicts == Verdict.NONE:
        subjects += [writer.on_leads(), writer.on_refusals()]
    else:
        subjects += [
            writer.on_difference(),
            writer.on_kind(),
            writer.on_cross_prediction(),
            writer.on_refusals(),
            writer.on_effects(),
        ]
    return [note for note in map(Note.joined, [*subjects, writer.on_caveat()]) if note]


class _Writer:
    """Each method named ``on_`` gives the sentences of one finding, or none."""

    def __init__(self, data: Data, study: Study) -> None:
        self._data = data
        self._study = study
        self._alpha = study.alpha
        self._groups = data.design.groups
        self._terms = data.design.terms

    def on_prediction(self) -> Iterator[str]:
        study = self._study
        q = self._study.held_out
        means = baseline(self._data)
        figure = f"Q-squared on held-out rows is {fixed(q.total[-1], 2)}"
        if q.total_lower[-1] < q.total_upper[-1]:
            ends = (fixed(end[-1], 2) for end in (q.total_lower, q.total_upper))
            figure += (
                f", with the {100 * (1 - self._alpha):g}% interval {bracket(ends)}"
            )
        if study.permutations is not None:
            tested = p_equals(study.permutations.pvalue)
            figure += f", and the permutation test gives {tested}"
        opening = {
            Verdict.CLEAR: "The model predicts",
            Verdict.BORDERLINE: f"{_BORDERLINE} that the model predicts",
            Verdict.NONE: "There is no evidence that the model predicts",
        }[study.predicts]
        yield f"{opening} better than the {means}: {figure}."
        if "permutations" in study.refusals:
            yield study.refusals["permutations"]
        if study.predicts == Verdict.CLEAR and len(self._groups) > 1:
            yield from HeldOutNotes(self._data, study.estimate).on_pooling()

    def on_leads(self) -> Iterator[str]:
        yield (
            "So nothing is concluded about groups or predictors. Whatever stands out "
            "in the tables is a lead for a larger study."
        )

    def on_difference(self) -> Iterator[str]:
        study = self._study
        test = self._study.slopes
        j, p_of_one = study.clearest_difference
        grounds = []
        if test is not None and not np.isnan(test.overall):
            grounds.append(f"{p_equals(test.overall)} over all predictors")
        if p_of_one <= self._alpha:
            grounds.append(f"{p_equals(p_of_one)} for {show(self._terms[j])}")
        if not grounds:
            return
        opening = {
            Verdict.CLEAR: "The slopes differ between the groups",
            Verdict.BORDERLINE: f"{_BORDERLINE} that the slopes differ",
            Verdict.NONE: "There is no evidence that the slopes differ",
        }[study.differs]
        yield f"{opening} ({', '.join(grounds)})."
        if study.differs == Verdict.CLEAR:
            yield from self._on_who_departs()
        if study.differs == Verdict.NONE:
            yield "That does not show that they are equal."
        q = study.held_out
        if study.differs == Verdict.CLEAR and q.added_lower[-1] < q.added_upper[-1]:
            added = (fixed(v[-1]) for v in (q.added, q.added_lower, q.added_upper))
            yield f"The groups' own parts add {with_interval(added)} to Q-squared."

    def on_kind(self) -> Iterator[str]:
        study = self._study
        test = self._study.slopes
        if test is None or study.verdict(test.overall) != Verdict.CLEAR:
            return
        _, curve, strength = test.checks.values()
        causes = {
            "one curved law for all groups": curve,
            "the same slopes at unequal strengths": strength,
        }
        said = {
            f"{cause} ({p_equals(p)})": study.verdict(p)
            for cause, p in causes.items()
            if p == p
        }
        least = min(said.values(), default=Verdict.CLEAR)
        left = [cause for cause, verdict in said.items() if verdict != Verdict.CLEAR]
        if least == Verdict.NONE:
            yield f"The difference may be no more than {', or '.join(left)}."
        elif least == Verdict.BORDERLINE:
            yield f"{_BORDERLINE} that they differ beyond {', or '.join(left)}."
        elif len(said) == len(causes):
            both = " nor ".join(said)
            yield f"The pattern itself differs: neither {both} would explain that."
        if curve == curve and study.verdict(curve) != Verdict.CLEAR:
            yield f"Try {slope_test.remedy_for_curve(self._data)}."

    def on_cross_prediction(self) -> Iterator[str]:
        cross = self._study.cross_prediction
        if cross is None or np.isnan(cross.slope).all():
            return
        judged = verdicts(cross.adjusted, self._alpha)
        tested = ~np.isnan(cross.slope)
        clear = judged == Verdict.CLEAR
        cases = {
            "predicts in": clear & (cross.slope > 0),
            "runs the wrong way in": clear & (cross.slope < 0),
        }
        said = [
            f"{case} {self._cross_predicted(which)}"
            for case, which in cases.items()
            if which.any()
        ]
        if (borderline := judged == Verdict.BORDERLINE).any():
            said.append(f"is borderline in {self._named(borderline)}")
        unproven = tested & (judged == Verdict.NONE)
        if not said:
            said.append("is not shown to hold in any group")
        elif unproven.any():
            said.append(f"is not shown to hold in {self._cross_predicted(unproven)}")
        yield f"The pattern learnt in the other groups {'; it '.join(said)}."
        if not cross.others_have_pattern[tested].any():
            yield "The groups have hardly any common pattern to learn."
        elif not cross.others_have_pattern[tested & ~clear].all():
            yield "For some, the others have hardly any common pattern to learn."

    def on_refusals(self) -> Iterator[str]:
        """Name the parts that are missing. The first reason is usually that of all."""
        refusals = self._study.refusals
        if missing := [part for part in _PARTS if part in refusals]:
            yield f"These data give no {' and no '.join(_PARTS[p] for p in missing)}:"
            yield refusals[missing[0]]

    def on_effects(self) -> Iterator[str]:
        evidence = self._study.effects
        if evidence is None:
            return
        sentences = EffectSentences(self._data, evidence, self._alpha)
        if evidence.kind == "partial":
            yield from sentences.on_partial()
            return
        if self._study.partial is not None:
            yield NO_PARTIAL_EFFECT
        yield from sentences.on_marginal()

    def on_caveat(self) -> Iterator[Remark]:
        """Give the gravest caveat. The summaries of the parts have the others."""
        for text in self._caveats():
            yield Note.joined(["Caveat:", text])
            return

    def _caveats(self) -> Iterator[Remark]:
        data = self._data
        study = self._study
        if warned := [
            note for note in data.notes if not note.endswith(LEFT_OUT_BY_DOT)
        ]:
            more = "For further warnings, see .fit.summary()." * (len(warned) > 1)
            yield Note(one_line(warned[0]), more)
        yield from covariate_problems(data, study.estimate.fit.scaling)
        if study.predicts == Verdict.NONE:
            return
        if study.slopes is not None:
            yield from slope_test.doubts(data, study.slopes)
            yield from slope_test.on_leverage(data, study.slopes)
        if study.differs != Verdict.NONE:
            narrow = on_narrow_response(data, variance.response_sd(study.estimate.fit))
            yield from (note.statement for note in narrow)
        if better_alone := Note.joined(
            HeldOutNotes(data, study.estimate).on_own_models()
        ):
            yield better_alone.statement
        if study.slopes is not None:
            yield from slope_test.cautions(data, study.slopes)
            yield from slope_test.on_few_clusters(data, study.slopes)
        if study.effects is not None:
            yield from effects.cautions(data, study.effects)

    def _on_who_departs(self) -> Iterator[str]:
        test = self._study.slopes
        if test is None or len(self._groups) == 2:
            return
        judged = verdicts(test.groups.pvalue, self._alpha)
        said = [
            slope_test.who_departs(
                self._data, test, judged == Verdict.CLEAR, _DEPARTING
            )
        ]
        if (borderline := judged == Verdict.BORDERLINE).any():
            verb = "is" if borderline.sum() == 1 else "are"
            said.append(f"{self._named(borderline)} {verb} borderline")
        if any(said):
            yield f"Of the groups, {'; '.join(filter(None, said))}."

    def _cross_predicted(self, which: Bools) -> str:
        """Name some groups, with the lowest of their slopes."""
        cross = self._study.cross_prediction
        assert cross is not None
        g = int(np.where(which, cross.slope, np.inf).argmin())
        values = cross.slope[g], *cross.bounds(self._alpha)[:, g]
        figure = f"slope {with_interval(fixed(value, 2) for value in values)}"
        if which.sum() > 1:
            figure = f"lowest in {show(self._groups[g])}, {figure}"
        return f"{self._named(which)} ({figure})"

    def _named(self, which: Bools) -> str:
        """Name a few groups, and count many."""
        if which.all():
            return "every group"
        if which.sum() > NAMED:
            return f"{which.sum()} groups"
        return series(map(show, self._groups[which]))


_PARTS = {
    "slopes": "test of equal slopes",
    "cross_prediction": "cross-prediction",
    "partial": "partial effects",
    "marginal": "marginal effects",
}
