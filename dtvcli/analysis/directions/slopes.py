"""The gradients of planes or volumes, a tile at a time: per unit of length on the specimen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from dtvcli.analysis.noise.model import Noise
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import block_sums, enlarged, gaussian, gaussian_taps, gradient
from dtvcli.core.base.grid import Box, Grid, Shape, Stack, Tile, aligned, extent, tiles
from dtvcli.core.base.progress import Progress
from dtvcli.errors import DataError

SCALES = (1.0, 2.0, 4.0)
"""Those that are tried when none is given."""
LEAST_SCALE, MOST_SCALE = 0.5, 32
"""The range where sampled derivatives are true and tiles stay small."""
ROUND = 0.8
"""In samples, the narrowest Gaussian that is round enough: aliasing adds a few per cent to the power of noise."""
TOGETHER = 4
"""Channels that are held at once: those of any colour picture."""
MOST_STRIDE = 4
"""Gradients are surveyed one scale apart, which loses nothing, up to this many samples."""
BORDER = 2.5
"""Within this many times the scale of an edge, a derivative sees the mirror image, and is left out."""
FEWEST = 16
"""The least number of pixels that can be measured."""
BLANK = 0.004
"""A change over one scale of less than this share of the range, which is one level in 8 bits, is no structure."""
LIGHTING = 10
"""Gradients that stay the same over this many times the scale are shading, not structure."""
SHADING_BLOCK = 4
"""Shading is found from the means of blocks so many samples wide, which is well under `LIGHTING`."""
FAINT = BLANK / 2
"""Where all places count equally, those with a smaller change over one scale fade out, or a blank would count."""
TINY = np.float32(1e-30)


class Slopes(NamedTuple):
    """Gradients at the points of a lattice."""

    values: Array
    """(channel, axis, *lattice), and zero where they are not `known`."""
    known: Array
    places: list[Array]
    """The lattice's coordinates in the image, along each axis."""

    def within(self, box: Box) -> "Slopes":
        """Those in a box of the image."""
        cut = [slice(*np.searchsorted(at, (span.start, span.stop))) for at, span in zip(self.places, box, strict=True)]
        places = [at[span] for at, span in zip(self.places, cut, strict=True)]
        return Slopes(self.values[:, :, *cut], self.known[*cut], places)

    def remove_shading(self, widths: Sequence[float], bounded: bool) -> None:
        """Subtract their mean over `LIGHTING` times these `widths`.

        That leaves a faint ghost of an edge in a blank beside it, unless it is `bounded` by the gradients that are
        there. The ghost matters only where faint places count in full.
        """
        sides, widths = (SHADING_BLOCK,) * self.known.ndim, [LIGHTING * width / SHADING_BLOCK for width in widths]
        counts = block_sums(self.known, sides)
        cover = gaussian(counts, widths) + TINY
        for slope in self.values.reshape(-1, *self.known.shape):
            shading = gaussian(block_sums(slope, sides), widths) / cover
            if bounded:
                most = block_sums(np.abs(slope), sides) / (counts + TINY)
                shading = shading.clip(-most, most)
            slope -= enlarged(shading, sides, slope.shape)
        if not self.known.all():
            np.multiply(self.values, self.known, out=self.values)

    def products(self) -> Iterator[Array]:
        """The structure tensor's upper triangle, row by row, before any averaging."""
        for i, j in combinations_with_replacement(range(self.known.ndim), 2):
            yield np.einsum("c...,c...->...", self.values[:, i], self.values[:, j])


@dataclass(frozen=True)
class Specimen:
    """A stack, with the levels and the unit that bring all its images to a range of 1."""

    stack: Stack
    frame: Noise
    progress: Progress

    @classmethod
    def of(cls, stack: Stack, progress: Progress) -> Self:
        """From samples of it."""
        if (ratio := max(stack.grid.spacing)) * ROUND > MOST_SCALE:
            raise DataError(
                f"its samples are {ratio:.3g} times as long one way as another, and directions can be measured up to "
                f"{MOST_SCALE / ROUND:g}; check the spacing"
            )
        side = narrowed(sampling.SIDE, stack.channels)
        return cls(stack, Noise.plain(sampling.samples(stack, side)), progress)

    @property
    def grid(self) -> Grid:
        """The stack's."""
        return self.stack.grid

    def scales(self, given: float | None) -> list[float]:
        """Those to try, in the finest axis's samples. They are round on the specimen, so as to favour no direction."""
        finest = max(1.0, round(ROUND * max(self.grid.spacing), 2))
        return [given] if given else [finest * scale for scale in SCALES if finest * scale <= MOST_SCALE]

    def widths(self, scale: float, strides: Shape | int = 1) -> list[float]:
        """A scale in each axis's own samples, or in `strides` of them."""
        return (np.maximum(np.divide(scale, self.grid.spacing), LEAST_SCALE) / strides).tolist()

    def strides(self, scale: float) -> Shape:
        """How many samples apart a survey takes its gradients, along each axis."""
        return tuple(min(max(int(width), 1), MOST_STRIDE) for width in self.widths(scale))

    def borders(self, scale: float) -> list[int]:
        """How many samples at each end of each axis have no gradient."""
        return [int(BORDER * width + 0.5) for width in self.widths(scale)]

    def tiles(self, scale: float, side: int, steps: Shape, margin: int = 0) -> list[Tile]:
        """Of equal sizes up to about `side`, on multiples of `steps`, with gradients for a `margin` round each."""
        shape, reaches = self.grid.shape, [len(gaussian_taps(width)) // 2 for width in self.widths(scale)]
        sides = (aligned(length / ceil(length / side), step) for length, step in zip(shape, steps, strict=True))
        return list(tiles(shape, tuple(sides), tuple(reach + margin for reach in reaches)))

    def slopes(self, index: int, tile: Tile, scale: float, strides: Shape = ()) -> Iterator[Slopes]:
        """Those of one image in and round a tile, a few channels at a time."""
        strides = strides or (1,) * self.grid.ndim
        axes = list(zip(tile.outer, self.borders(scale), strides, strict=True))
        places = [np.arange(aligned(span.start + edge, step), span.stop - edge, step) for span, edge, step in axes]
        if not all(map(len, places)):
            return
        lattice = [
            slice(at[0] - span.start, at[-1] - span.start + 1, step)
            for at, (span, _, step) in zip(places, axes, strict=True)
        ]
        for channels in self._centred(index, tile.outer):
            values = np.empty((len(channels), len(axes), *map(len, places)), np.float32)
            for channel, own in zip(channels, values, strict=True):
                for axis, slope in enumerate(gradient(channel, self.widths(scale), self.grid.spacing)):
                    own[axis] = slope[*lattice]
            known: Array = np.ones(values.shape[2:], bool)
            if np.isnan(channels.min()):
                known = np.asarray(np.isfinite(values).all(axis=(0, 1)))
                np.copyto(values, 0, where=~known)
            yield Slopes(values, known, places)

    def report(self, index: int, done: float) -> None:
        """That this share of one image is done."""
        self.progress((index + done) / self.stack.count)

    def _centred(self, index: int, box: Box) -> Iterator[Array]:
        """Many channels are read in bands, so that all of them are never held."""
        count, first = len(self.frame.levels), box[0]
        if count <= TOGETHER:
            yield self.frame.centred(self.stack.read(index, box))
            return
        step = max(1, extent(box)[0] * TOGETHER // count)
        bands = [(slice(at, min(at + step, first.stop)), *box[1:]) for at in range(first.start, first.stop, step)]
        for group in (slice(start, start + TOGETHER) for start in range(0, count, TOGETHER)):
            yield np.hstack([self.frame.centred(self.stack.read(index, band))[group].copy() for band in bands])


def emptiness(squares: float, pixels: float, scale: float) -> str | None:
    """Why there is nothing to measure in so many `pixels`, whose squared gradients have this sum; None if there is."""
    if pixels < FEWEST:
        return "too few pixels can be measured"
    return "the image is blank or only smoothly shaded" if np.sqrt(squares / pixels) * scale < BLANK else None


def narrowed(side: int, channels: int) -> int:
    """The side of a square that holds no more samples than one of `side` with `TOGETHER` channels."""
    return min(side, max(int(side * (TOGETHER / channels) ** 0.5), sampling.ALIGNMENT))
