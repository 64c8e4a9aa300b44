"""Inpainting: where the holes are, and which fill each gets.

An image is taken in fixed blocks, each with a margin, so the result does not depend on tiles or threads. A block
without holes costs nothing more.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from dtvcli.codes import Code, Notice
from dtvcli.core import kernels
from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, Image, complex_channels, intensities, real_channels
from dtvcli.core.base.filters import block_sums
from dtvcli.core.base.grid import Box, Grid, Shape, Stack, Tile, extent, tiles
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result, Solver
from dtvcli.errors import DataError, OptionError
from dtvcli.restore.arrays import restored
from dtvcli.restore.inpaint import gaps, smooth, specks
from dtvcli.restore.inpaint.smooth import CELL
from dtvcli.restore.method import Halos, Method, Plan

BLOCK, MARGIN = {2: 256, 3: 64}, {2: 32, 3: 16}
"""By the number of axes: a block's side, and how far round it is looked at."""
CONTEXT = {2: 24, 3: 8}
"""How much of that the denoiser sees round a gap."""
REACH = {2: 16, 3: 8}
"""How far from a known sample structure is carried. Between this and the margin it fades to the smooth fill."""
CALL = 3000
"""What it costs to start on a gap, in samples."""
MOST_AT_ONCE = {2: 8, 3: 1}
"""Blocks in hand, in about 200 MB. Further threads work within them."""
BYTES, BYTES_PER_CHANNEL = 150, 100
"""For a sample of a block: a fifth over the measured peaks."""
STRIP = 1 << 20
"""The samples that are read at a time, to survey an image."""
NOTHING = Code.NO_HOLES.warning("nothing is missing, so nothing was filled; mark the holes with --mask or --nodata")
TOO_LARGE = "a hole is too large to guess, so its middle has a smooth fill (over {} pixels from any known one)"


@dataclass(frozen=True)
class Inpainting(Plan):
    """Fills what is infinite in the `box` of an image, and leaves what is NaN. The overview covers that box."""

    grid: Grid
    box: Box
    overview: Array | None = None
    """Given where the image has holes: the means of its cells, which carry a smooth fill from block to block."""
    holes: int = 0
    warnings: tuple[Notice, ...] = ()
    weight: float = 0.0

    @property
    def halos(self) -> Halos:
        """Less than a step, which will do since blocks are counted from the image's corner."""
        return (MARGIN[self.grid.ndim],) * self.grid.ndim

    @property
    def steps(self) -> Shape:
        return (BLOCK[self.grid.ndim],) * self.grid.ndim

    def memory(self, shape: Shape, channels: int) -> int:
        side = BLOCK[len(shape)] + 2 * MARGIN[len(shape)]
        block = prod(min(length, side) for length in shape) * (BYTES + BYTES_PER_CHANNEL * channels)
        return 10 * channels * prod(shape) + _at_once(shape) * block

    def for_image(self, index: int, image: Stack) -> Self:
        overview, holes = _survey(image)
        return replace(self, overview=overview, holes=holes)

    def for_tile(self, box: Box) -> Self:
        return replace(self, box=box, overview=None if self.overview is None else self.overview[:, *_cells(box)])

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        missing, result = np.isinf(image), image.copy()
        blocks = [block for block in self._blocks() if missing[:, *block.core].any()]
        finished: list[Tile] = []

        def fill(block: Tile) -> bool:
            assert self.overview is not None
            values, parts = image[:, *block.outer], 1 + np.iscomplexobj(image)
            known = np.isfinite(values)
            found, too_large = _filled(
                real_channels(np.where(known, values, 0)),
                known.repeat(parts, axis=0),
                missing[:, *block.outer].repeat(parts, axis=0),
                self.overview[:, *_cells(block.outer)],
                block.inner,
                self.grid.spacing,
                lambda _: progress(len(finished) / len(blocks)),
            )
            found = complex_channels(found) if np.iscomplexobj(image) else found
            np.copyto(result[:, *block.core], found, "same_kind", missing[:, *block.core])
            finished.append(block)
            progress(len(finished) / len(blocks))
            return too_large

        too_large = any(parallel.each(fill, blocks, _at_once(image.shape[1:])))
        warnings = (
            self.warnings
            + (Code.LARGE_HOLES.warning(TOO_LARGE.format(REACH[self.grid.ndim])),) * too_large
            + kernels.WARNINGS
        )
        return Result(result, {"filled": self.holes}, Solver(gaps.ROUNDS if blocks else 0, True), None, warnings)

    def _blocks(self) -> list[Tile]:
        """Those that lie wholly in the box, from its corner. What is left of a tile is its halo."""
        side, shape = BLOCK[self.grid.ndim], extent(self.box)
        first = [-span.start % side for span in self.box]
        last = [
            span.stop - span.start - (span.stop % side if span.stop < length else 0)
            for span, length in zip(self.box, self.grid.shape, strict=True)
        ]
        cores = (_moved(tile.core, first) for tile in tiles(tuple(np.subtract(last, first).tolist()), side))
        return [Tile(core, _grown(core, MARGIN[len(shape)], shape)) for core in cores]


class Inpaint(Method):
    """It has no options: the holes are in the picture that it is given."""

    spares_info_bar, fills = False, True

    def plan(self, stack: Stack, progress: Progress = ignore) -> Inpainting:
        plan = Inpainting(stack.grid, stack.grid.box)
        for index in range(stack.count):
            progress(0)
            if (own := plan.for_image(index, stack.only(index))).holes:
                return own if stack.count == 1 else plan
        return replace(plan, warnings=(NOTHING,))


def _at_once(shape: Shape) -> int:
    """About half of its blocks, so that a small tile needs little memory."""
    return min(max(prod(shape) // (2 * BLOCK[len(shape)] ** len(shape)), 1), MOST_AT_ONCE[len(shape)])


def _survey(image: Stack) -> tuple[Array | None, int]:
    """One image's overview, if it has holes; and how many pixels have one."""
    shape = image.grid.shape
    side = CELL * max(1, int((STRIP / image.channels) ** (1 / len(shape))) // CELL)
    sums = counts = np.zeros(0)
    holes = 0
    for box, _ in tiles(shape, side):
        values = image.read(0, box)
        missing = ~np.isfinite(values)
        holes += int(np.count_nonzero(np.isinf(values).any(axis=0)))
        parts = real_channels(np.where(missing, 0, values))
        if not sums.size:
            sums, counts = np.zeros((2, len(parts), *extent(_cells(image.grid.box))))
        sums[:, *_cells(box)] = block_sums(parts, [CELL] * len(shape), float)
        counts[:, *_cells(box)] = block_sums(~missing, [CELL] * len(shape)).repeat(len(parts) // len(values), axis=0)
    if holes and not all(channel.any() for channel in counts):
        hint = "; in a stack, --volume fills a plane from its neighbours" * (len(shape) == 2)
        raise DataError(f"all of a plane or channel is missing, so there is nothing to fill it from{hint}")
    return smooth.overview(sums, counts, image.grid.spacing) if holes else None, holes


def _filled(
    values: Array,
    known: Array,
    holes: Array,
    overview: Array,
    core: Box,
    spacing: tuple[float, ...],
    progress: Progress,
) -> tuple[Array, bool]:
    """The `core` of a block with its holes filled, and whether any was too large."""
    level, unit = smooth.level_and_unit(values, known, overview)
    scaled = np.where(known, (values - level) / unit, 0)
    fill = smooth.membrane(scaled, known, spacing, (overview - level) / unit)
    wanted = np.zeros_like(known)
    wanted[:, *core] = holes[:, *core]
    small, too_large = np.stack([specks.find(channel) for channel in known]) & wanted, False
    if (large := wanted & ~small).any():
        depth, reach, margin = _depth(known), REACH[len(core)], MARGIN[len(core)]
        too_large = bool((depth[large] > reach).any())
        blend, start = ((margin - depth) / (margin - reach)).clip(0, 1), fill.copy()
        for box in _pieces((large & (blend > 0)).any(axis=0), core)[0]:
            piece = Tile(box, _grown(box, CONTEXT[len(core)], known.shape[1:]))
            found = gaps.filled(start[:, *piece.outer], known[:, *piece.outer], progress)[:, *piece.inner]
            fill[:, *box] += blend[:, *box] * (found - start[:, *box])
            small[:, *box] = False
    for channel, where, own in zip(fill, known, small, strict=True):
        if own.any():
            channel[own] = specks.predicted(channel, where, own)
    return level + unit * fill[:, *core], too_large


def _depth(known: Array) -> Array:
    """How far each sample lies from a known one of its channel."""
    alike = known[:1] if (known == known[0]).all() else known
    depths = [ndimage.distance_transform_edt(~each) if each.any() else np.full(each.shape, np.inf) for each in alike]
    return np.broadcast_to(np.array(depths, np.float32), known.shape)


def _pieces(holes: Array, box: Box) -> tuple[list[Box], int]:
    """Boxes that cover the `holes` in a box, halved for as long as that saves work; and that work."""
    if not holes[box].any():
        return [], 0
    box = _moved(ndimage.find_objects(holes[box].view(np.uint8))[0], [span.start for span in box])
    context = CONTEXT[holes.ndim]
    whole = [box], CALL + prod(extent(_grown(box, context, holes.shape)))
    axis = int(np.argmax(extent(box)))
    start, stop = box[axis].start, box[axis].stop
    if stop - start <= 2 * context:
        return whole
    halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
    first, second = (_pieces(holes, (*box[:axis], half, *box[axis + 1 :])) for half in halves)
    return min(whole, (first[0] + second[0], first[1] + second[1]), key=lambda choice: choice[1])


def _moved(box: Box, offsets: list[int]) -> Box:
    return tuple(slice(span.start + offset, span.stop + offset) for span, offset in zip(box, offsets, strict=True))


def _grown(box: Box, margin: int, shape: Shape) -> Box:
    return tuple(
        slice(max(span.start - margin, 0), min(span.stop + margin, length))
        for span, length in zip(box, shape, strict=True)
    )


def _cells(box: Box) -> Box:
    """The overview's cells that a box touches."""
    return tuple(slice(span.start // CELL, -(-span.stop // CELL)) for span in box)


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Fill holes by carrying the structure across them. No other sample changes.

    The holes are what is NaN or infinite, what a masked array hides, and what `mask` marks. Keywords not described
    here are as for `denoise`.

    Parameters
    ----------
    mask
        Not zero where the holes are. It has the shape of one plane, of one volume, or of the image with or without its
        channels.

    Notes
    -----
    Specks are kriged from their neighbours. Larger holes minimise ``R(u)`` subject to ``u = y`` on the known samples,
    by plug-and-play ADMM with the adaptive denoiser in the place of R (Venkatakrishnan, Bouman and Wohlberg,
    "Plug-and-play priors for model based reconstruction", 2013).

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(32.0), np.arange(32.0))
    >>> round(float(inpaint(ramp, ramp == 31).image[15, 16]))
    31
    """
    values = intensities(image)
    values = np.where(np.isfinite(values), values, np.inf)
    if mask is not None:
        _mark(values, np.ma.filled(np.ma.asarray(mask), 0), channel_axis)
    marked = np.ma.array(values) if np.ma.isMaskedArray(image) else values
    return restored(Inpaint, marked, channel_axis, jobs, progress, None, volume, spacing)


def _mark(values: Array, mask: Array, channel_axis: int | None) -> None:
    if mask.dtype.kind not in "biuf" or mask.ndim < 2:
        raise OptionError("mask", "must be a picture, which is not zero where the holes are")
    if channel_axis is not None and mask.shape != values.shape and -values.ndim <= channel_axis < values.ndim:
        values = np.moveaxis(values, channel_axis, 0)
    if mask.shape != values.shape[-mask.ndim :]:
        raise DataError(f"the mask has shape {mask.shape}, which does not fit the image's, {values.shape}")
    np.copyto(values, np.inf, where=np.abs(mask.astype(float)) > 0)
