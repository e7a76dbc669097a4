"""The estimated effects in words and tables, with one verdict for each variable."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from jicostats._assess.effects.contrasts import Profile
from jicostats._assess.effects.display import MANY_GROUPS, Display, Shown
from jicostats._assess.effects.estimate import EffectEstimates
from jicostats._assess.effects.meta_analysis import MetaAnalysis
from jicostats._assess.effects.pooling import (
    DIFFERS,
    NOT_TESTED,
    OVERALL_ONLY,
    SHARED,
    Estimates,
)
from jicostats._assess.effects.regression import (
    FEWEST_UNUSUAL,
    ROWS_PER_COEFFICIENT,
    Reason,
)
from jicostats._assess.shared.groups import FEWEST_UNITS
from jicostats._base.arrays import Bools, Ints
from jicostats._base.messages import (
    counted,
    in_words,
    listing,
    name_groups,
    series,
    show,
)
from jicostats._base.note import Note, Remark
from jicostats._core.linalg import TINY
from jicostats._design import meaning
from jicostats._report.names import Names
from jicostats._report.notes import on_narrow_response
from jicostats._report.summary import overview
from jicostats._report.tables import (
    Report,
    ReportTable,
    interval_ends,
    number,
    pvalue,
    with_interval,
)
from jicostats._sources.data import Data

# The table by group has about this many rows, and at most so many groups for a line.
_GROUP_ROWS = 24
_GROUPS_PER_LINE = 8
_LINES = 8  # At most so many of a variable's levels or columns are listed.
_QUESTIONS = {
    "partial": "A partial slope is a predictor's effect with all other predictors held "
    "fixed.",
    "marginal": "A marginal slope is a predictor's association with the response, "
    "whatever the other predictors do. It can differ between groups merely because "
    "the predictors' correlations do.",
}
_OTHER_KIND = {
    "partial": "Correlated predictors can predict well though none stands out from the "
    "rest. To see which go with the response at all, use kind='marginal'.",
    "marginal": "Predictors can hide each other's effects. To hold the others fixed, "
    "use kind='partial'.",
}
NAMED = 3  # A sentence names at most so many groups or predictors.
_TRIED = 5  # So many of the variables that differ are searched for two groups that do.


def summarise_effects(display: Display, top: int) -> Report:
    """Tabulate the clearest predictors and the covariates, overall and by group."""
    data = display.names.data
    estimates = display.estimates
    errors = "model-based"
    if data.has_rows:
        errors = "cluster-robust" if data.clustered else "robust"
    facts = {
        "Slopes:": estimates.kind,
        "Standard errors:": errors,
        "Correction:": estimates.correction,
    }
    p = display.verdicts.n_predictors
    predictors = display.verdicts.clearest()[:top]
    covariates = np.arange(p, len(estimates.variables))
    listed = np.append(predictors, covariates)
    is_predictor = estimates.variables.is_predictor
    n_variables = int(is_predictor.sum())
    title = (
        f"Clearest predictors ({is_predictor[predictors].sum()} of {n_variables}), "
        "over all groups"
    )
    sites_table = _between_sites(display, listed)
    tables = [
        overview("Effects", data, int(estimates.sizes.sum()), facts, n_variables),
        overall_table(title, display, predictors),
        overall_table("Covariates, over all groups", display, covariates),
        _by_group(display, listed),
        sites_table,
    ]
    notes = [
        *data.notes,
        _QUESTIONS[estimates.kind],
        *_findings(display),
        *on_lines(display, listed),
        *on_borrowing(data, estimates),
        *_on_stratum(data, estimates),
        *cautions(display.names, estimates),
        *_other_missing(data, estimates),
    ]
    if sites_table.rows:
        notes.append(
            "The last table takes the groups as a sample. Tau is the standard "
            "deviation of their true slopes, and I2 its share of the variance. The "
            "prediction interval is for the slope in a new group."
        )
    if not data.has_rows:
        notes.append(
            "Moments give only model-based errors. They assume independent rows, and "
            "equal noise within a group. Robust errors need the rows."
        )
    if data.scale in ("within", "group") and len(data.design.groups) > 1:
        notes.append(
            "Slopes are compared in the units of the data, not in each group's scale."
        )
    return Report([table for table in tables if table.rows], notes)


def overall_table(title: str, display: Display, variables: Ints) -> ReportTable:
    """Tabulate each variable's verdict, with its mean slope or its lines beneath it."""
    verdicts = display.verdicts
    rows = []
    for v in variables:
        shown = display.variable(v)
        means = shown.estimates.with_bounds(display.alpha)[..., -1]
        figures = [[number(x, 3) for x in line] for line in means.T]
        tests = [pvalue(verdicts.adjusted[v]), pvalue(verdicts.adjusted_differs[v])]
        if shown.is_one_line:
            rows.append([shown.lines[0], *figures[0], *tests, verdicts.readings[v]])
            continue
        rows.append([shown.heading, "", "", "", *tests, verdicts.readings[v]])
        for line, cells in zip(shown.lines[:_LINES], figures, strict=False):
            rows.append([f"  {line}", *cells, "", "", ""])
        if (more := len(shown.lines) - _LINES) > 0:
            rows.append([f"  and {more} more", *[""] * 6])
    header = ["Term", "Slope", *interval_ends(display.alpha), "Adj. p,\nslope"]
    return ReportTable(title, [*header, "Adj. p,\ndiffers", "Reading"], rows)


def on_lines(display: Display, variables: Iterable[int]) -> Iterator[str]:
    """Say how to read the lines of any factors, curves and interactions."""
    shown = [display.variable(v) for v in variables]
    said = []
    if any(one.shape in ("levels", "curve") for one in shown):
        said.append(
            "A factor or a curve has one verdict. The lines beneath it give the change "
            "in the response from the level or value in brackets."
        )
    if held := {name: value for one in shown for name, value in one.held.items()}:
        said.append(
            "A variable has one verdict together with its interactions. The slopes "
            f"beneath it hold with {display.held(held)}."
        )
    if said:
        yield " ".join(said)


def on_borrowing(data: Data, estimates: EffectEstimates) -> Iterator[str]:
    """Name the groups whose slopes are borrowed."""
    borrows = estimates.borrows
    if borrows.any():
        who = name_groups(data.design.groups[borrows], 6)
        if borrows.all():
            who = "all groups"
        yield (
            f"The slopes of {who} are borrowed: a mixed model holds the other "
            "predictors fixed, with the rows of all groups. Borrowed slopes resemble "
            "each other by construction, so their agreement is weak evidence."
        )


def _on_stratum(data: Data, estimates: EffectEstimates) -> Iterator[str]:
    if (small := estimates.in_stratum).any():
        yield (
            f"{small.sum():,} groups, with {estimates.sizes[small].sum():,} rows, have "
            "no errors of their own. In the means and tests they count as one stratum, "
            "with an intercept each and common slopes."
        )


def on_sample(
    data: Data, estimates: EffectEstimates, sites: MetaAnalysis
) -> Iterator[Remark]:
    """Say what keeps the groups from being a sample."""
    in_sample = (sites.groups.se > 0).any(axis=0)
    if (left_out := estimates.borrows & ~in_sample).any():
        yield Note(
            f"The sample leaves out {name_groups(data.design.groups[left_out])}, whose "
            "own rows cannot give the slopes.",
            "Fewer predictors, or kind='marginal', would let them count.",
        )
    if estimates.in_stratum.any() and not in_sample.any():
        yield Note(
            "No group has a row to spare, so noise cannot be told from differences "
            "between the groups.",
            "For the mean slope, use overall().",
        )


def on_zero(data: Data, estimates: EffectEstimates) -> Iterator[Remark]:
    """Name a slope that holds where another variable is 0, if no row is there."""
    variables = estimates.variables
    for v in np.flatnonzero(~variables.is_single & ~variables.is_interaction).tolist():
        products = variables.including([v])[1:]
        if products and estimates.lacks_zero(variables.own([v])):
            (name,) = variables.names[v]
            other = next(n for n in variables.names[products[0]] if n != name)
            yield Note(
                f"The slope of {show(other)} is that with {show(name)} at 0, which "
                "lies outside the data.",
                f"For a typical value, use profile({show(other)}) or summary().",
            )


def on_split(data: Data, reasons: Ints) -> Iterator[str]:
    """Name the groups that cannot give a contrast because they borrow."""
    if (split := (reasons == Reason.SPLIT).any(axis=0)).any():
        groups = name_groups(data.design.groups[split])
        yield f"No estimate in {groups}: {describe_reasons(data)[Reason.SPLIT]}."


def on_extrapolation(data: Data, along: Profile) -> Iterator[Remark]:
    """Name the groups whose curve is given beyond their range, or from beyond it."""
    given = along.wanted & ~np.isnan(along.estimates.value)
    beyond = np.flatnonzero((given & along.outside).any(axis=0))
    if len(beyond) and not meaning.is_straight(data.design, along.name):
        yield Note(
            f"A value of {show(along.name)}, or the reference, lies outside the range "
            f"of {name_groups(data.design.groups[beyond])}. Effects there are "
            "extrapolations, and can be of any size.",
            "Choose values= and reference= within the range.",
        )


def _by_group(display: Display, variables: Ints) -> ReportTable:
    """Tabulate the first lines. Of many groups, take those furthest from the mean."""
    groups = display.names.data.design.groups
    borrows = display.estimates.borrows
    per_line = min(len(groups), _GROUPS_PER_LINE)
    rows: list[list[object]] = []
    for shown in map(display.variable, variables):
        slope, se = shown.estimates.value, shown.estimates.se
        pvalues = shown.estimates.pvalue
        bounds = shown.estimates.bounds(display.alpha)
        for j in np.flatnonzero(~np.isnan(slope[:, -1]))[:_LINES]:
            if len(rows) + per_line > _GROUP_ROWS:
                break
            distance = np.abs(slope[j, :-1] - slope[j, -1]) / (se[j, :-1] + TINY)
            chosen = np.sort(np.argsort(-distance)[:per_line])
            if shown.shape == "curve":  # A group has no line outside its own range.
                chosen = chosen[~np.isnan(slope[j, chosen])]
            for place, g in enumerate(chosen):
                term = "" if place else shown.lines[j]
                group = f"{groups[g]} (borrowed)" if borrows[g] else groups[g]
                figures = number(slope[j, g], 3), number(se[j, g], 3)
                ends = [number(end, 3) for end in bounds[:, j, g]]
                rows.append([term, group, *figures, pvalue(pvalues[j, g]), *ends])
    title = "The first terms by group"
    if per_line < len(groups):
        title = f"The first terms, in the {per_line} groups furthest from their mean"
    header = ["Term", "Group", "Slope", "Std. err.", "P>|t|"]
    return ReportTable(title, [*header, *interval_ends(display.alpha)], rows, "ll")


def _between_sites(display: Display, variables: Ints) -> ReportTable:
    """Tabulate how much the true slopes vary, and what a new group may have."""
    rows = []
    for v in variables if len(display.estimates.sizes) >= MANY_GROUPS else []:
        shown = display.variable(v)
        sites = shown.sites
        prediction = sites.prediction(display.alpha)
        for j in np.flatnonzero(sites.n_groups[:_LINES] >= MANY_GROUPS):
            values = sites.mean.value[j], sites.mean.se[j], sites.tau[j]
            figures = [number(value, 3) for value in values]
            share = f"{sites.i_squared[j]:.0%}"
            ends = [number(end, 3) for end in prediction[:, j]]
            rows.append([shown.lines[j], sites.n_groups[j], *figures, share, *ends])
    lower, upper = interval_ends(display.alpha)
    header = ["Term", "Groups", "Mean", "Std. err.", "Tau", "I2"]
    header += [f"Prediction\n{lower}", upper]
    return ReportTable("The groups as a sample", header, rows)


def _findings(display: Display) -> Iterator[Remark]:
    """Word the finding as an analysis does, with more names and without its example."""
    kind = display.estimates.kind
    readings = display.verdicts.readings[: display.verdicts.n_predictors]
    finding = EffectSentences(display).tally(slopes_differ=True, most=6)
    if (readings == NOT_TESTED).all():
        yield Note(finding, "Try kind='marginal'." if kind == "partial" else "")
        return
    finding += f" The level is {100 * display.alpha:g}%, after correction."
    if SHARED in readings:
        finding += " Shared slopes may still differ as much as their intervals allow."
    found = display.verdicts.found[: len(readings)].any()
    yield Note(finding, "" if found else _OTHER_KIND[kind])
    if DIFFERS in readings:
        yield from on_narrow_response(display.names.data, display.estimates.response_sd)


def describe_reasons(data: Data) -> list[str]:
    """Put each `Reason` in words, in the order of their numbers."""
    units = "clusters" if data.clustered else "rows"
    beyond = " beyond the covariates" if len(data.design.covariates) else ""
    too_few = f"fewer than {ROWS_PER_COEFFICIENT} rows for each coefficient"
    if data.clustered:
        too_few += ", or too few clusters for those that are constant in them"
    texts = {
        Reason.NONE: "",
        Reason.NO_RESIDUAL: "fitted exactly, so that no error shows",
        Reason.COLLINEAR: "exactly collinear with other terms",
        Reason.RARE: f"varies in fewer than {FEWEST_UNUSUAL} {units}",
        Reason.CONSTANT: "constant in the group",
        Reason.SPLIT: "borrowed slopes are estimated for one variable at a time",
        Reason.COVARIATE: "a covariate, in a group with too few rows to tell its "
        "effect from that of the predictors",
        Reason.FEW_ROWS: too_few,
        Reason.FLAT_RESPONSE: f"the response does not vary{beyond}",
        Reason.FEW_UNITS: f"fewer than {FEWEST_UNITS} {units}{beyond}",
        Reason.IMPUTED: "too few rows without imputed values",
    }
    return [texts[reason] for reason in Reason]


def lost_groups(data: Data, estimates: EffectEstimates) -> Iterator[str]:
    """Name the groups that take part in no test, and say why.

    A group may lack every single slope of a spline or a factor, and still test it.
    """
    texts = describe_reasons(data)
    reasons = estimates.reasons
    lost = (reasons.min(axis=0) != Reason.NONE) & ~estimates.in_stratum
    lost &= np.isnan(estimates.of_variables.in_group).all(axis=0)
    commonest = np.array([np.bincount(column).argmax() for column in reasons.T[lost]])
    for reason in np.unique(commonest):
        those = np.flatnonzero(lost)[commonest == reason]
        yield (
            f"No slopes in {name_groups(data.design.groups[those])}: {texts[reason]}. "
            "The overall slopes and the tests lack those "
            f"{estimates.sizes[those].sum():,} rows."
        )


def cautions(names: Names, estimates: EffectEstimates) -> Iterator[Remark]:
    """Give the notes that also deserve a warning."""
    yield from lost_groups(names.data, estimates)
    yield from doubts(names, estimates)


def doubts(names: Names, estimates: EffectEstimates) -> Iterator[Remark]:
    """Say which slopes are missing or doubtful because of the other predictors."""
    variables = estimates.variables

    def named(marks: Bools) -> str:
        owners = np.unique(variables.of_column[marks])
        return listing((names.variable(variables.names[v]) for v in owners), 5)

    # A variable that is tested has lost nothing, though some column may be redundant.
    untested = (estimates.of_variables.rank == 0)[variables.of_column]
    collinear = (estimates.reasons == Reason.COLLINEAR).any(axis=1) & untested
    if collinear.any():
        yield Note(
            f"No slopes for {named(collinear)}: they are exactly collinear with other "
            "terms, so none can change while the rest stay fixed.",
            "Leave one of each such set out.",
        )
    if estimates.uses_imputed:
        yield Note(
            "Few rows are complete, so imputed values were used as if they had been "
            "observed. A predictor's effect can then show in those that go with it.",
            "The slopes of kind='marginal' use observed values alone.",
        )


def _other_missing(data: Data, estimates: EffectEstimates) -> Iterator[Remark]:
    """Count the missing slopes by reason, and the rows that imputing cost."""
    texts = describe_reasons(data)
    # A redundant column, such as one of cr(), costs a variable that is tested nothing.
    tested = ~np.isnan(estimates.of_variables.in_group)[estimates.variables.of_column]
    redundant = tested & (estimates.reasons == Reason.COLLINEAR)
    reasons = np.where(redundant, Reason.NONE, estimates.reasons)
    counts = np.bincount(reasons[:, ~estimates.in_stratum].ravel())
    if parts := [f"{n:,} ({texts[r]})" for r, n in enumerate(counts) if r and n]:
        yield Note(
            f"Of {counts.sum():,} slopes in groups, these are missing: "
            f"{'; '.join(parts)}. Means and tests use what each group can give.",
            "For each, see .reasons.",
        )
    fewest = estimates.n_rows.sum(axis=1).min()
    if fewest < estimates.sizes.sum() and not estimates.uses_imputed:
        yield (
            "Imputed values are no evidence, so their rows were left out. Each term "
            f"rests on at least {fewest:,} of the {estimates.sizes.sum():,} rows."
        )


class EffectSentences:
    """Puts effects of either kind into words."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._groups = display.names.data.design.groups
        self._order = display.verdicts.clearest()
        self._readings = display.verdicts.readings[self._order]
        self._found = self._order[display.verdicts.found[self._order]]
        self._is_partial = display.estimates.kind == "partial"

    def wordings(self, slopes_differ: bool, for_both: bool) -> Iterator[str]:
        """Word the finding in ever fewer words, and in the end without any name.

        Unless the study's verdict is that the ``slopes_differ``, no difference may read
        as one of slopes. It stands ``for_both`` kinds if their readings agree.
        """
        if (self._readings == NOT_TESTED).all():
            yield self.tally(slopes_differ, 0)
            return
        count = self._count()
        if not len(self._found):
            if self._is_partial and len(self._order) > 1:
                also = ", nor has any when taken alone" if for_both else ""
                yield (
                    f"{count}{also}. That is no evidence against one: correlated "
                    "predictors can stand in for each other."
                )
            yield f"{count}."
            return
        example = self._example(slopes_differ)
        for most in (2, 1, 0) if len(self._found) > 1 or not example else (0,):
            yield f"{self.tally(slopes_differ, most)} {example}"
        yield f"{count}. {example}"
        for most in (1, 0):
            yield self.tally(slopes_differ, most)

    def tally(self, slopes_differ: bool, most: int) -> str:
        """Count what was found, and name at most so many of each reading."""
        if (self._readings == NOT_TESTED).all():
            return f"No {self._display.estimates.kind} slope could be tested."
        if not len(self._found):
            return f"{self._count()}."
        return f"{self._count()}{self._by_reading(slopes_differ, most)}."

    def leads(self) -> Iterator[str]:
        """Word what the table finds, where nothing may be concluded from it."""
        if len(self._found):
            count = counted(len(self._found), "variable")
            for names in (self._names(self._found, NAMED), count):
                yield f"What the table shows for {names} is a lead for a larger study."

    def on_scope(self) -> Iterator[str]:
        """Name the variables and the groups that the effects do not cover in full."""
        display = self._display
        yield from lost_groups(display.names.data, display.estimates)
        untested = self._with(NOT_TESTED)
        if 0 < len(untested) < len(self._order):
            yield f"The data cannot test {self._names(untested, NAMED)}."

    def _with(self, reading: str) -> Ints:
        return self._order[np.flatnonzero(self._readings == reading)]

    def _count(self) -> str:
        """Count the predictors that were found, and any interactions apart."""
        variables = self._display.estimates.variables
        tested = self._order[self._readings != NOT_TESTED]
        found = len(self._found)

        def among(marks: Bools, noun: str) -> str:
            if marks[tested].sum() < marks[self._order].sum():
                noun = f"testable {noun}"
            total = counted(marks[tested].sum(), noun)
            return f"{marks[self._found].sum() or 'none'} of {total}"

        some = among(variables.is_predictor, "predictor")
        if not variables.is_predictor[self._found].all():
            some += f" and {among(~variables.is_predictor, 'interaction')}"
        if self._is_partial:
            verb = "have" if found > 1 else "has"
            return f"With the others held fixed, {some} {verb} a clear effect"
        verb = "are" if found > 1 else "is"
        return f"Taken one at a time, {some} {verb} associated with the response"

    def _by_reading(self, slopes_differ: bool, most: int) -> str:
        """Count the shared, the differing and the rest, and name a few of each."""
        phrases = {
            SHARED: "shared by all groups",
            DIFFERS: "differing between groups",
            OVERALL_ONLY: "on average over the groups",
        }
        if self._is_partial and not slopes_differ:
            phrases[DIFFERS] = f"perhaps {phrases[DIFFERS]}"
        if len(self._groups) == 1:
            return self._such_as(self._found, most)
        said = {
            phrase + self._such_as(those, most): len(those)
            for reading, phrase in phrases.items()
            if len(those := self._with(reading))
        }
        if len(said) == 1:
            return f", {series(said)}"
        return f": {series(f'{count:,} {text}' for text, count in said.items())}"

    def _such_as(self, variables: Ints, most: int) -> str:
        if not most:
            return ""
        names = self._names(variables[:most], most)
        return f" (such as {names})" if len(variables) > most else f" ({names})"

    def _names(self, variables: Iterable[int], most: int) -> str:
        return in_words(map(self._display.name, variables), most)

    def _example(self, slopes_differ: bool) -> str:
        """Give the one figure: of an effect that differs, or else of the clearest."""
        for v in self._with(DIFFERS)[:_TRIED]:
            if (apart := self._apart(v)) is not None:
                text = self._sentence(v, *apart)
                if self._is_partial or slopes_differ:
                    return f"{text}."
                return f"{text}; unequal correlations alone can cause that."
        v = self._found[0]
        pvalues = self._display.variable(v).estimates.pvalue[:, -1]
        if np.isnan(pvalues).all():
            return ""
        return f"{self._sentence(v, int(np.nanargmin(pvalues)))}."

    def _sentence(self, v: int, line: int, *groups: int) -> str:
        """Write one line of a variable, in some groups and over all."""
        display = self._display
        shown = display.variable(v)
        values = shown.estimates.with_bounds(display.alpha)[:, line]
        ends = (
            f"{number(values[0, g], 3)} in {name_groups([self._groups[g]])}"
            for g in groups
        )
        said = [" against ".join(ends)] if groups else []
        if not np.isnan(values[0, -1]):
            overall = with_interval(number(x, 3) for x in values[:, -1])
            said.append(overall if len(self._groups) == 1 else f"{overall} overall")
        subject = self._names([v], 1)
        if shown.held:
            subject += f", with {display.held(shown.held)}"
        phrase = shown.phrases[line].rstrip(",")
        return f"For {subject}, the {phrase} is {', and '.join(said)}"

    def _apart(self, v: int) -> tuple[int, int, int] | None:
        """Find the line and the two groups that differ most clearly, if any two do."""
        display = self._display
        shown = display.variable(v)
        pvalue, line, low, high = min(
            _clearest_pair(shown, line) for line in range(len(shown.lines))
        )
        variables = display.estimates.variables
        if display.alpha < pvalue < np.inf and variables.is_single[v]:
            # Shared clusters or borrowing can make a difference far more exact.
            difference = display.estimates.difference(low, high)
            pvalue = difference.pvalue[variables.first_column[v], 0]
        return (line, low, high) if pvalue <= display.alpha else None


def _clearest_pair(shown: Shown, line: int) -> tuple[float, int, int, int]:
    """Give the least p-value of Welch's tests, the line, and its low and high group."""
    own = shown.estimates.take(np.s_[line, :-1])
    variance = np.add.outer(own.se**2, own.se**2) + TINY
    share = own.se[:, None] ** 2 / variance
    spent = share**2 / own.df[:, None]
    gaps = own.value - own.value[:, None]
    pvalues = Estimates(gaps, np.sqrt(variance), 1 / (spent + spent.T + TINY)).pvalue
    pvalues = np.where((gaps > 0) & ~np.isnan(pvalues), pvalues, np.inf)
    low, high = divmod(int(pvalues.argmin()), len(gaps))
    return float(pvalues[low, high]), line, low, high
