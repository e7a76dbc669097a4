"""The effects of each term in each group, labelled for the user."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jicostats._assess.effects.estimate import effects_of_moments, effects_of_rows
from jicostats._assess.effects.evidence import EffectEvidence
from jicostats._assess.effects.summary import (
    cautions,
    describe_reasons,
    summarise_effects,
)
from jicostats._base import checks
from jicostats._base.arrays import Floats
from jicostats._base.checks import names_keywords
from jicostats._base.refusal import Refusal
from jicostats._base.warn import warn
from jicostats._inference.variance import response_sd
from jicostats._report.formats import Summarised, Summary
from jicostats._selection.fitting import refuse_huge_columns
from jicostats._sources.data import Data
from jicostats._sources.moments import MomentSource
from jicostats._sources.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Effects(Summarised):
    """Slopes with confidence intervals, from `JICO.estimate_effects`.

    The slopes are not shrunken, and are in the units of the data. The terms are the
    predictors and then the covariates. A slope that a group cannot give is NaN, and
    `reasons` says why.
    """

    def __init__(self, data: Data, evidence: EffectEvidence) -> None:
        self._data, self._evidence = data.without_rows(), evidence

    def __repr__(self) -> str:
        return (
            f"<Effects ({self.kind}) of {len(self._data.design.labels)} terms: see "
            ".summary(), .overall(), .summary_frame() and .plot()>"
        )

    @property
    def kind(self) -> str:
        """``"partial"`` or ``"marginal"``."""
        return self._evidence.kind

    @property
    def params(self) -> pd.DataFrame:
        """The slopes, terms by groups."""
        return self._by_group(self._evidence.slope[:, :-1])

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._by_group(self._evidence.se[:, :-1])

    @property
    def pvalues(self) -> pd.DataFrame:
        """For a slope of 0. Each holds alone: they are not corrected."""
        return self._by_group(self._evidence.pvalue[:, :-1])

    @property
    def df(self) -> pd.DataFrame:
        """The degrees of freedom of the t distribution behind each interval."""
        return self._by_group(self._evidence.estimates.pooled.df[:, :-1])

    @property
    def reasons(self) -> pd.DataFrame:
        """Why each missing slope is missing. The text is empty for the others."""
        texts = np.array(describe_reasons(self._data), dtype=object)
        return self._by_group(texts[self._evidence.estimates.reasons])

    @names_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence intervals of `params`.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level, which holds for each slope alone.

        Returns
        -------
        DataFrame
            The columns have two levels: ``"lower"`` or ``"upper"``, then the group.
        """
        lower, upper = (self._by_group(side[:, :-1]) for side in self._bounds(alpha))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    @names_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the slopes, with a row for each group and term.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `conf_int`.

        Returns
        -------
        DataFrame
            ``group``, ``term``, ``slope``, ``se``, ``lower``, ``upper`` and ``pvalue``.
        """
        groups, terms = self._data.design.groups, self._data.design.labels
        g, j = np.indices((len(groups), len(terms))).reshape(2, -1)
        columns = {name: values[j, g] for name, values in self._columns(alpha).items()}
        return pd.DataFrame({"group": groups[g], "term": terms[j], **columns})

    @names_keywords
    def overall(self, alpha: float = 0.05) -> pd.DataFrame:
        """Say for each term whether it has an effect, and whether the groups differ.

        ==================  ============================================================
        ``reading``         when
        ==================  ============================================================
        ``"differs"``       ``adjusted_differs`` is at most alpha.
        ``"shared"``        Otherwise, if ``adjusted`` is, and the mean stays
                            significant at alpha whichever one group is left out.
        ``"overall only"``  ``adjusted`` is at most alpha, but that rests on one group.
        ``"no evidence"``   Otherwise.
        ==================  ============================================================

        "Shared" says that no difference was found, not that there is none.

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the readings, and one less that of the intervals.

        Returns
        -------
        DataFrame
            A row for each term. ``slope`` is the mean of the groups that have one,
            weighted by their rows, with its ``se``, ``lower``, ``upper`` and
            ``pvalue``. ``pvalue_differs`` tests whether their slopes are equal.
            ``adjusted`` and ``adjusted_differs`` correct those two over the predictors,
            or over the covariates. Last comes the ``reading``.
        """
        evidence = self._evidence
        columns: dict[str, Any] = {k: v[:, -1] for k, v in self._columns(alpha).items()}
        columns |= {
            "pvalue_differs": evidence.estimates.pooled.pvalue_differs,
            "adjusted": evidence.adjusted,
            "adjusted_differs": evidence.adjusted_differs,
            "reading": evidence.readings(alpha),
        }
        return pd.DataFrame(columns, self._data.design.labels.rename("term"), copy=True)

    @names_keywords
    def summary(self, alpha: float = 0.05, *, top: int | None = None) -> Summary:
        """Tabulate the clearest predictors and the covariates, and say what follows.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `overall`.
        top : int, optional
            How many predictors to list. By default up to 15.

        Returns
        -------
        Summary
        """
        alpha = checks.share(alpha, "alpha", example=0.05)
        top = 15 if top is None else checks.count(top, "top", minimum=1)
        return Summary(summarise_effects(self._data, self._evidence, alpha, top))

    @names_keywords
    def plot(
        self,
        ax: Axes | None = None,
        *,
        top: int | None = None,
        terms: Iterable[Hashable] | None = None,
        groups: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        standardized: bool = True,
    ) -> Figure:
        """Draw a forest plot: each group's interval, and the overall one.

        With more than six groups and no ``ax``, each term gets a panel. A spectrum is
        drawn as bands along its wavelengths, unless ``top`` or ``terms`` is given.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        top : int, optional
            How many of the clearest predictors to draw. By default, as many as fit.
        terms : list of labels, optional
            The terms to draw instead, in this order. They may be covariates.
        groups : list of group labels, optional
            The groups to draw. The overall slope is still that of all.
        alpha : float, default 0.05
            As in `overall`.
        standardized : bool, default True
            Draw slopes in within-group standard deviations of the term and of the
            response, so that terms can be compared. False keeps the data's units.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from jicostats._assess.effects.plot import plot_effects

        return plot_effects(
            self._data,
            self._evidence,
            ax,
            top=None if top is None else checks.count(top, "top", minimum=1),
            terms=terms,
            groups=groups,
            alpha=checks.share(alpha, "alpha", example=0.05),
            standardized=checks.flag(standardized, "standardized"),
        )

    def _bounds(self, alpha: float) -> Floats:
        return self._evidence.bounds(checks.share(alpha, "alpha", example=0.05))

    def _columns(self, alpha: float) -> dict[str, Floats]:
        evidence, (lower, upper) = self._evidence, self._bounds(alpha)
        return {
            "slope": evidence.slope,
            "se": evidence.se,
            "lower": lower,
            "upper": upper,
            "pvalue": evidence.pvalue,
        }

    def _by_group(self, values: Any) -> pd.DataFrame:
        design = self._data.design
        return pd.DataFrame(
            values, design.labels.copy(), design.groups.copy(), copy=True
        )


def run_effects(data: Data, source: Source, kind: str, correction: object) -> Effects:
    """Check that the data can give effects, and estimate them."""
    correction = _checked_correction(correction)
    refuse_huge_columns(data)
    design, partial = data.design, kind == "partial"
    if isinstance(source, MomentSource):
        if data.clustered:
            raise data.lacks("estimate_effects() with clusters")
        places = list(source.totals().values())
        n_rows = sum(cell.n for cell in places)
        estimates = effects_of_moments(places, data.center, len(design.terms), partial)
    elif data.n_imputed and data.rows.filled is None:
        raise Refusal(
            "estimate_effects() must know which values were imputed, and files before "
            "format 3 do not say. Build the model from the data again."
        )
    else:
        estimates, n_rows = effects_of_rows(data.rows, partial), len(data.rows.y)
    sd = response_sd(source.training().data)
    evidence = EffectEvidence(
        estimates, kind, correction, len(design.terms), n_rows, sd, robust=data.has_rows
    )
    if problems := list(cautions(data, evidence)):
        warn(" ".join(problems), "DataWarning")
    return Effects(data, evidence)


def _checked_correction(correction: object) -> str:
    from jicostats._base.lazy_statsmodels import corrected

    try:
        if correction != "holm":
            corrected([0.5], str(correction))
    except ValueError:
        raise ValueError(
            "correction must be a method of statsmodels' multipletests, such as "
            f"'holm', 'bonferroni' or 'fdr_bh', got {correction!r}."
        ) from None
    return str(correction)
