"""Point spread functions: the parametric kinds, and the checks on a measured one."""

from collections.abc import Callable
from itertools import product
from math import ceil, cos, inf, radians, sin

import numpy as np
from numpy.typing import ArrayLike

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError, OptionError

FORMS = {"gaussian": "SIGMA[:SIZE]", "disk": "RADIUS", "box": "SIZE", "motion": "LENGTH:ANGLE"}
LARGEST = 2001
"""The widest parametric PSF, in pixels: ten times a severe shake, and 32 MB of values."""


def is_spec(text: str) -> bool:
    """Whether `text` names a parametric PSF rather than a file."""
    return text.partition(":")[0].lower() in FORMS


def as_psf(psf: ArrayLike | str) -> Array:
    """A 2-D float64 PSF of sum 1, from an array or from a description such as ``motion:15:30``."""
    if isinstance(psf, str):
        return as_psf(_sampled(psf))
    values = np.asarray(psf)
    if values.dtype.kind not in "biuf":
        raise DataError(f"a PSF holds real numbers, not {values.dtype}")
    values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values).astype(float)
    if values.ndim > 2:
        raise DataError(
            f"the PSF is {values.ndim}-D (shape {values.shape}), but planes are deblurred one by one with a 2-D PSF"
        )
    if not np.isfinite(values).all():
        raise DataError("the PSF has values that are not finite")
    if not values.any():
        raise DataError("the PSF is all zero")
    values /= np.abs(values).max()
    if values.sum() <= 1e-6 * np.abs(values).sum():
        raise DataError("the PSF's values add up to zero or less, so it is not a blur")
    return values / values.sum()


def psf_warnings(psf: Array) -> tuple[str, ...]:
    """What looks wrong with a measured PSF."""
    if min(psf.shape) < 5:
        return ()
    rim, within = (
        np.median(np.r_[ring[0], ring[-1], ring[1:-1, 0], ring[1:-1, -1]]) for ring in (psf, psf[1:-1, 1:-1])
    )
    if rim * psf.size > 0.1 and psf.max() > 1.2 * rim > within > 0.8 * rim and within - rim < 0.1 * (psf.max() - rim):
        return (
            f"the PSF sits on a level background that holds {min(rim * psf.size, 1):.0%} of its sum, "
            "which looks like a camera offset; subtract it",
        )
    return ()


def check_fits(psf: Array, shape: tuple[int, ...]) -> None:
    """Refuse a PSF larger than the image."""
    if any(size > length for size, length in zip(psf.shape, shape, strict=True)):
        own, image = ("×".join(map(str, lengths[::-1])) for lengths in (psf.shape, shape))
        raise DataError(f"the PSF ({own}) is larger than the image ({image})")


def _sampled(spec: str) -> Array:
    kind, *words = spec.lower().split(":")
    if kind not in FORMS:
        raise OptionError("psf", f"must name one of {', '.join(FORMS)} as its shape, not {spec!r}")
    try:
        numbers = [float(top) / float(bottom or 1) for top, _, bottom in (word.partition("/") for word in words)]
    except (ValueError, ZeroDivisionError):
        numbers = []
    sizes = numbers[: 1 if kind == "motion" else 2]
    counts = {"gaussian": (1, 2), "motion": (2,)}.get(kind, (1,))
    if len(numbers) not in counts or not np.isfinite(numbers).all() or not all(0 < size < inf for size in sizes):
        raise OptionError("psf", f"must be {kind}:{FORMS[kind]} with positive sizes, not {spec!r}")
    if (sizes[1] if sizes[1:] else sizes[0] * {"gaussian": 8, "disk": 2}.get(kind, 1)) > LARGEST:
        raise OptionError("psf", f"would be over {LARGEST} pixels wide")
    makers: dict[str, Callable[..., Array]] = {"gaussian": _gaussian, "disk": _disk, "box": _box, "motion": _motion}
    return makers[kind](*numbers)


def _offsets(size: int) -> Array:
    return np.arange(size) - size // 2


def _gaussian(sigma: float, size: float | None = None) -> Array:
    """Sampled at pixel centres, as in the papers."""
    if size is not None and not size.is_integer():
        raise OptionError("psf", f"needs a whole number of pixels for the Gaussian's size, not {size:g}")
    line = np.exp(-0.5 * (_offsets(int(size or 2 * ceil(4 * sigma) + 1)) / max(sigma, 1e-3)) ** 2)
    return np.outer(line, line)


def _box(size: float) -> Array:
    """Each pixel's overlap with a centred square, so an even size has half-weight edges and shifts nothing."""
    line = (size / 2 + 0.5 - np.abs(_offsets(2 * ceil(size / 2 - 0.5) + 1))).clip(0, 1)
    return np.outer(line, line)


def _disk(radius: float) -> Array:
    """Each pixel's overlap with the disk: exact along a row, and summed over 64 thin strips of it."""
    offsets = _offsets(2 * ceil(radius - 0.5) + 1)
    quarter = offsets[offsets >= 0]
    area = np.zeros((len(quarter), len(quarter)))
    for strip in (np.arange(64) + 0.5) / 64 - 0.5:
        half = np.sqrt(np.maximum(max(radius, 0.1) ** 2 - (quarter[:, None] + strip) ** 2, 0))
        area += (np.minimum(half, quarter + 0.5) - np.maximum(-half, quarter - 0.5)).clip(0)
    return (area + area.T)[np.ix_(np.abs(offsets), np.abs(offsets))]


def _motion(length: float, angle: float) -> Array:
    """A pixel-wide line: a path one pixel shorter than `length`, each point shared among its nearest pixels."""
    count = int(64 * length) + 2
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    inside = along.clip(-max(length - 1, 0) / 2, max(length - 1, 0) / 2)
    down, across = -inside * sin(radians(angle)), inside * cos(radians(angle))
    tall, wide = (ceil(np.abs(position).max() - 1e-9) for position in (down, across))
    psf = np.zeros((2 * tall + 1, 2 * wide + 1))
    for row, column in product((np.floor(down), np.floor(down) + 1), (np.floor(across), np.floor(across) + 1)):
        at = (row.clip(-tall, tall) + tall).astype(int), (column.clip(-wide, wide) + wide).astype(int)
        np.add.at(psf, at, (1 - np.abs(down - row)) * (1 - np.abs(across - column)))
    return np.where(psf > 1e-9, psf, 0)  # less is the rounding of a sine
