"""Writes a TIFF file from encoded strips or tiles, as like its source as can be."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import COMPRESSION

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.files.picture import Layout, Picture, bands
from dtvcli.files.tiff.tags import ByteOrder, Tags, append_directories, exif_entries, holds_exif, is_big, ome_for

LOSSLESS = (1, COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA)
"""Codecs that are kept. Any other becomes Deflate."""


def fitted(layout: Layout, source: Layout) -> Layout:
    """EXIF goes only in a classic TIFF."""
    if layout.exif and not holds_exif(layout):
        return replace(layout, exif=None).warned("the EXIF tags could not be written to this TIFF file")
    return layout


def write(picture: Picture, handle: IO[bytes]) -> None:
    """Interleaved, with black at zero."""
    layout = picture.layout
    tags: Tags = layout.own or Tags()
    _, height, width, samples = layout.shape
    bits = layout.white.bit_length() if layout.white else 0
    compression = 1 if bits else tags.compression if tags.compression in LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    predictor = (
        tags.predictor and not bits and layout.dtype.kind in "iu" and compression not in (1, COMPRESSION.PACKBITS)
    )
    tile = tags.tile if tags.tile and not bits and not tags.tile[0] % 16 + tags.tile[1] % 16 else None
    segment = tile or (bands(layout, 1 << 18)[0].stop, width)
    entries, directories = exif_entries(layout.exif) if layout.exif else ([], {})
    entries += [(700, "B", len(layout.xmp), layout.xmp, True)] if layout.xmp else []
    with tifffile.TiffWriter(
        tifffile.FileHandle(handle, "wb", name="picture.tif"),
        bigtiff=is_big(layout),
        byteorder=tags.byteorder,
        ome=False,
    ) as file:
        file.write(
            _segments(picture, segment, bool(tile), compression, predictor, bits, tags.byteorder),
            shape=(*layout.stack, height, width, *(samples,) * (samples > 1)),
            dtype=layout.dtype,
            bitspersample=bits or None,
            compression=compression,
            predictor=predictor,
            tile=tile,
            rowsperstrip=None if tile else segment[0],
            iccprofile=layout.icc,
            resolution=tags.resolution or layout.dpi,
            resolutionunit=tags.unit if tags.resolution else 2 if layout.dpi else None,
            software=tags.software.encode() if tags.software else False,
            extratags=list({entry[0]: entry for entry in (*entries, *tags.copied)}.values()),
            **_colours(layout, tags),
            **_description(layout, tags),
        )
    if directories:
        append_directories(handle, directories, tags.byteorder)


def _colours(layout: Layout, tags: Tags) -> dict[str, Any]:
    samples = layout.shape[3]
    if tags.colormap is not None and samples == 1 and layout.dtype == np.uint8:
        return {"photometric": "palette", "colormap": tags.colormap}
    rgb = layout.channels in (3, 4) and not tags.grey
    extras = samples - (3 if rgb else 1)
    # Extra samples that were declared as alpha, or that came from another format, are straight alpha.
    kinds = [2 if kind else 0 for kind in tags.extrasamples] or [2] * int(rgb or layout.extras > 0)
    return {
        "photometric": "rgb" if rgb else "minisblack",
        "planarconfig": "contig" if samples > 1 else None,
        "extrasamples": (kinds + [0] * extras)[:extras] or None,
        "colormap": tags.colormap if samples == 1 and layout.dtype.name in ("uint16", "float32") else None,
    }


def _description(layout: Layout, tags: Tags) -> dict[str, Any]:
    text = tags.description
    if tags.dialect == "shaped" or (text is None and len(layout.stack) > 1):
        metadata = {
            key: value for key, value in (tags.shaped or {}).items() if key not in ("shape", "axes", "truncated")
        }
        named = layout.axes.strip("Q") or "axes" in (tags.shaped or {})
        return {"metadata": metadata | ({"axes": layout.axes + "YX" + "S" * (layout.shape[3] > 1)} if named else {})}
    if text and tags.dialect == "ome":
        text = ome_for(text, layout)
    elif text and tags.dialect == "imagej" and layout.dtype != tags.dtype:
        text = re.sub(
            r"(?m)^(min|max|cf|c\d)=.*\n?", "", text
        )  # the display range and value calibration were the old type's
    return {"description": text and text.encode(), "metadata": None}


def _segments(
    picture: Picture,
    shape: tuple[int, int],
    padded: bool,
    compression: int,
    predictor: bool,
    bits: int,
    byteorder: ByteOrder,
) -> Iterator[bytes]:
    frames, height, width, _ = picture.layout.shape
    tall, wide = shape

    def encode(corner: tuple[int, int, int]) -> bytes:
        plane, top, left = corner
        values = picture.samples(plane, slice(top, min(top + tall, height)), slice(left, min(left + wide, width)))
        if padded:
            values = np.pad(values, [(0, tall - len(values)), (0, wide - values.shape[1]), (0, 0)])
        if predictor:
            values = np.diff(values, axis=1, prepend=values.dtype.type(0))
        lines = _packed(values, bits) if bits else np.ascontiguousarray(values, values.dtype.newbyteorder(byteorder))
        lines = lines.reshape(len(lines), -1).view(np.uint8)
        return lines.tobytes() if compression == 1 else bytes(tifffile.TIFF.COMPRESSORS[compression](lines))

    for plane in range(frames):
        corners = list(product([plane], range(0, height, tall), range(0, width, wide)))
        for start in range(0, len(corners), 16):
            yield from parallel.each(encode, corners[start : start + 16])


def _packed(values: Array, bits: int) -> Array:
    every = np.unpackbits(np.ascontiguousarray(values, ">u4").view(np.uint8).reshape(len(values), -1, 4), axis=2)
    return np.packbits(every[..., -bits:].reshape(len(values), -1), axis=1)
