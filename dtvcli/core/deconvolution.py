"""Deconvolution of one plane: ``½‖psf ∗ u − y‖² + weight · R(u)`` as terms for ADMM."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtvcli.core import wedges
from dtvcli.core.admm import Admm, Split, prior_split, solve
from dtvcli.core.arrays import Array
from dtvcli.core.fourier import Fourier, fast_length
from dtvcli.core.iteration import Stop
from dtvcli.core.method import Progress, ignore
from dtvcli.core.missing import filled
from dtvcli.core.models import Model
from dtvcli.core.priors import Prior
from dtvcli.core.psf import transfer

FIRST_PASS = Stop(0, 12)
SLACK = 12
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

    Unless the image is `periodic`, the prior covers a `scene` that is larger by the PSF and by `spare` on each side.
    Round that lies slack that nothing constrains, so the answer does not depend on how much a fast FFT needs.
    """

    def __init__(self, seen: Array, psf: Array, periodic: bool, spare: int = 0) -> None:
        pads, scene, inside = [(0, 0)], [slice(None)], [slice(None)]
        for length, size in zip(seen.shape[1:], psf.shape, strict=True):
            covered = length + (0 if periodic else size - 1 + 2 * spare)
            total = length if periodic else fast_length(covered + SLACK + 2 * spare)
            start = (total - covered) // 2
            before = 0 if periodic else start + spare + (size - 1) // 2
            pads.append((before, total - length - before))
            scene.append(slice(start, start + covered))
            inside.append(slice(before, before + length))
        self.scene, self.inside = tuple(scene), tuple(inside)
        self.known = np.pad(~np.isnan(seen[:1]), pads)
        self.seen = np.pad(filled(seen.copy()), pads, "edge")
        self.shape: tuple[int, int] = self.seen.shape[1:]
        self.fourier = Fourier(self.shape[1])
        self.gain = transfer(psf, self.shape).astype(np.complex64)
        self._data = []
        if not self.known.all():
            # Not a method: that would be a cycle, and keep every plane's buffers until the collector next ran.
            fit = partial(_fit, self.seen, self.known * np.float32(1 / (1 + DATA_PENALTY)))
            start_fit = np.where(self.known, self.seen, self._blurred(self.seen))
            self._data = [Split(self.gain, DATA_PENALTY, fit, start_fit)]

    def with_prior(self, prior_for: Callable[[Array], Prior], start: Array, weight: float) -> Admm:
        """The problem with one of the kernels' priors. The data term stays warm from any earlier problem."""
        prior = prior_for(start[self.scene])
        return self._admm([prior_split(prior, start, weight, _penalty(PRIOR_PENALTY * weight), self.scene)])

    def with_filters(self, model: Filters, weight: float) -> Admm:
        """The problem with one of the paper's models. Colour channels share each absolute value."""
        penalty, start = _penalty(FILTER_PENALTY * weight), self.fourier.forward(self.seen)
        gains = wedges.filters(len(model.shares), model.adaptiveness, self.shape)

        def split(gain: Array, threshold: float) -> Split:
            def shrink(values: Array) -> Array:
                result, part = values.copy(), values[self.scene]
                if len(values) == 1:
                    result[self.scene] -= part.clip(-threshold, threshold)
                else:
                    result[self.scene] *= (1 - threshold / np.sqrt((part * part).sum(axis=0) + 1e-30)).clip(0)
                return result

            return Split(gain, penalty, shrink, self.fourier.inverse(gain * start))

        return self._admm(
            [split(gain, share * weight / penalty) for gain, share in zip(gains, model.shares, strict=True)]
        )

    def residual(self, image: Array) -> Array:
        """What the blurred `image` leaves unexplained; zero where nothing was seen."""
        return self.known * (self.seen - self._blurred(image))

    def _blurred(self, image: Array) -> Array:
        return self.fourier.inverse(self.gain * self.fourier.forward(image))

    def _admm(self, splits: list[Split]) -> Admm:
        if self._data:
            return Admm(self.fourier, splits + self._data, 0.0, None, self.inside)
        return Admm(self.fourier, splits, np.abs(self.gain) ** 2, self.gain.conj() * self.fourier.forward(self.seen))


def _fit(seen: Array, share: Array, values: Array) -> Array:
    """The data term's proximal step: `values` moved by a `share` of the way to what was `seen`."""
    result = seen - values
    result *= share
    result += values
    return result


def first_pass(frame: Frame, weight: float, progress: Progress = ignore) -> Array:
    """A rough TV result."""
    admm = frame.with_prior(Model("tv").prior, frame.seen, weight)
    solve(admm, FIRST_PASS, progress)
    return admm.splits[0].value


def _penalty(value: float) -> float:
    return float(np.clip(value, 1e-5, 1e3))
