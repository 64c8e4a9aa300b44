"""What only a volume shows: how its noise and its detail carry on from slice to slice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtvcli.analysis.noise.model import Noise
from dtvcli.core.base.arrays import Array, Image
from dtvcli.core.base.filters import gaussian_taps, separable
from dtvcli.core.base.grid import Stack, middle
from dtvcli.core.base.sampling import spread

LAGS = 4
"""The slices over which the noise's correlation is followed."""
LEAST_CORRELATION = 0.3
"""Between neighbouring slices. Texture that one slice passes off as noise accounts for less."""
FROZEN = 0.1
"""Where differences between slices hold less than this share of the noise, they are copies, and no help."""
LEAST_POWER = 0.02
"""Of the noise at any frequency in depth, over its mean."""
LEAST_VOXELS = 256
"""In a slice of all the bricks together, for a spread to mean anything."""
MEDIAN_SQUARE = 0.4549
"""Of a standard normal variable."""
DETAIL_SCALES = 0.8, 2.0
"""Detail is the difference of these Gaussians: the band in which a denoiser's error lies at usual levels of noise."""
DRIFT = 3
"""In pixels a slice: as far as the pooling's search can follow over two slices."""
PROBED, UNEVEN = (6, 128), 2.5
"""So many slices, so wide, are compared; and one level of noise does not serve them beyond this ratio."""
FAINT = 0.1
"""Detail with less than this share of the noise's power says nothing."""


class Depth(NamedTuple):
    """How a volume's slices are related."""

    correlation: Array
    """The noise's, by offset in depth from its centre, where it is 1."""
    share: float = 1.0
    """How much of what a slice alone takes for noise is noise."""
    likeness: float = 1.0
    """The correlation of neighbouring slices' detail, without the noise; 0 if the noise itself is copied."""


INDEPENDENT = Depth(np.ones(1))


def survey(samples: Sequence[Image], noise: Noise, white: bool) -> Depth:
    """From `bricks`, by their first luminance. If the noise is known to be `white`, only the likeness is measured."""
    values = [_luminance(sample, noise) for sample in samples]
    if len(values[0]) < 2:
        return INDEPENDENT._replace(likeness=0)
    found = INDEPENDENT if white else _noise_in_depth(values, noise.correlation(0))
    return found._replace(likeness=found.likeness and _likeness(values, noise.correlation(0), found))


def is_uneven(stack: Stack, noise: Noise) -> bool:
    """Whether the noise changes with depth, in a way that brightness does not explain."""
    (depth, *shape), bend = stack.grid.shape, _bend(noise.correlation(0))
    boxes = (
        (slice(level, level + 1), *middle(tuple(shape), PROBED[1])) for level in spread(depth, min(depth, PROBED[0]))
    )
    variances = [_variance(_finest(_luminance(stack.read(stack.count // 2, box), noise), bend)) for box in boxes]
    known = [variance for variance in variances if variance > 0]
    return bool(known) and max(known) > UNEVEN**2 * min(known)


def _luminance(sample: Image, noise: Noise) -> Array:
    return np.where(np.isfinite(sample).all(axis=0), noise.encode(sample)[0], np.float32(np.nan))


def _noise_in_depth(values: Sequence[Array], correlation: Array) -> Depth:
    """Compares the finest detail in a slice with that in the difference of two, which loses what they share."""
    bend = _bend(correlation)
    fine = np.hstack([_finest(brick, bend) for brick in values])
    lags = range(1, min(LAGS, len(fine) - 1) + 1)
    own, *apart = [_variance(fine), *(_variance(fine[lag:] - fine[:-lag]) / 2 for lag in lags)]
    if not own > 0 or np.isnan(apart).any():
        return INDEPENDENT
    shares = np.minimum(np.array(apart) / min(own, _noise_power(correlation, np.outer(bend, bend))), 1)
    if shares.max() < FROZEN:
        return INDEPENDENT._replace(likeness=0)
    # What stays the same over many slices is texture. What fades within a few is noise that they share.
    shared = np.minimum.accumulate(1 - shares / shares.max())
    if shared[0] < LEAST_CORRELATION:
        return INDEPENDENT._replace(share=float(shares[0]))
    both_ways = np.concatenate([shared[::-1], [1], shared])
    power = np.maximum(np.fft.fft(np.fft.ifftshift(np.pad(both_ways, LAGS))).real, LEAST_POWER)
    return Depth(np.fft.fftshift(np.fft.ifft(power).real) / power.mean())


def _likeness(values: Sequence[Array], correlation: Array, depth: Depth) -> float:
    """Each brick may drift from slice to slice, as a film's scene does, since the refinement follows that."""
    narrow, wide = (gaussian_taps(scale, truncate=2.5 * DETAIL_SCALES[1] / scale) for scale in DETAIL_SCALES)
    noise = depth.share * _noise_power(correlation, np.outer(narrow, narrow) - np.outer(wide, wide))
    shared = np.append(depth.correlation, 0)[len(depth.correlation) // 2 + 1]
    drift, count, power, common = 0 if shared else DRIFT, 0, 0.0, 0.0
    for brick in values:
        detail = _filtered(brick, narrow) - _filtered(brick, wide)
        if known := int(np.isfinite(detail[1:] + detail[:-1]).sum()):
            detail = np.nan_to_num(detail).astype(float)
            spectra = np.fft.rfft2(detail)
            products = np.fft.irfft2(np.sum(spectra[1:] * spectra[:-1].conj(), axis=0), detail.shape[1:])
            common += np.roll(products, drift, (0, 1))[: 2 * drift + 1, : 2 * drift + 1].max()
            count, power = count + known, power + float(np.sum(detail[1:] ** 2 + detail[:-1] ** 2)) / 2
    if count < LEAST_VOXELS:
        return 1
    power, common = power / count - noise, common / count - noise * shared
    return float((common + FAINT * noise) / (max(power, common, 0) + FAINT * noise))


def _bend(correlation: Array) -> Array:
    """A second difference, at a scale where noise of this correlation still has power."""
    return np.array([1.0, -2, 1] if correlation.size == 1 else [1.0, 0, -2, 0, 1])


def _finest(brick: Array, bend: Array) -> Array:
    """A row of detail for each slice; NaN in a mask or a clipped area."""
    fine, level = _filtered(brick, bend), _filtered(brick, np.abs(bend))
    fine[:, 1:][level[:, 1:] == level[:, :-1]] = np.nan
    return fine.reshape(len(fine), -1)


def _filtered(brick: Array, taps: Array) -> Array:
    """Within each slice, where the taps fit."""
    reach, (_, height, width) = len(taps) // 2, brick.shape
    inside = np.s_[:, reach : height - reach, reach : width - reach]
    return separable(brick.reshape(-1, width), taps, taps).reshape(brick.shape)[inside]


def _variance(slices: Array) -> float:
    """The mean over the slices of an estimate that edges do not raise; NaN if there are too few voxels."""
    squares = [np.square(row[np.isfinite(row)]) for row in slices]
    medians = [np.sort(row)[len(row) // 2] for row in squares if len(row) >= LEAST_VOXELS]
    return float(np.mean(medians)) / MEDIAN_SQUARE if medians else np.nan


def _noise_power(correlation: Array, kernel: Array) -> float:
    """The variance of noise that has been filtered."""
    shape = tuple(np.add(correlation.shape, kernel.shape))
    return float(np.mean(np.abs(np.fft.fft2(correlation, shape) * np.fft.fft2(kernel, shape) ** 2)))
