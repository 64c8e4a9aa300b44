"""Nine measures of how far an image is from a reference, summed tile by tile so that any size fits in memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf, log10, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core import parallel, similarity, vsnr
from dtvcli.core.arrays import Array, as_planes
from dtvcli.core.tiling import Reader, Tile, tiles
from dtvcli.errors import DataError
from dtvcli.metric_names import checked_metrics

SIDE = 768
BYTES_PER_SAMPLE = 150
_UNDEFINED = {
    "snr": "the reference is all zero",
    "nae": "the reference is all zero",
    "ssim": "no whole 11×11 window fits",
    "lmse": "the reference has no curvature, or no inner pixels",
    "msvd": "no whole 8×8 block fits",
    "vsnr": "it needs a whole image of at least 32×32 pixels, and a reference with some contrast",
}


class Pair(NamedTuple):
    """One plane of the reference and of the image, and perhaps which of its pixels count."""

    reference: Reader
    image: Reader
    mask: Reader | None = None


@dataclass(frozen=True)
class Comparison:
    """A perfect score may be infinite and an undefined one is NaN; `notes` says why."""

    metrics: dict[str, float]
    notes: dict[str, str]
    data_range: float
    warnings: tuple[str, ...] = ()
    planes: tuple["Comparison", ...] = ()


def evaluate(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    metrics: str | Iterable[str] | None = None,
    data_range: Auto = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> dict[str, float]:
    """Score `image` against `reference`. A perfect score may be infinite, and an undefined one is NaN.

    Parameters
    ----------
    metrics
        Some of mse, rmse, psnr, snr, ssim, lmse, nae, vsnr and msvd; by default all.
    data_range
        By default 1 for integer types and for floats from 0 to 1, else the reference's span.
    mask
        Only where this is not zero counts. Nor do pixels that are NaN or infinite on either side.
    """
    names, data_range = checked_metrics(metrics), checks.positive("data_range", data_range)
    first, second = (as_planes(array, channel_axis) for array in (reference, image))
    if first.shape != second.shape:
        raise DataError(f"the image has shape {np.shape(image)}, but the reference has {np.shape(reference)}")
    height, width = first.shape[-3:-1]
    if mask is not None and np.shape(mask) != (height, width):
        raise DataError(f"the mask has shape {np.shape(mask)}, but the image has {(height, width)}")

    def reader(plane: Array) -> Reader:
        return lambda rows, columns: plane[rows, columns]

    counted = None if mask is None else reader(np.asarray(mask)[..., None])
    pairs = [Pair(reader(first[at]), reader(second[at]), counted) for at in np.ndindex(first.shape[:-3])]
    return compare(pairs, height, width, names, data_range).metrics


def compare(
    pairs: Sequence[Pair], height: int, width: int, names: Sequence[str], data_range: float | None, side: int = SIDE
) -> Comparison:
    """Score planes that are read a tile at a time; `side` is a multiple of 32."""

    def pieces(pair: Pair, halo: int) -> Iterator[tuple[Tile, Array, Array]]:
        return ((tile, *_read(pair, tile)) for tile in tiles(height, width, side, side, halo))

    low, high, means, skipped = inf, -inf, [], 0
    for pair in pairs:
        total = count = 0.0
        for tile in tiles(height, width, side, side, 0):
            values = _real(pair.reference(*tile.outer))
            known = values[np.isfinite(values)]
            low, high = min(low, float(known.min(initial=inf))), max(high, float(known.max(initial=-inf)))
            total, count = (
                total + float(_luma(values).sum(dtype=float, where=np.isfinite(values).all(2))),
                count + values[..., 0].size,
            )
        means.append(total / count)
    spans = data_range is None and not (low >= 0 and high <= 1) and high > low
    black, data_range = (low, high - low) if spans else (0.0, data_range or max(1.0, abs(high) if high == low else 0))

    sums = []
    for pair, mean in zip(pairs, means, strict=True):
        sums.append(_Sums(names, black, data_range, mean))
        for piece in pieces(pair, vsnr.REACH if "vsnr" in names else 32):
            sums[-1].add(*piece)
        skipped += sums[-1].missing if pair.mask is None else 0
    planes = tuple(_scores([part], names, data_range) for part in sums)
    warnings = [f"{skipped} NaN or infinite samples were left out"] if skipped else []
    if 0 < high - low < data_range / 4:
        warnings.append(
            f"the reference fills {(high - low) / data_range:.1%} of the data range, which inflates PSNR and SSIM; "
            "give the true range with --data-range"
        )
    return replace(_scores(sums, names, data_range), warnings=tuple(warnings), planes=planes if len(planes) > 1 else ())


def _read(pair: Pair, tile: Tile) -> tuple[Array, Array]:
    """Both sides in double precision, with NaN in both wherever either does not count."""
    sides = [pair.reference(*tile.outer), pair.image(*tile.outer)]
    if not all(map(np.iscomplexobj, sides)):
        sides = [_real(side) for side in sides]
    counts = np.isfinite(sides[0]) & np.isfinite(sides[1])
    if pair.mask:
        counts &= pair.mask(*tile.outer) != 0
    first, second = (np.where(counts, side.astype(np.result_type(side, float)), np.nan) for side in sides)
    return first, second


def _real(values: Array) -> Array:
    return np.abs(values) if np.iscomplexobj(values) else values


def _luma(values: Array) -> Array:
    if values.shape[2] != 3:
        return values.mean(axis=2)
    red, green, blue = np.moveaxis(values, 2, 0)
    with np.errstate(invalid="ignore"):
        return green + 0.299 * (red - green) + 0.114 * (blue - green)


class _Sums:
    """What one plane's tiles add up to."""

    def __init__(self, names: Sequence[str], black: float, data_range: float, mean: float) -> None:
        self._names, self._black, self._range = names, black, data_range
        self.mean = (mean - black) * 255 / data_range
        self.totals: defaultdict[str, Any] = defaultdict(float)
        self.distances: list[Array] = []
        self.missing = 0

    def add(self, tile: Tile, reference: Array, image: Array) -> None:
        inner, totals = tile.inner, self.totals
        size, error = np.abs(reference[inner]), np.abs(reference[inner] - image[inner])
        self.missing += int(np.isnan(error).sum())
        parts = {"count": ~np.isnan(error), "error": error, "size": size, "error²": error**2, "size²": size**2}
        if "lmse" in self._names:
            for key, values in (("bend²", reference), ("bend error²", reference - image)):
                parts[key] = np.abs(similarity.laplacian(values)[inner]) ** 2
        reference, image = _real(reference), _real(image)
        if "ssim" in self._names:
            channels = range(image.shape[2])
            maps = parallel.each(
                lambda k: similarity.ssim_map(reference[..., k], image[..., k], self._range)[inner], channels
            )
            parts |= {"ssim": np.array(maps), "windows": ~np.isnan(maps)}
        for key, values in parts.items():
            totals[key] += float(np.nansum(values))
        first, second = ((_luma(side) - self._black) * 255 / self._range for side in (reference, image))
        if "msvd" in self._names:
            self.distances.append(similarity.singular_distances(first[inner], second[inner]))
        if "vsnr" in self._names and not self.missing:
            # Rounding first undoes the error of a float32 scale, which could tip a value that lies on a half.
            distortion = np.floor(np.round(second - first, 3) + round(self.mean, 4) + 0.5).clip(0, 255)
            totals["moments"] += np.array(parallel.each(lambda side: vsnr.moments(side, inner), (first, distortion)))


def _scores(parts: Sequence[_Sums], names: Sequence[str], data_range: float) -> Comparison:
    def total(key: str) -> float:
        return sum(part.totals[key] for part in parts)

    def ratio(top: str, bottom: str) -> float:
        return total(top) / total(bottom) if total(bottom) else 0.0 if same and top != "ssim" else nan

    def decibels(value: float) -> float:
        return inf if same else -10 * log10(value) if 0 < value < inf else nan

    same = total("count") > 0 and total("error") == 0
    mse = ratio("error²", "count")
    found = {
        "mse": mse,
        "rmse": mse**0.5,
        "psnr": decibels(mse / data_range / data_range),
        "snr": decibels(ratio("error²", "size²")),
        "ssim": ratio("ssim", "windows"),
        "lmse": ratio("bend error²", "bend²"),
        "nae": ratio("error", "size"),
    }
    if "msvd" in names:
        distances = np.concatenate([values for part in parts for values in part.distances])
        found["msvd"] = float(np.abs(distances - np.median(distances)).mean(dtype=float)) if distances.size else nan
    if "vsnr" in names:
        each = [nan if part.missing else vsnr.vsnr(part.mean, *part.totals["moments"]) for part in parts]
        visible = [value for value in each if value != inf]
        found["vsnr"] = inf if same or not visible else sum(visible) / len(visible)
    notes = {}
    for name in names:
        if found[name] == inf:
            notes[name] = "infinite: the images are the same" if same else "infinite: the distortion is invisible"
        elif np.isnan(found[name]):
            notes[name] = f"undefined: {_UNDEFINED.get(name, 'overflow') if total('count') else 'no pixel counts'}"
    return Comparison({name: found[name] for name in names}, notes, data_range)
