"""`dtvcli.deblur`."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import restored
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.deblur import Deblur
from dtvcli.core.methods.method import Weight


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    *,
    model: str | None = None,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    adaptiveness: Auto = None,
    beta: Sequence[float] | None = None,
    balance: Auto = None,
    angle: Auto = None,
    anisotropy: Auto = None,
    boundary: str | None = None,
    refine: bool | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Undo a known blur.

    Minimises ``½‖psf ∗ u − image‖² + weight · R(u)``. Keywords not described here are as for `denoise`.

    Parameters
    ----------
    psf
        A 2-D array whose origin is pixel ``size // 2``, or a description such as "gaussian:1.5" or "motion:15:30".
    model
        "adaptive"; the paper's "4d" and "2d", with `adaptiveness`; "atv", with `beta` for x and y; "tv"; or "mdtv",
        with `balance`.
    boundary
        "unknown" where the scene goes on past the frame, "periodic" where it wraps round.
    tol
        Of the residuals, over a fifth of the image's range.
    """
    method = Deblur(
        psf, model, adaptiveness, beta, balance, boundary, refine, angle, anisotropy,
        weight=weight, sigma=sigma, strength=strength, tol=tol, max_iter=max_iter,
    )  # fmt: skip
    return restored(method, image, channel_axis, jobs, progress, reference, volume, spacing)
