"""BART's pair of files: column-major complex64 in a .cfl, its sizes in a .hdr. Axis 3 counts coils."""

from math import prod
from typing import IO

import numpy as np

from dtvcli.errors import DataError
from dtvcli.files.atomic import cause
from dtvcli.files.formats import CFL
from dtvcli.files.picture import Layout, Picture, Source
from dtvcli.files.storage import Store, write_array

COILS = 3


def read(source: Source) -> Picture:
    """The layout's `own` is the list of sizes."""
    assert source.path is not None
    path = source.path.with_suffix(".hdr")
    try:
        lines = [line.strip() for line in path.read_text("latin-1").splitlines() if line.strip()]
    except OSError as error:
        raise DataError(f"its header {path} cannot be read: {cause(error)}") from None
    start = lines.index("# Dimensions") if "# Dimensions" in lines else 0
    words = next((line.split() for line in lines[start:] if not line.startswith("#")), [])
    if not words or not all(word.isascii() and word.isdigit() and len(word) < 12 and int(word) for word in words):
        raise DataError(f"its header {path} has no line of sizes")
    sizes = [int(word) for word in words] + [1] * (COILS + 1 - len(words))
    if 8 * prod(sizes) != source.size:
        raise DataError(
            f"it has {source.size} bytes, but its header's sizes ({' '.join(words)}) need {8 * prod(sizes)}"
        )
    space = [size for size in sizes[:COILS] if size > 1]
    if len(space) > 2 or prod(sizes[COILS + 1 :]) > 1:
        raise DataError(
            f"its sizes are {' '.join(words)}, but only one slice, with any coils on axis 3, can be handled"
        )
    height, width = [*space, 1, 1][:2]
    store = Store.within(source, 0, (sizes[COILS], width, height), np.dtype("<c8"))
    return store.picture(Layout(CFL, height, width, sizes[COILS], np.dtype(np.complex64), own=sizes), store.array.T)


def header(layout: Layout) -> bytes:
    """The .hdr's content."""
    sizes = list(layout.own or [layout.height, layout.width, 1, 1, 1])
    sizes[COILS] = layout.channels
    return f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode()


def write(picture: Picture, handle: IO[bytes]) -> None:
    """The .cfl's content."""
    _, height, width, channels = picture.layout.shape
    for channel in range(channels):
        for left in range(0, width, 64):
            write_array(
                handle, picture.samples(0, slice(0, height), slice(left, min(left + 64, width)))[..., channel].T, "<c8"
            )
