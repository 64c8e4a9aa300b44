"""Raw sensor data, in which each 2×2 cell holds four colours. Its four sub-images are restored as channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtvcli.core.arrays import Array, Plane
from dtvcli.core.method import Progress, Wrapper, ignore
from dtvcli.core.results import Result

CROP, SMALLEST = 96, 32
"""The side of what is examined in each sample, and the least that gives evidence."""
AGREEMENT = 5.0
"""How far, in standard errors, the signs must follow a chequerboard."""
LEAST_AGREEMENT = 0.1
"""The same as a share, below which the pattern is fainter than the noise and comes to no harm."""


def is_mosaic(samples: Sequence[Plane]) -> bool:
    """Whether a grey picture holds a chequerboard of single pixels, as green does against red and blue."""
    height, width, channels = samples[0].shape
    if channels > 1 or min(height, width) < SMALLEST or np.iscomplexobj(samples[0]):
        return False
    top, left = max(height - CROP, 0) // 2, max(width - CROP, 0) // 2
    crops = np.stack([sample[top : top + CROP, left : left + CROP, 0] for sample in samples[:9]])
    with np.errstate(invalid="ignore", over="ignore"):
        signs = np.nan_to_num(np.sign(np.diff(np.diff(crops, axis=1), axis=2)))
    count = max(np.count_nonzero(signs), 1)
    agreements = [
        (-1) ** lag * float(np.sum(turned[:, lag:] * turned[:, :-lag])) / count
        for turned in (signs, signs.swapaxes(1, 2))
        for lag in (3, 4)  # far enough apart to share no pixel
    ]
    return bool(min(agreements) > max(LEAST_AGREEMENT, AGREEMENT / count**0.5))


def packed(plane: Plane) -> Plane:
    """The sub-images as channels. An odd last row or column is completed by its mirror image, which has its colours."""
    even = np.pad(plane[..., 0], [(0, length % 2) for length in plane.shape[:2]], "reflect")
    return np.dstack([even[row::2, column::2] for row in (0, 1) for column in (0, 1)])


@dataclass(frozen=True)
class Mosaic(Wrapper):
    """A plan for the sub-images, applied to the mosaic."""

    def prepared(self, plane: Plane) -> Plane:
        return packed(plane)

    @property
    def halo(self) -> int | None:
        return self.inner.halo and 2 * self.inner.halo

    def memory(self, height: int, width: int, channels: int) -> int:
        return self.inner.memory(-(-height // 2), -(-width // 2), 4) + 16 * height * width

    def directions(self, plane: Plane) -> tuple[Array, Array] | None:
        return None

    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        result = self.inner.apply(packed(plane), progress)
        height, width, _ = result.image.shape
        cells = result.image.reshape(height, width, 2, 2).swapaxes(1, 2).reshape(2 * height, 2 * width, 1)
        noise = result.noise and {**result.noise, "mosaic": True}
        inside = np.s_[: plane.shape[0], : plane.shape[1]]
        outliers = None if result.outliers is None else result.outliers.repeat(2, 0).repeat(2, 1)[inside]
        return replace(result, image=cells[inside], noise=noise, outliers=outliers)
