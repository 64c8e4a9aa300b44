"""The files for what a result carries beside its picture: a PSF, coils' maps, or what was removed."""

from collections.abc import Mapping
from pathlib import Path
from threading import Lock

import numpy as np

from dtvcli.codes import Code, Notice
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.results import Result
from dtvcli.files import formats
from dtvcli.files.canvas import Canvas
from dtvcli.files.conversion import converted
from dtvcli.files.picture import Layout
from dtvcli.files.views import as_indexed
from dtvcli.restore.deblur.psf.formulas import framed
from dtvcli.restore.driver import Task
from dtvcli.run.stacks import Series

FIELDS = {"save_psf": "psf", "save_coils": "coils", "removed": "removed"}
"""Each option's field of a `Result`."""


class Saving:
    """For those of the `paths` that such options gave. Each may hold `room` bytes in memory."""

    def __init__(self, paths: Mapping[str, Path], layout: Layout, room: int) -> None:
        self._paths = {option: path for option, path in paths.items() if option in FIELDS}
        self._layout, self._room, self._lock = layout, room, Lock()
        self._canvases: dict[str, Canvas] = {}
        self._filters: dict[str, dict[int, Array]] = {}

    def wants(self, option: str) -> bool:
        """Whether that option was given."""
        return option in self._paths

    def put(self, series: Series, task: Task, result: Result) -> None:
        """Take a tile of each map; and of anything else, one for each series."""
        for option in self._paths:
            if (values := getattr(result, FIELDS[option])) is None:
                continue
            if FIELDS[option] not in Result.MAPS:
                if task.image == len(series.planes) // 2:
                    self._filters.setdefault(option, {})[series.channel or 0] = values
                continue
            with self._lock:
                if option not in self._canvases:
                    shape = (*self._layout.stack, self._layout.height, self._layout.width)
                    self._canvases[option] = self._canvas(option, shape, len(values), np.iscomplexobj(values))
            for plane, part in series.slices(task.image, task.tile.core, values):
                self._canvases[option].put(plane, task.tile.core[-2], task.tile.core[-1], part)

    def save(self) -> list[Notice]:
        """Write the files, and return the warnings."""
        for option, filters in self._filters.items():
            bare = formats.extension(self._paths[option]) == "npy"
            values = _stacked([as_indexed(self._layout, each) if bare else each for _, each in sorted(filters.items())])
            self._canvases[option] = canvas = self._canvas(option, values.shape, 1, False)
            peak = np.abs(values).max() if canvas.layout.limits else 1
            for index, plane in enumerate(values.reshape(-1, *values.shape[-2:], 1) / peak):
                canvas.put(index, slice(0, plane.shape[0]), slice(0, plane.shape[1]), plane)
        for canvas in self._canvases.values():
            canvas.save()
        lacking = (option for option in self._paths if option not in self._canvases)
        return [
            Code.OPTION_IGNORED.warning(
                f"--{option.replace('_', '-')} wrote nothing, since the result has no {FIELDS[option]}"
            )
            for option in lacking
        ]

    def _canvas(self, option: str, shape: tuple[int, ...], channels: int, is_complex: bool) -> Canvas:
        path, dtype = self._paths[option], np.dtype(np.complex64 if is_complex else np.float32)
        first = 0 if option == "save_coils" else None
        source = Layout(formats.NPY, shape[-2], shape[-1], channels, dtype, stack=shape[:-2], own=first)
        return Canvas(path, converted(source, formats.extension(path)), source, self._room)


def _stacked(filters: list[Array]) -> Array:
    """One filter if all are the same; else each, with its origin in the middle of the largest."""
    if all(np.array_equal(each, filters[0]) for each in filters):
        return filters[0]
    shape = np.max([each.shape for each in filters], axis=0)
    return np.stack([framed(each, shape) for each in filters])
