"""An open picture of any format: what it is, and its pixels a rectangle at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from dtvcli.core.arrays import Array, Plane, intensities, stored_range
from dtvcli.core.tiling import Reader
from dtvcli.files.formats import Format

Samples: TypeAlias = Callable[[int, slice, slice], Array]
"""A plane's stored values in some rows and columns: (row, column, sample), colour first and then any alpha."""


@dataclass(frozen=True)
class Layout:
    """All of a picture but its pixels."""

    format: Format
    height: int
    width: int
    channels: int
    dtype: np.dtype[Any]
    extras: int = 0
    """Samples after the colour, which pass through; the first is alpha."""
    stack: tuple[int, ...] = ()
    axes: str = ""
    """A letter for each axis of the stack, where the file names them; C is a microscope's channels."""
    white: int | None = None
    """The stored value for white, where that is not the type's largest."""
    icc: bytes | None = None
    dpi: tuple[float, float] | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    durations: tuple[float, ...] = ()
    """Of an animation's frames, in milliseconds."""
    loop: int | None = None
    own: Any = None
    """Whatever else the format's reader leaves for its writer."""
    warnings: tuple[str, ...] = ()

    @property
    def frames(self) -> int:
        """How many planes there are."""
        return prod(self.stack)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Planes, rows, columns and samples."""
        return self.frames, self.height, self.width, self.channels + self.extras

    @property
    def nbytes(self) -> int:
        """The size of all the samples."""
        return prod(self.shape) * self.dtype.itemsize

    @property
    def limits(self) -> tuple[int, int] | None:
        """The stored values for black and white; None where values keep their own units."""
        return (0, self.white) if self.white else stored_range(self.dtype)

    def groups(self) -> list[list[int]]:
        """The planes that show the same thing, and so share their automatic choices."""
        planes = np.arange(self.frames).reshape(self.stack)
        if "C" not in self.axes:
            return [planes.ravel().tolist()]
        return [group.ravel().tolist() for group in np.moveaxis(planes, self.axes.index("C"), 0)]

    def warned(self, *warnings: str) -> "Layout":
        """With more to tell the user."""
        return replace(self, warnings=self.warnings + warnings)


class Source(NamedTuple):
    """What a format's reader is given."""

    handle: IO[bytes]
    size: int
    path: Path | None
    channel_axis: int | str | None


@dataclass(frozen=True)
class Picture:
    """Any thread may read it."""

    layout: Layout
    samples: Samples = field(repr=False)
    resident: int = 0
    """The bytes that stay in memory once any of it has been read."""

    def read(self, plane: int, rows: slice, columns: slice) -> Plane:
        """A new array of the colour on the intensity scale. Rows and columns past an edge wrap round."""
        height, width = self.layout.height, self.layout.width
        if min(rows.start, columns.start) < 0 or rows.stop > height or columns.stop > width:
            across = _wrapped(columns, width)
            return np.concatenate([np.hstack([self.read(plane, r, c) for c in across]) for r in _wrapped(rows, height)])
        values = self.colour(self.samples(plane, rows, columns))
        return values if values.base is None else values.copy()

    def colour(self, stored: Array) -> Plane:
        """Stored samples' colour on the intensity scale; perhaps a view of them."""
        return intensities(stored[..., : self.layout.channels], self.layout.white)

    def reader(self, plane: int) -> Reader:
        """`read` for one plane."""
        return partial(self.read, plane)


def _wrapped(span: slice, length: int) -> list[slice]:
    starts = range(span.start // length * length, span.stop, length)
    return [slice(max(span.start - start, 0), min(span.stop - start, length)) for start in starts]


def upright(picture: Picture, orientation: int) -> Picture:
    """`picture` as displayed, given its TIFF or EXIF orientation."""
    if orientation not in range(2, 9):
        return picture
    layout, turned = picture.layout, orientation > 4
    flips = orientation in (3, 4, 6, 7), orientation in (2, 3, 7, 8)

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        spans = zip((columns, rows) if turned else (rows, columns), flips, (layout.height, layout.width), strict=True)
        stored = picture.samples(plane, *(slice(n - s.stop, n - s.start) if flip else s for s, flip, n in spans))
        stored = stored[:: -1 if flips[0] else 1, :: -1 if flips[1] else 1]
        return stored.swapaxes(0, 1) if turned else stored

    if not turned:
        return replace(picture, samples=samples)
    dpi = layout.dpi and (layout.dpi[1], layout.dpi[0])
    return replace(picture, layout=replace(layout, height=layout.width, width=layout.height, dpi=dpi), samples=samples)


def bands(layout: Layout, size: int = 1 << 20) -> list[slice]:
    """A plane's rows in runs of about `size` bytes."""
    step = max(1, size // (layout.nbytes // (layout.frames * layout.height)))
    return [slice(top, min(top + step, layout.height)) for top in range(0, layout.height, step)]
