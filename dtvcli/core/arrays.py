"""The core's array conventions, and the way from a user's array to them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dtvcli.errors import DataError, OptionError

Array: TypeAlias = NDArray[Any]
Plane: TypeAlias = NDArray[Any]
"""One picture: (height, width, channels), float or complex, on the intensity scale. NaN and infinity are missing."""


def stored_range(dtype: np.dtype[Any]) -> tuple[int, int] | None:
    """Black and white in an integer type. Floats keep their own units, and so do 64-bit integers, which hold counts."""
    return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" and dtype.itemsize < 8 else None


def intensities(image: ArrayLike, white: int | None = None) -> Array:
    """`image` on the intensity scale, where black is 0 and white is 1. What a masked array hides is missing."""
    if hasattr(image, "_mask"):  # which spares plain arrays the import of `numpy.ma`
        return np.where(np.ma.getmaskarray(image), np.nan, intensities(np.asarray(image), white))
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


def as_planes(image: ArrayLike, channel_axis: int | None) -> Array:
    """`image` as intensities of shape (..., height, width, channels); any leading axes count planes."""
    array = intensities(image)
    if channel_axis is None:
        array = array[..., None]
    elif -array.ndim <= channel_axis < array.ndim:
        array = np.moveaxis(array, channel_axis, -1)
    else:
        raise OptionError("channel_axis", f"is {channel_axis}, but the image has {array.ndim} axes")
    if array.ndim < 3 or array.size == 0:
        raise DataError(f"an image needs rows and columns, and this one has shape {np.shape(image)}")
    return array


def real_channels(plane: Plane) -> Array:
    """`plane` as (channel, row, column), a complex channel as its real and then its imaginary part."""
    if np.iscomplexobj(plane):
        plane = np.ascontiguousarray(plane).view(plane.real.dtype)
    return np.moveaxis(plane, -1, 0)


def with_channels(plane: Plane, change: Array, factor: float) -> Plane:
    """`plane` plus `factor` times a `change` laid out as by `real_channels`."""
    result = np.empty(plane.shape, plane.dtype)
    np.multiply(change, factor, out=real_channels(result), dtype=result.real.dtype)
    result += plane
    return result
