"""What the noise network is fitted on: its inputs for scenes under simulated noise, and the right answers."""

from collections.abc import Iterator, Sequence

import contents
import noises
import numpy as np
import textures
from scipy import ndimage

from dtvcli.analysis.noise import colours
from dtvcli.analysis.noise.model import Noise
from dtvcli.analysis.noise.speckle import logarithm_offset
from dtvcli.learned.noise.features import COUNTS, FEWEST, FLOOR, RADII, Places, band_powers
from dtvcli.learned.noise.network import Seen, look

PATCHES, COARSE_PATCHES = 96, 32
SIDES = (24, 40, 64, 96, 128, 128, 128, 160, 160, 160, 192, 256)
TAIL, NORMAL_TAIL = 0.002, 2.878
"""The share of the noise beyond a tail's length, and that length in a normal distribution."""
DRAWN, DRAWN_SIDE, PHOTOGRAPH_COPIES = 900, 320, 20
"""So many pictures are drawn once, and cropped as the photographs are, each of which counts so many times."""


def drawn(photographs: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A picture of the kinds that pass for noise: a texture, a sky or small print, in many variations."""
    side, chance = DRAWN_SIDE, rng.random()
    if chance < 0.27:
        layers = np.dstack([contents.sky(side, rng) for _ in range(3)])
        image = (layers @ rng.uniform(0.3, 1, (3, 3)) / 1.5 + rng.uniform(0, 0.1)).clip(0, 1)
    elif chance < 0.45:
        fine = rng.choice([contents.text, contents.text, contents.halftone])(side, rng)
        fine = ndimage.affine_transform(fine, np.eye(2) + rng.normal(0, 0.25, (2, 2)), order=1, mode="mirror")
        image = ((fine if rng.random() < 0.3 else 1 - fine) * (1 + contents.clouds(side, rng, 3)) / 2)[..., None]
    elif chance < 0.7:
        image = rng.choice(textures.TEXTURES)(side, rng)[..., None]
    else:  # a photograph in other colours, whose surfaces have a texture
        image = contents.crop(photographs[rng.integers(len(photographs))], side, rng) * np.ones(3)
        surface = rng.choice(textures.TEXTURES)(side, rng)[..., None] * rng.uniform(0.7, 1, 3)
        image = image[..., rng.permutation(3)] * (1 - contents.spread(rng, 0.1, 0.9) * surface)
    return np.float32(image.clip(0, 1) ** np.exp(rng.normal(0, 0.35)))


def truth(seen: Seen, places: Places, clean: np.ndarray, noise: np.ndarray, pair: noises.Pair) -> list[np.ndarray]:
    """Of one channel: the logarithms of the scene's and the noise's powers, by patch and band; and the right figures.

    Those are `Output`'s in a row, with a zero for the doubt.
    """
    patches, scene = places.cut([noise]), band_powers(places.cut([clean]))
    powers, weights = band_powers(patches), np.ones(places.size)
    if not pair.white:  # beside edges, compression and smoothing leave errors that are not noise and cannot be removed
        detail = scene[:, RADII > 0.1].mean(axis=1)
        weights = (1 + detail / (powers[:, RADII > 0.1].mean() + FLOOR)) ** -0.5
    variances = powers @ COUNTS / COUNTS.sum() + FLOOR
    weights = weights * (variances >= 1e-3 * variances.mean()) + 1e-6  # a label or an inset has no noise to average
    variance = np.average(variances, weights=weights)
    spectrum = np.minimum(*(np.average(each, 0, weights) for each in (powers, seen.patches.powers))) + 1e-4 * variance
    by_knot = seen.knots[:, : places.size] * weights
    knots = np.log(by_knot @ variances / by_knot.sum(axis=1) / variance + 1e-3)
    plain = (weights >= np.median(weights)) & (variances > 0.1 * variance)
    tails = np.zeros(2)
    if plain.any():
        standard = (patches - patches.mean(axis=(1, 2), keepdims=True))[plain] / variances[plain, None, None] ** 0.5
        tails = np.log(np.abs(np.quantile(standard, [TAIL, 1 - TAIL]) / NORMAL_TAIL) + 1e-2)
    varies = not pair.even and np.ptp(knots) > 0.35
    labels = variance > 10 * FLOOR, not pair.white, varies, pair.streaked
    # One patch says little of a band, so each is given the spectrum of all. What compression took away is no noise.
    expected = np.outer(variances / variances.mean(), np.minimum(powers.mean(axis=0), seen.patches.powers.mean(axis=0)))
    figures = np.hstack([np.log(variance), np.log(spectrum), knots, 0, tails, labels])
    return [np.log(np.hstack([scene, expected]) + FLOOR), figures]


def rows(pair: noises.Pair, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
    """Inputs and truths: for one channel as it is, and for a colour picture's principal axes."""
    clean, image = pair.clean, pair.seen.astype(np.float32)
    clean = clean if pair.seen is not pair.clean else image
    if rng.random() < 0.06:  # an empty border
        image, clean, edge = image.copy(), clean.copy(), rng.integers(len(image) * 3 // 4)
        image[:edge] = clean[:edge] = rng.choice([0, 1])
    pair = pair._replace(even=pair.even and np.mean((image == 0) | (image == 1)) < 0.03)
    holes = np.where(rng.random(image.shape[:2]) < rng.uniform(0, 0.55) * (rng.random() < 0.04), np.nan, 0)
    # The estimate reads speckle in its logarithm, and reads other uneven noise again once that is stabilised.
    if offset := logarithm_offset([image[..., 0]]):
        image, clean = (np.log(each.clip(0) + offset) for each in (image, clean))
        pair = pair._replace(even=None)
    elif not pair.even and rng.random() < 0.25:
        offset = noises.spread(rng, 0.01, 0.3) - min(image.min(), clean.min())
        image, clean = (np.sqrt(each + offset) for each in (image, clean))
    image, clean = (np.moveaxis(each, -1, 0) for each in (image, clean))
    scale = Noise.plain([image])
    image, clean = (scale.centred(each.astype(np.float32)) for each in (image, clean))
    views = [np.eye(len(image))[rng.integers(len(image)), None]]
    if len(image) > 1:
        views.append(colours.principal_axes(colours.detail_covariance([image])))
    for axes in views:
        values, ideal = (np.einsum("ij,jrc->irc", axes.astype(np.float32), each) for each in (image, clean))
        if len(axes) > 1:
            values, ideal = np.float32([values, ideal]) / np.float32(Noise.plain([values[:1]]).unit)
        shown = (values + holes).astype(np.float32)
        if (places := Places.of([shown[0]], PATCHES)).size < FEWEST:
            continue
        for index, seen in enumerate(look([[channel] for channel in shown], places, COARSE_PATCHES)):
            powers, wanted = truth(seen, places, ideal[index], values[index] - ideal[index], pair)
            fine = [np.column_stack([*seen.fine, seen.knots.T]), powers]
            fine = np.hstack([np.pad(each, [(0, PATCHES - len(each)), (0, 0)]) for each in fine])
            yield np.float16(fine), np.float16(np.column_stack(seen.coarse)), np.float32(wanted)


def examples(pictures: Sequence[np.ndarray], count: int, seed: int) -> list[np.ndarray]:
    """So many `rows`, as an array for each of their three parts."""
    rng, found = np.random.default_rng(seed), []
    pictures = [*pictures] * PHOTOGRAPH_COPIES + [drawn(pictures, rng) for _ in range(min(DRAWN, count // 25))]
    while len(found) < count:
        channels = 3 if rng.random() < 0.13 else 1
        shares = noises.IN_COLOUR if channels == 3 else noises.EVERYTHING
        found += rows(noises.example(rng.choice(SIDES), channels, pictures, rng, shares)[1], rng)
    return [np.stack(column) for column in zip(*found, strict=True)]
