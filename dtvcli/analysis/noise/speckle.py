"""Noise in proportion to the signal, which is read in the picture's logarithm, where it is nearly even."""

from collections.abc import Sequence

import numpy as np

from dtvcli.core.base.arrays import Array

BLOCK, MOST_BLOCKS, GROUPS, FEWEST = 8, 2048, 5, 8
"""So many blocks of this side are sorted into so many groups by brightness. A group with fewer is passed over."""
POWERS = 0.75, 1.3
"""Roughness grows as a power of the brightness: 0 for even noise, 1/2 for photons, and 1 for speckle."""
LEAST_RANGE = 0.3
"""Of the brightness's logarithm, for that power to mean anything."""
MOST_ZEROS = 0.02
"""A factor on the light gives no zeros but by rounding. More are shadows that a camera clipped."""
DARK = 0.1
"""What is added before the logarithm is taken, over the darkest group's brightness. It bounds the lower tail."""


def logarithm_offset(images: Sequence[Array], asserted: bool = False) -> float | None:
    """What to add to these 2-D images of one channel before taking logarithms; None if their noise is no speckle.

    If that is `asserted`, the result is None only where they have negative values, or no detail.
    """
    if min(images[0].shape) < BLOCK or any(np.fmin.reduce(image, axis=None) < 0 for image in images):
        return None
    blocks = np.concatenate([_blocks(image, MOST_BLOCKS // len(images)) for image in images])
    with np.errstate(all="ignore"):
        means = blocks.mean(axis=(1, 2))
        bends = np.diff(np.diff(blocks / means[:, None, None], 2, axis=1), 2, axis=2)
        brightness, roughness = np.log(means), np.log(means) + np.log(np.mean(bends**2, axis=(1, 2))) / 2
    brightness, roughness = (each[np.isfinite(roughness)] for each in (brightness, roughness))
    if len(brightness) < FEWEST:
        return None
    ordered = np.sort(brightness)
    edges = np.linspace(ordered[FEWEST // 2], ordered[-FEWEST // 2], GROUPS + 1)[1:-1]
    groups = [
        where for index in range(GROUPS) if (where := np.searchsorted(edges, brightness) == index).sum() >= FEWEST
    ]
    levels = np.array([brightness[where].mean() for where in groups] or [brightness.mean()])
    if not asserted:
        if np.ptp(levels) < LEAST_RANGE or np.mean(blocks[means > 0] == 0) > MOST_ZEROS:
            return None
        # Edges and texture only add to the roughness, so each group's lower quartile stands for its noise.
        least = [np.sort((roughness - brightness)[where])[where.sum() // 4] for where in groups]
        if not POWERS[0] < 1 + np.polyfit(levels - levels.mean(), least, 1)[0] < POWERS[1]:
            return None
    return DARK * float(np.exp(levels[0]))


def _blocks(image: Array, most: int) -> Array:
    """About so many of an image's blocks, evenly spread."""
    step = BLOCK * int(np.ceil((image.size / max(most, 1)) ** 0.5 / BLOCK))
    blocks = np.lib.stride_tricks.sliding_window_view(image, (BLOCK, BLOCK))[::step, ::step]
    return blocks.reshape(-1, BLOCK, BLOCK).astype(float)
