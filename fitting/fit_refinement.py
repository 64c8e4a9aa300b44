"""Fit the refinement's cascades from nothing, and write them to dtvcli/learned/constants.

    python fitting/fit_refinement.py [CASCADE...]

Needs a C compiler and scikit-image, and `apt-get` for the photographs. docs/weights.md says what they are fitted on.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, count, islice
from typing import NamedTuple

import examples
import numpy as np
from cascade import BATCH, Stage, save
from examples import Example
from numpy.random import Generator

from dtvcli.core.base import parallel
from dtvcli.learned.cascade import CONSTANTS, block_power, by_frequency, conditions


class Recipe(NamedTuple):
    """The `sizes` are those of the stages' blocks, which overlap by half."""

    source: Callable[[Generator], Iterator[Example]]
    examples: int
    sizes: Sequence[int]
    steps: int
    patch: Sequence[int] = (128, 128)
    units: int = 12


RECIPES = {
    "normal": Recipe(examples.luminance, 9000, (64, 32, 16, 8, 16), 6000, units=15),
    "chroma": Recipe(examples.chrominance, 2400, (32, 16, 8), 2500, (96, 96)),
    "jpeg": Recipe(partial(examples.luminance, shares=examples.POOR_JPEG), 2000, (32, 16, 8, 16), 1500),
    "jpeg_chroma": Recipe(partial(examples.chrominance, shares=examples.POOR_JPEG), 1600, (32, 16, 8), 1500, (96, 96)),
    "deblur": Recipe(examples.blurred, 1400, (64, 32, 16, 8, 16), 1500),
    "volume": Recipe(examples.volume, 300, (16, 8, 4, 8), 500, (16, 24, 24)),
    "mixture": Recipe(examples.mixture, 1800, (32, 8), 2000, (96, 96)),
    "volume_mixture": Recipe(examples.volume_mixture, 160, (8,), 300, (16, 24, 24)),
}
"""In the order in which they must be fitted, since the later ones' examples pass through the earlier ones."""
RATE, WARMING = 0.02, 40
EDGE, EDGE_WEIGHT = 8, 0.2
"""A patch is mirrored at its edges, which most of a picture is not. So the errors within an eighth of it count less."""
CUSHION, HARMLESS = 1.0, 0.02
"""The loss is the logarithm of an example's squared error, plus this share of its pilot's, plus this of the noise's."""


def table(correlation: np.ndarray, size: int) -> np.ndarray:
    power = block_power(correlation, size)
    return np.concatenate([power[..., None], by_frequency(power)[..., :2]], axis=-1)


def patches(chosen: Sequence[Example], sides: Sequence[int], rng: Generator) -> np.ndarray:
    """A random part of each, as (image, position..., example)."""
    corners = (rng.integers(np.subtract(each.images.shape[1:], sides) + 1) for each in chosen)
    parts = [each.images[:, *map(slice, at, at + sides)] for each, at in zip(chosen, corners, strict=True)]
    return np.stack(parts, axis=-1)


def fit(recipe: Recipe, made: Sequence[Example], rng: Generator) -> list[Stage]:
    """Minimise the error in decibels, so that every example counts alike."""
    stages = [Stage(size, size // 2, recipe.units, rng) for size in recipe.sizes]
    tables = {size: [table(each.correlation, size) for each in made] for size in recipe.sizes}
    terms = np.column_stack([conditions(each.correlation) for each in made])
    cushions = np.array([CUSHION * np.mean((each.images[2] - each.images[0]) ** 2) + HARMLESS for each in made])
    weights = np.full((*recipe.patch, 1), EDGE_WEIGHT, np.float32)
    weights[tuple(slice(side // EDGE, -side // EDGE) for side in recipe.patch)] = 1
    weights /= weights.sum()
    gains, typical = [], 0.0
    for step in range(1, recipe.steps + 1):
        chosen = rng.integers(len(made), size=BATCH)
        clean, noisy, pilot, *guide = patches([made[index] for index in chosen], recipe.patch, rng)
        estimate = pilot
        for stage in stages:
            inputs = np.stack([tables[stage.size][index] for index in chosen], axis=-1)
            estimate = stage.forward(noisy, estimate, guide[0] if guide else None, inputs, terms[:, chosen])
        before, after = (weights.ravel() @ np.square(each - clean).reshape(-1, BATCH) for each in (pilot, estimate))
        slope = weights * (estimate - clean) / np.float32(after + cushions[chosen])
        for stage in reversed(stages):
            slope = stage.backward(slope, stage is stages[0])
        norms = np.sqrt(sum(np.square(stage.slopes).sum(axis=0) for stage in stages)) + 1e-12
        typical += (np.median(norms) - typical) / min(step, 100)
        rate = RATE * min(step / WARMING, 1.01 - step / recipe.steps)
        for stage in stages:
            stage.step(rate, np.minimum(4 * typical / norms, 1))
        gains.append(10 * np.log10((before + HARMLESS) / (after + HARMLESS)))
        if step % 100 == 0:
            print(f"step {step}: {np.mean(gains[-100:]):+.3f} dB over the pilot", flush=True)
    return stages


def make_examples(recipe: Recipe, rng: Generator) -> list[Example]:
    return list(islice(chain.from_iterable(recipe.source(rng) for _ in count()), recipe.examples))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cascades", nargs="*", metavar="CASCADE", help=f"{', '.join(RECIPES)}; by default all")
    for name in parser.parse_args().cascades or RECIPES:
        with parallel.threads(1):
            made = make_examples(RECIPES[name], np.random.default_rng(0))
        save(fit(RECIPES[name], made, np.random.default_rng(1)), CONSTANTS / f"{name}.json")


if __name__ == "__main__":
    main()
