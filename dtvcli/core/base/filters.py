"""Separable filters. They are 9 to 24 times as fast as `scipy.ndimage`'s, and spare `denoise` its import."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from dtvcli.core import kernels
from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array

Widths: TypeAlias = float | Sequence[float]
"""A Gaussian's standard deviation in samples: one for all axes, or one for each."""
LEAST_BAND = 100_000
"""The samples that are worth a thread."""
FILL = (4.0, 1e-4), (0.8, 1e-2)
"""The Gaussians of `filled`, from wide to narrow, and how much the wider fill counts for beside each."""


def gaussian_taps(sigma: float, order: int = 0, truncate: float = 3.5) -> Array:
    """Correlation taps of a Gaussian (sum 1) or of its first derivative (exact on a ramp)."""
    reach = max(1, int(truncate * sigma + 0.5))
    offsets = np.arange(-reach, reach + 1)
    taps = np.exp(-0.5 * (offsets / sigma) ** 2)
    return taps * offsets / np.sum(taps * offsets**2) if order else taps / taps.sum()


def separable(image: Array, down: Array, across: Array) -> Array:
    """Correlate a 2-D image with odd-length taps down its columns and across its rows; mirrored edges, float32."""
    image, down, across = (np.ascontiguousarray(array, np.float32) for array in (image, down, across))
    result = np.empty_like(image)
    parallel.each(
        lambda rows: kernels.separable(image, down, across, result, rows.start, rows.stop),
        parallel.spans(len(image), LEAST_BAND // image.shape[1]),
    )
    return result


def correlated(image: Array, taps: Sequence[Array]) -> Array:
    """`separable` for a plane or a volume, with taps for each axis."""
    if image.ndim == 2:
        return separable(image, *taps)
    deep = separable(image.reshape(len(image), -1), taps[0], np.ones(1)).reshape(image.shape)
    parallel.each(lambda plane: np.copyto(plane, separable(plane, *taps[1:])), list(deep))
    return deep


def gaussian(image: Array, sigma: Widths) -> Array:
    """Gaussian smoothing of one channel."""
    if isinstance(sigma, Sequence):
        return correlated(image, [gaussian_taps(each) for each in sigma])
    return correlated(image, [gaussian_taps(sigma)] * image.ndim)


def gradient(image: Array, widths: Widths, spacing: Sequence[float] = ()) -> Iterator[Array]:
    """Yield one channel's Gaussian derivative along each axis, per unit of any `spacing`."""
    widths = widths if isinstance(widths, Sequence) else [widths] * image.ndim
    for axis, step in enumerate(spacing or [1] * image.ndim):
        taps = [gaussian_taps(width) for width in widths]
        taps[axis] = gaussian_taps(widths[axis], 1) / step
        yield correlated(image, taps)


def block_sums(values: Array, sides: Sequence[int], dtype: type = np.float32) -> Array:
    """Sum over blocks with these `sides` along the last axes. The last block along each may be short."""
    for axis, side in enumerate(sides, values.ndim - len(sides)):
        before = (slice(None),) * axis
        sums: Array = values[*before, ::side].astype(dtype)
        for offset in range(1, side):
            part = values[*before, offset::side]
            sums[*before, : part.shape[axis]] += part
        values = sums
    return values


def enlarged(blocks: Array, sides: Sequence[int], shape: Sequence[int]) -> Array:
    """Give each block's value to all its samples, which have this `shape` along the last axes."""
    for back in range(1, len(sides) + 1):
        blocks = blocks.repeat(sides[-back], -back)[*(slice(None),) * (blocks.ndim - back), : shape[-back]]
    return blocks


def filled(values: Array) -> Array:
    """Replace each NaN in `values`, so that it spoils no neighbour, by a weighted mean of the nearest numbers.

    The fill looks at most 14 pixels away, and is 0 beyond, so a tile is filled as the whole image would be.
    """
    for channel in values:
        if np.isnan(channel.min()):
            known = ~np.isnan(channel)
            channel[~known] = 0
            fill = np.zeros_like(channel)
            for sigma, trust in FILL:
                fill = (gaussian(channel, sigma) + trust * fill) / (gaussian(known, sigma) + trust)
            channel[~known] = fill[~known]
    return values
