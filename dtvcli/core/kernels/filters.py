"""Separable correlation: the twin of c/filters.h."""

import numpy as np

from dtvcli.core.kernels.types import Array


def separable(image: Array, down: Array, across: Array, result: Array, top: int, bottom: int) -> None:
    """Fill rows `top` to `bottom` of `result` with `image` correlated with two sets of taps, edges mirrored."""
    padded = np.pad(image, [(len(down) // 2,) * 2, (len(across) // 2,) * 2], "symmetric")
    rows: Array = np.zeros_like(padded[top:bottom])
    for k, tap in enumerate(down):
        rows += tap * padded[top + k : bottom + k]
    result[top:bottom] = sum(tap * rows[:, k : k + image.shape[1]] for k, tap in enumerate(across))
