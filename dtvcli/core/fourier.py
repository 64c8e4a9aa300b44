"""Orthonormal 2-D transforms of (channel, row, column) float32 values, on the allowed threads."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count, pairwise, product

import numpy as np

from dtvcli.core import kernels, parallel
from dtvcli.core.arrays import Array
from dtvcli.core.kernels import transforms
from dtvcli.core.kernels.transforms import COLUMNS, REAL_ROWS, ROWS

PIECE = 1 << 18
"""Samples in one piece of a transform. Pieces depend on the shape alone, so the rounding does not depend on threads."""


@dataclass(frozen=True)
class Fourier:
    """For real channels, or for `paired` ones: the real and imaginary parts of complex channels."""

    width: int
    paired: bool = False

    def forward(self, values: Array) -> Array:
        """The spectra; of real channels, the half that `rfft2` keeps."""
        if self.paired:
            values = spectra = np.ascontiguousarray(values[0::2] + 1j * values[1::2], np.complex64)
        else:
            values = np.ascontiguousarray(values, np.float32)
            spectra = np.empty((*values.shape[:-1], self.width // 2 + 1), np.complex64)
        _along(ROWS if self.paired else REAL_ROWS, values, spectra, False)
        _along(COLUMNS, spectra, spectra, False)
        return spectra

    def inverse(self, spectra: Array) -> Array:
        """The values."""
        half = np.empty(spectra.shape, np.complex64)
        _along(COLUMNS, half, np.ascontiguousarray(spectra, np.complex64), True)
        values = half if self.paired else np.empty((*half.shape[:-1], self.width), np.float32)
        _along(ROWS if self.paired else REAL_ROWS, values, half, True)
        return np.stack([half.real, half.imag], 1).reshape(-1, *half.shape[1:]) if self.paired else values


def fast_length(least: int) -> int:
    """The first length from `least` that the compiled transform takes."""
    return next(filter(_is_fast, count(least)))


def to_kspace(image: Array) -> Array:
    """Centred, orthonormal k-space, over the first two axes."""
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, (0, 1)), axes=(0, 1), norm="ortho"), (0, 1))


def from_kspace(kspace: Array) -> Array:
    """The inverse of `to_kspace`."""
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (0, 1)), axes=(0, 1), norm="ortho"), (0, 1))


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
