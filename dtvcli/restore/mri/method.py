"""The options of multiple-degree TV and its rivals, for denoising and for k-space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.priors.models import Model, offered
from dtvcli.errors import DataError, OptionError
from dtvcli.restore.arrays import restored
from dtvcli.restore.denoise.method import Denoise
from dtvcli.restore.method import Method, Smoothing, Weight
from dtvcli.restore.mri.kspace import Recovery

USUAL_BALANCE = 0.6
"""For k-space, and beside a given weight: the middle of what SURE chooses among."""
BY_SLICE = "cannot go with k-space, whose slices are recovered one by one; denoise the result as a volume afterwards"


def checked(**options: Any) -> Method:
    """The method for the options of `dtvcli.mdtv`."""
    (model, automatic), smoothing = Model.checked(offered("kspace", "mdtv"), options), Smoothing.checked(options)
    kspace, scan = options.get("kspace"), {name: options.get(name) for name in ("mask", "coils", "keep_samples")}
    if "balance" in automatic and (kspace or smoothing.weight is not None):
        model, automatic = replace(model, balance=USUAL_BALANCE), automatic - {"balance"}
    if not kspace:
        if given := [name for name, value in scan.items() if value is not None]:
            raise OptionError(given[0], "applies only to k-space")
        return Denoise(model, automatic, names_noise=False, smoothing=smoothing)
    mask = None if scan["mask"] is None else np.asarray(scan["mask"]) != 0
    coils, maps = _coils(scan["coils"])
    if mask is not None and not mask.any():
        raise DataError("the mask is empty")
    if scan["keep_samples"] and coils == "auto" and smoothing.weight is not None:
        raise OptionError("keep_samples", "needs the coils' maps; with a given weight, give --coils too")
    if scan["keep_samples"] and coils == "joint":
        raise OptionError("keep_samples", "needs the coils' maps, so it cannot go with joint coils")
    return Recovery(model, automatic, mask, coils, maps, scan["keep_samples"], smoothing=smoothing)


def _coils(given: ArrayLike | str | None) -> tuple[str, Array | None]:
    """Where the maps come from, and those that are given."""
    if given is None or isinstance(given, str):
        return checks.choice("coils", given, ("auto", "espirit", "joint")), None
    maps = np.asarray(given)
    if maps.dtype.kind not in "biufc":
        raise DataError(f"the coils' maps must be numbers, not {maps.dtype}")
    maps = np.where(np.isfinite(maps), maps, 0).astype(np.complex64, copy=False)
    if not maps.any():
        raise DataError("the coils' maps are all zero")
    return "array", maps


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
    like: ArrayLike | None = None,
    units: str | None = None,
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

    Notes
    -----
    From k-space y it minimises ``½‖mask · F (S u) − y‖² + weight · R(u)``, where S is the coils' sensitivities.
    Spikes, and coils that have no signal, are left out and named in the result's `warnings`.

    References
    ----------
    Y. Hu and M. Jacob, "Multiple degree total variation (MDTV) regularization for image restoration", ICIP 2016.

    Examples
    --------
    >>> ramp = np.tile(np.linspace(0, 1, 64), (64, 1))
    >>> noisy = ramp + np.random.default_rng(0).normal(0, 0.1, ramp.shape)
    >>> bool(np.std(mdtv(noisy).image - ramp) < 0.03)
    True
    """
    if kspace and volume:
        raise OptionError("volume", BY_SLICE)
    if kspace and channel_axis is None and np.ndim(image) > 2:
        channel_axis = 0
    return restored(checked, **locals())
