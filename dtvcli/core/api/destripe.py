"""`dtvcli.destripe`."""

from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import restored
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.destripe import Destripe


def destripe(
    image: ArrayLike,
    *,
    angle: Auto = None,
    strength: Auto = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove stripes, curtains, scan lines and dead lines, and keep the rest, noise included.

    The result's `removed` holds the stripes. Where none are found, the image comes back unchanged, with a warning.
    Keywords not described here are as for `denoise`.

    Parameters
    ----------
    angle
        Degrees along the stripes, anticlockwise from horizontal. Given, it is the only direction, and fainter stripes
        are believed.
    strength
        Multiplies the height that the stripes are taken to have.

    Examples
    --------
    >>> result = dtvcli.destripe(sinogram)
    >>> clean, stripes, angle = result.image, result.removed, result.parameters["angle"]
    """
    return restored(Destripe(angle, strength), image, channel_axis, jobs, progress)
