"""Undersampled k-space: ``½‖mask · F u − y‖²``, with each coil an image of its own."""

import numpy as np

from dtvcli.core.base.arrays import Array, real_channels
from dtvcli.core.base.fourier import Fourier
from dtvcli.core.base.grid import Grid
from dtvcli.core.terms.term import DataTerm, FourierForm

PENALTY, LEAST_PENALTY = 10.0, 1e-5
"""Times the weight, set by trial for the fewest rounds; and the least that float32 resolves."""
_PLANE = -2, -1


def to_kspace(image: Array) -> Array:
    """Centred, orthonormal k-space, over the last two axes."""
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, _PLANE), norm="ortho"), _PLANE)


def from_kspace(kspace: Array) -> Array:
    """The inverse of `to_kspace`."""
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, _PLANE), norm="ortho"), _PLANE)


class KSpace(DataTerm):
    """From (coil, row, column) k-space that is zero where it was not `sampled`. u holds real and imaginary parts."""

    def __init__(self, kspace: Array, sampled: Array) -> None:
        self.grid, self.sampled = Grid(sampled.shape), sampled
        self.start = real_channels(from_kspace(kspace)).astype(np.float32)

    def penalty(self, weight: float) -> float:
        return max(PENALTY * weight, LEAST_PENALTY)

    def fourier_form(self) -> FourierForm:
        fourier = Fourier(self.grid.shape, paired=True)
        return FourierForm(fourier, np.fft.ifftshift(self.sampled).astype(np.float32), fourier.forward(self.start))
