"""Blur: ``½ Σ precision · (psf ∗ u − y)²`` over the samples that were seen, with what a sensor says of its limits."""

from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from dtvcli.core.base.arrays import Array, mixed
from dtvcli.core.base.filters import filled
from dtvcli.core.base.fourier import Fourier, fast_length, transfer
from dtvcli.core.base.grid import Box, Grid, Shape
from dtvcli.core.terms.term import DataTerm, Fit, FourierForm

SLACK, VOLUME_SLACK = 12, 2
"""Pixels that keep the scene's opposite edges apart on the periodic frame. In a volume each costs far more."""
DATA_PENALTY, PRIOR_PENALTY = 0.15, 5.0
"""Set by trial for the fewest rounds. The first is absolute; the second is times the weight, for an image whose
standard deviation is about 1."""
BOUND_PENALTY = 1.0
"""For non-negativity, over the prior's; set in the same way."""
CLIPPED_SHARE = 0.1
"""How hard a clipped sample pulls, beside one that was measured. A lamp is far from anything that a prior expects, and
rings if it is insisted on."""
PENALTIES = 1e-5, 1e3
"""The range in which float32 still resolves both terms."""


class Convolution:
    """Periodic convolution on a frame, in single precision. Each channel may have its own PSF."""

    def __init__(self, psf: Array, shape: Shape) -> None:
        gain = transfer(psf, shape) if psf.ndim == len(shape) else np.stack([transfer(each, shape) for each in psf])
        self.fourier, self.gain = Fourier(shape), gain.astype(np.complex64)

    def forward(self, image: Array) -> Array:
        """The blurred image."""
        return self.fourier.inverse(self.gain * self.fourier.forward(image))


class Bound(NamedTuple):
    """Each channel's least value, and the prior's weight, which sets how hard ADMM pulls towards it."""

    least: Array
    weight: float


class Blur(DataTerm):
    """Values that were `seen`, NaN where missing, on the frame that the solver works on.

    Unless the image is `periodic`, the prior covers a `scene` that is larger by the PSF and by `spare` on each side.
    Round that lies slack that nothing constrains, so the answer does not depend on how much a fast FFT needs.
    Each pixel counts by its `precision`. A `clipped` sample says only that the blurred scene is at least so bright.
    """

    def __init__(
        self,
        seen: Array,
        psf: Array,
        periodic: bool,
        spare: int = 0,
        precision: Array | None = None,
        clipped: Array | None = None,
        bound: Bound | None = None,
    ) -> None:
        pads, scene, inside = [(0, 0)], [], []
        slack = SLACK if seen.ndim == 3 else VOLUME_SLACK
        for length, size in zip(seen.shape[1:], psf.shape[1 - seen.ndim :], strict=True):
            covered = length + (0 if periodic else size - 1 + 2 * spare)
            total = length if periodic else fast_length(covered + slack + 2 * spare)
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
        self.precision = None if precision is None else np.pad(precision[None], pads)
        self._clipped = np.flatnonzero(np.pad(clipped, pads) & self.known) if clipped is not None else np.zeros(0, int)
        self._bound = bound

    @property
    def scene(self) -> Box:
        return self._scene

    @property
    def inside(self) -> Box:
        return self._inside

    def penalty(self, weight: float) -> float:
        return float(np.clip(PRIOR_PENALTY * weight, *PENALTIES))

    def fourier_form(self) -> FourierForm:
        fourier, gain, fits = self.convolution.fourier, self.convolution.gain, []
        if self._bound:
            least = self._bound.least.astype(np.float32).reshape(-1, *[1] * self.grid.ndim)
            penalty = BOUND_PENALTY * self.penalty(self._bound.weight)
            fits.append(Fit(None, penalty, partial(np.maximum, least), np.maximum(least, self.start)))
        if self.known.all() and self.precision is None and not self._clipped.size:
            return FourierForm(fourier, np.abs(gain) ** 2, gain.conj() * fourier.forward(self.data), fits)
        share = 1 / (1 + DATA_PENALTY) if self.precision is None else self.precision / (self.precision + DATA_PENALTY)
        prox = partial(self._towards, self.known * np.float32(share))
        start = np.where(self.known, self.data, self.convolution.forward(self.data))
        return FourierForm(fourier, fits=[Fit(gain, DATA_PENALTY, prox, start), *fits])

    def mixture(self, rows: Array) -> Self:
        """The term for some mixtures of channels that share a PSF. Only one that adds them up can be clipped."""
        part = copy(self)
        part.data = part.start = mixed(rows, self.data)
        part._clipped = np.unique(self._clipped % self.grid.size) if (rows[0] > 0).all() else self._clipped[:0]
        part._bound = None
        return part

    def residual(self, image: Array) -> Array:
        """What the blurred `image` leaves unexplained; zero where nothing was seen."""
        return self._shortfall(self.known, self.convolution.forward(image))

    def _shortfall(self, share: Array, values: Array) -> Array:
        """A `share` of the way from blurred `values` to the nearest that agree with the data."""
        result = self.data - values
        result.flat[self._clipped] = CLIPPED_SHARE * result.flat[self._clipped].clip(0)
        result *= share
        return result

    def _towards(self, share: Array, values: Array) -> Array:
        result = self._shortfall(share, values)
        result += values
        return result
