"""A piecewise-linear map of every sample: the twin of c/curves.c."""

import numpy as np

from dtvcli.core.kernels.types import Array


def polyline(values: Array, xs: Array, ys: Array) -> None:
    """Take float32 `values` in place along the straight lines through up to 256 points, carried on past both ends."""
    segments = np.searchsorted(xs[1:-1], values, "right")
    values[:] = ys[segments] + (np.diff(ys) / np.diff(xs))[segments] * (values - xs[segments])
