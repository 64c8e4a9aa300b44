"""The formats that are only read, through imageio: JPEG 2000, AVIF, TGA, PCX, SGI, Sun raster and QOI."""

import re
from dataclasses import replace
from io import BytesIO

import imageio.v3 as iio
import numpy as np
from PIL import Image, UnidentifiedImageError

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files import exif
from dtvcli.files.formats import AVIF, JPEG_2000, SGI
from dtvcli.files.picture import Layout, Picture, Source
from dtvcli.files.pillow import CMYK_WARNING, MODES
from dtvcli.files.storage import decoded

_CODESTREAM = re.compile(rb"\xff\x4f\xff\x51.{38}(.)", re.S)
"""JPEG 2000's SIZ segment, up to the first component's sign and depth (ITU-T T.800, A.5.1)."""
_DEEP_AV1 = re.compile(rb"av1C..[\x40-\x7f\xc0-\xff]", re.S)
"""The flag `high_bitdepth` in an AV1 configuration box."""


def read(source: Source) -> Picture:
    """The first frame of an AVIF sequence, and the whole of any other."""
    form, content = source.format, source.handle.read()
    try:
        image = Image.open(BytesIO(content))
    except UnidentifiedImageError:
        raise DataError(f"it is cut short or damaged, or is a kind of {form.name} that cannot be decoded") from None
    # imageio lets Pillow take the content for any format, and for some of those Pillow starts another program.
    if not form.name.upper().replace(" ", "").startswith(str(image.format)):
        raise DataError(f"it is not a {form.name} file")
    grey, deep = image.mode in ("1", "L", "LA", "I;16"), image.mode == "I;16"
    layout = Layout(
        form, image.height, image.width, 1 if grey else 3, np.dtype(np.uint16 if deep else np.uint8),
        extras=int(image.has_transparency_data),
        icc=image.info.get("icc_profile"),
        exif=image.info.get("exif"),
        xmp=image.info.get("xmp"),
    ).warned(f"{form.name} metadata is left out, but for any ICC profile, EXIF and XMP")  # fmt: skip
    if image.mode == "CMYK":
        layout = replace(layout, icc=None).warned(CMYK_WARNING)
    if (frames := getattr(image, "n_frames", 1)) > 1:
        layout = layout.warned(f"only the first of its {frames} frames was read")
    if (form == AVIF and _DEEP_AV1.search(content, 0, 1 << 12)) or (form == SGI and content[3] > 1):
        layout = layout.warned("its samples have more than 8 bits, and were read as 8")
    size = _CODESTREAM.search(content) if form == JPEG_2000 else None
    if size and size[1][0] & 0x7F >= 8:
        return _deep_jpeg_2000(content, layout, signed=size[1][0] > 0x7F, bits=(size[1][0] & 0x7F) + 1)

    def pixels() -> Array:
        mode = None if deep else MODES[layout.shape[3] - 1]
        return iio.imread(BytesIO(content), plugin="pillow", index=0, mode=mode)

    return exif.applied(decoded(layout, pixels))


def _deep_jpeg_2000(content: bytes, layout: Layout, signed: bool, bits: int) -> Picture:
    """Pillow would cut colour to 8 bits, and shift grey counts."""
    import imagecodecs

    dtype = np.dtype(f"{'i' if signed else 'u'}{2 if bits <= 16 else 4}")
    white = None if signed or bits == 8 * dtype.itemsize else 2**bits - 1
    return decoded(replace(layout, dtype=dtype, white=white), lambda: imagecodecs.jpeg2k_decode(content, planar=False))
