"""A picture's metrics against a reference, as part of its entry in the report."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dtvcli.core import metrics, similarity
from dtvcli.core.arrays import Plane, intensities
from dtvcli.core.method import Progress
from dtvcli.core.metrics import Comparison, Pair
from dtvcli.core.tiling import TILE_STEP, Reader
from dtvcli.errors import DataError
from dtvcli.files.picture import Layout, Picture
from dtvcli.files.reading import mask_of
from dtvcli.run.report import Entry

SSIM_WINDOW = {"kind": "gaussian", "size": similarity.SSIM_SIZE, "sigma": similarity.SSIM_SIGMA}
LEAST_MEMORY = 16 << 20
"""What the smallest tile for VSNR takes anyway. Smaller tiles would only be slower."""


def check_alike(reference: Layout, image: Layout) -> None:
    """Refuse a reference of another size."""

    def size(layout: Layout) -> str:
        return f"{layout.width}×{layout.height}, {layout.channels} channel(s)" + f", {layout.frames} planes" * (
            layout.frames > 1
        )

    if size(reference) != size(image):
        raise DataError(f"its size ({size(image)}) differs from the reference's ({size(reference)})")


def check_mask(mask: Picture | None, image: Layout) -> None:
    """Refuse a mask of another size."""
    if mask and mask.layout.shape[:3] != (1, image.height, image.width):
        planes, height, width, _ = mask.layout.shape
        raise DataError(f"the mask is {width}×{height} in {planes} plane(s), not {image.width}×{image.height} in one")


def tile_side(layout: Layout, memory: float) -> int:
    """The largest side, up to the usual, whose tile can be scored within `memory`."""
    sides = range(metrics.SIDE, TILE_STEP, -TILE_STEP)
    needs = partial(metrics.memory, layout.height, layout.width, layout.channels)
    return next((side for side in sides if needs(side) <= max(memory, LEAST_MEMORY)), TILE_STEP)


def tile_memory(layout: Layout, memory: float) -> int:
    """What scoring then takes."""
    return metrics.memory(layout.height, layout.width, layout.channels, tile_side(layout, memory))


def readers(reference: Picture, image: Picture, plane: int) -> tuple[Reader, Reader]:
    """A plane of each, as seen. Where alpha differs, the error is the larger of those over black and white."""
    if not (reference.layout.extras or image.layout.extras):
        return reference.reader(plane), image.reader(plane)

    def over_black(picture: Picture, *at: slice) -> tuple[Plane, Plane]:
        colour, layout = picture.read(plane, *at), picture.layout
        if not layout.extras:
            return colour, np.ones(1, np.float32)
        alpha = intensities(picture.samples(plane, *at)[..., layout.channels, None], layout.white).real.clip(0, 1)
        return np.where(alpha == 0, 0, colour * alpha), alpha

    def seen(*at: slice) -> Plane:
        (wanted, cover), (found, alpha) = over_black(reference, *at), over_black(image, *at)
        over_white = found + (cover - alpha)  # less the white that shows through the reference
        return np.where(np.abs(over_white - wanted) > np.abs(found - wanted), over_white, found)

    return lambda *at: over_black(reference, *at)[0], seen


def compare(
    reference: Picture,
    image: Picture,
    names: Sequence[str],
    data_range: float | None,
    memory: float,
    progress: Progress,
    mask: Picture | None = None,
) -> Comparison:
    """Score every plane, in tiles that fit in `memory`."""
    layout = image.layout

    def pair(plane: int) -> Pair:
        wanted, found = readers(reference, image, plane)

        def watched(rows: slice, columns: slice) -> Plane:
            progress((plane + rows.start / layout.height) / layout.frames)
            return found(rows, columns)

        return Pair(wanted, watched, partial(mask_of, mask) if mask else None)

    pairs = list(map(pair, range(layout.frames)))
    return metrics.compare(pairs, layout.height, layout.width, names, data_range, tile_side(layout, memory))


def scored(entry: Entry, comparison: Comparison, key: str = "metrics") -> Entry:
    """`entry` with a comparison's figures under `key`, for the whole and for each plane."""
    prefix = "" if key == "metrics" else f"{key}."
    notes = entry.get("notes", {}) | {prefix + name: note for name, note in comparison.notes.items()}
    entry = entry | {key: entry.get(key, {}) | comparison.metrics, "notes": notes}
    if not prefix:
        entry |= {"scored_fraction": comparison.scored, "missing_fraction": comparison.missing}
    if comparison.planes:
        planes = entry.get("planes") or [{"plane": index} for index in range(len(comparison.planes))]
        entry["planes"] = [scored(*pair, key) for pair in zip(planes, comparison.planes, strict=True)]
    return entry
