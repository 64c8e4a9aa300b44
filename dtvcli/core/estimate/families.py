"""Families of directions, from the power spectrum: unlike gradients, it tells apart fibres that cross."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dtvcli.core.base.arrays import Array

BINS = 360
SMOOTHING = 2.5
"""Degrees."""
PROMINENCE, LEAST_SHARE = 0.25, 0.05


@dataclass(frozen=True)
class Peak:
    """A family: its mean angle, its share of the directed structure, and its standard deviation in degrees."""

    angle: float
    share: float
    spread: float


def spectrum(slopes: Array) -> Array:
    """The power of (..., row, column) gradients, by the angle along the structure, in half degrees from 0."""
    height, width = slopes.shape[-2:]
    tapers = [
        np.sin(np.pi / 2 * np.clip(4 * np.minimum(at := (np.arange(n) + 0.5) / n, 1 - at), 0, 1)) ** 2
        for n in (height, width)
    ]
    size = max(128, 1 << (max(height, width) - 1).bit_length())
    taper = np.outer(*tapers).astype(np.float32)
    power = sum(
        np.abs(np.fft.rfft2(taper * slope, (size, size), norm="ortho")) ** 2
        for slope in slopes.reshape(-1, height, width)
    )
    bins, counts = _sectors(size)
    return np.bincount(bins, (power * counts).ravel(), BINS)


@cache
def _sectors(size: int) -> tuple[Array, Array]:
    """Each stored frequency's angle, and how many it stands for: none outside a ring that favours no angle."""
    down, across = np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)
    radius = np.hypot(down, across)
    bins = np.rint(np.arctan2(across, down) * (BINS / np.pi)).astype(np.intp) % BINS
    return bins.ravel(), ((radius > 3 / size) & (radius < 0.5)) * np.where(across > 0, 2.0, 1.0)


def histogram(power: Array) -> tuple[float, ...]:
    """The share of `power` at each whole degree from −89 to 90."""
    values = _smoothed(power, 1)[np.arange(-89, 91) * (BINS // 180)].clip(0)
    return tuple((values / (values.sum() or 1)).tolist())


def peaks(power: Array) -> tuple[Peak, ...]:
    """The hills of `power` above its lowest level, largest first."""
    smooth = _smoothed(power, SMOOTHING)
    start = int(np.argmin(smooth))
    floor = smooth[start]
    smooth, degrees = np.roll(smooth, -start) - floor, (start + np.arange(BINS)) * 180 / BINS
    if not smooth.any():
        return ()
    valleys = [0, *(1 + np.flatnonzero((smooth[1:-1] < smooth[:-2]) & (smooth[1:-1] <= smooth[2:]))), BINS]
    while len(valleys) > 2:  # join the hills on either side of the shallowest valley
        tops = np.maximum.reduceat(smooth, valleys[:-1])
        lower = np.minimum(tops[:-1], tops[1:])
        dips = (lower - smooth[valleys[1:-1]]) / (lower + 0.5 * floor + 0.05 * smooth.max())
        if dips.min() > PROMINENCE:
            break
        del valleys[1 + int(np.argmin(dips))]
    found = []
    for hill in map(slice, valleys[:-1], valleys[1:]):
        share, upper = smooth[hill].sum() / smooth.sum(), (smooth[hill] - smooth[hill].max() / 2).clip(0)
        if share >= LEAST_SHARE:
            angle = float(np.average(degrees[hill], weights=upper))
            # The width at half height, unlike the second moment, ignores the tails that noise gives a hill.
            width = np.count_nonzero(upper) * 180 / BINS / 2.355
            spread = np.sqrt(max(width**2 - SMOOTHING**2, 0))
            found.append(Peak(90 - (90 - round(angle, 2)) % 180, float(share), round(float(spread), 2)))
    return tuple(sorted(found, key=lambda peak: -peak.share))


def _smoothed(power: Array, degrees: float) -> Array:
    damping = np.exp(-0.5 * (2 * np.pi * degrees / 180 * np.arange(BINS // 2 + 1)) ** 2)
    return np.fft.irfft(np.fft.rfft(power) * damping, BINS)
