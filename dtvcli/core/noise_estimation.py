"""Finds the noise in an image from the 8×8 cosine transforms of its quietest blocks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvcli.core.arrays import Array, Plane
from dtvcli.core.noise import Curve, Noise

_COSINES = np.cos(np.pi / 8 * np.outer(np.arange(8), np.arange(8) + 0.5)) / np.array([8**0.5] + [2] * 7)[:, None]
_TRANSFORM = np.kron(_COSINES, _COSINES).T.astype(np.float32)
_DOWN, _ACROSS = np.indices((8, 8)).reshape(2, -1)
_ORDER = _DOWN + _ACROSS
_HALVES = (_DOWN + _ACROSS // 2) % 2 == 0, (_DOWN + _ACROSS // 2) % 2 == 1
FEWEST_BLOCKS = 6


class Blocks(NamedTuple):
    """The transforms of one channel's blocks, and which of them hold noise at all, or a clipped pixel."""

    spectra: Array
    alive: Array
    clipped: Array


class Bins(NamedTuple):
    """For each range of brightness: its level, the power at each frequency in its quiet blocks, and their number."""

    levels: Array
    powers: Array
    counts: Array


def estimate(samples: Sequence[Plane], kind: str = "auto", sigma: float | None = None) -> Noise:
    """The noise model of an image. A `kind` of white or poisson, or a `sigma`, overrides what would be found."""
    if sigma is not None and (kind != "poisson" or not sigma):
        return Noise.plain(samples, sigma)
    rough = Noise.plain(samples)
    values = [rough.centred(sample) for sample in samples]
    channels = [_blocks([sample[channel] for sample in values]) for channel in range(len(rough.levels))]
    live = [blocks for blocks in channels if blocks.alive.sum() >= FEWEST_BLOCKS]
    if not live:
        small = len(channels[0].alive) < FEWEST_BLOCKS or any(np.isnan(sample).any() for sample in values)
        return Noise.plain(samples, sigma or (rough.unit * _from_differences(values) if small else 0.0))

    everything = [_bins(blocks.spectra[blocks.alive]) for blocks in live]
    whole = [_unclipped(blocks) for blocks in live]
    unclipped = [
        bins if len(part) == blocks.alive.sum() else _bins(part)
        for bins, part, blocks in zip(everything, whole, live, strict=True)
    ]
    correlated = kind != "white" and _is_correlated(unclipped, whole)
    varies = kind == "poisson" or (kind == "auto" and any(_varies(bins, correlated) for bins in unclipped))
    fits = iter([_fit(bins, correlated, kind) for bins in everything] if varies else [])
    flat = iter(_typical(bins, correlated) for bins in (everything if varies else unclipped))
    variances = np.array([next(flat) if blocks.alive.sum() >= FEWEST_BLOCKS else 0 for blocks in channels])
    typical = float(np.sqrt(variances[variances > 0].mean())) if variances.any() else 0.0
    if typical < 1e-5:
        return Noise.plain(samples, sigma or 0.0)

    noise = Noise.plain(samples, sigma or typical * rough.unit)
    found: dict[str, object] = {}
    if len(channels) > 1:
        found["channel_sigmas"] = (np.sqrt(variances) * noise.unit / typical).tolist()
    spreads = np.where(variances > 0, np.sqrt(variances), typical)
    spectra = np.stack([blocks.spectra for blocks in channels])
    if varies:
        level = Curve(np.array([-1.0, 1.0]), np.full(2, typical**2)), True
        fitted = [next(fits) if blocks.alive.sum() >= FEWEST_BLOCKS else level for blocks in channels]
        curves = [Curve(curve.levels * rough.unit / noise.unit, curve.variances / typical**2) for curve, _ in fitted]
        found["curves"] = [_listed(*pair, noise.unit) for pair in zip(curves, noise.levels, strict=True)]
        noise = replace(noise, kind="poisson" if all(line for _, line in fitted) else "signal-dependent", curves=curves)
        spectra /= np.sqrt([np.interp(s[:, :1] / 8, *curve) for s, (curve, _) in zip(spectra, fitted, strict=True)])
    elif kind == "auto" and spreads.max() > 1.15 * spreads.min():
        noise = replace(noise, basis=np.diag(typical / spreads))
        spectra /= spreads[:, None, None]
    else:
        spectra /= typical
    noise = replace(noise, found=found)
    alive = np.logical_or.reduce([blocks.alive for blocks in channels]) & np.isfinite(spectra[..., 0]).all(axis=0)
    return _with_spectra(noise, spectra[:, alive]) if correlated and alive.sum() >= FEWEST_BLOCKS else noise


def white_sigma(samples: Sequence[Plane]) -> float:
    """The standard deviation of white noise on a blurred image, whose highest frequencies hold little else."""
    rough = Noise.plain(samples)
    values = [rough.centred(sample) for sample in samples]
    blocks = _blocks([channel for sample in values for channel in sample])
    if blocks.alive.sum() < FEWEST_BLOCKS:
        return rough.unit * _from_differences(values)
    bins = _bins(_unclipped(blocks))
    return rough.unit * float(np.exp(np.average(np.log(_band(bins.powers, 10, 14)), weights=bins.counts) / 2))


def decorrelated(noise: Noise, samples: Sequence[Plane], given: bool) -> Noise:
    """`noise` with a basis whose first channel holds most of the structure, as luminance does.

    Unless the noise was `given`, each new channel's is measured again, since that of a camera's colours is not
    independent.
    """
    if len(noise.levels) == 1 or noise.correlations:
        return noise
    values = [noise.encode(sample) for sample in samples]
    channels = [_blocks([sample[channel] for sample in values]) for channel in range(len(noise.levels))]
    alive = np.logical_or.reduce([blocks.alive for blocks in channels])
    if alive.sum() < FEWEST_BLOCKS:
        return noise
    spectra = np.stack([blocks.spectra[alive] for blocks in channels])
    turn = _principal_axes(spectra)
    if not given:
        spreads = np.sqrt([_typical(_bins(channel), False) for channel in np.einsum("ij,jbf->ibf", turn, spectra)])
        turn = turn / spreads.clip(0.1, None)[:, None]
    return replace(noise, basis=turn if noise.basis is None else turn @ noise.basis)


def _blocks(images: Sequence[Array]) -> Blocks:
    stride = 8 if sum(image.size for image in images) > 150_000 else 4
    views = [sliding_window_view(image, (8, 8))[::stride, ::stride] for image in images if min(image.shape) >= 8]
    pixels = np.concatenate([view.reshape(-1, 64) for view in views] or [np.empty((0, 64), np.float32)])
    # In small products, which the linear algebra library does without waking its own threads.
    spectra = (np.pad(pixels, [(0, -len(pixels) % 32), (0, 0)]).reshape(-1, 32, 64) @ _TRANSFORM).reshape(-1, 64)
    low, high = pixels.min(axis=1), pixels.max(axis=1)
    alive = high > low
    clipped = (low == np.min(low[alive], initial=np.inf)) | (high == np.max(high[alive], initial=-np.inf))
    some = np.flatnonzero(alive)[:: max(1, int(alive.sum()) // 64)]
    if np.count_nonzero(np.diff(np.sort(pixels[some], axis=None))) < 40:
        clipped[:] = False  # a few photons: zero is a count like any other
    if some.size and np.mean(np.diff(pixels[some]) == 0) > 0.6:
        power = np.median(spectra[some] ** 2, axis=0)
        alive &= _band(power, 1, 2) < 8 * _band(power, 9, 14)  # else it is a drawing, all flat but for its edges
    return Blocks(spectra[: len(pixels)], alive, clipped)


def _unclipped(blocks: Blocks) -> Array:
    kept = blocks.alive & ~blocks.clipped
    return blocks.spectra[kept if kept.sum() >= max(FEWEST_BLOCKS, blocks.alive.sum() / 12) else blocks.alive]


def _bins(spectra: Array) -> Bins:
    """Ranges of brightness that are neither sparse nor wide."""
    spectra = spectra[np.argsort(spectra[:, 0])]
    means, count = spectra[:, 0] / 8, len(spectra)
    position = np.arange(count) / count + (means - means[0]) / (means[-1] - means[0] + 1e-20)
    edges = [0]
    for edge in np.searchsorted(position, np.linspace(0, 2, 13)[1:-1]):
        if min(edge - edges[-1], count - edge) >= 80:
            edges.append(int(edge))
    parts = [_quiet(spectra[first:last]) for first, last in pairwise([*edges, count])]
    return Bins(*map(np.array, zip(*parts, strict=True)))


def _quiet(spectra: Array) -> tuple[float, Array, int]:
    """Each half of the frequencies chooses the blocks in which the other is measured, so the choice adds no bias."""
    power, result, level = spectra * spectra, np.empty(64), 0.0
    count = max(len(power) // 4, min(len(power), 16))
    for half in _HALVES:
        busy = power[:, ~half & (_ORDER > 0) & (_ORDER <= 6)].sum(axis=1)
        chosen = np.argpartition(busy, count - 1)[:count]
        result[half], level = power[chosen].mean(axis=0)[half], level + float(spectra[chosen, 0].mean()) / 16
    return level, result + 1e-20, count


def _band(powers: Array, first: int, last: int) -> Array:
    return powers[..., (first <= _ORDER) & (last >= _ORDER)].mean(axis=-1)


def _middle(powers: Array) -> Array:
    """The power at middle frequencies. Noise is much the same in all directions, so the weakest of three caps it."""
    middle = (_ORDER >= 3) & (_ORDER <= 4)
    sectors = middle & (_DOWN == 0), middle & (_ACROSS == 0), middle & (_DOWN * _ACROSS > 0)
    weakest = np.min([powers[..., sector].mean(axis=-1) for sector in sectors], axis=0)
    return np.minimum(_band(powers, 3, 4), 1.6 * weakest)


def _variances(powers: Array, correlated: bool) -> Array:
    if correlated:
        return _middle(powers)
    # Texture fades towards the highest frequencies, where white noise does not: take off what is left of it.
    high, below = _band(powers, 10, 14), np.median(powers[..., (_ORDER == 7) | (_ORDER == 8)], axis=-1)
    return high - np.clip(0.7 * (below - 1.2 * high), 0, 0.4 * high)


def _typical(bins: Bins, correlated: bool) -> float:
    """The mean variance; where it should be the same in every bin, a mean that one busy bin cannot raise."""
    variances = _variances(bins.powers, correlated)
    if not correlated and _varies(bins, correlated):
        return float(np.average(variances, weights=bins.counts))
    return float(np.exp(np.average(np.log(variances), weights=bins.counts)))


def _is_correlated(channels: Sequence[Bins], spectra: Sequence[Array]) -> bool:
    """Tell correlated noise from fine texture, which must be left alone.

    The noise's spectrum is nearly level at low frequencies and then falls, where a texture's falls from the start. And
    at some brightness the quieter blocks of noise all have much the same energy, where those of a texture differ.
    """
    powers, counts = (np.concatenate([bins[part] for bins in channels]) for part in (1, 2))
    early, late = np.log(_band(powers, 1, 2) / _middle(powers)), np.log(_middle(powers) / _band(powers, 9, 14))
    flat = early <= np.median(early)
    early, late = (np.average(fall[flat], weights=counts[flat]) for fall in (early, late))
    if counts.sum() < 32 or late < 0.5 or early > 0.48 * late:
        return False
    scatter = []
    for blocks in spectra:
        energies = _band(blocks[np.argsort(blocks[:, 0])] ** 2, 3, 6) + 1e-20
        for alike in np.array_split(energies, np.clip(len(energies) // 300, 1, 6)):
            scatter.append(np.diff(np.log(np.quantile(alike, [0.03, 0.3])))[0])
    return bool(min(scatter) < 0.68 + 0.04 * max(late - 4, 0))


def _varies(bins: Bins, correlated: bool) -> bool:
    """Whether the variance differs between brightnesses by more than chance and texture would make it."""
    logs = np.log(_variances(bins.powers, correlated))
    doubt = 1.5 / np.sqrt(bins.counts)
    texture = 0 if correlated else np.log(_band(bins.powers, 5, 8) / _band(bins.powers, 9, 14)).clip(0)
    return bool((logs - doubt - texture).max() - (logs + doubt).min() > 0.2)


def _fit(bins: Bins, correlated: bool, kind: str) -> tuple[Curve, bool]:
    """The variance at each brightness, and whether that is a straight line, as it is for counted photons."""
    levels, variances = bins.levels, _variances(bins.powers, correlated)
    reach = max(np.ptp(levels), 4 * np.sqrt(variances.max()))
    slope, offset = 0.0, variances[0]
    if len(levels) > 1 and np.ptp(levels) > 0:
        slope, offset = np.polyfit(levels, variances, 1, w=np.sqrt(bins.counts) / variances)
    straight = slope > 0 and np.average(np.abs((slope * levels + offset) / variances - 1), weights=bins.counts) < 0.12
    if straight or kind == "poisson":
        slope = max(slope, 1e-6 * variances.min() / reach)
        # Anscombe's 3/8 keeps the transform's slope finite at zero photons.
        least = max(0.375 * slope**2, 0.25 * variances.min())
        start = max((least - offset) / slope, levels[0] - reach)
        levels = start + (levels[-1] + 4 * reach - start) * np.linspace(0, 1, 9) ** 3
        return Curve(levels, np.maximum(slope * levels + offset, least)), True
    logs = np.log(variances)
    logs[1:-1] = (logs[:-2] + 2 * logs[1:-1] + logs[2:]) / 4
    variances = np.maximum(np.exp(logs), 1e-3 * variances.max())
    rising = len(levels) > 1 and variances[-1] >= variances.max() and slope > 0
    levels = np.maximum.accumulate(levels) + 1e-6 * reach * np.arange(len(levels))
    return Curve(
        np.append(levels, levels[-1] + reach), np.append(variances, variances[-1] + rising * slope * reach)
    ), False


def _listed(curve: Curve, level: float, unit: float) -> list[list[float]]:
    return np.column_stack([level + unit * curve.levels, unit * np.sqrt(curve.variances)]).tolist()


def _principal_axes(spectra: Array) -> Array:
    structure = spectra[..., (_ORDER > 0) & (_ORDER <= 4)].astype(float)
    return np.linalg.eigh(np.einsum("ibf,jbf->ij", structure, structure))[1].T[::-1].astype(np.float32)


def _with_spectra(noise: Noise, spectra: Array) -> Noise:
    """Add the colour basis, and each of its channels' autocorrelation, from blocks of stabilised noise."""
    turn = _principal_axes(spectra)
    spreads, correlations = [], []
    for index, channel in enumerate(np.einsum("ij,jbf->ibf", turn, spectra)):
        power = _quiet(channel)[1]
        level = _middle(power)
        if index:  # chrominance is smooth, so its lowest frequencies show the blotches that cameras leave in it
            level = max(level, TUNE[0] * min(power[1], power[8]))
            power = np.minimum(power, TUNE[1] * level)
        else:  # the picture hides the lowest frequencies: carry the slope on to them, flattening
            rise = max(level / _band(power, 5, 6), 1)
            power = np.minimum(power, np.where(_ORDER <= 2, rise ** (TUNE[2] * (1 - 0.27 * _ORDER)), 2) * level)
        power[0] = power[[1, 8]].max()
        spreads.append(max(float(np.sqrt(level)), 0.05))
        folded = np.minimum(np.minimum(np.arange(16), 16 - np.arange(16)), 7)
        grid = power.reshape(8, 8)[np.ix_(folded, folded)] / spreads[-1] ** 2
        correlations.append(np.fft.fftshift(np.fft.ifft2(grid).real)[1:, 1:])
    turn = turn / np.array(spreads)[:, None]
    return replace(noise, basis=turn if noise.basis is None else turn @ noise.basis, correlations=correlations)


def _from_differences(values: Sequence[Array]) -> float:
    """For images with no room for blocks: the median second difference along the longer side."""
    bends = np.concatenate([np.diff(sample, 2, 1 + int(np.argmax(sample.shape[1:]))).ravel() for sample in values])
    bends = bends[np.isfinite(bends)]
    return float(np.median(np.abs(bends))) / (0.6745 * 6**0.5) if bends.size >= 4 else 0.0


TUNE = [1.5, 2, 1]
