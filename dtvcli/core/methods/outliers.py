"""Hot, dead and salt-and-pepper pixels: those that stand alone, far from all their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from dtvcli.core.base.arrays import Array, Image, real_parts
from dtvcli.core.base.grid import Shape, middle
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.estimate.noise.estimation import estimate
from dtvcli.core.estimate.noise.model import Noise
from dtvcli.core.methods.method import Wrapper

NOISE_MARGIN = 3.5
"""In units of the noise, beyond the second most extreme neighbour. Gaussian noise gets so far once in 40,000 pixels."""
DETAIL_MARGIN = 1.5
"""Further, times the neighbours' interquartile range, as Tukey's fences are: so corners and the tips of lines stay."""
LEAST_NOISE = 0.01
"""Over the range, for a picture with less."""
ROUNDS = 3
"""A cluster goes from its ends inwards."""
STUCK_SHARE, FEWEST_STUCK, MOST_STUCK = 0.2, 20, 3
"""A value that this share of the outliers have, and so many, is one that pixels stick at. Any pixel with it is an
outlier, unless more than so many of its neighbours have it too, as in a highlight."""
MANY = 0.002
"""The share above which outliers are worth a warning. Clean photographs and text stay under half of it."""
GLANCE = 128
"""The side of what is examined in each sample for that warning."""
_AROUND = [(row, column) for row in range(3) for column in range(3) if (row, column) != (1, 1)]


def _refill(values: Array, noise: float, stuck: Array) -> tuple[tuple[Array, Array], Array, Array]:
    """The outliers in one stabilised channel, and for each the row and column of its median neighbour."""
    height, width = values.shape
    padded = np.pad(values, 1, "reflect")
    above, below = np.zeros((2, height, width), np.int8)
    high, low = values - NOISE_MARGIN * noise, values + NOISE_MARGIN * noise
    for row, column in _AROUND:
        neighbour = padded[row : row + height, column : column + width]
        above += high > neighbour
        below += low < neighbour
    rows, columns = np.nonzero((np.maximum(above, below) >= len(_AROUND) - 1) | stuck)
    down, across = np.array(_AROUND).T
    around = padded[rows[:, None] + down, columns[:, None] + across]
    order = np.argsort(around, axis=1)
    ranked = np.take_along_axis(around, order, axis=1).T
    beyond = np.fmax(high[rows, columns] - ranked[-2], ranked[1] - low[rows, columns])
    found = beyond > DETAIL_MARGIN * (ranked[5] - ranked[2])
    found |= stuck[rows, columns] & (np.sum(ranked == values[rows, columns], axis=0) <= MOST_STUCK)
    middle = order[found, 3 + (values[rows, columns] < ranked[3])[found]]
    sources = (np.pad(np.arange(length), 1, "reflect") for length in (height, width))
    places = rows[found] + down[middle], columns[found] + across[middle]
    return (rows[found], columns[found]), *(source[at] for source, at in zip(sources, places, strict=True))  # type: ignore[return-value]


def refilled(image: Image, noise: Noise, rounds: int = ROUNDS) -> tuple[Image, Array]:
    """`image` with each outlier replaced by the median of its neighbours in its plane, and where they were."""
    result, values = image.copy(), noise.stabilised(image)
    marked = np.zeros(values.shape, bool)
    size = max(noise.sigma or 0, LEAST_NOISE * noise.span) / noise.unit
    for (channel, *depth), _ in product(np.ndindex(values.shape[:-2]), range(rounds)):
        plane, target = values[channel, *depth], real_parts(result)[channel][*depth]
        at, rows, columns = _refill(plane, size, np.isin(target, np.array(noise.stuck, target.dtype)))
        plane[at], target[at], marked[channel, *depth][at] = plane[rows, columns], target[rows, columns], True
    return result, marked[0::2] | marked[1::2] if np.iscomplexobj(image) else marked


def noise_under(samples: Sequence[Image], sigma: float | None) -> Noise:
    """The noise beneath the outliers, which they are to be judged by."""
    rough = estimate(samples, sigma=sigma)
    cleaned, marks = zip(*(refilled(sample, rough) for sample in samples), strict=True)
    found = np.concatenate([sample.real[mark] for sample, mark in zip(samples, marks, strict=True)])
    values, counts = np.unique(found, return_counts=True)
    stuck = values[counts >= max(STUCK_SHARE * found.size, FEWEST_STUCK)]
    return replace(estimate(cleaned, sigma=sigma), stuck=tuple(stuck.tolist()))


def warnings(samples: Sequence[Image], noise: Noise) -> tuple[str, ...]:
    """To be given where outliers are many and are being kept."""
    crops = [sample[:, *middle(sample.shape[1:], GLANCE)] for sample in samples[:: -(-len(samples) // 3)]]
    marks = np.concatenate([refilled(crop, noise, 1)[1].any(axis=0).ravel() for crop in crops])
    if marks.sum() < MANY * max(marks.size, GLANCE**2 / 4):
        return ()
    return (f"lone pixels that may be stars or faults were kept; --remove-outliers refills them ({marks.mean():.1%})",)


@dataclass(frozen=True)
class Refilling(Wrapper):
    """A plan that is applied once the outliers have been replaced."""

    noise: Noise

    def prepared(self, image: Image) -> Image:
        return refilled(image, self.noise)[0]

    def memory(self, shape: Shape, channels: int) -> int:
        return self.inner.memory(shape, channels) + prod(shape) * 9 * channels

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        image, marked = refilled(image, self.noise)
        result = self.inner.consume(image, progress)
        return replace(result, parameters={**result.parameters, "remove_outliers": True}, outliers=marked)
