"""What an analysis shows, in a few plain sentences: one finding for each question."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from jicostats._assess.analysis.effect_findings import (
    EffectSentences,
)
from jicostats._assess.analysis.phrases import NAMED, bracket, p_equals, with_interval
from jicostats._assess.analysis.verdicts import Study, Verdict, verdicts
from jicostats._assess.cross_prediction import summary as cross_prediction
from jicostats._assess.effects import summary as effects
from jicostats._assess.effects.display import Display
from jicostats._assess.effects.evidence import DIFFERS
from jicostats._assess.slope_test import summary as slope_test
from jicostats._base.arrays import Bools
from jicostats._base.messages import in_words, show
from jicostats._base.note import Note, Remark
from jicostats._formula.terms import LEFT_OUT_BY_DOT
from jicostats._inference import variance
from jicostats._report.escaping import one_line
from jicostats._report.held_out import HeldOutNotes
from jicostats._report.names import Names
from jicostats._report.split import baseline, on_narrow_response
from jicostats._report.tables import fixed
from jicostats._selection.fitting import covariate_problems

_DEPARTING = 5  # At most so many of the groups that depart are named.
# A group is predicted much worse than by its mean if its squared error is a fifth more,
# which is also the gain at which a model of its own counts as much better.
_MUCH_WORSE = -0.2


def findings(names: Names, study: Study, display: Display | None) -> list[Note]:
    """List the findings. Without a model that predicts, the rest are leads.

    ``display`` has the effects that the table and the figure show.
    """
    writer = _Writer(names, study, display)
    subjects = [writer.on_prediction()]
    if study.predicts == Verdict.NONE:
        subjects += [writer.on_leads(), writer.on_refusals()]
    else:
        subjects += [
            writer.on_difference(),
            writer.on_kind(),
            chain(writer.on_cross_prediction(), writer.on_refusals()),
            writer.on_effects(),
        ]
    return [note for note in map(Note.joined, [*subjects, writer.on_caveat()]) if note]


class _Writer:
    """Each method named ``on_`` gives the sentences of one finding, or none."""

    def __init__(self, names: Names, study: Study, display: Display | None) -> None:
        self._names = names
        self._data = names.data
        self._study = study
        self._display = display
        self._alpha = study.alpha
        self._groups = names.data.design.groups
        self._differs = study.verdict(study.slopes.overall if study.slopes else np.nan)

    def on_prediction(self) -> Iterator[Remark]:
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
            Verdict.BORDERLINE: "The evidence is borderline that the model predicts",
            Verdict.NONE: "There is no evidence that the model predicts",
        }[study.predicts]
        yield f"{opening} better than the {means}: {figure}."
        if "permutations" in study.refusals:
            yield study.refusals["permutations"]
        if len(self._groups) > 1:
            yield from self._on_single_groups()

    def _on_single_groups(self) -> Iterator[Remark]:
        """Name the groups that the overall Q² does not speak for."""
        study = self._study
        q = study.held_out
        if study.predicts == Verdict.CLEAR:
            yield from HeldOutNotes(self._data, study.estimate).on_pooling()
        if (
            study.predicts != Verdict.NONE
            and (worse := q.total[:-1] < _MUCH_WORSE).any()
        ):
            g = int(np.nanargmin(q.total[:-1]))
            ends = q.total[g], q.total_lower[g], q.total_upper[g]
            lowest = f"lowest in {show(self._groups[g])}, " * int(worse.sum() > 1)
            yield (
                f"In {self._named(worse)} the model predicts much worse than the "
                f"group's own mean does ({lowest}Q-squared "
                f"{with_interval(fixed(end, 2) for end in ends)})."
            )
        if (unscored := np.isnan(q.total[:-1])).any():
            yield (
                f"There is no Q-squared for {self._named(unscored)}, where the rows "
                "are too few or the response does not vary."
            )

    def on_leads(self) -> Iterator[Remark]:
        yield "So nothing is concluded about groups or predictors."
        if self._display is not None:
            yield from EffectSentences(self._display).on_leads()

    def on_difference(self) -> Iterator[Remark]:
        """Give one answer from the test of all slopes and those of single variables."""
        test = self._study.slopes
        tested = test is not None and not np.isnan(test.overall)
        of_all = p_equals(test.overall) if test is not None and tested else ""
        differing = self._differing()
        if self._differs == Verdict.CLEAR:
            yield f"The slopes differ between the groups ({of_all})."
            yield from self._on_who_departs()
            yield from self._on_gain()
        elif differing:
            weak = "is borderline" if self._differs else "misses it"
            missed = (
                f", though the test of all slopes together {weak} ({of_all}), as it "
                "can when few slopes differ or the groups are small"
            )
            yield f"The groups differ in {differing}{missed * tested}."
        elif self._differs == Verdict.BORDERLINE:
            yield f"The evidence is borderline that the slopes differ ({of_all})."
        elif tested:
            yield (
                f"There is no evidence that the slopes differ between the groups "
                f"({of_all}). That does not show that they are equal."
            )
        if test is not None:
            yield from slope_test.untested(self._data, test)

    def on_kind(self) -> Iterator[Remark]:
        """Say whether a duller cause would explain a clear difference."""
        study = self._study
        if study.slopes is None or self._differs != Verdict.CLEAR:
            return
        _, curve, strength = study.slopes.checks.values()
        if study.verdict(curve) == study.verdict(strength) == Verdict.CLEAR:
            yield (
                "The difference remains after allowing for a curved relation that all "
                f"groups share ({p_equals(curve)}), and for effects that are all "
                f"stronger in some groups than in others ({p_equals(strength)})."
            )
        if not np.isnan(strength) and study.verdict(strength) != Verdict.CLEAR:
            yield (
                "The groups may have the same pattern of effects, only stronger in "
                f"some than in others: {self._left_after(strength)}."
            )
        if not np.isnan(curve) and study.verdict(curve) != Verdict.CLEAR:
            yield Note(
                "The groups may lie on different parts of one curve: "
                f"{self._left_after(curve)}.",
                f"Try {slope_test.remedy_for_curve(self._data)}.",
            )

    def on_cross_prediction(self) -> Iterator[Remark]:
        cross = self._study.cross_prediction
        if cross is None:
            return
        judged = verdicts(cross.adjusted, self._alpha)
        tested = ~np.isnan(cross.slope)
        clear = judged == Verdict.CLEAR
        unproven = tested & (judged == Verdict.NONE)
        cases = {
            "follow the response in": clear & (cross.slope > 0),
            "run against the response in": clear & (cross.slope < 0),
            "show only a borderline relation to the response in": judged
            == Verdict.BORDERLINE,
            "show no clear relation to the response in": unproven,
        }
        said = [
            f"{case} {self._cross_predicted(which)}"
            for case, which in cases.items()
            if which.any()
        ]
        if said:
            yield f"Predictions learnt from the other groups {'; they '.join(said)}."
            if not cross.others_have_pattern[tested].any():
                yield "The groups have hardly any common pattern to learn."
            elif (blind := tested & ~clear & ~cross.others_have_pattern).any():
                yield (
                    f"For {self._named(blind)}, the other groups have hardly any "
                    "common pattern to learn."
                )
        yield from cross_prediction.cautions(self._data, cross)

    def on_refusals(self) -> Iterator[Remark]:
        """Name the parts that are missing. The first reason is usually that of all."""
        refusals = self._study.refusals
        if missing := [part for part in _PARTS if part in refusals]:
            yield f"These data give no {' and no '.join(_PARTS[p] for p in missing)}:"
            yield refusals[missing[0]]

    def on_effects(self) -> Iterator[Remark]:
        display = self._display
        partial = self._study.partial
        if display is None:
            return
        if partial is not None and display.evidence is not partial:
            yield from EffectSentences(
                Display(self._names, partial, self._alpha)
            ).on_effects()
        yield from EffectSentences(display).on_effects()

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
            yield from slope_test.doubts(data, study.slopes, self._alpha)
            yield from slope_test.on_leverage(data, study.slopes)
        if self._differs != Verdict.NONE or self._differing():
            narrow = on_narrow_response(data, variance.response_sd(study.estimate.fit))
            yield from (note.statement for note in narrow)
        held_out = HeldOutNotes(data, study.estimate)
        if better_alone := Note.joined(held_out.on_own_models(self._alpha)):
            yield better_alone.statement
        if study.slopes is not None:
            yield from slope_test.on_few_clusters(data, study.slopes, self._alpha)
        if study.effects is not None:
            yield from effects.doubts(self._names, study.effects.estimates)

    def _differing(self) -> str:
        """Name the clearest of the variables that the table reads as differing."""
        display = self._display
        if display is None:
            return ""
        judged = display.verdicts
        order = judged.clearest()
        differing = order[judged.readings[order] == DIFFERS]
        if not len(differing):
            return ""
        v = differing[judged.adjusted_differs[differing].argmin()]
        kind = (
            "effect" if display.evidence.kind == "partial" else "marginal association"
        )
        tested = p_equals(judged.adjusted_differs[v])
        text = f"the {kind} of {show(display.name(v))} (adjusted {tested})"
        return text + f" and of {len(differing) - 1:,} more" * (len(differing) > 1)

    def _left_after(self, pvalue: float) -> str:
        left = "only borderline" if self._study.verdict(pvalue) else "no"
        tested = p_equals(pvalue)
        return f"allowing for that leaves {left} evidence of a difference ({tested})"

    def _on_gain(self) -> Iterator[str]:
        q = self._study.held_out
        if q.added_lower[-1] < q.added_upper[-1]:
            added = (fixed(v[-1]) for v in (q.added, q.added_lower, q.added_upper))
            yield (
                "Letting the groups have slopes of their own changes Q-squared by "
                f"{with_interval(added)}."
            )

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
            said.append(f"the evidence is borderline for {self._named(borderline)}")
        if any(said):
            yield f"Of the groups, {'; '.join(filter(None, said))}."

    def _cross_predicted(self, which: Bools) -> str:
        """Name some groups, with the lowest of their slopes."""
        cross = self._study.cross_prediction
        assert cross is not None
        g = int(np.where(which, cross.slope, np.inf).argmin())
        values = cross.slope[g], *cross.bounds(self._alpha)[:, g]
        figure = (
            f"calibration slope {with_interval(fixed(value, 2) for value in values)}"
        )
        if which.sum() > 1:
            figure = f"lowest in {show(self._groups[g])}, {figure}"
        return f"{self._named(which)} ({figure})"

    def _named(self, which: Bools) -> str:
        """Name a few groups, and count many."""
        if which.all():
            return "every group"
        if which.sum() > NAMED:
            return f"{which.sum()} of the {len(which)} groups"
        return in_words(self._groups[which], NAMED)


_PARTS = {
    "slopes": "test of equal slopes",
    "cross_prediction": "cross-prediction",
    "partial": "partial effects",
    "marginal": "marginal effects",
}
