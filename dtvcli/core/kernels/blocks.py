"""Shrinkage of overlapping Fourier blocks: the twin of c/blocks.h."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvcli.core.kernels.types import Array

FLOOR = 0.05
"""Added to a power, in units of the noise's, before its logarithm is taken."""
FEATURES, OUTPUTS = 7, 3


def window(size: int) -> Array:
    """The sine window of unit energy, used on the way in and on the way out."""
    return (np.sqrt(2 / size) * np.sin(np.pi * (np.arange(size) + 0.5) / size)).astype(np.float32)


def shrink(
    images: tuple[Array, Array, Array | None],
    stride: int,
    precision: Array,
    bias: Array,
    layers: Array,
    result: Array,
    top: int,
    bottom: int,
) -> None:
    """Fill rows `top` to `bottom` of `result` with a better estimate than the pilot.

    `images` are the noisy image, the pilot and perhaps a guide. `precision` is one over the noise's power at each
    (row, column) frequency of a block. For each coefficient, a small perceptron reads the powers there and nearby, and
    says how much of the residual and of the pilot to add to the pilot, and how far to trust the block.

    `bias` is (row frequency, column frequency, unit), for the first layer. `layers` holds that layer's weights, and
    then each later unit's weights and bias.
    """
    size, (height, width) = precision.shape[1], result.shape
    taper, lead = np.outer(window(size), window(size)), size - stride
    pads = [(lead, lead + -length % stride) for length in (height, width)]
    padded = [np.pad(np.zeros_like(result) if image is None else image, pads, "symmetric") for image in images]
    total, trusted = np.zeros((2, *padded[0].shape), np.float32)
    for row in range(top - top % stride, bottom + lead, stride):
        strips = (sliding_window_view(image[row : row + size], (size, size))[0, ::stride] for image in padded)
        noisy, pilot, guide = (np.fft.rfftn(taper * strip, axes=(2, 1)) for strip in strips)
        y, p, r, g = (np.abs(values) ** 2 * precision for values in (noisy, pilot, noisy - pilot, guide))
        whole = np.broadcast_to(p.mean(axis=(1, 2), keepdims=True), p.shape)
        features = rough_log(FLOOR + np.stack([y, p, r, _nearby(y), _nearby(p), whole, g], axis=-1))
        residual_gain, pilot_gain, doubt = np.moveaxis(perceptron(features, bias, layers), -1, 0)
        changes = np.fft.irfftn(residual_gain * (noisy - pilot) + pilot_gain * pilot, (size, size), axes=(2, 1))
        for index, trust in enumerate(1 / (0.01 + np.mean(doubt**2, axis=(1, 2)))):
            block = np.s_[row : row + size, index * stride : index * stride + size]
            total[block] += trust * taper * changes[index]
            trusted[block] += trust * taper * taper
    kept = np.s_[lead + top : lead + bottom, lead : lead + width]
    result[top:bottom] = images[1][top:bottom] + total[kept] / trusted[kept]


def rough_log(values: Array) -> Array:
    """A quarter of log₂ to within 0.011, read from the bits of a float."""
    return values.astype(np.float32).view(np.int32).astype(np.float32) / 2**25 - np.float32(126.957 / 4)


def _nearby(power: Array) -> Array:
    """The mean of each 3×3 neighbourhood of frequencies; the half that is not stored is the other's mirror image."""
    across = power + np.roll(power, 1, 2) + np.roll(power, -1, 2)
    mirrored = np.roll(across[:, :, ::-1], 1, 2)
    rows = np.concatenate([mirrored[:, 1:2], across, mirrored[:, -2:-1]], axis=1)
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9


def perceptron(features: Array, bias: Array, layers: Array) -> Array:
    """The outputs for features on the last axis."""
    units = bias.shape[-1]
    values = features @ layers[: units * FEATURES].reshape(units, -1).T + bias
    rest = layers[units * FEATURES :].reshape(-1, units + 1)
    for layer in np.split(rest, range(units, len(rest), units)):
        values = np.maximum(values, 0) @ layer[:, :-1].T + layer[:, -1]
    return values
