"""The restoring functions of the Python API."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core import parallel
from dtvcli.core.arrays import as_planes
from dtvcli.core.method import Method, Progress, ignore, part
from dtvcli.core.results import Result, Solver


def denoise(
    image: ArrayLike,
    *,
    model: str | None = None,
    weight: Auto = None,
    sigma: Auto = None,
    strength: Auto = None,
    angle: Auto = None,
    anisotropy: Auto = None,
    noise: str | None = None,
    refine: bool | None = None,
    effort: str | None = None,
    remove_outliers: bool = False,
    tol: float | None = None,
    max_iter: int | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove noise, keeping lines, fibres and layers.

    Minimises ``½‖u − image‖² + weight · R(u)``. Whatever is not given is estimated.

    Parameters
    ----------
    image
        Rows and columns; leading axes count planes. Integer types are read on a scale of 0 to 1. NaN is missing.
    model
        "adaptive" follows a direction for each pixel. "dtv" has ``R(u) = Σ‖(anisotropy · ∂∥u, ∂⊥u)‖₂`` along one
        `angle`, and is the default when either is given. "tv" has no direction.
    weight, sigma, strength
        The weight; the noise's standard deviation; or a factor on the automatic weight.
    angle
        Degrees along the structure, anticlockwise from horizontal as displayed.
    noise
        "auto", "white" or "poisson".
    refine, effort
        For "adaptive": whether to give back texture afterwards, and with "normal" or "high" effort.
    tol, max_iter
        Stop at this relative duality gap, or at this count with a warning in the result.
    channel_axis
        The axis of colours, which are restored together.
    jobs, progress
        The threads to use; a function to be told the fraction done.
    """
    from dtvcli.core.denoising import Denoise

    method = Denoise(
        model, angle, anisotropy, noise, refine, effort, remove_outliers,
        weight=weight, sigma=sigma, strength=strength, tol=tol, max_iter=max_iter,
    )  # fmt: skip
    return _restore(method, image, channel_axis, jobs, progress)


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    *,
    model: str | None = None,
    weight: Auto = None,
    sigma: Auto = None,
    strength: Auto = None,
    adaptiveness: Auto = None,
    beta: Sequence[float] | None = None,
    balance: Auto = None,
    boundary: str | None = None,
    refine: bool | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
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
    from dtvcli.core.deblurring import Deblur

    method = Deblur(
        psf, model, adaptiveness, beta, balance, boundary, refine,
        weight=weight, sigma=sigma, strength=strength, tol=tol, max_iter=max_iter,
    )  # fmt: skip
    return _restore(method, image, channel_axis, jobs, progress)


def mdtv(
    image: ArrayLike,
    *,
    model: str | None = None,
    weight: Auto = None,
    sigma: Auto = None,
    strength: Auto = None,
    balance: Auto = None,
    kspace: bool = False,
    mask: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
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
        "mdtv"; or the paper's rivals "hdtv", "tv" and "tgv".
    kspace
        `image` is centred, orthonormal k-space, with any coils on its first axis (or on `channel_axis`). The result is
        complex and has no axis of coils.
    mask
        Which samples were measured; by default those that are not zero.
    """
    from dtvcli.core.multiple_degree import Mdtv

    method = Mdtv(
        model, balance, kspace, mask, weight=weight, sigma=sigma, strength=strength, tol=tol, max_iter=max_iter
    )
    if kspace and channel_axis is None and np.ndim(image) > 2:
        channel_axis = 0
    result = _restore(method, image, channel_axis, jobs, progress)
    return replace(result, image=result.image.squeeze(channel_axis)) if kspace and channel_axis is not None else result


def zigzag(
    image: ArrayLike,
    *,
    weight: Auto = None,
    sigma: Auto = None,
    strength: Auto = None,
    passes: str | Sequence[str] | None = None,
    scan: str | None = None,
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
    from dtvcli.core.scanning import Zigzag

    return _restore(
        Zigzag(passes, scan, weight=weight, sigma=sigma, strength=strength), image, channel_axis, jobs, progress
    )


def _restore(
    method: Method, image: ArrayLike, channel_axis: int | None, jobs: int | None, progress: Progress
) -> Result:
    stack = as_planes(image, channel_axis)
    planes = stack.reshape(-1, *stack.shape[-3:])
    count, height, width = planes.shape[:3]
    with parallel.threads(checks.count("jobs", jobs)):
        plan = method.plan(method.samples(lambda *at: planes[at], count, height, width), progress)

        def restore_plane(index: int) -> Result:
            plane = planes[index]
            samples = partial(method.samples, lambda _, rows, columns: plane[rows, columns], 1, height, width)
            own = plan.for_plane(index, samples) if count > 1 else plan
            return own.apply(plane, part(progress, index / count, (index + 1) / count))

        results = parallel.each(restore_plane, range(count))
    restored = results[0].image if count == 1 else np.stack([result.image for result in results])
    restored = restored.reshape(*stack.shape[:-1], -1)
    restored = restored[..., 0] if channel_axis is None else np.moveaxis(restored, -1, channel_axis)
    if hasattr(image, "_mask") and restored.shape == np.shape(image):
        restored = np.ma.array(restored, mask=np.ma.getmaskarray(image) & np.isnan(restored))
    marks = [result.outliers for result in results]
    return Result(
        restored,
        results[count // 2].parameters,
        Solver.summary(result.solver for result in results),
        results[count // 2].noise,
        tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
        None if marks[0] is None else np.stack(marks).reshape(stack.shape[:-1]),  # type: ignore[arg-type]
    )
