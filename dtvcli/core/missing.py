"""Stand-ins for missing (NaN) pixels, so that they spoil no neighbour."""

import numpy as np

from dtvcli.core.arrays import Array
from dtvcli.core.filters import gaussian


def filled(values: Array) -> Array:
    """Replace each NaN in (channel, row, column) `values` by a weighted mean of the nearest numbers, or 0 far from any.

    The fill looks at most 14 pixels away, so a tile is filled as the whole image would be.
    """
    for channel in values:
        if np.isnan(channel.min()):
            known = ~np.isnan(channel)
            channel[~known] = 0
            fill = np.zeros_like(channel)
            for sigma, trust in ((4.0, 1e-4), (0.8, 1e-2)):
                fill = (gaussian(channel, sigma) + trust * fill) / (gaussian(known, sigma) + trust)
            channel[~known] = fill[~known]
    return values
