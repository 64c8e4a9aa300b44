"""Finds which of a TIFF file's pages are the picture."""

import re
import struct
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import NamedTuple

from tifffile import TiffFile, TiffFrame, TiffPage

from dtvcli.errors import DataError
from dtvcli.files import exif
from dtvcli.files.formats import TIFF
from dtvcli.files.picture import Layout, Picture, Source
from dtvcli.files.tiff import colours, tags
from dtvcli.files.tiff.segments import stored_samples

_PER_INCH = {2: 1, 3: 2.54, 4: 25.4, 5: 25400}


class Planes(NamedTuple):
    """The pages of a picture, and how they are arranged."""

    pages: list[TiffPage | TiffFrame]
    stack: tuple[int, ...]
    axes: str = ""
    dialect: str = ""
    warnings: tuple[str, ...] = ()


def read(source: Source) -> Picture:
    """The layout's `own` is its `Tags`."""
    # Named so that tifffile neither guesses from the extension nor opens an OME set's other files.
    file = TiffFile(source.handle, name="picture.tif", _multifile=False)
    _check_chain(source, file)
    planes = _described(file) or _listed(file)
    page = planes.pages[0].keyframe
    assert page is not None
    if page.dtype is None or page.imagedepth > 1:
        raise DataError("TIFF files with this kind of sample, or with volume tiles, cannot be read")
    own, orientation = tags.tags_of(file, page, planes.dialect), int(page.tags.valueof(exif.ORIENTATION, 1))
    xmp = page.tags.valueof(700)
    layout = Layout(
        TIFF, page.imagelength, page.imagewidth, page.samplesperpixel, page.dtype.newbyteorder("="),
        stack=planes.stack,
        axes=planes.axes,
        icc=page.iccprofile,
        xmp=xmp if isinstance(xmp, bytes) else None,
        own=replace(own, resolution=own.resolution and own.resolution[::-1]) if orientation in range(5, 9) else own,
        warnings=planes.warnings,
    )  # fmt: skip
    if own.resolution and own.unit in _PER_INCH:
        across, down = (top / bottom * _PER_INCH[own.unit] for top, bottom in own.resolution)
        layout = replace(layout, dpi=(across, down))
    try:
        layout = replace(layout, exif=tags.read_exif(source.handle, page))
    except (OSError, ValueError, TypeError, struct.error):
        layout = layout.warned("the EXIF tags are damaged, and were left out")
    picture = Picture(layout, *stored_samples(source, planes.pages, layout.frames))
    return exif.applied(colours.plain(picture, page, keep_indices=planes.dialect == "imagej"), orientation)


def _check_chain(source: Source, file: TiffFile) -> None:
    """tifffile stops quietly at a page that is not there, so see that the last one it found says it is the last."""
    count = len(file.pages)
    with suppress(TypeError, struct.error):
        source.handle.seek(file.pages.next_page_offset)  # type: ignore[arg-type]
        if count and not struct.unpack(file.tiff.offsetformat, source.handle.read(file.tiff.offsetsize))[0]:
            return
    raise DataError("the TIFF file is cut short" + f" after page {count}" * bool(count))


def _described(file: TiffFile) -> Planes | None:
    """The planes of a file whose description gives their axes."""
    dialect = "ome" if file.is_ome else "imagej" if file.is_imagej else "shaped" if file.is_shaped else ""
    if not dialect:
        return None
    if dialect == "ome" and len(set(re.findall(r'<(?:\w+:)?UUID[^>]*FileName="([^"]*)"', file.ome_metadata or ""))) > 1:
        return _listed(file)._replace(warnings=("this is one file of an OME set, so its OME description was left out",))
    series = file.series[0]
    promised = (file.imagej_metadata or {}).get("images", 1)
    pages = [page for each in file.series for page in each.pages if page is not None]
    count = series.size // series.keyframe.size
    if count < promised or any(page is None for page in series.pages):
        raise DataError("the TIFF file is cut short: it lacks planes that its description lists")
    if series.kind != dialect:
        return None
    axes, stack = _leading(series.axes, series.shape, count)
    if len(file.series) == 1:
        return Planes(pages, stack, axes, dialect)
    if dialect == "ome" and len({(each.shape, each.dtype) for each in file.series}) == 1:
        return Planes(pages, (len(file.series), *stack), "R" + axes, dialect)
    return None


def _leading(axes: str, shape: tuple[int, ...], count: int) -> tuple[str, tuple[int, ...]]:
    """The axes that count planes."""
    length = min(axes.find(letter) % (len(axes) + 1) for letter in "YS")
    return (axes[:length], shape[:length]) if prod(shape[:length]) == count else ("I", (count,))


def _listed(file: TiffFile) -> Planes:
    """Every page that is like the largest. Thumbnails and masks are no planes."""
    pages = [page.aspage() for page in file.pages]
    whole = [page for page in pages if not page.is_reduced and not page.is_mask] or pages
    largest = max(whole, key=lambda page: page.imagelength * page.imagewidth)

    def kind(page: TiffPage) -> tuple[object, ...]:
        return page.shaped, page.dtype, page.photometric, page.bitspersample

    kept: list[TiffPage | TiffFrame] = [page for page in whole if kind(page) == kind(largest)]
    others = len(pages) - len(kept)
    warnings = (f"{others} page(s) of another size or type, such as thumbnails, were left out",) if others else ()
    return Planes(kept, (len(kept),) * (len(kept) > 1), warnings=warnings)
