"""Between a picture's planes, as files hold them, and the core's stacks of images."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import isnan
from typing import NamedTuple

import numpy as np

from dtvcli.analysis.borders import Border, without_borders
from dtvcli.core.base.arrays import Array, Image, Plane
from dtvcli.core.base.grid import Box, Grid, Reader, Shape, Stack, extent
from dtvcli.errors import DataError
from dtvcli.files.masks import Mask
from dtvcli.files.picture import Layout, Picture
from dtvcli.files.reading import Limits
from dtvcli.files.views import as_displayed


class Holes:
    """What `inpaint` fills in a picture: what is missing, and what a mask marks.

    Where only a mask is given, the file's own no-data round the picture is no hole: nothing is there to guess.
    """

    def __init__(self, picture: Picture, mask: Mask | None, limits: Limits) -> None:
        layout = picture.layout
        self._picture, self._mask, self._borders = picture, mask and mask.beside(layout), dict[int, Border]()
        self._spares = mask is not None and limits.nodata is None and layout.nodata is not None

    def marked(self, plane: int, box: Box) -> Array:
        """What the mask marks in a box."""
        return self._mask.read(plane, *box) if self._mask else np.zeros(extent(box), bool)

    def spared(self, plane: int, box: Box) -> Array:
        """What is missing in a box, and is to stay so."""
        picture, shape = self._picture, (self._picture.layout.height, self._picture.layout.width)
        if not self._spares:
            return np.zeros(extent(box), bool)
        if plane not in self._borders:
            self._borders[plane] = Border.of(lambda at: np.isnan(picture.read(plane, *at)).min(axis=2), shape)
        return self._borders[plane].covers(box)


class Series(NamedTuple):
    """Images that share their automatic choices: the planes that make each, and the grid that they lie on."""

    planes: list[list[int]]
    grid: Grid
    channel: int | None

    def stack(self, picture: Picture) -> Stack:
        """These images of a picture."""
        return self._stack(picture.layout, picture)

    def counted(self, picture: Picture, limits: Limits, holes: Holes | None = None) -> Stack:
        """The same, with all that is not picture missing: what is transparent, and any empty border."""
        layout, seen = picture.layout, picture

        def samples(plane: int, rows: slice, columns: slice) -> Plane:
            stored = picture.samples(plane, rows, columns)
            colour = picture.colour(stored)
            hidden = stored[..., layout.channels, None] == 0 if layout.extras else np.False_
            if holes is None:
                return np.where(hidden, np.nan, colour)
            hidden = hidden | holes.spared(plane, (rows, columns))[..., None]
            filled = holes.marked(plane, (rows, columns))[..., None] | ~(np.isfinite(colour) | hidden)
            return np.where(filled, np.inf, np.where(hidden, np.nan, colour))

        if layout.extras or holes:
            seen = Picture(
                Layout(layout.format, layout.height, layout.width, layout.channels, np.dtype(float)), samples
            )
        stack = self._stack(layout, seen)
        return stack if limits.nodata is not None and isnan(limits.nodata) else without_borders(stack)

    def _stack(self, layout: Layout, picture: Picture) -> Stack:
        def read(index: int, box: Box) -> Image:
            parts = [np.moveaxis(picture.read(plane, *box[-2:]), -1, 0) for plane in self._planes(index, box)]
            return parts[0] if self.grid.ndim == 2 else np.stack(parts, axis=1)

        quantum = 1 / layout.levels.gain if layout.limits else 0.0
        source = quantum, self.channel, layout.quantisation, partial(as_displayed, layout), layout.ultrasound
        return Stack(self.grid, len(self.planes), layout.channels, read, *source)

    def slices(self, index: int, box: Box, values: Image) -> Iterator[tuple[int, Plane]]:
        """The `values` of a box of one image, plane by plane."""
        planes = np.moveaxis(values, 0, -1)
        return zip(self._planes(index, box), [planes] if self.grid.ndim == 2 else planes, strict=True)

    def _planes(self, index: int, box: Box) -> list[int]:
        own = self.planes[index]
        return own if self.grid.ndim == 2 else [own[level % len(own)] for level in range(box[0].start, box[0].stop)]


def series(layout: Layout, volume: bool = False, spacing: Sequence[float] = ()) -> list[Series]:
    """One for each of a microscope's channels. A `spacing` overrides the file's."""
    if volume and layout.depth_axis is None:
        raise DataError("it has only one plane of each channel, so it is no volume; leave out --volume")
    groups = layout.volumes() if volume else [[[plane] for plane in group] for group in layout.groups()]
    shape: Shape = (len(groups[0][0]), layout.height, layout.width) if volume else (layout.height, layout.width)
    grid = Grid(shape, tuple(spacing), bool(spacing))
    if not spacing and layout.voxel:
        z, y, x, microns = layout.voxel
        if not volume:
            grid = Grid(shape, (y, x), microns)
        elif z:
            grid = Grid(shape, (z, y, x), microns)
    return [Series(group, grid, index if "C" in layout.axes else None) for index, group in enumerate(groups)]


def reader(picture: Picture, plane: int) -> Reader:
    """One plane, as the core takes it."""
    return lambda box: np.moveaxis(picture.read(plane, *box), -1, 0)
