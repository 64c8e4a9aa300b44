"""A membrane stretched over the holes, by relaxation from coarse to fine. It is the other fills' first guess."""

from collections.abc import Sequence

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import block_sums, enlarged, gaussian

CELL = 8
"""The side of the cells whose means make an image's overview."""
SWEEPS, WIDTH = 4, 0.8
"""The Gaussian relaxations at each level, and their width: enough to hide the coarser level's cells."""
THINNED = 1000
"""About so many samples give a median."""


def overview(sums: Array, counts: Array, spacing: Sequence[float]) -> Array:
    """Each cell's mean, and a membrane over the cells that have none. Every channel must have some."""
    if counts.all():
        return sums / counts
    means = sums / np.maximum(counts, 1)
    level, unit = level_and_unit(means, counts > 0)
    return level + unit * membrane(np.where(counts > 0, (means - level) / unit, 0), counts, spacing)


def level_and_unit(values: Array, known: Array, coarse: Array | None = None) -> tuple[Array, Array]:
    """An offset and a scale for each channel, by which single precision holds what is `known`, and its overview."""
    levels, units = np.zeros((2, len(values), *[1] * (values.ndim - 1)))
    for index, (channel, where) in enumerate(zip(values, known, strict=True)):
        some = np.concatenate([channel[where], [] if coarse is None else coarse[index].ravel()])
        levels[index] = level = np.median(some[:: len(some) // THINNED | 1])
        units[index] = np.abs(some - level).max() or 1
    return levels, units


def membrane(values: Array, counts: Array, spacing: Sequence[float], coarse: Array | None = None) -> Array:
    """`values`, each the mean of so many samples, filled where there are none. `coarse` is their `overview`."""
    if coarse is not None and coarse.shape == values.shape:
        return coarse.astype(np.float32)
    if counts.all() or values[0].size == 1:
        return values.astype(np.float32)
    sides = (2,) * len(spacing)
    halved, sums = (block_sums(each, sides, float) for each in (counts, values * counts))
    fill = enlarged(membrane(sums / np.maximum(halved, 1), halved, spacing, coarse), sides, values.shape)
    widths = [WIDTH / step**0.5 for step in spacing]
    for channel, data, known in zip(fill, values, counts > 0, strict=True):
        for _ in range(SWEEPS):
            np.copyto(channel, data, "same_kind", known)
            channel[...] = gaussian(channel, widths)
        np.copyto(channel, data, "same_kind", known)
    return fill
