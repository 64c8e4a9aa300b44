"""Wiener filtering among similar patches of a volume: the twin of c/volume_patches.h."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvcli.core.kernels.patches import change_of_group, nearest
from dtvcli.core.kernels.types import Array

SIDE, REACH = 4, (6, 6, 8)
"""A patch's side, and how far its likenesses are looked for along each axis."""


def pool_volume(noisy: Array, pilot: Array, noise: Array, total: Array, counts: Array, corners: Array) -> None:
    """As `patches.pool`, for the patches at some `corners`, which keep `REACH` from the faces."""
    seen, known = (sliding_window_view(volume, (SIDE,) * 3) for volume in (noisy, pilot))
    for corner in corners.tolist():
        places = nearest(known, corner, REACH)
        change = change_of_group(seen[places], known[places], noise)
        voxels = tuple(
            at[:, None] + offsets.ravel() for at, offsets in zip(places, np.indices((SIDE,) * 3), strict=True)
        )
        np.add.at(total, voxels, change)
        np.add.at(counts, voxels, 1)
