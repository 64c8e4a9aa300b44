"""OME-Zarr and plain Zarr arrays in a folder, through zarr, read and written a chunk at a time."""

import shutil
import stat
from collections.abc import Iterator
from copy import deepcopy
from itertools import pairwise, product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.storage import LocalStore

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files.formats import ZARR
from dtvcli.files.picture import MICRONS, Layout, Linear, Picture, Source, Spacing
from dtvcli.files.views import arranged

_AXES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
"""In the order that the specification gives them, and that its versions before 0.3 imply."""
_BLOSC_HEADER = 16
_CHUNK_SIDE = 512
"""Of a new image's chunks, and the most that its coarsest level has."""


class Image(NamedTuple):
    """A layout's `own`: the folder, the place of the image's group in it, and its arrays from fine to coarse."""

    folder: Path
    group: str
    levels: list[Any]


def read(source: Source) -> Picture:
    """The finest level. The last two axes are the plane."""
    assert source.path is not None
    root = node = zarr.open(LocalStore(source.path, read_only=True), mode="r", **_unconsolidated(source.path))
    if isinstance(root, zarr.Group) and "bioformats2raw.layout" in _ome(root.attrs) and "0" in root and "1" not in root:
        node = root["0"]
    scales = (_ome(node.attrs).get("multiscales") or [{}])[0] if isinstance(node, zarr.Group) else {}
    if isinstance(node, zarr.Group) and not scales:
        raise DataError("this Zarr group is not one image; for a plate or a collection, name an image's own folder")
    levels: list[Any] = [node[each["path"]] for each in scales["datasets"]] if scales else [node]
    array = levels[0]
    if array.dtype.kind not in "iufc" or array.ndim < 2:
        raise DataError(f"an image has rows and columns of numbers, and this array is {array.dtype} {array.shape}")
    if any(codec.codec_id == "pickle" for codec in (*array.filters, *array.compressors) if hasattr(codec, "codec_id")):
        raise DataError("it holds pickled objects, which are never read")
    if not array.shards and array.compressors and type(array.compressors[-1]).__name__.startswith("Blosc"):
        _check_lengths(source.path / array.path)
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in scales.get("axes", _AXES if scales else ())]
    letters = "".join(map(_letter, axes[-array.ndim :]))
    if set(letters[-2:]) & set("TC"):
        raise DataError("Zarr images whose last two axes are not in space cannot be read")
    *stack, height, width = array.shape
    layout = Layout(
        ZARR, height, width, 1, array.dtype.newbyteorder("="),
        stack=tuple(stack),
        axes=letters[:-2],
        spacing=_spacing(scales, axes, letters) if scales else None,
        own=Image(source.path, node.path, levels),
        native=("Zarr attributes, pyramid and labels",),
    )  # fmt: skip

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        at = map(int, np.unravel_index(plane, stack) if stack else ())
        return array[(*at, rows, columns)].astype(layout.dtype, copy=False)[..., None]

    return Picture(layout, samples, prod(array.chunks) * array.dtype.itemsize)


def _check_lengths(folder: Path) -> None:
    """Blosc trusts the length in a chunk's header, and makes up the pixels of one that is shorter."""
    for path in folder.rglob("*"):
        if path.name[-1].isdigit() and path.is_file():
            with path.open("rb") as chunk:
                head = chunk.read(_BLOSC_HEADER)
            if len(head) < _BLOSC_HEADER or int.from_bytes(head[-4:], "little") > path.stat().st_size:
                raise DataError(f"its chunk {path.relative_to(folder)} is cut short")


def _unconsolidated(folder: Path) -> dict[str, Any]:
    """A summary of the metadata may be stale."""
    return {"use_consolidated": False} if (folder / ".zgroup").exists() else {}


def _ome(attributes: Any) -> Any:
    """Version 0.5 keeps its attributes under one key."""
    return attributes.get("ome", attributes)


def _letter(axis: dict[str, str]) -> str:
    return {"time": "T", "channel": "C", "space": "Z"}.get(axis.get("type") or _AXES.get(axis["name"], ""), "Q")


def _spacing(scales: Any, axes: list[dict[str, str]], letters: str) -> Spacing | None:
    steps = (*scales["datasets"][0].get("coordinateTransformations", ()), *scales.get("coordinateTransformations", ()))
    if not (factors := [step["scale"] for step in steps if "scale" in step]):
        return None
    space = [index for index, letter in enumerate(letters) if letter == "Z"]
    units = [MICRONS.get(axes[index].get("unit", "")) for index in space]
    sizes = [np.prod(factors, axis=0)[index] * (unit or 1) for index, unit in zip(space, units, strict=True)]
    z, y, x = [None, None, None, *sizes][-3:]
    return Spacing.of(z, y, x, 1.0 if all(units[-2:]) else None)


def write(picture: Picture, folder: Path) -> None:
    """Into an empty folder. Each coarser level is the mean of blocks of the one before."""
    layout = picture.layout
    if layout.own is None:
        picture = arranged(picture, "TCZ")
    levels = _like(layout.own, layout, folder) if layout.own else _new(picture.layout, folder)
    numbers = np.arange(picture.layout.frames).reshape(levels[0].shape[:-2])
    for block in _blocks(levels[0]):
        planes = numbers[block[:-2]]
        values = np.array([picture.samples(int(plane), *block[-2:])[..., 0] for plane in np.ravel(planes)])
        levels[0][block] = values.reshape(*planes.shape, *values.shape[1:])
    for fine, coarse in pairwise(levels):
        for block in _blocks(coarse):
            coarse[block] = _reduced(fine, coarse.shape, block, layout.nodata)
    if layout.own and ((folder / ".zmetadata").exists() or _is_consolidated(folder)):
        zarr.consolidate_metadata(LocalStore(folder))


def _is_consolidated(folder: Path) -> bool:
    return getattr(zarr.open(LocalStore(folder), mode="r").metadata, "consolidated_metadata", None) is not None


def _like(image: Image, layout: Layout, folder: Path) -> list[Any]:
    """All of the source but its image's chunks: attributes, labels and tables."""
    arrays = {image.folder / level.path for level in image.levels}
    if image.folder not in arrays:
        shutil.copytree(
            image.folder, folder, symlinks=True, dirs_exist_ok=True, copy_function=shutil.copyfile,
            ignore=lambda parent, names: [name for name in names if Path(parent, name) in arrays],
        )  # fmt: skip
        for each in (folder, *folder.rglob("*/")):
            if not each.is_symlink():
                each.chmod(each.stat().st_mode | stat.S_IRWXU)  # the source's may be read-only
        if any(not (folder / level.path).resolve().is_relative_to(folder.resolve()) for level in image.levels):
            raise DataError("the image's arrays lie behind a link, so they cannot be written; use .tif or .npy")
        group = zarr.open_group(LocalStore(folder), path=image.group, mode="r+", use_consolidated=False)
        attributes = deepcopy(group.attrs.asdict())
        if layout.rescaled != Linear() and "omero" in _ome(attributes):
            for window in (channel.get("window", {}) for channel in _ome(attributes)["omero"].get("channels", ())):
                window.update({key: layout.rescaled(value) for key, value in window.items()})
            group.attrs.put(attributes)
    return [_array_like(level, layout, folder) for level in image.levels]


def _array_like(level: Any, layout: Layout, folder: Path) -> Any:
    old, form = level.metadata, level.metadata.zarr_format
    return zarr.create_array(
        LocalStore(folder), name=level.path, shape=level.shape, dtype=layout.dtype, zarr_format=form,
        chunks=level.chunks, shards=level.shards, compressors=level.compressors or None,
        fill_value=level.fill_value if layout.dtype == level.dtype else 0,
        chunk_key_encoding=old.chunk_key_encoding if form > 2 else {"name": "v2", "separator": old.dimension_separator},
        dimension_names=old.dimension_names if form > 2 else None,
        attributes=level.attrs.asdict(),
    )  # fmt: skip


def _new(layout: Layout, folder: Path) -> list[Any]:
    """Version 0.4, which the most programs read, halved in the plane until one chunk holds it."""
    kept = [axis for axis, size in enumerate((*layout.stack, 2, 2)) if size > 1]
    spacing = layout.spacing or Spacing(1, 1, 1, microns=False)
    unit = {"unit": "micrometer"} if spacing.microns else {}
    axes = [{"name": name, "type": kind} | (unit if kind == "space" else {}) for name, kind in _AXES.items()]
    group: Any = zarr.open_group(LocalStore(folder), mode="w", zarr_format=2)
    levels, datasets = [], []
    for level in range(((max(layout.height, layout.width) - 1) // _CHUNK_SIDE).bit_length() + 1):
        plane = [-(-side >> level) for side in (layout.height, layout.width)]
        sizes = [1, 1, spacing.z or spacing.x, spacing.y * 2**level, spacing.x * 2**level]
        shape, chunks = [*layout.stack, *plane], [1, 1, 1, *(min(side, _CHUNK_SIDE) for side in plane)]
        shape, chunks, scale = [shape[a] for a in kept], [chunks[a] for a in kept], [sizes[a] for a in kept]
        datasets.append({"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]})
        form = {"dtype": layout.dtype, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
        levels.append(group.create_array(str(level), shape=shape, chunks=tuple(chunks), **form))
    group.attrs["multiscales"] = [{"version": "0.4", "axes": [axes[axis] for axis in kept], "datasets": datasets}]
    return levels


def _blocks(array: Any) -> Iterator[tuple[slice, ...]]:
    """The pieces that are each one file."""
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    return product(*([slice(at, min(at + step, size)) for at in range(0, size, step)] for size, step in sizes))


def _reduced(fine: Any, shape: tuple[int, ...], block: tuple[slice, ...], nodata: float | None) -> Array:
    """A block of a coarser level, from the samples that are not missing."""
    edges = []
    for before, after, span in zip(fine.shape, shape, block, strict=True):
        factor, cells = max(round(before / after), 1), np.arange(span.start, span.stop + 1)
        whole = after in (before // factor, -(-before // factor))
        edges.append(np.minimum(cells * factor, before) if whole else -(-cells * before // after))
    values = fine[tuple(slice(int(edge[0]), int(edge[-1])) for edge in edges)]
    counts = np.isfinite(values) & (values != nodata)
    sums = np.where(counts, values, 0)
    for axis, edge in enumerate(edges):
        sums = np.add.reduceat(sums, edge[:-1] - edge[0], axis, np.result_type(values, float))
        counts = np.add.reduceat(counts, edge[:-1] - edge[0], axis, int)
    means = np.where(counts, sums / np.maximum(counts, 1), np.nan if nodata is None else nodata)
    return (np.rint(means) if values.dtype.kind in "iu" else means).astype(values.dtype)
