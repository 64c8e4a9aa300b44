"""Wiener filtering among similar patches: the twin of c/patches.h."""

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
            rows, columns = _nearest(known, row, column)
            y, x = (patches[rows, columns].reshape(GROUP, -1) for patches in (seen, known))
            covariance = (x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) / GROUP + noise
            covariance[np.diag_indices(GROUP)] *= 1 + LOADING
            change = y - x - np.linalg.solve(covariance, (y - y.mean(axis=0)).T).T @ noise
            down, across = np.broadcast_arrays(rows[:, None, None] + offsets[:, None], columns[:, None, None] + offsets)
            kept = (top <= down) & (down < bottom)
            np.add.at(total, (down[kept], across[kept]), change.reshape(kept.shape)[kept])
            np.add.at(counts, (down[kept], across[kept]), 1)


def _nearest(patches: Array, row: int, column: int) -> tuple[Array, Array]:
    """Corners, the patch's own among them. A distance's last 12 bits give way to its place, so that none tie."""
    near = patches[row - REACH : row + REACH, column - REACH : column + REACH] - patches[row, column]
    distances = np.einsum("rcij,rcij->rc", near, near).ravel()
    keys = distances.view(np.int32) & ~0xFFF | np.arange(len(distances))
    keys[REACH * (2 * REACH + 1)] = -1
    down, across = np.divmod(np.argpartition(keys, GROUP)[:GROUP], 2 * REACH)
    return row - REACH + down, column - REACH + across
