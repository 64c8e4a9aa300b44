"""The formats, by name and by content. Imports nothing heavy, so that the command line can check a call at once."""

from pathlib import Path
from typing import NamedTuple


class Format(NamedTuple):
    """What a format can hold, and the module of this package that reads and writes it."""

    name: str
    module: str
    extensions: tuple[str, ...]
    dtypes: tuple[str, ...] = ("uint8",)
    """From narrow to wide; empty for any."""
    alpha: bool = True
    stacks: bool = False


TIFF = Format("TIFF", "tiff", ("tif", "tiff", "btf", "tf8"), (), stacks=True)
NPY = Format("NumPy", "npy", ("npy",), (), stacks=True)
CFL = Format("BART", "cfl", ("cfl",), ("complex64",), alpha=False)
PNG = Format("PNG", "png", ("png", "apng"), ("uint8", "uint16"))
PNM = Format("PNM", "pnm", ("pnm", "pgm", "ppm", "pbm"), ("uint8", "uint16"), alpha=False)
JPEG = Format("JPEG", "pillow", ("jpg", "jpeg", "jpe", "jfif"), alpha=False)
WEBP = Format("WebP", "pillow", ("webp",), stacks=True)
GIF = Format("GIF", "pillow", ("gif",), stacks=True)
BMP = Format("BMP", "pillow", ("bmp",))

BY_EXTENSION = {name: form for form in (PNG, TIFF, JPEG, WEBP, BMP, GIF, PNM, NPY, CFL) for name in form.extensions}
_SIGNATURES = {
    PNG: (b"\x89PNG\r\n\x1a\n",),
    TIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    JPEG: (b"\xff\xd8\xff",),
    GIF: (b"GIF87a", b"GIF89a"),
    NPY: (b"\x93NUMPY",),
}


def extension(path: Path) -> str:
    """In lower case and without the dot."""
    return path.suffix[1:].lower()


def by_content(head: bytes) -> Format | None:
    """The format of a file that starts with these 16 bytes. BART's has no signature, and goes by its name."""
    if head[:4] == b"RIFF" and head[8:12] == b"WEBP":
        return WEBP
    if head[:2] == b"BM" and head[14:16] in (b"\x0c\0", b"(\0", b"4\0", b"8\0", b"@\0", b"l\0", b"|\0"):
        return BMP
    if len(head) > 2 and head[:1] == b"P" and head[1] in b"123456" and head[2] in b" \t\r\n#":
        return PNM
    return next((form for form, starts in _SIGNATURES.items() if head.startswith(starts)), None)


def of_file(path: Path) -> Format | None:
    """The format of a regular file; None if it is no picture or cannot be read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as handle:
            return by_content(handle.read(16)) or (CFL if extension(path) == "cfl" else None)
    except OSError:
        return None


def with_companions(path: Path) -> list[Path]:
    """A picture's files: BART keeps the sizes beside the data."""
    return [path, path.with_suffix(".hdr")] if extension(path) == "cfl" else [path]
