"""What a TIFF file says about itself, kept for the file that is written from it."""

import re
import struct
from dataclasses import dataclass
from typing import IO, Any, Literal, TypeAlias

from tifffile import TiffFile, TiffPage

from dtvcli.files.picture import Layout

ByteOrder: TypeAlias = Literal["<", ">"]
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
DESCRIPTIVE = (269, 271, 272, 285, 286, 287, 306, 315, 316, 33432)
"""Document and page name, make, model, position, date, artist, host and copyright."""
_FIRST_PRIVATE = 32768
# These point into the file (EXIF, MetaMorph, Zeiss LSM, Olympus, Hamamatsu), or are written by other means (ICC).
_NOT_COPIED = {
    EXIF,
    GPS,
    INTEROPERABILITY,
    32997,
    32998,
    33560,
    34412,
    34675,
    *range(33628, 33632),
    *range(65420, 65460),
}
_OME_TYPES = {"float32": "float", "float64": "double", "complex64": "complex", "complex128": "double-complex"}


@dataclass(frozen=True)
class Tags:
    """A layout's `own`."""

    byteorder: ByteOrder = "<"
    bigtiff: bool = False
    compression: int = 1
    predictor: bool = False
    tile: tuple[int, int] | None = None
    resolution: tuple[Any, Any] | None = None
    unit: int | None = None
    software: str | None = None
    description: str | None = None
    dialect: str = ""
    """Whose description it is: "imagej", "ome" or "shaped" (tifffile's)."""
    shaped: dict[str, Any] | None = None
    colormap: Any = None
    extrasamples: tuple[int, ...] = ()
    dtype: Any = None
    grey: bool = False
    copied: tuple[Any, ...] = ()


def tags_of(file: TiffFile, page: TiffPage, dialect: str) -> Tags:
    """From the first page."""
    resolution = page.tags.valueof(282), page.tags.valueof(283)
    usable = all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in resolution)
    wanted = (tag for tag in page.tags if tag.code in DESCRIPTIVE or tag.code >= _FIRST_PRIVATE)
    description = page.description or None
    if not dialect and (page.is_imagej or page.is_ome or page.is_shaped):
        description = None  # it describes another arrangement of planes
    return Tags(
        file.byteorder, file.is_bigtiff, page.compression, page.predictor != 1,
        tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
        resolution=resolution if usable else None,
        unit=int(page.resolutionunit) if page.resolutionunit in range(1, 6) else 1,
        software=page.software or None,
        description=description,
        dialect=dialect,
        shaped=dict(file.shaped_metadata[0]) if dialect == "shaped" and file.shaped_metadata else None,
        colormap=page.colormap if dialect == "imagej" else None,
        extrasamples=tuple(map(int, page.extrasamples)),
        dtype=page.dtype,
        grey=page.photometric < 2,
        copied=tuple(tag.astuple() for tag in wanted if tag.code not in _NOT_COPIED and tag.dtype not in (13, 18)),
    )  # fmt: skip


def ome_for(xml: str, layout: Layout) -> str:
    """OME-XML made to describe the file being written: its type, and its planes in order within that one file."""
    images = len(re.findall(r"<(?:\w+:)?Pixels\b", xml))
    each, starts = layout.frames // images, iter(range(0, layout.frames, layout.frames // images))

    def pixels(match: re.Match[str]) -> str:
        prefix, attributes, inside = match[1] or "", match[2], match[3]
        name = _OME_TYPES.get(layout.dtype.name, layout.dtype.name)
        if f'Type="{name}"' not in attributes:
            attributes = re.sub(
                r'\sSignificantBits="\d+"', "", re.sub(r'(\s(?:Pixel)?Type=)"[^"]*"', rf'\1"{name}"', attributes)
            )
        if layout.shape[3] > 1:
            attributes = attributes.replace('Interleaved="false"', 'Interleaved="true"')
        data = f'<{prefix}TiffData IFD="{next(starts)}" PlaneCount="{each}"/>'
        first, *rest = re.split(r"<(?:\w+:)?TiffData\b(?:[^>]*/>|.*?</(?:\w+:)?TiffData>)", inside, flags=re.S)
        return f"<{prefix}Pixels{attributes}>{first}{data}{''.join(rest)}</{prefix}Pixels>"

    return re.sub(r"<(\w+:)?Pixels\b([^>]*)>(.*?)</(?:\w+:)?Pixels>", pixels, xml, flags=re.S)


def read_exif(handle: IO[bytes], page: TiffPage) -> bytes | None:
    """A TIFF's EXIF and GPS directories, with its descriptive tags, as the block that other formats hold."""
    if EXIF not in page.tags and GPS not in page.tags:
        return None
    from PIL import Image

    whole, block = Image.Exif(), Image.Exif()
    whole.bigtiff, whole.endian = page.parent.is_bigtiff, page.parent.byteorder
    whole.load_from_fp(handle, page.offset)
    for code in (*DESCRIPTIVE, EXIF, GPS):
        if code in whole:
            block[code] = _directory(whole, code) if code in (EXIF, GPS) else whole[code]
    return block.tobytes()


def is_big(layout: Layout) -> bool:
    """Whether to write a BigTIFF."""
    return bool(layout.own and layout.own.bigtiff) or layout.nbytes > 3 << 30


def holds_exif(layout: Layout) -> bool:
    """Whether its EXIF block can be written as TIFF directories."""
    try:
        for code, entries in exif_entries(layout.exif or b"")[1].items():
            _encoded(code, entries, b"II*\0\0\0\0\0", 8)
    except Exception:  # Pillow raises anything at all on a damaged block
        return False
    return not is_big(layout)


def exif_entries(block: bytes) -> tuple[list[tuple[Any, ...]], dict[int, dict[int, Any]]]:
    """An EXIF block as tags for the first page, and as directories to add with `append_directories`.

    tifffile writes no pointers to directories, so each goes in under the code before its own.
    """
    from PIL import Image

    exif = Image.Exif()
    exif.load(block)
    directories = {code: found for code in (EXIF, GPS) if (found := _directory(exif, code))}
    texts = [(code, "s", 0, exif[code].encode(), True) for code in DESCRIPTIVE if isinstance(exif.get(code), str)]
    return [*texts, *((code - 1, "I", 1, 0, True) for code in directories)], directories


def append_directories(handle: IO[bytes], directories: dict[int, dict[int, Any]], byteorder: str) -> None:
    """Add EXIF and GPS directories to a finished classic TIFF, and point its first page at them."""
    handle.seek(0)
    head = handle.read(8)
    (start,) = struct.unpack_from(f"{byteorder}I", head, 4)
    handle.seek(start)
    (count,) = struct.unpack(f"{byteorder}H", handle.read(2))
    codes = [code for (code,) in struct.iter_unpack(f"{byteorder}H10x", handle.read(12 * count))]
    for code, entries in directories.items():
        end = handle.seek(0, 2)
        handle.write(bytes(end % 2) + _encoded(code, entries, head, end + end % 2))
        handle.seek(start + 2 + 12 * codes.index(code - 1))
        handle.write(struct.pack(f"{byteorder}HHII", code, 4, 1, end + end % 2))


def _encoded(code: int, entries: dict[int, Any], head: bytes, offset: int) -> bytes:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    directory = ImageFileDirectory_v2(head, group=code)
    directory.update(entries)
    return directory.tobytes(offset)


def _directory(exif: Any, code: int) -> dict[int, Any]:
    return {key: value for key, value in exif.get_ifd(code).items() if key != INTEROPERABILITY}
