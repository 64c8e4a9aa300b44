"""`dtvcli.mdtv`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.api.arrays import restored
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.methods.mdtv import BY_SLICE, Mdtv
from dtvcli.core.methods.method import Weight
from dtvcli.errors import OptionError


def mdtv(
    image: ArrayLike,
    *,
    model: str | None = None,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    balance: Auto = None,
    angle: Auto = None,
    anisotropy: Auto = None,
    kspace: bool = False,
    mask: ArrayLike | None = None,
    coils: ArrayLike | str | None = None,
    keep_samples: bool | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Denoise a real or complex image, or recover one from k-space, without staircases.

    ``R(u) = Σ mean over θ of sqrt(balance · |∂θu|² + (1 − balance) · |∂θθu|²)``. Keywords not described here are as
    for `denoise`.

    Parameters
    ----------
    model
        "mdtv"; or the paper's rivals "hdtv", "tv" and "tgv"; or "adaptive" and "dtv", as for `denoise`.
    kspace
        `image` is centred, orthonormal k-space, with any coils on its first axis (or on `channel_axis`). The result is
        complex and has no axis of coils.
    mask
        Which samples were measured; by default those that are not zero.
    coils
        "espirit" estimates the coils' sensitivities from the centre of k-space; "joint" uses none; or an array of
        (..., coil, row, column), as `Result.coils` is. By default the first, unless a weight is given or the centre is
        not fully sampled.
    keep_samples
        With sensitivities: whether to put the measured samples back at the end. By default, where the weight is
        automatic, some samples are missing and the noise is faint.
    """
    method = Mdtv(
        model,
        balance,
        kspace,
        mask,
        angle,
        anisotropy,
        coils,
        keep_samples,
        weight=weight,
        sigma=sigma,
        strength=strength,
        tol=tol,
        max_iter=max_iter,
    )
    if kspace and volume:
        raise OptionError("volume", BY_SLICE)
    if kspace and channel_axis is None and np.ndim(image) > 2:
        channel_axis = 0
    return restored(method, image, channel_axis, jobs, progress, reference, volume, spacing)
