"""Hands a finished picture to its format's writer, so that it appears whole or not at all."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import IO

from dtvcli.errors import DataError
from dtvcli.files import atomic, cfl
from dtvcli.files.formats import CFL, ZARR, module_of, of_file
from dtvcli.files.picture import Layout, Picture


def prepare(path: Path | None, layout: Layout) -> Path | None:
    """Check that the output can be made, before any work is spent; and return the folder that it goes in."""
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
    return 2 * layout.nbytes if layout.format.module == "pillow" else 0


def write(picture: Picture, path: Path | None) -> tuple[str, ...]:
    """To a path, or to standard output. Returns the writer's warnings."""
    layout, writer = picture.layout, module_of(picture.layout.format).write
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


def _zip(plain: IO[bytes], handle: IO[bytes]) -> None:
    """At the fastest level, and with no name or date, so that the same picture gives the same bytes."""
    import gzip

    plain.seek(0)
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=handle, mtime=0) as zipped:
        shutil.copyfileobj(plain, zipped)
