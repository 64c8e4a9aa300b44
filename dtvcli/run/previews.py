"""What ``--preview`` shows of a restoration, and of a comparison."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import ceil
from pathlib import Path
from typing import TypeAlias

import numpy as np

from dtvcli.core.base.arrays import Array, Plane
from dtvcli.core.base.grid import Box, Grid, Reader, Shape, aligned, middle, tiles
from dtvcli.core.base.progress import Progress
from dtvcli.core.base.results import Result
from dtvcli.core.metrics.comparison import Comparison, Pair, read_both
from dtvcli.core.metrics.similarity import ssim_map
from dtvcli.errors import DataError
from dtvcli.files.picture import Picture
from dtvcli.restore.method import Plan
from dtvcli.run import sheets
from dtvcli.run.report import Entry
from dtvcli.run.scoring import Scoring
from dtvcli.run.sheets import Panel
from dtvcli.run.stacks import Series

MOST_STRETCH = 16
"""A voxel is drawn at most so many times as long as it is wide."""
SHOWN = 5
"""The parameters that fit in a title."""
Place: TypeAlias = Sequence[int] | None


@np.errstate(over="ignore", invalid="ignore")
def preview(
    path: Path,
    name: str,
    entry: Entry,
    series: Series,
    before: Picture,
    after: Picture,
    plan: Plan,
    result: Result,
    at: Place,
) -> None:
    """Draw the middle image round the place `at`, by default its centre. `result` is any tile's, for its PSF."""
    stacks, grid = [series.stack(picture) for picture in (before, after)], series.grid
    index, centre = stacks[0].count // 2, [length // 2 for length in grid.shape]
    centre[-2:] = at or centre[-2:]
    side = _side(stacks[0].channels)
    seen, made = (_cuts(stack.reader(index), grid, centre, side) for stack in stacks)
    rows, more = _changes(seen, made), list[Panel]()
    if grid.ndim == 3:
        for row, axis, place in zip(rows, ("slice", "row", "column"), centre, strict=True):
            row[0] = f"Input, {axis} {place}", row[0][1]
    else:
        own = plan.for_image(index, stacks[0].only(index)) if stacks[0].count > 1 else plan
        if directions := own.directions(stacks[0].read(index, _window(grid.shape, centre, side))):
            more.append(("Directions (red is horizontal)", sheets.coloured(*directions)))
    if result.psf is not None:
        more += _psf(result.psf, grid, made)
    words = [f"{key} {_short(value)}" for key, value in entry["parameters"].items()]
    sheets.save(path, f"{Path(name).name}: {', '.join(words[:SHOWN])}", [*rows, more] if more else rows)


@np.errstate(over="ignore", invalid="ignore")
def differences(path: Path, title: str, both: Scoring, found: Comparison | None, at: Place, poll: Progress) -> None:
    """Draw the place `at`, by default the worst. Pictures of unequal size have no scores, and meet at the top left."""
    first, second = both.reference.layout, both.image.layout
    if first.channels != second.channels and min(first.channels, second.channels) > 1:
        return
    plane, unit = min(first.frames, second.frames) // 2, both.scale.unit
    if found and found.planes and found.missing:
        plane = int(np.argmax([each.missing for each in found.planes]))
    elif found and found.region:
        plane = found.region.get("plane", 0)
    pair, limit = both.pair(plane, poll), both.scale.limit(both.terms)
    shades, errors, step = _shrunk(pair, both)
    if not at and np.nanmax(errors) > limit:
        cells = np.argwhere(errors == np.nanmax(errors))
        at = np.minimum(cells[len(cells) // 2] * step + step // 2, np.subtract(both.shape, 1)).tolist()
    box = _window(both.shape, at or [length // 2 for length in both.shape], _side(first.channels))
    (top, bottom), (left, right) = ((span.start // step, (span.stop - 1) // step) for span in box)
    whole = sheets.marked(shades[..., None], errors > limit)
    whole[[top, bottom], left : right + 1] = whole[top : bottom + 1, [left, right]] = sheets.BLUE

    reference, image = np.broadcast_arrays(sheets.drawable(pair.reference(box)), sheets.drawable(pair.image(box)))
    shown, error, data_range = sheets.display(reference), _errors(pair, box), found.data_range / unit if found else 1
    worst = float(error.max(where=np.isfinite(error), initial=0))
    local = np.mean([ssim_map(reference[..., k], image[..., k], data_range) for k in range(image.shape[2])], axis=0)
    panels = [
        ("Reference", shown(reference)),
        ("Image", shown(image)),
        ("Differences in red", sheets.marked(reference, error > limit)),
        (f"Error (white is {worst * unit:.3g})", error[..., None] / (worst or 1)),
        ("SSIM (white is 1)", np.nan_to_num(local, nan=0.5)[..., None]),
        ("The whole, with this part framed", whole),
    ]
    title += f", from row {box[0].start}, column {box[1].start}" + f" of plane {plane}" * (first.frames > 1)
    sheets.save(path, title if found else f"{title}. The sizes differ.", [panels[:3], panels[3:]])


def _shrunk(pair: Pair, both: Scoring) -> tuple[Array, Array, int]:
    """The reference's shade and the largest error in each cell of a grid that fits a panel, and the cells' side.

    Cells that only one of the pictures reaches are NaN.
    """
    first, second = both.reference.layout, both.image.layout
    shape = max(first.height, second.height), max(first.width, second.width)
    step = ceil(max(shape) / sheets.SIDE)
    shades, errors = np.full((2, *(ceil(length / step) for length in shape)), np.nan)
    for box, _ in tiles(both.shape, aligned(_side(first.channels), step)):
        cells, error = tuple(slice(span.start // step, ceil(span.stop / step)) for span in box), _errors(pair, box)
        for axis in (0, 1):
            error = np.maximum.reduceat(error, np.arange(0, error.shape[axis], step), axis)
        shades[cells], errors[cells] = sheets.drawable(pair.reference(box)[:, ::step, ::step]).mean(axis=2), error
    return shades, errors, step


def _errors(pair: Pair, box: Box) -> Array:
    """Each pixel's largest error: 0 where it is not scored, and infinite where only the image lacks it."""
    reference, image, wanted, _ = read_both(pair, box)
    error = np.abs(reference - image)
    return reduce(np.maximum, np.where(np.isnan(error), np.where(wanted, np.inf, 0), error))


def _changes(before: Sequence[Plane], after: Sequence[Plane]) -> list[list[Panel]]:
    """A row of the input, the result and their difference for each pair, all on the same scales."""
    shown = sheets.display(np.concatenate([side.ravel() for side in (*before, *after)]))
    removed = [seen - made for seen, made in zip(before, after, strict=True)]
    sizes = np.abs(np.concatenate([[0], *(each[np.isfinite(each)] for each in removed)]))
    reach = float(np.quantile(sizes, 1 - 2 * sheets.TAIL) or sizes.max() or 0.5)
    label = f"Removed (grey is 0, white {reach:.3g})"
    return [
        [("Input", shown(seen)), ("Result", shown(made)), (label, 0.5 + change / (2 * reach))]
        for seen, made, change in zip(before, after, removed, strict=True)
    ]


def _psf(psf: Array, grid: Grid, beside: Sequence[Plane]) -> list[Panel]:
    """A PSF's cuts through its peak, enlarged to those `beside` them. The square root shows its faint skirts."""
    own = psf if psf.ndim > grid.ndim else psf[None]
    peak = list(map(int, np.unravel_index(np.argmax(own.sum(axis=0)), own.shape[1:])))
    cuts = _cuts(lambda box: own[:, *box].clip(0), replace(grid, shape=own.shape[1:]), peak, sheets.SIDE)
    zoom = max(min(big.shape[k] // cut.shape[k] for big, cut in zip(beside, cuts, strict=True) for k in (0, 1)), 1)
    label = f"PSF, {' x '.join(map(str, own.shape[:0:-1]))} (square root)"
    return [(label, np.sqrt(cut / (cut.max() or 1)).repeat(zoom, 0).repeat(zoom, 1)) for cut in cuts]


def _side(channels: int) -> int:
    """A window's side: with more channels than a colour and its alpha, less, so that it takes no more memory."""
    return ceil(sheets.SIDE * min(1, 4 / channels) ** 0.5)


def _window(shape: Shape, centre: Sequence[int], sides: float | Array) -> Box:
    """The box of at most these `sides` that lies within a `shape`, as nearly round a `centre` as it can."""
    if not np.less(centre, shape).all():
        raise DataError(f"--preview-at is outside its {shape[-2]} rows and {shape[-1]} columns")
    return middle(shape, np.minimum(sides, shape).astype(int).tolist(), centre)


def _short(value: object) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_short, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _cuts(read: Reader, grid: Grid, centre: Sequence[int], side: int) -> list[Plane]:
    """A plane round a `centre`; or a volume cut through it across each axis in turn, with voxels drawn to scale."""
    if grid.ndim == 2:
        return [sheets.drawable(read(_window(grid.shape, centre, side)))]
    sizes, cuts = [min(size, MOST_STRETCH) for size in grid.spacing], []
    shown = _window(grid.shape, centre, np.divide(side, sizes))
    for across, at in enumerate(centre):
        values = read((*shown[:across], slice(at, at + 1), *shown[across + 1 :]))
        for axis in {0, 1, 2} - {across}:
            drawn = np.arange(round(values.shape[1 + axis] * sizes[axis])) + 0.5
            values = values.take((drawn / sizes[axis]).astype(int), 1 + axis, mode="clip")
        cuts.append(sheets.drawable(values.squeeze(1 + across)))
    return cuts
