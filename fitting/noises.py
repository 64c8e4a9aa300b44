"""The ways in which a picture comes by its noise. Each takes a (row, column, channel) scene from 0 to 1."""

import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from contents import cells, clouds, crop, scaled, scene, spread, text
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


class Pair(NamedTuple):
    """A picture with and without its noise. What the generator does not know of the noise is None."""

    clean: np.ndarray
    seen: np.ndarray
    white: bool | None = None
    even: bool | None = None
    streaked: bool = False
    """Whether the noise runs in streaks whose direction changes across the picture, as in tomography."""


def blurred(image: np.ndarray, width: float, across: float | None = None) -> np.ndarray:
    return ndimage.gaussian_filter(image, (width, across or width, 0))


def compressed(image: np.ndarray, quality: float, subsampling: int = 0) -> np.ndarray:
    stored, levels = io.BytesIO(), (255 * image.clip(0, 1)).round().astype(np.uint8)
    picture = Image.fromarray(levels[..., 0] if image.shape[2] == 1 else levels)
    picture.save(stored, "JPEG", quality=int(quality), subsampling=subsampling)
    return np.atleast_3d(Image.open(stored)) / 255


def none(clean: np.ndarray, rng: Generator) -> Pair:
    """Rounding and mild compression are not noise, and a poor JPEG's own tables say what it lost."""
    chance = rng.random()
    if chance < 0.3:
        clean = compressed(clean, rng.uniform(88, 99) if chance < 0.2 else rng.uniform(10, 55), rng.integers(3))
    elif chance < 0.7:
        clean = np.round(255 * clean) / 255
    return Pair(clean, clean, True, True)


def exact(clean: np.ndarray, rng: Generator) -> Pair:
    """A map of labels or of a few classes, down to cells of two pixels, in place of the scene."""
    side, cell = len(clean), rng.choice([2, 2, 3, 4])
    classes = rng.integers(0, rng.integers(2, 9), (side, side)).repeat(cell, 0).repeat(cell, 1)[:side, :side]
    image = (classes / 8 if rng.random() < 0.5 else cells(side, rng))[..., None] * np.ones(clean.shape[2])
    return Pair(image, image, True, True)


def white(clean: np.ndarray, rng: Generator) -> Pair:
    sigma = spread(rng, 0.004, 0.3) if rng.random() < 0.85 else spread(rng, 1e-4, 3)
    sigmas = sigma * np.exp(rng.normal(0, rng.choice([0, 0, 0.4]), clean.shape[2]))
    return Pair(clean, clean + sigmas * rng.standard_normal(clean.shape), True, True)


def photons(clean: np.ndarray, rng: Generator) -> Pair:
    """Counted, with or without the noise of reading them out."""
    peak = spread(rng, 0.3, 10) if rng.random() < 0.2 else spread(rng, 8, 4000)
    reading = rng.choice([0, spread(rng, 0.2, 6)]) * rng.standard_normal(clean.shape)
    return Pair(clean, (rng.poisson(peak * clean) + reading) / peak, True)


def tailed(clean: np.ndarray, rng: Generator) -> Pair:
    """Even noise that is not normal: heavy-tailed, skewed or bounded, and perhaps with a grain."""
    width = rng.choice([0, 0, rng.uniform(0.4, 1.2)])
    normal, kind = _unit(blurred(rng.standard_normal(clean.shape), width)), rng.integers(4)
    if kind == 0:
        noise = normal / np.sqrt(rng.chisquare(spread(rng, 3.5, 15), clean.shape))  # Student's t
    elif kind == 1:
        noise = normal * np.sqrt(rng.gamma(spread(rng, 0.7, 4), size=clean.shape))  # Laplace's is a shape of 1
    else:
        noise = np.sinh(rng.uniform(0.6, 1.6) * np.arcsinh(normal) + rng.uniform(-0.9, 0.9))
    return Pair(clean, clean + spread(rng, 0.008, 0.25) * _unit(noise), not width, True)


def _unit(field: np.ndarray) -> np.ndarray:
    return (field - field.mean()) / field.std()


def _looks(shape: tuple[int, ...], count: int, width: float, across: float, rng: Generator) -> np.ndarray:
    """The intensity of coherent light, averaged over so many looks: mean 1, with a grain of this size."""
    power = sum(blurred(rng.standard_normal(shape, np.float32), width, across) ** 2 for _ in range(2 * count))
    return power / power.mean()


def speckle(clean: np.ndarray, rng: Generator) -> Pair:
    """Radar's and OCT's, as intensity, amplitude or decibels, over up to 25 dB of contrast."""
    width = rng.choice([0, rng.uniform(0.3, 1.1), rng.uniform(0.3, 0.6)])
    across = width * rng.choice([1, 1, rng.uniform(0.4, 1.5)])
    factor, light = (
        _looks(clean.shape, rng.choice([1, 1, 1, 2, 4]), width, across, rng),
        spread(rng, 3, 300) ** (clean - 1),
    )
    if rng.random() < 0.55:
        power = rng.choice([1, 0.5])
        return Pair(light**power, (light * factor) ** power / np.mean(factor**power), not width)
    noise, clean = np.log(factor + rng.choice([1e-4, spread(rng, 0.01, 0.3)])), np.log(light)
    size = np.ptp(clean) + rng.uniform(4, 8)
    return Pair(0.85 + clean / size, 0.85 + (clean + noise - noise.mean()) / size, not width, True)


def proportional(clean: np.ndarray, rng: Generator) -> Pair:
    """In proportion to the brightness, as in a render, or strongest in the shadows."""
    size = clean + 0.03 if rng.random() < 0.6 else 1.2 - clean
    return Pair(clean, clean + spread(rng, 0.01, 0.3) * size * rng.standard_normal(clean.shape), True)


def ultrasound(clean: np.ndarray, rng: Generator) -> Pair:
    """Coarse speckle, wider than it is deep, in decibels and cut off at black; mostly in a sector, with labels."""
    side, width = len(clean), spread(rng, 0.8, 3)
    across = width * rng.uniform(1.2, 3)
    noise = blurred(
        np.log(_looks(clean.shape, rng.choice([1, 1, 2]), width, across, rng) + 0.02), rng.uniform(0.4, 1.2)
    )
    gain = clouds(side, rng, 2.5)[..., None] ** rng.uniform(0, 2)
    clean = rng.uniform(0.4, 1) * scaled(gain * blurred(clean, width, across)) + rng.uniform(-0.2, 0.12)
    size = spread(rng, 0.025, 0.1) * (clean.clip(0) / 0.3 + 0.1) ** rng.uniform(0, 0.5)
    pair = [image.clip(0, 1) for image in (clean, clean + size * _unit(noise))]
    row, column = np.indices((side, side, 1))[:2] / side
    inside = np.ones(row.shape, bool)
    if rng.random() < 0.8:  # the beams fan out from the probe, and the grain with them
        whole = rng.choice([1, 1.5, 2.5, 4])  # the frame's size, over that of the part which is seen
        beam = row + whole * rng.uniform(-0.1, 0.4) + 1j * (column - 0.5 + rng.uniform(-0.3, 0.3) * (whole - 1))
        places = [1.1 * np.abs(beam) / whole, 0.5 + np.angle(beam) / rng.uniform(1, 1.7)]
        inside = (places[0] < 1) & (np.abs(places[1] - 0.5) < 0.5)
        channels = np.indices(clean.shape)[2]
        at = [np.broadcast_to(whole * side * each, clean.shape) for each in places]
        pair = [ndimage.map_coordinates(image, [*at, channels], order=1, mode="mirror") for image in pair]
    ink = text(side, rng)[..., None] * (row < rng.choice([0, 0.15, 0.4, 0.4])) * ~inside
    ink = ink + (column < rng.choice([0, 0.06, 0.12])) * np.round(row * rng.choice([16, 256])) / 256  # a grey scale
    inside &= ink == 0
    return Pair(*(np.maximum(image * inside, ink.clip(0, 1)) for image in pair), False)


def magnitude(clean: np.ndarray, rng: Generator) -> Pair:
    """Of a complex signal, as in MRI. The clean side keeps the bias, since that is not what the estimate measures."""
    sigma = spread(rng, 0.01, 0.15)
    real, imaginary = sigma * rng.standard_normal((2, *clean.shape))
    mean = np.sqrt(clean**2 + sigma**2 * (1 + (np.pi / 2 - 1) * np.exp(-0.5 * (clean / sigma) ** 2)))
    return Pair(mean, np.hypot(clean + real, imaginary), True)


def correlated(clean: np.ndarray, rng: Generator) -> Pair:
    """Blurred noise, perhaps with the picture, over a white floor, sharpened, or growing with the brightness."""
    width = spread(rng, 0.4, 1.6)
    grain = blurred(rng.standard_normal(clean.shape), width, width * rng.choice([1, 1, 1, rng.uniform(0.5, 1)]))
    floor = rng.choice([0, spread(rng, 0.03, 0.7), spread(rng, 0.5, 3) / width])
    grain = grain / grain.std() + floor * rng.standard_normal(clean.shape)
    grain += rng.choice([0, 0, 0, rng.uniform(0.3, 1.5)]) * (grain - blurred(grain, 1.5 * width))
    even = rng.random() < 0.6
    clean = blurred(clean, width) if rng.random() < 0.3 else clean
    size = spread(rng, 0.006, 0.15) * (1 if even else np.sqrt(clean / clean.mean() + spread(rng, 0.02, 1)))
    return Pair(clean, clean + size * grain / grain.std(), False, even or None)


def smeared(clean: np.ndarray, rng: Generator) -> Pair:
    """Noise that is correlated along one axis only."""
    grain = ndimage.gaussian_filter1d(rng.standard_normal(clean.shape), spread(rng, 0.5, 2.8), axis=rng.integers(2))
    grain = _unit(grain) + rng.choice([0, 0, spread(rng, 0.05, 1)]) * rng.standard_normal(clean.shape)
    return Pair(clean, clean + spread(rng, 0.01, 0.15) * _unit(grain), False, True)


def demosaiced(mosaic: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Green by interpolation, and red and blue by their differences from it."""

    def spread_out(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        taps = np.outer([1, 2, 1], [1, 2, 1])
        return np.where(where, values, ndimage.convolve(values * where, taps) / ndimage.convolve(1.0 * where, taps))

    green = spread_out(mosaic, sites == 1)
    return np.dstack(
        [green + spread_out(mosaic - green, sites == 0), green, green + spread_out(mosaic - green, sites == 2)]
    )


def camera(clean: np.ndarray, rng: Generator) -> Pair:
    """Photons on a Bayer sensor, then what a camera does: demosaic, mix, gamma, smooth, sharpen and compress."""
    grey = clean.shape[2] == 1
    light = blurred(clean * np.ones(3), spread(rng, 0.4, 1.6)) ** 2.2 * spread(rng, 0.4, 1.3)
    row, column = np.indices(clean.shape[:2])
    sites = row % 2 + column % 2
    balance = np.array([rng.uniform(1.4, 2.4), 1, rng.uniform(1.3, 2.2)])
    mosaic, peak = (light / balance)[row, column, sites], spread(rng, 60, 4000)
    counted = (rng.poisson(peak * mosaic) + rng.uniform(0.5, 3) * rng.standard_normal(mosaic.shape)) / peak
    vivid, luma, chroma = (
        rng.uniform(1, 1.6),
        rng.choice([0.1, rng.uniform(0.4, 1), rng.uniform(0.5, 0.8)]),
        spread(rng, 0.6, 5),
    )
    sharpening, grain_kept = (
        rng.choice([0, rng.uniform(0.3, 2), rng.uniform(0.3, 1)]),
        rng.choice([0, rng.uniform(0, 0.4)]),
    )

    def developed(raw: np.ndarray) -> np.ndarray:
        image = demosaiced(raw * balance[sites], sites)
        image = (vivid * image + (1 - vivid) * image.mean(axis=2, keepdims=True)).clip(0, 1)
        image = (1.1 * (image + 0.005) ** (1 / 2.2) - 0.1) @ OPPONENT.T
        smooth = np.dstack([blurred(image[..., :1], luma), blurred(image[..., 1:], chroma)])
        image = smooth + grain_kept * np.array([1, 0.3, 0.3]) * (image - smooth)
        image[..., :1] += sharpening * (image[..., :1] - blurred(image[..., :1], 1.2))
        image = (image @ OPPONENT).clip(0, 1)
        return image.mean(axis=2, keepdims=True) if grey else image

    clean, seen = developed(mosaic), developed(counted)
    if rng.random() < 0.7:  # the camera's own denoising, which spares coarse noise and the neighbourhood of edges
        detail = blurred(np.square(clean - blurred(clean, 1.5)).mean(axis=2, keepdims=True), 1.5)
        fine = seen - clean - rng.uniform(0.5, 1) * blurred(seen - clean, spread(rng, 1, 3))
        seen = seen - rng.uniform(0.3, 0.85) * fine / (1 + rng.random() * detail / np.var(seen - clean))
    quality = rng.choice([0, rng.uniform(88, 100), rng.uniform(88, 100), rng.uniform(70, 88), rng.uniform(70, 80)])
    return Pair(clean, compressed(seen, quality, rng.choice([0, 1, 2, 2])) if quality else seen, False)


def jpeg(clean: np.ndarray, rng: Generator) -> Pair:
    """White or photon noise, strong enough for some of it to outlive the compression."""
    quality = rng.uniform(60, 98)
    sigma = spread(rng, 0.006 + 0.0007 * (100 - quality), 0.12)
    size = sigma * (1 if rng.random() < 0.6 else np.sqrt(clean / clean.mean() + 0.1))
    return Pair(clean, compressed(clean + size * rng.standard_normal(clean.shape), quality, rng.integers(3)))


def enlarged(clean: np.ndarray, rng: Generator) -> Pair:
    side, factor = len(clean), rng.choice([2, 2, 3, 4, rng.uniform(1.2, 4)])
    small = int(np.ceil(side / factor))
    first = (white if rng.random() < 0.7 else photons)(clean[:small, :small], rng)
    filters = Image.Resampling.NEAREST, Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS
    size, how = (max(round(small * factor), side),) * 2, filters[rng.integers(4)]
    clean, seen = (
        np.dstack([Image.fromarray(np.float32(plane)).resize(size, how) for plane in np.moveaxis(image, 2, 0)])
        for image in first[:2]
    )
    return Pair(clean[:side, :side], seen[:side, :side], False, first.even)


def _subject(clean: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """The scene as a body in dark air, perhaps with little contrast inside; and where the body is."""
    side = len(clean)
    if rng.random() < 0.3:
        return clean, np.ones((side, side, 1))
    outline = np.hypot(*(np.indices((side, side)) / side - rng.uniform(0.3, 0.7, (2, 1, 1)))) + 0.3 * clouds(
        side, rng, 3
    )
    body = blurred(1.0 * (outline < np.quantile(outline, rng.uniform(0.3, 0.9)))[..., None], 0.8)
    contrast = rng.choice([1, spread(rng, 0.03, 1)])
    return body * (contrast * clean + (1 - contrast) * rng.uniform(0.3, 0.9)), body


def _reconstructed(image: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return np.fft.irfft2(np.fft.rfft2(image, axes=(0, 1)) * gain[..., None], image.shape[:2], (0, 1))


def scan(clean: np.ndarray, rng: Generator) -> Pair:
    """CT's ramp or MR's window: band-limited noise that varies across the body, and is faint or masked outside it."""
    (clean, body), side = _subject(clean, rng), len(clean)
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    radius = np.hypot(down * rng.choice([1, rng.uniform(0.7, 1.4)]), across)
    window = np.exp(-((radius / rng.uniform(0.17, 0.6)) ** rng.choice([2, 4, 10])))
    streaks = 1 + rng.choice([0, rng.uniform(0, 0.7)]) * np.cos(
        2 * np.arctan2(down, across) + rng.uniform(0, 2 * np.pi)
    )
    grain = _reconstructed(rng.standard_normal(clean.shape), window * streaks * (radius + 0.02) ** rng.choice([0, 0.5]))
    size = spread(rng, 0.003, 0.09) * np.exp(rng.uniform(0, 1) * (clouds(side, rng, 3)[..., None] - 0.5))
    size = size * (body + (1 - body) * rng.choice([0, rng.uniform(0.1, 1), rng.uniform(0.1, 1)]))
    clean = _reconstructed(clean, window).clip(0) * (body > 1e-3)
    return Pair(clean, clean + size * grain / grain.std(), False)


def tomography(clean: np.ndarray, rng: Generator) -> Pair:
    """Back-projected noise, in streaks along whichever rays were dimmest at each place."""
    (clean, body), side = _subject(clean, rng), len(clean)
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    radius, turn = np.hypot(down, across), np.arctan2(down, across)
    window = np.exp(-((radius / spread(rng, 0.22, 0.9)) ** rng.choice([2, 4, 10])))
    row, column = np.indices((side, side, 1))[:2] / side - rng.uniform(-0.5, 1.5, (2, 1, 1, 1))
    bearing, contrast, grain = np.arctan2(row, column) + rng.choice([0, np.pi / 2]), rng.uniform(0.3, 1.3), 0
    white = rng.standard_normal(clean.shape)
    for ray in np.pi * (np.arange(8) + rng.random()) / 8:
        wedge = _reconstructed(white, window * np.sqrt(radius + 0.02) * np.cos(turn - ray) ** 16)
        grain = grain + wedge * np.exp(contrast * np.cos(2 * (bearing - ray)) + rng.normal(0, 0.15))
    size = spread(rng, 0.004, 0.08) * np.exp(rng.uniform(0.3, 1.3) * (clouds(side, rng, 3)[..., None] - 0.5))
    size = size * (body + (1 - body) * rng.choice([0, rng.uniform(0.2, 1), rng.uniform(0.2, 1)]))
    clean = _reconstructed(clean, window).clip(0) * (body > 1e-3)
    return Pair(clean, clean + size * _unit(grain), False, None, True)


def none_in_a_body(clean: np.ndarray, rng: Generator) -> Pair:
    """So that an outline is no evidence of noise."""
    return none(_subject(clean, rng)[0], rng)


def line_scan(clean: np.ndarray, rng: Generator) -> Pair:
    """Photons through a detector that is slower than the beam, which smears each along its row."""
    peak, width = spread(rng, 0.5, 300), spread(rng, 0.35, 1.2)
    counts = rng.poisson(peak * clean)
    seen = rng.gamma(4 * counts + 1e-9, 1 / 4) / peak
    clean, seen = (ndimage.gaussian_filter1d(image, width, axis=1) for image in (clean, seen))
    return Pair(clean, seen + rng.choice([0, rng.uniform(0, 0.4)]) / peak * rng.standard_normal(seen.shape), False)


def drawn(shares: dict, rng: Generator) -> Callable[[np.ndarray, Generator], Pair]:
    """One of the noises, each as often as its share."""
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def clipped(clean: np.ndarray, rng: Generator) -> Pair:
    """Another noise, or none, and then blown highlights or a black level that is too high; perhaps then compressed."""
    noise = drawn(NOISES, rng)
    pair, ends = noise(clean, rng), rng.integers(3)
    shadows, highlights = np.quantile(pair.clean, [rng.uniform(0.03, 0.7), rng.uniform(0.4, 0.97)])
    low = min(shadows, np.max(pair.clean) - 0.2) if ends != 0 else min(pair.seen.min(), 0)
    high = max(highlights, max(low, np.min(pair.clean)) + 0.2) if ends != 1 else max(pair.seen.max(), 1)
    clean, seen = (((image - low) / (high - low)).clip(0, 1) for image in pair[:2])
    if noise in (none, exact):
        return none(clean, rng)
    if rng.random() < 0.15 and 0.015 < np.std(seen - clean) < 0.15:
        return Pair(clean, compressed(seen, rng.uniform(88, 98), rng.integers(3)))
    return Pair(clean, seen, pair.white, None, pair.streaked)


def rounded(clean: np.ndarray, rng: Generator) -> Pair:
    """To so few levels that the noise is about one of them, as in a dim frame; or a clean picture to as few."""
    noise = (none, white, white, photons, correlated)[rng.integers(5)]
    pair = noise(clean, rng)
    step = spread(rng, 0.01, 0.1) if noise is none else np.std(pair.seen - pair.clean) * rng.uniform(0.6, 2.5) + 1e-9
    seen = step * np.round(pair.seen / step + rng.random())
    offset = np.mean(seen - pair.seen)
    return Pair(seen, seen, True, True) if noise is none else pair._replace(seen=seen - offset)


NOISES: dict[Callable[[np.ndarray, Generator], Pair], float] = {
    none: 0.2,
    exact: 0.015,
    white: 0.205,
    photons: 0.13,
    tailed: 0.07,
    speckle: 0.07,
    proportional: 0.02,
    magnitude: 0.02,
    correlated: 0.11,
    smeared: 0.02,
    camera: 0.05,
    jpeg: 0.055,
    enlarged: 0.035,
}
"""With the share of the corpus that each has."""
SCANNERS = {scan: 0.22, tomography: 0.22, ultrasound: 0.26, line_scan: 0.1, none_in_a_body: 0.2}
SPOILT = {clipped: 0.75, rounded: 0.25}
EVERYTHING = {
    noise: part * share
    for part, group in ((0.76, NOISES), (0.13, SCANNERS), (0.11, SPOILT))
    for noise, share in group.items()
}
IN_COLOUR = {none: 0.17, white: 0.16, photons: 0.06, correlated: 0.07, camera: 0.44, jpeg: 0.06, clipped: 0.04}
VARYING = {photons: 0.85, proportional: 0.08, magnitude: 0.07}
CORRELATED = {correlated: 0.35, camera: 0.25, jpeg: 0.25, enlarged: 0.15}


def example(
    side: int, channels: int, pictures: Sequence[np.ndarray], rng: Generator, shares: dict = NOISES
) -> tuple[str, Pair]:
    """A scene under one of the noises, by name; perhaps clipped and rounded as an 8-bit file would be."""
    noise = drawn(shares, rng)
    shift = rng.integers(8) * (rng.random() < 0.4)  # a crop need not lie on a JPEG's grid
    picture = scene(side + shift, channels, pictures, rng).clip(0, 1) + 1e-9
    if noise is camera and rng.random() < 0.4:  # a sensor has far more pixels than a scene has detail
        picture = crop(picture, side + shift, rng, spread(rng, 0.2, 0.6)).astype(float)
    pair = noise(picture, rng)
    clean, seen = pair.clean[shift:, shift:], pair.seen[shift:, shift:]
    if (
        pair.seen is not pair.clean
        and rng.random() < 0.4
        and 0.003 < np.std(seen - clean) < 0.2
        and noise is not speckle
    ):
        seen = np.round(255 * seen.clip(0, 1)) / 255
    return noise.__name__, pair._replace(clean=clean, seen=seen)
