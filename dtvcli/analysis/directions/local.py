"""The direction at each pixel, or in each cell of a grid, from the structure tensor there."""

from collections.abc import Iterator
from itertools import groupby
from math import ceil

import numpy as np

from dtvcli import checks
from dtvcli.analysis.directions import planes, volumes
from dtvcli.analysis.directions.slopes import TINY, Specimen, narrowed
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import gaussian, gradient
from dtvcli.core.base.grid import Tile, aligned, tiles
from dtvcli.core.priors.tensor import decomposed

GRID, LEAST_GRID, MOST_GRID = 32, 2, 10**9
"""A cell's side. One pixel's tensor would always be perfectly coherent."""
WINDOW = 4
"""A pixel's tensor is a mean over a Gaussian of this many times the scale."""
FILL_REACH, REACH = 14, 18
"""A pixel's tensor looks as far as `filled` does, and the second × the scale for its two Gaussians."""
FLAT = 1e-12
"""A mean squared gradient under this is rounding error."""


def checked_grid(side: int | None) -> int | None:
    """The option."""
    checks.number("grid", side, LEAST_GRID, MOST_GRID)
    return checks.count("grid", side)


def pixels(specimen: Specimen, index: int, scale: float, step: int = 1) -> Iterator[tuple[Tile, Array]]:
    """Each pixel's angle and coherence as two channels, NaN where it is missing, in tiles on multiples of `step`."""
    side, window = narrowed(planes.SIDE, specimen.stack.channels), [WINDOW * each for each in specimen.widths(scale)]
    for tile in tiles(specimen.grid.shape, aligned(side, step), int(FILL_REACH + REACH * scale)):
        specimen.report(index, 0)
        seen = specimen.stack.read(index, tile.outer)
        products = np.zeros((3, *seen.shape[1:]), np.float32)
        for channel in specimen.frame.encode(seen):
            down, right = gradient(channel, specimen.widths(scale), specimen.grid.spacing)
            products += down * down, down * right, right * right
        tensor = np.array([gaussian(part, window)[tile.inner] for part in products])
        angle, coherence = _in_plane(tensor)
        values = np.stack([angle, np.where(tensor[0] + tensor[2] > FLAT, coherence, 0)])
        yield tile, np.where(np.isfinite(seen[:, *tile.inner]).all(axis=0), values, np.nan)


def cells(specimen: Specimen, scale: float, side: int, shape: str | None = None, brick: int = 0) -> Iterator[Array]:
    """Structured arrays with a record for each cell of each image, in reading order.

    A cell with nothing to measure has no angle: NaN. If that is for want of pixels, it has no coherence either.
    In a volume, cells are cubes of voxels, and their direction is that of this `shape`.
    """
    centres = [(at := np.arange(0, n, side)) + (np.minimum(side, n - at) - 1) / 2 for n in specimen.grid.shape]
    for index in range(specimen.stack.count):
        for first, sums in _cell_sums(specimen, index, scale, side, brick or volumes.SIDE):
            places = np.meshgrid(centres[0][first : first + sums.shape[1]], *centres[1:], indexing="ij")
            tensor, counts, number = sums[:-1], sums[-1], np.full(sums.shape[1:], index)
            if specimen.grid.ndim == 2:
                columns = dict(zip(("plane", "row", "column"), (number, *places), strict=True))
                energy, (angle, coherence), more = tensor[0] + tensor[2], _in_plane(tensor), {}
            else:
                columns = dict(zip(("volume", "plane", "row", "column"), (number, *places), strict=True))
                energy, (angle, elevation, coherence) = tensor[0] + tensor[3] + tensor[5], _in_space(tensor, shape)
                more = {"elevation": elevation}
            flat = energy <= FLAT * counts
            columns |= {name: np.where(flat, np.nan, each) for name, each in {"angle": angle, **more}.items()}
            columns["coherence"] = np.where(counts > 0, np.where(flat, 0, coherence), np.nan)
            records = np.empty(counts.size, [(name, column.dtype) for name, column in columns.items()])
            for name, column in columns.items():
                records[name] = column.ravel()
            yield records


def _cell_sums(specimen: Specimen, index: int, scale: float, side: int, brick: int) -> Iterator[tuple[int, Array]]:
    """For each band of tiles, its first row of cells, and the whole cells' tensors followed by their pixel counts."""
    shape, ndim = specimen.grid.shape, specimen.grid.ndim
    fields, across = ndim * (ndim + 1) // 2 + 1, [ceil(length / side) for length in shape[1:]]
    begun = np.zeros((fields, 0, *across))
    every = specimen.tiles(scale, planes.SIDE if ndim == 2 else brick, (1,) * ndim)
    for rows, band in groupby(every, lambda tile: tile.core[0]):
        first = rows.start // side
        sums = np.zeros((fields, ceil(rows.stop / side) - first, *across))
        sums[:, : begun.shape[1]] = begun
        for tile in band:
            specimen.report(index, 0)
            for slopes in specimen.slopes(index, tile, scale):
                if not (core := slopes.within(tile.core)).known.size:
                    continue
                numbers, starts = zip(*(np.unique(at // side, return_index=True) for at in core.places), strict=True)
                for field, values in zip(sums, (*core.products(), core.known.astype(np.float32)), strict=True):
                    for axis in reversed(range(ndim)):
                        values = np.add.reduceat(values, starts[axis], axis)
                    field[np.ix_(numbers[0] - first, *numbers[1:])] += values
        whole = sums.shape[1] if rows.stop == shape[0] else rows.stop // side - first
        begun = sums[:, whole:]
        yield first, sums[:, :whole]


def _in_plane(tensor: Array) -> tuple[Array, Array]:
    """The angle along the structure within (−90, 90], and the coherence."""
    found = decomposed(*tensor)
    return np.where((angle := found.degrees) <= -90, 90, angle), found.coherence


def _in_space(tensor: Array, shape: str | None) -> tuple[Array, Array, Array]:
    """Azimuth and elevation; and the coherence of the direction's eigenvalue with the middle one."""
    values, vectors = np.linalg.eigh(volumes.symmetric(tensor))
    column = volumes.SHAPES[shape or "fibre"]
    own, middle = np.abs(values[..., column]), np.abs(values[..., 1])
    return *volumes.angles(vectors[..., column]), np.abs(own - middle) / (own + middle + FLAT * values[..., 2] + TINY)
