"""`dtvcli.denoise`."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.restore.arrays import restored
from dtvcli.restore.denoise.method import Denoise
from dtvcli.restore.method import Weight


def denoise(
    image: ArrayLike,
    *,
    model: str | None = None,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    angle: Auto = None,
    anisotropy: Auto = None,
    direction: Sequence[float] | None = None,
    shape: str | None = None,
    noise: str | None = None,
    refine: bool | None = None,
    effort: str | None = None,
    remove_outliers: bool = False,
    tol: float | None = None,
    max_iter: int | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    reference: ArrayLike | None = None,
    like: ArrayLike | None = None,
    units: str | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove noise, keeping lines, fibres and layers.

    Minimises ``½‖u − image‖² + weight · R(u)``, where R is the directional total variation of Bayram and Kamasak,
    "Directional Total Variation", IEEE Signal Processing Letters 19 (2012). Whatever is not given is estimated.

    The default then ends in small networks that were fitted on free photographs and drawn scenes, and another
    estimates the noise. The result's `solver` describes the convex stage. With ``refine=False``, and with "tv" and
    "dtv", there is no other.

    Parameters
    ----------
    image
        Rows and columns; leading axes count planes. Integer types are read on a scale of 0 to 1. NaN is missing,
        and so is what a masked array hides.
    model
        "adaptive" follows a direction for each pixel. "dtv" has ``R(u) = Σ‖(anisotropy · ∂∥u, ∂⊥u)‖₂`` along one
        `angle`, and is the default when either is given. "tv" has no direction.
    weight, sigma, strength
        The weight; the noise's standard deviation; or a factor on the automatic weight. The weight "best" is
        the one that comes nearest to the clean `reference`.
    angle
        Degrees along the structure, anticlockwise from horizontal as displayed.
    direction, shape
        In a volume, in place of `angle`: (z, y, x) along a "fibre", or normal to a "sheet".
    noise
        "auto", "white", "poisson", "correlated"; "speckle", which is in proportion to the signal; or "rician" for MR
        magnitudes, whose bias is then removed.
    remove_outliers
        Refill hot, dead and salt-and-pepper pixels, which the result's `outliers` marks.
    refine, effort
        For "adaptive": whether to give back texture afterwards, and with "normal" or "high" effort.
    tol, max_iter
        Stop at this relative duality gap, or at this count with a warning in the result.
    volume, spacing
        Whether the last three axes are a volume, and the size of its voxels.
    like
        A picture on which every automatic choice is made, so that the results of an experiment stay comparable.
    units
        "file" counts `sigma` and `weight` in an integer array's own levels, in place of "intensity".
    channel_axis
        The axis of colours, which are restored together.
    jobs, progress
        The threads to use; a function to be told the fraction done.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.tile(np.repeat([0.2, 0.8], 64), (128, 1))
    >>> result = denoise(clean + np.random.default_rng(0).normal(0, 0.1, clean.shape))
    >>> round(result.noise["sigma"], 2), bool(np.std(result.image - clean) < 0.02)
    (0.1, True)
    """
    return restored(Denoise.checked, **locals())
