"""How a plane is cut to fit in memory. The answer depends on the memory alone, never on the cores."""

from bisect import bisect_right
from typing import NamedTuple

from dtvcli.core.method import Plan
from dtvcli.core.tiling import TILE_STEP, Tile, tiles
from dtvcli.errors import DataError, size_text
from dtvcli.files.picture import Layout

SIDE_BY_SIDE = 8
"""Tiles are made small enough for this many at once, as far as their halos stay a small part of them."""


class Cut(NamedTuple):
    """A plane's tiles, and the bytes that each needs."""

    tiles: list[Tile]
    memory: int
    halo: int = 0


def cost(plan: Plan, layout: Layout, height: int, width: int) -> int:
    """The bytes to read and restore a rectangle."""
    stored = layout.dtype.itemsize
    floats = max(4, min(2 * stored, 8) if layout.dtype.kind in "iu" else stored)
    return height * width * layout.shape[3] * (stored + floats) + plan.memory(height, width, layout.channels)


def cut(plan: Plan, layout: Layout, memory: int, held: int) -> Cut:
    """One tile if the plane fits in `memory` beside the bytes `held`, and else as few as make good use of it."""
    height, width, halo = layout.height, layout.width, plan.halo
    if (whole := cost(plan, layout, height, width)) <= memory - held:
        return Cut(list(tiles(height, width, height, width, 0)), whole)
    if halo is None:
        raise DataError(
            f"this problem cannot be cut into tiles, and needs {size_text(whole + held)}; raise --max-memory"
        )

    def needs(side: int) -> int:
        tall, wide = (
            min(side, length) + 2 * halo if plan.wraps else min(side + 2 * halo, length) for length in (height, width)
        )
        return cost(plan, layout, tall, wide)

    def largest(room: float) -> int:
        return TILE_STEP * bisect_right(range(TILE_STEP, max(height, width) + TILE_STEP, TILE_STEP), room, key=needs)

    side = max(largest((memory - held) / SIDE_BY_SIDE), min(largest(memory - held), 20 * halo))
    if side < 2 * TILE_STEP:
        least = min(needs(2 * TILE_STEP), whole) + held
        raise DataError(f"one tile needs {size_text(least * 4 / 3)}; raise --max-memory")
    tall, wide = (-(-length // -(-length // side) // TILE_STEP) * TILE_STEP for length in (height, width))
    return Cut(list(tiles(height, width, tall, wide, halo, plan.wraps)), needs(side), halo)
