"""What ``--preview`` shows of a restoration."""

from pathlib import Path

import numpy as np

from dtvcli.core.base.grid import middle
from dtvcli.core.base.results import Result
from dtvcli.core.methods.method import Plan
from dtvcli.files.picture import Picture
from dtvcli.run import sheets
from dtvcli.run.report import Entry
from dtvcli.run.stacks import Series

SHOWN = 5
"""The parameters that fit in a title."""


def preview(
    path: Path, name: str, entry: Entry, series: Series, before: Picture, after: Picture, plan: Plan, result: Result
) -> None:
    """The middle of the middle image. `result` is a tile's, for what it carries beside its pixels."""
    words = [
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in entry["parameters"].items()
    ]
    stacks = [series.stack(picture).planes() for picture in (before, after)]
    index, box = stacks[0].count // 2, middle(series.grid.shape[-2:], sheets.SIDE)
    seen, made = (stack.read(index, box) for stack in stacks)
    own = plan.for_image(index, stacks[0].only(index)) if series.grid.ndim == 2 and stacks[0].count > 1 else plan
    directions = own.directions(seen) if series.grid.ndim == 2 else None
    title = f"{Path(name).name}: {', '.join(words[:SHOWN])}"
    sheets.restoration(path, title, np.moveaxis(seen, 0, -1), np.moveaxis(made, 0, -1), directions)
