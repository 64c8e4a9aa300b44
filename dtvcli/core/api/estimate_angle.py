"""`dtvcli.estimate_angle`."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import as_stack
from dtvcli.core.estimate.orientation import Orientation, checked_scale, measure
from dtvcli.errors import DataError


def estimate_angle(
    image: ArrayLike, *, scale: Auto = None, mask: ArrayLike | None = None, channel_axis: int | None = None
) -> Orientation:
    """Find the dominant direction, and each family of directions.

    Parameters
    ----------
    image
        Rows and columns; leading axes count planes.
    scale
        Of the Gaussian derivatives, in pixels. By default 1, or up to 4 where noise hides the direction.
    mask
        Only where this is not zero counts.
    """
    stack = as_stack(image, channel_axis)[0]
    if mask is None:
        return measure(stack, checked_scale(scale))
    counts = np.asarray(mask) != 0
    if counts.shape != stack.grid.shape:
        raise DataError(f"the mask has shape {counts.shape}, but the image has {stack.grid.shape}")
    masked = replace(stack, read=lambda index, box: np.where(counts[box], stack.read(index, box), np.nan))
    return measure(masked, checked_scale(scale))
