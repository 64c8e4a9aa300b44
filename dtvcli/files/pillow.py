"""JPEG, WebP, GIF and BMP, through Pillow."""

import struct
from dataclasses import replace
from typing import IO, Any

import numpy as np
from PIL import Image

from dtvcli.core.base.arrays import Array
from dtvcli.files import exif
from dtvcli.files.formats import BMP, GIF, JPEG, QUALITY, WEBP
from dtvcli.files.picture import Layout, Picture, Source, bands
from dtvcli.files.storage import decoded, write_array

Image.MAX_IMAGE_PIXELS = None  # --max-pixels is the limit
MODES = ("L", "LA", "RGB", "RGBA")
CMYK_WARNING = "CMYK was converted to RGB, without a colour profile"


def read(source: Source) -> Picture:
    """The layout's `own` is the file's comment."""
    form, image = source.format, _open(source)
    info, grey = dict(image.info), image.mode in ("1", "L", "LA")
    # A phone's JPEG may carry a preview or a gain map, which is no frame of the picture.
    count = getattr(image, "n_frames", 1) if form.stacks else 1
    layout = Layout(
        form, image.height, image.width, 1 if grey else 3, np.dtype(np.uint8),
        extras=int(image.has_transparency_data),
        stack=(count,) * (count > 1),
        icc=info.get("icc_profile"),
        dpi=(float(info["dpi"][0]), float(info["dpi"][1])) if _has_dpi(image) else None,
        exif=info.get("exif"),
        xmp=info.get("xmp"),
        loop=info.get("loop"),
        own=info.get("comment"),
    )  # fmt: skip
    if image.mode == "CMYK":
        layout = replace(layout, icc=None).warned(CMYK_WARNING)
    if count > 1:
        durations = []
        for index in range(count):
            image.seek(index)
            image.load()
            durations.append(image.info.get("duration", 100))
            grey &= image.mode in ("L", "LA")
        layout = replace(layout, durations=tuple(durations), channels=1 if grey else 3)
    return exif.applied(decoded(layout, lambda: frames(source, layout)))


def _open(source: Source) -> Image.Image:
    source.handle.seek(0)
    return Image.open(source.handle, formats=("JPEG", "WEBP", "GIF", "BMP", "PNG"))


def _has_dpi(image: Image.Image) -> bool:
    """Pillow makes up 72 dots an inch for a JPEG whose EXIF block gives none."""
    if "dpi" not in image.info or not all(0 < dots < 1e9 for dots in image.info["dpi"]):
        return False
    return image.format == "BMP" or image.info.get("jfif_unit") in (1, 2) or 282 in image.getexif()


def frames(source: Source, layout: Layout) -> Array:
    """Every frame, composed as it is displayed."""
    image, pixels = _open(source), np.empty(layout.shape, np.uint8)
    for plane in range(layout.frames):
        image.seek(plane + bool(image.info.get("default_image")))
        for rows in bands(layout):
            band = image.crop((0, rows.start, layout.width, rows.stop)).convert(MODES[layout.shape[3] - 1])
            pixels[plane, rows] = np.atleast_3d(np.asarray(band))
    return pixels


def write(picture: Picture, handle: IO[bytes]) -> None:
    """WebP is lossless unless a quality is given, and JPEG has full-resolution colour."""
    layout = picture.layout
    planes = (picture.samples(plane, slice(0, layout.height), slice(0, layout.width)) for plane in range(layout.frames))
    first, *rest = (Image.fromarray(plane.squeeze(2) if plane.shape[2] == 1 else plane) for plane in planes)
    if layout.format == BMP and first.has_transparency_data:
        return _write_alpha_bitmap(np.asarray(first.convert("RGBA")), layout, handle)
    options: dict[str, Any] = {
        "icc_profile": layout.icc,
        "dpi": layout.dpi or ((0, 0) if layout.format == BMP else None),
        "exif": layout.exif and exif.PREFIX + layout.exif,
        "xmp": layout.xmp,
        "comment": layout.own,
    }
    if layout.format == JPEG:
        options |= {"quality": layout.quality or QUALITY, "subsampling": 0}
    elif layout.format == WEBP and layout.quality:
        options |= {"quality": layout.quality}
    elif layout.format == WEBP:
        options |= {"lossless": True, "exact": True, "method": 1, "quality": 25}
    elif layout.format == GIF and first.has_transparency_data:
        first, *rest = (frame.convert("RGBA") for frame in (first, *rest))
        options |= {"disposal": 2}
    if rest:
        options |= {
            "save_all": True,
            "append_images": rest,
            "duration": list(layout.durations) or 100,
            "loop": layout.loop,
        }
    first.save(handle, layout.format.name, **{name: value for name, value in options.items() if value is not None})


def _write_alpha_bitmap(pixels: Array, layout: Layout, handle: IO[bytes]) -> None:
    """Pillow writes a header that does not declare the alpha, so readers would drop it."""
    per_metre = [round(dots / 0.0254) for dots in layout.dpi or (0, 0)]
    masks = 0xFF0000, 0xFF00, 0xFF, 0xFF000000
    handle.write(struct.pack("<2sI4xI", b"BM", 122 + pixels.nbytes, 122))
    handle.write(
        struct.pack(
            "<IiiHHIIii8x4I4s48x",
            108,
            layout.width,
            layout.height,
            1,
            32,
            3,
            pixels.nbytes,
            *per_metre,
            *masks,
            b"BGRs",
        )
    )
    write_array(handle, pixels[::-1, :, [2, 1, 0, 3]])
