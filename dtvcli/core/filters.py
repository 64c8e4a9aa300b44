"""Separable filters, so that no command waits for SciPy to import."""

import numpy as np

from dtvcli.core import kernels, parallel
from dtvcli.core.arrays import Array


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
        parallel.spans(len(image), 100_000 // image.shape[1]),
    )
    return result


def gaussian(image: Array, sigma: float) -> Array:
    """Gaussian smoothing of a 2-D image."""
    taps = gaussian_taps(sigma)
    return separable(image, taps, taps)


def gradient(image: Array, scale: float) -> tuple[Array, Array]:
    """Gaussian derivatives of a 2-D image: towards the right, and upwards as displayed."""
    smooth, slope = gaussian_taps(scale), gaussian_taps(scale, 1)
    return separable(image, smooth, slope), separable(image, -slope, smooth)
