"""A picture's metrics against a reference, as part of its entry in the report."""

from collections.abc import Sequence
from functools import partial

from dtvcli.core import metrics, similarity
from dtvcli.core.arrays import Plane
from dtvcli.core.method import Progress
from dtvcli.core.metrics import Comparison, Pair
from dtvcli.errors import DataError
from dtvcli.files.picture import Layout, Picture
from dtvcli.files.reading import mask_of
from dtvcli.run.report import Entry

SSIM_WINDOW = {"kind": "gaussian", "size": similarity.SSIM_SIZE, "sigma": similarity.SSIM_SIGMA}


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
    outer = (max(memory, 0) / (metrics.BYTES_PER_SAMPLE * layout.channels)) ** 0.5
    return min(max(int(outer - 256) // 32 * 32, 128), metrics.SIDE)


def tile_memory(layout: Layout, memory: float) -> int:
    """What scoring then takes."""
    outer = tile_side(layout, memory) + 256
    return min(outer, layout.height) * min(outer, layout.width) * layout.channels * metrics.BYTES_PER_SAMPLE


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

    def watched(plane: int, rows: slice, columns: slice) -> Plane:
        progress((plane + rows.start / layout.height) / layout.frames)
        return image.read(plane, rows, columns)

    counted = partial(mask_of, mask) if mask else None
    pairs = [Pair(reference.reader(plane), partial(watched, plane), counted) for plane in range(layout.frames)]
    return metrics.compare(pairs, layout.height, layout.width, names, data_range, tile_side(layout, memory))


def scored(entry: Entry, comparison: Comparison, key: str = "metrics") -> Entry:
    """`entry` with a comparison's figures under `key`, for the whole and for each plane."""
    prefix = "" if key == "metrics" else f"{key}."
    notes = entry.get("notes", {}) | {prefix + name: note for name, note in comparison.notes.items()}
    entry = entry | {key: entry.get(key, {}) | comparison.metrics, "notes": notes}
    if comparison.planes:
        planes = entry.get("planes") or [{"plane": index} for index in range(len(comparison.planes))]
        entry["planes"] = [scored(*pair, key) for pair in zip(planes, comparison.planes, strict=True)]
    return entry
