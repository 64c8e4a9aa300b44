"""`dtvcli.zigzag`."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import restored
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.method import Weight
from dtvcli.core.methods.zigzag import Zigzag


def zigzag(
    image: ArrayLike,
    *,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    passes: str | Sequence[str] | None = None,
    scan: str | None = None,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove noise quickly and in little memory, by exact 1-D total variation along several paths.

    Keywords not described here are as for `denoise`.

    Parameters
    ----------
    passes
        In order, any of "zigzag-down", "zigzag-up", "horizontal" and "vertical"; by default all four.
    scan
        "snake" turns round at the end of a row or column, "raster" jumps to the start of the next.
    """
    return restored(
        Zigzag(passes, scan, weight=weight, sigma=sigma, strength=strength),
        image,
        channel_axis,
        jobs,
        progress,
        reference,
    )
