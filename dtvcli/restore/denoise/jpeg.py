"""A JPEG states its own error: each cosine coefficient of the true picture is within half a step of the stored one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from dtvcli.core.base.arrays import Array, Image, mixed
from dtvcli.core.base.grid import Quantisation, Shape, Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.restore.method import Plan, Wrapper

SIGMA, POWER = 0.42, 0.65
"""Blocks and ringing go as white noise would whose size is the first times this power of the lowest frequencies' step.
Both were set by trial on photographs of quality 10 to 60."""
QUIET, LOUD = 0.3, 0.7
"""A noise that outlived the compression, over that size. Below the first, the weights that were fitted on JPEGs serve;
up to the second, the usual ones, told the second; beyond it the tables are ignored. Set by trial on noisy JPEGs."""
STEP_SHARE = 0.3
"""How far a coefficient may move, in steps. Few true values lie near the ends of their interval."""
NOISE_MARGIN = 4.0
"""How much further it may move, over any noise that the picture had before it was compressed."""
YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
"""From red, green and blue, as JFIF has it."""
_COSINES = np.float32(np.cos(np.pi / 8 * np.outer(range(8), np.arange(0.5, 8))) * np.sqrt([[1 / 8]] + [[1 / 4]] * 7))


def tables(stack: Stack) -> tuple[Quantisation, ...]:
    """The quantisation of a grey or YCbCr picture; nothing for any other."""
    return stack.quantisation if len(stack.quantisation) == stack.channels in (1, 3) and stack.grid.ndim == 2 else ()


def equivalent_sigma(luminance: Quantisation) -> float:
    """The standard deviation of a white noise in the luminance, on the intensity scale.

    Three channels share the luminance's error, so it is as large as √3 times that in each of them independently.
    """
    return SIGMA * float(np.reshape(luminance.steps, (8, 8))[:3, :3].mean() / 255) ** POWER


@dataclass(frozen=True)
class Dequantising(Wrapper):
    """A plan whose result is projected back onto the pictures that would have been stored as this one was."""

    tables: Sequence[Quantisation]
    sigma: float
    """Of the noise that was found besides the compression's."""

    def prepared(self, image: Image) -> Image:
        return image

    def for_other(self, stack: Stack) -> Plan:
        return replace(self, tables=tables(stack))

    def memory(self, shape: Shape, channels: int) -> int:
        return max(self.inner.memory(shape, channels), prod(shape) * (16 * channels + 16))

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        result = self.inner.apply(image, progress)
        basis = YCBCR if len(image) == 3 else np.ones((1, 1))
        with np.errstate(invalid="ignore"):
            changes = mixed(basis, np.nan_to_num(result.image - image))
        for change, (steps, subsampling) in zip(changes, self.tables, strict=False):
            limits = STEP_SHARE * np.reshape(steps, (8, 8)) / 255 + NOISE_MARGIN * self.sigma
            change -= _excess(change, limits.astype(np.float32), *subsampling)
        noise = result.noise and {**result.noise, "jpeg": True}
        return replace(result, image=image + mixed(np.linalg.inv(basis), changes), noise=noise)


def _excess(change: Array, limits: Array, down: int, across: int) -> Array:
    """The part of one component's change that exceeds the limits on its coefficients, at the size it is stored at."""
    height, width = change.shape
    padded = np.pad(change, [(0, -height % (8 * down)), (0, -width % (8 * across))], "edge")
    blocks = padded.reshape(len(padded) // (8 * down), 8, down, -1, 8, across).mean(axis=(2, 5)).swapaxes(1, 2)
    coefficients = _COSINES @ blocks @ _COSINES.T
    blocks = _COSINES.T @ (coefficients - coefficients.clip(-limits, limits)) @ _COSINES
    small = blocks.swapaxes(1, 2).reshape(8 * len(blocks), -1)
    return small.repeat(down, axis=0).repeat(across, axis=1)[:height, :width]
