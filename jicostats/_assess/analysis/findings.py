"""What an analysis shows: one short finding for each question, and the notes.

A finding has at most two sentences before any advice, sixty words and one interval. The
user's names can be of any length, so each is worded in several ways, from the fullest
to one that names nothing, and the first that is short enough is taken.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from jicostats._assess.analysis.verdicts import Study
from jicostats._assess.cross_prediction import summary as cross_prediction
from jicostats._assess.effects import summary as effects
from jicostats._assess.effects.display import Display
from jicostats._assess.effects.pooling import DIFFERS
from jicostats._assess.effects.summary import NAMED, EffectSentences
from jicostats._assess.permutation import summary as permutation
from jicostats._assess.shared.verdicts import Verdict
from jicostats._assess.slope_test import summary as slope_test
from jicostats._base.messages import name_groups, name_or_count, show
from jicostats._base.note import Note, Remark
from jicostats._inference import variance
from jicostats._report.escaping import one_line
from jicostats._report.names import Names
from jicostats._report.notes import HeldOutNotes, on_narrow_response
from jicostats._report.tables import fixed, p_equals, with_interval
from jicostats._selection.fitting import covariate_problems
from jicostats._selection.qsquared import NEGLIGIBLE

_WORDS = 60
_CHARACTERS = 420  # That is about six lines of a summary.
_PARTS = {
    "slopes": "test of equal slopes",
    "cross_prediction": "cross-prediction",
    "partial": "partial effects",
    "marginal": "marginal effects",
}


def _is_short(wording: Remark) -> bool:
    text = one_line(wording)
    return len(text.split()) <= _WORDS and len(text) <= _CHARACTERS


def _first_short(wordings: Iterable[Remark]) -> Note:
    return Note.of(next(filter(_is_short, wordings), ""))


class Findings:
    """The findings of a study, and what else a reader must be told.

    Each method named ``_on_`` gives the wordings of one finding, or none.

    Attributes
    ----------
    displays : list of Display
        The effects of each kind, the leading one first.
    findings : list of Note
        Without a model that predicts, the effects are no more than leads.
    warnings, remarks : list of Note
        What the findings leave unsaid, the gravest first.
    """

    def __init__(self, names: Names, study: Study) -> None:
        self._data = names.data
        self._study = study
        self._alpha = study.alpha
        self._groups = names.data.design.groups
        self._held_out = HeldOutNotes(names.data, study.estimate)
        self._repeats: dict[Note, Note] = {}  # A wording, and the note that it holds.
        self._kind = Note()
        if study.slopes is not None and study.predicts != Verdict.NONE:
            self._kind = slope_test.kind_of_difference(
                names.data, study.slopes, study.alpha
            )
        self.displays = [Display(names, kind, study.alpha) for kind in study.kinds]
        caveats = [Note.of(caveat) for caveat in self._caveats()]
        subjects: list[Iterator[Remark]]
        if study.predicts == Verdict.NONE:
            subjects = [self._on_leads(), self._on_refusals()]
        else:
            shown = self.displays[:1] if study.kinds_agree else self.displays
            subjects = [
                self._on_slopes(),
                self._on_cross_prediction(),
                *map(self._on_effects, shown),
            ]
        subjects = [self._on_prediction(), *subjects, self._on_caveat(caveats)]
        self.findings = [note for note in map(_first_short, subjects) if note]
        self.warnings = self._unsaid([*caveats, *self._limits()])
        self.remarks = self._unsaid(self._remarks())

    def _unsaid(self, remarks: Iterable[Remark]) -> list[Note]:
        said = [self._repeats.get(finding) for finding in self.findings]
        notes = dict.fromkeys(map(Note.of, remarks))
        return [note for note in notes if note not in said]

    def _quoted(self, introduction: str, note: Note) -> Iterator[Note]:
        """Word a part's note as a finding: whole or by its opening, and less advice."""
        quoted = note.opening or note
        wording = Note.joined([f"{introduction}:", quoted])
        if quoted == note:
            self._repeats[wording] = note
        yield wording
        yield replace(wording, advice="")

    def _on_prediction(self) -> Iterator[str]:
        study = self._study
        q = study.held_out
        figure = fixed(q.total[-1], 2)
        if q.total_lower[-1] < q.total_upper[-1]:
            ends = ", ".join(
                fixed(end[-1], 2) for end in (q.total_lower, q.total_upper)
            )
            figure += f", with the {100 * (1 - self._alpha):g}% interval [{ends}]"
        if study.permutations is not None:
            tested = p_equals(study.permutations.pvalue)
            figure += f", and the permutation test gives {tested}"
        claim = permutation.claim(self._data, study.predicts)
        text = f"{claim}: Q-squared on held-out rows is {figure}."
        worse = (q.total_upper[:-1] < 0) & (q.total[:-1] < -NEGLIGIBLE)
        if study.predicts != Verdict.NONE and worse.any():
            for most in (NAMED, 0):
                where = name_or_count(list(self._groups[worse]), len(worse), most)
                yield f"{text} In {where} it predicts worse than the group's own mean."
        yield text

    def _on_leads(self) -> Iterator[str]:
        text = "So nothing is concluded about groups or predictors."
        for display in self.displays[:1]:
            yield from (f"{text} {lead}" for lead in EffectSentences(display).leads())
        yield text

    def _on_slopes(self) -> Iterator[str]:
        """Give the verdict of the test of all slopes, unless one effect shows more."""
        study = self._study
        of_all = np.nan if study.slopes is None else study.slopes.overall
        if study.least_difference and study.slopes_differ > study.verdict(of_all):
            yield from self._on_one_slope(*study.least_difference, of_all)
        elif study.slopes is not None:
            kind = str(self._kind.opening or self._kind)
            yield from slope_test.wordings(self._data, study.slopes, self._alpha, kind)

    def _on_one_slope(self, v: int, pvalue: float, of_all: float) -> Iterator[str]:
        opening = slope_test.claim(self._study.slopes_differ)
        (display,) = (d for d in self.displays if d.estimates is self._study.partial)
        together = ""
        if not np.isnan(of_all):
            together = f"The test of all slopes together gives {p_equals(of_all)}."
        for name in (show(display.name(v)), "one predictor"):
            yield (
                f"{opening}, most clearly in the effect of {name} (adjusted "
                f"{p_equals(pvalue)}). {together}"
            )

    def _on_cross_prediction(self) -> Iterator[Remark]:
        cross = self._study.cross_prediction
        if cross is None:
            yield from self._on_refusals()
            return
        for most in (NAMED, 0):
            said = list(cross_prediction.finding(self._data, cross, self._alpha, most))
            if len(said) == 1 and not cross.others_have_pattern.any():
                said.append("The groups have hardly any common pattern to learn.")
            yield Note.joined(said)

    def _on_refusals(self) -> Iterator[Remark]:
        """Name the parts that are missing. The first reason is usually that of all."""
        refusals = self._study.refusals
        if missing := [part for part in _PARTS if part in refusals]:
            text = f"These data give no {' and no '.join(_PARTS[p] for p in missing)}"
            yield from self._quoted(text, Note(refusals[missing[0]]))
            yield f"{text}, for the reason in the notes."

    def _on_effects(self, display: Display) -> Iterator[str]:
        differ = self._study.slopes_differ == Verdict.CLEAR
        return EffectSentences(display).wordings(differ, self._study.kinds_agree)

    def _on_caveat(self, caveats: list[Note]) -> Iterator[Remark]:
        """Give the gravest caveat, or its opening if the notes must give the whole."""
        for caveat in caveats[:1]:
            yield from self._quoted("Caveat", caveat)
            yield "Caveat: read the first of the notes before you rely on this."

    def _caveats(self) -> Iterator[Remark]:
        """Give the reasons to doubt a finding, the gravest first."""
        data = self._data
        study = self._study
        yield from (note for note in data.notes if note.kind == "caveat")
        yield from covariate_problems(data, study.estimate.fit.scaling)
        if study.predicts == Verdict.NONE:
            return
        if study.slopes is not None:
            yield from slope_test.doubts(data, study.slopes, self._alpha)
            yield from slope_test.on_leverage(data, study.slopes)
        if study.slopes_differ != Verdict.NONE or any(map(_differs, self.displays[:1])):
            narrow = on_narrow_response(data, variance.response_sd(study.estimate.fit))
            yield from (note.statement for note in narrow)
        if better_alone := Note.joined(self._held_out.on_own_models(self._alpha)):
            yield better_alone
        if study.predicts == Verdict.CLEAR and len(self._groups) > 1:
            yield from self._held_out.on_pooling()
        if study.slopes is not None:
            yield from slope_test.on_few_clusters(data, study.slopes, self._alpha)
        for display in self.displays[:1]:
            yield from effects.doubts(display.names, display.estimates)

    def _limits(self) -> Iterator[Remark]:
        """Give all else that the parts warn of, and what they do not cover."""
        data = self._data
        study = self._study
        yield from study.refusals.values()
        if study.slopes is not None:
            yield from slope_test.untested(data, study.slopes)
            yield from slope_test.doubts(data, study.slopes, self._alpha)
        if (cross := study.cross_prediction) is not None:
            yield from cross_prediction.cautions(data, cross)
            if study.predicts != Verdict.NONE:
                yield from cross_prediction.on_lack_of_pattern(data, cross)
        if (unscored := np.isnan(study.held_out.total[:-1])).any():
            yield (
                f"There is no Q-squared for {name_groups(self._groups[unscored])}, "
                "where the rows are too few or the response does not vary."
            )
        scopes = [list(EffectSentences(one).on_scope()) for one in self.displays]
        for display, scope in zip(self.displays, scopes, strict=True):
            for text in scope:
                if all(text in other for other in scopes):
                    yield text
                else:
                    yield f"{display.estimates.kind.capitalize()} slopes: {text}"
        for display in self.displays:
            is_marginal = display.estimates.kind == "marginal"
            if is_marginal and _differs(display) and not study.kinds_agree:
                yield (
                    "An association can differ merely because the predictors' "
                    "correlations do, so it does not show that slopes differ."
                )
            if _finds(display):
                yield from effects.on_borrowing(data, display.estimates)
            yield from effects.doubts(display.names, display.estimates)

    def _remarks(self) -> Iterator[Remark]:
        """Give the figures and the advice for which the findings have no room."""
        study = self._study
        q = study.held_out
        concludes = study.predicts != Verdict.NONE
        if self._kind.opening:
            yield self._kind
        if concludes and study.slopes_differ and q.added_lower[-1] < q.added_upper[-1]:
            added = (fixed(v[-1]) for v in (q.added, q.added_lower, q.added_upper))
            yield (
                "Letting the groups have slopes of their own changes Q-squared by "
                f"{with_interval(added)}."
            )
        for display in self.displays:
            if not _finds(display):
                yield from effects.on_borrowing(self._data, display.estimates)
        if study.kinds_agree and _finds(self.displays[0]):
            yield "Partial and marginal slopes agree in every reading."


def _finds(display: Display) -> bool:
    return bool(display.verdicts.found[: display.verdicts.n_predictors].any())


def _differs(display: Display) -> bool:
    return DIFFERS in display.verdicts.readings[: display.verdicts.n_predictors]
