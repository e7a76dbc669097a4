"""What an analysis shows, in a few plain sentences: one finding for each question."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from jicostats._base.arrays import Bools, Ints
from jicostats._base.messages import series, show
from jicostats._formula.terms import LEFT_OUT_BY_DOT
from jicostats._inference import variance
from jicostats._inference.analysis import Study, Verdict, verdicts
from jicostats._inference.effects.evidence import (
    DIFFERS,
    NO_EVIDENCE,
    OVERALL_ONLY,
    SHARED,
    EffectEvidence,
)
from jicostats._report import effects, slope_test
from jicostats._report.escaping import one_line, without_code
from jicostats._report.held_out import HeldOutNotes
from jicostats._report.split import baseline, on_spread
from jicostats._report.tables import fixed, number, pvalue
from jicostats._selection.fitting import covariate_problems
from jicostats._sources.data import Data

_NAMED = 3  # A sentence names at most so many groups or predictors.
_DEPARTING = 5  # The same for the groups that depart.
_BORDERLINE = "The evidence is borderline"


def findings(data: Data, study: Study) -> list[str]:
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
    texts = [" ".join(sentences) for sentences in [*subjects, writer.on_caveat()]]
    return [text for text in texts if text]


class _Writer:
    """Each method named ``on_`` gives the sentences of one finding, or none."""

    def __init__(self, data: Data, study: Study) -> None:
        self._data, self._study, self._alpha = data, study, study.alpha
        self._groups, self._terms = data.design.groups, data.design.terms

    def on_prediction(self) -> Iterator[str]:
        study, q, means = self._study, self._study.held_out, baseline(self._data)
        figure = f"Q-squared on held-out rows is {fixed(q.total[-1], 2)}"
        if q.total_lower[-1] < q.total_upper[-1]:
            ends = (fixed(end[-1], 2) for end in (q.total_lower, q.total_upper))
            figure += (
                f", with the {100 * (1 - self._alpha):g}% interval {_bracket(ends)}"
            )
        if study.permutations is not None:
            figure += (
                f", and the permutation test gives {_p(study.permutations.pvalue)}"
            )
        opening = {
            Verdict.CLEAR: "The model predicts",
            Verdict.BORDERLINE: f"{_BORDERLINE} that the model predicts",
            Verdict.NONE: "There is no evidence that the model predicts",
        }[study.predicts]
        yield f"{opening} better than the {means}: {figure}."
        if "permutations" in study.refusals:
            yield study.refusals["permutations"]

    def on_leads(self) -> Iterator[str]:
        yield (
            "So nothing is concluded about groups or predictors. Whatever stands out "
            "in the tables is a lead for a larger study."
        )

    def on_difference(self) -> Iterator[str]:
        study, test = self._study, self._study.slopes
        j, p_of_one = study.clearest_difference
        grounds = []
        if test is not None and not np.isnan(test.overall):
            grounds.append(f"{_p(test.overall)} over all predictors")
        if p_of_one <= self._alpha:
            grounds.append(f"{_p(p_of_one)} for {show(self._terms[j])}")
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
            yield f"The groups' own parts add {_estimate(added)} to Q-squared."

    def on_kind(self) -> Iterator[str]:
        study, test = self._study, self._study.slopes
        if test is None or study.verdict(test.overall) != Verdict.CLEAR:
            return
        _, curve, strength = test.checks.values()
        causes = {
            "one curved law for all groups": curve,
            "one pattern at a strength for each group": strength,
        }
        said = {
            f"{cause} ({_p(p)})": study.verdict(p)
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
            yield f"The pattern itself differs: it is neither {' nor '.join(said)}."
        if curve == curve and study.verdict(curve) != Verdict.CLEAR:
            yield f"Try {slope_test.remedy_for_curve(self._data)}."

    def on_cross_prediction(self) -> Iterator[str]:
        cross = self._study.cross_prediction
        if cross is None or np.isnan(cross.slope).all():
            return
        judged, tested = verdicts(cross.adjusted, self._alpha), ~np.isnan(cross.slope)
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
        if (unproven := tested & (judged == Verdict.NONE)).any():
            said.append(f"is not shown to hold in {self._cross_predicted(unproven)}")
        yield f"The pattern learnt in the other groups {'; it '.join(said)}."
        if not cross.others_have_pattern[tested & ~clear].all():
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
        order = evidence.clearest(self._alpha)
        readings = evidence.readings(self._alpha)[order]
        if evidence.kind == "marginal":
            yield from self._on_marginal_effects(evidence)
            return
        if not (found := readings != NO_EVIDENCE).any():
            yield "No predictor has a clear effect with the others held fixed."
            return
        verb = "has" if found.sum() == 1 else "have"
        yield (
            f"With the others held fixed, {found.sum():,} of {len(order):,} predictors "
            f"{verb} a clear effect."
        )
        if len(terms := order[readings == DIFFERS]):
            ends = self._furthest_apart(evidence, terms[0])
            yield f"It differs by group for {self._listed(terms, ends)}."
        openings = {
            SHARED: "It is shared, as far as these data can tell, for",
            OVERALL_ONLY: "It rests on one group for",
        }
        if len(self._groups) == 1:
            openings[OVERALL_ONLY] = "It is clearest for"
        for reading, opening in openings.items():
            if len(terms := order[readings == reading]):
                slope = self._slope(evidence, terms[0])
                yield f"{opening} {self._listed(terms, f'slope {slope}')}."

    def on_caveat(self) -> Iterator[str]:
        """Give the gravest caveat. The summaries of the parts have the others."""
        for text in self._caveats():
            yield f"Caveat: {text}"
            return

    def _caveats(self) -> Iterator[str]:
        data, study = self._data, self._study
        if warned := [
            note for note in data.notes if not note.endswith(LEFT_OUT_BY_DOT)
        ]:
            more = " For further warnings, see .fit.summary()." * (len(warned) > 1)
            yield one_line(warned[0]) + more
        yield from covariate_problems(data, study.estimate.fit.scaling)
        if study.predicts == Verdict.NONE:
            return
        if study.slopes is not None:
            yield from slope_test.doubts(data, study.slopes)
        if study.differs != Verdict.NONE:
            spread = on_spread(data, variance.response_sd(study.estimate.fit))
            yield from map(without_code, spread)
        if better_alone := " ".join(HeldOutNotes(data, study.estimate).on_own_models()):
            yield without_code(better_alone)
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

    def _on_marginal_effects(self, evidence: EffectEvidence) -> Iterator[str]:
        """Their differences are left out: unequal correlations alone can make them."""
        p = evidence.n_predictors
        order = np.argsort(evidence.pvalue[:p, -1], kind="stable")
        clear = order[evidence.adjusted[order] <= self._alpha]
        if not len(clear):
            yield "No single predictor has a clear effect on average over the groups."
            return
        if self._study.partial is not None:
            yield "No predictor's effect can be told from those of the others."
        verb = "goes" if len(clear) == 1 else "go"
        yield (
            f"Taken one at a time, {len(clear):,} of {p:,} {verb} with the response, "
            f"most clearly {show(self._terms[clear[0]])} "
            f"(slope {self._slope(evidence, clear[0])})."
        )

    def _cross_predicted(self, which: Bools) -> str:
        """Name some groups, with the lowest of their slopes."""
        cross = self._study.cross_prediction
        assert cross is not None
        g = int(np.where(which, cross.slope, np.inf).argmin())
        values = cross.slope[g], *cross.bounds(self._alpha)[:, g]
        figure = f"slope {_estimate(fixed(value, 2) for value in values)}"
        if which.sum() > 1:
            figure = f"lowest in {show(self._groups[g])}, {figure}"
        return f"{self._named(which)} ({figure})"

    def _named(self, which: Bools) -> str:
        """Name a few groups, and count many."""
        if which.all():
            return "every group"
        if which.sum() > _NAMED:
            return f"{which.sum()} groups"
        return series(map(show, self._groups[which]))

    def _listed(self, terms: Ints, figure: str) -> str:
        """Name some predictors, and give the first its figure."""
        first, *others = map(show, self._terms[terms])
        if len(terms) > _NAMED:
            others = [f"{len(others):,} more"]
        return series([f"{first} ({figure})", *others])

    def _slope(self, evidence: EffectEvidence, j: int, g: int = -1) -> str:
        """Write a predictor's slope in one group, or overall."""
        values = evidence.slope[j, g], *evidence.bounds(self._alpha)[:, j, g]
        return _estimate(number(value, 3) for value in values)

    def _furthest_apart(self, evidence: EffectEvidence, j: int) -> str:
        """Write its slopes in the two groups whose intervals are furthest apart."""
        lower, upper = evidence.bounds(self._alpha)[:, j, :-1]
        low = int(np.nanargmin(upper))
        high = int(np.nanargmax(np.where(np.arange(len(lower)) == low, np.nan, lower)))
        return "slope " + " against ".join(
            f"{self._slope(evidence, j, g)} in {show(self._groups[g])}"
            for g in (low, high)
        )


_PARTS = {
    "slopes": "test of equal slopes",
    "cross_prediction": "cross-prediction",
    "partial": "partial effects",
    "marginal": "marginal effects",
}


def _p(value: float) -> str:
    text = pvalue(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def _bracket(ends: Iterable[str]) -> str:
    return f"[{', '.join(ends)}]"


def _estimate(figures: Iterable[str]) -> str:
    """Write a value, and then the two ends of its interval."""
    value, *ends = figures
    return f"{value} {_bracket(ends)}"
