"""Hot, dead and salt-and-pepper pixels: those that stand alone, far from all their neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtvcli.core.arrays import Array, Plane, real_channels
from dtvcli.core.method import Plan, Progress, Wrapper, ignore
from dtvcli.core.noise import Noise
from dtvcli.core.noise_estimation import estimate
from dtvcli.core.results import Result

NOISE_MARGIN = 3.5
"""In units of the noise, beyond the second most extreme neighbour. Gaussian noise gets so far once in 40,000 pixels."""
DETAIL_MARGIN = 1.5
"""Further, times the neighbours' interquartile range, as Tukey's fences are: so corners and the tips of lines stay."""
LEAST_NOISE = 0.01
"""Over the range, for a picture with less."""
ROUNDS = 3
"""A cluster goes from its ends inwards."""
MANY = 0.002
"""The share above which outliers are worth a warning. Clean photographs and text stay under half of it."""
GLANCE = 128
"""The side of what is examined in each sample for that warning."""
_AROUND = [(row, column) for row in range(3) for column in range(3) if (row, column) != (1, 1)]


def _refill(values: Array, noise: float) -> tuple[tuple[Array, Array], Array, Array]:
    """The outliers in one stabilised channel, and for each the row and column of its median neighbour."""
    height, width = values.shape
    padded = np.pad(values, 1, "reflect")
    above, below = np.zeros((2, height, width), np.int8)
    high, low = values - NOISE_MARGIN * noise, values + NOISE_MARGIN * noise
    for row, column in _AROUND:
        neighbour = padded[row : row + height, column : column + width]
        above += high > neighbour
        below += low < neighbour
    rows, columns = np.nonzero(np.maximum(above, below) >= len(_AROUND) - 1)
    down, across = np.array(_AROUND).T
    around = padded[rows[:, None] + down, columns[:, None] + across]
    order = np.argsort(around, axis=1)
    ranked = np.take_along_axis(around, order, axis=1).T
    beyond = np.fmax(high[rows, columns] - ranked[-2], ranked[1] - low[rows, columns])
    found = beyond > DETAIL_MARGIN * (ranked[5] - ranked[2])
    middle = order[found, 3 + (values[rows, columns] < ranked[3])[found]]
    sources = (np.pad(np.arange(length), 1, "reflect") for length in (height, width))
    places = rows[found] + down[middle], columns[found] + across[middle]
    return (rows[found], columns[found]), *(source[at] for source, at in zip(sources, places, strict=True))  # type: ignore[return-value]


def without_outliers(plane: Plane, noise: Noise, rounds: int = ROUNDS) -> tuple[Plane, Array]:
    """`plane` with each outlier replaced by the median of its neighbours, and which pixels had one."""
    result, marked = plane.copy(), np.zeros(plane.shape[:2], bool)
    size = max(noise.sigma or 0, LEAST_NOISE * noise.span) / noise.unit
    for values, channel in zip(noise.stabilised(plane), real_channels(result), strict=True):
        for _ in range(rounds):
            at, rows, columns = _refill(values, size)
            values[at], channel[at], marked[at] = values[rows, columns], channel[rows, columns], True
    return result, marked


def warnings(samples: Sequence[Plane], noise: Noise) -> tuple[str, ...]:
    """To be given where outliers are many and are being kept."""
    top, left = (max(length - GLANCE, 0) // 2 for length in samples[0].shape[:2])
    crops = [sample[top : top + GLANCE, left : left + GLANCE] for sample in samples[:: -(-len(samples) // 3)]]
    marks = np.concatenate([without_outliers(crop, noise, 1)[1].ravel() for crop in crops])
    if marks.sum() < MANY * max(marks.size, GLANCE**2 / 4):
        return ()
    return (f"lone pixels that may be stars or faults were kept; --remove-outliers refills them ({marks.mean():.1%})",)


@dataclass(frozen=True)
class Refilling(Wrapper):
    """A plan that is applied once the outliers have been replaced."""

    noise: Noise

    @classmethod
    def around(cls, plan: Callable[[Sequence[Plane]], Plan], samples: Sequence[Plane], sigma: float | None) -> Plan:
        """Whatever `plan` makes of the samples without their outliers."""
        noise = estimate(samples, sigma=sigma)
        noise = estimate([without_outliers(sample, noise)[0] for sample in samples], sigma=sigma)
        return cls(plan([without_outliers(sample, noise)[0] for sample in samples]), noise)

    def prepared(self, plane: Plane) -> Plane:
        return without_outliers(plane, self.noise)[0]

    def memory(self, height: int, width: int, channels: int) -> int:
        return self.inner.memory(height, width, channels) + height * width * (1 + 8 * channels)

    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        plane, marked = without_outliers(plane, self.noise)
        result = self.inner.consume(plane, progress)
        return replace(result, parameters={**result.parameters, "remove_outliers": True}, outliers=marked)
