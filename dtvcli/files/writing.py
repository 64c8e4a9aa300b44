"""Hands a finished picture to its format's writer, so that it appears whole or not at all."""

from importlib import import_module
from pathlib import Path

from dtvcli.files import atomic, cfl
from dtvcli.files.formats import CFL
from dtvcli.files.picture import Layout, Picture


def prepare(path: Path | None, layout: Layout) -> Path | None:
    """Check that the output can be made, before any work is spent; and return the folder that it goes in."""
    return atomic.prepare(path)


def memory(layout: Layout) -> int:
    """The bytes that encoding holds at once, where that grows with the picture."""
    return 2 * layout.nbytes if layout.format.module == "pillow" else 0


def write(picture: Picture, path: Path | None) -> tuple[str, ...]:
    """To a path, or to standard output. Returns the writer's warnings."""
    layout = picture.layout
    with atomic.replacing(path) as handle:
        warnings = import_module(f"{__package__}.{layout.format.module}").write(picture, handle)
        if layout.format == CFL and path:
            handle.flush()
            with atomic.replacing(path.with_suffix(".hdr")) as header:
                header.write(cfl.header(layout))
    return tuple(warnings or ())
