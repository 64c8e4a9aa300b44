"""The 8×8 cosine transforms of an image's quietest blocks, where its noise shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvcli.core.arrays import Array

DOWN, ACROSS = np.indices((8, 8)).reshape(2, -1)
ORDER = DOWN + ACROSS
FEWEST = 6
"""The blocks that an estimate needs."""
_COSINES = np.cos(np.pi / 8 * np.outer(np.arange(8), np.arange(8) + 0.5)) / np.array([8**0.5] + [2] * 7)[:, None]
_TRANSFORM = np.kron(_COSINES, _COSINES).T.astype(np.float32)
_HALF = (DOWN + ACROSS // 2) % 2 == 0


class Bins(NamedTuple):
    """For each range of brightness: its level, the power at each frequency in its quiet blocks, and their number."""

    levels: Array
    powers: Array
    counts: Array


@dataclass(frozen=True)
class Blocks:
    """The transforms of one channel's blocks, and which of them hold noise at all, or a clipped pixel."""

    spectra: Array
    alive: Array
    clipped: Array

    @classmethod
    def of(cls, images: Sequence[Array]) -> Self:
        """From 2-D float32 samples, NaN where missing."""
        stride = 8 if sum(image.size for image in images) > 150_000 else 4
        views = [sliding_window_view(image, (8, 8))[::stride, ::stride] for image in images if min(image.shape) >= 8]
        pixels = np.concatenate([view.reshape(-1, 64) for view in views] or [np.empty((0, 64), np.float32)])
        # In small products, which the linear algebra library does without waking its own threads.
        padded = np.pad(pixels, [(0, -len(pixels) % 32), (0, 0)]).reshape(-1, 32, 64)
        spectra = (padded @ _TRANSFORM).reshape(-1, 64)[: len(pixels)]
        low, high = pixels.min(axis=1), pixels.max(axis=1)
        alive = high > low
        clipped = (low == np.min(low[alive], initial=np.inf)) | (high == np.max(high[alive], initial=-np.inf))
        some = np.flatnonzero(alive)[:: max(1, int(alive.sum()) // 64)]
        if np.count_nonzero(np.diff(np.sort(pixels[some], axis=None))) < 40:
            clipped[:] = False  # a few photons: zero is a count like any other
        if some.size and np.mean(np.diff(pixels[some]) == 0) > 0.6:
            power = median(spectra[some].T ** 2)
            alive &= band(power, 1, 2) < 8 * band(power, 9, 14)  # else it is a drawing, all flat but for its edges
        return cls(spectra, alive, clipped)

    @property
    def usable(self) -> bool:
        """Whether enough of them hold noise."""
        return bool(self.alive.sum() >= FEWEST)

    @cached_property
    def whole(self) -> Array:
        """The transforms of the blocks whose noise is not clipped, if there are enough; else of all that hold any."""
        kept = self.alive & ~self.clipped
        return self.spectra[kept if kept.sum() >= max(FEWEST, self.alive.sum() / 12) else self.alive]

    @cached_property
    def whole_bins(self) -> Bins:
        """The noise as it was before any clipping."""
        return binned(self.whole)

    @cached_property
    def bins(self) -> Bins:
        """The noise as it is."""
        return self.whole_bins if len(self.whole) == self.alive.sum() else binned(self.spectra[self.alive])


def binned(spectra: Array) -> Bins:
    """In ranges of brightness that are neither sparse nor wide."""
    spectra = spectra[np.argsort(spectra[:, 0])]
    means, count = spectra[:, 0] / 8, len(spectra)
    position = np.arange(count) / count + (means - means[0]) / (means[-1] - means[0] + 1e-20)
    edges = [0]
    for edge in np.searchsorted(position, np.linspace(0, 2, 13)[1:-1]):
        if min(edge - edges[-1], count - edge) >= 80:
            edges.append(int(edge))
    parts = [quiet(spectra[first:last]) for first, last in pairwise([*edges, count])]
    return Bins(*map(np.array, zip(*parts, strict=True)))


def quiet(spectra: Array) -> tuple[float, Array, int]:
    """The level, power and number of the quietest quarter.

    Each half of the frequencies chooses the blocks in which the other half is measured, so the choice adds no bias.
    """
    power, result, level = spectra * spectra, np.empty(64), 0.0
    count = max(len(power) // 4, min(len(power), 16))
    for half in (_HALF, ~_HALF):
        busy = power[:, ~half & (ORDER > 0) & (ORDER <= 6)].sum(axis=1)
        chosen = np.argpartition(busy, count - 1)[:count]
        result[half], level = power[chosen].mean(axis=0)[half], level + float(spectra[chosen, 0].mean()) / 16
    return level, result + 1e-20, count


def band(powers: Array, first: int, last: int) -> Array:
    """The mean power of the frequencies whose two indices add up to a number in this range."""
    return powers[..., (first <= ORDER) & (last >= ORDER)].mean(axis=-1)


def middle(powers: Array) -> Array:
    """The power at middle frequencies. Noise is much the same in all directions, so the weakest of three caps it."""
    ring = (ORDER >= 3) & (ORDER <= 4)
    sectors = ring & (DOWN == 0), ring & (ACROSS == 0), ring & (DOWN * ACROSS > 0)
    weakest = np.min([powers[..., sector].mean(axis=-1) for sector in sectors], axis=0)
    return np.minimum(band(powers, 3, 4), 1.6 * weakest)


def median(values: Array) -> Array:
    """Along the last axis. NumPy's own would first import its masked arrays, which takes longer than the estimate."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
