"""Wiener filtering among similar patches: the twin of c/patches.h."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvcli.core.kernels.types import Array

SIDE, REACH = 8, 24
"""A patch's side, and how far its likenesses are looked for."""
GROUP = SIDE * SIDE
LOADING = 1e-5
"""The share added to each variance, which keeps the covariance positive in float32 at any contrast."""


def pool(noisy: Array, pilot: Array, noise: Array, total: Array, counts: Array, top: int, bottom: int) -> None:
    """Add changes of the pilot to rows `top` to `bottom` of `total`, and count them in `counts`.

    The images have a margin of `REACH`, and patches tile the rest. Each gathers the `GROUP` patches that are most like
    it in the pilot. Their covariance there, and the `noise`'s within a patch, give the filter for their noisy copies.
    """
    seen, known = (sliding_window_view(image, (SIDE, SIDE)) for image in (noisy, pilot))
    offsets = np.arange(SIDE)
    for row in range(REACH, len(pilot) - REACH - SIDE + 1, SIDE):
        if not top - REACH - SIDE < row < bottom + REACH:
            continue
        for column in range(REACH, pilot.shape[1] - REACH - SIDE + 1, SIDE):
            rows, columns = nearest(known, (row, column), (REACH, REACH))
            change = change_of_group(seen[rows, columns], known[rows, columns], noise)
            down, across = np.broadcast_arrays(rows[:, None, None] + offsets[:, None], columns[:, None, None] + offsets)
            kept = (top <= down) & (down < bottom)
            np.add.at(total, (down[kept], across[kept]), change.reshape(kept.shape)[kept])
            np.add.at(counts, (down[kept], across[kept]), 1)


def change_of_group(y: Array, x: Array, noise: Array) -> Array:
    """From the pilot's patches `x`, for the noisy `y`, as a row for each."""
    y, x = y.reshape(GROUP, -1), x.reshape(GROUP, -1)
    covariance = (x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) / GROUP + noise
    covariance[np.diag_indices(GROUP)] *= 1 + LOADING
    return y - x - np.linalg.solve(covariance, (y - y.mean(axis=0)).T).T @ noise


def nearest(patches: Array, corner: Sequence[int], reach: Sequence[int]) -> tuple[Array, ...]:
    """Corners, the patch's own among them. A distance's last 12 bits give way to its place, so that none tie."""
    first, sides = np.subtract(corner, reach), [2 * each for each in reach]
    near = (patches[tuple(map(slice, first, first + sides))] - patches[*corner]).reshape(-1, GROUP)
    keys = np.einsum("pv,pv->p", near, near).view(np.int32) & ~0xFFF | np.arange(len(near))
    keys[np.ravel_multi_index(tuple(reach), sides)] = -1
    return tuple(first[:, None] + np.unravel_index(np.argpartition(keys, GROUP)[:GROUP], sides))
