"""`dtvcli.inpaint`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dtvcli.core.api.arrays import restored
from dtvcli.core.base.arrays import as_images
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.inpaint import Inpaint


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Fill holes by carrying the structure across them. No other sample changes.

    The holes are what is NaN or infinite, what a masked array hides, and what `mask` marks. Keywords not described
    here are as for `denoise`.

    Parameters
    ----------
    mask
        Not zero where the holes are. It has the shape of one plane, of one volume, or of the image with or without its
        channels.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(32.0), np.arange(32.0))
    >>> round(float(inpaint(ramp, ramp == 31).image[15, 16]), 1)
    31.0
    """
    if mask is not None and channel_axis is not None and np.shape(mask) == np.shape(image):
        method = Inpaint(as_images(np.not_equal(mask, 0), channel_axis, 3 if volume else 2), by_channel=True)
    else:
        method = Inpaint(mask)
    return restored(method, image, channel_axis, jobs, progress, None, volume, spacing)
