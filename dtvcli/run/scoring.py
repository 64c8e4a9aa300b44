"""A picture's metrics against a reference, as part of its entry in the report."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dtvcli.core.base.arrays import Image, Plane, intensities
from dtvcli.core.base.grid import TILE_STEP, Box, Reader
from dtvcli.core.base.progress import Progress
from dtvcli.core.metrics import comparison, similarity
from dtvcli.core.metrics.comparison import Comparison, Pair
from dtvcli.errors import DataError
from dtvcli.files.picture import Layout, Picture
from dtvcli.files.reading import mask_of
from dtvcli.run.report import Entry
from dtvcli.run.stacks import reader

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
    sides = range(comparison.SIDE, TILE_STEP, -TILE_STEP)
    needs = partial(comparison.memory, layout.height, layout.width, layout.channels)
    return next((side for side in sides if needs(side) <= max(memory, LEAST_MEMORY)), TILE_STEP)


def tile_memory(layout: Layout, memory: float) -> int:
    """What scoring then takes."""
    return comparison.memory(layout.height, layout.width, layout.channels, tile_side(layout, memory))


def readers(reference: Picture, image: Picture, plane: int) -> tuple[Reader, Reader]:
    """A plane of each, as seen. Where alpha differs, the error is the larger of those over black and white."""
    if not (reference.layout.extras or image.layout.extras):
        return reader(reference, plane), reader(image, plane)

    def over_black(picture: Picture, *at: slice) -> tuple[Plane, Plane]:
        colour, layout = picture.read(plane, *at), picture.layout
        if not layout.extras:
            return colour, np.ones(1, np.float32)
        alpha = intensities(picture.samples(plane, *at)[..., layout.channels, None], layout.white).real.clip(0, 1)
        return np.where(alpha == 0, 0, colour * alpha), alpha

    def seen(at: Box) -> Image:
        (wanted, cover), (found, alpha) = over_black(reference, *at), over_black(image, *at)
        over_white = found + (cover - alpha)  # less the white that shows through the reference
        return np.moveaxis(np.where(np.abs(over_white - wanted) > np.abs(found - wanted), over_white, found), -1, 0)

    return lambda at: np.moveaxis(over_black(reference, *at)[0], -1, 0), seen


def compare(
    reference: Picture,
    image: Picture,
    names: Sequence[str],
    data_range: float | None,
    memory: float,
    progress: Progress,
    mask: Picture | None = None,
) -> Comparison:
    """Score every plane, without any info bar, in tiles that fit in `memory`."""
    layout = image.layout
    shape = layout.height - max(layout.info_bar, reference.layout.info_bar), layout.width

    def pair(plane: int) -> Pair:
        wanted, found = readers(reference, image, plane)

        def watched(box: Box) -> Image:
            progress((plane + box[0].start / layout.height) / layout.frames)
            return found(box)

        return Pair(wanted, watched, (lambda box: mask_of(mask, *box)[..., 0]) if mask else None)

    pairs = list(map(pair, range(layout.frames)))
    return comparison.compare(pairs, shape, names, data_range, tile_side(layout, memory))


def scored(entry: Entry, found: Comparison, key: str = "metrics") -> Entry:
    """`entry` with a comparison's figures under `key`, for the whole and for each plane."""
    prefix = "" if key == "metrics" else f"{key}."
    notes = entry.get("notes", {}) | {prefix + name: note for name, note in found.notes.items()}
    entry = entry | {key: entry.get(key, {}) | found.metrics, "notes": notes}
    if not prefix:
        entry |= {"scored_fraction": found.scored, "missing_fraction": found.missing}
    if found.planes:
        planes = entry.get("planes") or [{"plane": index} for index in range(len(found.planes))]
        entry["planes"] = [scored(*pair, key) for pair in zip(planes, found.planes, strict=True)]
    return entry
