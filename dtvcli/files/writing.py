"""Hands a finished picture to its format's writer, so that it appears whole or not at all."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO

from dtvcli.errors import DataError
from dtvcli.files import atomic, cfl, slices
from dtvcli.files.conversion import converted
from dtvcli.files.formats import BMP, CFL, GIF, JPEG, WEBP, ZARR, module_of, of_file, output_name
from dtvcli.files.picture import Layout, Picture

_ENCODING = {JPEG: (1, 4), BMP: (1, 4), GIF: (4, 13), WEBP: (36, 44)}
"""Bytes for a grey and a colour pixel that Pillow and its codecs hold at their peak, measured on 2048² of noise."""
_WAITING = (2, 5)
"""The same for each further frame: Pillow's image, and what it is encoded to."""


def prepare(path: Path | None, layout: Layout) -> Path | None:
    """Check that the output can be made, before any work is spent; and return the folder that it goes in."""
    if layout.sliced and path:
        return atomic.prepare(path / ".part" if os.path.exists(path) else path)
    if layout.format != ZARR:
        return atomic.prepare(path)
    if path is None:
        raise DataError("Zarr is a folder, and cannot go to standard output; add --format tif")
    with atomic.naming(path):
        if path.exists() and of_file(path) != ZARR and (not path.is_dir() or any(path.iterdir())):
            raise DataError(f"cannot write {path}: something that is not Zarr is in the way")
    return atomic.prepare(Path(os.path.realpath(path)).with_name(".part"))


def memory(layout: Layout) -> int:
    """The bytes that encoding holds at once, where that grows with the picture."""
    if layout.format not in _ENCODING:
        return 0
    colour, further = layout.shape[3] > 1, 0 if layout.sliced else layout.frames - 1
    return layout.height * layout.width * (_ENCODING[layout.format][colour] + further * _WAITING[colour])


def write(picture: Picture, path: Path | None) -> tuple[str, ...]:
    """To a path, or to standard output. Returns the writer's warnings."""
    layout, writer = picture.layout, module_of(picture.layout.format).write
    if layout.sliced and path:
        return _write_slices(picture, path)
    if layout.format == ZARR and path:
        with atomic.replacing_folder(path) as folder:
            return tuple(writer(picture, folder) or ())
    with atomic.replacing(path) as handle:
        if layout.extension.endswith(".gz"):
            with tempfile.TemporaryFile(dir=atomic.prepare(path)) as plain:
                warnings = writer(picture, plain)
                _zip(plain, handle)
        else:
            warnings = writer(picture, handle)
        if layout.format == CFL and path:
            handle.flush()
            with atomic.replacing(path.with_suffix(".hdr")) as header:
                header.write(cfl.header(layout))
    return tuple(warnings or ())


def _write_slices(picture: Picture, path: Path) -> tuple[str, ...]:
    layout, warnings = picture.layout, list[str]()
    dtype = "same" if layout.own.unlike and layout.format == layout.own.first.format else layout.dtype.name

    def convert(source: Layout) -> Layout:
        kept = "same" if layout.white else dtype
        return replace(converted(source, layout.extension, kept, layout.quality, layout.history), warnings=())

    with atomic.adding_to_folder(path) as folder:
        for origin, one in slices.apart(picture, convert):
            asked = None if layout.format == layout.own.first.format else layout.extension
            warnings += *one.layout.warnings, *write(one, folder / output_name(origin, Path(origin.name), asked))
    return tuple(dict.fromkeys(warnings))


def _zip(plain: IO[bytes], handle: IO[bytes]) -> None:
    """At the fastest level, and with no name or date, so that the same picture gives the same bytes."""
    import gzip

    plain.seek(0)
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=handle, mtime=0) as zipped:
        shutil.copyfileobj(plain, zipped)
