"""Pools the evidence of similar patches, which a filter that sees only its own block cannot do.

The filter is the second step of non-local Bayes (Lebrun, Buades and Morel 2013), with the refinement as its pilot.
"""

from functools import partial

import numpy as np

from dtvcli.core import kernels, parallel
from dtvcli.core.arrays import Array
from dtvcli.core.filters import gaussian
from dtvcli.core.kernels.patches import REACH, SIDE
from dtvcli.core.method import Progress, ignore

SHARE, SHARE_SLOPE = 0.87, 0.13
"""The pilot errs in other ways, so a mixture is best, with more of the pilot where there is little detail to match.
These give the filter's share from the logarithm of the detail's power; they are a least-squares line."""
LEAST_POWER = 0.02
PIXELS_PER_CALL = 1 << 20


def pooled(noisy: Array, pilot: Array, correlation: Array, progress: Progress = ignore) -> Array:
    """A better estimate than `pilot` of the 2-D image under `noisy`, whose noise has this `correlation` by offset."""
    pads = [(REACH, REACH + -length % SIDE) for length in pilot.shape]
    images = [np.pad(image, pads, "symmetric") for image in (noisy, pilot)]
    total, counts = np.zeros((2, *images[0].shape), np.float32)
    call = partial(kernels.pool, images[0], images[1], patch_covariance(correlation), total, counts)
    for done in parallel.bands(*total.shape, call, PIXELS_PER_CALL):
        progress(done)
    del images, call
    inside = np.s_[REACH : REACH + pilot.shape[0], REACH : REACH + pilot.shape[1]]
    detail = gaussian(np.square(pilot - gaussian(pilot, 3)), 6)
    share = (SHARE + SHARE_SLOPE * np.log(detail + 1e-3)).clip(0, 1)
    return pilot + share * total[inside] / counts[inside]


def patch_covariance(correlation: Array) -> Array:
    """Between a patch's pixels, from an odd-sized autocorrelation. A measured one is made positive definite."""
    padded = np.pad(correlation, SIDE)
    rows, columns = np.divmod(np.arange(SIDE * SIDE), SIDE)
    covariance = padded[len(padded) // 2 + rows[:, None] - rows, padded.shape[1] // 2 + columns[:, None] - columns]
    powers, modes = np.linalg.eigh(covariance.astype(float))
    return ((modes * np.maximum(powers, LEAST_POWER)) @ modes.T).astype(np.float32)
