"""Nine measures of how far an image is from a reference, summed tile by tile so that any size fits in memory."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf, isnan, log10, nan, prod
from typing import Any, NamedTuple

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.grid import Box, Reader, Shape, Tile, extent, tiles
from dtvcli.core.metrics import similarity, vsnr
from dtvcli.metric_names import HIGHER_IS_BETTER

SIDE = 768
HALO = 6
"""Covers half of SSIM's window."""
SWAMPED = 1000
"""An RMS error of so many data ranges is a fill value or a fault. The metrics that ignore an offset cannot judge it."""
BYTES_PER_SAMPLE, BYTES_PER_LUMA = 150, 90
"""Measured peaks, for a sample of a tile and for a pixel of its luma."""
RED, BLUE = 0.299, 0.114
"""Their shares of the luma in ITU-R BT.601."""
_UNDEFINED = {
    "snr": "the reference is all zero",
    "nae": "the reference is all zero",
    "ssim": "no whole 11×11 window fits",
    "lmse": "the reference has no curvature, or no inner pixels",
    "msvd": "no whole 8×8 block fits",
    "vsnr": "it needs a whole image of at least 32×32 pixels, a reference with some contrast, and one scale for both",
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
    scored: float
    """The share of all samples that the metrics cover."""
    missing: float
    """The share of those that should count which only the image lacks."""
    warnings: tuple[str, ...] = ()
    planes: tuple["Comparison", ...] = ()


def lacking(share: float) -> str:
    """What to say of an image that lacks a share of its reference's samples."""
    return f"{100 * share:.3g}% of the reference's samples are missing from the image, and were not scored"


def memory(height: int, width: int, channels: int, side: int) -> int:
    """The bytes that `compare` needs."""

    def pixels(outer: int) -> int:
        return min(outer, height) * min(outer, width)

    samples = pixels(side + 2 * HALO) * channels * BYTES_PER_SAMPLE
    return max(samples, pixels(max(side, vsnr.REACH) + 2 * vsnr.REACH) * BYTES_PER_LUMA)


def compare(
    pairs: Sequence[Pair], shape: Shape, names: Sequence[str], data_range: float | None, side: int = SIDE
) -> Comparison:
    """Score planes that are read a tile at a time; `side` is a multiple of 32."""
    low, high, means = inf, -inf, []
    for pair in pairs:
        total = 0.0
        for tile in tiles(shape, side):
            values = _real(pair.reference(tile.outer))
            known = values[np.isfinite(values)]
            low, high = min(low, float(known.min(initial=inf))), max(high, float(known.max(initial=-inf)))
            total += float(_luma(values).sum(dtype=float, where=np.isfinite(values).all(0)))
        means.append(total / prod(shape))
    spans = data_range is None and not (low >= 0 and high <= 1) and high > low
    black, data_range = (low, high - low) if spans else (0.0, data_range or max(1.0, abs(high) if high == low else 0))

    whole, planes = _Sums(names, black, data_range), []
    for pair, mean in zip(pairs, means, strict=True):
        part = _Sums(names, black, data_range)
        with np.errstate(over="ignore", invalid="ignore"):
            for tile in tiles(shape, side, HALO):
                part.add_samples(pair, tile)
            for distances in part.add_lumas(pair, shape, side, mean):
                whole.distances.add(distances)
        planes.append(part.scores())
        for key, value in part.totals.items():
            whole.totals[key] += value
    found, totals, remarks = whole.scores(), whole.totals, []
    if totals["unknown"]:
        remarks.append(f"{totals['unknown']:.0f} NaN or infinite samples were left out")
    if found.missing:
        remarks.append(lacking(found.missing))
    if 0 < high - low < data_range / 4:
        remarks.append(
            f"the reference fills {(high - low) / data_range:.1%} of the data range, which inflates PSNR and SSIM; "
            "give the true range with --data-range"
        )
    return replace(found, warnings=tuple(remarks), planes=tuple(planes) if len(planes) > 1 else ())


def _read(pair: Pair, box: Box) -> tuple[Array, Array, Array, Array]:
    """Both sides in double precision, with NaN in both wherever either does not count.

    Then, within the mask, the samples that the reference has and those that it lacks.
    """
    sides = [pair.reference(box), pair.image(box)]
    if not all(map(np.iscomplexobj, sides)):
        sides = [_real(side) for side in sides]
    known, chosen = np.isfinite(sides[0]), pair.mask(box) != 0 if pair.mask else True
    counts = known & chosen & np.isfinite(sides[1])
    first, second = (np.where(counts, side.astype(np.result_type(side, float)), np.nan) for side in sides)
    return first, second, known & chosen, ~known & chosen


def _real(values: Array) -> Array:
    return np.abs(values) if np.iscomplexobj(values) else values


def _luma(values: Array) -> Array:
    if len(values) != 3:
        return values.mean(axis=0)
    red, green, blue = values
    with np.errstate(invalid="ignore"):
        return green + RED * (red - green) + BLUE * (blue - green)


class _Sums:
    """What tiles add up to: one plane's, or all planes'."""

    def __init__(self, names: Sequence[str], black: float, data_range: float) -> None:
        self._names, self._black, self._range = names, black, data_range
        self.totals: defaultdict[str, Any] = defaultdict(float)
        self.distances = similarity.Spread()

    def add_samples(self, pair: Pair, tile: Tile) -> None:
        """For the metrics that look at every channel."""
        reference, image, wanted, unknown = _read(pair, tile.outer)
        inner = slice(None), *tile.inner
        size, error = np.abs(reference[inner]), np.abs(reference[inner] - image[inner])
        parts = {"samples": error.size, "wanted": wanted[inner], "unknown": unknown[inner], "count": ~np.isnan(error)}
        parts |= {"error": error, "size": size, "error²": error**2, "size²": size**2}
        if "lmse" in self._names:
            for key, values in (("bend²", reference), ("bend error²", reference - image)):
                parts[key] = np.abs(similarity.laplacian(values)[inner]) ** 2
        if "ssim" in self._names:
            reference, image = _real(reference), _real(image)
            maps = parallel.each(
                lambda k: similarity.ssim_map(reference[k], image[k], self._range)[tile.inner], range(len(image))
            )
            parts |= {"ssim": np.array(maps), "windows": ~np.isnan(maps)}
        for key, part in parts.items():
            self.totals[key] += float(np.nansum(part))

    def add_lumas(self, pair: Pair, shape: Shape, side: int, mean: float) -> Iterator[Array]:
        """For those that look at the luma, once a plane's samples are in. Yields each tile's distances for M-SVD."""
        totals, mean = self.totals, self._grey(mean)
        seen = "vsnr" in self._names and totals["count"] == totals["samples"] and totals["error²"] < inf
        moments, saturated, outer = [], 0, max(side, vsnr.REACH)
        for tile in tiles(shape, outer, vsnr.REACH * seen) if seen or "msvd" in self._names else ():
            first, second = self._lumas(pair, tile.outer, side * side)
            inner = tile.inner
            if "msvd" in self._names:
                self.distances.add(distances := similarity.singular_distances(first[inner], second[inner]))
                yield distances
            if seen:
                # Rounding first undoes the error of a float32 scale, which could tip a value that lies on a half.
                distortion = np.floor(np.round(second - first, 3) + round(mean, 4) + 0.5)
                saturated += int(np.sum((distortion[inner] < 0) | (distortion[inner] > 255)))
                sides = first, distortion.clip(0, 255)
                moments.append(parallel.each(partial(vsnr.moments, inner=inner), sides))
        score = vsnr.vsnr(mean, *np.sum(moments, axis=0)) if seen else nan
        if score == inf and saturated > prod(shape) / 2:  # flat only because it is off the display's scale
            score = nan
        if score != inf:
            totals["vsnr"], totals["visible"] = score, 1

    def _lumas(self, pair: Pair, box: Box, pixels: int) -> Array:
        """Both sides' lumas, read so many `pixels` at a time, since there may be hundreds of channels."""
        (rows, columns), lumas = box, np.empty((2, *extent(box)))
        step = max(1, pixels // lumas.shape[2])
        for top in range(rows.start, rows.stop, step):
            for luma, side in zip(lumas, _read(pair, (slice(top, min(top + step, rows.stop)), columns)), strict=False):
                luma[top - rows.start :][:step] = self._grey(_luma(_real(side)))
        return lumas

    def _grey(self, luma: Any) -> Any:
        return (luma - self._black) * 255 / self._range

    def scores(self) -> Comparison:
        """The metrics of all that was added."""
        totals = self.totals
        same = totals["count"] > 0 and totals["error"] == 0

        def ratio(top: str, bottom: str) -> float:
            return totals[top] / totals[bottom] if totals[bottom] else 0.0 if same and top != "ssim" else nan

        def decibels(value: float) -> float:
            return inf if same else -10 * log10(value) if 0 < value < inf else nan

        mse = ratio("error²", "count")
        found = {
            "mse": mse,
            "rmse": mse**0.5,
            "psnr": decibels(mse / self._range / self._range),
            "snr": decibels(ratio("error²", "size²")),
            "ssim": ratio("ssim", "windows"),
            "lmse": ratio("bend error²", "bend²"),
            "nae": ratio("error", "size"),
            "vsnr": inf if same or not totals["visible"] else totals["vsnr"] / totals["visible"],
            "msvd": self.distances.mean,
        }
        if mse == inf:  # the other sums would have passed over what overflowed
            found = {name: nan if HIGHER_IS_BETTER[name] else inf for name in found}
        elif mse**0.5 > SWAMPED * self._range:
            found |= dict.fromkeys(("lmse", "msvd", "vsnr"), nan)
        notes = {}
        for name in self._names:
            if found[name] == inf and HIGHER_IS_BETTER[name]:
                notes[name] = "infinite: the images are the same" if same else "infinite: the distortion is invisible"
            elif found[name] == inf:
                notes[name] = "infinite: the error overflows"
            elif isnan(found[name]):
                cause = "overflow" if mse**0.5 > SWAMPED * self._range else _UNDEFINED.get(name, "overflow")
                notes[name] = f"undefined: {cause if totals['count'] else 'no pixel counts'}"
        missing = (totals["wanted"] - totals["count"]) / (totals["wanted"] or 1)
        chosen = {name: found[name] for name in self._names}
        return Comparison(chosen, notes, self._range, totals["count"] / totals["samples"], missing)
