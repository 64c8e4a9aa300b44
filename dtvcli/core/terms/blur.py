"""Blur: ``½‖psf ∗ u − y‖²`` over the samples that were seen."""

from functools import partial

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import filled
from dtvcli.core.base.fourier import Fourier, fast_length, transfer
from dtvcli.core.base.grid import Box, Grid, Shape
from dtvcli.core.terms.term import DataTerm, Fit, FourierForm

SLACK = 12
"""Pixels that keep the scene's opposite edges apart on the periodic frame."""
DATA_PENALTY, PRIOR_PENALTY = 0.15, 5.0
"""Set by trial for the fewest rounds. The first is absolute; the second is times the weight, for an image whose
standard deviation is about 1."""
PENALTIES = 1e-5, 1e3
"""The range in which float32 still resolves both terms."""


class Convolution:
    """Periodic convolution on a frame, in float32 unless it is to be `precise`."""

    def __init__(self, psf: Array, shape: Shape, precise: bool = False) -> None:
        self.fourier, self._precise = Fourier(shape), precise
        self.gain = transfer(psf, shape).astype(complex if precise else np.complex64)

    def forward(self, image: Array) -> Array:
        """The blurred image."""
        return self._filtered(image, self.gain)

    def adjoint(self, image: Array) -> Array:
        """Correlation with the PSF."""
        return self._filtered(image, self.gain.conj())

    def _filtered(self, image: Array, gain: Array) -> Array:
        if self._precise:
            axes = range(1, image.ndim)
            return np.fft.irfftn(np.fft.rfftn(image, axes=axes) * gain, image.shape[1:], axes)
        return self.fourier.inverse(gain * self.fourier.forward(image))


class Blur(DataTerm):
    """Values that were `seen`, NaN where missing, on the frame that the solver works on.

    Unless the image is `periodic`, the prior covers a `scene` that is larger by the PSF and by `spare` on each side.
    Round that lies slack that nothing constrains, so the answer does not depend on how much a fast FFT needs.
    """

    def __init__(self, seen: Array, psf: Array, periodic: bool, spare: int = 0) -> None:
        pads, scene, inside = [(0, 0)], [], []
        for length, size in zip(seen.shape[1:], psf.shape, strict=True):
            covered = length + (0 if periodic else size - 1 + 2 * spare)
            total = length if periodic else fast_length(covered + SLACK + 2 * spare)
            start = (total - covered) // 2
            before = 0 if periodic else start + spare + (size - 1) // 2
            pads.append((before, total - length - before))
            scene.append(slice(start, start + covered))
            inside.append(slice(before, before + length))
        self._scene, self._inside = tuple(scene), tuple(inside)
        self.known = np.pad(~np.isnan(seen[:1]), pads)
        self.data = self.start = np.pad(filled(seen.copy()), pads, "edge")
        self.grid = Grid(self.data.shape[1:])
        self.convolution = Convolution(psf, self.grid.shape)

    @property
    def scene(self) -> Box:
        return self._scene

    @property
    def inside(self) -> Box:
        return self._inside

    def forward(self, image: Array) -> Array:
        return self.known * self.convolution.forward(image)

    def adjoint(self, residual: Array) -> Array:
        return self.convolution.adjoint(self.known * residual)

    def penalty(self, weight: float) -> float:
        return float(np.clip(PRIOR_PENALTY * weight, *PENALTIES))

    def fourier_form(self) -> FourierForm:
        fourier, gain = self.convolution.fourier, self.convolution.gain
        if self.known.all():
            return FourierForm(fourier, np.abs(gain) ** 2, gain.conj() * fourier.forward(self.data))
        prox = partial(_towards, self.data, self.known * np.float32(1 / (1 + DATA_PENALTY)))
        start = np.where(self.known, self.data, self.convolution.forward(self.data))
        return FourierForm(fourier, fits=[Fit(gain, DATA_PENALTY, prox, start)])

    def residual(self, image: Array) -> Array:
        """What the blurred `image` leaves unexplained; zero where nothing was seen."""
        return self.known * (self.data - self.convolution.forward(image))


def _towards(seen: Array, share: Array, values: Array) -> Array:
    """`values` moved by a `share` of the way to what was `seen`."""
    result = seen - values
    result *= share
    result += values
    return result
