"""Deconvolution of one plane: ``½‖psf ∗ u − y‖² + weight · R(u)`` as terms for ADMM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtvcli.core import wedges
from dtvcli.core.admm import Admm, Split, prior_split
from dtvcli.core.arrays import Array
from dtvcli.core.fourier import Fourier, fast_length
from dtvcli.core.missing import filled
from dtvcli.core.proximal import Proximal
from dtvcli.core.psf import transfer

DATA_PENALTY, PRIOR_PENALTY, FILTER_PENALTY = 0.15, 5.0, 5.0
"""The first is absolute. The others are times the weight, for an image whose standard deviation is about 1."""


@dataclass(frozen=True)
class Filters:
    """One of the paper's models: an ℓ₁ norm on a filtered difference for each of its `shares`."""

    name: str
    shares: Sequence[float]
    adaptiveness: float = 0.0

    @property
    def parameters(self) -> dict[str, object]:
        """The options that give this model."""
        return {"beta": tuple(self.shares)} if self.name == "atv" else {"adaptiveness": self.adaptiveness}


class Frame:
    """Blurred (channel, row, column) values, NaN where missing, on the frame that the solver works on.

    Unless the image is `periodic`, the frame is larger by the PSF and by `spare`, and its margin counts as missing.
    """

    def __init__(self, seen: Array, psf: Array, periodic: bool, spare: int = 0) -> None:
        pads = [(0, 0)]
        for length, size in zip(seen.shape[1:], psf.shape, strict=True):
            extra = 0 if periodic else fast_length(length + size - 1 + spare) - length
            before = 0 if periodic else (extra - size + 1) // 2 + (size - 1) // 2
            pads.append((before, extra - before))
        self.inside = tuple(slice(before, before + length) for (before, _), length in zip(pads, seen.shape, strict=True))
        self.known = np.pad(~np.isnan(seen), pads)
        self.seen = np.pad(filled(seen.copy()), pads, "edge")
        self.shape: tuple[int, int] = self.seen.shape[1:]
        self.fourier = Fourier(self.shape[1])
        self.gain = transfer(psf, self.shape).astype(np.complex64)
        self._data = [] if self.known.all() else [Split(self.gain, DATA_PENALTY, self._fit, self.seen.copy())]
        self._share = self.known * np.float32(1 / (1 + DATA_PENALTY))

    def with_prior(self, proximal: Proximal, weight: float) -> Admm:
        """The problem with one of the kernels' priors. The data term stays warm from any earlier problem."""
        return self._admm([prior_split(proximal, weight, _penalty(PRIOR_PENALTY * weight))])

    def with_filters(self, model: Filters, weight: float) -> Admm:
        """The problem with one of the paper's models. Colour channels share each absolute value."""
        penalty, start = _penalty(FILTER_PENALTY * weight), self.fourier.forward(self.seen)
        gains = wedges.filters(len(model.shares), model.adaptiveness, self.shape)

        def split(gain: Array, threshold: float) -> Split:
            def shrink(values: Array) -> Array:
                if len(values) == 1:
                    return values - values.clip(-threshold, threshold)
                return values * (1 - threshold / np.sqrt((values * values).sum(axis=0) + 1e-30)).clip(0)

            return Split(gain, penalty, shrink, self.fourier.inverse(gain * start))

        return self._admm([split(gain, share * weight / penalty) for gain, share in zip(gains, model.shares, strict=True)])

    def residual(self, image: Array) -> Array:
        """What the blurred `image` leaves unexplained; zero where nothing was seen."""
        return self.known * (self.seen - self.fourier.inverse(self.gain * self.fourier.forward(image)))

    def _admm(self, splits: list[Split]) -> Admm:
        if self._data:
            return Admm(self.fourier, splits + self._data, 0.0, 0.0)
        return Admm(self.fourier, splits, np.abs(self.gain) ** 2, self.gain.conj() * self.fourier.forward(self.seen))

    def _fit(self, values: Array) -> Array:
        result = self.seen - values
        result *= self._share
        result += values
        return result


def _penalty(value: float) -> float:
    return float(np.clip(value, 1e-5, 1e3))
