"""A folder of slices as one stack: a DICOM series in the order of its positions, and others in that of their names."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files import levels
from dtvcli.files.formats import DICOM, SLICES, slices_in
from dtvcli.files.picture import Layout, Linear, Picture, check_counts


class Slices(NamedTuple):
    """A layout's `own`."""

    paths: list[Path]
    """In order of depth."""
    opened: Callable[[Path], AbstractContextManager[Picture]]
    first: Layout
    unlike: bool
    """Whether each has its own scale, as in PET. The stack then holds floats in the files' units."""


def read(folder: Path, opened: Callable[[Path], AbstractContextManager[Picture]], stack: ExitStack) -> Picture:
    """One slice is open at a time, until `stack` closes."""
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
    unlike = len(set(meanings)) > 1
    own = Slices(paths, opened, replace(first, stack=(), axes=""), unlike)
    layout = replace(first, format=SLICES, stack=(len(paths),), axes="Z", own=own)
    if unlike:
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


def apart(picture: Picture, convert: Callable[[Layout], Layout]) -> Iterator[tuple[Path, Picture]]:
    """Each plane of a finished stack under its own slice's header, with that slice's path. The slice is still open."""
    whole, own = picture.layout, picture.layout.own
    for plane, path in enumerate(own.paths):
        with own.opened(path) as source:
            layout, samples = convert(source.layout), partial(_plane, picture, plane)
            if layout.dtype != whole.dtype:
                yield path, _in_own_scale(Picture(whole, samples), layout, path)
            else:
                scaling, nodata = whole.scaling, whole.nodata
                rescaled = (source.layout.scaling or Linear()).then(whole.rescaled) if own.unlike else whole.rescaled
                yield path, Picture(replace(layout, rescaled=rescaled, scaling=scaling, nodata=nodata), samples)


def _plane(picture: Picture, plane: int, _: int, rows: slice, columns: slice) -> Array:
    return picture.samples(plane, rows, columns)


def _in_own_scale(picture: Picture, layout: Layout, path: Path) -> Picture:
    """From the files' units back to one slice's counts."""
    to_intensities = layout.levels.then(layout.scaling or Linear()).inverse
    values = to_intensities(picture.samples(0, slice(0, layout.height), slice(0, layout.width)).astype(float))
    stored, clipped = levels.stored(values, layout)
    stored = levels.with_nodata(stored, values, layout)
    layout = layout.warned(f"{clipped} samples were clipped to the scale of {path.name}") if clipped else layout
    return Picture(layout, lambda _, rows, columns: stored[rows, columns])
