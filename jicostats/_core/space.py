"""The coordinates in which the solver works.

No direction gains by leaving the row space of the pooled data. When that space is
smaller than the space of predictors, as for wide data, everything moves into it once,
and only the vectors that are kept move back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jicostats._base.arrays import Floats, consecutive
from jicostats._core.scaling import Standardised
from jicostats._core.spectra import Gram, Spectrum


@dataclass(frozen=True)
class Space:
    """The groups and their pool, in the coordinates of ``basis`` if there is one.

    ``rounding`` is that of the pooled spectrum, where it has been taken.
    """

    data: Standardised
    groups: list[Gram]
    pool: Gram
    basis: Spectrum | None = None
    rounding: float = 0.0

    @classmethod
    def of(cls, data: Standardised, *, reduce: bool, penalty: float = 0.0) -> Space:
        """Stay with the predictors, or with ``reduce`` move to the pooled row space.

        If only ridge regressions' predictions follow, ``penalty`` is their smallest.
        """
        pool = data.pool
        if not reduce:
            return cls(data, data.groups, pool)
        basis = pool.spectrum_for(penalty)
        rank = len(basis.values)
        # To predict by ridges, moving tall rows would cost more than it saves.
        stay = penalty > 0 and pool.rows is not None and not pool.wide
        if stay or rank in (0, len(pool.xy)):
            return cls(data, data.groups, pool, None, basis.rounding)

        def moved(gram: Gram, xy: Floats, **form: Any) -> Gram:
            max_rank = min(gram.max_rank, rank)
            return Gram(xy, gram.yy, gram.trace, max_rank, **form)

        if pool.rows is None or data.y is None:
            V = basis.factor
            groups = [moved(g, g.xy @ V, cross=V.T @ g.cross @ V) for g in data.groups]
        else:
            for gram in (pool, *data.groups):
                gram.release()
            if basis.rows is not None and rank == pool.max_rank:
                rows = basis.factor * basis.values  # XV = XX'U / σ = Uσ
            else:  # A product with the rows keeps any dependence among them exact.
                rows = basis.to_eigen(pool.rows)
            spans = consecutive(data.scaling.sizes)
            groups = [
                moved(g, data.y[span] @ rows[span], rows=rows[span])
                for g, span in zip(data.groups, spans, strict=True)
            ]
        xy = np.sum([group.xy for group in groups], axis=0)
        diagonal = Spectrum(basis.values, np.eye(rank))
        pool = moved(pool, xy, cross=np.diag(basis.values), spectrum=diagonal)
        groups = groups if len(groups) > 1 else [pool]
        return cls(data, groups, pool, basis, basis.rounding)

    def with_response(self, xy: Floats, yy: Floats) -> Space:
        """Swap in each group's X'y, in the working coordinates, and its y'y."""
        groups = [g.with_response(xy[i], yy[i]) for i, g in enumerate(self.groups)]
        pool = self.pool.with_response(xy.sum(axis=0), yy.sum())
        return replace(self, groups=groups, pool=pool)

    def enter(self, v: Floats) -> Floats:
        """Express vectors over the predictors in the working coordinates."""
        return v if self.basis is None else self.basis.to_eigen(v)

    def leave(self, z: Floats) -> Floats:
        """Express working vectors over the predictors."""
        return z if self.basis is None else self.basis.from_eigen(z)
