"""Orthonormal Fourier transforms on the allowed threads. The compiled one is twice as fast as SciPy's."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count, pairwise, product
from math import prod

import numpy as np

from dtvcli.core import kernels
from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, complex_channels, real_channels
from dtvcli.core.kernels import transforms
from dtvcli.core.kernels.transforms import COLUMNS, REAL_ROWS, ROWS

PIECE = 1 << 18
"""Samples in one piece of a transform. Pieces depend on the shape alone, so the rounding does not depend on threads."""


@dataclass(frozen=True)
class Fourier:
    """For real channels of this `shape`, or `paired` ones: the real and imaginary parts of complex channels."""

    shape: tuple[int, ...]
    paired: bool = False

    def forward(self, values: Array) -> Array:
        """The spectra; of real channels, the half that `rfftn` keeps."""
        if self.paired:
            values = spectra = np.ascontiguousarray(complex_channels(values), np.complex64)
        else:
            values = np.ascontiguousarray(values, np.float32)
            spectra = np.empty((*values.shape[:-1], self.shape[-1] // 2 + 1), np.complex64)
        _along(ROWS if self.paired else REAL_ROWS, _rows(values), _rows(spectra), False)
        for axis in range(spectra.ndim - 2, 0, -1):
            _along(COLUMNS, _columns(spectra, axis), _columns(spectra, axis), False)
        return spectra

    def inverse(self, spectra: Array) -> Array:
        """The values."""
        half, source = np.empty(spectra.shape, np.complex64), np.ascontiguousarray(spectra, np.complex64)
        for axis in range(1, spectra.ndim - 1):
            _along(COLUMNS, _columns(half, axis), _columns(source, axis), True)
            source = half
        values = half if self.paired else np.empty((len(half), *self.shape), np.float32)
        _along(ROWS if self.paired else REAL_ROWS, _rows(values), _rows(half), True)
        return real_channels(values)


def transfer(taps: Array, shape: tuple[int, ...]) -> Array:
    """The `rfftn` of a filter whose origin is sample ``size // 2``, wrapped onto a frame."""
    frame = np.zeros(shape)
    places = ((np.arange(size) - size // 2) % length for size, length in zip(taps.shape, shape, strict=True))
    np.add.at(frame, np.ix_(*places), taps)
    return np.fft.rfftn(frame)


def fast_length(least: int) -> int:
    """The first length from `least` that the compiled transform takes."""
    return next(filter(_is_fast, count(least)))


def _rows(values: Array) -> Array:
    return values.reshape(len(values), -1, values.shape[-1])


def _columns(values: Array, axis: int) -> Array:
    """A view as planes whose columns run along `axis`."""
    return values.reshape(prod(values.shape[:axis]), values.shape[axis], -1)


def _is_fast(length: int) -> bool:
    """Whether it has no prime factor above 5."""
    return 30**20 % length == 0


def _along(lines: int, values: Array, spectra: Array, inverse: bool) -> None:
    lengths = values.shape[1:] if lines == COLUMNS else values.shape[:0:-1]
    turns, pieces = _turns(lengths[0]), max(1, round(values[0].nbytes / 4 / PIECE))
    kernel = kernels.transform if _is_fast(lengths[0]) else transforms.transform
    cuts = pairwise(sorted({lengths[1] * index // pieces // 32 * 32 for index in range(pieces)} | {lengths[1]}))
    parts = product(zip(values.view(np.float32), spectra.view(np.float32), strict=True), cuts)
    parallel.each(lambda part: kernel(*part[0], turns, lines, inverse, *part[1]), list(parts))


@lru_cache(8)
def _turns(length: int) -> Array:
    return np.exp(-2j * np.pi / length * np.arange(length)).astype(np.complex64).view(np.float32)
