"""Exact 1-D total variation along several paths through an image, one after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.analysis.noise.curves import LIMIT
from dtvcli.analysis.noise.estimation import estimate, own_noise
from dtvcli.analysis.noise.model import Noise
from dtvcli.checks import Auto
from dtvcli.core import kernels
from dtvcli.core.base import parallel, sampling
from dtvcli.core.base.arrays import Array, Image, real_parts
from dtvcli.core.base.filters import filled
from dtvcli.core.base.grid import Shape, Stack, aligned
from dtvcli.core.base.progress import Progress, ignore, nth
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.kernels.scans import PATHS
from dtvcli.errors import OptionError
from dtvcli.restore.arrays import restored
from dtvcli.restore.method import Halos, Method, Plan, Smoothing, Weight

USUAL_WEIGHT = 1.12
"""Over the noise, shared among the passes."""
PIECE, SEARCH = 1 << 16, 1 << 13
"""The samples that are worth a thread, and those among which a place to cut is looked for."""
SURE_STEP = 4.01
"""A step of over four times the weight always survives; the rest allows for rounding."""
LEAST_REACH, PASS_REACH, MOST_REACH = 16, 600, 496
"""How far a pixel's result looks; a pass's is for a weight as large as the range. They keep tiles within a grey level
of the whole."""


@dataclass(frozen=True)
class Scanning(Plan):
    """Each pass minimises ``½‖x − y‖² + weight · Σ|x[n+1] − x[n]|`` along its path, one channel at a time."""

    weight: float
    passes: tuple[str, ...]
    scan: str
    noise: Noise
    strength: float | None = None
    """Given where the noise was estimated, so that a plane whose noise differs can have a weight of its own."""

    @property
    def halos(self) -> Halos:
        reach = PASS_REACH * len(self.passes) * self.weight / (self.noise.span or inf)
        return (aligned(LEAST_REACH + min(reach, MOST_REACH)),) * 2

    def memory(self, shape: Shape, channels: int) -> int:
        return prod(shape) * (5 if channels == 1 else 9)

    def for_image(self, index: int, image: Stack) -> "Scanning":
        if self.strength is None or not (own := own_noise(self.noise, sampling.samples(image), estimate)):
            return self
        weight = self.weight / self.noise.sigma if self.noise.sigma else USUAL_WEIGHT / len(self.passes) * self.strength
        noise = replace(self.noise, sigma=own.sigma, warnings=own.warnings)
        return replace(self, weight=weight * (own.sigma or 0), noise=noise)

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        return self.consume(image.copy(), progress)

    def consume(self, image: Image, progress: Progress = ignore) -> Result:
        channels = real_parts(image)
        for index, channel in enumerate(channels if self.weight else ()):
            self._smooth(channel, float(self.noise.levels[index]), nth(progress, index, len(channels)))
        parameters = {"weight": self.weight, "passes": self.passes, "scan": self.scan}
        parameters |= {} if self.noise.sigma is None else {"sigma": self.noise.sigma}
        return Result(image, parameters, Solver(len(self.passes), True), None, self.noise.warnings + kernels.WARNINGS)

    def _smooth(self, channel: Array, level: float, progress: Progress) -> None:
        """In place, and with no copy where the channel is already contiguous float32."""
        unit = self.noise.unit
        odd = None
        if not level - LIMIT * unit < channel.min() <= channel.max() < level + LIMIT * unit:
            odd = ~((channel > level - LIMIT * unit) & (channel < level + LIMIT * unit))
            kept, channel[odd] = channel[odd], np.nan
        channel -= level
        channel /= unit
        values = filled(np.ascontiguousarray(channel, np.float32)[None])[0]
        signal = np.empty(values.size, np.float32)
        for index, path in enumerate(map(PATHS.index, self.passes)):
            kernels.walk(values, path, self.scan == "snake", signal, False)
            tv_1d(signal, self.weight / unit, lambda done=index: progress(done / len(self.passes)))  # type: ignore[misc]
            kernels.walk(values, path, self.scan == "snake", signal, True)
        np.multiply(values, unit, out=channel, dtype=channel.dtype)
        channel += level
        if odd is not None:
            channel[odd] = kept


def tv_1d(signal: Array, weight: float, poll: Callable[[], None]) -> None:
    """1-D TV in place, in pieces that threads can share.

    A step of more than four times the weight always survives, and pulls the samples on either side together by just
    the weight. With that done to them, the two sides are separate problems.
    """
    cuts = [0]
    for start in range(PIECE, signal.size - SEARCH, PIECE):
        steps = np.diff(signal[start : start + SEARCH])
        if abs(steps[at := int(np.argmax(np.abs(steps)))]) > SURE_STEP * weight:
            signal[start + at : start + at + 2] += np.copysign(weight, steps[at]) * np.array([1, -1], np.float32)
            cuts.append(start + at + 1)

    def solve(piece: tuple[int, int]) -> None:
        kernels.tv_1d(signal[slice(*piece)], weight)
        poll()

    parallel.each(solve, list(pairwise([*cuts, signal.size])))


@dataclass(frozen=True)
class Zigzag(Method):
    """Checked options of `dtvcli.zigzag`."""

    passes: tuple[str, ...]
    scan: str

    @classmethod
    def checked(cls, passes: str | Sequence[str] | None = None, scan: str | None = None, **options: Any) -> Self:
        """From a caller's."""
        names = PATHS if passes is None else passes.split(",") if isinstance(passes, str) else passes
        if not names or not all(names):
            raise OptionError("passes", f"must name one or more of {', '.join(PATHS)}")
        paths = tuple(checks.choice("passes", name.strip(), PATHS) for name in names)
        return cls(paths, checks.choice("scan", scan, ("snake", "raster")), smoothing=Smoothing.checked(options))

    def plan(self, stack: Stack, progress: Progress = ignore) -> Scanning:
        samples = sampling.samples(stack)
        weight, sigma, strength = self.smoothing.weight, self.smoothing.sigma, self.smoothing.strength
        noise = replace(Noise.plain(samples), sigma=sigma)
        if weight is not None:
            return Scanning(weight, self.passes, self.scan, noise)
        found = estimate(samples, "auto", sigma)
        weight = USUAL_WEIGHT / len(self.passes) * (found.sigma or 0) * strength
        noise = replace(noise, sigma=found.sigma, warnings=found.warnings)
        return Scanning(weight, self.passes, self.scan, noise, strength if sigma is None else None)


def zigzag(
    image: ArrayLike,
    *,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    passes: str | Sequence[str] | None = None,
    scan: str | None = None,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove noise quickly and in little memory, by exact 1-D total variation along several paths.

    Each pass is the exact minimiser of ``½‖x − y‖² + weight · Σ|x[n+1] − x[n]|`` along one path through all pixels.
    The method is that of Karthik et al., "Directional total variation filtering based image denoising method".
    Keywords not described here are as for `denoise`.

    Parameters
    ----------
    passes
        In order, any of "zigzag-down", "zigzag-up", "horizontal" and "vertical"; by default all four.
    scan
        "snake" turns round at the end of a row or column, "raster" jumps to the start of the next.

    Examples
    --------
    >>> zigzag([[0.0, 0.0, 1.0, 1.0]], weight=0.2, passes="horizontal").image.round(3).tolist()
    [[0.1, 0.1, 0.9, 0.9]]
    """
    return restored(Zigzag.checked, **locals())
