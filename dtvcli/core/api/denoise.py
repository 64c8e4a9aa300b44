"""`dtvcli.denoise`."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import restored
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.denoise import Denoise
from dtvcli.core.methods.method import Weight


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
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove noise, keeping lines, fibres and layers.

    Minimises ``½‖u − image‖² + weight · R(u)``. Whatever is not given is estimated.

    The default then ends in small networks that were fitted on public textures, photographs and micrographs, and
    another estimates the noise. The result's `solver` describes the convex stage. With ``refine=False``, and with
    "tv" and "dtv", there is no other.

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
        "auto", "white", "poisson", "correlated", or "rician" for MR magnitudes, whose bias is then removed.
    remove_outliers
        Refill hot, dead and salt-and-pepper pixels, which the result's `outliers` marks.
    refine, effort
        For "adaptive": whether to give back texture afterwards, and with "normal" or "high" effort.
    tol, max_iter
        Stop at this relative duality gap, or at this count with a warning in the result.
    volume, spacing
        Whether the last three axes are a volume, and the size of its voxels.
    channel_axis
        The axis of colours, which are restored together.
    jobs, progress
        The threads to use; a function to be told the fraction done.
    """
    method = Denoise(
        model, angle, anisotropy, noise, refine, effort, remove_outliers, direction, shape,
        weight=weight, sigma=sigma, strength=strength, tol=tol, max_iter=max_iter,
    )  # fmt: skip
    return restored(method, image, channel_axis, jobs, progress, reference, volume, spacing)
