"""Noise-free pictures of many kinds, from 0 to 1: whatever a noise estimate could take for noise, or overlook."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

Content = Callable[[int, Generator], np.ndarray]


def spread(rng: Generator, low: float, high: float) -> float:
    """Even in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def scaled(image: np.ndarray) -> np.ndarray:
    return (image - image.min()) / (np.ptp(image) or 1)


def clouds(side: int, rng: Generator, power: float = 2.0) -> np.ndarray:
    """A random field whose amplitude falls as a `power` of the frequency."""
    radius = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 1 / side
    return scaled(np.fft.irfft2(np.fft.rfft2(rng.standard_normal((side, side))) / radius**power, (side, side)))


def text(side: int, rng: Generator) -> np.ndarray:
    size, fine = spread(rng, 8, 48), int(rng.choice([1, 1, 2]))
    page, font = Image.new("L", (side * fine,) * 2), ImageFont.load_default(size * fine)
    pen, letters = ImageDraw.Draw(page), list("abcdefghiklmnoprstuvwy      eeatinABEHMRSW012358.,-")
    pen.fontmode = "1" if rng.random() < 0.15 else "L"
    for top in np.arange(-size / 2, side, size * rng.uniform(1.05, 2)):
        line = "".join(rng.choice(letters, int(2.4 * side / size * min(rng.uniform(0.3, 4), 1))))
        pen.text((0, round(top) * fine), line, 255, font, stroke_width=int(size > 24 and rng.random() < 0.2))
    if rng.random() < 0.3:
        page = page.rotate(rng.normal(0, 4), Image.Resampling.BICUBIC)
    return np.asarray(page.reduce(fine)) / 255


def spots(side: int, rng: Generator) -> np.ndarray:
    """From a few beads to a crowded star field."""
    width = spread(rng, 0.5, 4)
    count = int(side**2 * spread(rng, 0.002, 0.15) / max(width, 1)) + 2
    points = np.zeros((side, side))
    points[tuple(rng.integers(0, side, (2, count)))] = rng.random(count) ** rng.choice([0, 1, 3, 6, 20, 60])
    return scaled(ndimage.gaussian_filter(points, width))


def sky(side: int, rng: Generator) -> np.ndarray:
    """Stars and galaxies of several sizes, the faint far outnumbering the bright, stretched for display."""
    image, crowding, seeing = np.zeros((side, side)), spread(rng, 0.002, 0.2), spread(rng, 0.4, 1.6)
    for size in (1, 1.6, 3):
        points = (rng.random(image.shape) < crowding / size**3) * rng.pareto(rng.uniform(0.6, 1.5), image.shape)
        image += size * ndimage.gaussian_filter(points, seeing * size ** rng.uniform(0.6, 1.4, 2))
    return scaled(np.arcsinh(image / spread(rng, 0.1, 10)).clip(0, rng.uniform(1.5, 6)))


def code(side: int, rng: Generator) -> np.ndarray:
    """Bars, or a grid of cells."""
    cell, levels = int(spread(rng, 2, 12)), int(rng.choice([2, 2, 2, 4, 5, 7]))
    cells = rng.integers(0, levels, (side if rng.random() < 0.6 else 1, side)) / (levels - 1)
    at = (np.arange(side) + rng.integers(cell)) // cell
    image = cells[np.ix_(at % len(cells), at)]
    return ndimage.rotate(image, rng.uniform(0, 90), reshape=False, order=1, mode="reflect") if cell % 4 == 0 else image


def drawing(side: int, rng: Generator) -> np.ndarray:
    """Flat shapes and thin lines."""
    fine = int(rng.choice([1, 2]))
    page = Image.new("L", (side * fine,) * 2, int(rng.integers(256)))
    pen, reach, lines = ImageDraw.Draw(page), fine * spread(rng, 6, side), rng.random()
    for _ in range(int(spread(rng, 3, 400))):
        corner, shade = rng.uniform(-20, side * fine, 2), int(rng.integers(256))
        box = [*corner, *(corner + reach * rng.uniform(0.1, 1, 2))]
        if rng.random() < lines:
            pen.line([*corner, *(corner + rng.normal(0, 2 * reach, 2))], shade, int(rng.integers(1, 4)))
        else:
            (pen.ellipse if rng.random() < 0.6 else pen.rectangle)(box, shade)
    return np.asarray(page.reduce(fine)) / 255


def weave(side: int, rng: Generator) -> np.ndarray:
    """Gratings and checks, perhaps bent."""
    row, column = np.indices((side, side)) + rng.choice([0, 20]) * clouds(side, rng, 3)
    turns = rng.choice([0, rng.uniform(0, np.pi)]) + np.pi / 2 * np.arange(rng.integers(1, 3))
    pitch = 2 * np.pi / spread(rng, 2.5, 40)
    image = sum(np.sin(pitch * (row * np.cos(turn) + column * np.sin(turn))) for turn in turns)
    return scaled(np.tanh(spread(rng, 0.2, 8) * image))


def fibres(side: int, rng: Generator) -> np.ndarray:
    """A texture along one direction, or a net of filaments."""
    if rng.random() < 0.5:
        field = ndimage.gaussian_filter(rng.standard_normal((side, side)), spread(rng, 2, 9))
        return scaled(np.exp(-((field / field.std() / rng.uniform(0.1, 0.5)) ** 2)) * clouds(side, rng) ** 2)
    down, right, turn = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side), rng.uniform(0, np.pi)
    along, across = right * np.cos(turn) - down * np.sin(turn), right * np.sin(turn) + down * np.cos(turn)
    width = spread(rng, 0.5, 3)
    gain = np.exp(-2 * np.pi**2 * width**2 * ((rng.uniform(4, 15) * along) ** 2 + across**2))
    return scaled(np.fft.irfft2(np.fft.rfft2(rng.standard_normal((side, side))) * gain, (side, side)))


def terrain(side: int, rng: Generator) -> np.ndarray:
    """From rough ground to a smooth ramp; sometimes with cliffs."""
    image = clouds(side, rng, rng.uniform(1.3, 4))
    return scaled(image + (rng.random() < 0.4) * (clouds(side, rng, 2.5) > 0.5))


def cells(side: int, rng: Generator) -> np.ndarray:
    """A map of labels or classes, or grains with dark boundaries."""
    seeds = rng.random((side, side)) > spread(rng, 0.002, 0.15)
    seeds[side // 2, side // 2] = False
    distance, nearest = ndimage.distance_transform_edt(seeds, return_indices=True)
    image = rng.integers(0, rng.choice([3, 8, 256, 256]), (side, side))[tuple(nearest)]
    return scaled(image if rng.random() < 0.7 else (scaled(image) + 1) / (1 + distance / distance.mean()))


def halftone(side: int, rng: Generator) -> np.ndarray:
    """Dots or lines of ink, whose size follows a picture."""
    row, column = np.indices((side, side)) * 2 * np.pi / spread(rng, 3.5, 14)
    turn = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)])
    screen = np.sin(row * np.cos(turn) + column * np.sin(turn))
    screen *= np.sin(row * np.sin(turn) - column * np.cos(turn)) if rng.random() < 0.8 else 1
    return ndimage.gaussian_filter(1.0 * (2 * terrain(side, rng) - 1 > screen), rng.uniform(0.2, 0.9))


def layers(side: int, rng: Generator) -> np.ndarray:
    """Bent strata, perhaps only in a band, as in a retina."""
    depth = np.arange(side)[:, None] + rng.uniform(0, side / 2) * clouds(side, rng, 3.5)
    strata = scaled(ndimage.gaussian_filter1d(rng.standard_normal(2 * side), spread(rng, 0.8, 6)))
    band = np.abs(np.arange(2 * side) / side - 0.5) < rng.choice([2, rng.uniform(0.1, 0.4)])
    return np.interp(depth, np.arange(2 * side), strata * band)


def empty(side: int, rng: Generator) -> np.ndarray:
    """A flat field, a faint slope, or a few flat regions."""
    slope = clouds(side, rng, 4)
    return rng.uniform(0.1, 0.6) + rng.choice([0, 0, 0.05, 0.4]) * (slope if rng.random() < 0.5 else slope > 0.5)


DRAWN: list[Content] = [text, text, spots, spots, spots, code, code, drawing, drawing, weave, fibres, fibres, terrain]
DRAWN += [cells, cells, halftone, halftone, layers, empty, empty, sky, sky, text]


def crop(picture: np.ndarray, side: int, rng: Generator, zoom: float | None = None) -> np.ndarray:
    """Part of a (row, column, channel) picture: as it is, grain and all, or reduced by a `zoom` over 1, or enlarged."""
    zoom = min(zoom or rng.choice([1, 1, rng.uniform(1.4, 3), rng.uniform(0.4, 0.9)]), min(picture.shape[:2]) / side)
    size = round(side * zoom)
    top, left = (rng.integers(length - size + 1) for length in picture.shape[:2])
    part = picture[top : top + size, left : left + size]
    if size != side:
        planes = (Image.fromarray(np.ascontiguousarray(plane, np.float32)) for plane in np.moveaxis(part, 2, 0))
        part = np.dstack([plane.resize((side, side), Image.Resampling.LANCZOS) for plane in planes]).clip(0, 1)
    return part


def without_grain(pictures: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Large pictures at a third of their size, since one with noise of its own cannot stand for the truth."""
    return [ndimage.gaussian_filter(each, (1.2, 1.2, 0))[::3, ::3] if len(each) > 600 else each for each in pictures]


def scene(side: int, channels: int, pictures: Sequence[np.ndarray], rng: Generator) -> np.ndarray:
    """(row, column, channel): a crop of one of `pictures`, or something drawn; perhaps soft, dim or with hot pixels."""
    if pictures and rng.random() < 0.55:
        coloured = [picture for picture in pictures if picture.shape[2] == 3]
        choice = coloured if channels == 3 and coloured and rng.random() < 0.85 else pictures
        image = crop(choice[rng.integers(len(choice))], side, rng)
        if channels == 1 and image.shape[2] == 3:
            image = image.mean(axis=2, keepdims=True) if rng.random() < 0.5 else image[..., rng.integers(3), None]
        low, high = rng.choice([0, 0, rng.uniform(0, 0.3)]), rng.choice([1, 1, rng.uniform(0.4, 1)])
    else:
        draw = DRAWN[rng.integers(len(DRAWN))]
        image = draw(side, rng)[..., None]
        if rng.random() < 0.25:
            image = scaled(image + spread(rng, 0.03, 1) * clouds(side, rng, rng.uniform(1.8, 3))[..., None])
        low, high = rng.choice([0, rng.uniform(0, 0.3), rng.uniform(0, 0.3)]), rng.uniform(0.6, 1)
        if draw not in (spots, sky) and rng.random() < 0.5:
            image = 1 - image
    if image.shape[2] < channels:
        tints = np.dstack([clouds(side, rng, 3) for _ in range(channels)])
        image = image * (1 - rng.uniform(0, 0.7) * tints) * rng.uniform(0.6, 1, channels)
    image = np.rot90(low + (high - low) * image[:: rng.choice([-1, 1])], rng.integers(4)).astype(float)
    if rng.random() < 0.2:
        width = spread(rng, 0.5, 3)
        image = ndimage.gaussian_filter(image, (width, width * rng.choice([1, 1, rng.random()]), 0))
    if rng.random() < 0.04:
        chance = rng.random((side, side, 1)) / spread(rng, 0.001, 0.1)
        image = np.where(chance < 1, chance < rng.choice([0.5, 1]), image)
    return image
