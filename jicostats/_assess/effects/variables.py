"""Which columns belong to one variable, and a basis that no choice of coding changes.

Each column is made from a set of the data's columns, and each such set is a variable:
``age`` and ``I(age ** 2)`` belong to {age}, and ``a:b`` to {a, b}. A variable is tested
with the columns of all sets that include it, as in the analysis of variance of
Harrell (2015). No test then depends on centring, contrasts or the reference level.
The columns must spell out their margins, as those of `Data.hierarchical` do.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jicostats._assess.shared.groups import Group
from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import dot

# Columns that leave less than this share of their length beside the others are
# redundant. The cube of a calendar year leaves about 1e-6 beside its lower powers.
_REDUNDANT = 1e-10
# From moments, which have squared the rows, half of the digits are left.
_REDUNDANT_IN_MOMENTS = 1e-6


class Variables:
    """The variables of some columns, numbered in the order in which they first appear.

    Parameters
    ----------
    sources : sequence of tuple
        For each column, what it is made from, as `meaning.sources` lists it.
    n_predictors : int
        The other columns are covariates.

    Attributes
    ----------
    names : list of tuple
        Each variable's sources.
    of_column : ndarray
        Each column's variable.
    is_covariate, is_interaction, is_single : ndarray
        Marks the variables that have no predictor, those that are products of others,
        and those that are one column and take part in no interaction. Any variable but
        an interaction has one source.
    is_predictor : ndarray
        Marks what every summary counts as a predictor: no covariate, and no interaction
        of a predictor that is counted already.
    """

    def __init__(
        self, sources: Sequence[tuple[Hashable, ...]], n_predictors: int
    ) -> None:
        self.sources = sources
        self.n_predictors = n_predictors
        numbers: dict[frozenset[Hashable], int] = {}
        self.of_column = np.array(
            [numbers.setdefault(frozenset(names), len(numbers)) for names in sources]
        )
        self.first_column = np.unique(self.of_column, return_index=True)[1]
        self.names = [sources[j] for j in self.first_column]
        self.is_covariate = self.first_column >= n_predictors
        self.is_interaction = np.array([len(names) > 1 for names in self.names])

        self._sets = sets = list(numbers)
        using = defaultdict(list)
        for v, names in enumerate(sets):
            for name in names:
                using[name].append(v)
        self._including: dict[int, list[int]] = defaultdict(list)
        self._margins: dict[int, list[int]] = defaultdict(list)
        for v, names in enumerate(sets):
            if len(names) > 1:
                for u in {u for name in names for u in using[name] if sets[u] < names}:
                    self._including[u].append(v)
                    self._margins[v].append(u)
        self.is_single = np.bincount(self.of_column) == 1
        self.is_single[[*self._including, *self._margins]] = False
        self.is_predictor = ~self.is_covariate
        for v, margins in self._margins.items():
            self.is_predictor[v] &= self.is_covariate[margins].all()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def labels(self) -> list[Hashable]:
        """Each variable's name in the data, or such as "a:b" for an interaction."""
        return [n[0] if len(n) == 1 else ":".join(map(str, n)) for n in self.names]

    def own(self, variables: Iterable[int]) -> Ints:
        """List the columns of these variables themselves."""
        return np.flatnonzero(np.isin(self.of_column, list(variables)))

    def including(self, variables: Iterable[int]) -> list[int]:
        """List these variables, and the interactions that they take part in."""
        return [u for v in variables for u in (v, *self._including.get(v, ()))]

    def margins(self, v: int) -> list[int]:
        """List the variables that an interaction is made of, and their interactions."""
        return sorted(self._margins.get(v, ()))

    def tested(self, variables: Iterable[int]) -> Ints:
        """List the columns that are 0 if these variables have no effect."""
        return self.own(self.including(variables))

    def with_margins(self, v: int) -> Ints:
        """List the columns of the smallest model that tests a variable."""
        tested = self.including([v])
        return self.own([*tested, *(u for t in tested for u in self.margins(t))])

    def take(self, columns: Ints) -> Variables:
        """Give the variables of some of the columns."""
        sources = [self.sources[j] for j in columns]
        return Variables(sources, int(np.sum(columns < self.n_predictors)))

    def parts(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield the columns of each variable that is not single, and their margins.

        Margins come first. Predictors and covariates stay apart, and a covariate has no
        predictor as a margin, since it must be fitted in full.
        """
        several = np.flatnonzero(~self.is_single).tolist()
        for covariates in (True, False):
            for v in sorted(several, key=lambda v: len(self._sets[v])):
                own = self.own([v])
                own = own[(own >= self.n_predictors) == covariates]
                margins = np.setdiff1d(self.own([v, *self.margins(v)]), own)
                if covariates:
                    margins = margins[margins >= self.n_predictors]
                if len(own):
                    yield own, margins


@dataclass(frozen=True)
class Basis:
    """The map b = Tθ from the slopes of the new columns XT to those of X.

    T is the identity but for the ``columns``, where it is the ``matrix``.
    """

    columns: Ints
    matrix: Floats

    def rewritten(self, contrasts: Floats, columns: Ints) -> Floats:
        """Turn contrasts c of some tested columns into the c'T of the new ones."""
        changed = np.isin(columns, self.columns)
        places = self.columns.searchsorted(columns[changed])
        result = contrasts.astype(float)
        result[..., changed] = (
            contrasts[..., changed] @ self.matrix[np.ix_(places, places)]
        )
        return result

    def inflation(self, columns: Ints) -> Floats:
        """Give each column's length over that of what its variable's others leave."""
        places = self.columns.searchsorted(columns)
        return np.asarray(np.linalg.norm(self.matrix[np.ix_(places, places)], axis=1))


def orthonormalised(
    groups: Sequence[Group], variables: Variables, from_rows: bool
) -> tuple[list[Group], Basis]:
    """Make each variable's columns orthonormal, and orthogonal to its margins.

    This holds over all groups together. The new columns keep the length that all
    standardised ones have, since the mixed model gives all slopes one variance. Any
    other coding of a variable gives the same ones, up to a rotation. A redundant
    column, such as one of ``cr()``, becomes 0, so that no group can estimate it.
    """
    changed = np.flatnonzero(~variables.is_single[variables.of_column])
    T = np.eye(len(changed))
    if not len(changed):
        return list(groups), Basis(changed, T)
    both = [np.hstack([group.X, group.Z]) for group in groups]
    X = np.vstack([columns[:, changed] for columns in both])
    length = np.sqrt(dot(X.T, X.T).max()) or 1
    floor = length * (_REDUNDANT if from_rows else _REDUNDANT_IN_MOMENTS)
    for own, margins in variables.parts():
        own = changed.searchsorted(own)
        margins = changed.searchsorted(margins)
        slopes = np.linalg.lstsq(X[:, margins], X[:, own], rcond=_REDUNDANT)[0]
        rest = X[:, own] - X[:, margins] @ slopes
        _, s, Vt = np.linalg.svd(rest, full_matrices=len(rest) < len(own))
        s = np.pad(s, (0, len(own) - len(s)))
        turn = Vt.T * length / np.where(s > floor, s, length)
        X[:, own] = rest @ turn * (s > floor)
        T[:, own] = (T[:, own] - T[:, margins] @ slopes) @ turn

    p = variables.n_predictors
    parts = np.split(X, np.cumsum([len(columns) for columns in both])[:-1])
    result = []
    for group, columns, new in zip(groups, both, parts, strict=True):
        # A column that cancels within one group leaves rounding there.
        columns[:, changed] = new * (dot(new.T, new.T) > floor**2)
        result.append(replace(group, X=columns[:, :p], Z=columns[:, p:]))
    return result, Basis(changed, T)
