"""Where samples lie: a grid of any number of axes, boxes and overlapping tiles in it, and a stack of images on it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import ceil, prod
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from dtvcli.core.base.arrays import Array, Image

TILE_STEP = 32
"""Tiles start at multiples of this, so that block transforms fall on the same grid as in the whole image."""

Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]
"""A slice, with its start and stop, for each axis of a grid. ``image[:, *box]`` is what an image holds there."""
Reader: TypeAlias = Callable[[Box], Image]


@dataclass(frozen=True)
class Grid:
    """Rows and columns, after any depth."""

    shape: Shape
    voxel: tuple[float, ...] = ()
    """A sample's size along each axis, where that is known."""
    microns: bool = False
    """Whether those sizes are µm. If not, only their ratios mean anything."""

    @property
    def ndim(self) -> int:
        """2 for a plane, 3 for a volume."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """How many samples a channel has."""
        return prod(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The voxel over its finest axis, so that a weight keeps its meaning."""
        return tuple(size / min(self.voxel) for size in self.voxel) or (1.0,) * self.ndim

    @property
    def box(self) -> Box:
        """All of it."""
        return tuple(slice(0, length) for length in self.shape)


def extent(box: Box) -> Shape:
    """A box's lengths."""
    return tuple(span.stop - span.start for span in box)


def middle(shape: Shape, most: int | Sequence[int], centre: Sequence[int] = ()) -> Box:
    """The box that is at `most` so long, and as nearly round a `centre` as it can be; by default the shape's own."""
    sides = (most,) * len(shape) if isinstance(most, int) else most
    spare = np.subtract(shape, sides).clip(0)
    starts = (np.subtract(centre, np.floor_divide(sides, 2)).clip(0, spare) if centre else spare // 2).tolist()
    return tuple(slice(at, min(at + side, length)) for at, side, length in zip(starts, sides, shape, strict=True))


def aligned(reach: float, step: int = TILE_STEP) -> int:
    """The smallest multiple of `step` that covers `reach`."""
    return ceil(reach / step) * step


class Tile(NamedTuple):
    """The box that a tile answers for, and the larger one that it looks at."""

    core: Box
    outer: Box

    @property
    def inner(self) -> Box:
        """Where the core lies within the outer box."""
        return tuple(slice(core.start - out.start, core.stop - out.start) for core, out in zip(*self, strict=True))


def tiles(shape: Shape, sides: int | Shape, halos: int | Shape = 0, wraps: bool = False) -> Iterator[Tile]:
    """Cores of these `sides` in reading order. Where the image `wraps`, halos go past its edges."""

    def spans(length: int, side: int, halo: int) -> Iterator[tuple[slice, slice]]:
        for start in range(0, length, side):
            stop = min(start + side, length)
            # Keep an even distance from the far edge too, since a zigzag path counts its turns from there.
            end = stop + halo + ((length - stop) % 2 if halo else 0)
            outer = (start - halo, end) if wraps else (max(start - halo, 0), min(end, length))
            yield slice(start, stop), slice(*outer)

    by_axis = ((each,) * len(shape) if isinstance(each, int) else each for each in (sides, halos))
    for pairs in product(*map(spans, shape, *by_axis)):
        yield Tile(*zip(*pairs, strict=True))


class Quantisation(NamedTuple):
    """How a JPEG rounded one component, in 8×8 blocks that start at the picture's top left corner."""

    steps: tuple[int, ...]
    """The 64 steps of the cosine coefficients, row by row, in levels of 255."""
    subsampling: tuple[int, int]
    """How many rows and columns of the picture one of its samples covers."""


@dataclass(frozen=True)
class Stack:
    """Images on one grid that show the same thing, and so share their automatic choices. Any thread may read it."""

    grid: Grid
    count: int
    channels: int
    read: Callable[[int, Box], Image]
    """An image's values in a box. They are the caller's to overwrite if they are writeable."""
    quantum: float = 0.0
    """The intensity of one stored level, where the source holds integers and so is clipped to 0 and 1."""
    channel: int | None = None
    """Which of a microscope's channels this is, where each has a stack of its own."""
    quantisation: tuple[Quantisation, ...] = ()
    """Where the source is a JPEG, that of each component."""
    as_displayed: Callable[[Array], Array] = np.asarray
    """Turns an array that is indexed as the source file's own is, such as a mask or a PSF, to lie as the images do."""
    speckled: bool = False
    """Whether the source says that it has speckle, which one picture cannot tell from a texture."""

    @classmethod
    def of(cls, images: Sequence[Image], quantum: float = 0.0) -> Self:
        """From equal-sized images in memory, which nothing will overwrite."""

        def read(index: int, box: Box) -> Image:
            view = images[index][:, *box]
            view.flags.writeable = False
            return view

        return cls(Grid(images[0].shape[1:]), len(images), len(images[0]), read, quantum)

    def reader(self, index: int) -> Reader:
        """`read` for one image."""
        return partial(self.read, index)

    def only(self, index: int) -> Self:
        """One of the images, as a stack."""
        return replace(self, count=1, read=lambda _, box: self.read(index, box))

    def mapped(self, change: Callable[[Image], Image]) -> Self:
        """With a `change`, which keeps the shape, made to whatever is read."""
        return replace(self, read=lambda index, box: change(self.read(index, box)))

    def planes(self) -> Self:
        """The slices of its volumes, as a stack of planes."""
        if self.grid.ndim == 2:
            return self
        depth, grid = self.grid.shape[0], replace(self.grid, shape=self.grid.shape[1:], voxel=self.grid.voxel[1:])

        def read(index: int, box: Box) -> Image:
            volume, level = divmod(index, depth)
            return self.read(volume, (slice(level, level + 1), *box))[:, 0]

        return replace(self, grid=grid, count=self.count * depth, read=read)
