"""Parallel MRI by SENSE: ``½‖mask · F (S u) − y‖²``, for one image u that every coil sees through its map S."""

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, complex_channels, real_channels
from dtvcli.core.base.grid import Grid
from dtvcli.core.terms.kspace import PENALTY, from_kspace
from dtvcli.core.terms.term import DataTerm

LEAST_PENALTY = 0.005
"""Below this, a few conjugate-gradient steps no longer solve a round's linear problem."""


class Sense(DataTerm):
    """From (coil, row, column) k-space that is zero where it was not `sampled`, and (set, coil, row, column) `maps`.

    u holds the real and imaginary parts of an image for each set: a second set is for what folds onto the first.
    """

    def __init__(self, kspace: Array, sampled: Array, maps: Array) -> None:
        self.grid, self.data, self.sampled, self.maps = Grid(sampled.shape), kspace, sampled, maps
        self._conjugates, self._mask = maps.conj(), np.fft.ifftshift(sampled).astype(np.complex64)
        self._axes = [axis for axis in (-2, -1) if np.diff(sampled, axis=axis).any()]
        self.start = self._gathered(from_kspace(kspace))

    def seen(self, image: Array) -> Array:
        """Each coil's image."""
        first, *others = (maps * each for maps, each in zip(self.maps, complex_channels(image), strict=True))
        return sum(others, first)

    def normal(self, image: Array) -> Array:
        """AᴴA u. A mask is a convolution, so it needs no shifts, and no transform along an axis where it is even."""
        from scipy import fft

        how = {"axes": self._axes, "overwrite_x": True, "workers": parallel.thread_count()}
        spectra = fft.fftn(self.seen(image), **how)
        spectra *= self._mask
        return self._gathered(fft.ifftn(spectra, **how))

    def penalty(self, weight: float) -> float:
        return max(PENALTY * weight, LEAST_PENALTY)

    def _gathered(self, coils: Array) -> Array:
        return real_channels((self._conjugates * coils).sum(axis=1)).astype(np.float32, copy=False)
