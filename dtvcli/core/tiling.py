"""Overlapping tiles, for work that must not hold a whole image."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from dtvcli.core.arrays import Plane

TILE_STEP = 32
"""Tiles start at multiples of this, so that block transforms fall on the same grid as in the whole image."""

Reader: TypeAlias = Callable[[slice, slice], Plane]
"""Gives the rows and columns asked for."""


class Tile(NamedTuple):
    """The rows and columns that a tile answers for, and the larger rectangle that it looks at."""

    core: tuple[slice, slice]
    outer: tuple[slice, slice]

    @property
    def inner(self) -> tuple[slice, slice]:
        """Where the core lies within the outer rectangle."""
        rows, columns = (
            slice(core.start - outer.start, core.stop - outer.start) for core, outer in zip(*self, strict=True)
        )
        return rows, columns


def tiles(height: int, width: int, tall: int, wide: int, halo: int, wraps: bool = False) -> Iterator[Tile]:
    """Cores of `tall` × `wide` in reading order. Where the image `wraps`, halos go past its edges."""

    def spans(length: int, side: int) -> Iterator[tuple[slice, slice]]:
        for start in range(0, length, side):
            stop = min(start + side, length)
            # Keep an even distance from the far edge too, since a zigzag path counts its turns from there.
            end = stop + halo + ((length - stop) % 2 if halo else 0)
            outer = (start - halo, end) if wraps else (max(start - halo, 0), min(end, length))
            yield slice(start, stop), slice(*outer)

    for rows, outer_rows in spans(height, tall):
        for columns, outer_columns in spans(width, wide):
            yield Tile((rows, columns), (outer_rows, outer_columns))
