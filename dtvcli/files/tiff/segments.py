"""A rectangle of a TIFF page, from only the strips or tiles that hold it."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from threading import Lock

import numpy as np
from tifffile import TiffFrame, TiffPage

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files.picture import Samples, Source
from dtvcli.files.storage import Store


def stored_samples(source: Source, pages: Sequence[TiffPage | TiffFrame], count: int) -> tuple[Samples, int]:
    """The samples of `count` planes as stored, and the bytes that decoding holds at once.

    ImageJ lists only the first page of a large stack; the other planes then follow it in the file.
    """
    key = pages[0].keyframe
    assert key is not None and key.dtype is not None
    separate, _, height, width, together = key.shaped
    dtype = key.dtype
    for page in pages:
        if not page.dataoffsets or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > source.size:
            raise DataError("the TIFF file is cut short")

    if all(page.keyframe and page.keyframe.is_final and page.is_contiguous for page in pages):
        store, size = Store.within(source, 0, (source.size,), np.dtype(np.uint8)), key.nbytes
        starts = [page.dataoffsets[0] for page in pages]
        starts += [starts[0] + size * plane for plane in range(len(pages), count)]
        if max(starts) + size > source.size:
            raise DataError("the TIFF file is cut short")

        def mapped(plane: int, rows: slice, columns: slice) -> Array:
            values = store.array[starts[plane] : starts[plane] + size].view(dtype.newbyteorder(key.parent.byteorder))
            shaped = values.reshape(separate, height, width, together)
            return store.take((shaped[0] if separate == 1 else np.moveaxis(shaped[..., 0], 0, -1))[rows, columns])

        return mapped, 0
    if count > len(pages):
        raise DataError(f"the TIFF file is cut short: it has {len(pages)} of its {count} planes")
    lock = Lock()

    @lru_cache(maxsize=separate)
    def segment(plane: int, index: int) -> Array | None:
        page = pages[plane]
        assert page.keyframe is not None
        with lock:
            source.handle.seek(page.dataoffsets[index])
            data, decode = source.handle.read(page.databytecounts[index]), page.keyframe.decode
        return decode(data or None, index, jpegtables=page.jpegtables, jpegheader=page.keyframe.jpegheader)[0]

    def decoded(plane: int, rows: slice, columns: slice) -> Array:
        tall, wide = _segment_shape(pages[plane].keyframe or key)
        down, across = -(-height // tall), -(-width // wide)
        result = np.zeros((rows.stop - rows.start, columns.stop - columns.start, separate * together), dtype)
        for row, column, sample in product(
            range(rows.start // tall, -(-rows.stop // tall)),
            range(columns.start // wide, -(-columns.stop // wide)),
            range(separate),
        ):
            values = segment(plane, (sample * down + row) * across + column)
            if values is not None:
                top, left = row * tall - rows.start, column * wide - columns.start
                part = values[0, max(-top, 0) : len(result) - top, max(-left, 0) : result.shape[1] - left]
                result[max(top, 0) : top + tall, max(left, 0) : left + wide, sample : sample + together] = part
        return result

    return decoded, int(np.prod(_segment_shape(key))) * separate * together * dtype.itemsize


def _segment_shape(page: TiffPage) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip or page.imagelength, page.imagelength), page.imagewidth
