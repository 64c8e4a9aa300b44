"""``dtvcli estimate-angle``."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from math import prod
from pathlib import Path

import numpy as np

from dtvcli.core.base.arrays import Image
from dtvcli.core.base.grid import Box, Grid, Stack
from dtvcli.core.estimate import orientation
from dtvcli.core.estimate.orientation import Orientation
from dtvcli.errors import OptionError
from dtvcli.files import formats
from dtvcli.files.canvas import Canvas
from dtvcli.files.conversion import converted
from dtvcli.files.picture import Layout
from dtvcli.files.reading import MASK, Limits, mask_of, open_beside, open_picture
from dtvcli.run import batch, inputs, report, scoring
from dtvcli.run.batch import Call, Turn
from dtvcli.run.inputs import Item, View
from dtvcli.run.report import Entry
from dtvcli.run.stacks import Series

MAP_BYTES = 8
"""For a pixel of a map: two float32."""


@dataclass(frozen=True)
class Measuring:
    """How to measure each file."""

    limits: Limits
    scale: float | None
    mask: Path | None
    curve: bool

    def __call__(self, item: Item, turn: Turn) -> Entry:
        with ExitStack() as opened:
            picture = opened.enter_context(open_picture(item.origin, self.limits))
            mask = open_beside(opened, self.mask, self.limits, MASK)
            layout = picture.layout
            scoring.check_mask(mask, layout)
            held = picture.resident + (mask.resident if mask else 0)
            held += min(MAP_BYTES * prod(layout.shape[:3]), self.limits.max_memory // 4) * ("map" in item.views)
            turn.claim(held + orientation.memory(layout.height, layout.width, layout.channels))
            canvas = self._canvas(item.views["map"], layout) if "map" in item.views else None

            whole = Series([[plane] for plane in range(layout.frames)], Grid((layout.height, layout.width)), None)
            stack = whole.stack(picture)

            def read(plane: int, box: Box) -> Image:
                turn.progress((plane + box[0].start / layout.height) / layout.frames)
                values = stack.read(plane, box)
                return np.where(mask_of(mask, *box)[..., 0], values, np.nan) if mask else values

            found = orientation.measure(replace(stack, read=read), self.scale, self.curve)
            if canvas:
                _draw(canvas, replace(stack, read=read), found.scale)
        if plot := item.views.get("plot"):
            from dtvcli.run import plots

            plots.directions(plot, item.relative.name, found)
        parameters = {"scale": found.scale} | ({"mask": str(self.mask)} if self.mask else {})
        entry = {"image": report.described(layout), "parameters": parameters, **self._figures(found)}
        if found.planes:
            entry["planes"] = [{"plane": index, **self._figures(plane)} for index, plane in enumerate(found.planes)]
        return entry | {"warnings": list(layout.warnings)}

    def _canvas(self, path: Path, layout: Layout) -> Canvas:
        channels, dtype = (3, "uint8") if formats.extension(path) == "png" else (2, "float32")
        made = Layout(formats.NPY, layout.height, layout.width, channels, np.dtype(dtype), stack=layout.stack)
        return Canvas(path, converted(made, formats.extension(path)), made, self.limits.max_memory // 4)

    def _figures(self, found: Orientation) -> Entry:
        figures: Entry = {name: getattr(found, name) for name in ("angle", "confidence", "anisotropy")}
        figures["peaks"] = [asdict(peak) for peak in found.peaks]
        if found.reason:
            figures |= {"reason": found.reason, "notes": {"angle": found.reason}}
        if self.curve:
            figures["curve"] = {"angle": list(range(-89, -89 + len(found.curve))), "dtv": found.curve}
        return figures


def _draw(canvas: Canvas, stack: Stack, scale: float) -> None:
    from dtvcli.run.sheets import coloured

    for index in range(stack.count):
        for tile, values in orientation.local_directions(stack.only(index), scale):
            shown = np.dstack(list(values)) if canvas.layout.channels == 2 else coloured(*values)
            canvas.put(index, tile.core[0], tile.core[1], shown)
    canvas.save()


def run(call: Call, job: Measuring, names: Sequence[str], **views: View | None) -> int:
    """Check the call, then measure each file."""
    orientation.checked_scale(job.scale)
    if views["plot"] and not find_spec("matplotlib"):
        raise OptionError("plot", "needs Matplotlib: pip install 'dtvcli[plot]'")
    items, others = inputs.gather(names, call.recursive, views.values())
    items = inputs.with_views(items, **views)
    inputs.refuse_clashes(items, [job.mask, *call.reads], call.writes)
    return batch.run(call, items, job, others)
