"""Orthonormal 2-D transforms of (channel, row, column) float32 values, on the allowed threads."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from dtvcli.core import parallel
from dtvcli.core.arrays import Array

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
            spectra = values[0::2] + 1j * values[1::2]
            _along(np.fft.fft, spectra, spectra, -1)
        else:
            spectra = np.empty((*values.shape[:-1], self.width // 2 + 1), np.complex64)
            _along(np.fft.rfft, values, spectra, -1)
        return _along(np.fft.fft, spectra, spectra, -2)

    def inverse(self, spectra: Array) -> Array:
        """The values."""
        half = _along(np.fft.ifft, spectra, np.empty_like(spectra), -2)
        if self.paired:
            _along(np.fft.ifft, half, half, -1)
            return np.stack([half.real, half.imag], 1).reshape(-1, *half.shape[1:])
        return _along(np.fft.irfft, half, np.empty((*half.shape[:-1], self.width), np.float32), -1, self.width)


def fast_length(least: int) -> int:
    """The first length from `least` with no prime factor above 5."""
    return next(length for length in count(least) if 30**20 % length == 0)


def to_kspace(image: Array) -> Array:
    """Centred, orthonormal k-space, over the first two axes."""
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, (0, 1)), axes=(0, 1), norm="ortho"), (0, 1))


def from_kspace(kspace: Array) -> Array:
    """The inverse of `to_kspace`."""
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (0, 1)), axes=(0, 1), norm="ortho"), (0, 1))


def _along(transform: Callable[..., Array], source: Array, target: Array, axis: int, size: int | None = None) -> Array:
    length, pieces = source.shape[-3 - axis], max(1, round(source[0].nbytes / 4 / PIECE))
    cuts = [slice(*ends) for ends in pairwise(sorted({length * index // pieces for index in range(pieces + 1)}))]
    places = [np.s_[..., cut, :] if axis == -1 else np.s_[..., cut] for cut in cuts]
    parallel.each(lambda at: transform(source[at], size, axis, "ortho", target[at]), places)
    return target
