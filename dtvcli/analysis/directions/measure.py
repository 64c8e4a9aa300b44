"""The directions of a stack as a whole and of each image in it, in tiles on several threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import cos, inf, radians
from typing import Any, Self

import numpy as np

from dtvcli import checks
from dtvcli.analysis.directions import volumes
from dtvcli.analysis.directions.planes import Planes
from dtvcli.analysis.directions.records import Orientation
from dtvcli.analysis.directions.slopes import LEAST_SCALE, MOST_SCALE, SCALES, Specimen
from dtvcli.analysis.directions.volumes import Volumes
from dtvcli.checks import Auto
from dtvcli.codes import Code
from dtvcli.core.base import parallel
from dtvcli.core.base.grid import Grid, Stack
from dtvcli.core.base.progress import ignore

WEIGHTINGS = ("energy", "area")
CLEAR, SURE = 0.15, 2.0
"""A direction is clear at this confidence and so many times chance. No coarser scale may then turn it."""
ENOUGH = 20 / 3
"""So many times chance, as a clear direction is in a large image, needs no coarser scale to place it better."""
SURER = 1.2
"""A coarser scale is taken only where it is this many times chance, since each one tried is another chance."""
AGREEMENT = 20
"""Directions within so many degrees are the same structure's."""
LEAST_BRICK, BRICK_STEP = 32, 16
BATCH = 32
"""Tiles whose sums are held before they are added up."""


@dataclass(frozen=True)
class Measurement:
    """The options, and the bytes that a brick may take."""

    scale: float | None
    weighting: str
    room: float = inf

    @classmethod
    def checked(cls, scale: Auto, weighting: str | None) -> Self:
        """From what a caller gave."""
        scale = checks.number("scale", scale, LEAST_SCALE, MOST_SCALE)
        return cls(scale, checks.choice("weighting", weighting, WEIGHTINGS))

    def memory(self, grid: Grid, channels: int) -> int:
        """Roughly the bytes for one thread."""
        if grid.ndim == 2:
            return Planes.memory(grid, channels, self._widest(grid))
        return Volumes.memory(grid, channels, self._widest(grid), self.brick(grid, channels))

    def brick(self, grid: Grid, channels: int) -> int:
        """The side of a volume's bricks."""
        sides, needs = range(volumes.SIDE, LEAST_BRICK, -BRICK_STEP), partial(Volumes.memory, grid, channels)
        return next((side for side in sides if needs(self._widest(grid), side) <= self.room), LEAST_BRICK)

    def of(self, specimen: Specimen, each_curve: bool = True, free: float = inf) -> Orientation:
        """The directions, on as many threads as `free` bytes allow. NaN does not count.

        Without `each_curve`, only the whole has curves and histograms, which are most of an image's record.
        """
        grid, channels = specimen.grid, specimen.stack.channels
        survey = self.survey(specimen, int(min(max(free / self.memory(grid, channels), 1), BATCH)))
        scales, count, each = specimen.scales(self.scale), specimen.stack.count, list[Orientation]()
        for index in range(count if count > 1 else 0):
            found = _surest(partial(survey.one, index), scales)
            each.append(found if each_curve else replace(found, curve=(), histogram=(), elevations=(), scales=()))
        return replace(_surest(survey.whole, scales), planes=tuple(each))

    def survey(self, specimen: Specimen, threads: int) -> "Survey":
        """Empty sums for a specimen."""
        by_area = self.weighting == "area"
        if specimen.grid.ndim == 2:
            return Survey(Planes(specimen, by_area), threads)
        return Survey(Volumes(specimen, by_area, self.brick(specimen.grid, specimen.stack.channels)), threads)

    def _widest(self, grid: Grid) -> float:
        return self.scale or min(SCALES[-1] * max(grid.spacing), MOST_SCALE)


class Survey:
    """Sums over a stack at each scale, to which each image is added once."""

    def __init__(self, surveyor: Planes | Volumes, threads: int) -> None:
        self._surveyor, self._threads = surveyor, threads
        self._totals, self._added = dict[float, Any](), set[tuple[int, float]]()

    def one(self, index: int, scale: float) -> tuple[Orientation, float]:
        """One image's verdict, and how many times chance it is."""
        return self._surveyor.judged(self._add(index, scale), scale)

    def whole(self, scale: float) -> tuple[Orientation, float]:
        """The same for all the images together."""
        for index in range(self._surveyor.specimen.stack.count):
            if (index, scale) not in self._added:
                self._add(index, scale)
        return self._surveyor.judged(self._totals[scale], scale)

    def _add(self, index: int, scale: float) -> Any:
        surveyor, tiles = self._surveyor, self._surveyor.tiles(scale)

        def surveyed(number: int) -> Any:
            surveyor.specimen.report(index, number / len(tiles))
            return surveyor.survey(index, tiles[number], scale)

        sums = surveyor.nothing
        for first in range(0, len(tiles), BATCH):
            sums = reduce(_sum, parallel.each(surveyed, range(len(tiles))[first : first + BATCH], self._threads), sums)
        self._totals[scale] = _sum(self._totals.get(scale, surveyor.nothing), sums)
        self._added.add((index, scale))
        return sums


def dominant_direction(samples: Stack) -> Orientation:
    """What `estimate_angle` finds in some samples taken together, for the methods that smooth along it."""
    specimen = Specimen.of(samples, ignore)
    return _surest(Measurement(None, "energy").survey(specimen, BATCH).whole, specimen.scales(None))


def _sum(first: Any, second: Any) -> Any:
    """Two named tuples, added field by field."""
    return first._make(one + other for one, other in zip(first, second, strict=True))


def _surest(judge: Callable[[float], tuple[Orientation, float]], scales: Sequence[float]) -> Orientation:
    """The finest scale that is clear; or a coarser one, where noise hides that direction or blurs it.

    Scales are tried until one bears a clear direction out, and those that show another are named in a warning.
    """
    best, sureness = judge(scales[0])
    tried, others = [best], list[Orientation]()
    for scale in scales[1:]:
        found, surer = judge(scale)
        tried.append(found)
        if _is_clear(best, sureness) and not _agree(best, found):
            others += [found] * _is_clear(found, surer)
        elif _is_clear(best, sureness) and sureness >= ENOUGH:
            break
        elif found.angle is not None and surer > max(sureness, SURER):
            best, sureness = found, surer
    named = " and ".join(f"{found.scale:g}" for found in others)
    sentence = f"the direction is that of scale {best.scale:g}, and is another at {named}; choose with --scale"
    return replace(best, scales=tuple(tried), warnings=(Code.UNCERTAIN_ANGLE.warning(sentence),) * bool(others))


def _is_clear(found: Orientation, sureness: float) -> bool:
    return found.confidence >= CLEAR and sureness >= SURE


def _agree(first: Orientation, second: Orientation) -> bool:
    """Whether the second bears the first out, or at least shows nothing else."""
    if first.angle is None or second.angle is None:
        return True
    if first.direction and second.direction:
        return first.shape == second.shape and abs(np.dot(first.direction, second.direction)) > cos(radians(AGREEMENT))
    return abs(cos(radians(first.angle - second.angle))) > cos(radians(AGREEMENT))
