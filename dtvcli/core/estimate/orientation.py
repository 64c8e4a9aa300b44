"""The directions in an image.

The dominant one is Bayram and Kamasak's: it minimises directional TV over the angle. That curve is one circular
convolution of the histogram of gradient angles, weighted by magnitude, so any number of tiles can add to it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Array, Image, real_channels
from dtvcli.core.base.filters import gaussian, gradient
from dtvcli.core.base.grid import Box, Reader, Stack, Tile, tiles
from dtvcli.core.base.sampling import windows
from dtvcli.core.estimate import families
from dtvcli.core.estimate.families import Peak
from dtvcli.core.estimate.noise.model import Noise
from dtvcli.core.priors.models import Model
from dtvcli.core.priors.tensor import structure

BINS = 1800
ANISOTROPY = 3
SCALES = (1.0, 2.0, 4.0)
CLEAR = 0.1
"""The depth of the curve above which no coarser scale is tried."""
LIGHTING = 10
"""Gradients that stay the same over this many times the scale are shading, not structure."""
SIDE = 512
TOGETHER = 4
"""Channels that are held at once: those of any colour picture."""


@dataclass(frozen=True)
class Orientation:
    """An image's directions, in degrees within (−90, 90], anticlockwise from horizontal as displayed."""

    angle: float | None
    confidence: float
    peaks: tuple[Peak, ...]
    anisotropy: float
    """A suggestion for `denoise`."""
    scale: float
    reason: str | None = None
    """Why `angle` is None."""
    curve: tuple[float, ...] = field(default=(), repr=False)
    """Directional TV, over its largest value, at each whole degree from −89 to 90."""
    histogram: tuple[float, ...] = field(default=(), repr=False)
    """The share of the structure at each of those degrees."""
    planes: tuple["Orientation", ...] = ()
    """Each plane's own, for a stack."""


class Survey(NamedTuple):
    """Sums over the pixels that count."""

    magnitudes: Array
    spectrum: Array
    squares: float
    pixels: int


def memory(height: int, width: int, channels: int) -> int:
    """Roughly the bytes that `measure` needs."""
    return min(height, SIDE + 240) * min(width, SIDE + 240) * (30 + 50 * min(channels, TOGETHER))


def checked_scale(scale: Auto) -> float | None:
    """The option, within the range where sampled derivatives are true and tiles stay small."""
    return checks.number("scale", scale, 0.5, 32)


def measure(stack: Stack, scale: float | None, plane_curves: bool = True) -> Orientation:
    """The directions of planes that are read a tile at a time. NaN pixels do not count.

    Without `plane_curves`, only the whole has a curve and a histogram, which are most of a plane's record.
    """
    (frame, channels), planes = _frame(stack), [stack.reader(index) for index in range(stack.count)]
    totals: dict[float, Survey] = {}
    surveyed = set[tuple[int, float]]()

    def piece(read: Reader, tile: Tile, first: int, scale: float) -> Survey:
        values = _centred(read, tile.outer, frame, first) if channels > TOGETHER else frame.centred(read(tile.outer))
        found = _survey(values, tile.inner, scale, True)
        return found._replace(pixels=0) if first else found

    def survey(index: int, scale: float) -> Survey:
        """One plane's, which also goes into the total for its scale."""
        parts = product(tiles(stack.grid.shape, SIDE, int(3 * LIGHTING * scale)), range(0, channels, TOGETHER))
        found = _total(piece(planes[index], tile, first, scale) for tile, first in parts)
        totals[scale] = _total([totals.get(scale, _total([])), found])
        surveyed.add((index, scale))
        return found

    def whole(scale: float) -> Survey:
        for index in range(len(planes)):
            if (index, scale) not in surveyed:
                survey(index, scale)
        return totals[scale]

    each = (_conclude(partial(survey, index), scale) for index in range(len(planes)) if len(planes) > 1)
    own = tuple(found if plane_curves else replace(found, curve=(), histogram=()) for found in each)
    return replace(_conclude(whole, scale), planes=own)


def _frame(stack: Stack) -> tuple[Noise, int]:
    """The planes' levels and scale, and how many real channels they have."""
    channels = len(real_channels(stack.read(0, np.s_[0:1, 0:1])))
    places = windows(stack, _fewer(sampling.SIDE, channels))
    return Noise.plain([stack.read(*place) for place in places]), channels


def _fewer(side: int, channels: int) -> int:
    """The side of a square that holds no more samples than one of `side` with `TOGETHER` channels."""
    return min(side, max(int(side * (TOGETHER / channels) ** 0.5), 16))


def _centred(read: Reader, box: Box, frame: Noise, first: int) -> Array:
    """A few of many channels, read in bands so that all the others are never held."""
    rows, columns = box
    step = max(1, (rows.stop - rows.start) * TOGETHER // len(frame.levels))
    bands = (slice(top, min(top + step, rows.stop)) for top in range(rows.start, rows.stop, step))
    return np.hstack([frame.centred(read((band, columns)))[first : first + TOGETHER].copy() for band in bands])


def dominant_direction(samples: Sequence[Image]) -> Orientation:
    """The direction of an image from samples of it, without its families."""
    frame = Noise.plain(samples)
    values = [frame.centred(sample) for sample in samples]
    return _conclude(lambda scale: _total(_survey(part, np.s_[:, :], scale, False) for part in values), None)


def directed(model: Model, unsaid: set[str], samples: Sequence[Image]) -> Model:
    """`model` with the samples' own angle and anisotropy, where those were left `unsaid`."""
    if not unsaid & {"angle", "anisotropy"}:
        return model
    found = dominant_direction(samples)
    angle = (found.angle or 0.0) if "angle" in unsaid else model.angle
    return replace(model, angle=angle, anisotropy=found.anisotropy if "anisotropy" in unsaid else model.anisotropy)


def local_directions(plane: Stack, scale: float) -> Iterator[tuple[Tile, Array]]:
    """Tile by tile, each pixel's angle and coherence as two channels; NaN where the pixel is missing."""
    frame, channels = _frame(plane)
    side = _fewer(SIDE, channels)
    for tile in tiles(plane.grid.shape, side, int(14 + 18 * scale)):
        seen = plane.read(0, tile.outer)
        found = structure(frame.encode(seen), scale, 4 * scale)
        values = np.stack([90 - (90 - found.degrees) % 180, np.where(found.major > 1e-12, found.coherence, 0)])
        yield tile, np.where(np.isfinite(seen).all(axis=0), values, np.nan)[:, *tile.inner]


def _survey(values: Array, inner: Box, scale: float, with_families: bool) -> Survey:
    """Gaussian derivatives, since one-sided differences share a pixel and so let noise pull the angle to 45°."""
    slopes = np.array([gradient(channel, scale) for channel in values])
    border, counts = int(2.5 * scale + 0.5), np.zeros(values.shape[1:], bool)
    counts[border:-border, border:-border] = True
    counts &= np.isfinite(slopes).all(axis=(0, 1))
    slopes[:, :, ~counts] = 0
    cover = gaussian(counts, LIGHTING * scale) + 1e-12
    for slope in slopes.reshape(-1, *counts.shape):
        slope -= counts * gaussian(slope, LIGHTING * scale) / cover
    slopes = slopes[:, :, *inner]
    right, up = slopes[:, 0], slopes[:, 1]
    squares = right * right + up * up
    bins = (np.arctan2(-right, up) * (BINS / np.pi) + (BINS + 0.5)).astype(np.intp)  # a whole turn, and its end
    spectrum = families.spectrum(slopes) if with_families else np.zeros(families.BINS)
    magnitudes = np.bincount(bins.ravel(), np.sqrt(squares).ravel(), 3 * BINS).reshape(3, BINS).sum(axis=0)
    return Survey(magnitudes, spectrum, float(squares.sum(dtype=float)), int(counts[inner].sum()))


def _total(surveys: Iterable[Survey]) -> Survey:
    total = Survey(np.zeros(BINS), np.zeros(families.BINS), 0.0, 0)
    for survey in surveys:
        total = Survey(*(a + b for a, b in zip(total, survey, strict=True)))  # type: ignore[operator]
    return total


def _conclude(survey: Callable[[float], Survey], scale: float | None) -> Orientation:
    """The finest scale that is clear; failing that, one where the direction is much surer than at the finest."""
    first, *coarser = [scale] if scale else SCALES
    best, sureness = _judge(survey(first), first)
    for other in coarser:
        if best.angle is not None and best.confidence * (1 - 1 / ANISOTROPY) >= CLEAR:
            break
        found, surer = _judge(survey(other), other)
        if found.angle is not None and surer > max(sureness, 1.2):
            best, sureness = found, surer
    return best


def _judge(survey: Survey, scale: float) -> tuple[Orientation, float]:
    """The verdict at one scale, and the curve's depth over the most that noise alone would give it."""
    nothing = Orientation(None, 0.0, (), 1.0, scale)
    if survey.pixels < 16:
        return replace(nothing, reason="too few pixels can be measured"), 0
    if np.sqrt(survey.squares / survey.pixels) * scale < 0.004:
        return replace(nothing, reason="the image is blank or only smoothly shaded"), 0
    turns = np.arange(BINS) * np.pi / BINS
    cost = np.hypot(ANISOTROPY * np.sin(turns), np.cos(turns))
    curve = np.fft.irfft(np.fft.rfft(survey.magnitudes) * np.fft.rfft(cost), BINS)
    curve /= curve.max()
    least = int(np.argmin(curve))
    depth = float(1 - curve[least])
    sureness = depth / max(7 * scale / survey.pixels**0.5, 0.015)
    nothing = replace(
        nothing,
        curve=tuple(curve[np.arange(-89, 91) * (BINS // 180)].tolist()),
        histogram=families.histogram(survey.spectrum),
    )
    if sureness < 1:
        return replace(nothing, reason="no direction stands out from chance"), sureness
    before, at, after = curve[np.arange(least - 1, least + 2) % BINS]
    angle = (least + 0.5 * (before - after) / (before - 2 * at + after + 1e-30)) * 180 / BINS
    return replace(
        nothing,
        angle=90 - (90 - round(float(angle), 3)) % 180,
        confidence=min(depth / (1 - 1 / ANISOTROPY), 1),
        peaks=families.peaks(survey.spectrum),
        anisotropy=round(min((1 - depth) ** -2.5, 12), 2),
    ), sureness
