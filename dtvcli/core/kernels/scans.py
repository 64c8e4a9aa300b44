"""Paths through an image, and exact 1-D total variation: the twin of c/scans.c."""

from collections import deque

import numpy as np

from dtvcli.core.kernels.types import Array

PATHS = ("zigzag-down", "zigzag-up", "horizontal", "vertical")
Point = tuple[int, float]


def walk(image: Array, path: int, snake: bool, signal: Array, back: bool) -> None:
    """Copy `image` to `signal` in the order of ``PATHS[path]``, or `back` again."""
    order = _order(image.shape, PATHS[path], snake)
    if back:
        image.flat[order] = signal
    else:
        signal[:] = image.flat[order]


def tv_1d(signal: Array, weight: float) -> None:
    """Replace `signal` by the minimiser of ``½‖x − signal‖² + weight · Σ|x[n+1] − x[n]|``.

    The running sum of the minimiser is the taut string through a tube of radius `weight` round that of the input.
    Two chains hold the string's shortest way from its last settled corner, the apex, to the newest point of each
    wall. Each point enters and leaves a chain once, so the time is linear whatever the signal.
    """
    ceiling, ground = deque([(0, 0.0)]), deque([(0, 0.0)])
    corners = [(0, 0.0)]
    for k, total in enumerate(np.cumsum(signal, dtype=float).tolist(), 1):
        for own, other, side in ((ceiling, ground, 1), (ground, ceiling, -1)):
            point = (k, total + side * weight * (k < signal.size))
            while len(own) > 1 and side * _turn(own[-2], own[-1], point) <= 0:
                own.pop()
            if len(own) == 1:
                while len(other) > 1 and side * _turn(other[0], other[1], point) < 0:
                    other.popleft()
                    corners.append(other[0])
                own[0] = other[0]
            own.append(point)
    lengths, rises = np.diff([*corners, ground[-1]], axis=0).T
    signal[:] = np.repeat(rises / np.maximum(lengths, 1), lengths.astype(int))


def _turn(a: Point, b: Point, c: Point) -> float:
    return (c[1] - a[1]) * (b[0] - a[0]) - (b[1] - a[1]) * (c[0] - a[0])


def _order(shape: tuple[int, ...], path: str, snake: bool) -> Array:
    row, column = np.indices(shape).reshape(2, -1)
    if path.startswith("zigzag"):
        row = row if path == "zigzag-down" else shape[0] - 1 - row
        run, along, backwards = row + column, row, (row + column) % 2 == 0
    else:
        run, along = (row, column) if path == "horizontal" else (column, row)
        backwards = snake & (run % 2 == 1)
    return np.lexsort((np.where(backwards, -along, along), run))
