"""The notes under the summary of a fit.

They are about this fit alone, one to a subject and the gravest first. What is true of
every fit stands in the manual.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._base.messages import listing, name_groups
from jicostats._base.note import Note, Remark
from jicostats._inference import variance
from jicostats._inference.identifiability import Condition
from jicostats._report.tables import fixed, number
from jicostats._selection.estimate import Estimate
from jicostats._selection.fitting import covariate_problems
from jicostats._selection.qsquared import (
    NEGLIGIBLE,
    better_alone,
    joint_share_range,
    qsquared,
)
from jicostats._selection.scores import CLEARLY, QSQUARED
from jicostats._selection.tuning import Tuning
from jicostats._sources.data import Data

# Two values for the joint part's share tell different stories beyond this gap.
_APART = 0.3
# While own parts add less than this share of Q², most of it is shared in any case.
_MATERIAL = 0.15
# The overall Q² is not typical of the groups if it is this far from their mean.
_UNTYPICAL = 0.1
# A kind of model is the settled choice if it wins this share of the repeats.
_SETTLED = 0.8
# The groups' ranges are unequal if one's standard deviation is so many times another's.
_UNEQUAL = 3
# The parts of each of `KINDS`.
_PARTS = ("neither part", "only a joint part", "only individual parts", "both parts")
_NAMED = 5  # A sentence names at most so many groups.


def of_fit(data: Data, estimate: Estimate, conditions: list[Condition]) -> list[Remark]:
    """List the notes of a fit's summary."""
    failed = [condition for condition in conditions if not condition.passed]
    remarks = [condition.note for condition in conditions if condition.passed]
    subjects: list[Iterable[Remark]] = [
        _on_shortfalls(data, estimate),
        on_conditions(failed),
        *_findings(data, estimate, remarks),
        *_on_search(data, estimate),
        _on_treatment(data, estimate),
    ]
    return [*data.notes, *_joined(subjects)]


def of_tuning(data: Data, estimate: Estimate) -> list[Remark]:
    """List the notes of the summary of a search."""
    assert estimate.tuning is not None
    count = len(estimate.tuning.mse)
    choice = Note(
        f"Of {count} candidates, {_folds(data, estimate)} chose "
        f"{estimate.method.choice_rule(estimate)}. The same folds gave the held-out "
        "figures, so they are optimistic.",
        "For fresh splits, use model.compare().",
    )
    subjects = [*_findings(data, estimate, []), [choice] if count > 1 else []]
    return _joined([*subjects, *_on_search(data, estimate)])


def on_conditions(conditions: list[Condition]) -> list[Remark]:
    """Say what is to be done about the conditions for a unique split, if anything."""
    return [
        Note.joined(
            [f"Condition '{c.name}' {'holds' if c.passed else 'fails'}.", c.note]
        )
        for c in conditions
        if c.note
    ]


def _joined(subjects: Iterable[Iterable[Remark]]) -> list[Remark]:
    """Make one note of the sentences on each subject that has any."""
    return [note for note in map(Note.joined, subjects) if note]


def _findings(
    data: Data, estimate: Estimate, remarks: Sequence[Remark]
) -> list[Iterable[Remark]]:
    """Say whether the fit predicts, whom it serves badly, and how to read its parts.

    ``remarks`` are further sentences on the parts.
    """
    parts = [*remarks, *estimate.method.notes_on_split(estimate)]
    if estimate.tuning is None:
        return [parts]
    if estimate.tuning.qsquared is None:
        return [[f"The held-out MSE comes from {_folds(data, estimate)}."], parts]
    held_out = HeldOutNotes(data, estimate)
    if not held_out.predicts:
        return [held_out.on_prediction(), held_out.on_groups(), parts]
    narrow = on_narrow_response(data, variance.response_sd(estimate.fit))
    has_own_parts = estimate.fit.slopes.individual.any()
    caveats = [narrow if has_own_parts else (), held_out.on_groups()]
    if doubts := list(held_out.on_split()):
        return [*caveats, [*doubts, *parts], held_out.on_prediction()]
    return [*caveats, held_out.on_prediction(), parts]


def _on_shortfalls(data: Data, estimate: Estimate) -> Iterator[Remark]:
    """Report whatever the fit could not do."""
    yield from estimate.method.notes_on_fit(data, estimate)
    design = data.design
    scaling = estimate.fit.scaling
    if scaling.constant.any():
        names = listing(design.terms[scaling.constant])
        given = ", given the covariates" if len(design.covariates) else ""
        yield f"Constant within every group{given}, and so without effect: {names}."
    yield from covariate_problems(data, scaling)


def _on_search(data: Data, estimate: Estimate) -> list[Iterable[Remark]]:
    """Say how steady the choice was, and what follows from it, if there was one."""
    if estimate.tuning is None:
        return []
    on_choice = estimate.method.notes_on_choice(data, estimate)
    return [_on_repeats(estimate.tuning), on_choice]


def _on_treatment(data: Data, estimate: Estimate) -> Iterator[str]:
    """Report the options that change the meaning of the tables."""
    if len(covariates := data.design.covariates):
        yield (
            f"Each group was adjusted for {listing(covariates)}. R-squared in groups, "
            "Q-squared and the shares are of what these covariates leave."
        )
    if data.scale in ("within", "group") and estimate.fit.slopes.total.any():
        yield (
            "Joint slopes are means over the groups. The overall R2 and shares in the "
            "table pool the groups after scaling; the other overall figures do not."
        )


def baseline(data: Data) -> str:
    """Name what predicts the response when the predictors are not used."""
    if len(data.design.covariates):
        return "group means and covariates"
    return "group means"


def on_narrow_response(data: Data, sd: Floats) -> Iterator[Note]:
    """Warn that a narrow range of the response can pass for a weaker effect."""
    (usable,) = np.nonzero(~np.isnan(sd))
    if not data.center or not len(usable):
        return
    sd = sd[usable]
    if sd.max() > _UNEQUAL * sd.min():
        low, high = (
            name_groups([data.design.groups[usable[i]]])
            for i in (sd.argmin(), sd.argmax())
        )
        yield Note(
            f"The response's standard deviation runs from {number(sd.min(), 2)} in "
            f"{low} to {number(sd.max(), 2)} in {high}. A group that was sampled from "
            "a narrow range of the response has flatter slopes for that reason alone.",
            "To learn whether the slopes differ in more than strength, see "
            "model.test_slopes().checks.",
        )


def _folds(data: Data, estimate: Estimate) -> str:
    """Describe the cross-validation of a tuned fit."""
    assert estimate.tuning is not None
    text = f"{estimate.tuning.n_folds}-fold cross-validation"
    if (repeats := estimate.tuning.n_repeats) > 1:
        text = f"{repeats} repeats of {text}"
    if estimate.own_folds is not None:
        return f"{text} on the folds given"
    if data.clustered:
        return f"{text} that keeps clusters whole"
    return text


def _on_repeats(tuning: Tuning) -> Iterator[str]:
    """Say how often each kind of model won, if the folds were repeated."""
    if tuning.wins is None or not tuning.search.free:
        return
    won = [
        f"{_PARTS[kind]} in {tuning.wins[kind]}"
        for kind in np.argsort(-tuning.wins, kind="stable")
        if tuning.wins[kind]
    ]
    yield f"Of the {tuning.n_repeats} repeats, the winner had {', '.join(won)}."
    if tuning.wins.max() < _SETTLED * tuning.n_repeats:
        yield "So these data do not settle which parts the model has."


class HeldOutNotes:
    """The sentences on a fit whose tuning kept Q².

    Each method named ``on_`` gives those of one note, or none if there is no occasion.
    """

    def __init__(self, data: Data, estimate: Estimate) -> None:
        assert estimate.tuning is not None
        self._data = data
        self._estimate = estimate
        self._tuning = estimate.tuning
        self._groups = data.design.groups
        self._q = qsquared(estimate.tuning)

    @property
    def predicts(self) -> bool:
        """Whether the model clearly beats the groups' means."""
        return self._is_clear("total")

    def on_prediction(self) -> Iterator[Remark]:
        """Give the overall Q², and what the own parts contribute to it."""
        data = self._data
        total = self._q.total[-1]
        figure = f"{fixed(total)}{self._interval('total', '95% interval ')}"
        reached = f"Q-squared is {figure} in {_folds(data, self._estimate)}."
        if self.predicts:
            yield reached
            if len(self._groups) > 1:
                yield from self.on_pooling()
                yield from self._on_added()
        elif total >= NEGLIGIBLE:
            yield Note(
                f"The model may predict no better than the {baseline(data)} do: "
                f"{reached} Read its slopes with caution.",
                "To settle whether it predicts, use model.permutation_test().",
            )
        else:
            yield (
                f"The model predicts held-out rows no better than the {baseline(data)} "
                f"do: {reached}"
            )
            if self._estimate.fit.slopes.total.any():
                yield "Do not interpret its slopes or shares."
            yield Note(
                advice="One outlying row can cause this: see plot_diagnostics()."
            )

    def on_own_models(self, alpha: float = 0.05) -> Iterator[Remark]:
        """Name the groups that a model of their own would predict much better."""
        q = self._q
        groups = self._groups
        if len(groups) > 1 and len(better := better_alone(self._tuning, alpha)):
            first = better[0]
            ratio = (1 - q.own_only[first]) / (1 - q.total[first])
            who = name_groups([groups[first]])
            yield (
                f"{who[0].upper()}{who[1:]} is predicted much better by a model of its "
                f"own, with {ratio:.0%} of this fit's squared error (Q-squared "
                f"{fixed(q.own_only[first])} against {fixed(q.total[first])})."
            )
            if len(better) > 1:
                verb = "is" if len(better) == 2 else "are"
                yield f"So {verb} {name_groups(groups[better[1:]], _NAMED)}."
            yield Note(
                advice="See own_only in cv.summary_frame(), and fit such a group by "
                "itself."
            )

    def on_groups(self) -> Iterator[Remark]:
        """Name the groups that this fit serves badly."""
        q = self._q
        groups = self._groups
        if len(groups) == 1:
            return
        yield from self.on_own_models()
        if self.predicts and (worse := q.total[:-1] < -NEGLIGIBLE).any():
            yield (
                f"In {worse.sum()} of {len(groups)} groups the model predicts worse "
                f"than the group's mean does: {name_groups(groups[worse], _NAMED)}."
            )
            if (q.total_upper[:-1][worse] >= 0).all():
                yield "The shortfall is within noise."

    def on_split(self) -> Iterator[Remark]:
        """Say so if the parts of a fit that predicts cannot be taken at face value."""
        if len(self._groups) == 1:
            return
        q = self._q
        estimate = self._estimate
        joint, individual, _ = variance.response_parts(estimate.fit).sum(axis=0)
        fitted, held_out = np.clip(
            [joint / (joint + individual or np.nan), q.joint_only[-1] / q.total[-1]],
            0,
            1,
        )
        least, most = joint_share_range(self._tuning)
        matters = q.total[-1] - q.joint_only[-1] > _MATERIAL * q.total[-1]
        if matters and most - least > _APART:
            yield (
                "The data do not settle the split: among the candidates within one "
                "standard error of this one, the joint part reaches from "
                f"{least:.0%} to {most:.0%} of the Q-squared. Draw no conclusion from "
                "the fitted shares."
            )
        elif abs(fitted - held_out) > _APART:
            yield (
                "The fitted shares contradict the held-out rows: the joint part has "
                f"{fitted:.0%} of what the fit explains, yet shared slopes alone reach "
                f"{held_out:.0%} of its Q-squared. Do not read the fitted parts as "
                "shared and specific effects."
            )
            yield Note(advice=estimate.method.advice_for_unsteady_split)

    def _on_added(self) -> Iterator[Remark]:
        q = self._q
        estimate = self._estimate
        shared = f"Shared slopes alone reach {fixed(q.joint_only[-1])}"
        if not estimate.fit.slopes.individual.any():
            yield f"{shared}, and this fit gives no group a part of its own."
            if interval := self._interval("added"):
                yield (
                    "The best candidate with such parts would add "
                    f"{fixed(q.added[-1])}{interval}."
                )
        else:
            is_clear = self._is_clear("added") or q.added_upper[-1] < 0
            noise = "" if is_clear else ", which is within noise"
            if not is_clear and np.isnan(q.added_upper[-1]):
                noise = ", which the rows are too few to tell from noise"
            yield (
                f"{shared}, and the groups' own parts add {fixed(q.added[-1])}"
                f"{self._interval('added')}{noise}."
            )
        is_used = self._tuning.candidates.individual[self._tuning.best]
        if is_used and q.added[-1] >= NEGLIGIBLE and self._is_clear("added"):
            yield from estimate.method.notes_on_gain(estimate)
        yield Note(
            advice="To learn whether the slopes differ, use model.test_slopes()."
        )

    def on_pooling(self) -> Iterator[str]:
        """Say so if the overall Q² is not that of the typical row's group."""
        totals = self._q.total[:-1]
        weight = self._estimate.fit.scaling.weight
        scored = ~np.isnan(totals)
        mean = np.average(totals[scored], weights=weight[scored])
        if abs(mean - self._q.total[-1]) > _UNTYPICAL:
            yield (
                "The overall Q-squared gives most weight to the groups in which the "
                "response varies most. Weighted by their rows, the groups average "
                f"{fixed(mean)}."
            )

    def _interval(self, name: str, label: str = "") -> str:
        """Write the overall interval in brackets, if it has two different ends."""
        lower, upper = (getattr(self._q, f"{name}_{e}")[-1] for e in ("lower", "upper"))
        return f" ({label}{fixed(lower)} to {fixed(upper)})" if lower < upper else ""

    def _is_clear(self, name: str) -> bool:
        """Tell whether the overall ``total`` or ``added`` is clearly above 0."""
        lower = getattr(self._q, f"{name}_lower")[-1]
        if self._tuning.precision is None:  # Format 2 has only a standard error.
            assert self._tuning.qsquared is not None
            overall = dict(zip(QSQUARED, self._tuning.qsquared[-1], strict=True))
            lower = overall[name] - CLEARLY * np.nan_to_num(overall[f"{name}_se"])
        return bool(lower > 0)
