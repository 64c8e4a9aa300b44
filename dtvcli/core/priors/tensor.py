"""The structure tensor: each pixel's direction, and how strongly it holds."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import Widths, gaussian, gradient


class Structure(NamedTuple):
    """The tensor's eigenvalues, and the cosine and sine of twice the angle along the structure."""

    major: Array
    minor: Array
    cos2: Array
    sin2: Array

    @property
    def degrees(self) -> Array:
        """The angle along the structure, anticlockwise from horizontal."""
        return np.degrees(np.arctan2(self.sin2, self.cos2)) / 2

    @property
    def coherence(self) -> Array:
        """From 0 where no direction is preferred to 1 along a straight edge."""
        return (self.major - self.minor) / (self.major + self.minor + np.float32(1e-30))


def structure(image: Array, scales: Widths, windows: Widths, spacing: Sequence[float] = ()) -> list[Array]:
    """The upper triangle of one channel's tensor, row by row: derivatives at `scales`, averaged over `windows`."""
    slopes = list(gradient(image, scales, spacing))
    return [gaussian(first * second, windows) for first, second in combinations_with_replacement(slopes, 2)]


def decomposed(yy: Array, xy: Array, xx: Array) -> Structure:
    """From a plane's `structure`, in which y counts downwards."""
    mean, half = 0.5 * (xx + yy), 0.5 * (yy - xx)
    half += np.float32(1e-18)  # a flat area points along the rows
    radius = np.sqrt(half * half + xy * xy) + np.float32(1e-30)
    return Structure(mean + radius, np.maximum(mean - radius, 0), half / radius, xy / radius)
