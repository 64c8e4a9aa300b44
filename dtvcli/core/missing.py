"""Stand-ins for missing (NaN or infinite) pixels, so that they spoil no neighbour."""

import numpy as np

from dtvcli.core.arrays import Array, Plane
from dtvcli.core.filters import gaussian


def filled(plane: Plane, level: float = 0.0) -> Plane:
    """`plane` with each missing value replaced by a weighted mean of the nearest known ones, or `level` far from any.

    The fill looks at most 14 pixels away, so a tile is filled as the whole image would be.
    """
    known = np.isfinite(plane)
    if known.all():
        return plane
    if np.iscomplexobj(plane):
        return filled(np.where(known, plane.real, np.nan)) + 1j * filled(np.where(known, plane.imag, np.nan))
    result = plane.copy()
    for channel in range(plane.shape[-1]):
        mask = known[..., channel]
        values = np.where(mask, plane[..., channel] - level, 0)
        fill: Array = np.zeros(mask.shape, np.float32)
        for sigma, trust in ((4.0, 1e-4), (0.8, 1e-2)):
            fill = (gaussian(values, sigma) + trust * fill) / (gaussian(mask, sigma) + trust)
        result[..., channel][~mask] = fill[~mask].astype(plane.dtype) + level
    return result
