"""The refinement, which gives back the contrast and texture that a TV prior takes from a plane or a volume.

An empirical Wiener filter keeps P²/(P² + σ²) of each block-transform coefficient of the noisy image, P being a pilot's.
Here a few such stages follow one another, each the next one's pilot, and a perceptron of a few hundred fitted weights
takes the formula's place. ``fitting/fit_refinement.py`` makes the weights.
"""

import json
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dtvcli.core import kernels
from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.kernels.blocks import FEATURES, window
from dtvcli.learned.sharing import shared_out

Cascade: TypeAlias = Literal["normal", "high", "deblur", "mixture"]
Tables: TypeAlias = tuple[Array, Array, Array]
"""The precision, the bias and the layers, as the kernels take them."""
CONSTANTS = Path(__file__).with_name("constants")
STEP = 8
"""The largest stride in a volume. A brick that starts at a multiple of it has the cubes that the whole has."""
LEAST_POWER = 1e-5
"""The least power of the noise at any frequency, which keeps its reciprocal finite."""


class Stage(NamedTuple):
    """One pass over blocks of this `size`, which lie `stride` apart. The `weights` have a row for each condition."""

    size: int
    stride: int
    units: int
    weights: Array


def refine(
    noisy: Array,
    pilot: Array,
    correlation: Array,
    cascade: Cascade = "normal",
    guide: Array | None = None,
    progress: Progress = ignore,
    jpeg: bool = False,
) -> Array:
    """Return a better estimate than `pilot` of the plane or volume under `noisy`.

    `correlation` is the noise's autocorrelation, of odd size, scaled so that its power is near 1 at low frequencies.
    `guide` is the finished luminance, for a plane's chrominance. The "high" cascade is the "normal" one on blocks that
    lie half as far apart. With `jpeg`, the noise is a poor JPEG's blocks and ringing, which have weights of their own.
    """
    noisy, estimate = (np.ascontiguousarray(image, np.float32) for image in (noisy, pilot))
    stages, terms = load_stages(cascade, noisy.ndim, guide is not None, jpeg), conditions(correlation)
    for index, (size, stride, units, weights) in enumerate(stages):
        power = block_power(correlation, size, noisy.shape)
        first, later = np.split(np.einsum("t,tw->w", terms, weights), [units * (FEATURES + 3)])
        first = first.reshape(units, -1)
        bias = np.einsum("...i,ui->...u", by_frequency(power), first[:, FEATURES:], order="C")
        tables = 1 / power, bias, np.append(first[:, :FEATURES], later)
        result = np.zeros_like(noisy)
        if noisy.ndim == 2:
            call = partial(kernels.shrink, (noisy, estimate, guide), stride, *tables, result)
            work = parallel.bands(noisy.shape, call)
        else:
            work = _shrink_volume(noisy, estimate, stages[index], tables, result)
        for done in work:
            progress((index + done) / len(stages))
        estimate = result
    return estimate


def _shrink_volume(noisy: Array, pilot: Array, stage: Stage, tables: Tables, result: Array) -> Iterator[float]:
    """Fill `result`, which starts at zero, and yield progress."""
    trusted = np.zeros_like(result)
    starts = [np.arange(stage.stride - stage.size, length, stage.stride) for length in result.shape]
    yield from shared_out(starts, partial(kernels.shrink_cubes, noisy, pilot, *tables, result, trusted))
    result /= trusted
    result += pilot


def conditions(correlation: Array) -> Array:
    """Return the factors on a stage's rows of weights: 1, and the noise's grain.

    The grain is the root of one less the spectral flatness, from 0 for white noise to nearly 1. So the weights change
    smoothly with the noise, and never jump.
    """
    power = block_power(correlation, 8).astype(float)
    return np.sqrt([1, max(1 - np.exp(np.log(power).mean()) / power.mean(), 0)], dtype=np.float32)


def block_power(correlation: Array, size: int, shape: Sequence[int] | None = None) -> Array:
    """Return the expected power of a windowed block of noise at each frequency, halved along the first axis.

    In an image whose `shape` is thin beside a block, mirroring repeats the noise, which gathers at a few frequencies.
    """
    power, lags = correlation, np.arange(1 - size, size)
    overlap = np.correlate(window(size), window(size), "full")
    for axis, (length, side) in enumerate(zip(correlation.shape, shape or [size] * power.ndim, strict=True)):
        repeats = np.zeros(1, int) if 2 * side >= size else lags[(lags % (2 * side) == 0) | (lags % 2 == 1)]
        offsets = np.arange(length) - length // 2 + repeats[:, None]
        shared = np.interp(offsets, lags, overlap, 0, 0) / np.where(repeats % 2, side, 1)[:, None]
        turns = np.multiply.outer(np.arange(size if axis else size // 2 + 1), offsets) / size
        # A matrix product would wake BLAS's threads, which then spin on the cores that the kernels need.
        power = np.einsum("i...,fi->...f", power, np.sum(shared * np.exp(-2j * np.pi * turns), axis=1))
    return np.ascontiguousarray(np.maximum(power.real, LEAST_POWER), np.float32)


def by_frequency(power: Array) -> Array:
    """Return the perceptron's inputs that every block shares: the frequency, the noise's power there, and 1."""
    size, indices = power.shape[1], np.indices(power.shape)
    radius = np.sqrt(np.square(np.minimum(indices, size - indices)).sum(axis=0))
    return np.stack([np.log2(radius + 1) / 2, np.log2(power) / 4, np.ones_like(radius)], -1).astype(np.float32)


@cache
def load_stages(cascade: Cascade, ndim: int, guided: bool, jpeg: bool = False) -> list[Stage]:
    """Read a cascade's weights. In a volume, one cascade serves denoising, colour and deblurring alike."""
    if cascade == "high":
        return [stage._replace(stride=stage.stride // 2) for stage in load_stages("normal", ndim, guided, jpeg)]
    if ndim == 3:
        name = "volume_mixture" if cascade == "mixture" else "volume"
    elif jpeg:
        name = "jpeg_chroma" if guided else "jpeg"
    else:
        name = "chroma" if guided and cascade == "normal" else cascade
    records = json.loads(CONSTANTS.joinpath(f"{name}.json").read_bytes())
    return [Stage(**record | {"weights": np.array(record["weights"], np.float32)}) for record in records]
