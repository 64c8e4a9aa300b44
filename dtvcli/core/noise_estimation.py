"""Finds an image's noise: its size, how that changes with brightness and channel, and its correlation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtvcli.core.arrays import Array, Plane
from dtvcli.core.noise import Curve, Noise
from dtvcli.core.quiet_blocks import FEWEST, ORDER, Bins, Blocks, band, binned, median, middle, quiet

CAMERA = 1.25
"""Correlated colour noise has been through a camera's own smoothing, which leaves more of it beside edges than in the
quiet blocks where it is measured."""


def estimate(samples: Sequence[Plane], kind: str = "auto", sigma: float | None = None) -> Noise:
    """The noise model of an image. A `kind` of white or poisson, or a `sigma`, overrides what would be found."""
    if sigma is not None and (kind != "poisson" or not sigma):
        return Noise.plain(samples, sigma)
    rough = Noise.plain(samples)
    values = [rough.centred(sample) for sample in samples]
    channels = _channels(values)
    live = [blocks for blocks in channels if blocks.usable]
    if not live:
        few = np.isfinite(channels[0].spectra[:, 0]).sum() < FEWEST
        return rough.with_sigma(sigma or (rough.unit * _from_differences(values) if few else 0.0))
    correlated = kind != "white" and _is_correlated(live)
    varies = kind == "poisson" or (kind == "auto" and any(_varies(each.whole_bins, correlated) for each in live))
    measured = [(each.bins if varies else each.whole_bins) if each.usable else None for each in channels]
    variances = np.array([_typical(bins, correlated) if bins else 0 for bins in measured])
    typical = float(np.sqrt(variances.sum() / len(live)))
    if typical < 1e-5:
        return rough.with_sigma(sigma or 0.0)

    noise = rough.with_sigma(sigma or typical * rough.unit)
    if len(channels) > 1:
        noise = replace(noise, channel_sigmas=(np.sqrt(variances) * noise.unit / typical).tolist())
    spreads = np.where(variances > 0, np.sqrt(variances) / typical, 1)
    if varies:
        even = Curve(np.array([-1.0, 1.0]), np.full(2, typical**2)), True
        fits = [_fit(bins, correlated, kind) if bins else even for bins in measured]
        curves = [Curve(curve.levels * rough.unit / noise.unit, curve.variances / typical**2) for curve, _ in fits]
        noise = replace(noise, kind="poisson" if all(line for _, line in fits) else "signal-dependent", curves=curves)
    elif kind == "auto" and spreads.max() > 1.15 * spreads.min():
        noise = replace(noise, basis=np.diag(1 / spreads))
    return _with_correlations(noise, samples) if correlated else noise


def white_sigma(samples: Sequence[Plane]) -> float:
    """The standard deviation of white noise on a blurred image, whose highest frequencies hold little else."""
    rough = Noise.plain(samples)
    values = [rough.centred(sample) for sample in samples]
    blocks = Blocks.of([channel for sample in values for channel in sample])
    if not blocks.usable:
        return rough.unit * _from_differences(values)
    _, powers, counts = blocks.whole_bins
    return rough.unit * float(np.exp(np.average(np.log(band(powers, 10, 14)), weights=counts) / 2))


def decorrelated(noise: Noise, samples: Sequence[Plane], given: bool) -> Noise:
    """`noise` with a basis whose first channel holds most of the structure, as luminance does.

    Unless the noise was `given`, each new channel's is measured again, since that of a camera's colours is not
    independent.
    """
    if len(noise.levels) == 1 or noise.correlations or (found := _principal(noise, samples)) is None:
        return noise
    turn, spectra = found
    if given:
        # A grey picture stored as colour has the same noise in every channel, so all of it is in the first.
        copies = np.abs(spectra[1:]).max() < 1e-4 * np.abs(spectra[0]).max() and np.ptp(np.abs(turn[0])) < 1e-3
        return noise.mixed(turn / len(turn) ** 0.5 if copies else turn)
    spreads = np.sqrt([_typical(binned(channel), False) for channel in spectra])
    return noise.mixed(turn / spreads.clip(0.1, None)[:, None])


def _channels(values: Sequence[Array]) -> list[Blocks]:
    return [Blocks.of(images) for images in zip(*values, strict=True)]


def _principal(noise: Noise, samples: Sequence[Plane]) -> tuple[Array, Array] | None:
    """The principal axes of the structure's colours, and the blocks' transforms along each."""
    channels = _channels([noise.encode(sample) for sample in samples])
    alive = np.logical_or.reduce([blocks.alive for blocks in channels])
    if alive.sum() < FEWEST:
        return None
    spectra = np.stack([blocks.spectra[alive] for blocks in channels])
    structure = spectra[..., (ORDER > 0) & (ORDER <= 4)].astype(float)
    turn = np.linalg.eigh(np.einsum("ibf,jbf->ij", structure, structure))[1].T[::-1].astype(np.float32)
    return turn, np.einsum("ij,jbf->ibf", turn, spectra)


def _variances(powers: Array, correlated: bool) -> Array:
    if correlated:
        return middle(powers)
    # Texture fades towards the highest frequencies, where white noise does not: take off what is left of it.
    high, below = band(powers, 10, 14), median(powers[..., (ORDER == 7) | (ORDER == 8)])
    return high - np.clip(0.7 * (below - 1.2 * high), 0, 0.4 * high)


def _typical(bins: Bins, correlated: bool) -> float:
    """The mean variance; where it should be the same in every bin, a mean that one busy bin cannot raise."""
    variances = _variances(bins.powers, correlated)
    if not correlated and _varies(bins, correlated):
        return float(np.average(variances, weights=bins.counts))
    return float(np.exp(np.average(np.log(variances), weights=bins.counts)))


def _is_correlated(channels: Sequence[Blocks]) -> bool:
    """Tell correlated noise from fine texture, which must be left alone.

    The noise's spectrum is nearly level at low frequencies and then falls, where a texture's falls from the start. And
    at some brightness the quieter blocks of noise all have much the same energy, where those of a texture differ.
    """
    powers, counts = (np.concatenate([blocks.whole_bins[part] for blocks in channels]) for part in (1, 2))
    early, late = np.log(band(powers, 1, 2) / middle(powers)), np.log(middle(powers) / band(powers, 9, 14))
    flat = early <= median(early)
    early, late = (np.average(fall[flat], weights=counts[flat]) for fall in (early, late))
    if counts.sum() < 32 or late < 0.5 or early > 0.48 * late:
        return False
    scatter = []
    for blocks in channels:
        energies = band(blocks.whole[np.argsort(blocks.whole[:, 0])] ** 2, 3, 6) + 1e-20
        for alike in np.array_split(energies, np.clip(len(energies) // 300, 1, 6)):
            scatter.append(np.diff(np.log(np.quantile(alike, [0.03, 0.3])))[0])
    return bool(min(scatter) < 0.68 + 0.04 * max(late - 4, 0))


def _varies(bins: Bins, correlated: bool) -> bool:
    """Whether the variance differs between brightnesses by more than chance and texture would make it."""
    logs = np.log(_variances(bins.powers, correlated))
    doubt = 1.5 / np.sqrt(bins.counts)
    texture = 0 if correlated else np.log(band(bins.powers, 5, 8) / band(bins.powers, 9, 14)).clip(0)
    return bool((logs - doubt - texture).max() - (logs + doubt).min() > 0.2)


def _fit(bins: Bins, correlated: bool, kind: str) -> tuple[Curve, bool]:
    """The variance at each brightness, and whether that is a straight line, as it is for counted photons."""
    levels, variances = bins.levels, _variances(bins.powers, correlated)
    reach = max(np.ptp(levels), 4 * np.sqrt(variances.max()))
    slope, offset = 0.0, variances[0]
    if np.ptp(levels) > 0:
        weights = bins.counts / variances**2
        centre, mean = np.average([levels, variances], axis=1, weights=weights)
        slope = np.sum(weights * (levels - centre) * (variances - mean)) / np.sum(weights * (levels - centre) ** 2)
        offset = mean - max(slope, 0) * centre
    misfit = np.average(np.abs((slope * levels + offset) / variances - 1), weights=bins.counts)
    if (slope > 0 and misfit < 0.12) or kind == "poisson":
        slope = max(slope, 1e-6 * variances.min() / reach)
        # Anscombe's 3/8 keeps the transform's slope finite at zero photons.
        least = max(0.375 * slope**2, 0.25 * variances.min())
        start = np.clip((least - offset) / slope, levels[0] - reach, levels[-1])
        levels = start + (levels[-1] + 4 * reach - start) * np.linspace(0, 1, 9) ** 3
        return Curve(levels, np.maximum(slope * levels + offset, least)), True
    logs = np.log(variances)
    logs[1:-1] = (logs[:-2] + 2 * logs[1:-1] + logs[2:]) / 4
    variances = np.maximum(np.exp(logs), 1e-3 * variances.max())
    beyond = variances[-1] + (variances[-1] >= variances.max()) * max(slope, 0) * reach
    levels = np.maximum.accumulate(levels) + 1e-6 * reach * np.arange(len(levels))
    return Curve(np.append(levels, levels[-1] + reach), np.append(variances, beyond)), False


def _with_correlations(noise: Noise, samples: Sequence[Plane]) -> Noise:
    """Add the colour basis, and each of its channels' autocorrelation."""
    if (found := _principal(noise, samples)) is None:
        return noise
    spreads, correlations = [], []
    for index, channel in enumerate(found[1]):
        power = quiet(channel)[1]
        level = middle(power)
        if index:  # chrominance is smooth, so its lowest frequencies show the blotches that cameras leave in it
            level = max(level, 1.5 * min(power[1], power[8]))
            power = np.minimum(power, 2 * level)
        else:  # the picture hides the lowest frequencies: carry the slope on to them, flattening
            rise = max(level / band(power, 5, 6), 1)
            power = np.minimum(power, np.where(ORDER <= 2, rise ** (1 - 0.27 * ORDER), 2) * level)
        power[0] = power[[1, 8]].max()
        spreads.append(max(float(np.sqrt(level)), 0.05))
        folded = np.minimum(np.minimum(np.arange(16), 16 - np.arange(16)), 7)
        grid = power.reshape(8, 8)[np.ix_(folded, folded)] / spreads[-1] ** 2
        correlations.append(np.fft.fftshift(np.fft.ifft2(grid).real)[1:, 1:])
    margin = CAMERA if len(spreads) > 2 else 1
    return replace(noise.mixed(found[0] / (margin * np.array(spreads)[:, None])), correlations=correlations)


def _from_differences(values: Sequence[Array]) -> float:
    """For images with no room for blocks: the median second difference along the longer side."""
    bends = np.concatenate([np.diff(sample, 2, 1 + int(np.argmax(sample.shape[1:]))).ravel() for sample in values])
    bends = bends[np.isfinite(bends)]
    return float(median(np.abs(bends))) / (0.6745 * 6**0.5) if bends.size >= 4 else 0.0
