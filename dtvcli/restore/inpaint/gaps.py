"""Scratches, blots and dense losses: plug-and-play ADMM, with the adaptive denoiser as the prior.

A denoiser takes a gap in a line for noise, and so closes it a little. Each round puts the known samples back, and
asks for less denoising than the last.

The constants were set by trial on 12 grey pictures and a drawn grain. The result depends little on them.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from dtvcli.analysis.noise.colours import detail_covariance, grouped_axes, related_groups
from dtvcli.analysis.noise.model import Noise
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import gaussian
from dtvcli.core.base.progress import Progress
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.stopping import Stop
from dtvcli.learned.cascade import Cascade
from dtvcli.restore.denoise.planes import Denoising

ROUNDS, POOLED, AVERAGED = 16, 6, 3
"""All the rounds; the last ones, which also pool similar patches; and the last, whose mean is the result."""
FIRST_SIGMA, LAST_SIGMA = 1.1, 0.35
"""The noise that the denoiser is told of, over the local contrast."""
MOMENTUM, DEEP_MOMENTUM = 0.5, 0.75
"""The share of its last move that a hole repeats; more where no known sample touches it, since it has further to go."""
WEIGHT, PILOT = 0.4, Stop(0, 6)
"""The denoiser's convex stage: its weight over the noise, and its iterations."""
CONTRAST_SCALE = {2: 12.0, 3: 6.0}
"""By the number of axes, the width of the Gaussian that local brightness and contrast are read with."""
LEAST_CONTRAST = 1e-7
"""Single precision, for values of unit scale."""
SHIFTS = 8
"""The denoiser's finest blocks fall differently in so many rounds."""


def filled(start: Array, known: Array, progress: Progress) -> Array:
    """A better guess than the smooth `start`, whose values are at most of unit scale. It keeps within their range."""
    level, contrast = _local_scale(start, known)
    data = (start - level) / contrast
    deep = ~ndimage.maximum_filter(known, 3, axes=range(1, known.ndim))
    momentum = np.where(deep, np.float32(DEEP_MOMENTUM), np.float32(MOMENTUM)) * ~known
    colours, sliced, sigmas = _colours(_sheet(data)), _axes(known), np.geomspace(FIRST_SIGMA, LAST_SIGMA, ROUNDS)
    value, before, dual, mean = data, data, np.zeros_like(data), np.zeros_like(data)
    for index, sigma in enumerate(sigmas.tolist()):
        dual *= np.float32(sigmas[1] / sigmas[0])  # ADMM's penalty is 1 / sigma
        seen = np.where(known, data + dual, value)
        noise, axis = replace(colours, unit=sigma), sliced[index % len(sliced)]
        value = _denoised((seen + momentum * (seen - before)).swapaxes(1, axis), index, noise).swapaxes(1, axis)
        dual, before = seen - value, seen
        mean += value / AVERAGED if index >= ROUNDS - AVERAGED else 0
        progress((index + 1) / ROUNDS)
    axes = tuple(range(1, start.ndim))
    found = (level + contrast * mean).clip(start.min(axes, keepdims=True), start.max(axes, keepdims=True))
    return np.where(known, start, found)


def _local_scale(start: Array, known: Array) -> tuple[Array, Array]:
    """Local brightness and contrast. Without them, no one schedule would suit both a star and the sky beside it."""
    width, (level, contrast) = CONTRAST_SCALE[start.ndim - 1], np.empty((2, *start.shape), np.float32)
    for index, (channel, where) in enumerate(zip(start, known, strict=True)):
        level[index] = gaussian(channel, width)
        weights = where + np.float32(1e-3)  # deep in a hole, the first guess is all there is
        power = gaussian(weights * np.square(channel - level[index]), width) / gaussian(weights, width)
        contrast[index] = np.sqrt(power) + LEAST_CONTRAST
    return level, contrast


def _denoised(values: Array, index: int, noise: Noise) -> Array:
    """The prior's step in one round. Its blocks fall differently in each."""
    top, left = 3 * index % SHIFTS, (5 * index + index // SHIFTS) % SHIFTS
    shifted = np.pad(_sheet(values), ((0, 0), (top, 0), (left, 0)), "symmetric")
    effort: Cascade = "high" if index >= ROUNDS - POOLED else "normal"
    sheet = Denoising(Model("adaptive"), WEIGHT * noise.unit, noise, PILOT, effort).apply(shifted).image[:, top:, left:]
    return _folded(sheet.reshape(values.shape))


def _axes(known: Array) -> list[int]:
    """A volume is sliced along each axis in turn, but for one along which it has lost whole slices."""
    if known.ndim == 3:
        return [1]
    return [axis for axis in (1, 2, 3) if known.swapaxes(0, axis).any(axis=(1, 2, 3)).all()] or [1, 2, 3]


def _colours(image: Array) -> Noise:
    """Channels that show the same scene are denoised as luminance and chrominance."""
    noise = Noise(np.zeros(len(image)), 1.0, 1.0)
    if len(image) == 1 or image[0].size == 1:
        return noise
    covariance = detail_covariance([image])
    basis, leads = grouped_axes(covariance, related_groups(covariance, np.zeros(len(image))))
    return replace(noise, basis=basis, leads=leads)


def _sheet(values: Array) -> Array:
    """A volume's slices as one tall picture."""
    return _folded(values).reshape(len(values), -1, values.shape[-1])


def _folded(values: Array) -> Array:
    """With every other slice of a volume upside down, so that each meets the next along a like edge."""
    values = values.copy()
    if values.ndim == 4:
        values[:, 1::2] = values[:, 1::2, ::-1]
    return values
