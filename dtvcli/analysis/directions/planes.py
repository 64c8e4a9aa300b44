"""The directions in a plane: the dominant one from its gradients' angles, and the rest from their spectrum.

The dominant one is Bayram and Kamasak's: it minimises directional TV over the angle. That curve is one circular
convolution of the histogram of gradient angles, weighted by magnitude, so any number of tiles can add to it.
"""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from dtvcli.analysis.directions import families
from dtvcli.analysis.directions.records import DEGREES, Orientation, wrapped
from dtvcli.analysis.directions.slopes import FAINT, TINY, TOGETHER, Slopes, Specimen, emptiness
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import block_sums, enlarged, gaussian
from dtvcli.core.base.grid import Grid, Shape, Tile

BINS = 1800
"""Directional TV is found at each tenth of a degree."""
RATIOS = np.linspace(-1, 1, 4097)
"""Gradients are summed by ``down / (|down| + |right|)``, which spares an arctangent and a quarter of the time."""
ANISOTROPY = 3
"""That of the directional TV which is minimised. Perfect stripes give its curve a depth of 1 − 1 / this."""
CHANCE, LEAST_DEPTH = 7, 0.015
"""Noise makes the curve less deep than the first × scale / √pixels; a sensor's or a JPEG's grid, than the second.
benchmarks/orientation.py counts the directions that they let through."""
SUGGESTION, MOST_ANISOTROPY = 2.5, 12
"""The anisotropy for `denoise` is the curve's largest value over its least, to this power, and at most so much."""
SIDE = 512
FADE = 8
"""Pixels over which a spectrum's window rises at an edge. Two tiles cross-fade over as many on each side."""
FEATHER = 2.0
"""The Gaussian, in samples, that softens the edge of a mask, whose own direction would leak into the spectrum."""
CONTRAST_BLOCK, CONTRAST_WINDOW = 2, 4
"""Local contrast is a mean over a Gaussian of the second × the scale, taken on blocks of the first."""
HILL, HILL_BY_CHANCE = 2.5, 100
"""With no dominant direction, families need a `contrast` of the first + the second × scale / √pixels. Set by hand."""
BYTES, BYTES_PER_CHANNEL = 36, 24
"""Measured peaks, for a pixel of a tile."""


class Sums(NamedTuple):
    """What tiles add up to."""

    magnitudes: Array = np.zeros(len(RATIOS))
    """The gradients' magnitudes, at each of the `RATIOS`."""
    squares: float = 0.0
    pixels: float = 0.0
    power: Array = np.zeros(families.BINS)
    """Their spectrum's power, by the angle along the structure."""


@dataclass(frozen=True)
class Planes:
    """How to survey and judge them."""

    specimen: Specimen
    by_area: bool
    nothing = Sums()

    @staticmethod
    def memory(grid: Grid, channels: int, scale: float) -> int:
        """Roughly the bytes for one tile."""
        side = SIDE + 2 * (FADE + int(4 * scale))
        return prod(min(n, side) for n in grid.shape) * (BYTES + BYTES_PER_CHANNEL * min(channels, TOGETHER))

    def tiles(self, scale: float) -> list[Tile]:
        """Those of one plane."""
        return self.specimen.tiles(scale, SIDE, (1, 1), FADE)

    def survey(self, index: int, tile: Tile, scale: float) -> Sums:
        """One tile of one plane."""
        strides = self.specimen.strides(scale)
        steps = tuple(np.multiply(strides, self.specimen.grid.spacing).tolist())
        magnitudes, squares, pixels, power = self.nothing
        for slopes in self.specimen.slopes(index, tile, scale, strides):
            slopes.remove_shading(self.specimen.widths(scale, strides), self.by_area)
            core = slopes.within(tile.core)
            for down, right in core.values:
                sizes = down * down + right * right
                squares += float(sizes.sum()) * prod(strides)
                ratios = down / np.copysign(np.abs(down) + np.abs(right) + TINY, right)
                bins = (ratios * (len(RATIOS) // 2) + len(RATIOS) / 2).astype(np.intp)
                magnitudes = magnitudes + np.bincount(bins.ravel(), np.sqrt(sizes).ravel(), len(RATIOS))
            pixels = pixels or float(np.count_nonzero(core.known) * prod(strides))
            power = power + families.spectrum(slopes.values, self._window(slopes, tile, scale, strides), steps)
        return Sums(magnitudes, squares, pixels, power)

    def judged(self, sums: Sums, scale: float) -> tuple[Orientation, float]:
        """The verdict at one scale, and the curve's depth over the most that noise alone would give it."""
        found = Orientation(None, 0.0, (), 1.0, scale, emptiness(sums.squares, sums.pixels, scale))
        if found.reason:
            return found, 0
        curve, angle = _directional_tv(sums.magnitudes)
        depth, chance = float(1 - curve.min()), scale / (sums.pixels * prod(self.specimen.grid.spacing)) ** 0.5
        sureness = depth / max(CHANCE * chance, LEAST_DEPTH)
        found = replace(found, curve=tuple(curve[DEGREES * (BINS // 180)].tolist()))
        if sums.power.any():
            mean = families.mean_direction(sums.power)
            tensor = ((1 + mean.real) / 2, mean.imag / 2), (mean.imag / 2, (1 - mean.real) / 2)
            found = replace(found, histogram=families.histogram(sums.power), order=min(abs(mean), 1), tensor=tensor)
        if sureness >= 1:
            anisotropy = round(min((1 - depth) ** -SUGGESTION, MOST_ANISOTROPY), 2)
            found = replace(found, angle=angle, confidence=min(depth / (1 - 1 / ANISOTROPY), 1), anisotropy=anisotropy)
        elif found.histogram and families.contrast(sums.power) > HILL + HILL_BY_CHANCE * chance:
            found = replace(found, reason="no one direction dominates")  # equal families cancel, as in a weave
        else:
            return replace(found, reason="no direction stands out from chance"), sureness
        return replace(found, peaks=families.peaks(sums.power)), sureness

    def _window(self, slopes: Slopes, tile: Tile, scale: float, strides: Shape) -> Array:
        """What the gradients are multiplied by before their spectrum is taken, so that each place has its due."""
        axes = zip(slopes.places, tile.core, self.specimen.grid.shape, self.specimen.borders(scale), strict=True)
        window = np.outer(*(np.sqrt(_due(*axis)).astype(np.float32) for axis in axes))
        if not slopes.known.all():
            window *= gaussian(slopes.known, FEATHER) ** 2
        if self.by_area:
            sides = (CONTRAST_BLOCK,) * 2
            widths = [CONTRAST_WINDOW / CONTRAST_BLOCK * width for width in self.specimen.widths(scale, strides)]
            squares = np.einsum("ca...,ca...->...", slopes.values, slopes.values)
            energy, cover = (gaussian(block_sums(each, sides), widths) for each in (squares, slopes.known))
            contrast = np.maximum(np.sqrt(energy / (cover + TINY)), FAINT / scale)
            window /= enlarged(contrast, sides, window.shape)
        return window


def _due(places: Array, core: slice, length: int, border: int) -> Array:
    """A tile's share of the power at each place along an axis. The shares sum to 1, except at the image's edge.

    There they must fall to 0, or the edge would be a direction; the pixels just inside count for those that are lost.
    """

    def rise(part: Array) -> Array:
        return np.sin(np.pi / 2 * part.clip(0, 1)) ** 2

    due, lost = np.ones(len(places)), border + FADE / 2
    for inside, at_edge in (
        (places + 0.5 - core.start, core.start == 0),
        (core.stop - places - 0.5, core.stop == length),
    ):
        if at_edge:
            swell = np.sin(np.pi * ((inside - border) / (4 * lost)).clip(0, 1)) ** 2 / 2  # whose integral is `lost`
            due *= rise((inside - border) / FADE) * (1 + swell)
        else:
            due *= rise((inside + FADE) / (2 * FADE))
    return due


def _directional_tv(magnitudes: Array) -> tuple[Array, float]:
    """Its value at each angle, over the largest; and the angle where it is least."""
    below, beyond = np.divmod(np.arctan2(1 - np.abs(RATIOS), RATIOS) * (BINS / np.pi), 1)
    shares = np.r_[(1 - beyond) * magnitudes, beyond * magnitudes]
    by_angle = np.bincount(np.r_[below, below + 1].astype(np.intp) % BINS, shares)
    turns = np.arange(BINS) * np.pi / BINS
    cost = np.hypot(ANISOTROPY * np.sin(turns), np.cos(turns))
    curve = np.fft.irfft(np.fft.rfft(by_angle) * np.fft.rfft(cost), BINS)
    curve, least = curve / curve.max(), int(np.argmin(curve))
    before, at, after = curve[np.arange(least - 1, least + 2) % BINS]
    return curve, wrapped((least + 0.5 * (before - after) / (before - 2 * at + after + 1e-30)) * 180 / BINS)
