"""``dtvcli evaluate``."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dtvcli.core.base.grid import middle
from dtvcli.files import formats
from dtvcli.files.reading import MASK, REFERENCE, Limits, open_beside, open_picture
from dtvcli.run import batch, inputs, report, scoring
from dtvcli.run.batch import Call, Turn
from dtvcli.run.inputs import Item, View
from dtvcli.run.report import Entry


@dataclass(frozen=True)
class Evaluating:
    """How to score each file."""

    limits: Limits
    metrics: Sequence[str]
    data_range: float | None
    mask: Path | None

    def __call__(self, item: Item, turn: Turn) -> Entry:
        assert item.reference is not None
        with ExitStack() as stack:
            image = stack.enter_context(open_picture(item.origin, self.limits))
            reference = stack.enter_context(open_picture(item.reference, self.limits, REFERENCE))
            mask = open_beside(stack, self.mask, self.limits, MASK)
            layout = image.layout
            scoring.check_alike(reference.layout, layout)
            scoring.check_mask(mask, layout)
            held = sum(picture.resident for picture in (image, reference, mask) if picture)
            memory = self.limits.max_memory - held
            turn.claim(held + scoring.tile_memory(layout, memory))
            found = scoring.compare(reference, image, self.metrics, self.data_range, memory, turn.progress, mask)
            if preview := item.views.get("preview"):
                from dtvcli.run import sheets

                box = middle((layout.height, layout.width), sheets.SIDE)
                title = f"{item.relative.name} against {item.reference.name}"
                sides = (
                    np.moveaxis(read(box), 0, -1) for read in scoring.readers(reference, image, layout.frames // 2)
                )
                sheets.comparison(preview, title, next(sides), next(sides), found.data_range)
        parameters = {"data_range": found.data_range, "ssim_window": scoring.SSIM_WINDOW}
        parameters |= {"mask": str(self.mask)} if self.mask else {}
        entry = {
            "image": report.described(layout),
            "parameters": parameters,
            "warnings": [*layout.warnings, *found.warnings],
        }
        return scoring.scored(entry, found)


def run(call: Call, job: Evaluating, reference: str, names: Sequence[str], preview: View | None) -> int:
    """Match the files, then score each."""
    items, others = inputs.gather(names, call.recursive, [preview])
    items, unmatched = inputs.with_references(items, reference, call.recursive)
    if all(map(formats.is_folder, names)):
        items += [replace(item, problem=f"nothing in {' or '.join(names)} has its name") for item in unmatched]
    items = inputs.with_views(items, preview=preview)
    inputs.refuse_clashes(items, [job.mask, *call.reads], call.writes)
    return batch.run(call, items, job, others)
