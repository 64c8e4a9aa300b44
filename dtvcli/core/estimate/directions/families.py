"""Families of directions, from the power spectrum: unlike gradients, it tells apart fibres that cross."""

from functools import lru_cache

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.fourier import Fourier, fast_length
from dtvcli.core.base.grid import Shape, aligned
from dtvcli.core.estimate.orientation import DEGREES, Peak, wrapped

BINS = 360
"""Half degrees."""
LEAST_SIDE, SIDE_STEP = 128, 64
"""Spectra are padded to at least the first, so that every sector holds frequencies, and in steps, so few differ."""
LOWEST = 3
"""Cycles across a spectrum's side, below which frequencies are too few to have angles other than 0°, 45° and 90°."""
HALF_WIDTHS = 2.355
"""A Gaussian's full width at half height, in standard deviations."""

# The rest are set by hand. benchmarks/orientation.py scores them on textures whose families are known.
HISTOGRAM_SMOOTHING, SMOOTHING = 1.0, 2.5
"""Degrees: for the histogram, and for finding its hills."""
PROMINENCE = 0.25
"""Two hills are two families if the valley is this deep, as a share of the lower one's height."""
FLOOR_DOUBT, TOP_DOUBT = 0.5, 0.05
"""That height is taken with these shares of the lowest and highest power, since chance makes ripples in proportion."""
LEAST_SHARE = 0.05


def spectrum(slopes: Array, window: Array, steps: tuple[float, ...]) -> Array:
    """The power of (..., row, column) gradients, `steps` apart, by the angle along the structure, in `BINS` from 0."""
    height, width = window.shape
    shape = tuple(fast_length(aligned(max(length, LEAST_SIDE), SIDE_STEP)) for length in window.shape)
    bins, counts = _sectors(shape, steps)
    padded, power = np.zeros((1, *shape), np.float32), np.zeros(2 * len(bins), np.float32)
    for slope in slopes.reshape(-1, height, width):
        np.multiply(slope, window, out=padded[0, :height, :width])
        parts = Fourier(shape).forward(padded).view(np.float32).ravel()
        power += np.square(parts, out=parts)
    return np.bincount(bins, (power[0::2] + power[1::2]) * counts, BINS)


@lru_cache(4)
def _sectors(shape: Shape, steps: tuple[float, ...]) -> tuple[Array, Array]:
    """Each stored frequency's angle, and how many it stands for: none outside a ring that favours no angle."""
    down, across = np.fft.fftfreq(shape[0], steps[0])[:, None], np.fft.rfftfreq(shape[1], steps[1])
    squares = down**2 + across**2
    ring = (squares > (LOWEST / np.multiply(shape, steps).min()) ** 2) & (squares < (0.5 / max(steps)) ** 2)
    bins = np.rint(np.arctan2(across, down) * (BINS / np.pi)).astype(np.intp) % BINS
    return bins.ravel(), (ring * np.where(across > 0, 2, 1)).astype(np.float32).ravel()


def binned(degrees: Array, weights: Array) -> Array:
    """The power of directions that are known one by one."""
    return np.bincount(np.rint(degrees * (BINS / 180)).astype(np.intp) % BINS, weights, BINS)


def mean_direction(power: Array) -> complex:
    """The mean of cos 2θ + i sin 2θ."""
    return complex(np.average(np.exp(2j * np.pi / BINS * np.arange(BINS)), weights=power))


def contrast(power: Array) -> float:
    """The highest hill over the median."""
    smooth = _smoothed(power, SMOOTHING)
    return float(smooth.max() / max(np.median(smooth), 1e-12 * smooth.max()))


def histogram(power: Array) -> tuple[float, ...]:
    """The share of `power` at each whole degree from −89 to 90."""
    values = _smoothed(power, HISTOGRAM_SMOOTHING)[DEGREES * (BINS // 180)].clip(0)
    return tuple((values / (values.sum() or 1)).tolist())


def peaks(power: Array, smoothing: float = SMOOTHING) -> tuple[Peak, ...]:
    """The hills of `power` above its lowest level, largest first."""
    smooth = _smoothed(power, smoothing)
    start = int(np.argmin(smooth))
    floor = smooth[start]
    smooth, degrees = np.roll(smooth, -start) - floor, (start + np.arange(BINS)) * 180 / BINS
    if not smooth.any():
        return ()
    valleys = [0, *(1 + np.flatnonzero((smooth[1:-1] < smooth[:-2]) & (smooth[1:-1] <= smooth[2:]))), BINS]
    while len(valleys) > 2:  # join the hills on either side of the shallowest valley
        tops = np.maximum.reduceat(smooth, valleys[:-1])
        lower = np.minimum(tops[:-1], tops[1:])
        dips = (lower - smooth[valleys[1:-1]]) / (lower + FLOOR_DOUBT * floor + TOP_DOUBT * smooth.max())
        if dips.min() > PROMINENCE:
            break
        del valleys[1 + int(np.argmin(dips))]
    found = []
    for hill in map(slice, valleys[:-1], valleys[1:]):
        share, upper = smooth[hill].sum() / smooth.sum(), (smooth[hill] - smooth[hill].max() / 2).clip(0)
        if share >= LEAST_SHARE:
            angle = float(np.average(degrees[hill], weights=upper))
            # The width at half height, unlike the second moment, ignores the tails that noise gives a hill.
            width = np.count_nonzero(upper) * 180 / BINS / HALF_WIDTHS
            spread = np.sqrt(max(width**2 - smoothing**2, 0))
            found.append(Peak(wrapped(angle, 2), float(share), round(float(spread), 2)))
    return tuple(sorted(found, key=lambda peak: -peak.share))


def _smoothed(power: Array, degrees: float) -> Array:
    damping = np.exp(-0.5 * (2 * np.pi * degrees / 180 * np.arange(BINS // 2 + 1)) ** 2)
    return np.fft.irfft(np.fft.rfft(power) * damping, BINS)
