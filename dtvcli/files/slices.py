"""A folder of slices as one stack: a DICOM series in the order of its positions, and others in that of their names."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from threading import Lock

import numpy as np

from dtvcli.core.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files.formats import DICOM, SLICES, slices_in
from dtvcli.files.picture import Linear, Picture, check_counts


def read(folder: Path, opened: Callable[[Path], AbstractContextManager[Picture]], stack: ExitStack) -> Picture:
    """One slice is open at a time, until `stack` closes. The layout's `own` is the slices' paths, in order."""
    paths, layouts, resident = slices_in(folder), [], 0
    check_counts(len(paths))
    if not paths:
        raise DataError("the folder holds no pictures")
    for path in paths:
        with opened(path) as picture:
            layouts.append(picture.layout)
            resident = max(resident, picture.resident)
        if len({(each.format, each.shape, each.dtype, each.white) for each in (layouts[0], layouts[-1])}) > 1:
            raise DataError(f"{path.name} differs from {paths[0].name} in format, size or type")
        if layouts[-1].frames > 1:
            raise DataError(f"{path.name} is a stack, not one slice")
    order, first = list(range(len(paths))), layouts[0]
    if first.format == DICOM:
        from dtvcli.files import dicom

        order, first = dicom.in_series(layouts)
    paths, meanings = [paths[index] for index in order], [(layouts[i].scaling, layouts[i].nodata) for i in order]
    layout = replace(first, format=SLICES, stack=(len(paths),), axes=first.axes or "I", own=paths)
    if unlike := len(set(meanings)) > 1:  # as in PET, where each slice has its own scale
        layout = replace(layout, dtype=np.dtype(np.float32), white=None, nodata=None, scaling=Linear())
    lock, current = Lock(), stack.enter_context(ExitStack())

    @lru_cache(maxsize=1)
    def one(plane: int) -> Picture:
        current.close()
        return current.enter_context(opened(paths[plane]))

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        with lock:
            values = one(plane).samples(0, rows, columns)
        scaling, nodata = meanings[plane]
        return (
            np.where(values == nodata, np.nan, (scaling or Linear())(values)).astype(np.float32) if unlike else values
        )

    return Picture(layout, samples, resident)
