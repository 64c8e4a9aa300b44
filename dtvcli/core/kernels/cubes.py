"""Shrinkage of overlapping Fourier cubes: the twin of c/cubes.h, and what `blocks` does for a plane."""

import numpy as np

from dtvcli.core.kernels.blocks import FLOOR, perceptron, rough_log, window
from dtvcli.core.kernels.types import Array

MOST_POWER = 2.0**14
"""Over the noise's. The perceptron sees none higher, so that it never strays from what it was fitted on."""
SURE_POWER = 64.0
"""Beyond this the pilot's own gain fades, so that an error in it stays below the noise at any contrast."""


def shrink_cubes(
    noisy: Array,
    pilot: Array,
    precision: Array,
    bias: Array,
    layers: Array,
    total: Array,
    trusted: Array,
    corners: Array,
) -> None:
    """Add to `total` a change of the pilot in the cube at each of the `corners`, and to `trusted` what it counts for.

    Beyond a face the volumes are mirrored. `precision` is one over the noise's power at each frequency of a cube, of
    which half are kept in depth. `bias` and `layers` are a perceptron's, as for `blocks.shrink`; in place of a guide's
    power it reads the noisy cube's mean over the frequencies in depth.
    """
    size = precision.shape[1]
    taper = np.einsum("i,j,k->ijk", *[window(size)] * 3)
    places = corners.T[:, :, None] + np.arange(size)
    folded = [np.minimum(at % (2 * length), ~at % (2 * length)) for at, length in zip(places, pilot.shape, strict=True)]
    cubes = folded[0][:, :, None, None], folded[1][:, None, :, None], folded[2][:, None, None, :]
    known, axes = pilot[cubes], (2, 3, 1)
    residual = np.fft.rfftn(taper * (noisy[cubes] - known), axes=axes)
    detail = np.fft.rfftn(taper * (known - known.mean(axis=axes, keepdims=True)), axes=axes)
    y, p, r = (np.abs(values) ** 2 * precision for values in (residual + detail, detail, residual))
    powers = y, p, r, _nearby(y), _nearby(p), p.mean(axis=axes, keepdims=True), _whole(y).mean(axis=1, keepdims=True)
    features = rough_log(FLOOR + np.stack(np.broadcast_arrays(*powers), axis=-1).clip(max=MOST_POWER))
    residual_gain, pilot_gain, doubt = np.moveaxis(perceptron(features, bias, layers), -1, 0)
    changes = np.fft.irfftn(residual_gain * residual + pilot_gain / (1 + p / SURE_POWER) * detail, axes=axes)
    z, row, column = (at == own for at, own in zip(places, folded, strict=True))
    shares = taper / (0.01 + np.mean(doubt**2, axis=axes, keepdims=True))
    shares *= z[:, :, None, None] & row[:, None, :, None] & column[:, None, None, :]
    np.add.at(total, cubes, shares * changes)
    np.add.at(trusted, cubes, shares * taper)


def _whole(power: Array) -> Array:
    """With the frequencies that are not stored, which mirror the others."""
    return np.concatenate([power, np.roll(power[:, -2:0:-1, ::-1, ::-1], (1, 1), (2, 3))], axis=1)


def _nearby(power: Array) -> Array:
    """The mean of each 3×3×3 neighbourhood of frequencies."""
    sums = _whole(power)
    for axis in (1, 2, 3):
        sums = sums + np.roll(sums, 1, axis) + np.roll(sums, -1, axis)
    return sums[:, : power.shape[1]] / 27
