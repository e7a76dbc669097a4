"""The random signs of a test, which are drawn once for all of its steps.

A seed gives one stream of draws. Flip b of n units takes the draws from bn to bn + n,
so a test of fewer units reads the start of the same stream. Drawing costs more than
all else that is done with a sign, so the outcomes are kept, as bits.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jicostats._base.arrays import Floats, Ints
from jicostats._core.linalg import TINY

_KEPT = 2**24  # So many bytes of the stream are kept. Later ones are drawn again.
_AT_ONCE = 2**13  # The draws for so many bytes stay in the processor's cache.
_TIE = 1e-9
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_PLACES = np.packbits(np.eye(8, dtype=bool))


@dataclass(frozen=True)
class Flips:
    """So many flips from one seed."""

    count: int
    seed: int
    _kept: dict[float, NDArray[np.uint8]] = field(default_factory=dict)

    def signs(self, units: Ints, z: Floats, step: int) -> Iterator[Floats]:
        """Yield signs for z, as rows by about ``step`` flips, one for each unit."""
        low, high = _values(np.asarray(np.bincount(units, z), float))
        chance = high / (high - low)
        eight_signs = np.where(_BITS, low, high)
        n_units = int(units.max()) + 1
        n_octets = -(-self.count // 8)
        step = -(-step // 8)
        if chance not in self._kept:
            self._kept[chance] = self._draw(chance, 0, min(n_octets * n_units, _KEPT))
        for done in range(0, n_octets, step):
            start, stop = done * n_units, min(done + step, n_octets) * n_units
            stream = self._kept[chance][start:stop]
            if len(stream) < stop - start:
                stream = self._draw(chance, start, stop)
            # A byte that holds eight flips of one unit looks up all their signs.
            bits = np.unpackbits(stream).reshape(-1, 8, n_units)
            octets = np.einsum("ijk,j->ik", bits, _PLACES).T.take(units, axis=0)
            signs = eight_signs.take(octets, axis=0).reshape(len(units), -1)
            yield signs[:, : self.count - 8 * done]

    def _draw(self, chance: float, start: int, stop: int) -> NDArray[np.uint8]:
        """Return some bytes of the stream, in which a bit is set with this chance."""
        generator = np.random.PCG64(self.seed)
        generator.advance(8 * start)
        bar = np.uint64(chance * 2**64)
        stream = np.empty(stop - start, np.uint8)
        for at in range(0, len(stream), _AT_ONCE):
            part = stream[at : at + _AT_ONCE]
            part[:] = np.packbits(generator.random_raw(8 * len(part)) < bar)
        return stream


def _values(sums: Floats) -> tuple[float, float]:
    """Return the two values of a sign, which has the mean 0 and the variance 1.

    They are -1 and 1, unless the units' sums are clearly skewed. Flipping would then
    remove the skew that gives the largest statistic of many groups its long tail. So
    the signs get half of that skew, up to the 1 of Mammen's wild bootstrap.
    """
    sums = (sums - sums.mean()) / (sums.std() + TINY)
    cubes = sums * sums**2
    skew = abs(cubes.mean())
    if skew <= 2 * np.std(cubes - 3 * sums) / np.sqrt(len(sums)):
        return -1.0, 1.0
    skew = min(skew / 2, 1)
    high = (skew + np.sqrt(skew**2 + 4)) / 2
    return -1 / high, high


def share_reaching(observed: Floats, largest: Floats) -> Floats:
    """Give the share of the flips, the data among them, that reach each statistic."""
    below = np.sort(largest).searchsorted(observed - _TIE)
    return np.where(np.isnan(observed), np.nan, (len(largest) - below) / len(largest))
