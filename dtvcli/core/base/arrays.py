"""The core's array conventions, and the way from a user's array to them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dtvcli.core.kernels.types import Array as Array
from dtvcli.errors import DataError, OptionError

Image: TypeAlias = Array
"""(channel, *grid.shape), float or complex, on the intensity scale. NaN and infinity are missing."""
Plane: TypeAlias = Array
"""The same as a file holds it: (row, column, channel)."""
BAND = 1 << 16
"""Samples that fit in a core's own cache several times over."""


def stored_range(dtype: np.dtype[Any]) -> tuple[int, int] | None:
    """Black and white in an integer type. Floats keep their own units, and so do 64-bit integers, which hold counts."""
    return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" and dtype.itemsize < 8 else None


def intensities(image: ArrayLike, white: int | None = None) -> Array:
    """`image` on the intensity scale, where black is 0 and white is 1. What a masked array hides is missing."""
    if hasattr(image, "_mask"):  # which spares plain arrays the import of `numpy.ma`
        return np.where(np.ma.getmaskarray(np.ma.asarray(image)), np.nan, intensities(np.asarray(image), white))
    array = np.asarray(image)
    if array.dtype.kind not in "biufc":
        raise DataError(f"an image holds numbers, not {array.dtype}")
    wide = np.result_type(array.dtype, np.float32)
    if wide.itemsize > (16 if wide.kind == "c" else 8):
        wide = np.dtype(complex if wide.kind == "c" else float)
    limits = stored_range(array.dtype)
    if limits is None:
        return array.astype(wide, copy=False)
    values = np.subtract(array, limits[0], dtype=wide, order="C")
    values /= (white or limits[1]) - limits[0]
    return values


def as_images(image: ArrayLike, channel_axis: int | None, ndim: int = 2) -> Array:
    """`image` as intensities of shape (..., channel, *grid.shape); any leading axes count images."""
    array = intensities(image)
    if channel_axis is not None and not -array.ndim <= channel_axis < array.ndim:
        raise OptionError("channel_axis", f"is {channel_axis}, but the image has {array.ndim} axes")
    if array.ndim < ndim + (channel_axis is not None) or array.size == 0:
        needs = "an image needs rows and columns" if ndim == 2 else "a volume needs depth, rows and columns"
        raise DataError(f"{needs}, and this one has shape {np.shape(image)}")
    return np.expand_dims(array, -ndim - 1) if channel_axis is None else np.moveaxis(array, channel_axis, -ndim - 1)


def real_parts(image: Image) -> list[Array]:
    """Views of the channels, a complex one as its real and then its imaginary part."""
    return [part for each in image for part in (each.real, each.imag)] if np.iscomplexobj(image) else list(image)


def real_channels(image: Image) -> Array:
    """The `real_parts` as one array, which for a real image is itself."""
    return np.stack(real_parts(image)) if np.iscomplexobj(image) else image


def complex_channels(values: Array) -> Image:
    """The inverse of `real_channels`."""
    return values[0::2] + 1j * values[1::2]


def mixed(matrix: Array, values: Array) -> Array:
    """Channels in another basis. A matrix product would wake BLAS's threads, which spin on the kernels' cores."""
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), values)


def mix(matrix: Array, values: Array) -> Array:
    """`mixed` in place, in bands that stay in the processor's cache."""
    step = max(1, BAND * values.shape[1] // values.size)
    for top in range(0, values.shape[1], step):
        values[:, top : top + step] = mixed(matrix, values[:, top : top + step])
    return values


def dot(first: Array, second: Array) -> float:
    """Of real arrays: in their own precision along a row, and in double precision beyond."""
    return float(np.einsum("...w,...w->...", first, second).sum(dtype=float))
