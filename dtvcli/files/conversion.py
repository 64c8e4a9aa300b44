"""What a picture becomes in the format that it is written to."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from dtvcli.errors import DataError
from dtvcli.files.formats import BMP, BY_EXTENSION, CFL, GIF, JPEG, NPY, PNG, PNM, QUALITY, TIFF, WEBP
from dtvcli.files.picture import Layout

LONGEST = {JPEG: 65500, WEBP: 16383, GIF: 65535}
_HOLDERS = {"icc": (PNG, TIFF, JPEG, WEBP), "exif": (PNG, TIFF, JPEG, WEBP), "dpi": (PNG, TIFF, JPEG, BMP)}
_NAMES = {"icc": "ICC profile", "exif": "EXIF tags", "dpi": "resolution"}


def converted(
    source: Layout, extension: str, dtype: str = "same", quality: int | None = None, history: str = "dtvcli"
) -> Layout:
    """The layout to write. What is narrowed or lost is in its warnings; what is impossible is refused."""
    form = BY_EXTENSION[extension]
    _check(source, extension)
    stored = _dtype(source, extension) if dtype == "same" else np.dtype(dtype)
    white = source.white if stored == source.dtype and dtype == "same" else None
    if white and form != PNM and not (form == TIFF and white > 255 and white & (white + 1) == 0):
        white = None
    own = source.own if form == source.format else None
    layout = replace(source, format=form, dtype=stored, white=white, own=own, warnings=())
    layout = replace(layout, extension=extension, quality=quality, history=history)
    if source.dtype.kind == "c" and stored.kind != "c":
        layout = layout.warned("the magnitude was written, without the phase")
    elif stored.kind in "iu" and (
        source.dtype.kind == "f" or (dtype == "same" and stored.itemsize < source.dtype.itemsize)
    ):
        layout = layout.warned(f"{source.dtype} was narrowed to {stored}")
    if source.extras and not form.alpha:
        layout = replace(layout, extras=0).warned(f"{form.name} holds no alpha, so it was left out")
    elif source.extras > 1 and form.dtypes:
        layout = replace(layout, extras=1).warned("the samples after the alpha were left out")
    lost = [_NAMES[key] for key, holders in _HOLDERS.items() if getattr(source, key) and form not in holders]
    if source.exif and form == TIFF and not import_module("dtvcli.files.tiff.tags").holds_exif(layout):
        layout = replace(layout, exif=None).warned(
            "the EXIF tags were left out: they are damaged, or the file is a BigTIFF"
        )
    if source.format == TIFF != form and source.own.dialect in ("imagej", "ome"):
        lost.append("calibration")
    if lost:
        layout = layout.warned(f"{form.name} does not hold the {' and '.join(lost)}")
    if form == JPEG or (form == WEBP and quality):
        return layout.warned(f"{form.name} is lossy; written at quality {quality or QUALITY}")
    if form == GIF and layout.shape[3] > 1:
        return layout.warned("GIF holds 256 colours, so they were reduced")
    return layout.warned("PBM holds only black and white; use .pgm to keep the greys") if extension == "pbm" else layout


def _check(source: Layout, extension: str) -> None:
    form = BY_EXTENSION[extension]
    if source.frames > 1 and not form.stacks and not (form == PNG and source.durations):
        raise DataError(f"a stack of {source.frames} planes cannot be written as {form.name}; use .tif or .npy")
    fitting = (1,) if extension in ("pgm", "pbm") else (1, 3, 4) if form.alpha and not source.extras else (1, 3)
    if form not in (TIFF, NPY, CFL) and source.channels not in fitting:
        raise DataError(f"{source.channels} channels cannot be written as .{extension}; use .tif or .npy")
    if max(source.height, source.width) > LONGEST.get(form, 2**31 - 1):
        raise DataError(f"{form.name} holds at most {LONGEST.get(form, 2**31 - 1)} pixels a side; use .tif")


def _dtype(source: Layout, extension: str) -> np.dtype[Any]:
    form = BY_EXTENSION[extension]
    if form == TIFF and source.dtype.kind == "c":
        return np.dtype(np.float32)
    if not form.dtypes or source.dtype.name in form.dtypes:
        return source.dtype
    return np.dtype(form.dtypes[0 if source.dtype.itemsize == 1 else -1])
