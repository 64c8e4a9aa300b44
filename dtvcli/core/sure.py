"""Stein's unbiased estimate of a denoiser's error, which needs no clean image."""

from collections.abc import Callable, Sequence
from itertools import product
from random import Random

import numpy as np

from dtvcli.core import parallel
from dtvcli.core.arrays import Array, Plane
from dtvcli.core.iteration import Stop
from dtvcli.core.noise import Noise
from dtvcli.core.priors import Prior
from dtvcli.core.proximal import Proximal

NUDGE = 0.05
"""The size of the probe, in units of the noise."""


class Risk:
    """Tries priors and weights on a mosaic of crops, and on the same with a seeded probe added."""

    def __init__(self, samples: Sequence[Plane], noise: Noise, side: int, iterations: int, channels: int) -> None:
        self._stop = Stop(0, iterations)
        noisy = noise.encode(mosaic(samples, side))[:channels]
        coins = np.frombuffer(Random(0).randbytes(noisy.size), np.int8)  # NumPy's generators are slow to import
        self._probe = np.where(coins.reshape(noisy.shape) < 0, np.float32(-1), np.float32(1))
        for channel, correlation in zip(self._probe, noise.correlations, strict=False):
            power = np.abs(np.fft.rfft2(correlation, channel.shape))
            channel[:] = np.fft.irfft2(np.fft.rfft2(channel) * np.sqrt(power), channel.shape)
        self._inputs = noisy, noisy + NUDGE * self._probe

    def of(self, prior_for: Callable[[Array], Prior]) -> Callable[[float], float]:
        """The squared error per sample, less a constant, against the weight in units of the noise."""
        problems = parallel.each(lambda values: (prior_for(values), values), self._inputs)

        def risk(weight: float) -> float:
            def solve(problem: tuple[Prior, Array]) -> Array:
                proximal = Proximal(*problem)
                proximal.solve(weight, self._stop)
                return proximal.value

            plain, probed = parallel.each(solve, problems)
            return float(np.mean((plain - self._inputs[0]) ** 2 + 2 / NUDGE * self._probe * (probed - plain)))

        return risk


def mosaic(samples: Sequence[Plane], side: int) -> Plane:
    """About `side`² pixels: nine crops from across equal-sized samples, passing over blank and missing areas."""
    height, width = samples[0].shape[:2]
    if len(samples) == 1 and height * width <= 1.5 * side**2:
        return samples[0]
    tall, wide = min(height, side // 3), min(width, side // 3)
    grid = 3 if len(samples) > 1 else 5
    tops, lefts = (np.linspace(0, room, 2 * grid + 1, dtype=int)[1::2] for room in (height - tall, width - wide))
    crops = [sample[top : top + tall, left : left + wide] for sample in samples for top, left in product(tops, lefts)]
    crops = [crop for crop in crops if np.isfinite(crop).all() and _moves(crop)] or crops
    chosen = [crops[index] for index in np.linspace(0, len(crops) - 1, 9).round().astype(int)]
    return np.concatenate([np.concatenate(chosen[row::3], axis=1) for row in range(3)])


def _moves(crop: Plane) -> bool:
    values = crop.ravel()
    return bool(np.count_nonzero(values[crop.shape[2] :] != values[: -crop.shape[2]]) > 0.3 * values.size)
