"""The orientation in EXIF and XMP blocks, changed in place so that everything else keeps its bytes and offsets."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from dtvcli.files.picture import Layout, Picture
from dtvcli.files.views import TURNED, upright

PREFIX = b"Exif\0\0"
ORIENTATION = 274
SWAPPED = {40962: 40963, 40963: 40962}
"""The tags for width and height."""
_PAIRS = ((256, 257), (282, 283), (40962, 40963))
"""The tags that change places with the rows and columns: sizes and resolutions."""
_DIRECTORY, _THUMBNAIL, _THUMBNAIL_SIZE = 34665, 513, 514
_IN_XMP = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>\s*))([1-8])""")
_XMP_PAIRS = (b"exif:PixelXDimension", b"exif:PixelYDimension"), (b"tiff:ImageWidth", b"tiff:ImageLength")


class _Block:
    """An EXIF block, whose entries are known by their offsets. What is damaged raises `struct.error`."""

    def __init__(self, content: bytes | None) -> None:
        self.bytes = bytearray((content or b"").removeprefix(PREFIX))
        self._order = "<" if self.bytes[:2] == b"II" else ">"

    def number(self, form: str, at: int) -> int:
        return struct.unpack_from(self._order + form, self.bytes, at)[0]

    def rows(self, pointer: int = 4) -> range:
        """The entries of the directory whose offset is at `pointer`. The next one's offset is at their `stop`."""
        start = self.number("I", pointer)
        return range(start + 2, start + 2 + 12 * self.number("H", start), 12) if start else range(0)

    def find(self, code: int, pointer: int = 4) -> Iterator[int]:
        return (row for row in self.rows(pointer) if self.number("H", row) == code)

    def _form(self, row: int) -> str:
        return "I" if self.number("H", row + 2) == 4 else "H"

    def value(self, row: int) -> int:
        return self.number(self._form(row), row + 8)

    def reset(self, row: int) -> None:
        struct.pack_into(self._order + self._form(row), self.bytes, row + 8, 1)

    def swap_sides(self) -> None:
        for pointer in (4, *(row + 8 for row in self.find(_DIRECTORY))):
            for codes in _PAIRS:
                for one, other in zip(*(self.find(code, pointer) for code in codes), strict=False):
                    first, second = slice(one + 2, one + 12), slice(other + 2, other + 12)
                    if max(one, other) + 12 <= len(self.bytes):
                        self.bytes[first], self.bytes[second] = self.bytes[second], self.bytes[first]

    def drop_thumbnail(self) -> bool:
        """Whether there was one."""
        if not self.number("I", link := self.rows().stop):
            return False
        with suppress(struct.error):
            for at, size in zip(self.find(_THUMBNAIL, link), self.find(_THUMBNAIL_SIZE, link), strict=False):
                if self.value(at) + self.value(size) >= len(self.bytes) > self.value(at) > link:
                    del self.bytes[self.value(at) :]
        self.bytes[link : link + 4] = bytes(4)
        return True


def _orientation(layout: Layout, given: int | None) -> int:
    """A TIFF's own tag, else EXIF's, else XMP's."""
    block, in_xmp = _Block(layout.exif), _IN_XMP.search(layout.xmp or b"")
    with suppress(struct.error):
        given = given or next(map(block.value, block.find(ORIENTATION)), None)
    return given or (int(in_xmp[2]) if in_xmp else 1)


def turns(layout: Layout, orientation: int | None) -> bool:
    """Whether `applied` swaps its rows and columns."""
    return _orientation(layout, orientation) in TURNED


def applied(picture: Picture, orientation: int | None = None) -> Picture:
    """`picture` turned as `orientation` or its own tags say, with the tags changed to match."""
    layout, orientation = picture.layout, _orientation(picture.layout, orientation)
    block, xmp = _Block(layout.exif), layout.xmp and _IN_XMP.sub(rb"\g<1>1", layout.xmp)
    with suppress(struct.error):
        for row in block.find(ORIENTATION):
            block.reset(row)
        if orientation in TURNED:
            block.swap_sides()
        if orientation in range(2, 9) and block.drop_thumbnail():
            layout = layout.warned("the picture was turned upright, so its EXIF thumbnail was left out")
    for one, other in _XMP_PAIRS if xmp and orientation in TURNED else ():
        xmp = one.join(part.replace(one, other) for part in (xmp or b"").split(other))
    return upright(replace(picture, layout=replace(layout, exif=bytes(block.bytes) or None, xmp=xmp)), orientation)
