"""The directions in a volume, from the structure tensor of each small neighbourhood.

Along a fibre the image changes least, and across a sheet it changes most. Both are summed, since only the whole
volume tells which it holds.
"""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from dtvcli.analysis.directions import families
from dtvcli.analysis.directions.records import Orientation, wrapped
from dtvcli.analysis.directions.slopes import FAINT, TOGETHER, Specimen, emptiness
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import block_sums, gaussian
from dtvcli.core.base.grid import Grid, Shape, Tile

SIDE = 96
SHAPES = {"fibre": 0, "sheet": 2}
"""Which of a structure tensor's eigenvectors, by rising eigenvalue, is the direction of each."""
BYTES, BYTES_PER_CHANNEL = 20, 24
"""Measured peaks, for a voxel of a brick."""

# The rest are set by hand. benchmarks/orientation.py scores them on known volumes, and on noise.
BLOCK, WINDOW = 4, 0.8
"""A neighbourhood is a Gaussian of the second, over blocks whose side is the first × the scale."""
FLAT = 0.02
"""Eigenvalues under this share of the largest are as good as zero, and their ratio says nothing of the shape."""
CHANCE, LEAST_GAP = 22, 0.1
"""Noise parts the whole structure tensor's eigenvalues, over their mean, by less than the first × √(scale³ / voxels);
aliasing, by less than the second."""
SMOOTHING = 5.0
"""Degrees, for finding families among the azimuths."""
UPRIGHT = 0.5
"""Where more of the orientation tensor than this lies along z, azimuths say too little to be called families."""


class Sums(NamedTuple):
    """What bricks add up to. The last three are for each of the `SHAPES`."""

    gradients: Array = np.zeros((3, 3))
    """The structure tensor of the whole."""
    voxels: float = 0.0
    fibrousness: float = 0.0
    """Summed with the weights whose total is the trace of each of the `tensors`."""
    tensors: Array = np.zeros((2, 3, 3))
    azimuths: Array = np.zeros((2, families.BINS))
    elevations: Array = np.zeros((2, families.BINS))


@dataclass(frozen=True)
class Volumes:
    """How to survey and judge them."""

    specimen: Specimen
    by_area: bool
    side: int = SIDE
    nothing = Sums()

    @staticmethod
    def memory(grid: Grid, channels: int, scale: float, side: int = SIDE) -> int:
        """Roughly the bytes for one brick."""
        sides = (min(n, side + int(8 * scale / step)) for n, step in zip(grid.shape, grid.spacing, strict=True))
        return prod(sides) * (BYTES + BYTES_PER_CHANNEL * min(channels, TOGETHER))

    def tiles(self, scale: float) -> list[Tile]:
        """The bricks of one volume."""
        return self.specimen.tiles(
            scale, self.side, tuple(np.multiply(self._block(scale), self.specimen.strides(scale)).tolist())
        )

    def survey(self, index: int, tile: Tile, scale: float) -> Sums:
        """One brick of one volume."""
        sums: Array = np.zeros(1, np.float32)
        block, strides, voxels = self._block(scale), self.specimen.strides(scale), np.zeros(0)
        for slopes in self.specimen.slopes(index, tile, scale, strides):
            slopes.remove_shading(self.specimen.widths(scale, strides), self.by_area)
            if (core := slopes.within(tile.core)).known.size:
                sums = sums + np.array([block_sums(product, block) for product in core.products()])
                voxels = block_sums(core.known, block)
        if not (counts := voxels > 0).any():
            return self.nothing
        blocks, voxels = symmetric(sums[:, counts]) * prod(strides), voxels[counts] * prod(strides)
        values, vectors = np.linalg.eigh(symmetric(np.array([gaussian(part, WINDOW)[counts] for part in sums])))
        weights = np.trace(blocks, axis1=1, axis2=2)
        if self.by_area:
            weights = np.minimum(voxels, weights / (FAINT / scale) ** 2)
        directions = [vectors[..., column] for column in SHAPES.values()]
        azimuths, elevations = zip(*map(angles, directions), strict=True)
        return Sums(
            blocks.sum(axis=0),
            float(voxels.sum(dtype=float)),
            float(np.sum(weights * _fibrousness(values))),
            np.array([np.einsum("n,ni,nj->ij", weights, each, each) for each in directions]),
            np.array([families.binned(each, weights) for each in azimuths]),
            np.array([families.binned(each, weights) for each in elevations]),
        )

    def judged(self, sums: Sums, scale: float) -> tuple[Orientation, float]:
        """The verdict at one scale, and how many times chance it is."""
        found = Orientation(None, 0.0, (), 1.0, scale, emptiness(np.trace(sums.gradients), sums.voxels, scale))
        if found.reason:
            return found, 0
        # Close up, a thick fibre is a sheet; from afar, so is a mat of thin ones. Both views have a vote.
        weight = np.trace(sums.tensors[0])
        whole = np.linalg.eigvalsh(sums.gradients)
        is_fibre = sums.fibrousness / weight + _fibrousness(whole) > 0
        shape, row = ("fibre", 0) if is_fibre else ("sheet", 1)
        tensor = (sums.tensors[row] + sums.tensors[row].T) / (2 * np.trace(sums.tensors[row]))
        (_, middle, most), vectors = np.linalg.eigh(tensor)
        chance = max(CHANCE * (prod(self.specimen.widths(scale)) / sums.voxels) ** 0.5, LEAST_GAP)
        gaps = np.diff(whole) / whole.mean() / chance
        sureness = float(gaps[row])
        found = replace(
            found,
            order=float(np.clip((3 * most - 1) / 2, 0, 1)),
            tensor=tuple(map(tuple, tensor.tolist())),
            histogram=families.histogram(sums.azimuths[row]),
            elevations=families.histogram(sums.elevations[row]),
        )
        if sureness < 1 and gaps.sum() < 2:
            return replace(found, reason="no direction stands out from chance"), sureness
        peaks = families.peaks(sums.azimuths[row], SMOOTHING) if tensor[0, 0] < UPRIGHT else ()
        found = replace(found, shape=shape, peaks=peaks)
        if sureness < 1:
            return replace(found, reason="the directions lie in a plane, and none of them dominates"), sureness
        direction = _forwards(vectors[:, -1])
        azimuth, elevation = (wrapped(float(each)) for each in angles(direction))
        return replace(
            found,
            angle=azimuth,
            confidence=min(float(most - middle), 1),
            direction=tuple(direction.tolist()),
            azimuth=azimuth,
            elevation=elevation,
        ), sureness

    def _block(self, scale: float) -> Shape:
        return tuple(round(BLOCK * width) for width in self.specimen.widths(scale, self.specimen.strides(scale)))


def symmetric(triangles: Array) -> Array:
    """(..., 3, 3) matrices from their upper triangles, (6, ...)."""
    return np.moveaxis(triangles[np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])], (0, 1), (-2, -1)).astype(float)


def angles(directions: Array) -> tuple[Array, Array]:
    """The azimuth and the elevation, in degrees, of (..., 3) unit vectors."""
    z, y, x = np.moveaxis(_forwards(directions), -1, 0)
    return np.degrees(np.arctan2(0 - y, x)), np.degrees(np.arctan2(z, np.hypot(y, x)))


def _forwards(directions: Array) -> Array:
    """Of a line's two senses, the one to the right; else upwards; else to later slices. Rounding settles an axis."""
    directions = directions.round(7)
    z, y, x = np.moveaxis(directions, -1, 0)
    return directions * np.sign(np.where(x, x, np.where(y, -y, z)))[..., None] + 0.0


def _fibrousness(eigenvalues: Array) -> Array:
    """Positive where the two largest are nearer in ratio than the two least."""
    least, middle, most = np.moveaxis(np.log(np.abs(eigenvalues) + FLAT * eigenvalues[..., -1:] + 1e-300), -1, 0)
    return 2 * middle - least - most
