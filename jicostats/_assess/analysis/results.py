"""The whole question in one call: run the parts, and say what they show together."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from jicostats._assess.analysis.findings import Findings
from jicostats._assess.analysis.summary import (
    LISTED_PREDICTORS,
    as_page,
    summarise_analysis,
)
from jicostats._assess.analysis.verdicts import Study, is_open
from jicostats._assess.cross_prediction.results import (
    CrossPrediction,
    run_cross_prediction,
)
from jicostats._assess.effects.pooling import NOT_TESTED
from jicostats._assess.effects.results import Effects, checked_correction
from jicostats._assess.permutation.results import PermutationTest
from jicostats._assess.permutation.summary import too_few_units
from jicostats._assess.shared.stack import Stack
from jicostats._assess.slope_test.results import SlopeTest, run_slope_test
from jicostats._base import checks
from jicostats._base.note import Refusal
from jicostats._base.parallel import Runner
from jicostats._base.warn import noting
from jicostats._report.formats import Summarised, Summary
from jicostats._report.names import Labels, Names
from jicostats._results.fit import RegularizedResults
from jicostats._sources.folds import DEFAULT_FOLDS
from jicostats._storage.archive import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jicostats._api.model import JICO

# The tests make at least their usual resamples, and enough for this many to reach
# alpha.
_FLIPS = 1999
_PERMUTATIONS = 199
_REACHING = 10


class Analysis(Summarised):
    """What the data show, from `JICO.analyze`.

    A part that these data cannot give is None, and the `findings` say why.

    Attributes
    ----------
    fit : RegularizedResults
        From ``fit_regularized(adaptive="auto")``.
    slopes : SlopeTest or None
    cross_prediction : CrossPrediction or None
    partial, marginal : Effects or None
    permutation : PermutationTest or None
        Run only if the interval of Q² leaves it open whether the model predicts.
    """

    def __init__(
        self,
        alpha: float,
        fit: RegularizedResults,
        parts: dict[str, Any],
        refusals: dict[str, str],
        names: Names,
    ) -> None:
        self.fit = fit
        self.permutation: PermutationTest | None = parts.get("permutations")
        self.slopes: SlopeTest | None = parts.get("slopes")
        self.cross_prediction: CrossPrediction | None = parts.get("cross_prediction")
        self.partial: Effects | None = parts.get("partial")
        self.marginal: Effects | None = parts.get("marginal")
        self._data = fit._data
        self._names = names
        self._study = Study(
            alpha,
            fit._estimate,
            self.permutation._permutations if self.permutation else None,
            self.slopes._evidence if self.slopes else None,
            self.cross_prediction._evidence if self.cross_prediction else None,
            self.partial._of_variables if self.partial else None,
            self.marginal._of_variables if self.marginal else None,
            refusals,
        )
        self._findings = Findings(names, self._study).findings

    def __repr__(self) -> str:
        return (
            f"<Analysis of {self._data.design.response!r}: see .findings, .summary(), "
            ".summary_frame(), .plot() and .to_html()>"
        )

    @property
    def findings(self) -> list[str]:
        """At most six answers, each of at most two sentences and with one figure.

        They say whether the model predicts; whether the slopes differ, where, and in
        what way; where the other groups' pattern holds; which effects of each kind are
        shared or differ; and what the gravest caveat is, if there is one. That may add
        its remedy.
        """
        return [str(finding) for finding in self._findings]

    def summary_frame(self) -> pd.DataFrame:
        """Give both readings of each variable, side by side.

        Returns
        -------
        DataFrame
            A row for each variable. ``partial`` is the reading of `Effects.by_variable`
            with all other predictors held fixed, beside its p-values
            ``partial_adjusted`` and ``partial_adjusted_differs``. The three columns of
            ``marginal`` take each variable alone. A marginal "differs" is a difference
            of association, and does not show that the slopes differ.

        Examples
        --------
        >>> import jicostats as jico
        >>> data = jico.datasets.load("adas_synthetic")
        >>> table = jico.from_formula("adas ~ .", data, "dx").analyze().summary_frame()
        >>> table.loc["hippocampus_L", ["partial", "marginal"]].tolist()
        ['no evidence', 'overall only']
        """
        names = ["reading", "adjusted", "adjusted_differs"]
        index = self._data.design.labels.rename("variable")
        columns: dict[str, Any] = {}
        for kind, effects in [("partial", self.partial), ("marginal", self.marginal)]:
            values: list[Any] = [NOT_TESTED, np.nan, np.nan]
            if effects is not None:
                table = effects.by_variable(self._study.alpha)
                values = [table[name] for name in names]
                index = table.index
            headers = kind, f"{kind}_adjusted", f"{kind}_adjusted_differs"
            columns.update(zip(headers, values, strict=True))
        return pd.DataFrame(columns, index)

    def summary(
        self, *, top: int = LISTED_PREDICTORS, labels: Labels = None
    ) -> Summary:
        """Give the findings, one table by group and one by predictor.

        Parameters
        ----------
        top : int, default 5
            How many of the clearest predictors to list at most. Up to 5, the text keeps
            to 60 lines and one for each group beyond five, and warnings go first.
        labels : dict, optional
            Names for the reader, in the place of those given to `JICO.analyze`.

        Returns
        -------
        Summary
        """
        top = checks.count(top, "top", minimum=1)
        return Summary(summarise_analysis(self._named(labels), self._study, top))

    def plot(self, *, labels: Labels = None) -> Figure:
        """Draw Q² by group, the cross-prediction and the clearest effects.

        For other predictors or fewer groups, use the ``plot`` of `partial`.

        Parameters
        ----------
        labels : dict, optional
            As in `summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.analysis.plot import plot_analysis

        return plot_analysis(self._named(labels), self._study)

    @overload
    def to_html(
        self, path: None = None, *, labels: Labels = None, disclose: bool = False
    ) -> str: ...
    @overload
    def to_html(
        self, path: PathLike, *, labels: Labels = None, disclose: bool = False
    ) -> None: ...
    def to_html(
        self,
        path: PathLike | None = None,
        *,
        labels: Labels = None,
        disclose: bool = False,
    ) -> str | None:
        """Write the formula, the findings, the figure, the tables and all notes.

        The page needs no network. It gives no row's label or value: a note on an
        outlier has the count and the column, and curves cover the central 80% of a
        variable. Its figure follows your settings of matplotlib.

        Parameters
        ----------
        path : str or path, optional
            The file to write. One that exists is replaced.
        labels : dict, optional
            As in `summary`.
        disclose : bool, default False
            Let the notes quote rows, and the curves reach the extreme ones.

        Returns
        -------
        str or None
            The page, if there is no ``path``.
        """
        from jicostats._assess.analysis.plot import analysis_as_svg

        names = self._named(labels)
        disclose = checks.flag(disclose, "disclose")
        drawn = names if disclose else names.without_extremes
        page = as_page(
            names, self._study, analysis_as_svg(drawn, self._study), disclose
        )
        if path is None:
            return page
        with replacing(path) as file:
            file.write(page.encode(errors="xmlcharrefreplace"))
        return None

    def _named(self, labels: Labels) -> Names:
        return self._names if labels is None else Names(self._data, labels)


def run_analysis(
    model: JICO,
    alpha: float,
    seed: int,
    runner: Runner,
    correction: str,
    labels: Labels,
) -> Analysis:
    """Make each call that the data allow, and join their warnings into one."""
    data = model._data
    names = Names(data, labels)
    effects = partial(model.estimate_effects, correction=checked_correction(correction))
    work: dict[str, Any] = {"seed": seed, **vars(runner)}
    enough = math.ceil(_REACHING / alpha) - 1
    parts = {}
    refusals = {}
    with noting():
        fit = model.fit_regularized(adaptive="auto", **work)
        stack = Stack(data.rows) if data.has_rows else None
        alone = Runner(1, runner.progress)
        calls: dict[str, Callable[[], Any]] = {
            "slopes": partial(run_slope_test, data, max(_FLIPS, enough), seed, stack),
            "cross_prediction": partial(
                run_cross_prediction, data, DEFAULT_FOLDS, seed, alone, stack
            ),
            "partial": partial(effects, kind="partial"),
            "marginal": partial(effects, kind="marginal"),
        }
        if is_open(fit._estimate, alpha):
            calls["permutations"] = partial(
                _permute, model, alpha, n_resamples=max(_PERMUTATIONS, enough), **work
            )
        for name in runner.shown(calls, len(calls), "Tests and effects"):
            try:
                parts[name] = calls[name]()
            except Refusal as refusal:
                refusals[name] = str(refusal)
        return Analysis(alpha, fit, parts, refusals, names)


def _permute(model: JICO, alpha: float, **options: Any) -> PermutationTest:
    """Run the permutation test, unless it could decide nothing."""
    model._data.need("permutation_test()")
    if problem := too_few_units(model._data, alpha):
        raise Refusal(problem)
    return model.permutation_test(method="regularized", **options)
