"""`dtvcli.deblur`."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import restored
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.deblur import Deblur
from dtvcli.core.methods.method import Weight


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str | None = None,
    *,
    channel_psf: Mapping[int, ArrayLike | str] | None = None,
    model: str | None = None,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    adaptiveness: Auto = None,
    beta: Sequence[float] | None = None,
    balance: Auto = None,
    angle: Auto = None,
    anisotropy: Auto = None,
    direction: Sequence[float] | None = None,
    shape: str | None = None,
    boundary: str | None = None,
    noise: str | None = None,
    nonnegative: bool | None = None,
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
    """Undo a blur.

    Minimises ``½‖psf ∗ u − image‖² + weight · R(u)``. Keywords not described here are as for `denoise`, and as
    there, the default ends in small fitted networks that the result's `solver` does not describe.

    Parameters
    ----------
    psf
        An array whose origin is sample ``size // 2``, or a description such as "gaussian:1.5", "motion:15:30",
        "widefield:1.4:520" or "auto". The result's `psf` is the one that was used.
    channel_psf
        The PSFs of the channels that have their own, by their numbers from 0.
    model
        "adaptive"; the paper's "4d" and "2d", with `adaptiveness`, which may be "auto"; "atv", with `beta` for x and
        y; "tv"; "dtv", with `angle` and `anisotropy`; or "mdtv", with `balance`.
    nonnegative
        Whether to allow no value under 0. By default so, if the weight is automatic and the image has none.
    boundary
        "unknown" where the scene goes on past the frame, "periodic" where it wraps round.
    tol
        Of the residuals, over a fifth of the image's range.
    """
    method = Deblur(
        psf, model, adaptiveness, beta, balance, boundary, refine, angle, anisotropy,
        channel_psf, noise, nonnegative, effort, remove_outliers, direction, shape,
        weight=weight, sigma=sigma, strength=strength, tol=tol, max_iter=max_iter,
    )  # fmt: skip
    return restored(method, image, channel_axis, jobs, progress, reference, volume, spacing)
