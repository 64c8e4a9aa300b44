"""The orientation in EXIF and XMP blocks, changed in place so that everything else keeps its bytes and offsets."""

import re
import struct
from contextlib import suppress
from dataclasses import replace

from dtvcli.files.picture import Picture
from dtvcli.files.views import upright

PREFIX = b"Exif\0\0"
ORIENTATION = 274


def applied(picture: Picture, orientation: int | None = None) -> Picture:
    """`picture` turned as its EXIF block (or `orientation`) says, with the tags reset to match."""
    layout, found = picture.layout, 1
    block = bytearray((layout.exif or b"").removeprefix(PREFIX))
    order = "<" if block[:2] == b"II" else ">"
    with suppress(struct.error):
        (start,) = struct.unpack_from(f"{order}I", block, 4)
        for entry in range(start + 2, start + 2 + 12 * struct.unpack_from(f"{order}H", block, start)[0], 12):
            tag, kind = struct.unpack_from(f"{order}HH", block, entry)
            if tag == ORIENTATION:
                value = order + ("I" if kind == 4 else "H")
                (found,) = struct.unpack_from(value, block, entry + 8)
                struct.pack_into(value, block, entry + 8, 1)
    xmp = layout.xmp and re.sub(rb"""(tiff:Orientation(?:=["']|>))[2-8]""", rb"\g<1>1", layout.xmp)
    return upright(replace(picture, layout=replace(layout, exif=bytes(block) or None, xmp=xmp)), orientation or found)
