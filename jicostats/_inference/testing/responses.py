"""Score many responses on one fold, whose predictors are decomposed once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jicostats._base.arrays import Floats
from jicostats._core.estimator import Estimator, Training
from jicostats._core.linalg import dot
from jicostats._core.regularized import Regularized, Ridges
from jicostats._core.space import Space
from jicostats._core.spectra import Gram
from jicostats._selection.cross_validation import batch_size
from jicostats._sources.rows import RowFold


class FoldResponses:
    """The columns of Y, each centred, adjusted and scaled as the fold would treat y.

    Attributes
    ----------
    rows : ndarray
        The positions of the rows that are scored.
    null : ndarray
        Each response's sum of squares when those are predicted by the training means.
    """

    def __init__(self, fold: RowFold, training: Training, Y: Floats) -> None:
        rows, scaling = fold.source, training.data.scaling
        held, space = fold.held_out(training), Space.of(training.data, reduce=True)
        self.rows, self.weight = np.concatenate(fold.scored(training)), held.weight
        self._training, self._space = training, space
        self._step = batch_size(rows.shape)

        # As predictors, the responses get the same centring and adjustment.
        others = replace(
            rows,
            X=np.hstack([Y, rows.X[:, rows.shape[1] :]]),
            scale="within" if rows.scale == "within" else False,
        )
        twin = replace(fold, source=others)
        fitted = twin.training()
        assert fitted is not None
        theirs = fitted.data.scaling
        trained = [rows_of(gram) for gram in fitted.data.groups]
        squares = np.array([dot(own.T, own.T) for own in trained])
        # What one of the solver's units is in the units of y: groups by responses.
        unit = theirs.x_unit * theirs.x_factor * theirs.x_scale
        extra = np.ones_like(unit)
        if rows.scale == "group":
            raw = squares + theirs.weight[:, None] * (theirs.x_mean / unit) ** 2
            extra = np.sqrt(np.where(raw > 0, raw, 1))
        products = zip(trained, training.data.groups, strict=True)
        xy = np.array([own.T @ rows_of(gram) for own, gram in products])
        self._xy = space.enter(xy / extra[..., None]).swapaxes(0, 1)
        self._yy, self._unit = (squares / extra**2).T, (unit * extra).T

        place = training.groups.searchsorted(held.group)
        cuts = place.searchsorted(np.arange(1, len(trained)))
        wanted = twin.held_out(fitted).X / theirs.x_unit
        self._X = np.split(space.enter(held.X) / scaling.x_unit, cuts)
        self._Y = np.split((wanted / extra[place]).T, cuts, axis=1)
        if not rows.center:
            listed = zip(training.groups, training.places or (), trained, strict=True)
            weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
            by_group, means = rows.by_group(), []
            for (g, places, own), total in zip(listed, theirs.weight, strict=True):
                share = weights[by_group[g][places]]
                means.append(np.sqrt(share / share.sum() / total) @ own)
            wanted -= np.sqrt(held.weight)[:, None] * np.array(means)[place]
        self.null = ((wanted * unit[place]) ** 2).sum(axis=0)

    def squares(self, candidates: Estimator) -> Floats:
        """Return the sums of squared errors, responses by candidates."""
        if isinstance(candidates, Regularized):
            return self._closed_form(candidates)
        everyone, step = range(len(self._xy)), self._step
        return np.array(
            [
                dot(errors.T, errors.T)
                for at in everyone[::step]
                for errors in self.errors(candidates, everyone[at : at + step])
            ]
        )

    def errors(self, candidates: Estimator, which: Sequence[int]) -> Iterator[Floats]:
        """Yield for some of the responses their errors, rows by candidates."""
        spaces = [self._space.with_response(self._xy[b], self._yy[b]) for b in which]
        solved = candidates.solve([replace(self._training, space=s) for s in spaces])
        for b, solution in zip(which, solved, strict=True):
            yield np.vstack(
                [
                    (Y[b, :, None] - solution.predict(g, X)) * self._unit[b, g]
                    for g, (X, Y) in enumerate(zip(self._X, self._Y, strict=True))
                    if len(X)
                ]
            )

    def _closed_form(self, candidates: Regularized) -> Floats:
        """Solve all responses at once, on no more rows than a group has columns."""
        Q, R = zip(*map(np.linalg.qr, self._X), strict=True)
        inside = [Y @ basis for Y, basis in zip(self._Y, Q, strict=True)]
        rest = [dot(Y, Y) - dot(Z, Z) for Y, Z in zip(self._Y, inside, strict=True)]
        ridges = Ridges(replace(self._training, space=self._space), candidates)
        weights = self._unit**2
        found = ridges.squares(self._xy, R, inside, weights)
        return found + dot(np.transpose(rest), weights)[:, None]


def rows_of(gram: Gram) -> Floats:
    """Return the rows that cross-products were made from."""
    assert gram.rows is not None
    return gram.rows
