"""Each prior's operator K, as weights on a pixel's 3×3 neighbourhood: the twin of c/stencils.h.

The weights serve K and its adjoint alike; the C writes both out by hand.
"""

from enum import IntEnum
from typing import TypeAlias

import numpy as np

from dtvcli.core.kernels.types import Array

Coefficients: TypeAlias = tuple[float, ...]
Stencil: TypeAlias = dict[int, float | Array]
"""Weights by neighbour: nine for each unknown, in reading order."""

NW, N, NE, W, HERE, E, SW, S, SE = range(9)
VX, VY = 9, 18


class Kind(IntEnum):
    """The priors that the kernels know."""

    DIRECTIONAL = 0
    ADAPTIVE = 1
    MULTIPLE_DEGREE = 2
    GENERALISED = 3


UNKNOWNS = (1, 1, 1, 3)
DUALS = (2, 5, 8, 5)
GUIDES = (0, 4, 0, 0)


def groups(kind: int, a: Coefficients, guide: Array) -> list[tuple[float | Array, list[Stencil]]]:
    """The prior as a sum of norms: for each, what it counts for and the components under it."""
    right: Stencil = {E: 1, HERE: -1}
    down: Stencil = {S: 1, HERE: -1}
    if kind == Kind.DIRECTIONAL:
        return [(1, [_mix((a[0], right), (a[1], down)), _mix((a[2], right), (a[3], down))])]
    if kind == Kind.MULTIPLE_DEGREE:  # neighbours d and 8 − d face each other; even d are diagonal
        return [
            (1, [{8 - d: first, d: -first}, {8 - d: second, d: second, HERE: -2 * second}])
            for d, (first, second) in enumerate([a[2:], a[:2]] * 2)
        ]
    if kind == Kind.GENERALISED:
        shear: Stencil = {VX + HERE: a[1], VX + N: -a[1], VY + HERE: a[1], VY + W: -a[1]}
        return [
            (1, [right | {VX + HERE: -1}, down | {VY + HERE: -1}]),
            (a[0], [{VX + HERE: 1, VX + W: -1}, {VY + HERE: 1, VY + N: -1}, shear]),
        ]
    c, sine, q, radius = guide
    s, turned = np.abs(sine), (sine < 0).astype(np.float32)  # below the horizontal, work upside down
    down = {N: turned, S: 1 - turned, HERE: -1}
    xx: Stencil = {W: 1, E: 1, HERE: -2}
    yy: Stencil = {N: 1, S: 1, HERE: -2}
    diagonal: Stencil = {NW: turned, SE: turned, NE: 1 - turned, SW: 1 - turned, HERE: -2}
    xy = _mix((0.5, diagonal), (-0.5, xx), (-0.5, yy))
    components = [
        _mix((c, right), (-s, down)),
        _mix((a[0] * q, _mix((s, right), (c, down)))),
        _mix((a[1], _mix((c * c, xx), (2 * c * s, xy), (s * s, yy)))),
        _mix((a[2] * q, _mix((-c * s, xx), (c * c - s * s, xy), (c * s, yy)))),
        _mix((a[3] * q, _mix((s * s, xx), (-2 * c * s, xy), (c * c, yy)))),
    ]
    return [(radius, components)]


def _mix(*terms: tuple[float | Array, Stencil]) -> Stencil:
    mixed: Stencil = {}
    for factor, stencil in terms:
        for at, weight in stencil.items():
            mixed[at] = mixed.get(at, 0) + factor * weight
    return mixed


def forward(stencil: Stencil, unknowns: Array) -> Array:
    """One component of K applied to (unknown, channel, row, column); beyond an edge, the edge is repeated."""
    padded = np.pad(unknowns, [(0, 0), (0, 0), (1, 1), (1, 1)], "edge")
    return np.sum([weight * _neighbour(padded, at) for at, weight in stencil.items()], axis=0)


def adjoint(stencil: Stencil, dual: Array, unknowns: int) -> Array:
    """The adjoint of `forward`."""
    channels, height, width = dual.shape
    padded = np.zeros((unknowns, channels, height + 2, width + 2), dual.dtype)
    for at, weight in stencil.items():
        _neighbour(padded, at)[...] += weight * dual
    for lines in (padded, padded.swapaxes(2, 3)):
        lines[:, :, 1] += lines[:, :, 0]
        lines[:, :, -2] += lines[:, :, -1]
    return padded[:, :, 1:-1, 1:-1]


def _neighbour(padded: Array, at: int) -> Array:
    row, column = divmod(at % 9, 3)
    return padded[at // 9, :, row : row + padded.shape[2] - 2, column : column + padded.shape[3] - 2]
