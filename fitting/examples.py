"""Scenes under noise or blur, taken through dtvcli as far as the refinement, for fitting its weights.

A cascade is told the true noise, with random errors of the size that an estimate has. Under compression the
estimate errs in ways of its own, so there it is run, and the noise network must be fitted first.
"""

import io
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import contents
import corpus
import noises
import numpy as np
import phantoms
from contents import spread
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage, signal
from textures import TEXTURES

from dtvcli.analysis.noise.estimation import estimate
from dtvcli.core.base.grid import Quantisation, Stack
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.proximal import Proximal
from dtvcli.core.solvers.stopping import Stop
from dtvcli.learned import halving
from dtvcli.learned.cascade import refine
from dtvcli.learned.pooling import pooled_change
from dtvcli.restore.deblur.method import Deblur
from dtvcli.restore.deblur.psf.formulas import as_psf
from dtvcli.restore.deblur.refinement import scaled
from dtvcli.restore.denoise.jpeg import equivalent_sigma
from dtvcli.restore.denoise.method import CORRELATED_WEIGHT, VOLUME_POWER, VOLUME_WEIGHT, WHITE_WEIGHT
from dtvcli.restore.denoise.planes import CHROMA, PILOT, VOLUME_PILOT

SIDE, VOLUME, TILE = 128, (20, 36, 36), 32
"""The size of a plane and of a volume, and that of the tiles in which a noise's spectrum is measured."""
WHITE = np.ones((1, 1))
LOW = 0.03, 0.13
"""The frequencies, in cycles a pixel, at which the noise's power is the unit, unless its variance is more."""
photographs = cache(corpus.photographs)


class Example(NamedTuple):
    """The clean, noisy and pilot images, and perhaps a guide, in units of the noise; and the noise's correlation."""

    images: np.ndarray
    correlation: np.ndarray


def plain(clean: np.ndarray, rng: Generator) -> noises.Pair:
    """White normal noise, mostly of a size that is worth removing."""
    sigma = spread(rng, 0.015, 0.3) if rng.random() < 0.88 else spread(rng, 3e-4, 0.015)
    return noises.Pair(clean, clean + sigma * rng.standard_normal(clean.shape), True, True)


def poor_jpeg(clean: np.ndarray, rng: Generator) -> list[tuple[np.ndarray, ...]]:
    """What `told` would give for blocks and ringing, which denoise takes for a white noise that the tables size."""
    stored, quality = io.BytesIO(), int(rng.uniform(8, 96) if rng.random() < 0.5 else spread(rng, 8, 60))
    Image.new("L", (8, 8)).save(stored, "JPEG", quality=quality)
    sigma = equivalent_sigma(Quantisation(tuple(Image.open(stored).quantization[0]), (1, 1))) * clean.shape[2] ** 0.5
    axes = noises.OPPONENT if clean.shape[2] == 3 else np.ones((1, 1))
    pair = clean.clip(0, 1), noises.compressed(clean, quality, rng.choice([0, 2, 2]))
    clean, seen = (np.float32(np.einsum("ij,rcj->irc", axes, each - clean.mean(axis=(0, 1))) / sigma) for each in pair)
    return [(*each, WHITE) for each in zip(clean, seen, strict=True)]


LUMINANCE = {
    plain: 0.38,
    noises.photons: 0.06,
    noises.tailed: 0.05,
    noises.speckle: 0.06,
    noises.correlated: 0.06,
    noises.smeared: 0.02,
    noises.camera: 0.21,
    noises.jpeg: 0.05,
    noises.enlarged: 0.01,
    noises.scan: 0.03,
    noises.tomography: 0.05,
    noises.ultrasound: 0.01,
    noises.line_scan: 0.01,
}
CHROMINANCE = {plain: 0.36, noises.photons: 0.05, noises.correlated: 0.08, noises.camera: 0.41, noises.jpeg: 0.1}
POOR_JPEG = {poor_jpeg: 1.0}


def scene(side: int, channels: int, rng: Generator) -> np.ndarray:
    """(row, column, channel): part of a photograph, a texture, a drawing or an empty field."""
    chance = rng.random()
    if chance < 0.03:
        return contents.empty(side, rng)[..., None] * rng.uniform(0.5, 1, channels)
    if chance < 0.3 and channels == 1:
        return rng.uniform(0, 0.15) + spread(rng, 0.25, 0.85) * rng.choice(TEXTURES)(side, rng)[..., None]
    if chance < 0.62:
        pictures = [each for each in photographs() if each.shape[2] >= channels]
        part = contents.crop(pictures[rng.integers(len(pictures))], side, rng).astype(float)
        return np.rot90(part if channels > 1 else part.mean(axis=2, keepdims=True), rng.integers(4))
    return contents.scene(side, channels, photographs(), rng).clip(0, 1)


def stabilised(pair: noises.Pair) -> tuple[np.ndarray, np.ndarray]:
    """The clean channels and their noise, on the scale of brightness that makes the noise even."""
    clean, noise = pair.clean, pair.seen - pair.clean
    if not pair.even and len(np.unique(clean[::8].round(2))) > 3:
        levels, squares = np.linspace(clean.min(), clean.max(), 64), np.square(noise)
        curve = np.polynomial.Polynomial.fit(clean.ravel()[::3], squares.ravel()[::3], 2)
        slopes = np.maximum(curve(levels) / squares.mean(), 0.1) ** -0.5
        noise = noise * np.interp(clean, levels, slopes)
        clean = np.interp(clean, levels, np.cumsum(slopes) * np.ptp(levels) / len(levels))
    axes = noises.OPPONENT if clean.shape[2] == 3 else np.ones((1, 1))
    return tuple(np.einsum("ij,rcj->irc", axes, image) for image in (clean, noise))


def spectrum(clean: np.ndarray, noise: np.ndarray, rng: Generator) -> np.ndarray:
    """The noise's power by frequency as an estimate finds it: in the flatter places, smooth, and a little wrong."""
    taper = np.outer(*[signal.windows.hann(TILE, sym=False)] * 2)
    tiles, scenes = (sliding_window_view(each, taper.shape)[:: TILE // 2, :: TILE // 2] for each in (noise, clean))
    powers = np.abs(fft.fft2(taper * tiles)) ** 2 / np.square(taper).sum()
    variances, detail = powers.mean(axis=(2, 3)), np.var(np.diff(scenes, axis=2), axis=(2, 3))
    weights = (variances > 0.1 * variances.mean()) / (1 + detail / variances.mean()) ** rng.uniform(0.5, 1.5)
    power = np.tensordot(weights, powers) / weights.sum()
    power = np.log(power + np.roll(power[::-1], 1, 0) + spread(rng, 1e-3, 2e-2) * power.mean()) - np.log(2)
    tilt = np.interp(radii(), (0, 0.06, 0.15, 0.3, 0.5), rng.normal(0, (0.35, 0.15, 0.1, 0.25, 0.45)))
    return np.exp(ndimage.gaussian_filter(power, 0.9, mode="wrap") + tilt)


def radii() -> np.ndarray:
    return np.hypot(np.fft.fftfreq(TILE)[:, None], np.fft.fftfreq(TILE))


def told(clean: np.ndarray, noise: np.ndarray, white: bool, exact: bool, rng: Generator) -> tuple[np.ndarray, ...]:
    """One channel with and without noise, in the unit that the cascade is given, and the noise's correlation."""
    if not exact:
        most = rng.uniform(2.5, 5) * noise.std()  # denoise pulls in the worst of heavy tails
        drift = rng.uniform(0, 0.1 if white else 0.6) * (contents.clouds(len(noise), rng, 3) - 0.5)
        noise = noise.clip(-most, most) * np.exp(drift)
    variance, correlation = noise.var(), WHITE
    if not white:
        power = spectrum(clean, noise, rng)
        variance = max(power[(LOW[0] < radii()) & (radii() < LOW[1])].mean(), power.mean())
        correlation = np.fft.fftshift(fft.ifft2(power / variance).real)[1:, 1:]
    unit = np.sqrt(variance * np.exp(rng.normal(0, 0.02 if exact else 0.05) if white else rng.normal(-0.15, 0.22)))
    return np.float32((clean - clean.mean()) / unit), np.float32((clean - clean.mean() + noise) / unit), correlation


def estimated(pair: noises.Pair) -> list[tuple[np.ndarray, ...]]:
    """What `told` would give, but by the estimate. It is empty unless that finds a grain, and one luminance."""
    clean, seen = (np.moveaxis(np.float32(image), -1, 0) for image in pair[:2])
    noise = estimate([seen], joint=True)
    if not noise.sigma or not noise.correlations or len(noise.groups) > 1:
        return []
    return list(zip(noise.encode(clean), noise.encode(seen), noise.correlations, strict=True))


def noisy_channels(side: int, channels: int, shares: dict, rng: Generator) -> list[tuple[np.ndarray, ...]]:
    """What `told` gives for the luminance, and for any chrominance, of a scene under one of the noises."""
    while True:
        kind = noises.drawn(shares, rng)
        picture = scene(side, channels, rng)
        if kind is noises.camera and rng.random() < 0.6:  # a sensor has far more pixels than a scene has detail
            picture = contents.crop(picture, side, rng, spread(rng, 0.25, 0.7)).astype(float)
        if kind is poor_jpeg:
            return poor_jpeg(picture, rng)
        pair = kind(picture + 1e-9, rng)
        if kind in (noises.camera, noises.jpeg):
            if found := estimated(pair):
                return found
        elif np.std(pair.seen - pair.clean, axis=(0, 1)).min() > 1e-4:
            clean, noise = stabilised(pair)
            if noise.std(axis=(1, 2)).min() > 1e-4:
                return [told(*each, pair.white, kind is plain, rng) for each in zip(clean, noise, strict=True)]


def pilots(noisy: np.ndarray, luminance: np.ndarray, weight: float, stop: Stop = PILOT) -> np.ndarray:
    proximal = Proximal(Model("adaptive").prior(luminance[None]), noisy)
    proximal.solve(weight, stop)
    return proximal.value


def usual_weight(correlation: np.ndarray, rng: Generator) -> float:
    """The pilot's weight, about as denoise chooses it."""
    return (WHITE_WEIGHT if correlation is WHITE else CORRELATED_WEIGHT) * np.exp(rng.normal(0, 0.05))


def luminance(rng: Generator, shares: dict = LUMINANCE) -> Iterator[Example]:
    ((clean, noisy, correlation),) = noisy_channels(SIDE, 1, shares, rng)
    (pilot,) = pilots(noisy[None], noisy, usual_weight(correlation, rng))
    yield Example(np.array([clean, noisy, pilot]), correlation)


def chrominance(rng: Generator, shares: dict = CHROMINANCE) -> Iterator[Example]:
    """Both channels, guided by the refined luminance, and halved where denoise would halve them."""
    clean, noisy, (own, *correlations) = zip(*noisy_channels(3 * SIDE // 2, 3, shares, rng), strict=True)
    weight = usual_weight(own, rng)
    guide = refine(noisy[0], pilots(noisy[0][None], noisy[0], weight)[0], own, jpeg=shares is POOR_JPEG)
    if max(map(halving.fine_variance, correlations)) < halving.MOST_FINE:
        clean, noisy, (guide,) = (list(map(halving.halved, each)) for each in (clean, noisy, [guide]))
        correlations = list(map(halving.halved_correlation, correlations))
    smooth = pilots(np.array(noisy[1:]), noisy[0], CHROMA * weight)
    for *images, correlation in zip(clean[1:], noisy[1:], smooth, correlations, strict=True):
        yield Example(np.array([*images, guide]), correlation)


def mixture(rng: Generator) -> Iterator[Example]:
    """The refined plane as the pilot, the pooled one in place of the noisy one, and the noisy one as the guide."""
    source = rng.choice([luminance, chrominance, blurred], p=[0.75, 0.13, 0.12])
    for (clean, noisy, pilot, *guide), correlation in source(rng):
        pilot = refine(noisy, pilot, correlation, "deblur" if source is blurred else "high", *guide)
        yield Example(np.array([clean, pilot + pooled_change(noisy, pilot, correlation), pilot, noisy]), correlation)


def volume_mixture(rng: Generator) -> Iterator[Example]:
    """The same for a volume, which has no guide."""
    for (clean, noisy, pilot), correlation in volume(rng):
        pilot = refine(noisy, pilot, correlation)
        yield Example(np.array([clean, pilot + pooled_change(noisy, pilot, correlation), pilot]), correlation)


def deblurring(clean: np.ndarray, psf: np.ndarray, true: np.ndarray, sigma: float, rng: Generator) -> Iterator[Example]:
    """A plane or a volume that is blurred by `true` and deblurred by `psf`. A fifth have photon noise."""
    soft = signal.fftconvolve(clean, true, "valid").clip(0)[None]
    seen = soft + sigma * rng.standard_normal(soft.shape)
    if rng.random() < 0.2:
        seen = rng.poisson(0.4 / sigma**2 * soft) * sigma**2 / 0.4
    seen = seen.astype(np.float32)
    plan = Deblur.checked(psf=psf).plan(Stack.of([seen]))
    if plan.evidence and plan.weight:
        term = plan.term(seen)
        pilot = plan.minimiser(term)[0]
        missed, size, correlation = plan.sharpened(term, pilot)
        inside = (
            slice(length // 2, length // 2 + side) for length, side in zip(psf.shape, soft.shape[1:], strict=True)
        )
        truth, pilot = plan.noise.encode(clean[None, *inside])[0], pilot[0][term.inside]
        yield Example(np.float32([scaled(pilot, truth - pilot, size)[0], *scaled(pilot, missed[0], size)]), correlation)


def blurred(rng: Generator) -> Iterator[Example]:
    """Gaussian, disk, line and shake blurs. Some of the PSFs are known only roughly."""
    sigma, kind = spread(rng, 0.0015, 0.025) if rng.random() < 0.8 else spread(rng, 0.025, 0.2), rng.integers(8)
    specs = [f"gaussian:{rng.uniform(0.9, 2.6)}"] * 2
    specs += [f"gaussian:{rng.uniform(1.4, 2.2)}:9", f"disk:{rng.uniform(2, 5)}"]
    specs += [f"motion:{rng.uniform(6, 20)}:{rng.uniform(0, 180)}"]
    psf = true = as_psf(specs[kind] if kind < len(specs) else shake(rng))
    if kind == 7:
        true, sigma = as_psf(psf * (1 + 0.15 * rng.standard_normal(psf.shape)) + 2e-5), 0.002
    side = SIDE + max(psf.shape) - 1
    clean = scene(side, 1, rng)[..., 0] if rng.random() < 0.85 else rng.choice(TEXTURES)(side, rng)
    return deblurring(clean[: SIDE + len(psf) - 1, : SIDE + psf.shape[1] - 1], psf, true, sigma, rng)


def volume(rng: Generator) -> Iterator[Example]:
    """Most are noisy, some with grain or long tails, and a few are empty. The rest are blurred."""
    if rng.random() < 0.2:
        widths = rng.uniform(0.7, 1.6) * np.array([rng.uniform(1, 2), 1, 1])
        psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1)), [(6, 6), (4, 4), (4, 4)]), widths, mode="constant")
        clean, psf = phantoms.phantom(tuple(np.add(VOLUME, psf.shape) - 1), photographs(), rng), psf / psf.sum()
        yield from deblurring(contents.scaled(clean), psf, psf, spread(rng, 0.003, 0.05), rng)
        return
    contrast = rng.choice([0, spread(rng, 0.5, 7), spread(rng, 7, 5000)], p=[0.04, 0.88, 0.08])
    clean, spot = contrast * phantoms.phantom(VOLUME, photographs(), rng), np.ones((1, 1, 1))
    noise = rng.standard_t(rng.choice([1000, 1000, 1000, 1000, 7]), VOLUME)
    noise /= noise.std()
    if rng.random() < 0.25:
        widths, white = rng.uniform(0.4, 1.1) * np.array([rng.integers(2), 1, 1]), rng.uniform(0, 0.2)
        noise, spot = (
            white * each + (1 - white) * ndimage.gaussian_filter(each, widths, mode="wrap")
            for each in (noise * np.exp(rng.normal(0.02, 0.08)), np.pad(spot, 5))
        )
    correlation = np.fft.fftshift(fft.ifftn(np.abs(fft.fftn(spot)) ** 2).real)
    noisy = np.float32(clean + noise)
    pilot = pilots(noisy[None], noisy, VOLUME_WEIGHT * correlation.max() ** VOLUME_POWER, VOLUME_PILOT)[0]
    yield Example(np.float32([clean, noisy, pilot]), correlation)


def shake(rng: Generator) -> np.ndarray:
    """The trace of a smooth random walk."""
    path = ndimage.gaussian_filter1d(rng.standard_normal((2, 400)), rng.uniform(10, 40)).cumsum(axis=1)
    path -= (path.max(axis=1, keepdims=True) + path.min(axis=1, keepdims=True)) / 2
    half = rng.integers(5, 12)
    edges = np.arange(-half - 1.5, half + 2)
    return ndimage.gaussian_filter(np.histogram2d(*(path * half / np.abs(path).max()), (edges, edges))[0], 0.5)
